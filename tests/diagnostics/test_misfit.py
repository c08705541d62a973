"""What a misfit may cost, and the shots that are spoilt."""

from dataclasses import replace

import numpy as np
import pytest
from one_qubit import T1, TIMES, TOMOGRAPHY, assert_near, counts, mentions, precessing

from benchmarks.devices import measure, transmons, with_defect
from benchmarks.scoring import score
from qiskit_lindblad import Lindbladian, LindbladSampler, fit, learn
from qiskit_lindblad._diagnostics import misfit
from qiskit_lindblad._estimator import analysis, solving
from qiskit_lindblad._inference.likelihood.extra_covariance import ExtraCovariance
from qiskit_lindblad._noise.terms import Kind

SWEEPS = ["1Z", "+X", "+Y"]


def scrambled(data, settings, seed=0):
    """The data with random outcomes in these settings."""
    packed, chosen = data._packed.copy(), np.repeat(settings, data.shots)
    packed[chosen, 0] = np.random.default_rng(seed).integers(2**data.num_qubits, size=chosen.sum())
    return replace(data, _packed=packed)


@pytest.fixture(scope="module")
def run():
    truth = transmons(2, np.random.default_rng(0))
    sampler = LindbladSampler(truth, readout_error=0.015, seed=0)
    return truth, learn(None, [0, 1], sampler=sampler, shots=600_000, seed=0, fit=False)


@pytest.mark.parametrize(
    "phase",
    [lambda t: 2 * (t / 200e-6) ** 2, lambda t: np.random.default_rng(1).normal(0, 0.3, len(t))],
    ids=["chirp", "jitter"],
)
def test_a_flawed_ramsey_sweep_leaves_t1_alone_and_its_own_error_bar_holds(phase):
    clean = fit(counts(["1Z"], shots=8000))
    result = fit(counts(SWEEPS, ramsey=lambda t: precessing(20e3)(t) * np.exp(1j * phase(t)), shots=8000))
    assert mentions(result.quality.warnings, "does not fit qubit 0")
    assert_near(result.t1[0], T1)
    assert result.t1[0].stderr < 1.1 * clean.t1[0].stderr
    assert_near(result.detuning[0], 20e3, within=0.05)


@pytest.mark.slow
def test_fringes_that_no_spectrum_explains_give_no_detuning():
    def noise(t):
        return 0.8 * np.exp(2j * np.pi * np.random.default_rng(1).random(len(t)))

    result = fit(counts(SWEEPS, ramsey=noise))
    assert not result.quality.ok and result.detuning[0].stderr == result.t2[0].stderr == np.inf
    assert_near(result.t1[0], T1, within=0.03)


@pytest.mark.slow
def test_a_chance_alarm_widens_next_to_nothing(run, monkeypatch):
    quiet = fit(run[1])
    # The worst test fails only just, as it does by chance.
    for rate in 0.04 * 2.0 ** np.arange(7):
        monkeypatch.setattr(misfit, "FALSE_ALARM_RATE", rate)
        if not (alarmed := fit(run[1])).quality.ok:
            break
    assert quiet.quality.ok and not alarmed.quality.ok
    for figure in "t1", "t2", "detuning", "zz":
        for key, estimate in getattr(alarmed, figure).items():
            assert estimate.stderr < 1.5 * getattr(quiet, figure)[key].stderr


@pytest.mark.slow
def test_a_term_must_stand_out_against_every_doubt_even_if_no_test_fails(monkeypatch):
    rng = np.random.default_rng(0)
    truth = transmons(2, rng) + Lindbladian(dissipator={("XZ", "XZ"): 300})
    data = measure(truth, 100e-6, 3000, 100, rng)
    assert ("XZ", "XZ") in fit(data).dissipator_terms

    def doubting(model, rows, priors, lines):
        rates = [term for term in model.terms if term.kind == Kind.RATE and len(term.support) == 2]
        doubts = tuple(ExtraCovariance([term], np.array([[model.value(term) / 2]])) for term in rates)
        return misfit.Misfit((), frozenset(), doubts)

    monkeypatch.setattr(solving, "find_misfit", doubting)
    assert ("XZ", "XZ") not in fit(data).dissipator_terms


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [8e3, 1.2e4])
def test_a_weak_defect_is_named_and_leaves_no_figure_far_off(coupling):
    rng = np.random.default_rng(0)
    truth = transmons(2, rng)
    result = fit(with_defect(truth, coupling, 150e-6, 8000, rng))
    assert mentions(result.quality.warnings, "qubit 0", "two-level system")
    found = score(result, truth)
    assert found.false == [] and np.abs(found.pulls).max() < 5
    assert result.t1[1].stderr < 0.02 * result.t1[1].value


@pytest.mark.parametrize("curves", [SWEEPS, TOMOGRAPHY])
@pytest.mark.parametrize("spoilt", [[0], [0, 1], [3, 9, 10]])
def test_spoilt_delays_are_named_and_left_out(curves, spoilt):
    data = counts(curves)
    result = fit(scrambled(data, np.isin(data.times, TIMES[spoilt])))
    assert result.quality.ok and not result.unexpected
    assert mentions(result.quality.notes, f"t = {', '.join(f'{5 * i} µs' for i in spoilt)} are spoilt")
    sound = fit(data._take(~np.isin(data.times, TIMES[spoilt])))
    assert (result.t1, result.t2, result.detuning) == (sound.t1, sound.t2, sound.detuning)
    assert_near(result.t1[0], T1, within=0.03)
    assert result.data.total_shots == data.total_shots


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["random", "zeros", "delay"])
def test_a_spoilt_job_or_delay_of_a_run_is_named_and_left_out(run, fault):
    truth, data = run
    job, delay = data._jobs == 4, data.times == np.unique(data.times[data._jobs == 1])[3]
    if fault == "zeros":
        spoilt = replace(data, _packed=data._packed * ~np.repeat(job, data.shots)[:, None])
    else:
        spoilt = scrambled(data, job if fault == "random" else delay)
    result = fit(spoilt)
    assert result.quality.ok and not result.flaws
    assert mentions(result.quality.notes, "spoilt", "at t = " if fault == "delay" else "of job")
    found = score(result, truth)
    assert found.false == found.missed == [] and np.abs(found.pulls).max() < 4


@pytest.mark.slow
def test_a_job_far_off_resonance_is_spoilt_and_no_drift():
    rng = np.random.default_rng(0)
    truth = transmons(1, rng)
    models = [truth] * 3 + [truth + Lindbladian({"Z": 5e5})] + [truth] * 4
    first, *rest = (measure(model, 60e-6, 500, 100, rng, readout_error=0.015) for model in models)
    result = fit(first.merge(*rest))
    assert result.quality.ok and mentions(result.quality.notes, "of job 3 are spoilt")
    assert np.abs(score(result, truth).pulls).max() < 4


@pytest.mark.slow
def test_a_misfit_at_every_delay_is_not_explained_away_as_spoilt_delays(monkeypatch):
    def jitter(t):
        return precessing(10e3)(t) * np.exp(1j * np.random.default_rng(1).normal(0, 0.2, len(t)))

    screened = []
    screen = analysis.without_spoilt
    monkeypatch.setattr(
        analysis, "without_spoilt", lambda *own: screened.append(screen(*own)) or screened[-1]
    )
    assert not fit(counts(SWEEPS, ramsey=jitter)).quality.ok
    ((_, spoilt),) = screened
    assert len(spoilt.delays) <= 1 and not spoilt.jobs
