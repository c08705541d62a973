"""Choosing the next round from what is known so far."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .._data.settings import Settings
from .._data.shots import ShotData
from .._inference.parameters.model import Model
from .rounds import LONGEST, SHORTEST, Round, further_ladder, main_round, pilot_round

# Delays that a fit needs to tell apart within its window.
FEWEST_STEPS = 4
# Qubits that outlive a ladder by this factor get a longer one, up to what ions and atoms need, in seconds.
_SLOW, _FARTHEST = 4, 30.0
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

    @property
    def lifetime(self) -> float:
        """The longest T1 that it reports; infinite if there is none."""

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
    # The rounds that it took to find the window, and the window.
    _pilots: int = 1
    _window: float | None = None

    def next_round(self, done: Sequence[Round], known: ShotData | Model | None) -> Round | None:
        left = self.shots - sum(part.total for part in done)
        if self.max_time is not None:
            self._window = max(self.max_time, FEWEST_STEPS * self.clock.shortest)
            return None if done else self._main(left, left, self._window if self.echo else None)
        if not done:
            shortest, lifetime = max(SHORTEST, self.clock.shortest), self.clock.lifetime
            longest = max(LONGEST, 64 * shortest, 2 * lifetime if _SLOW * LONGEST < lifetime < np.inf else 0)
            return pilot_round(self.width, self.shots, self.rng, shortest=shortest, longest=longest)
        if self._window is None:
            window = _window(done[: self._pilots], known)
            reached = float(done[self._pilots - 1].settings.times.max())
            farthest = min(2 * self.clock.lifetime, _FARTHEST)
            if window > _SLOW * reached and self._pilots == 1 and reached < farthest / 2:
                self._pilots = 2
                return further_ladder(done[0], min(4 * window, farthest))
            # Where nothing fades at all, long delays would cost much and show no more.
            reached = reached if window < np.inf else float(done[0].settings.times.max())
            self._window = max(min(window, reached), FEWEST_STEPS * self.clock.shortest)

        # A further ladder has used up the third wait in the queue.
        surveyed = self.echo is None and self.shots >= _LEAST_SURVEYED and self._pilots == 1
        whole = self.shots - sum(part.total for part in done[: self._pilots])
        if len(done) > self._pilots + surveyed:
            return None
        if surveyed and len(done) == 1:
            return self._main(round(_SURVEY_SHARE * left), whole)
        if surveyed:
            return self._main(left, whole, self._echo_window(done[0], known))
        return self._main(left, whole, self._window if self.echo else None)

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
        return max(min(_ECHO_LIFETIMES * lifetime, _ECHO_REACH * _window([pilot], model)), self._window or 0)


def _window(pilots: Sequence[Round], known: ShotData | Model | None) -> float:
    """Where the signal fades. Beyond the pilots' reach that is a guess, or infinite."""
    from .window import expected_window, measured_window  # numba is slow to import

    if isinstance(known, ShotData):
        return measured_window(known)
    return (
        LONGEST
        if known is None
        else expected_window(known, Settings.concatenate([p.settings for p in pilots]))
    )
