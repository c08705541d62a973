"""Each allowance beyond the rule for alternatives: an error bar holds with it, and is too small without it."""

from itertools import product

import numpy as np
from one_qubit import STATES, T1, TOMOGRAPHY, counts, precessing
from scipy.optimize import brentq

from benchmarks.ablation.switches import parse
from qiskit_lindblad import ShotData, fit
from qiskit_lindblad._inference.search import drift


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


def test_the_decay_time_of_a_drifting_rate_is_that_of_the_mean_population():
    """Two jobs of twelve relax five times faster, so the rms of the rate does not say how the mean decays."""
    rates = np.where(np.isin(range(12), (3, 8)), 3.0, 0.6) / T1
    result = fit(jobs_of(rates, [np.linspace(0, 2 * T1, 9)] * 12, 2000))
    time = brentq(lambda t: np.exp(-rates * t).mean() - 1 / np.e, 0, 1)
    assert pull(result.t1_decay[0], time) < 1 and result.t1_decay[0].stderr < 0.01 * time
    assert pull(result.t1[0], T1) < 2


def test_the_mean_of_a_drifting_rate_is_no_better_known_than_its_worst_jobs(monkeypatch):
    """Half of the jobs have only short delays."""
    rates = np.random.default_rng(0).uniform(0.6, 1.4, 12) / T1
    times = [
        T1 * np.array([0, 0.01, 0.02, 0.03, 0.04] if job % 2 else [0, 0.02, 0.04, 0.7, 1.4])
        for job in range(12)
    ]
    runs = [jobs_of(rates, times, 1000, seed) for seed in range(8)]
    widened = [fit(data).t1[0] for data in runs]
    monkeypatch.setattr(
        drift, "ExtraCovariance", lambda keys, root, own=drift.ExtraCovariance: own(keys, 0 * root)
    )
    bare = [fit(data).t1[0] for data in runs]
    rms = [np.sqrt(np.mean([pull(t1, 1 / rates.mean()) ** 2 for t1 in own])) for own in (widened, bare)]
    assert rms[0] < 1.5 < rms[1]


def test_a_failed_test_widens_the_figure_that_its_misfit_can_bias():
    """The frequency is 20 kHz at first, and rises with the delay."""
    data = counts(
        TOMOGRAPHY, ramsey=lambda t: precessing(20e3)(t) * np.exp(1j * (t / 200e-6) ** 2), shots=4000
    )
    widened = fit(data)
    with without("_estimator.solving:find_misfit"):
        pass
