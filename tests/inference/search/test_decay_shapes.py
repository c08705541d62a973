"""Noise that no model lists, from the shots to the figures. The long studies are in `benchmarks/real.py`."""

from dataclasses import replace

import numpy as np
import pytest
from one_qubit import STATES, T1, TOMOGRAPHY, assert_near, counts, mentions, precessing, sizes_of
from scipy.optimize import brentq, nnls

from benchmarks import real, real_layers
from benchmarks.devices import measure, transmons
from benchmarks.real_noise import real_chain
from benchmarks.scoring import rms
from qiskit_lindblad import LayerResult, Lindbladian, LindbladResult, ShotData, fit, fit_layer
from qiskit_lindblad._estimator import solving
from qiskit_lindblad._inference import tls
from qiskit_lindblad._inference.rows import Rows
from qiskit_lindblad._inference.search.fitter import Fitter
from qiskit_lindblad._inference.tls import Resonances

SWEEPS = ["1Z", "0Z", "+X", "+Y", "+Xe"]


def learned(shots, **options):
    measured = real.measure(real_chain(np.random.default_rng(0), **options), 0, shots)
    result = fit(measured.data)
    return result, real.judge(result, measured.truth, measured.hidden), measured.truth


def assert_right(outcome):
    assert (outcome.missed, outcome.false, outcome.ok) == ([], [], True)
    assert np.abs(np.concatenate([*outcome.pulls.values()])).max() < 4


@pytest.fixture(scope="module")
def chain():
    return learned(1_000_000)


@pytest.mark.slow
def test_a_chain_with_all_real_noise_keeps_sharp_couplings(chain):
    result, outcome, truth = chain
    assert_right(outcome)
    assert outcome.stderrs["ZZ"].max() < 50
    assert outcome.stderrs["T1"].max() < 0.02 and rms(outcome.stderrs["echo"]) < 0.05
    for qubit in range(3):
        assert_near(result.t2_star[qubit], truth.t2_ramsey[qubit], within=0.025)
    assert mentions(result.quality.notes, "non-exponential echo decay", "non-exponential relaxation", "reset")
    assert "T2 echo" in result.summary()


@pytest.mark.slow
def test_a_result_with_curves_survives_its_file_and_predicts_with_them(chain, tmp_path):
    result = chain[0]
    result.save(tmp_path / "result.npz")
    loaded = LindbladResult.load(tmp_path / "result.npz")
    assert loaded.to_dict() == result.to_dict() and loaded.parameters == result.parameters
    # A rate that fluctuates leaves more than 1/e² after twice T1.
    population = (1 - loaded.predict("IIZ", "001", 2 * result.t1[0].value).value) / 2
    assert population > np.exp(-2) + 0.02


@pytest.mark.slow
def test_markovian_data_get_the_same_estimates_as_without_the_allowance(monkeypatch):
    rng = np.random.default_rng(0)
    data = measure(transmons(2, rng), 150e-6, 3000, 100, rng)
    result = fit(data)
    monkeypatch.setattr(Fitter, "decay_shapes", ())
    plain = fit(data)
    assert result.parameters.keys() == plain.parameters.keys()
    for name, estimate in result.parameters.items():
        assert estimate.value == pytest.approx(plain.parameters[name].value, abs=0.1 * estimate.stderr)
    for figure in "t1_decay", "t2_star", "zz":
        for key, estimate in getattr(result, figure).items():
            assert estimate.stderr < 2 * getattr(plain, figure)[key].stderr
    for measured, own in ("t1_decay", "t1"), ("t2_echo", "t2"), ("t2_star", "t2"):
        values = [[time.value for time in getattr(result, figure).values()] for figure in (measured, own)]
        assert values[0] == pytest.approx(values[1], rel=1e-12)
    assert not result.flaws


@pytest.mark.parametrize(
    ("rates", "weights"),
    [((0.5, 1.5), (0.5, 0.5)), ((0.75, 3.25), (0.9, 0.1)), ((0.4, 1, 1.6), (0.3, 0.4, 0.3))],
)
def test_t1_is_the_inverse_of_the_mean_rate_and_the_fluctuation_is_reported(rates, weights):
    def survival(t):
        return np.exp(-np.outer(t, rates) / T1) @ weights

    def ramsey(t):
        return survival(t / 2) * precessing(10e3, 150e-6)(t)

    result = fit(
        counts(TOMOGRAPHY, survival=survival, ramsey=ramsey, times=np.linspace(0, 4 * T1, 41), shots=10_000)
    )
    assert result.quality.ok and not result.unexpected
    assert_near(result.t1[0], T1, within=0.03)
    assert_near(sizes_of(result)["1/T1 fluctuation[0]"], np.sqrt(np.square(rates) @ weights - 1) / T1)
    assert_near(
        result.t2_star[0], brentq(lambda t: abs(ramsey(np.array([t]))[0]) - 1 / np.e, 0, 1), within=0.03
    )


@pytest.mark.parametrize("shots", [200, 300])
def test_jumps_of_t1_that_a_job_averages_over_stay_within_its_error_bar(shots):
    """The rate is 0.5 or 1.5 times its mean, but the mean rates of the jobs differ from it by only 8%."""
    fast_shares = np.tile([0.42, 0.58], 6)
    times = np.linspace(0, 0.8 * T1, 6)
    rows = []
    for job, fast in enumerate(fast_shares):
        for time in times:
            survival = np.exp(-np.array([0.5, 1.5]) * time / T1) @ [1 - fast, fast]
            coherence = np.exp(-np.array([0.25, 0.75]) * time / T1) @ [1 - fast, fast] * precessing(5e3)(time)
            for prep, (plane, z) in STATES.items():
                means = {
                    "X": (plane * coherence).real,
                    "Y": (plane * coherence).imag,
                    "Z": 1 - (1 - z) * survival,
                }
                for basis, mean in means.items():
                    # The expected counts, so that the error is the bias.
                    ones = round(shots * (1 - 0.96 * mean) / 2)
                    rows.append((time, prep, basis, {"0": shots - ones, "1": ones}, job))
    *columns, jobs = zip(*rows, strict=True)
    t1 = fit(ShotData.from_counts(*columns, jobs=jobs)).t1[0]
    assert abs(t1.value - T1) < 2 * t1.stderr < 0.2 * T1


@pytest.mark.parametrize("power", [1.5, 2, 3])
def test_the_echo_time_is_the_one_over_e_time_whatever_the_shape(power):
    def echo(t):
        return np.exp(-t / (2 * T1) - (t / 130e-6) ** power)

    def ramsey(t):
        return precessing(10e3, 2 * T1)(t) * np.exp(-((t / 50e-6) ** 2))

    result = fit(counts(SWEEPS, echo=echo, ramsey=ramsey, shots=8000))
    time = brentq(lambda t: echo(t) - 1 / np.e, 0, 1)
    assert result.quality.ok
    assert_near(result.t2_echo[0], time, within=0.02)
    assert_near(result.t2_star[0], brentq(lambda t: abs(ramsey(t)) - 1 / np.e, 0, 1), within=0.02)
    assert_near(sizes_of(result)["echo_exponent[0]"], time / (2 * T1) + power * (time / 130e-6) ** power)
    assert_near(result.t1[0], T1, within=0.02)


def test_a_bend_too_weak_to_be_fitted_still_enters_the_echo_time():
    def echo(t):
        return np.exp(-t / 150e-6 - (t / 300e-6) ** 3)

    def ramsey(t):
        return precessing(10e3, 150e-6)(t) * np.exp(-((t / 100e-6) ** 2))

    result = fit(counts(SWEEPS, echo=echo, ramsey=ramsey, times=np.linspace(0, 80e-6, 41), shots=8000))
    time = brentq(lambda t: echo(t) - 1 / np.e, 0, 1)
    assert "echo_exponent[0]" not in sizes_of(result)
    assert abs(result.t2_echo[0].value - time) < 2 * result.t2_echo[0].stderr
    assert_near(result.t2_echo[0], time)


def test_slow_noise_leaves_the_echo_time_undetermined_if_no_echo_was_measured():
    result = fit(counts(SWEEPS[:-1], ramsey=lambda t: precessing(10e3)(t) * np.exp(-((t / 80e-6) ** 2))))
    assert result.t2_echo[0].stderr == np.inf > result.t2_star[0].stderr


@pytest.mark.slow
def test_slow_noise_that_a_pair_shares_is_a_finding_and_no_term():
    result, outcome, _ = learned(400_000, noises={"shared"}, flaws=(), width=2)
    assert_right(outcome)
    assert_near(sizes_of(result)["shared_ramsey_noise[0, 1]"], 2e3)


@pytest.mark.slow
def test_white_noise_that_a_pair_shares_stays_a_term_beside_slow_noise():
    rng = np.random.default_rng(0)
    truth = transmons(2, rng) + Lindbladian.from_jumps([({"IZ": 1, "ZI": 1}, 1.5e3)])
    result = fit(measure(truth, 100e-6, 8000, 100, rng, slow_noise=dict.fromkeys((0, 1), ("gaussian", 2e3))))
    assert_near(result.parameters["Re a[Z0, Z1]"], 1.5e3)
    assert not result.flaws


@pytest.mark.slow
def test_an_imperfect_reset_is_fitted_and_leaves_t1_alone():
    result, outcome, _ = learned(1_000_000, noises={"reset"}, flaws=(), width=2)
    assert_right(outcome)
    for qubit in range(2):
        assert_near(sizes_of(result)[f"reset_error[{qubit}]"], 0.03)


@pytest.mark.slow
def test_a_qubit_on_a_resonant_defect_is_named_and_its_neighbours_keep_their_hidden_shift():
    measured = real.measure(real.draw("defect", 0), 0, 400_000)
    data = measured.data
    result = fit(replace(data, _origin=replace(data._origin, coupling=None)))
    outcome = real.judge(result, measured.truth, measured.hidden)
    assert mentions(result.quality.warnings, "qubit 1", "two-level system") and result.quality.qubits == (1,)
    assert (outcome.missed, outcome.false) == ([], [])
    assert_near(result.zz[0, 2], 1e3, within=0.15)
    assert np.abs(np.concatenate([*outcome.pulls.values()])).max() < 4
    assert outcome.stderrs["decay"].max() < 0.015
    assert {result.t1[1].stderr, result.t2[1].stderr, result.detuning[0].stderr} == {np.inf}


@pytest.mark.slow
def test_what_a_defect_leaves_undetermined_does_not_spread_to_the_neighbours_times():
    measured = real.measure(real.draw("defect", 70003), 70003, 60_000)
    result = fit(measured.data)
    assert result.t1_decay[1].stderr == np.inf and len(result.quality.warnings) == 1
    for qubit in 0, 2:
        assert_near(result.t1_decay[qubit], measured.truth.t1_decay[qubit], within=0.1)


@pytest.mark.slow
def test_a_defect_that_shows_only_once_the_fit_has_failed_is_set_aside_all_the_same():
    measured = real.measure(real.draw("defect", 71018), 71018, 30_000)
    assert not Resonances.find(Rows.from_data(measured.data)).hosts
    result = fit(measured.data)
    assert mentions(result.quality.warnings, "qubit 1", "two-level system") and result.quality.qubits == (1,)
    assert {result.t1_decay[1].stderr, result.zz[0, 1].stderr, result.detuning[0].stderr} == {np.inf}


@pytest.mark.slow
def test_a_qubit_that_is_driven_or_exchanges_with_a_measured_one_is_no_defect():
    rng = np.random.default_rng(0)
    for hamiltonian in {"IX": 4e4}, {"XX": 2e4, "YY": 2e4}:
        truth = Lindbladian.from_t1_t2([T1] * 2, [T1] * 2, hamiltonian=hamiltonian)
        result = fit(measure(truth, 60e-6, 3000, 100, rng))
        assert result.quality.ok and result.hamiltonian_terms.keys() == hamiltonian.keys()


@pytest.mark.slow
def test_drift_and_leakage_of_a_layer_are_fitted_and_cost_its_coherent_terms_little(tmp_path):
    clean, noisy = (real_layers.run(2, 0, noises, 400_000) for noises in ((), ("drift", "leakage")))
    result = fit_layer(noisy.data)
    outcome = real_layers.judge(result, noisy.truth)
    assert (outcome.missed, outcome.false) == ([], [])
    assert np.abs(outcome.pulls).max() < 4
    assert real_layers.error_bar_ratios(result, fit_layer(clean.data), noisy.truth).max() < 2
    assert mentions(result.quality.notes, "leakage on", "drift of the coherent error")
    result.save(tmp_path / "layer.npz")
    assert LayerResult.load(tmp_path / "layer.npz").flaws == result.flaws


def test_the_search_for_a_defect_survives_a_solver_that_cycles(monkeypatch):
    def cycling(*_, **__):
        raise RuntimeError("Maximum number of iterations reached.")

    design = np.exp(-np.outer(np.linspace(0, 3, 12), [0, 0.5, 1, 2]))
    data = design @ [0.2, -0.1, 0.6, 0.0]
    expected = nnls(design, data)[0]
    monkeypatch.setattr(tls, "nnls", cycling)
    assert tls._non_negative_weights(design, data) == pytest.approx(expected, abs=1e-6)


def test_slow_noise_that_only_a_faded_signal_bounds_gets_the_error_bar_of_its_likelihood(monkeypatch):
    def ramsey(times):
        return precessing(2e3)(times) * np.exp(-((2 * np.pi * 4e3 * times) ** 2) / 2)

    def error_bar():
        data = counts(SWEEPS, ramsey=ramsey, times=np.array([0, 1e-6, 2e-6, 3e-6, 4e-6, 85e-6]), shots=20_000)
        return fit(data, slow_noise=True).slow_noise[0].frequency

    probed = error_bar()
    monkeypatch.setattr(solving, "skew_covariances", lambda *_: [])
    assert probed.stderr > 1.2 * error_bar().stderr
    assert abs(probed.value - 4e3) < 3 * probed.stderr


def test_a_defect_is_found_in_a_job_whose_delays_are_all_far_beyond_the_shortest():
    # The fastest trial decay then leaves a population near the smallest float.
    rng = np.random.default_rng(0)
    jobs = np.minimum(np.arange(13), 1)
    for first in np.arange(700.0, 745.0, 0.5):
        times = np.append(1.0, first * np.arange(1, 13))
        ones = np.exp(-times / 1500) + 0.3 * np.sin(times / 2000) ** 2 + 0.01 * rng.normal(size=13)
        ones[1] += 0.3
        curve = tls._Population(jobs, np.arange(13), times, np.ones(13), ones, np.full(13, 2000))
        assert curve.is_gross(curve.scores(np.ones(13, dtype=bool)))
