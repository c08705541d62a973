"""Processors with ordinary flaws, from `learn` to the report. The long studies are in `benchmarks/rough.py`."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks.devices import measure, transmons
from benchmarks.processors import rough_chain
from benchmarks.rough import judge
from qiskit_lindblad import Lindbladian, LindbladResult, LindbladSampler, fit, learn
from qiskit_lindblad._inference.alternatives.weighing import Weighed


def assert_near(estimate, value):
    assert estimate.stderr < abs(value) / 2
    assert estimate.value == pytest.approx(value, abs=4 * estimate.stderr)


def assert_right(result, processor):
    outcome = judge(result, processor)
    assert (outcome.missed, outcome.false, result.quality.warnings) == ([], [], ())
    assert np.abs(np.concatenate([*outcome.pulls.values()])).max() < 4


def run(processor, shots, **options):
    return learn(**processor.arguments(shots, 0), **options)


@pytest.fixture(scope="module")
def rough():
    processor = rough_chain(np.random.default_rng(0))
    return processor, run(processor, 1_000_000)


@pytest.mark.slow
def test_a_chain_with_every_flaw_keeps_its_accuracy(rough):
    processor, result = rough
    assert_right(result, processor)
    assert np.average(result.data.echoed, axis=0, weights=result.data.shots).min() > 0.1
    assert all(shift.stderr < 60 for shift in result.zz.values())
    assert all(t2.stderr < 0.04 * t2.value for t2 in result.t2_echo.values())
    assert all(result.t2_star[q].value < result.t2_echo[q].value for q in range(3))
    assert "These effects were fitted too" in result.summary()


@pytest.mark.slow
def test_a_result_with_flaws_survives_its_file(rough, tmp_path):
    result = rough[1]
    result.save(tmp_path / "result.npz")
    loaded = LindbladResult.load(tmp_path / "result.npz")
    assert result.flaws and loaded.to_dict() == result.to_dict()
    assert loaded.local_detection_limits == result.local_detection_limits


@pytest.mark.slow
def test_a_markovian_device_shows_no_flaw_and_its_measured_times_are_its_own():
    processor = rough_chain(np.random.default_rng(0), width=2, flaws=())
    result = run(processor, 200_000)
    assert_right(result, processor)
    assert not result.flaws and not result.slow_noise
    assert result.t2_star[0].value == result.t2_echo[0].value == pytest.approx(result.t2[0].value)
    assert result.t1_decay[0].value == pytest.approx(result.t1[0].value)


@pytest.mark.slow
def test_pulse_errors_are_reported_and_give_no_term():
    processor = rough_chain(np.random.default_rng(0), width=2, flaws=())
    processor.flaws["pulse_error"] = np.array([(0.03, -0.02), (-0.025, 0.04)])
    result = run(processor, 400_000, max_time=100e-6)
    assert_right(result, processor)
    sizes = {flaw.name: flaw.size for flaw in result.flaws}
    for qubit, (angle, axis) in enumerate(processor.flaws["pulse_error"]):
        assert_near(sizes[f"pulse_angle_error[{qubit}]"], angle)
        assert_near(sizes[f"pulse_axis_error[{qubit}]"], axis)


@pytest.mark.slow
def test_pulses_that_are_not_ours_are_fitted_as_tilts():
    """Exchanging X and Y, and reversing Z, is a rotation that makes the same errors those of foreign pulses."""
    truth = Lindbladian.from_jumps([("Z", 3e3)], hamiltonian={"Z": 3e4})
    sampler = LindbladSampler(truth, readout_error=0.01, pulse_error=(0.05, -0.04), seed=0)
    data = learn(None, [0], sampler=sampler, shots=400_000, max_time=100e-6, seed=0, fit=False)
    own, swap = data._settings, np.array([0, 2, 1, 3], dtype=data._settings.axes.dtype)
    foreign = replace(own, axes=swap[own.axes], bases=swap[own.bases])
    result = fit(replace(data, _settings=foreign))
    assert result.quality.ok and not result.unexpected
    assert any("tilt" in flaw.description for flaw in result.flaws)
    assert_near(result.hamiltonian_terms["Z"], -3e4)


@pytest.mark.slow
def test_readout_crosstalk_is_found_on_its_pair():
    processor = rough_chain(np.random.default_rng(0), flaws=())
    processor.flaws["readout_crosstalk"] = {(0, 2): (0.02, 0.005)}
    result = run(processor, 400_000, max_time=60e-6)
    assert_right(result, processor)
    assert {flaw.qubits for flaw in result.flaws} == {(0, 2)}
    assert_near({flaw.name: flaw.size for flaw in result.flaws}["P(11|01)[0, 2]"], 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("interleaved", [True, False])
def test_drift_gives_the_mean_and_its_size_and_widens_nothing_else(interleaved, monkeypatch):
    # What the alternatives add follows the chance evidence of each run.
    monkeypatch.setattr(Weighed, "extra_covariance", lambda _: None)
    steady, drifting = (
        rough_chain(np.random.default_rng(0), 2, flaws, 3, interleaved) for flaws in ((), {"drift"})
    )
    drifting.drift["relaxation"] = replace(drifting.drift["relaxation"], rms=0)
    options = {"max_time": 60e-6, "slow_noise": False}
    before = run(steady, 500_000, **options)
    results = [learn(**drifting.arguments(500_000, seed), **options) for seed in range(3)]
    outcomes = [judge(result, drifting) for result in results]
    # One run in a hundred may have a false term.
    assert sum(bool(outcome.false) for outcome in outcomes) <= 1
    for result, outcome in zip(results, outcomes, strict=True):
        assert outcome.ok and np.abs(np.concatenate([*outcome.pulls.values()])).max() < 4
        sizes = {flaw.name: flaw.size.value for flaw in result.flaws}
        assert sizes == pytest.approx({"detuning[0]": 900, "detuning[1]": 900}, rel=0.25)
        assert result.t1[0].stderr == pytest.approx(before.t1[0].stderr, rel=0.15)
        assert result.zz[0, 1].stderr == pytest.approx(before.zz[0, 1].stderr, rel=0.15)


def test_both_shapes_of_slow_noise_on_one_qubit_give_t2_and_t2_star():
    truth = Lindbladian.from_t1_t2([150e-6], [120e-6], hamiltonian={"Z": 2e4})
    sampler = LindbladSampler(truth, slow_noise={0: {"gaussian": 2e3, "telegraph": 5e3}}, seed=0)
    result = learn(None, [0], sampler=sampler, shots=400_000, max_time=120e-6, echo=True, seed=0)
    assert_near(result.slow_noise[0].frequency, 5e3)
    assert_near(result.slow_noise[0].gaussian, 2e3)
    assert_near(result.t2_echo[0], 120e-6)

    def envelope(t):
        return np.exp(-t / 120e-6 - (2 * np.pi * 2e3 * t) ** 2 / 2) * np.cos(2 * np.pi * 5e3 * t)

    assert_near(result.t2_star[0], brentq(lambda t: envelope(t) - 1 / np.e, 0, 50e-6))


@pytest.mark.slow
def test_charge_parity_on_two_coupled_qubits_is_not_taken_for_their_coupling():
    """On this chain the two beat like a shift of 8 kHz, once the window is long."""
    processor = rough_chain(np.random.default_rng(1002), flaws={"parity"})
    result = run(processor, 500_000, max_time=140e-6)
    assert_right(result, processor)
    assert {q: noise.shape for q, noise in result.slow_noise.items()} == {0: "telegraph", 2: "telegraph"}


@pytest.mark.slow
def test_dephasing_too_weak_to_be_found_still_carries_its_doubt():
    truth, pulls, unlisted = Lindbladian.from_t1_t2([80e-6], [135e-6]), [], 0
    for seed in range(20):
        result = fit(measure(truth, 100e-6, 1000, 20, np.random.default_rng(seed)))
        pulls.append((result.t2_star[0].value - 135e-6) / result.t2_star[0].stderr)
        unlisted += ("Z", "Z") not in result.dissipator_terms
    assert unlisted > 5
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.5


def test_a_tilted_jump_lists_its_weak_expected_rate_too():
    truth = Lindbladian.from_jumps([({"X": 1, "Z": 0.08}, 5e3)])
    result = fit(measure(truth, 100e-6, 2000, 200, np.random.default_rng(0)))
    assert result.dissipator_terms.keys() == truth.dissipator.keys()
    assert abs(result.dissipator_terms["Z", "Z"].value) < 3 * result.dissipator_terms["Z", "Z"].stderr


@pytest.mark.slow
def test_a_coupled_pair_has_a_shift_even_where_none_is_found():
    processor = rough_chain(np.random.default_rng(0), width=2, flaws=())
    terms = {label: h for label, h in processor.truth.hamiltonian.items() if label != "ZZ"}
    result = run(replace(processor, truth=Lindbladian(terms, processor.truth.dissipator)), 50_000)
    assert "ZZ" not in result.hamiltonian_terms
    assert 0 < abs(result.zz[0, 1].value) < 4 * result.zz[0, 1].stderr


@pytest.mark.slow
def test_one_bad_qubit_sets_only_its_own_detection_limits():
    rng = np.random.default_rng(0)
    result = fit(measure(transmons(6, rng), 60e-6, 3000, 100, rng, readout_error=[0.01] * 5 + [0.35]))
    limits = result.local_detection_limits["zz"]
    assert limits[0, 5] > 1.25 * max(limits[0, 2], limits[0, 3])
    assert result.typical_detection_limits["zz"] < result.detection_limits["zz"] == max(limits.values())


@pytest.mark.slow
def test_qubits_of_very_different_quality_share_a_chip():
    rng, width = np.random.default_rng(0), 12
    t1 = np.append([7e-6, 500e-6], rng.uniform(100e-6, 300e-6, width - 2))
    shifts = {"I" * a + "ZZ" + "I" * (width - 1 - b): 1e4 for a, b in [*pairwise(range(width))][::2]}
    truth = Lindbladian.from_t1_t2(t1, 0.8 * t1, hamiltonian=shifts)
    flips = np.append([0.01, 0.01, 0.4], np.full(width - 3, 0.01))
    result = learn(
        None, range(width), sampler=LindbladSampler(truth, readout_error=flips, seed=0), shots=90_000, seed=0
    )
    assert result.quality.ok and result.hamiltonian_terms.keys() == shifts.keys()
    for qubit in 0, 1, 3:
        assert_near(result.t1[qubit], t1[qubit])
