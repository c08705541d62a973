"""Ordinary sweeps, fitted without a start. The counts come from closed forms."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from places import SHARED
from qiskit_experiments.library import T1, T2Hahn, T2Ramsey, ZZRamsey

from benchmarks.sweeps import KINDS, draw, estimates
from qiskit_lindblad import Lindbladian, LindbladSampler, LindbladSimulator, ShotData, fit, learn, plots

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CASES = SHARED / "cases"
TIMES = np.linspace(0, 200e-6, 41)
OPEN = {
    "t1": {"T2[0]", "detuning[0]"},
    "hahn": {"T1[0]", "detuning[0]"},
    "zz-ramsey": {"T1[0]", "T2[1]"},
} | {f"ramsey-{axes}": {"T1[0]"} for axes in ("x", "y", "xy")}


def sweep(curves, detuning=0.0, *, times=TIMES, seed=0, swapped=False):
    """Curves such as "1Z" or "+Y" of a qubit with T1 = 100 µs, T2 = 80 µs and 2% readout error."""
    turned = np.exp(times * (2j * np.pi * detuning - 1 / 80e-6))
    means = {"1Z": 1 - 2 * np.exp(-times / 100e-6), "+X": turned.real, "+Y": turned.imag}
    chances = np.concatenate([(1 - (-0.96 if swapped else 0.96) * means[curve]) / 2 for curve in curves])
    ones = np.random.default_rng(seed).binomial(2000, chances).tolist()
    preps, bases = ([curve[i] for curve in curves for _ in times] for i in (0, 1))
    return ShotData.from_counts(
        np.tile(times, len(curves)), preps, bases, [{"0": 2000 - n, "1": n} for n in ones]
    )


def assert_near(estimate, value):
    assert estimate.stderr < abs(value) / 5
    assert estimate.value == pytest.approx(value, abs=4 * estimate.stderr)


def says(result, phrase):
    return any(phrase in text for text in result.quality.warnings)


@pytest.mark.parametrize("kind", KINDS)
def test_each_figure_is_right_or_undetermined(kind):
    for seed in range(4):
        data, truth, figures = draw(kind, np.random.default_rng(seed))
        result = fit(data)
        found = estimates(result)
        undetermined = {name for name in figures if found[name].stderr == np.inf}
        assert undetermined >= OPEN.get(kind, set())
        assert undetermined == OPEN.get(kind, set()) or data.total_shots < 5000
        for name in figures.keys() - OPEN.get(kind, set()):
            assert found[name].value == pytest.approx(figures[name], abs=4 * found[name].stderr)
        assert result.hamiltonian_terms.keys() <= truth.hamiltonian.keys()
        assert all(0 <= flip.value <= 1 for flips in result.readout_flips.values() for flip in flips)


@pytest.mark.parametrize("detuning", [-79e3, -3e3, 11e3, 60e3])
@pytest.mark.parametrize("curves", [["+X"], ["+Y"], ["+X", "+Y"]])
def test_the_sign_of_a_detuning_is_given_where_the_quadratures_show_it(curves, detuning):
    result, signless = fit(sweep(curves, detuning)), curves == ["+X"]
    assert_near(result.detuning[0], abs(detuning) if signless else detuning)
    assert any("The sign of" in note for note in result.quality.notes) == signless


@pytest.mark.parametrize("detuning", [0, 300, 900])
def test_less_than_a_fringe_in_one_quadrature_never_gives_a_confident_wrong_detuning(detuning):
    for seed in range(4):
        found = fit(sweep(["+X"], detuning, seed=seed)).detuning[0]
        assert abs(found.value - detuning) < 4 * found.stderr


def test_what_is_undetermined_is_so_in_every_output():
    result = fit(sweep(["1Z"]))
    assert_near(result.t1[0], 100e-6)
    assert {own[0].stderr for own in (result.t2, result.t2_star, result.detuning)} == {np.inf}
    assert "undetermined" in result.summary().split("Qubits")[1]
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))["qubit_properties"][0]
    assert record["t2"]["stderr"] is record["detuning"]["stderr"] is None
    assert result.to_dataframe().query("quantity == 't2'").stderr.tolist() == [np.inf]
    assert result.predict("X", "+", 20e-6).stderr == np.inf > result.predict("Z", "1", 20e-6).stderr
    assert not result.compare(fit(sweep(["1Z", "+X", "+Y"], 20e3))).changes
    for plot in plots.plot_fit, plots.plot_coefficients, plots.plot_kossakowski, plots.plot_chip:
        axes = plot(result, ax=Figure().subplots())
        axes.figure.draw_without_rendering()
        assert np.isfinite([*axes.get_xlim(), *axes.get_ylim()]).all()


def test_swapped_outcomes_are_named():
    result = fit(sweep(["1Z", "+X", "+Y"], 20e3, swapped=True))
    assert says(result, "look swapped")
    assert_near(result.t1[0], 100e-6)
    assert_near(result.detuning[0], 20e3)


@pytest.mark.parametrize("seed", range(12))
def test_scraps_of_data_give_a_verdict_and_no_crash(seed):
    rng = np.random.default_rng(seed)
    count, width = rng.integers(1, 12), rng.integers(1, 3)
    times = rng.choice([0, 1e-9, 1e-6, 3e-5, 1e-3], count)
    preps, bases = (["".join(rng.choice([*own], width)) for _ in times] for own in ("01+r", "XYZ"))
    bits = rng.random((count, rng.choice([1, 50]), width)) < rng.choice([0, 0.5, 1])
    data = ShotData.from_arrays(times, preps, bases, bits.astype(int))
    start = Lindbladian.from_t1_t2([70e-6] * width, [70e-6] * width)
    assert not fit(data).quality.ok
    assert "Verdict" in fit(data, start=start, search=False).summary()


@pytest.mark.parametrize(
    ("experiment", "name", "ours"),
    [
        (T1([0], TIMES), "T1", lambda result: result.t1[0]),
        (T2Ramsey([0], TIMES, osc_freq=30e3), "T2star", lambda result: result.t2_star[0]),
        (T2Hahn([0], TIMES / 2), "T2", lambda result: result.t2_echo[0]),
    ],
)
def test_qiskit_experiments_own_analyses_agree_and_are_no_more_precise(experiment, name, ours):
    truth = Lindbladian.from_t1_t2([100e-6], [80e-6], hamiltonian={"Z": 1e4})
    run = experiment.run(LindbladSimulator(truth, readout_error=0.02, seed=1), shots=2000).block_for_results()
    theirs = run.analysis_results(name, dataframe=True).value.iloc[0]
    estimate = ours(fit(ShotData.from_experiment_data(run)))
    assert estimate.value == pytest.approx(theirs.n, abs=3 * theirs.s)
    # Theirs is scaled by the scatter of 41 points, so it is itself uncertain by 11%.
    assert estimate.stderr < 1.25 * theirs.s


@pytest.mark.slow
@pytest.mark.parametrize("partner_t1", [1.0, 200e-6])
def test_a_zz_ramsey_allows_for_the_partners_relaxation_which_their_analysis_ignores(partner_t1):
    truth = Lindbladian.from_t1_t2([100e-6, partner_t1], [80e-6, 200e-6], hamiltonian={"ZZ": np.pi / 2 * 5e3})
    run = ZZRamsey((0, 1), max_delay=100e-6).run(LindbladSimulator(truth, seed=1), shots=2000)
    theirs = run.block_for_results().analysis_results("zz", dataframe=True).value.iloc[0]
    assert_near(fit(ShotData.from_experiment_data(run)).zz[0, 1], 5e3)
    assert (abs(theirs.n - 5e3) < 4 * theirs.s) == (partner_t1 == 1)


@pytest.mark.slow
@pytest.mark.parametrize("hints", [True, False])
def test_the_pilot_reaches_a_qubit_that_lives_ten_seconds(hints):
    truth = Lindbladian.from_t1_t2([10.0], [4.0], hamiltonian={"Z": 0.8})
    backend = LindbladSimulator(truth, readout_error=0.01)
    where = {"backend": backend} if hints else {"backend": None, "sampler": LindbladSampler(truth, seed=0)}
    result = learn(qubits=[0], shots=60_000, seed=0, **where)
    assert result.quality.ok and result.data.total_shots <= 60_000
    assert_near(result.t1[0], 10.0)
    assert_near(result.t2[0], 4.0)


@pytest.mark.slow
def test_a_pilot_that_sees_nothing_is_not_ok():
    sampler = LindbladSampler(Lindbladian(num_qubits=1), readout_error=0.01, seed=0)
    result = learn(None, [0], sampler=sampler, shots=100_000, seed=0)
    assert says(result, "No term shows")
    assert np.average(result.data.times > 1e-3, weights=result.data.shots) < 0.1


@pytest.mark.skipif(not CASES.exists(), reason="the collected user files are not beside the checkout")
@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("t1_only", {"T1[0]": 100e-6, "T2[0]": None, "detuning[0]": None}),
        ("ramsey_only", {"T1[0]": None, "T2[0]": 80e-6, "detuning[0]": 10e3}),
        ("t1_plus_ramsey", {"T1[0]": 100e-6, "T2[0]": 80e-6, "detuning[0]": 10e3}),
        ("zz_ramsey", {"ZZ": 31.8e3, "T2[0]": 110e-6, "T1[1]": 200e-6, "T1[0]": None, "T2[1]": None}),
        ("qubit_column", {"T1[3]": 70e-6, "T1[7]": 140e-6}),
        ("ones_with_shots", {"T1[0]": 100e-6}),
        ("outcomes_inverted", {"T1[0]": 100e-6}),
        ("other_headings", {"T1[0]": 100e-6}),
        ("counts_from_probabilities", {"T1[0]": 100e-6}),
    ],
)
def test_files_as_people_have_them(name, right):
    found = estimates(fit(ShotData.load(CASES / f"{name}.csv")))
    for figure, value in right.items():
        if value is None:
            assert found[figure].stderr == np.inf
        else:
            assert_near(found[figure], value)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ramsey-xy", "zz-ramsey"])
def test_a_rate_that_no_setting_feels_leaves_the_other_error_bars_alone(kind):
    # Its derivatives are rounding errors, whose squares underflow in single precision.
    for seed in range(1000, 1016):
        data, _, figures = draw(kind, np.random.default_rng([seed, list(KINDS).index(kind)]))
        found = estimates(fit(data, progress=False))
        assert found["T1[0]"].stderr == np.inf
        assert abs(found["T2[0]"].value - figures["T2[0]"]) < 4.5 * found["T2[0]"].stderr
