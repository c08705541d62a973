"""The fit over growing windows, with the search for terms in each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..._data.shots import ShotData
from ..caps import Cap
from ..forward.light_cone import LightConeError
from ..likelihood.patches import MAX_REGISTER
from ..likelihood.posterior import Posterior, Priors, optimise
from ..observations import Observations
from ..parameters.model import Key, Model
from ..parameters.slow_noise import noisy, slow_flaw
from ..parameters.terms import Term
from ..time_scales import growing_windows
from ..tuning import TUNING
from .proposals import deep_proposals, quick_proposals
from .significance import Addition, add_significant, drop_insignificant, score_candidates
from .slow_noise import reshape_slow_noise


@dataclass(frozen=True, eq=False)
class Stage:
    posterior: Posterior
    rows: Observations
    caps: frozenset[Cap] = frozenset()
    # Terms that fell just short of the threshold.
    near_misses: tuple[Term, ...] = ()


@dataclass(frozen=True, eq=False)
class Search:
    """The data and options that stay fixed while the model changes."""

    data: ShotData
    rows: Observations
    priors: Priors
    add_terms: bool
    # Whether the search decides which qubits have slow noise.
    test_slow: bool
    report: Callable[[str], None]

    def grow(self, model: Model, *, at_once: bool = False) -> Stage:
        """Fit ever longer windows, so that each starts near its optimum, or else the longest `at_once`."""
        times = np.unique(self.rows.times)
        bulk = times[times <= TUNING.bulk][-1]
        windows = [bulk] if at_once else growing_windows(self.rows.until(bulk))
        if self.add_terms:
            # Carrying these along costs little, and keeps other terms from standing in for them.
            model = model.adding(self.rows.evolution.expected_terms())
        done, beyond = None, np.inf
        while windows:
            rows = self.rows.until(windows.pop(0))
            self.announce("fitting", model, rows)
            try:
                posterior = self.settle(model, rows)
                if windows and self.add_terms:
                    posterior = _Rounds(self, posterior, rows, last=False).run().posterior
                done, model = Stage(posterior, rows), posterior.model
            except LightConeError:
                beyond = rows.window
                if beyond == times[0]:
                    raise
            if done and done.posterior.model.speeds()[1].min() * done.rows.window > TUNING.decayed:
                windows, beyond = [], np.inf
            elif beyond < np.inf:
                between = times[(times > (done.rows.window if done else -1)) & (times < beyond)]
                windows = list(between[len(between) // 2 :][:1])
        assert done is not None
        stage = self._finish(done.posterior, done.rows)
        return replace(stage, caps=stage.caps | {Cap.WINDOW}) if beyond < np.inf else self._add_tail(stage)

    def settle(self, model: Model, rows: Observations) -> Posterior:
        """Optimise, including the shapes of slow noise."""
        posterior = optimise(reshape_slow_noise(model, rows) or model, rows, self.priors)
        for _ in range(TUNING.most_reshapings):
            reshaped = reshape_slow_noise(posterior.model, rows)
            if reshaped is None:
                break
            other = optimise(reshaped, rows, self.priors)
            if other.local.cost >= posterior.local.cost:
                break
            posterior = other
        return posterior

    def prune(
        self, posterior: Posterior, rows: Observations, *, last: bool = True, misfit: NDArray | None = None
    ) -> Posterior:
        """Drop and refit until every term holds. Expected terms go only in the `last` window.

        `misfit` widens, per qubit, the variance of all other terms.
        """
        expected = set(rows.evolution.expected_terms())
        while True:
            model = posterior.model
            widening = model.by_parameter(np.ones(model.width) if misfit is None else misfit)
            widening[[key in expected or not isinstance(key, Term) for key in model.keys]] = 1
            tested = [*model.terms, *(noisy(model.flaws) if self.test_slow else ())]
            smaller = drop_insignificant(
                posterior, widening, tested, () if last else expected & set(model.terms)
            )
            if smaller is None:
                return posterior
            posterior = optimise(smaller, rows, self.priors)

    def announce(self, action: str, model: Model, rows: Observations) -> None:
        self.report(
            f"{action} delays up to {rows.window * self.priors.unit * 1e6:.3g} µs, {len(model.terms)} terms"
        )

    def _finish(self, posterior: Posterior, rows: Observations) -> Stage:
        return _Rounds(self, posterior, rows, last=True).run() if self.add_terms else Stage(posterior, rows)

    def _add_tail(self, stage: Stage) -> Stage:
        times = self.rows.times
        while (window := stage.rows.window) < self.rows.window:
            model, known = stage.posterior.model, len(stage.rows)
            rows = self.rows.until(max(TUNING.growth * window, times[known]))
            information = self.rows.shots * times**2 * np.exp(-2 * model.speeds()[1].min() * times)
            work = stage.posterior.local.work * rows.window
            if (
                information[known:].sum() < TUNING.tail_gain * information[:known].sum()
                or work > TUNING.tail_work * window
            ):
                break
            try:
                stage = self._finish(self.settle(model, rows), rows)
            except LightConeError:
                break
        return stage


class _Rounds:
    """The search in one window: propose, add, refit and drop, until no candidate passes."""

    def __init__(self, search: Search, posterior: Posterior, rows: Observations, *, last: bool) -> None:
        self.search, self.posterior, self.rows, self.last = search, posterior, rows, last
        self.attempts, self.near_misses, self.caps = Counter[Key](), dict[Term, None](), set[Cap]()
        self.wide, self.cheap = rows.width > MAX_REGISTER, 9 * rows.width**3 * len(rows) < TUNING.scan_work
        self.deep = self.wide and (self.cheap or last)

    def run(self) -> Stage:
        # What has only just been dropped gets its next chance once the model has changed.
        tested = set(self.posterior.model.keys)
        self._prune(self.posterior)
        for _ in range(TUNING.most_rounds if self.rows.window else 0):
            before = self.posterior.model
            self.search.announce("searching", before, self.rows)
            gain = self._add(self._propose(tested))
            tested = set(self.posterior.model.keys)
            if not self._continues(tested != set(before.keys), gain):
                break
        else:
            self.caps |= {Cap.ROUNDS} if self.rows.window else set()
        if self.last and self._misfits:
            self.posterior = self.search.prune(self.posterior, self.rows)
        near = tuple(term for term in self.near_misses if term not in self.posterior.model.index)
        return Stage(self.posterior, self.rows, frozenset(self.caps), near)

    @property
    def _misfits(self) -> bool:
        return bool(self.posterior.local.dispersion().max() > TUNING.misfit)

    def _prune(self, posterior: Posterior) -> None:
        self.posterior = posterior
        self.posterior = self.search.prune(posterior, self.rows, last=self.last and not self._misfits)

    def _propose(self, tested: set[Key]) -> list[Key]:
        search, model, rows = self.search, self.posterior.model, self.rows
        # A later round makes up for what an earlier one had to leave.
        self.caps.clear()
        terms = quick_proposals(self.posterior.local, rows, self.caps)
        if self.deep:
            terms += deep_proposals(model, rows, search.data, search.priors.unit, self.caps, last=self.last)
        candidates: list[Key] = [term for term in dict.fromkeys(terms) if term not in tested]
        if search.test_slow:
            quiet = set(range(rows.width)) - {flaw.support[0] for flaw in noisy(model.flaws)}
            candidates += map(slow_flaw, sorted(quiet))
        return [key for key in candidates if self.attempts[key] < TUNING.most_attempts]

    def _add(self, candidates: list[Key]) -> float:
        """Add the candidates that pass, refit and prune. Return the largest gain."""
        model = self.posterior.model
        larger, gain, near = self._test(model, candidates)
        if gain < TUNING.large_gain and not self._misfits:
            self.near_misses |= dict.fromkeys(near)
        if gain:
            self.attempts.update(key for key in larger.keys if key not in model.index)
            self._prune(self.search.settle(larger, self.rows))
        return gain

    def _test(self, model: Model, candidates: list[Key]) -> Addition:
        while candidates:
            try:
                return add_significant(
                    model, score_candidates(model, candidates, self.rows, self.search.priors)
                )
            except LightConeError:
                # The model itself fits within the limit, so it is the candidates that widen its cones.
                candidates = candidates[: len(candidates) // 2]
                self.caps.add(Cap.CANDIDATES)
        return Addition(model)

    def _continues(self, changed: bool, gain: float) -> bool:
        """Whether another round is due, and whether it runs the deep scans."""
        misfit, large, was_deep = self._misfits, changed and gain > TUNING.large_gain, self.deep
        # Only a missing term large enough to show as misfit can have masked another from the scans.
        self.deep = self.wide and (self.cheap or (misfit and not large))
        return large or (changed and (self.last or misfit)) or (self.wide and misfit and not was_deep)
