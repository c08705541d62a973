"""Averaged sweeps whose noise is not stated: python -m benchmarks.averaged [NOISE ...] [--runs N] [--seed S]"""

import argparse
from collections import defaultdict
from io import StringIO

import numpy as np
from numpy.typing import NDArray

from qiskit_lindblad import LindbladResult, ShotData, fit

# "gaussian" is an amplifier's noise. "counts" are frequencies of shots whose number was not kept.
NOISES = ("gaussian", "counts")
KINDS = {"t1": ["t1"], "ramsey": ["ramsey"], "echo": ["echo"], "all": ["t1", "ramsey", "echo"]}


def draw(kind: str, noise: str, rng: np.random.Generator) -> tuple[ShotData, dict[str, float]]:
    """A bare table from closed forms, with 20 to 80 delays over two to four lifetimes in each sweep."""
    t1 = rng.uniform(20e-6, 300e-6)
    t2 = t1 * rng.uniform(0.4, 1.6)
    truth = {}
    lines = ["experiment,delay_us,P(1)"]
    for sweep in KINDS[kind]:
        lifetime = t1 if sweep == "t1" else t2
        times = np.linspace(0, rng.uniform(2, 4) * lifetime, rng.integers(20, 81))
        decay = np.exp(-times / lifetime)
        truth["T1" if sweep == "t1" else "T2"] = lifetime
        if sweep == "ramsey":
            truth["detuning"] = rng.uniform(0.15, 0.6) / (2 * times[1])
            decay *= np.cos(2 * np.pi * truth["detuning"] * times)
        ones = decay if sweep == "t1" else (1 + rng.choice([-1, 1]) * decay) / 2
        signal = _noisy(ones, noise, rng)
        lines += [f"{sweep},{time * 1e6:.6f},{value:.6f}" for time, value in zip(times, signal, strict=True)]
    return ShotData.load(StringIO("\n".join(lines))), truth


def _noisy(ones: NDArray, noise: str, rng: np.random.Generator) -> NDArray:
    if noise == "counts":
        shots = int(rng.choice([200, 1000, 4000]))
        return rng.binomial(shots, 0.01 + 0.96 * ones) / shots
    size = np.exp(rng.uniform(np.log(0.005), np.log(0.06)))
    # The two calibration points of the sweep are as noisy as the others.
    low, high = rng.normal([0, 1], size)
    return (ones + rng.normal(0, size, len(ones)) - low) / (high - low)


def pulls(result: LindbladResult, truth: dict[str, float]) -> dict[str, float]:
    """Of the figures that are determined."""
    figures = {"T1": result.t1[0], "T2": result.t2[0], "detuning": abs(result.detuning[0])}
    return {
        name: (figures[name].value - value) / figures[name].stderr
        for name, value in truth.items()
        if figures[name].stderr < np.inf
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("noises", nargs="*", default=NOISES, metavar="NOISE", help=", ".join(NOISES))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1000)
    options = parser.parse_args()
    for noise in options.noises:
        for index, kind in enumerate(KINDS):
            found = defaultdict(list)
            ok = 0
            for seed in range(options.seed, options.seed + options.runs):
                data, truth = draw(kind, noise, np.random.default_rng([seed, index]))
                result = fit(data, progress=False)
                ok += result.quality.ok
                for name, pull in pulls(result, truth).items():
                    found[name].append(abs(pull))
            cells = (
                f"{name} {np.mean(np.array(own) < 1.96):.1%} of {len(own)} (worst {max(own):.1f})"
                for name, own in found.items()
            )
            print(f"{noise}, {kind}: ok in {ok};", ", ".join(cells), flush=True)


if __name__ == "__main__":
    main()
