"""Each allowance beyond the rule for alternatives: an error bar holds with it, and is too small without it."""

from itertools import product

import numpy as np
import pytest
from layer_oracle import circuit
from one_qubit import STATES, T1, TOMOGRAPHY, counts, precessing, sizes_of
from scipy.optimize import brentq

from benchmarks.ablation.switches import parse
from benchmarks.devices import measure, uniform_settings
from benchmarks.models import sample
from benchmarks.real_noise.layers.sampler import RealLayerSampler
from benchmarks.scoring import rms
from qiskit_lindblad import Lindbladian, LindbladSampler, ShotData, fit, fit_layer, learn_layer
from qiskit_lindblad._diagnostics import misfit
from qiskit_lindblad._inference.alternatives.weighing import Weighed
from qiskit_lindblad._inference.likelihood.extra_covariance import ExtraCovariance
from qiskit_lindblad._inference.search import drift
from qiskit_lindblad._noise.standard import PREPARATION
from qiskit_lindblad._pauli.labels import X
from qiskit_lindblad._results.derived import decay


def without(switch):
    """In the notation of `benchmarks.ablation`."""
    (own,) = parse(switch)
    return own.applied()


def pull(estimate, truth):
    return abs(estimate.value - truth) / estimate.stderr


def jobs_of(rates, times, shots, seed=None):
    """Tomography of one qubit, whose 1/T1 is `rates[job]` in a job with the delays `times[job]`."""
    rng = np.random.default_rng(seed)
    rows = []
    for job, (rate, delays) in enumerate(zip(rates, times, strict=True)):
        for time, (prep, (plane, z)) in product(delays, STATES.items()):
            coherence = plane * np.exp(-rate * time / 2) * precessing(5e3)(time)
            means = {"X": coherence.real, "Y": coherence.imag, "Z": 1 - (1 - z) * np.exp(-rate * time)}
            for basis, mean in means.items():
                chance = (1 - 0.96 * mean) / 2
                ones = round(shots * chance) if seed is None else int(rng.binomial(shots, chance))
                rows.append((time, prep, basis, {"0": shots - ones, "1": ones}, job))
    *columns, jobs = zip(*rows, strict=True)
    return ShotData.from_counts(*columns, jobs=jobs)


def test_the_decay_time_of_a_drifting_rate_is_that_of_the_mean_population(monkeypatch):
    """Two jobs of twelve relax five times faster, so the rms of the rate does not say how the mean decays."""
    monkeypatch.setattr(decay, "_BEND_ERROR", 0)
    rates = np.where(np.isin(range(12), (3, 8)), 3.0, 0.6) / T1
    result = fit(jobs_of(rates, [np.linspace(0, 2 * T1, 9)] * 12, 2000))
    time = brentq(lambda t: np.exp(-rates * t).mean() - 1 / np.e, 0, 1)
    assert pull(result.t1_decay[0], time) < 1 and result.t1_decay[0].stderr < 0.01 * time
    assert pull(result.t1[0], T1) < 2


@pytest.mark.slow
def test_the_mean_of_a_drifting_rate_is_no_better_known_than_its_worst_jobs(monkeypatch):
    """Half of the jobs have only short delays."""
    monkeypatch.setattr(Weighed, "extra_covariance", lambda _: None)
    short, long = T1 * np.array([[0, 0.01, 0.02, 0.03, 0.04], [0, 0.02, 0.04, 0.7, 1.4]])
    rates = np.random.default_rng(0).uniform(0.6, 1.4, (12, 12)) / T1
    runs = [jobs_of(own, [long, short] * 6, 1000, seed) for seed, own in enumerate(rates)]

    def rms_pull():
        return rms([pull(fit(data).t1[0], 1 / own.mean()) for data, own in zip(runs, rates, strict=True)])

    widened = rms_pull()
    monkeypatch.setattr(drift, "ExtraCovariance", lambda keys, root: ExtraCovariance(keys, 0 * root))
    assert widened < 1.5 < rms_pull()


@pytest.mark.slow
def test_a_failed_test_widens_the_figure_that_its_misfit_can_bias(monkeypatch):
    """The frequency is 20 kHz at first, and rises with the delay."""
    data = counts(
        TOMOGRAPHY, ramsey=lambda t: precessing(20e3)(t) * np.exp(2j * (t / 200e-6) ** 2), shots=8000
    )
    widened = fit(data)
    monkeypatch.setattr(misfit, "FALSE_ALARM_RATE", 1e-300)
    bare = fit(data)
    assert not widened.quality.ok
    assert pull(widened.detuning[0], 20e3) < 3 < pull(bare.detuning[0], 20e3)
    assert widened.t1_decay[0].stderr < 1.1 * bare.t1_decay[0].stderr


@pytest.mark.slow
def test_the_fluctuation_of_a_skewed_rate_allows_for_the_moments_left_out(monkeypatch):
    rates, weights = np.array([0.75, 3.25]), [0.9, 0.1]

    def survival(times):
        return np.exp(-np.outer(times, rates) / T1) @ weights

    def ramsey(times):
        return survival(times / 2) * precessing(10e3)(times)

    data = counts(
        TOMOGRAPHY,
        survival=survival,
        ramsey=ramsey,
        times=np.linspace(0, 4 * T1, 21),
        shots=100_000,
        seed=None,
    )
    true = np.sqrt(rates**2 @ weights - 1) / T1
    widened = sizes_of(fit(data))["1/T1 fluctuation[0]"]
    monkeypatch.setattr(decay, "_TRUNCATION", 0)
    assert pull(widened, true) < 3 < pull(sizes_of(fit(data))["1/T1 fluctuation[0]"], true)


@pytest.mark.slow
def test_a_layer_without_damping_does_not_tell_preparation_from_readout():
    layer = circuit(1, ("sx", 0))
    error = Lindbladian({}, {(p, p): 2e-3 for p in "XYZ"})
    sampler = LindbladSampler(error, layer=layer, readout_error=0.01, preparation_error=0.02, seed=0)
    data = learn_layer(None, layer, sampler=sampler, shots=300_000, seed=0, fit=False)
    widened = fit_layer(data).preparation_error[0]
    with without("_experiments.layer.strategy:LayerSearch._spam_exchanges=[]"):
        bare = fit_layer(data).preparation_error[0]
    assert bare.stderr < PREPARATION.spread < widened.stderr


@pytest.mark.slow
def test_the_decay_time_allows_for_a_reset_that_fails_more_often_while_t1_is_long(monkeypatch):
    rates = np.array([0.5, 1.5]) / T1

    def survival(times, weights=(0.5, 0.5)):
        return np.exp(-np.outer(times, rates)) @ weights

    data = counts(
        ["1Z", "0Z", "+X", "+Y"],
        survival=lambda t: survival(t, (0.495, 0.505)),
        ramsey=lambda t: survival(t / 2) * precessing(10e3)(t),
        times=np.linspace(0, 2 * T1, 21),
        shots=2_000_000,
        seed=None,
    )
    true = brentq(lambda t: survival([t])[0] - 1 / np.e, 0, 1)
    widened = fit(data).t1_decay[0]
    monkeypatch.setattr(decay, "_BEND_ERROR", 0)
    assert pull(widened, true) < 2 < 5 < pull(fit(data).t1_decay[0], true)


@pytest.mark.slow
def test_a_leaked_qubit_does_not_bias_the_shift_of_its_gate_beyond_the_error_bar():
    layer = circuit(2, ("cz", 0, 1))
    flips = {(p, p): 3e-4 for p in ("IX", "IY", "IZ", "XI", "YI", "ZI")}
    error = Lindbladian({"ZZ": 5e-3, "IZ": 4e-3, "ZI": -6e-3}, flips)
    samplers = [RealLayerSampler([error], layer, leakage=3e-3, seepage=2e-3, seed=seed) for seed in range(2)]
    runs = [
        learn_layer(None, layer, sampler=sampler, shots=300_000, seed=seed, fit=False)
        for seed, sampler in enumerate(samplers)
    ]

    def rms_pull():
        return rms([pull(fit_layer(data).hamiltonian_terms["ZZ"], 5e-3) for data in runs])

    widened = rms_pull()
    # The allowance for an unseen swap widens the same error bar.
    with without("leaked_coherence=0"), without("_experiments.layer.strategy:exchange_covariances=[]"):
        assert widened < 1.5 < 2.5 < rms_pull()


@pytest.mark.slow
def test_a_heavy_term_that_only_shows_its_square_has_either_sign():
    """Pairs of qubits see X on all six at first order only if four of them start along X."""
    truth = Lindbladian.from_t1_t2([T1] * 6, [T1] * 6, hamiltonian={"XXXXXX": 1.5e4})
    settings = uniform_settings(6, T1, 900, np.random.default_rng(0))
    blind = settings.take(np.flatnonzero((settings.axes == X).sum(axis=1) < 4))
    data = sample(truth, blind, 100, seed=0, readout_error=0.01)

    def worse_pull():
        term = fit(data).hamiltonian_terms["XXXXXX"]
        return max(pull(term, sign * 1.5e4) for sign in (1, -1))

    widened = worse_pull()
    with without("_inference.search.ambiguities:_open_signs=[]"):
        assert widened < 2 < 10 < worse_pull()


@pytest.mark.slow
def test_a_term_just_short_of_its_threshold_still_widens_the_figure_that_it_would_move():
    """Qubit 0 is mostly in 0, where ZZZ is a shift between the other two."""
    hamiltonian = {"IZZ": 4e4, "ZZI": 4e4, "ZZZ": 6.5e3}
    truth = Lindbladian.from_t1_t2([5e-6, 50e-6, 50e-6], [8e-6, 80e-6, 80e-6], hamiltonian=hamiltonian)
    data = measure(truth, 60e-6, 1500, 20, np.random.default_rng(0))
    widened = fit(data)
    with without("near_miss"):
        bare = fit(data)
    assert not widened.unexpected
    assert pull(widened.zz[1, 2], 8e4 / np.pi) < 3 < pull(bare.zz[1, 2], 8e4 / np.pi)
