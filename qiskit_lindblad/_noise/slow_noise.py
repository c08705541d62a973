"""Quasi-static noise: a detuning that is constant within a shot and differs between shots.

Its parameter is the variance v, in (rad/s)². The mean over the shots multiplies a coherence by exp(−vt²/2) if the
detuning is Gaussian, and by cos(√v t) if it has two values, as from charge parity. An echo undoes either.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.scaled_settings import ScaledSettings
from .block import NEAR_CERTAIN, Block, Channel, Entry, Nuisance

# A qubit without slow noise keeps a parameter, held at zero.
NONE = "none"
GAUSSIAN = "gaussian"
TELEGRAPH = "telegraph"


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
    name = "slow_noise"
    parts = (NONE, GAUSSIAN, TELEGRAPH)
    power = 2
    one_sided = True
    chance = NEAR_CERTAIN
    # As the exponent vt²/2 at t = T2. That gives T2* = 0.6 T2.
    typical = 1.0
    loose = True
    intrinsic = True

    def arrange(self, chosen: Iterable[Nuisance], width: int) -> list[Nuisance]:
        present = set(chosen)
        own = ([nuisance for nuisance in self.on(qubit)[1:] if nuisance in present] for qubit in range(width))
        return [
            nuisance
            for qubit, nuisances in enumerate(own)
            for nuisance in nuisances or [Nuisance(self, NONE, (qubit,))]
        ]

    def candidates(
        self, width: int, pairs: Sequence[tuple[int, ...]], settings: ScaledSettings
    ) -> list[list[Nuisance]]:
        # Either shape starts as 1 − v t²/2, so one test serves both.
        return [[Nuisance(self, GAUSSIAN, (qubit,))] for qubit in range(width)]

    def labels(self, keys: Sequence, qubits: Sequence[int]) -> list[str]:
        beside = {nuisance._replace(part=GAUSSIAN) for nuisance in keys if nuisance.part == TELEGRAPH}
        named = [f._replace(part="gaussian_variance" if f in beside else "slow_variance") for f in keys]
        return super().labels(named, qubits)

    def spreads(self, keys: Sequence, values: NDArray, window: float, unit: float) -> NDArray:
        return (10 / window**2 + np.abs(values)) * [nuisance.part != NONE for nuisance in keys]

    def reach(self, values: NDArray, window: float) -> NDArray:
        return 8 / max(window, 1e-12) ** 2 + np.abs(values)

    def act(self, channel: Channel, entries: Sequence[Entry]) -> None:
        # Exact if the dynamics are symmetric about Z: the noise may then act first. An echo undoes it.
        settings = channel.settings
        echoes = settings.echoed[:, channel.qubit]
        times = settings.times * np.where(echoes, 0.5, settings.exposure(channel.qubit))
        for nuisance, column, variance in entries:
            if nuisance.part != NONE:
                factor, slope = coherence(nuisance.part, variance, times)
                channel.half_coherence = channel.half_coherence * factor
                channel.scale_coherence(np.where(echoes, 1, factor), {column: np.where(echoes, 0, slope)})

    def store(self, keys: Sequence, width: int) -> dict[str, Any]:
        return {self.name: ["+".join(f.part for f in own) for _, own in groupby(keys, lambda f: f.support)]}

    def restore(self, header: Mapping[str, Any], width: int) -> list:
        shapes = header[self.name]
        if len(shapes) != width or set(shapes) - {*self.parts, f"{GAUSSIAN}+{TELEGRAPH}"}:
            raise ValueError(f"its slow noise shapes are {shapes!r}")
        return [
            Nuisance(self, part, (qubit,)) for qubit, shape in enumerate(shapes) for part in shape.split("+")
        ]


SLOW_NOISE = _SlowNoise()


def slow_variance(qubit: int, shape: str = GAUSSIAN) -> Nuisance:
    return Nuisance(SLOW_NOISE, shape, (qubit,))


def noisy(nuisances: Iterable[Nuisance]) -> list[Nuisance]:
    """The slow noise among a model's nuisance parameters."""
    return [nuisance for nuisance in nuisances if nuisance.block is SLOW_NOISE and nuisance.part != NONE]
