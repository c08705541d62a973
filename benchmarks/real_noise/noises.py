"""Noise that is constant within a shot. Every array has one entry per qubit."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..processors import Swings
from .environment import Conditions, Noise, Schedule


@dataclass
class QuasiStatic(Noise):
    """A Gaussian detuning of `rms` Hz, new in each shot."""

    rms: NDArray[np.float64]

    def apply(self, schedule: Schedule, conditions: Conditions, rng: np.random.Generator) -> None:
        conditions.detune(self.rms * rng.standard_normal(conditions.line_shifts.shape), schedule)

    def coherence(self, qubit: int, times: NDArray[np.float64], echo: bool) -> NDArray[np.float64]:
        if echo:
            return np.ones_like(times)
        return np.exp(-((2 * np.pi * self.rms[qubit] * times) ** 2) / 2)


@dataclass
class ChargeParity(Noise):
    """A detuning of ±`hertz`, whose sign is new in each shot."""

    hertz: NDArray[np.float64]

    def apply(self, schedule: Schedule, conditions: Conditions, rng: np.random.Generator) -> None:
        is_even = rng.random(conditions.line_shifts.shape) < 0.5
        conditions.detune(np.where(is_even, self.hertz, -self.hertz), schedule)

    def coherence(self, qubit: int, times: NDArray[np.float64], echo: bool) -> NDArray[np.float64]:
        if echo:
            return np.ones_like(times)
        return abs(np.cos(2 * np.pi * self.hertz[qubit] * times))


@dataclass
class UnmeasuredNeighbours(Noise):
    """A neighbour that is in |1⟩ with some `chance` in each shot, which gives a second line `hertz` away."""

    hertz: NDArray[np.float64]
    chance: float

    def apply(self, schedule: Schedule, conditions: Conditions, rng: np.random.Generator) -> None:
        is_excited = rng.random(conditions.line_shifts.shape) < self.chance
        conditions.detune(np.where(is_excited, self.hertz, 0.0), schedule)

    def coherence(self, qubit: int, times: NDArray[np.float64], echo: bool) -> NDArray[np.float64]:
        if echo:
            return np.ones_like(times)
        return abs(1 - self.chance + self.chance * np.exp(2j * np.pi * self.hertz[qubit] * times))


@dataclass
class T1Jumps(Noise):
    """Each rate is 1 ± `depth` times its mean, and stays so for an exponential time of mean `dwell` seconds."""

    dwell: NDArray[np.float64]
    depth: float = 0.5
    _signs: NDArray[np.float64] = field(init=False, repr=False)
    _next_jumps: NDArray[np.float64] = field(init=False, repr=False)

    def start(self, rng: np.random.Generator) -> None:
        self._signs = rng.choice([-1.0, 1.0], len(self.dwell))
        self._next_jumps = rng.exponential(self.dwell)

    def apply(self, schedule: Schedule, conditions: Conditions, rng: np.random.Generator) -> None:
        signs = np.tile(self._signs, (len(schedule.starts), 1))
        for qubit, dwell in enumerate(self.dwell):
            while self._next_jumps[qubit] <= schedule.starts[-1]:
                signs[np.searchsorted(schedule.starts, self._next_jumps[qubit]) :, qubit] *= -1
                self._next_jumps[qubit] += rng.exponential(dwell)
        self._signs = signs[-1]
        conditions.relaxation[:] *= 1 + self.depth * signs


@dataclass
class Drift(Noise):
    """Slow swings of the detunings in Hz and of the rates as shares, with zero mean over `shots` shots."""

    detuning: Swings
    relaxation: Swings
    shots: int

    def apply(self, schedule: Schedule, conditions: Conditions, rng: np.random.Generator) -> None:
        shares = (schedule.numbers[:, None] + 0.5) / self.shots
        hertz = self.detuning(shares)
        conditions.detune(hertz, schedule)
        conditions.line_shifts[:] += hertz
        conditions.relaxation[:] *= 1 + self.relaxation(shares)
