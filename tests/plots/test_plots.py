"""The plots show the right numbers, at every size, on the axes that they are given."""

import io
import subprocess
import sys

import numpy as np
import pytest
from made_up import made_up
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from places import FIXTURES

from benchmarks.models import chip, generic4, heavy_hex, sample, transmon4, xxz_chain
from qiskit_lindblad import Lindbladian, StructureAnalysis, plots
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._plots.layout import layout

RESULT_PLOTS = [plots.plot_chip, plots.plot_coefficients, plots.plot_kossakowski, plots.plot_fit]


def draw(plot, result, **options):
    ax = Figure(figsize=(9, 7)).subplots()
    assert plot(result, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="raw", dpi=30)
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("plot", RESULT_PLOTS)
@pytest.mark.parametrize(
    "truth",
    [
        Lindbladian(num_qubits=1),
        Lindbladian({"ZZ": 1e5}),
        generic4(),
        xxz_chain(7, np.random.default_rng(0)),
        chip(np.random.default_rng(0)),
    ],
    ids=lambda truth: str(truth.num_qubits),
)
def test_every_plot_draws_or_says_why_not(plot, truth):
    ax = draw(plot, made_up(truth, window=1e-6))
    assert ax.has_data() or "No " in ax.texts[0].get_text()


def test_the_chip_shows_shifts_and_marks_the_unexpected():
    result = made_up(transmon4(), qubits=(7, 2, 5, 9), coupling=((2, 7), (2, 5), (5, 9)))
    places = {7: (0, 0), 2: (1, 0), 5: (1, 1), 9: (0, 1)}
    ax = draw(plots.plot_chip, result, positions=places)
    assert {int(text.get_text()): text.get_position() for text in ax.texts} == places
    [links] = [item for item in ax.collections if isinstance(item, LineCollection)]
    np.testing.assert_allclose(links.get_array(), [45, 30, 24])
    np.testing.assert_allclose(links.get_segments()[0], [places[2], places[5]])
    assert sorted(entry.split(":")[0] for entry in legend(ax)) == ["Re a[Z2, Z9]", "Z5 Z7 Z9", "Z7 Z9"]


def test_the_link_of_qubits_in_a_row_is_not_clipped_away():
    ax = draw(plots.plot_chip, made_up(Lindbladian({"ZZ": 1e5})))
    [links] = [item for item in ax.collections if isinstance(item, LineCollection)]
    assert 72 * ax.bbox.height / ax.figure.dpi > links.get_linewidth()[0]


@pytest.mark.parametrize("edges", [heavy_hex(156), [(i, i + 1) for i in range(155)], heavy_hex(100)])
def test_the_layout_keeps_qubits_apart_and_links_short(edges):
    points = layout(156, edges)
    distances = np.linalg.norm(points[:, None] - points, axis=2) + 99 * np.eye(156)
    assert distances.min() > 0.8 and max(distances[edge] for edge in edges) < 2.6


def test_coefficients_are_drawn_with_their_errors_and_the_reference():
    result = made_up(Lindbladian({"ZZ": -5e4}, {("IZ", "IZ"): 2e3}), qubits=(4, 6))
    ax = draw(plots.plot_coefficients, result, reference=Lindbladian({"ZZ": 4e4, "IZ": 1e3}))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["h[Z4]", "h[Z4 Z6]", "a[Z4, Z4]"]
    bars = [item.get_segments()[0] for item in ax.collections if isinstance(item, LineCollection)]
    np.testing.assert_allclose(bars, [[[1, 49.95], [1, 50.05]], [[2, 1.95], [2, 2.05]]])
    assert sorted(ax.lines[-1].get_xydata().tolist()) == [[0, 1], [1, 40]]


def test_the_kossakowski_matrix_has_imaginary_parts_below_the_diagonal():
    result = made_up(Lindbladian.from_t1_t2([250e-6, 1e-4], [100e-6, 1e-4]), qubits=(4, 6))
    ax = draw(plots.plot_kossakowski, result, qubits=[4])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["X4", "Y4", "Z4"]
    np.testing.assert_allclose(ax.images[0].get_array(), [[1, 0, 0], [1, 1, 0], [0, 0, 4]])


def test_residuals_are_standard_normal_only_under_the_right_model():
    truth, rng = transmon4(), np.random.default_rng(1)
    settings = Settings.random(np.repeat(np.linspace(1e-6, 40e-6, 40), 100), 4, rng)
    data = sample(truth, settings, 30, seed=rng, readout_error=[[0.01, 0.02]] * 4, preparation_error=0.002)

    def scatter(model):
        ax = draw(plots.plot_fit, made_up(model, data=data, qubits=(7, 2, 5, 9)), qubit=2)
        assert legend(ax) == ["⟨Z⟩ from |1⟩", "⟨X⟩ from |+⟩", "⟨Y⟩ from |+⟩"]
        return np.sqrt(np.mean(np.concatenate([line.get_ydata() for line in ax.child_axes[0].lines]) ** 2))

    assert 0.75 < scatter(truth) < 1.25
    assert scatter(truth + Lindbladian({"IIZI": 2e4})) > 2


def test_pauli_rates_are_drawn_with_their_fits():
    rng, times = np.random.default_rng(2), np.repeat(np.linspace(0, 1e-6, 4), 300)
    settings = Settings.random(times, 2, rng, matched=True)
    structure = StructureAnalysis().run(
        sample(Lindbladian(None, {("XI", "XI"): 3e5}), settings, 30, seed=rng)
    )
    ax = draw(plots.plot_pauli_rates, structure)
    assert legend(ax)[0] == "X1" and ax.lines[0].get_linestyle() == "-"
    assert ax.lines[0].get_ydata()[-1] == pytest.approx((1 - np.exp(-0.6)) / 2, abs=0.05)
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), structure.rates["XI"])


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        (plots.plot_fit, {"qubit": 8}, "Qubit 8 is not in the result"),
        (plots.plot_kossakowski, {"qubits": [0, 8]}, "Qubit 8 is not in the result"),
        (plots.plot_chip, {"positions": {0: (0, 0)}}, r"no entry for the qubits \[1, 2, 3\]"),
        (plots.plot_pauli_rates, {}, "needs a StructureResult"),
    ],
)
def test_bad_arguments_are_refused(plot, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        plot(made_up(transmon4()), **options)


@pytest.mark.slow
def test_without_matplotlib_the_error_names_the_extra():
    code = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "from qiskit_lindblad import LindbladResult, plots\n"
        "plots.plot_chip(LindbladResult.load(sys.argv[1]))"
    )
    fixture = FIXTURES / "result_v1.npz"
    run = subprocess.run([sys.executable, "-c", code, fixture], capture_output=True, text=True)
    assert "qiskit-lindblad[plots]" in run.stderr.splitlines()[-1]
