"""The coherent terms of `cz` layers on the clocked chain, against the truth.

python -m benchmarks.clocked_layers [--runs N] [--seed S] [--shots N ...] [--widths N ...] [--keep FOLDER]
"""

import argparse
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qiskit_lindblad import LayerResult, ShotData, fit_layer, learn_layer

from .clocked_chain import ClockedBackend, ClockedSampler, clocked_device, coherent_terms, cz_layer

# A true term of this many radians should be listed at every budget.
LARGE = 2e-3


@dataclass(frozen=True)
class Outcome:
    """One result against the truth. Every listed term counts, however weak, and a false one too."""

    errors: dict[str, float]
    stderrs: dict[str, float]
    missed: list[str]
    ok: bool

    @classmethod
    def of(cls, result: LayerResult, truth: dict[str, float]) -> "Outcome":
        listed = result.hamiltonian_terms
        return cls(
            {label: term.value - truth.get(label, 0) for label, term in listed.items()},
            {label: term.stderr for label, term in listed.items()},
            [label for label, value in truth.items() if abs(value) > LARGE and label not in listed],
            result.quality.ok,
        )

    @property
    def pulls(self) -> dict[str, float]:
        """(estimate − truth)/stderr, of the terms that are determined."""
        return {p: error / self.stderrs[p] for p, error in self.errors.items() if self.stderrs[p] < np.inf}


def run(
    width: int, seed: int, shots: int, keep: str | Path | None = None
) -> tuple[ShotData, dict[str, float]]:
    """The shots of a drawn layer, and its true terms. The folder `keep` stores the shots, or returns them."""
    rng = np.random.default_rng(seed)
    device = clocked_device(width, rng)
    layer = cz_layer(device, rng)
    path = None if keep is None else Path(keep, f"clocked-{width}-{seed}-{shots}.npz")
    if path and path.exists():
        data = ShotData.load(path)
    else:
        sampler = ClockedSampler(device, seed)
        data = learn_layer(
            ClockedBackend(device), layer, sampler=sampler, shots=shots, seed=seed, fit=False, progress=False
        )
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            data.save(path)
    return data, coherent_terms(device, layer)


def summary(outcomes: Sequence[Outcome]) -> str:
    listed = sum(len(outcome.errors) for outcome in outcomes)
    determined = [(p, pull, outcome.errors[p]) for outcome in outcomes for p, pull in outcome.pulls.items()]
    lines = [
        f"{len(outcomes)} runs, ok in {sum(outcome.ok for outcome in outcomes)}; "
        f"{sum(len(outcome.missed) for outcome in outcomes)} terms above {1e3 * LARGE:g} mrad missed, "
        f"{listed - len(determined)} undetermined"
    ]
    for kind in "all", "Z", "ZZ", "other":
        if own := [numbers for label, *numbers in determined if kind in ("all", _kind(label))]:
            pulls, errors = np.array(own).T
            lines.append(
                f"  {kind}: 95% intervals hold {np.mean(abs(pulls) < 1.96):.1%} of {len(pulls)}; "
                f"pulls {pulls.mean():+.2f} ± {pulls.std():.2f}, worst {abs(pulls).max():.1f}; "
                f"rms error {1e3 * np.sqrt(np.mean(errors**2)):.3f} mrad"
            )
    return "\n".join(lines)


def _kind(label: str) -> str:
    letters = label.replace("I", "")
    return letters if letters in ("Z", "ZZ") else "other"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--seed", type=int, default=81000)
    parser.add_argument("--shots", type=int, nargs="+", default=[30_000, 120_000, 1_000_000])
    parser.add_argument("--widths", type=int, nargs="+", default=[2, 3, 4], help="taken in turn")
    parser.add_argument(
        "--keep", metavar="FOLDER", help="store the shots there, or refit those that it holds"
    )
    options = parser.parse_args()
    for shots in options.shots:
        outcomes = []
        for number in range(options.runs):
            seed = options.seed + number
            width = options.widths[number % len(options.widths)]
            started = time.process_time()
            data, truth = run(width, seed, shots, options.keep)
            measured = time.process_time()
            result = fit_layer(data, progress=False)
            outcomes.append(outcome := Outcome.of(result, truth))
            sizes = np.abs([*outcome.pulls.values()])
            print(
                f"  seed {seed}, {width} qubits: {(sizes < 1.96).sum()} of {len(sizes)} held, worst pull "
                f"{sizes.max(initial=0):.1f}, missed {len(outcome.missed)}; rounds {measured - started:.1f} s, "
                f"fit {time.process_time() - measured:.1f} s",
                *result.quality.warnings,
                flush=True,
            )
        print(f"{shots:,} shots: {summary(outcomes)}", flush=True)


if __name__ == "__main__":
    main()
