"""A detuning that is constant within a shot and differs between shots, by its variance v in (rad/s)²."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .block import Block, Channel, Entry, Flaw

# A qubit without slow noise keeps a parameter, held at zero.
NONE, GAUSSIAN, TELEGRAPH = "none", "gaussian", "telegraph"


def coherence(shape: str, variance: NDArray | float, times: NDArray) -> tuple[NDArray, NDArray]:
    """The factor on a coherence, exp(−v t²/2) or cos(√v t), and its derivative by v; broadcasts."""
    exponent = variance * times**2 / 2
    # A negative variance is no physical state, but the fit must be free to pass through zero.
    factor = slope = np.exp(-np.maximum(exponent, -3))
    if shape == TELEGRAPH:
        phase = np.sqrt(2 * np.abs(exponent))
        factor = np.where(exponent > 0, np.cos(phase), factor)
        slope = np.where(exponent > 0, np.sinc(phase / np.pi), slope)
    return factor, -(times**2) / 2 * slope


class _SlowNoise(Block):
    name, parts, power, one_sided = "slow_noise", (NONE, GAUSSIAN, TELEGRAPH), 2, True

    def arrange(self, chosen: Iterable[Flaw], width: int) -> list[Flaw]:
        noisy = {flaw.support[0]: flaw for flaw in chosen if flaw.part != NONE}
        return [noisy.get(qubit, Flaw(self, NONE, (qubit,))) for qubit in range(width)]

    def label(self, flaw: Flaw, qubits: Sequence[int]) -> str:
        return super().label(flaw._replace(part="slow_variance"), qubits)

    def spreads(self, keys: Sequence, values: NDArray, window: float, unit: float) -> NDArray:
        return (10 / window**2 + np.abs(values)) * [flaw.part != NONE for flaw in keys]

    def act(self, channel: Channel, entries: Sequence[Entry]) -> None:
        # Exact if the dynamics are symmetric about Z: the noise may then act first.
        for flaw, column, variance in entries:
            if flaw.part != NONE:
                factor, slope = coherence(flaw.part, variance, channel.settings.times[:, None])
                channel.state.multiply(factor * [1, 1, 0] + [0, 0, 1], {column: slope * [1, 1, 0]})

    def store(self, keys: Sequence, width: int) -> dict[str, Any]:
        return {self.name: [flaw.part for flaw in keys]}

    def restore(self, header: Mapping[str, Any], width: int) -> list:
        shapes = header[self.name]
        if len(shapes) != width or set(shapes) - set(self.parts):
            raise ValueError(f"its slow noise shapes are {shapes!r}")
        return [Flaw(self, shape, (qubit,)) for qubit, shape in enumerate(shapes)]


SLOW_NOISE = _SlowNoise()


def slow_flaw(qubit: int, shape: str = GAUSSIAN) -> Flaw:
    return Flaw(SLOW_NOISE, shape, (qubit,))


def noisy(flaws: Iterable[Flaw]) -> list[Flaw]:
    """The slow noise among a model's flaws."""
    return [flaw for flaw in flaws if flaw.block is SLOW_NOISE and flaw.part != NONE]
