"""The rounds of `learn`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import NDArray

from ...._data.settings import Settings
from ...._data.shots import ShotData
from ...._design.forecast import expected_errors
from ...._design.rounds import MINIMUM_SHOTS, Round, main_round, shots_per_setting, uniform_share
from ...._forward.model import Model
from ...._noise.terms import Kind, zz_term
from ...._pauli.labels import Z
from ...._tuning import TUNING
from .decay_times import decay_times
from .echoes import colour_patterns, echo_sweep
from .pilot import further_ladder, idle_pilot, with_echo_sweep

if TYPE_CHECKING:
    from .survey import Survey
from ...._design.planner import Planner


class Clock(Protocol):
    """The delays that a processor can run."""

    @property
    def shortest(self) -> float: ...

    @property
    def lifetime(self) -> float:
        """The longest T1 that it reports; infinite if there is none."""

    def aligned(self, settings: Settings, *, latest: float) -> Settings: ...


@dataclass
class IdlePlanner(Planner):
    """A pilot finds the time scale, a survey finds the terms, and the last round is chosen for them.

    A small budget has no survey, and its last round is chosen for what the pilot shows. The `prior` tells the pilot
    where to look for the decay times. With `max_time` there is only the last round, chosen for that prior. `coupled`
    pairs are expected to shift each other. A `precision` cuts the rounds down to what it needs.
    """

    width: int
    shots: int
    max_time: float | None
    echo: bool | None
    clock: Clock
    rng: np.random.Generator
    precision: float | None = None
    prior: Model | None = None
    coupled: tuple[tuple[int, int], ...] = ()
    # The rounds that it took to find the window, and the window.
    _pilots: int = 1
    _window: float = 0.0
    # The longest delay that may be chosen.
    _reach: float = 0.0

    def next_round(self, done: Sequence[Round], known: ShotData | Model | None) -> Round | None:
        if self.max_time is not None:
            self._window = max(self.max_time, TUNING.fewest_steps * self.clock.shortest)
            self._pilots = 0
            return None if done else self._last(done, self.prior)
        if not done:
            shortest = max(TUNING.pilot_shortest, self.clock.shortest)
            lifetime = self.clock.lifetime
            longest = max(
                TUNING.pilot_longest,
                64 * shortest,
                2 * lifetime if TUNING.slow_fading * TUNING.pilot_longest < lifetime < np.inf else 0,
            )
            # With a precision the budget is only a cap, so the pilot is the smallest that shows the signal.
            least = round(TUNING.least_pilot_shots / TUNING.pilot_share)
            budget = min(self.shots, least) if self.precision else self.shots
            return self._with_echoes(
                idle_pilot(self.width, budget, self.rng, shortest=shortest, longest=longest)
            )
        if not self._window:
            window = _window(done[: self._pilots], known)
            reached = float(done[self._pilots - 1].settings.delays.max())
            farthest = min(2 * self.clock.lifetime, TUNING.farthest_delay)
            if window > TUNING.slow_fading * reached and self._pilots == 1 and reached < farthest / 2:
                self._pilots = 2
                return further_ladder(done[0], min(4 * window, farthest))
            # Where nothing fades at all, long delays would cost much and show no more.
            reached = reached if window < np.inf else float(done[0].settings.delays.max())
            self._window = max(min(window, reached), TUNING.fewest_steps * self.clock.shortest)
            self._reach = reached

        # A further ladder has used up the survey's wait in the queue, and stands in for it.
        surveyed = self._thorough and self._pilots == 1
        if len(done) > self._pilots + surveyed:
            return None
        if surveyed and len(done) == 1:
            whole: float = self.shots - done[0].total
            if self.precision:
                whole = min(
                    max(
                        (TUNING.best_error / self.precision / self._window) ** 2,
                        2 * TUNING.least_shots / TUNING.survey_share,
                    ),
                    whole,
                )
            return self._random(
                round(max(TUNING.survey_share * whole, min(whole, MINIMUM_SHOTS / 2))),
                round(whole),
            )
        return self._last(done, known)

    @property
    def _thorough(self) -> bool:
        return self.shots >= TUNING.least_surveyed or self.precision is not None

    def _last(self, done: Sequence[Round], known: ShotData | Model | None) -> Round | None:
        left = self.shots - sum(part.total for part in done)
        found = self._survey(known)
        if found is None or self.precision is None:
            return self._chosen(done, left, found)
        # Where patches overlap the forecast is cautious, and the survey shows by how much.
        before = expected_errors(found.model, done) if done else np.full(1, np.inf)
        errors = before if found.errors is None else found.errors
        if errors.max(initial=0) <= self.precision:
            return None
        trust = 1.0 if found.errors is None else float(np.median(errors / before))
        spent = self.shots - left
        budget = left if not done else min(spent * (errors.max() / self.precision) ** 2, left)
        forecast_error = (
            0.0
            if found.errors is None
            else min(4 * float(np.median(errors)) * self._window, TUNING.most_forecast_error)
        )
        for _ in range(TUNING.most_alternations):
            following = self._chosen(done, round(max(budget, min(MINIMUM_SHOTS, left))), found)
            excess = (trust * expected_errors(found.model, [*done, following]).max() / self.precision) ** 2
            # The pilot's shots tell little, so only the others are scaled.
            useful = sum(part.total for part in done[self._pilots :])
            last = budget
            budget = min(
                (useful + following.total) * excess * (TUNING.precision_margin + forecast_error) - useful,
                left,
            )
            if abs(budget - last) < 0.04 * last or max(budget, last) < MINIMUM_SHOTS:
                break
        return following

    def _survey(self, known: ShotData | Model | None) -> Survey | None:
        from .survey import Survey, survey  # numba is slow to import

        if isinstance(known, ShotData):
            found = survey(known, errors=self.precision is not None)
            # A pilot alone gives no phases to rely on.
            return found and found._replace(fitted=found.fitted and self._thorough)
        # In a rehearsal the model stands for the fit of a survey, if there will be one.
        return None if known is None else Survey(known, fitted=self.max_time is None and self._thorough)

    def _chosen(self, done: Sequence[Round], budget: int, found: Survey | None) -> Round:
        """The last round, which is all random unless something is `found` to choose it for."""
        earlier = done[self._pilots :]
        whole = budget + sum(part.total for part in earlier)
        if found is None:
            return self._unchosen(budget, whole)
        from .choice import Scope, choose_settings, longest_delay

        model = found.model.adding(zz_term(*pair) for pair in self.coupled)
        echoes = self._echo_patterns(model, found.resting)
        shots = shots_per_setting(whole)
        longest = max(self._window, self._reach)
        count = max(round(TUNING.uniform_share * whole) - (whole - budget), 0) // shots

        # Slow noise hides weak couplings, unless all qubits are echoed.
        jointly = round(TUNING.echo_share * count) if len(echoes) and (found.noisy or self.echo) else 0
        followed = self._window * longest_delay(model.in_units(self._window), longest / self._window)
        random = self._random_echoes(jointly, float(np.median(decay_times(model, followed)[1])), echoes[-1:])
        if earlier:
            plain = uniform_share(self.width, count - jointly, self._window, self.rng)
        else:
            plain = self._random((count - jointly) * shots, whole).settings
        random = Settings.concatenate([self.clock.aligned(plain, latest=self._window), random])

        scope = Scope([*earlier, Round(random, shots)], self._window, longest, echoes, found.is_exact)
        chosen = choose_settings(model, scope, budget // shots - len(random), shots, self.rng)
        if chosen is None:
            return self._unchosen(budget, whole)
        for qubit in found.resting:
            chosen.axes[:, qubit] = Z
            chosen.signs[:, qubit] = 0
        return Round(Settings.concatenate([random, self.clock.aligned(chosen, latest=longest)]), shots)

    def _unchosen(self, budget: int, whole: int) -> Round:
        """A last round for qubits that are driven, or of which nothing is known."""
        shots = shots_per_setting(whole)
        count = round(TUNING.echo_share * (budget // shots))
        parts = []
        if self.echo:
            parts.append(self._random_echoes(count, self._window, np.ones((1, self.width), dtype=bool)))
        elif self.echo is None and not self._pilots:
            # No pilot has measured the echo times.
            colours = colour_patterns(self.width, self.coupled)
            sweep = echo_sweep(self._window / np.array([2, 1]), colours, count // 2, self.rng)
            parts.append(self.clock.aligned(sweep, latest=self._window))
        plain = self._random(budget - shots * sum(map(len, parts)), whole)
        return Round(Settings.concatenate([plain.settings, *parts]), shots)

    def _random(self, budget: int, whole: int) -> Round:
        """`budget` of the `whole` that follows the pilots, in random settings."""
        main = main_round(self.width, budget, self._window, self.rng, piloted=self._pilots > 0, whole=whole)
        return replace(main, settings=self.clock.aligned(main.settings, latest=self._window))

    def _random_echoes(self, count: int, time: float, pattern: NDArray[np.bool_]) -> Settings:
        """Random settings with one pattern of echoes, at this time and at half of it."""
        delays = np.resize([time / 2, time], count)
        settings = Settings.random(delays, self.width, self.rng, echoes=pattern.repeat(count, axis=0))
        return self.clock.aligned(settings, latest=time)

    def _echo_patterns(self, model: Model, resting: frozenset[int]) -> NDArray[np.bool_]:
        """Each colour of the couplings, and then all qubits, which keeps the ZZ shifts. The `resting` stay in |0⟩."""
        if self.echo is False:
            return np.zeros((0, self.width), dtype=bool)
        pairs = {
            term.support for term in model.terms if term.kind == Kind.HAMILTONIAN and len(term.left) == 2
        }
        patterns = np.vstack([colour_patterns(self.width, sorted(pairs)), np.ones(self.width, dtype=bool)])
        patterns[:, sorted(resting)] = False
        return patterns

    def _with_echoes(self, pilot: Round) -> Round:
        if self.echo is False:
            return pilot
        lifetimes = np.empty(0)
        if self.prior is not None:
            lifetimes = np.concatenate(decay_times(self.prior, TUNING.farthest_delay))
            lifetimes = lifetimes[lifetimes < TUNING.farthest_delay / 2]
        return with_echo_sweep(pilot, colour_patterns(self.width, self.coupled), lifetimes, self.rng)


def _window(pilots: Sequence[Round], known: ShotData | Model | None) -> float:
    """Where the signal fades. Beyond the pilots' reach that is a guess, or infinite."""
    from ...._design.window import expected_window, measured_window  # numba is slow to import

    if isinstance(known, ShotData):
        return measured_window(known)
    return (
        TUNING.pilot_longest
        if known is None
        else expected_window(known, Settings.concatenate([p.settings for p in pilots]))
    )
