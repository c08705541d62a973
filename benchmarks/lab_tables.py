"""Pulse trains and sweeps of unknown scale, against a plain fit that starts at the truth.

python -m benchmarks.lab_tables [trains] [signals] [--runs N] [--seed S]
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable
from io import StringIO
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from scipy.optimize import curve_fit

from qiskit_lindblad import Estimate, ShotData, fit, fit_layer

# The gate, the preparation, the depths, and whether there are calibration points.
TRAINS = {
    "fine sx": ("sx", "0", [0, 1, 2, 3, 5, 7, 9, 11, 13, 15, 17, 21, 23, 25], False),
    "fine x": ("x", "l", range(15), True),
    "flipping": ("x", "l", range(0, 53, 2), True),
    "phase estimation": ("sx", "0", [0, 1, 2, 3, 4, 5, 8, 9, 16, 17, 32, 33, 64, 65, 128, 129], False),
}


class Trial(NamedTuple):
    kind: str
    truth: float
    found: Estimate
    ok: bool
    plain: Estimate


def plain_fit(
    curve: Callable, x: NDArray, y: NDArray, truth: list[float], errors: NDArray | None
) -> Estimate:
    """Of the first parameter."""
    with warnings.catch_warnings(action="ignore"):
        values, covariance = curve_fit(curve, x, y, truth, errors, errors is not None, maxfev=20_000)
    return Estimate(values[0], float(np.sqrt(covariance[0, 0])))


def train_table(kind: str, rng: np.random.Generator, *, is_averaged: bool) -> tuple[str, float, Estimate]:
    """A table, its angle error, and the plain fit of angle, decay, level and contrast."""
    gate, prep, depths, has_calibration = TRAINS[kind]
    error = rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.005), np.log(0.3)))
    truth = [error, np.exp(rng.uniform(np.log(2e-4), np.log(4e-3))), *rng.uniform(0.005, 0.05, 2)]
    rows = [(0, own) for own in "01" if has_calibration] + [(depth, prep) for depth in depths]
    counts = np.array([depth for depth, _ in rows])
    starts = np.array([{"0": 0, "l": np.pi / 2, "1": np.pi}[own] for _, own in rows])

    def curve(counts: NDArray, error: float, decay: float, up: float, down: float) -> NDArray:
        angles = starts + counts * ({"sx": np.pi / 2, "x": np.pi}[gate] + error)
        return up + (1 - up - down) * (1 - np.exp(-decay * counts) * np.cos(angles)) / 2

    chances = curve(counts, *truth)
    shots = int(rng.choice([500, 2000, 4000]))
    if is_averaged:
        errors = np.full(len(rows), 0.5 / np.sqrt(shots))
        ones = rng.normal(chances, errors)
        # Without calibration points, the sign of the scale is that which the depth 0 shows.
        level, scale = rng.normal(0, 1e-3), rng.choice([-1, 1]) * rng.uniform(1e-4, 1e-3)
        heading, cells = "signal_V", [f"{level + scale * own:.8g}" for own in ones]
    else:
        errors = np.sqrt(chances * (1 - chances) / shots)
        ones = rng.binomial(shots, chances) / shots
        heading, cells = "ones,shots", [f"{round(own * shots)},{shots}" for own in ones]
    lines = [
        f"depth,prep,basis,{heading}",
        *(f"{k},{p},Z,{cell}" for (k, p), cell in zip(rows, cells, strict=True)),
    ]
    return "\n".join(lines), error, plain_fit(curve, counts, ones, truth, None if is_averaged else errors)


def train(number: int, rng: np.random.Generator) -> Trial:
    """Every third is an averaged signal in volts."""
    kind = list(TRAINS)[number % len(TRAINS)]
    is_averaged = number % 3 == 0
    table, error, plain = train_table(kind, rng, is_averaged=is_averaged)
    layer = QuantumCircuit(1)
    getattr(layer, TRAINS[kind][0])(0)
    result = fit_layer(ShotData.load(StringIO(table)), layer)
    return Trial(kind + ", in volts" * is_averaged, error, result.gates[0,].angle, result.quality.ok, plain)


def signal_table(
    kind: str, rng: np.random.Generator, *, has_quadratures: bool
) -> tuple[str, float, Estimate]:
    """A bare table in any unit, its rate of decay in 1/s, and the plain fit of that."""
    rate = 1 / rng.uniform(20e-6, 300e-6)
    times = np.linspace(0, rng.uniform(2, 4), rng.integers(20, 81))
    truth = [1.0, 1.0, 0.0] + [rng.uniform(0.15, 0.6) * np.pi / times[1]] * (kind == "ramsey")

    def curve(times: NDArray, rate: float, scale: float, level: float, frequency: float = 0.0) -> NDArray:
        return level + scale * np.exp(-rate * times) * np.cos(frequency * times)

    size = np.exp(rng.uniform(np.log(0.005), np.log(0.05)))
    signal = rng.normal(curve(times, *truth), size)
    scale = rng.choice([-1, 1]) * 10 ** rng.uniform(-5, 3)
    values = scale * (signal + rng.normal(0, 2))
    heading, cells = "signal", [f"{value:.9g}" for value in values]
    if has_quadratures:
        values = (values + 1j * scale * rng.normal(rng.normal(), size, len(times))) * np.exp(
            2j * np.pi * rng.random()
        )
        heading, cells = "I,Q", [f"{value.real:.9g},{value.imag:.9g}" for value in values]
    lines = [
        f"delay_us,{heading}",
        *(f"{1e6 * t / rate:.6f},{cell}" for t, cell in zip(times, cells, strict=True)),
    ]
    return "\n".join(lines), rate, plain_fit(curve, times, signal, truth, None) * rate


def signal(number: int, rng: np.random.Generator) -> Trial:
    """Every fourth has I and Q."""
    kind = ("t1", "ramsey", "echo")[number % 3]
    table, rate, plain = signal_table(kind, rng, has_quadratures=number % 4 == 0)
    result = fit(ShotData.load(StringIO(table), sweep=kind))
    time = {"t1": result.t1, "ramsey": result.t2_star, "echo": result.t2_echo}[kind][0]
    return Trial(kind, 1 / rate, time, result.quality.ok, 1 / plain)


def summary(trials: list[Trial]) -> str:
    truth, values, errors, plain_values, plain = np.transpose(
        [(t.truth, t.found.value, t.found.stderr, t.plain.value, t.plain.stderr) for t in trials]
    )
    known = np.isfinite(errors)
    misses = (values - truth)[known]
    pulls = np.abs(misses / errors[known])
    ratio = np.linalg.norm(misses / plain[known]) / np.linalg.norm(((plain_values - truth) / plain)[known])
    return (
        f"{len(trials)} runs, {np.mean([own.ok for own in trials]):.1%} ok, {np.sum(~known)} undetermined; "
        f"95% intervals hold {np.mean(pulls < 1.96):.1%}, worst pull {pulls.max():.1f}; over the plain fit's, "
        f"error bars are {np.median((errors / plain)[known]):.2f} in the median, and errors {ratio:.2f} rms"
    )


def main() -> None:
    parts = {"trains": train, "signals": signal}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=35000)
    options = parser.parse_args()
    for part in options.parts:
        by_kind = defaultdict(list)
        for number in range(options.runs):
            trial = parts[part](number, np.random.default_rng([options.seed, number]))
            by_kind[trial.kind].append(trial)
        for kind, trials in (
            *sorted(by_kind.items()),
            (f"All {part}", [*chain(*by_kind.values())]),
        ):
            print(f"{kind}: {summary(trials)}", flush=True)


if __name__ == "__main__":
    main()
