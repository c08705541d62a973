"""Noise that the analysis was not developed on. It must stay that way, so tune nothing on these."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.special import j0

from .environment import Conditions, Noise, Schedule


@dataclass
class Tone(Noise):
    """A spur on a flux line: every qubit's detuning is `amplitude` · cos(2π `hertz` t), with t on the run's clock."""

    amplitude: float = 2.5e3
    hertz: float = 7.3e3

    def apply(self, schedule: Schedule, conditions: Conditions, rng: np.random.Generator) -> None:
        # The shots are not locked to the tone.
        starts = schedule.starts + rng.random(len(schedule.starts)) / self.hertz
        edges = np.column_stack([starts, starts[:, None] + schedule.legs.cumsum(axis=1)])
        phases = self.amplitude / self.hertz * np.diff(np.sin(2 * np.pi * self.hertz * edges), axis=1)
        conditions.phases[:] += phases[:, None, :]

    def coherence(self, qubit: int, times: NDArray[np.float64], echo: bool) -> NDArray[np.float64]:
        angle = np.pi * self.hertz * times
        return abs(
            j0(self.amplitude / self.hertz * (4 * np.sin(angle / 2) ** 2 if echo else 2 * np.sin(angle)))
        )


@dataclass
class Bursts(Noise):
    """Quasiparticles after a particle impact: all rates rise by `height` times, and recover in `recovery` seconds."""

    interval: float = 4.0
    height: float = 15.0
    recovery: float = 0.025
    _last: float = field(default=-np.inf, init=False, repr=False)
    _next: float = field(default=0.0, init=False, repr=False)

    def start(self, rng: np.random.Generator) -> None:
        self._next = rng.exponential(self.interval)

    def apply(self, schedule: Schedule, conditions: Conditions, rng: np.random.Generator) -> None:
        impacts = [self._last]
        while self._next <= schedule.starts[-1]:
            impacts.append(self._next)
            self._next += rng.exponential(self.interval)
        self._last = impacts[-1]
        since = (
            schedule.starts - np.array(impacts)[np.searchsorted(impacts, schedule.starts, side="right") - 1]
        )
        conditions.relaxation[:] *= 1 + self.height * np.exp(-since / self.recovery)[:, None]


@dataclass
class CouplerNoise(Noise):
    """Flux noise on the couplers: each ZZ shift is off by a Gaussian share of this `rms`, new in each shot."""

    rms: float = 0.15

    def apply(self, schedule: Schedule, conditions: Conditions, rng: np.random.Generator) -> None:
        conditions.couplings[:] *= 1 + self.rms * rng.standard_normal(conditions.couplings.shape)


UNFORESEEN = {"tone": Tone(), "bursts": Bursts(), "coupler-noise": CouplerNoise()}
