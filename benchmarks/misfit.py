"""How often an unmodelled fault is flagged, from a bias of 5 σ upwards: python -m benchmarks.misfit"""

import argparse
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from qiskit_lindblad import Lindbladian, ShotData, fit

from .devices import measure, transmons, with_defect, with_leakage
from .scoring import score

WINDOW, SETTINGS = 60e-6, 4000
CAUSES = ["drift", "leakage", "non-Markovian", "correlated readout", "aliasing"]


def bias(truth: Lindbladian, draw: Callable[[], ShotData], errors: np.ndarray, repeats: int = 8) -> float:
    """The largest mean error of a plain refit, in the standard errors of a faultless device."""
    refits = [score(fit(draw(), start=truth, search=False, progress=False), truth) for _ in range(repeats)]
    return float(np.abs(np.mean([refit.errors for refit in refits], axis=0) / errors).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--seed", type=int, default=100)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    truth = transmons(2, rng)
    clean = score(
        fit(measure(truth, WINDOW, SETTINGS, 100, rng), start=truth, search=False, progress=False), truth
    )
    errors = clean.errors / clean.pulls

    # Each fault with a first guess at its strength, and the power of the strength that the bias grows with.
    faults = {
        "two-level defect": (with_defect, 1e4, 2),
        "leakage": (with_leakage, 1e3, 1),
    }
    for name, (fault, strength, power) in faults.items():
        # The bias is easier to measure where it is large.
        for _ in range(3):
            strength *= (
                15 / bias(truth, partial(fault, truth, strength, WINDOW, SETTINGS, rng), errors)
            ) ** (1 / power)
        for target in (5, 10, 20, 40):
            scaled = strength * (target / 15) ** (1 / power)
            draw = partial(fault, truth, scaled, WINDOW, SETTINGS, rng)
            results = [fit(draw(), progress=False) for _ in range(options.runs)]
            flagged = sum(not result.quality.ok for result in results)
            named = Counter(
                c for r in results for c in CAUSES if any(c in text for text in r.quality.warnings)
            )
            print(
                f"{name} (strength {scaled:.3g}/s, bias {bias(truth, draw, errors):.1f} σ): "
                f"{flagged} of {options.runs} flagged, "
                f"{sum(bool(score(r, truth).false) for r in results)} with a false term; causes: {dict(named)}",
                flush=True,
            )
            if flagged >= 0.9 * options.runs:
                break


if __name__ == "__main__":
    main()
