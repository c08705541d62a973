"""Points are drawn as they were measured, and the report leads with them."""

from io import StringIO

import numpy as np
import pytest
from made_up import made_up
from matplotlib.figure import Figure
from one_qubit import TIMES, counts
from places import FIXTURES, SHARED
from qutip_oracle import distribution

from benchmarks.models import chip, heavy_hex, sample, transmon4
from qiskit_lindblad import LayerResult, Lindbladian, LindbladResult, ShotData, fit, plots
from qiskit_lindblad._data.settings import Settings


def drawn(ax, series=0):
    return ax.containers[series][0].get_ydata()


def residuals(ax):
    return np.concatenate([line.get_ydata() for line in ax.child_axes[0].lines])


def test_a_virtual_detuning_stays_in_the_points_and_in_the_curve():
    times = np.linspace(1, 120, 40)
    phases = 2 * np.pi * 0.05 * times
    means = np.exp(-times / 80) * np.cos(phases + 2 * np.pi * 0.01 * times)
    ones = np.random.default_rng(0).binomial(1000, (1 - means) / 2)
    rows = (
        f"{t},+,X,{phase % (2 * np.pi)},{n},1000" for t, phase, n in zip(times, phases, ones, strict=True)
    )
    result = fit(ShotData.load(StringIO("\n".join(["time_us,prep,basis,rz_rad,n1,shots", *rows]))))
    ax = plots.plot_fit(result, ax=Figure().subplots())
    np.testing.assert_allclose(drawn(ax), 1 - 2 * ones / 1000)
    curve = max(ax.lines, key=lambda line: len(line.get_xdata()))
    np.testing.assert_allclose(np.interp(times, *curve.get_data()), means, atol=0.04)


def test_points_among_random_neighbours_are_the_plain_means():
    rng = np.random.default_rng(1)
    data = sample(transmon4(), Settings.random(np.repeat([1e-5, 2e-5], 200), 4, rng), 30, seed=rng)
    ax = plots.plot_fit(made_up(transmon4(), data=data), ax=Figure().subplots())
    ramsey = [i for i in range(400) if (data.preps[i][-1], data.bases[i][-1]) == ("+", "X")]
    means = [
        1 - 2 * np.mean([data.bits(i)[:, 0] for i in ramsey if data.times[i] == t]) for t in (1e-5, 2e-5)
    ]
    np.testing.assert_allclose(drawn(ax, 1), means)


def test_t1_ramsey_and_echo_get_a_panel_each_with_p1():
    data = counts(["1Z", "+X", "+Xe"])
    axes = plots.plot_sweeps(fit(data), figure=Figure()).axes
    assert [ax.get_title().split("\n")[0] for ax in axes] == [
        "Qubit 0: T1",
        "Qubit 0: Ramsey",
        "Qubit 0: Echo",
    ]
    ones = np.reshape([data.bits(row).mean() for row in range(data.num_settings)], (3, len(TIMES)))
    for ax, own in zip(axes, ones, strict=True):
        np.testing.assert_allclose(drawn(ax), own)
        assert ax.get_ylabel() == "P(1)" and 0.7 < np.std(residuals(ax)) < 1.3
    assert len(plots.plot_sweeps(fit(counts(["1Z"])), figure=Figure()).axes) == 1


PAIR = Lindbladian.from_t1_t2([1e-4, 8e-5], [7e-5, 6e-5], hamiltonian={"IZ": 3e4, "ZI": -2e4, "ZZ": 4e4})
DELAYS = np.linspace(5e-6, 1e-4, 12)


def pair_with(*kinds):
    """A made-up result on QuTiP's counts, for sweeps of (preparation, basis, echo)."""
    rng = np.random.default_rng(0)
    rows = [(time, *kind) for kind in kinds for time in DELAYS]
    times, preps, bases, echoes = zip(*rows, strict=True)
    tallies = [dict(enumerate(rng.multinomial(2000, chances(*row)).tolist())) for row in rows]
    return made_up(PAIR, data=ShotData.from_counts(times, preps, bases, tallies, echoes=echoes), window=1e-4)


def chances(time, prep, basis, echo):
    echoed = [letter == "X" for letter in echo[::-1]]
    flaws = {"readout_error": [0.01, 0.02], "preparation_error": 0.002, "echoed": echoed}
    return distribution(PAIR, time + 50e-9, prep, basis, **flaws)


@pytest.mark.slow
def test_each_qubit_is_drawn_by_its_own_echo_with_a_curve_for_its_neighbour_s():
    kinds = [("1+", "ZX", "IX"), ("++", "XX", "XX"), ("++", "XX", "XI"), ("++", "XX", "II")]
    result = pair_with(*kinds)
    # For each panel, the kind of sweep behind each of its series.
    expected = {0: {"Ramsey": [2, 3], "Echo": [0, 1]}, 1: {"T1": [0], "Ramsey": [3], "Echo": [2, 1]}}
    for qubit, panels in expected.items():
        axes = plots.plot_sweeps(result, qubit=qubit, figure=Figure()).axes
        assert [ax.get_title().split()[2] for ax in axes] == list(panels)
        for ax, series in zip(axes, panels.values(), strict=True):
            curves = [line for line in ax.lines if len(line.get_xdata()) > len(DELAYS)]
            assert ["ZZ undone" in own.get_label() for own in ax.containers] == [
                kinds[kind][1][~qubit] == "X" and kinds[kind][2] in ("IX", "XI") for kind in series
            ]
            for line, kind in zip(curves, series, strict=True):
                ones = [chances(time, *kinds[kind]) @ (np.arange(4) >> qubit & 1) for time in DELAYS]
                np.testing.assert_allclose(np.interp(DELAYS * 1e6, *line.get_data()), ones, atol=0.003)
            assert np.abs(residuals(ax)).max() < 4


@pytest.mark.slow
def test_the_echoes_of_all_superpositions_make_one_curve_that_passes_through_them():
    # The neighbour is in |0⟩ three times in four. An echo about X turns r into l.
    kinds = [("0+", "ZX", "IX"), ("0-", "ZX", "IX"), ("0r", "ZY", "IX"), ("1l", "ZY", "IX")]
    wrong_bits = 1, 0, 0, 1
    ax = plots.plot_sweeps(pair_with(*kinds), qubit=0, figure=Figure()).axes[-1]
    expected = [
        np.mean([chances(time, *kind)[bit::2].sum() for kind, bit in zip(kinds, wrong_bits, strict=True)])
        for time in DELAYS
    ]
    assert [own.get_label() for own in ax.containers] == ["all superpositions, ZZ undone"]
    np.testing.assert_allclose(drawn(ax), expected, atol=4 * 0.5 / np.sqrt(8000))
    [line] = [line for line in ax.lines if len(line.get_xdata()) > len(DELAYS)]
    # The curve is that of |+⟩, whose readout bias of 0.005 the four do not share.
    np.testing.assert_allclose(np.interp(DELAYS * 1e6, *line.get_data()), expected, atol=0.005 + 0.003)


def test_a_neighbour_s_echo_is_not_the_qubit_s_own():
    result = pair_with(("1+", "ZX", "IX"))
    titles = [plots.plot_fit(result, qubit=qubit, ax=Figure().subplots()).get_title() for qubit in (0, 1)]
    assert titles == ["Qubit 0: data and fit, with an echo", "Qubit 1: data and fit"]


def test_averaged_points_keep_their_values_and_their_estimated_errors():
    result = LindbladResult.load(FIXTURES / "averaged_result_v3.npz")
    [ax] = plots.plot_sweeps(result, figure=Figure()).axes
    np.testing.assert_allclose(drawn(ax), result.data._averages.ones)
    assert 0.8 < np.std(residuals(ax)) < 1.1


@pytest.mark.parametrize("name", ["layer_result_v2.npz", "measuring_result_v3.npz"])
def test_a_layer_is_drawn_against_its_depth(name):
    result = LayerResult.load(FIXTURES / name)
    ax = plots.plot_fit(result, ax=Figure().subplots())
    assert ax.get_xlabel() == "depth" and drawn(ax)[0] > 0.85 and 0.5 < np.std(residuals(ax)) < 1.5


@pytest.mark.slow
def test_a_chip_is_coloured_by_any_figure_fills_its_frame_and_can_be_read():
    result = made_up(chip(np.random.default_rng(0)), coupling=tuple(heavy_hex(156)))
    ax = plots.plot_chip(result, color_by="t1_decay")
    ax.figure.canvas.draw()
    faces = ax.collections[-1].get_facecolors()[:, :3].sum(axis=1)
    assert faces[np.argmin(result.t1)] < faces[np.argmax(result.t1)]
    assert ax.figure.axes[-1].get_ylabel() == "T1 (µs)"
    assert min(text.get_fontsize() for text in ax.texts) >= 8
    assert (np.array(ax.get_position().size) > 0.75).all()
    own = plots.plot_chip(result, color_by={3: 1.0, (1, 0): 2.0}, ax=Figure().subplots())
    assert own.collections[0].get_array().tolist() == [2]
    with pytest.raises(ValueError, match=r"must be one of t1_decay, t1, .*readout_error.*not 'gate_error'"):
        plots.plot_chip(result, color_by="gate_error")
    layer = LayerResult.load(FIXTURES / "layer_result_v2.npz")
    assert "gate error" in plots.plot_chip(layer, color_by="gate_error").figure.axes[-1].get_ylabel()


def test_saving_as_html_writes_the_report_with_the_data_first(tmp_path):
    result = fit(counts(["1Z", "+X"]))
    result.save(tmp_path / "report.HTML")
    text = (tmp_path / "report.HTML").read_text(encoding="utf-8")
    assert text.index("Verdict: ok") < text.index("Qubit 0 as measured") < text.index("<table")
    with pytest.raises(ValueError, match=r"not as \.pdf"):
        result.save(tmp_path / "report.pdf")


@pytest.mark.skipif(not SHARED.is_dir(), reason="the collected files lie beside the checkout")
def test_the_collected_ramsey_sweep():
    result = fit(ShotData.load(SHARED / "cases" / "ramsey_virtual_detuning.csv"))
    assert drawn(plots.plot_fit(result, ax=Figure().subplots()))[:3] == pytest.approx(
        [0.89, 0.04, -0.78], abs=0.005
    )
