"""Do the error bars, the threshold and the verdict hold? python -m benchmarks.calibration"""

import argparse
from collections.abc import Iterable, Iterator

import numpy as np

from qiskit_lindblad import Lindbladian, ShotData, fit

from .devices import measure, transmons, with_joint_flips
from .models import random_sparse
from .scoring import rms, score

Case = tuple[Lindbladian, ShotData]


def drawn(runs: int, settings: int, shots: int, rng: np.random.Generator) -> Iterator[Case]:
    """Generic models of 1 to 4 qubits and transmon chains of 2 to 7, in turn."""
    kinds = [(random_sparse, width, 1.5e-6) for width in (1, 2, 2, 3, 4)]
    kinds += [(transmons, width, 60e-6) for width in (2, 2, 3, 3, 7)]
    for run in range(runs):
        draw, width, window = kinds[run % len(kinds)]
        truth = draw(width, rng)
        yield truth, measure(truth, window, settings, shots, rng)


def at_rest(runs: int, rng: np.random.Generator) -> Iterator[Case]:
    for run in range(runs):
        truth = Lindbladian(num_qubits=(1, 2, 3, 4, 8)[run % 5])
        yield truth, measure(truth, 60e-6, 2000, 100, rng, readout_error=0.02 * (run % 2))


def with_errors(runs: int, rng: np.random.Generator, joint: float = 0.0, **errors) -> Iterator[Case]:
    for _ in range(runs):
        truth = transmons(3, rng)
        data = measure(truth, 60e-6, 10_000, 100, rng, **errors)
        yield truth, with_joint_flips(data, (0, 2), joint, rng) if joint else data


def study(name: str, cases: Iterable[Case]) -> None:
    scores, flagged = [], 0
    for truth, data in cases:
        result = fit(data, progress=False)
        scores.append(score(result, truth))
        flagged += not result.quality.ok
    line = f"{name}: {len(scores)} runs, {sum(bool(s.false) for s in scores)} with a false term, {flagged} flagged"
    if len(pulls := np.concatenate([s.pulls for s in scores])):
        line += (
            f"; {np.mean(np.abs(pulls) < 1.96):.1%} of {len(pulls)} intervals hold the truth, "
            f"RMS pull {rms(pulls):.2f}, RMS error {rms([s.rms_error for s in scores]) / 1e6:.2e}/µs, "
            f"{sum(len(s.missed) for s in scores)} terms missed"
        )
    print(line, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=100)
    options = parser.parse_args()
    runs, rng = options.runs, np.random.default_rng(options.seed)
    study("1,000 settings of 1,000 shots", drawn(runs, 1000, 1000, rng))
    study("20,000 settings of 10 shots", drawn(runs, 20_000, 10, rng))
    study("no dynamics", at_rest(runs // 2, rng))
    study("readout errors of 1 to 2%", with_errors(runs // 10, rng))
    asymmetric = [[0.01, 0.1], [0.1, 0.03], [0.0, 0.08]]
    study("asymmetric readout errors up to 10%", with_errors(runs // 10, rng, readout_error=asymmetric))
    study("1% preparation error", with_errors(runs // 10, rng, preparation_error=0.01))
    for joint in (0.002, 0.01):
        study(f"qubits 0 and 2 misread together {joint:.1%} of the time", with_errors(runs // 10, rng, joint))


if __name__ == "__main__":
    main()
