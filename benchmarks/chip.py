"""Whole chips and other wide systems: python -m benchmarks.chip [CASE ...]"""

import argparse
import cProfile
import pstats
import resource
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from unittest import mock

import numpy as np
from matplotlib.figure import Figure
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_lindblad import (
    LikelihoodAnalysis,
    Lindbladian,
    LindbladResult,
    LindbladSampler,
    ShotData,
    fit,
    learn,
    plots,
)
from qiskit_lindblad._pauli.labels import Z, from_label, to_label
from qiskit_lindblad._plots.chip import chip_size
from qiskit_lindblad._support.words import pauli_name

from .devices import all_bits, measure
from .figures import save_figure
from .models import chip, shuffled_clusters, xxz_chain
from .scoring import score

STEPS = {
    "linearise": "likelihood and Jacobian",
    "scan_triples": "three-qubit scan",
    "covariance_scores": "noise scan",
    "find_misfit": "misfit tests",
    "sandwich": "covariance",
}


def heavy(rng: np.random.Generator) -> Lindbladian:
    """20 idle qubits, with h = 2π·2 kHz on a random weight-6 string and a jump at 3e-3/µs on another."""
    qubits, t1 = rng.permutation(20), rng.uniform(100e-6, 250e-6, 20)
    strings = [
        to_label(zip(part, rng.integers(1, 4, 6), strict=True), 20) for part in (qubits[:6], qubits[6:12])
    ]
    detunings = {to_label([(q, Z)], 20): np.pi * rng.uniform(2e3, 10e3) for q in range(20)}
    idle = Lindbladian.from_t1_t2(t1, t1 * rng.uniform(0.6, 1.2, 20), hamiltonian=detunings)
    return idle + Lindbladian.from_jumps([(strings[1], 3e3)], hamiltonian={strings[0]: 2 * np.pi * 2e3})


# name: (model, shots, window for `fit` on uniformly random settings or None for `learn`)
CASES = {
    "learn": (chip, 10**6, None),
    "fit": (chip, 10**6, 60e-6),
    "learn-60kHz": (partial(chip, zz=(55e3, 65e3)), 10**6, None),
    "fit-60kHz": (partial(chip, zz=(55e3, 65e3)), 10**6, 60e-6),
    "xxz": (partial(xxz_chain, 8), 10**6, None),
    "clusters": (partial(shuffled_clusters, 15), 10**6, None),
    "heavy": (heavy, 10**6, None),
    "heavy-1e5": (heavy, 10**5, None),
    "heavy-3e4": (heavy, 3 * 10**4, None),
    "16": (partial(chip, width=16), 10**6, None),
    "50": (partial(chip, width=50), 10**6, None),
    "400": (partial(chip, width=400), 10**6, None),
    "50-fit": (partial(chip, width=50), 10**6, 60e-6),
    "50-fit-1e7": (partial(chip, width=50), 10**7, 60e-6),
    "learn-1e7": (chip, 10**7, None),
}


def run(name: str, seed: int) -> str:
    draw, shots, window = CASES[name]
    rng = np.random.default_rng(seed)
    truth = draw(rng)
    errors = rng.uniform(0.003, 0.03, (truth.num_qubits, 2))
    profile, analyse = cProfile.Profile(), LikelihoodAnalysis.run

    def profiled(analysis: LikelihoodAnalysis, data: ShotData) -> LindbladResult:
        return profile.runcall(analyse, analysis, data)

    # Compile first, so that it is not counted.
    fit(measure(chip(rng, width=12), 60e-6, 500, 100, rng), progress=False)
    with mock.patch.object(LikelihoodAnalysis, "run", profiled):
        if window is None:
            sampler = LindbladSampler(truth, readout_error=errors)
            backend, qubits = FakeFez() if truth.num_qubits == 156 else None, range(truth.num_qubits)
            result = learn(backend, qubits, sampler=sampler, shots=shots, seed=seed, progress=False)
        else:
            data = measure(truth, window, shots // 100, 100, rng, readout_error=errors)
            result = fit(
                ShotData.from_arrays(data.times, data.preps, data.bases, all_bits(data)), progress=False
            )

    if name == "learn":
        figure = Figure(figsize=chip_size(truth.num_qubits, len(result.unexpected)), layout="constrained")
        plots.plot_chip(result, ax=figure.subplots())
        save_figure(figure, "chip")

    outcome, stats = score(result, truth), pstats.Stats(profile)
    seconds = {step: max((v[3] for k, v in stats.stats.items() if k[2] == step), default=0) for step in STEPS}
    missed = [" ".join(pauli_name(from_label(p)) for p in np.atleast_1d(key)) for key in outcome.missed]
    return (
        f"{name}: {outcome} (missed: {missed}), {len(outcome.errors)} parameters, "
        f"window {result.window * 1e6:.3g} µs; analysis {stats.total_tt:.0f} s "
        f"({', '.join(f'{STEPS[step]} {value:.0f}' for step, value in seconds.items())}); "
        f"peak memory with the simulation {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB; "
        f"warnings: {list(result.quality.warnings)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seed", type=int, default=100)
    options = parser.parse_args()
    for name in options.cases:
        # A process of its own gives each case its own peak memory.
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
            print(pool.submit(run, name, options.seed).result(), flush=True)


if __name__ == "__main__":
    main()
