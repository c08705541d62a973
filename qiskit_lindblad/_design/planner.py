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
# A survey of this share shows slow noise that is strong enough to double the error of T2.
_SURVEY_SHARE = 0.3
# A smaller budget is not worth a further wait in the queue.
_LEAST_SURVEYED = 100_000
# Echoes give T2 and ZZ, and plain delays everything else, so they get about equal shares.
_ECHO_SHARE = 0.45
# The window of the echoes in lifetimes, and at most in windows of a device without slow noise, to bound the work.
_ECHO_LIFETIMES, _ECHO_REACH = 0.8, 3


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
    """A pilot finds the time scale, unless `max_time` gives it, and the main round spends the rest of `shots`.

    With `echo=None` a survey takes the first part of the main round. If it shows slow noise, the rest has echoes.
    """

    width: int
    shots: int
    max_time: float | None
    echo: bool | None
    clock: Clock
    rng: np.random.Generator
    _window: float | None = None

    def next_round(self, done: Sequence[Round], known: ShotData | Model | None) -> Round | None:
        piloted, left = self.max_time is None, self.shots - sum(part.total for part in done)
        surveyed = piloted and self.echo is None and self.shots >= _LEAST_SURVEYED
        if len(done) > piloted + surveyed:
            return None
        if piloted and not done:
            shortest = max(SHORTEST, self.clock.shortest)
            longest = max(LONGEST, 64 * shortest)
            return pilot_round(self.width, self.shots, self.rng, shortest=shortest, longest=longest)
        if self._window is None:
            self._window = max(self.max_time or _window(done[0], known), FEWEST_STEPS * self.clock.shortest)
        if surveyed and len(done) == 1:
            return self._main(round(_SURVEY_SHARE * left), left)
        whole = self.shots - done[0].total if piloted else left
        if self.echo:
            return self._main(left, whole, self._window)
        return self._main(left, whole, self._echo_window(done[0], known) if surveyed else None)

    def _main(self, budget: int, whole: int, echo_window: float | None = None) -> Round:
        """`budget` of the `whole` main round. With a window for them, all of its echoes are in this part."""
        assert self._window is not None
        echoes = None if echo_window is None else (min(_ECHO_SHARE * whole / budget, 0.8), echo_window)
        main = main_round(
            self.width,
            budget,
            self._window,
            self.rng,
            piloted=self.max_time is None,
            whole=whole,
            echoes=echoes,
        )
        return replace(
            main, settings=self.clock.aligned(main.settings, latest=max(self._window, echo_window or 0))
        )

    def _echo_window(self, pilot: Round, known: ShotData | Model | None) -> float | None:
        from .survey import under_slow_noise  # numba is slow to import

        if not isinstance(known, ShotData) or (model := under_slow_noise(known)) is None:
            return None
        # Echoes are there for T2, which shows best after about one lifetime, well past the beating by ZZ.
        lifetime = 1 / max(float(np.median(model.speeds()[1])), 1 / pilot.settings.times.max())
        return max(min(_ECHO_LIFETIMES * lifetime, _ECHO_REACH * _window(pilot, model)), self._window or 0)


def _window(pilot: Round, known: ShotData | Model | None) -> float:
    from .window import expected_window, measured_window  # numba is slow to import

    if isinstance(known, ShotData):
        return measured_window(known)
    return LONGEST if known is None else expected_window(known, pilot.settings)
