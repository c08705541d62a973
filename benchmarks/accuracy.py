"""`learn` on a few qubits, against the Cramér–Rao bound: python -m benchmarks.accuracy"""

import argparse
import time

import numpy as np

from qiskit_lindblad import Lindbladian, LindbladSimulator, learn
from qiskit_lindblad._data.scaled_settings import ScaledSettings
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._forward.model import Model
from qiskit_lindblad._inference.likelihood.marginals import marginal
from qiskit_lindblad._inference.prediction import Forward
from qiskit_lindblad._noise.standard import READOUT

from .models import generic4, random_sparse, transmon4
from .scoring import eight_nodes, rms, score

SHOTS = 1_000_000


def cramer_rao_bound(truth: Lindbladian, window: float, settings: int = 2400) -> float:
    """The RMS error over the true terms, in 1/s, for uniformly random settings at 8 Chebyshev nodes.

    The structure, the readout flips of 1.5% and the rest of the apparatus count as known.
    """
    model = Model.from_lindbladian(truth).in_units(window)
    model = model.keeping(
        key for key, value in zip(model.keys, model.values, strict=True) if abs(value) > 1e-9
    )
    model[READOUT][:] = 0.015
    width, patch = model.width, tuple(range(model.width))
    design = Settings.random(np.repeat(eight_nodes(1.0), settings // 8), width, np.random.default_rng(0))
    ones = np.ones(settings, dtype=np.int64)
    part = marginal(
        Forward(model, ScaledSettings.of(design), 1e-5), patch, ones, np.zeros((settings, 2**width))
    )
    slopes = part.jacobian[:, :, np.flatnonzero(part.columns < len(model.terms))] / part.whitening[:, :, None]
    scaled = (slopes / np.sqrt(part.probabilities)[:, :, None]).reshape(-1, len(model.terms))
    return (
        float(np.sqrt(np.trace(np.linalg.inv(scaled.T @ scaled * SHOTS / settings)) / len(model.terms)))
        / window
    )


def best_bound(truth: Lindbladian, windows: np.ndarray) -> float:
    return min(cramer_rao_bound(truth, window) for window in windows)


def study(name: str, cases: list[tuple[Lindbladian, float]], first_seed: int) -> None:
    scores, seconds, ratios = [], [], []
    for seed, (truth, bound) in enumerate(cases, first_seed):
        errors = np.random.default_rng(seed).uniform(0.01, 0.02, (truth.num_qubits, 2))
        started = time.perf_counter()
        result = learn(LindbladSimulator(truth, readout_error=errors), shots=SHOTS, seed=seed, progress=False)
        seconds.append(time.perf_counter() - started)
        scores.append(score(result, truth))
        ratios.append(scores[-1].rms_error / bound)
    print(
        f"{name}: every term found in {sum(not s.missed for s in scores)} of {len(cases)} runs, "
        f"a false term in {sum(bool(s.false) for s in scores)}; "
        f"RMS error {rms([s.rms_error for s in scores]) / 1e6:.2e}/µs, "
        f"{rms(ratios):.2f} times the bound (worst run {max(ratios):.2f}); "
        f"RMS pull {rms(np.concatenate([s.pulls for s in scores])):.2f}; "
        f"simulation and analysis {np.median(seconds):.1f} s (longest {max(seconds):.1f} s)",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=100)
    options = parser.parse_args()
    for name, truth, window in [("transmon4", transmon4(), 40e-6), ("generic4", generic4(), 2.8e-6)]:
        bound, best = cramer_rao_bound(truth, window), best_bound(truth, window * np.geomspace(0.35, 2.8, 7))
        print(
            f"{name}: bound {bound / 1e6:.2e}/µs at {window * 1e6:g} µs, {best / 1e6:.2e}/µs at the best window"
        )
        study(name, [(truth, best)] * options.runs, options.seed)
    rng = np.random.default_rng(options.seed)
    for width, runs in [
        (2, options.runs // 2),
        (3, options.runs // 2),
        (4, options.runs),
        (5, options.runs // 4),
    ]:
        models = [random_sparse(width, rng) for _ in range(runs)]
        cases = [(truth, best_bound(truth, np.geomspace(0.5e-6, 4e-6, 7))) for truth in models]
        study(f"random, {width} qubits", cases, options.seed)


if __name__ == "__main__":
    main()
