from dataclasses import replace

import numpy as np
import pytest
from places import SHARED

from benchmarks.devices import (
    measure,
    transmons,
    uniform_settings,
    with_defect,
    with_drift,
    with_joint_flips,
    with_leakage,
)
from benchmarks.hardware_counts import SPLITTINGS, calibration
from benchmarks.models import random_sparse, sample
from benchmarks.scoring import score
from qiskit_lindblad import Lindbladian, ShotData, fit
from qiskit_lindblad._data.settings import Settings

COUNTS = SHARED / "data" / "ibm_cusco_3q.csv"


def assert_warns(result, *phrases):
    assert not result.quality.ok
    assert any(all(phrase in text for phrase in phrases) for text in result.quality.warnings), (
        result.quality.warnings
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "strength", "cause"),
    [
        (with_defect, 2e4, "non-Markovian"),
        (with_leakage, 4e3, "leakage"),
    ],
)
def test_a_fault_is_named_with_its_physical_qubit_and_invents_no_coupling(fault, strength, cause):
    rng = np.random.default_rng(0)
    truth = transmons(2, rng)
    data = fault(truth, strength, 60e-6, 4000, rng)
    result = fit(replace(data, _origin=replace(data._origin, qubits=(17, 40))))
    assert_warns(result, cause, "17")
    assert score(result, truth).false == []


@pytest.mark.slow
def test_a_detuning_that_jumps_between_jobs_is_fitted_with_its_mean():
    rng = np.random.default_rng(0)
    truth = Lindbladian.from_t1_t2([1e-4] * 2, [1e-4] * 2, hamiltonian={"IZ": 2e4, "ZI": 2e4})
    steady, drifting = (
        fit(with_drift(truth, size * np.array([-1, 1]), 60e-6, 4000, rng)) for size in (0, 1.5e3)
    )
    assert drifting.quality.ok and [flaw.name for flaw in drifting.flaws] == ["detuning[0]"]
    for label, term in drifting.hamiltonian_terms.items():
        assert term.stderr == pytest.approx(steady.hamiltonian_terms[label].stderr, rel=0.1)
        assert term.value == pytest.approx(2e4, abs=4 * term.stderr)


@pytest.mark.slow
@pytest.mark.parametrize("width", [3, 7])
def test_correlated_readout_is_not_taken_for_a_coupling(width):
    rng = np.random.default_rng(0)
    truth = transmons(width, rng)
    result = fit(with_joint_flips(measure(truth, 60e-6, 5000, 100, rng), (0, 2), 0.01, rng))
    assert score(result, truth).false == []
    assert result.quality.ok
    assert {(flaw.description, flaw.qubits) for flaw in result.flaws} == {("correlated misread", (0, 2))}


@pytest.mark.slow
def test_slow_noise_is_found_shaped_and_kept_apart():
    rng = np.random.default_rng(0)
    truth = transmons(3, rng)
    noise = {0: ("telegraph", 5e3), 2: ("gaussian", 4e3)}
    data = measure(truth, 80e-6, 6000, 100, rng, slow_noise=noise)
    result = fit(data)
    assert result.slow_noise.keys() == noise.keys()
    for qubit, (shape, frequency) in noise.items():
        found = result.slow_noise[qubit]
        assert found.shape == shape
        assert found.frequency.value == pytest.approx(frequency, abs=4 * found.frequency.stderr)
    assert score(result, truth).false == []
    assert np.abs(score(result, truth).pulls).max() < 4
    assert result.quality.ok and "qubits 0 and 2 changes from shot to shot" in result.quality.notes[0]
    assert fit(data, slow_noise=True).quality.ok
    without = fit(data, slow_noise=False)
    assert not without.slow_noise
    assert_warns(without, "non-Markovian", "slow_noise=True")


@pytest.mark.slow
def test_a_dead_qubit_is_named():
    rng = np.random.default_rng(0)
    assert_warns(
        fit(measure(transmons(3, rng), 60e-6, 2000, 100, rng, readout_error=[0.02, 0.5, 0.02])),
        "qubit 1",
        "dead",
    )


@pytest.mark.parametrize(("window", "phrase"), [(0.02e-6, "too short"), (80e-6, "too long")])
def test_a_bad_window_is_named(window, phrase):
    rng = np.random.default_rng(0)
    assert_warns(fit(measure(random_sparse(2, rng), window, 2000, 100, rng)), phrase)


def test_aliasing_is_named():
    rng = np.random.default_rng(0)
    truth = transmons(2, rng) + Lindbladian({"IZ": 3e6})
    data = sample(
        truth, Settings.random(np.resize([0, 7e-6, 12e-6, 31e-6, 47e-6], 2000), 2, rng), 100, seed=rng
    )
    assert_warns(fit(data), "alias")


@pytest.mark.slow
def test_too_few_shots_are_named():
    rng = np.random.default_rng(0)
    assert_warns(fit(measure(transmons(2, rng), 60e-6, 500, 4, rng)), "2,000 shots are too few")
    assert_warns(fit(measure(transmons(2, rng), 60e-6, 25, 4000, rng)), "distinct settings are too few")


def test_a_short_lived_qubit_beside_a_long_lived_one_is_named():
    truth = Lindbladian.from_t1_t2([200e-6, 1e-6], [200e-6, 1e-6], hamiltonian={"IZ": 2e4, "ZZ": 1e4})
    assert_warns(fit(measure(truth, 60e-6, 2000, 100, np.random.default_rng(0))), "too long for qubit 1")


@pytest.mark.slow
def test_many_terms_just_below_the_threshold_are_named():
    rng = np.random.default_rng(0)
    weak = Lindbladian(dict.fromkeys([a + b + c for a in "XY" for b in "XYZ" for c in "XYZ"], 900.0))
    assert_warns(fit(measure(weak, 10e-6, 4000, 100, rng)), "just short of the threshold")


def test_evenly_spaced_delays_get_a_note_on_aliasing():
    rng = np.random.default_rng(0)
    settings = Settings.random(np.resize(np.linspace(0, 100e-6, 11), 1000), 1, rng)
    result = fit(sample(transmons(1, rng), settings, 100, seed=rng))
    assert any("multiples of 100 kHz" in note for note in result.quality.notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "phrases"),
    [
        (lambda s: [np.copyto(a[:, 1], a[:, 0]) for a in (s.axes, s.signs)], ["tied to each other"]),
        (lambda s: np.copyto(s.bases, s.axes), ["across the prepared axis", "independently"]),
        (lambda s: (s.bases[::2, 0].fill(0), s.bases[1::2, 1].fill(0)), ["never measured in the same shot"]),
        (lambda s: s.delays.fill(5e-6), ["single time", "Measure at t = 0"]),
        (lambda s: s.delays.fill(0), ["Every delay is zero"]),
    ],
)
def test_a_gap_in_the_design_is_named_with_its_remedy(spoil, phrases):
    rng = np.random.default_rng(0)
    settings = uniform_settings(2, 60e-6, 1000, rng)
    spoil(settings)
    assert_warns(fit(sample(transmons(2, rng), settings, 100, seed=rng, readout_error=0.02)), *phrases)


@pytest.mark.slow
@pytest.mark.parametrize(
    "spoil",
    [lambda s: (s.axes.fill(1), s.signs.fill(0)), lambda s: s.axes[:, 1].fill(3), lambda s: s.bases.fill(3)],
)
def test_a_design_as_narrow_as_sweeps_gets_one_note_with_its_remedy(spoil):
    rng = np.random.default_rng(0)
    settings = uniform_settings(2, 60e-6, 1000, rng)
    spoil(settings)
    quality = fit(sample(transmons(2, rng), settings, 100, seed=rng, readout_error=0.02)).quality
    assert quality.ok
    assert sum("too few preparations" in note and "prepare each qubit" in note for note in quality.notes) == 1


def test_a_refit_names_the_terms_that_the_data_cannot_see():
    rng = np.random.default_rng(0)
    truth, settings = transmons(2, rng), uniform_settings(2, 60e-6, 1000, rng)
    settings.bases.fill(3)
    result = fit(sample(truth, settings, 100, seed=rng), start=truth, search=False)
    assert_warns(result, "h[Z0 Z1]", "undetermined")
    assert result.hamiltonian_terms["ZZ"].stderr > abs(truth.hamiltonian["ZZ"])


@pytest.mark.slow
def test_a_coupling_at_the_detection_limit_is_found_and_one_far_below_is_not():
    rng = np.random.default_rng(0)
    base = transmons(3, rng)
    limit = fit(measure(base, 60e-6, 3000, 100, rng))._fit.detection_limits["ZZ"]
    for factor, found in [(1.2, True), (0.15, False)]:
        result = fit(measure(base + Lindbladian({"ZIZ": factor * limit}), 60e-6, 3000, 100, rng))
        assert ("ZIZ" in result.hamiltonian_terms) == found


@pytest.mark.slow
@pytest.mark.skipif(not COUNTS.exists(), reason="the published ibm_cusco counts are not beside the checkout")
def test_published_counts():
    data, start = ShotData.load(COUNTS), calibration()
    plain = fit(data, start=start, search=False, slow_noise=False)
    assert_warns(plain, "non-Markovian", "slow_noise=True")
    for label in ("IZZ", "ZZI"):
        assert plain.hamiltonian_terms[label].value == pytest.approx(start.hamiltonian[label], rel=0.05)
    slow = fit(data, start=start, search=False, slow_noise=True)
    assert slow.quality.chi2_per_dof < 1.1 < 5 < plain.quality.chi2_per_dof
    for label, value in start.hamiltonian.items():
        assert slow.hamiltonian_terms[label].value == pytest.approx(value, rel=0.03)
    for qubit, splitting in enumerate(SPLITTINGS):
        assert slow.slow_noise[qubit].frequency.value == pytest.approx(splitting, rel=0.2)
