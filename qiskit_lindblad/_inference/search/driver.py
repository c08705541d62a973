"""The fit over growing windows, with the search for terms in each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..._data.shots import ShotData
from ..forward.light_cone import LightConeError
from ..likelihood.patches import MAX_REGISTER
from ..likelihood.posterior import Posterior, Priors, optimise
from ..observations import Observations
from ..parameters.model import Model, Term, idle_terms
from ..time_scales import DECAYED, GROWTH, growing_windows
from .proposals import deep_proposals, quick_proposals
from .significance import Addition, add_significant, drop_insignificant, score_candidates
from .slow_noise import reshape_slow_noise

_MAX_ROUNDS = 10
# Shots up to this many units are the bulk. The few beyond it, such as a pilot's, are fitted only
# while they add `_TAIL_GAIN` to the information and one evaluation takes less than `_TAIL_WORK`.
_BULK = 1.5
_TAIL_GAIN = 0.2
_TAIL_WORK = 2e7
# Before the last window, scans of more multiplications than this wait for a sign of misfit,
_SCAN_WORK = 1.5e11
# and a round that gains less χ² than this on every term is the last.
_LARGE_GAIN = 400


@dataclass(frozen=True, eq=False)
class Stage:
    posterior: Posterior
    rows: Observations
    # Whether a light cone kept the window from covering the bulk of the shots.
    limited: bool = False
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
        bulk = times[times <= _BULK][-1]
        windows = [bulk] if at_once else growing_windows(self.rows.until(bulk))
        if self.add_terms:
            # Carrying these along costs little, and keeps other terms from standing in for them.
            model = model.with_terms(
                [*model.terms, *(t for qubit in range(model.width) for t in idle_terms(qubit))]
            )
        done, beyond = None, np.inf
        while windows:
            rows = self.rows.until(windows.pop(0))
            self._announce("fitting", model, rows)
            try:
                posterior = self.settle(model, rows)
                if windows and self.add_terms:
                    posterior = self._extend(posterior, rows, last=False).posterior
                done, model = Stage(posterior, rows), posterior.model
            except LightConeError:
                beyond = rows.window
                if beyond == times[0]:
                    raise
            if done and done.posterior.model.speeds()[1].min() * done.rows.window > DECAYED:
                windows, beyond = [], np.inf
            elif beyond < np.inf:
                between = times[(times > (done.rows.window if done else -1)) & (times < beyond)]
                windows = list(between[len(between) // 2 :][:1])
        assert done is not None
        stage = self._finish(done.posterior, done.rows)
        return replace(stage, limited=True) if beyond < np.inf else self._add_tail(stage)

    def settle(self, model: Model, rows: Observations) -> Posterior:
        """Optimise, including the shapes of slow noise."""
        posterior = optimise(reshape_slow_noise(model, rows) or model, rows, self.priors)
        for _ in range(3):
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
        """Drop and refit until every term holds. Idle terms go only in the `last` window.

        `misfit` widens, per qubit, the variance of all but the idle terms.
        """
        while True:
            model = posterior.model
            idle = np.flatnonzero([term.is_idle for term in model.terms])
            widening = model.by_parameter(np.ones(model.width) if misfit is None else misfit)
            widening[idle] = widening[model.slow] = 1
            smaller = drop_insignificant(
                posterior, widening, keep=() if last else idle, drop_slow=self.test_slow
            )
            if smaller is None:
                return posterior
            posterior = optimise(smaller, rows, self.priors)

    def _finish(self, posterior: Posterior, rows: Observations) -> Stage:
        return self._extend(posterior, rows, last=True) if self.add_terms else Stage(posterior, rows)

    def _add_tail(self, stage: Stage) -> Stage:
        times = self.rows.times
        while (window := stage.rows.window) < self.rows.window:
            model, known = stage.posterior.model, len(stage.rows)
            rows = self.rows.until(max(GROWTH * window, times[known]))
            information = self.rows.shots * times**2 * np.exp(-2 * model.speeds()[1].min() * times)
            work = stage.posterior.local.work * rows.window
            if (
                information[known:].sum() < _TAIL_GAIN * information[:known].sum()
                or work > _TAIL_WORK * window
            ):
                break
            try:
                stage = self._finish(self.settle(model, rows), rows)
            except LightConeError:
                break
        return stage

    def _extend(self, posterior: Posterior, rows: Observations, *, last: bool) -> Stage:
        """Alternate proposing, adding, refitting and dropping until no candidate passes."""
        attempts, near_misses = Counter[Term | int](), dict[Term, None]()
        # What has only just been dropped gets its next chance once the model has changed.
        tested = set(posterior.model.terms)
        posterior = self.prune(posterior, rows, last=last and not _misfits(posterior))
        wide, cheap = rows.width > MAX_REGISTER, 9 * rows.width**3 * len(rows) < _SCAN_WORK
        deep = wide and (cheap or last)
        for _ in range(_MAX_ROUNDS if rows.window else 0):
            model, was_misfit = posterior.model, _misfits(posterior)
            self._announce("searching", model, rows)
            proposals = quick_proposals(posterior.local, rows)
            if deep:
                proposals += deep_proposals(model, rows, self.data, self.priors.unit, last=last)
            candidates = [
                term for term in dict.fromkeys(proposals) if term not in tested and attempts[term] < 2
            ]
            slow = [
                q for q in range(rows.width) if self.test_slow and not model.shapes[q] and attempts[q] < 2
            ]
            larger, gain, near = self._add(posterior, candidates, slow, rows)
            if gain < _LARGE_GAIN and not was_misfit:
                near_misses |= dict.fromkeys(near)
            if gain:
                attempts.update([term for term in larger.terms if term not in model.index])
                attempts.update([qubit for qubit in slow if larger.shapes[qubit]])
                posterior = self.settle(larger, rows)
                posterior = self.prune(posterior, rows, last=last and not _misfits(posterior))
            tested, misfit = set(posterior.model.terms), _misfits(posterior)
            changed = (tested, posterior.model.shapes) != (set(model.terms), model.shapes)
            if not (changed and (last or misfit or gain > _LARGE_GAIN)) and (deep or not (wide and misfit)):
                break
            # Only a missing term large enough to show as misfit can have masked another from the scans.
            deep = wide and (cheap or (misfit and not (changed and gain > _LARGE_GAIN)))
        if last and _misfits(posterior):
            posterior = self.prune(posterior, rows)
        return Stage(
            posterior, rows, near_misses=tuple(t for t in near_misses if t not in posterior.model.index)
        )

    def _add(
        self, current: Posterior, candidates: list[Term], slow: list[int], rows: Observations
    ) -> Addition:
        while candidates or slow:
            try:
                scores = score_candidates(current.local, candidates, slow, rows, self.priors)
                return add_significant(current.model, scores)
            except LightConeError:
                # The model itself fits within the limit, so it is the candidates that widen its cones.
                candidates = candidates[: len(candidates) // 2]
        return Addition(current.model)

    def _announce(self, action: str, model: Model, rows: Observations) -> None:
        self.report(
            f"{action} delays up to {rows.window * self.priors.unit * 1e6:.3g} µs, {len(model.terms)} terms"
        )


def _misfits(posterior: Posterior) -> bool:
    return bool(posterior.local.dispersion().max() > 1.1)
