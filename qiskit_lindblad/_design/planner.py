"""Choosing the next round from what is known so far."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .._data.settings import Settings
from .._data.shots import ShotData
from .._inference.parameters.model import Model
from .rounds import LONGEST, SHORTEST, Round, main_round, pilot_round

# Delays that a fit needs to tell apart within its window.
FEWEST_STEPS = 4


class Clock(Protocol):
    """The delays that a processor can run."""

    @property
    def shortest(self) -> float: ...

    def aligned(self, settings: Settings, *, latest: float) -> Settings: ...


class Planner(ABC):
    """One strategy for spending shots. `learn` runs its rounds, and `plan` rehearses them."""

    @abstractmethod
    def next_round(self, done: Sequence[Round], known: ShotData | Model | None) -> Round | None:
        """The round to follow those `done`, or None at the end.

        `known` is their shots or, in a rehearsal, the model that is expected, if there is one.
        """


@dataclass
class IdlePlanner(Planner):
    """A pilot finds the time scale, unless `max_time` gives it, and a main round spends the rest of `shots`."""

    width: int
    shots: int
    max_time: float | None
    clock: Clock
    rng: np.random.Generator

    def next_round(self, done: Sequence[Round], known: ShotData | Model | None) -> Round | None:
        piloted = self.max_time is None
        if len(done) > piloted:
            return None
        if piloted and not done:
            shortest = max(SHORTEST, self.clock.shortest)
            longest = max(LONGEST, 64 * shortest)
            return pilot_round(self.width, self.shots, self.rng, shortest=shortest, longest=longest)
        window = max(self.max_time or _window(done[0], known), FEWEST_STEPS * self.clock.shortest)
        left = self.shots - sum(part.total for part in done)
        main = main_round(self.width, left, window, self.rng, piloted=piloted)
        return replace(main, settings=self.clock.aligned(main.settings, latest=window))


def _window(pilot: Round, known: ShotData | Model | None) -> float:
    from .window import expected_window, measured_window  # numba is slow to import

    if isinstance(known, ShotData):
        return measured_window(known)
    return LONGEST if known is None else expected_window(known, pilot.settings)
