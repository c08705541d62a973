"""The errors of `learn` on flawless devices: python -m benchmarks.choice CASE [--runs N] [--against CHECKOUT]

With `--against`, the package in another checkout learns the same devices with as many shots.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from .checkouts import HERE, learn_in
from .processors import rough_chain, rough_chip
from .rough import judge, summary
from .scoring import rms

CASES = {"chain": partial(rough_chain, flaws=()), "chip": partial(rough_chip, flaws=())}


def study(checkout: Path, name: str, seeds: range) -> tuple[np.ndarray, np.ndarray]:
    """Print a summary. Return the RMS of the errors made and of those stated, for T1, T2, detuning and ZZ."""
    devices = [CASES[name](np.random.default_rng(seed)) for seed in seeds]
    results = learn_in(
        checkout, {s: (d.truth, d.flaws["readout_error"]) for s, d in zip(seeds, devices, strict=True)}
    )
    outcomes = [judge(result, device) for result, device in zip(results, devices, strict=True)]
    made = [rms(np.concatenate([o.errors[figure] for o in outcomes])) for figure in outcomes[0].errors]
    stated = [
        rms(
            [
                e.stderr / (e.value if figure[0] == "t" else 1)
                for r in results
                for e in getattr(r, figure).values()
            ]
        )
        for figure in ("t1", "t2_echo", "detuning", "zz")
    ]
    print(
        summary(outcomes),
        f"; stated {np.array2string(np.array(stated), precision=4, suppress_small=True)}",
        flush=True,
    )
    return np.array(made), np.array(stated)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=list(CASES))
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=3000)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.runs)
    ours = study(HERE, options.case, seeds)
    if options.against:
        theirs = study(options.against, options.case, seeds)
        for kind, ratios in zip(("made", "stated"), np.divide(ours, theirs), strict=True):
            print(
                f"Errors {kind}, over the other's: {ratios.round(2)}, geometric mean {ratios.prod() ** 0.25:.3f}"
            )


if __name__ == "__main__":
    main()
