"""Error against shots for the paper's estimator and for the likelihood, with the support known.

python -m benchmarks.estimators [--seeds 4]

The paper's estimator gets its window and degree tuned on the truth for each budget. All runs have
1.5% readout errors, which they calibrate themselves. The error is the RMS over the non-zero parameters.
"""

import argparse
from itertools import product

import numpy as np
from qiskit.quantum_info import Pauli

from qiskit_lindblad import CoefficientAnalysis, CoefficientExperiment, Lindbladian, fit, patchwise_design
from qiskit_lindblad._design.rounds import main_round
from qiskit_lindblad.protocol import Design, chebyshev_nodes, derivative_weights

from .figures import new_figure, save_figure
from .models import PER_US, generic4, sample, transmon4
from .scoring import rms

BUDGETS = [10**5, 3 * 10**5, 10**6, 3 * 10**6, 10**7]
FLIP = 0.015
# The likelihood's window for each model, in seconds.
MODELS = {"transmon4": (transmon4, 40e-6), "generic4": (generic4, 2.8e-6)}


def parameters(truth: Lindbladian, values: dict) -> np.ndarray:
    """The parts of `values` that are not zero in the truth, in 1/µs."""
    true = {**truth.hamiltonian, **truth.dissipator}
    parts = [
        part(values[key]) for key, x in true.items() for part in (np.real, np.imag) if abs(part(x)) > 1e-6
    ]
    return np.array(parts) / PER_US


def error(truth: Lindbladian, values: dict) -> float:
    return rms(parameters(truth, values) - parameters(truth, {**truth.hamiltonian, **truth.dissipator}))


def measure(truth: Lindbladian, design: Design, rng: np.random.Generator, **options) -> dict:
    """The paper's estimates from one simulated run."""
    experiment = CoefficientExperiment(range(4), design, seed=int(rng.integers(2**31)), **options)
    data = sample(truth, experiment._settings, experiment._shots_per_setting, seed=rng, readout_error=FLIP)
    return dict(CoefficientAnalysis(design).run(data).estimates)


def bias(truth: Lindbladian, design: Design, max_time: float, degree: int) -> float:
    """The error that is left with exact expectation values."""
    times = chebyshev_nodes(max_time, degree)
    inputs, outputs = (
        [Pauli(p).to_matrix().ravel("F") for p in side] for side in zip(*design.probes, strict=True)
    )
    channels = [truth.to_superop(time).data for time in times]
    values = np.einsum("pi,tij,pj->pt", np.conj(outputs), channels, inputs, optimize=True).real / 16
    hamiltonian, dissipator = design.solve(values @ derivative_weights(times))
    return error(truth, hamiltonian | dissipator)


def paper_errors(
    truth: Lindbladian, window: float, method: str, seeds: int, rng: np.random.Generator
) -> list:
    design = patchwise_design(truth.hamiltonian, truth.dissipator)
    choices = []
    for max_time, degree in product(window * np.geomspace(0.04, 1, 8), (1, 2, 3, 4, 6)):
        options = {"max_time": max_time, "degree": degree, "method": method}
        estimates = measure(truth, design, rng, shots=BUDGETS[0], **options)
        noise = rms(parameters(truth, {key: e.stderr for key, e in estimates.items()}))
        choices.append((bias(truth, design, max_time, degree), noise, options))
    errors = []
    for shots in BUDGETS:
        options = min(choices, key=lambda choice: choice[0] ** 2 + choice[1] ** 2 * BUDGETS[0] / shots)[2]
        runs = [measure(truth, design, rng, shots=shots, **options) for _ in range(seeds)]
        errors.append(rms([error(truth, {key: e.value for key, e in run.items()}) for run in runs]))
    return errors


def likelihood_errors(truth: Lindbladian, window: float, seeds: int, rng: np.random.Generator) -> list:
    def run(shots: int) -> float:
        plan = main_round(4, shots, window, rng, piloted=False)
        data = sample(truth, plan.settings, plan.shots, seed=rng, readout_error=FLIP)
        result = fit(data, start=truth, search=False, slow_noise=False, progress=False)
        terms = {**result.hamiltonian_terms, **result.dissipator_terms}
        return error(truth, {key: e.value for key, e in terms.items()})

    return [rms([run(shots) for _ in range(seeds)]) for shots in BUDGETS]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    seeds = parser.parse_args().seeds
    rng = np.random.default_rng(0)
    figure, axes = new_figure()
    print(f"{'RMS error in 1/µs at':<36}", *(f"{shots:8.0e}" for shots in BUDGETS))
    for ax, (name, (build, window)) in zip(axes, MODELS.items(), strict=True):
        curves = {
            "derivative, shadows": paper_errors(build(), window, "shadows", seeds, rng),
            "derivative, probe by probe": paper_errors(build(), window, "probes", seeds, rng),
            "likelihood": likelihood_errors(build(), window, seeds, rng),
        }
        for label, errors in curves.items():
            print(f"{name + ', ' + label:<36}", *(f"{value:8.1e}" for value in errors), flush=True)
            ax.loglog(BUDGETS, errors, "o-", label=label)
        ax.set(xlabel="shots", ylabel="RMS error (1/µs)", title=name)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    save_figure(figure, "estimators")


if __name__ == "__main__":
    main()
