"""The fit over growing windows, with the search for terms in each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.shots import ShotData
from .light_cone import LightConeError
from .model import Model, Term
from .observations import Observations
from .patches import MAX_REGISTER
from .posterior import Posterior, Priors, optimise
from .proposals import deep_proposals, quick_proposals
from .selection import add_significant, drop_insignificant, score_candidates
from .slow_noise import reshape_slow_noise

# A frequency known at one window must still be known to a fraction of a turn at the next.
_GROWTH = 2.5
_MAX_ROUNDS = 10
# The few shots far beyond the rest, such as a pilot's, are fitted only if one evaluation takes less work.
_TAIL_WORK = 3e7
# Before the last window, scans that would take more multiplications than this wait for a sign of misfit.
_SCAN_WORK = 1e11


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

    def grow(self, model: Model) -> tuple[Posterior, Observations, bool]:
        """Return the fit, the rows that it covers, and whether a light cone ended the window."""
        times = np.unique(self.rows.times)
        bulk = times[times <= 1.5][-1]
        done: tuple[Posterior, Observations] | None = None
        windows = _windows(times[times <= bulk])
        limited = False
        while windows:
            window = windows.pop(0)
            rows = self.rows.until(window)
            self.report(f"delays up to {window * self.priors.unit * 1e6:.3g} µs, {len(model.terms)} terms")
            try:
                posterior = self.settle(model, rows)
                if self.add_terms:
                    posterior = self._extend(posterior, rows, thorough=not windows and window <= bulk)
            except LightConeError:
                limited = limited or window <= bulk
                shorter = times[(times < window) & (times > (done[1].window if done else -1))]
                if not done and not len(shorter):
                    raise
                windows = list(shorter[[len(shorter) // 2]]) if len(shorter) else []
                continue
            done, model = (posterior, rows), posterior.model
            if not windows and not limited and window < times[-1]:
                following = max(times[times <= _GROWTH * window][-1], times[times > window][0])
                if posterior.local.work * following <= _TAIL_WORK * window:
                    windows = [following]
        assert done is not None
        return *done, limited

    def settle(self, model: Model, rows: Observations, *, precise: bool = False) -> Posterior:
        """Optimise, including the shapes of slow noise."""
        posterior = optimise(model, rows, self.priors, precise=precise)
        for _ in range(3):
            reshaped = reshape_slow_noise(posterior.model, rows)
            if reshaped is None:
                break
            other = optimise(reshaped, rows, self.priors, precise=precise)
            if other.local.cost >= posterior.local.cost:
                break
            posterior = other
        return posterior

    def prune(self, posterior: Posterior, rows: Observations, misfit: np.ndarray | None = None) -> Posterior:
        """Drop and refit until every term holds. `misfit` widens, per qubit, the variance of unexpected terms."""
        while True:
            model = posterior.model
            # Sampled variances contain the dispersion already.
            widening = model.by_parameter(posterior.local.dispersion() ** (not len(posterior.local.sampled)))
            if misfit is not None:
                unexpected = np.flatnonzero([not term.is_idle for term in model.terms])
                widening[unexpected] = np.maximum(widening, model.by_parameter(misfit))[unexpected]
            smaller = drop_insignificant(posterior, widening, drop_slow=self.test_slow)
            if smaller is None:
                return posterior
            posterior = optimise(smaller, rows, self.priors)

    def _extend(self, posterior: Posterior, rows: Observations, *, thorough: bool) -> Posterior:
        """Alternate proposing, adding, refitting and dropping until no candidate passes."""
        width, attempts = rows.width, Counter[Term | int]()
        if not rows.window:
            return posterior
        cheap = thorough or 9 * width**3 * len(rows) < _SCAN_WORK
        deep, pruned = False, False
        for _ in range(_MAX_ROUNDS):
            model = posterior.model
            proposals = quick_proposals(posterior.local, rows)
            if deep:
                proposals += self._deep(posterior, rows, cheap)
            candidates = [
                term for term in dict.fromkeys(proposals) if term not in model.index and attempts[term] < 2
            ]
            slow = [
                q for q, shape in enumerate(model.shapes) if self.test_slow and not shape and attempts[q] < 2
            ]
            larger = self._add(model, candidates, slow, rows)
            if larger is not None:
                attempts.update([term for term in larger.terms if term not in model.index])
                attempts.update([qubit for qubit in slow if larger.shapes[qubit]])
                posterior, pruned = self.prune(self.settle(larger, rows), rows), True
            if larger is None or (set(posterior.model.terms), posterior.model.shapes) == (
                set(model.terms),
                model.shapes,
            ):
                if deep or width <= MAX_REGISTER:
                    break
                deep = True
        return posterior if pruned else self.prune(posterior, rows)

    def _deep(self, posterior: Posterior, rows: Observations, cheap: bool) -> list[Term]:
        if not cheap and posterior.local.dispersion().max() < 1.05:
            return []
        return deep_proposals(posterior.model, rows, self.data, self.priors.unit, triples=True)

    def _add(self, model: Model, candidates: list[Term], slow: list[int], rows: Observations) -> Model | None:
        while candidates or slow:
            try:
                return add_significant(model, score_candidates(model, candidates, slow, rows, self.priors))
            except LightConeError:
                # The model itself fits within the limit, so it is the candidates that widen its cones.
                if not candidates:
                    raise
                candidates = candidates[: len(candidates) // 2]
        return None


def _windows(times: np.ndarray) -> list[float]:
    """Ends of windows among the distinct `times`, each at most `_GROWTH` times the last where they allow."""
    moving = times[times > 0]
    windows = [times[-1]]
    while len(earlier := moving[moving < windows[-1]]):
        near = earlier[earlier >= windows[-1] / _GROWTH / 1.15]
        windows.append(near[0] if len(near) else earlier[-1])
    return windows[::-1]
