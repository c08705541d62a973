"""The fit over growing windows, with the search for terms and flaws in each."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from ..caps import Cap
from ..forward.light_cone import LightConeError
from ..likelihood.linearisation import linearise
from ..likelihood.patches import Patch, choose_patches
from ..likelihood.posterior import Posterior, optimise
from ..observations import Observations
from ..parameters.model import Model
from ..parameters.pulses import PULSES
from ..parameters.slow_noise import noisy
from ..parameters.terms import Term
from ..time_scales import growing_windows
from ..tuning import TUNING
from .fitter import Fitter
from .significance import Addition, add_significant, score_candidates


@dataclass(frozen=True, eq=False)
class Stage:
    posterior: Posterior
    rows: Observations
    caps: frozenset[Cap] = frozenset()
    # Terms that fell just short of the threshold.
    near_misses: tuple[Term, ...] = ()


def grow(fitter: Fitter, model: Model, *, at_once: bool = False, idle_only: bool = False) -> Stage:
    """Fit ever longer windows, so that each starts near its optimum, or else the longest `at_once`.

    With `idle_only` it ends as soon as most qubits turn out to be driven.
    """
    times = np.unique(fitter.rows.times)
    bulk = times[times <= TUNING.bulk][-1]
    windows = [bulk] if at_once else growing_windows(fitter.rows.until(bulk))
    # A large chip finds its way on a sample of the settings, also in the last window before it takes them all.
    large = model.width > TUNING.large_chip and not at_once
    windows += windows[-1:] * large
    done, beyond, leaping = None, np.inf, True
    while windows:
        skipped = _skippable(done, windows) if done and leaping and beyond == np.inf else 0
        rows = fitter.rows.until(windows[skipped]).with_drift(done.rows.drift if done else {})
        if large:
            flawed = fitter.survey or len(model.flaws) > len(model.keeping(()).flaws)
            early = len(windows) > skipped + 1
            # Faulty pulses triple a pair's light cone, and drift adds lanes to it.
            singly = rows.evolution.stationary and bool(early or model[PULSES].size or rows.drift)
            rows = rows.thinned(TUNING.sampled_rows) if early else rows
            rows = replace(rows, coarse=flawed or early, singly=singly)
        fitter.announce("fitting", model, rows)
        if not (leapt := _leap(fitter, model, rows) if skipped else None) and skipped:
            leaping = False
            continue
        del windows[: skipped + 1]
        try:
            stage = Stage(leapt or fitter.settle(model, rows), rows)
            if windows and fitter.add_terms:
                mending = windows[0] == rows.window if large else done is None
                stage = _Rounds(fitter, stage, mending=mending, last=False).run()
            done, model = stage, stage.posterior.optimum()
        except LightConeError:
            beyond = rows.window
            if beyond == times[0]:
                raise
        if (
            done
            and idle_only
            and len(model.driven(TUNING.idle_turn / max(done.rows.window, 1))) > model.width / 2
        ):
            return done
        if done and model.slowest_decay(done.rows.window).min() * done.rows.window > TUNING.decayed:
            windows, beyond = (
                [done.rows.window] * (large and len(done.rows) < len(fitter.rows.until(done.rows.window))),
                np.inf,
            )
        elif beyond < np.inf:
            between = times[(times > (done.rows.window if done else -1)) & (times < beyond)]
            windows = list(between[len(between) // 2 :][:1])
    assert done is not None
    if beyond < np.inf:
        stage = finish(fitter, done)
        return replace(stage, caps=stage.caps | {Cap.WINDOW})
    return _add_tail(fitter, finish(fitter, done))


def _skippable(done: Stage, windows: list[float]) -> int:
    """How many of the next windows a fit with so many shots, and nothing unexplained, can do without."""
    posterior, rows = done.posterior, done.rows
    if posterior.local.dispersion().max() > TUNING.misfit or noisy(posterior.model.flaws):
        return 0
    farthest = min(
        TUNING.leap * np.sqrt(rows.shots.sum()) * rows.window,
        TUNING.decayed / max(posterior.model.speeds()[1].min(), 1e-12),
    )
    return max(int(np.searchsorted(np.unique(windows), farthest, side="right")) - 1, 0)


def _leap(fitter: Fitter, model: Model, rows: Observations) -> Posterior | None:
    """The fit of a window far beyond the last, unless that holds a surprise."""
    try:
        local = linearise(model, rows, choose_patches(model, rows))
        start = Posterior(local, *fitter.priors.around(model, rows.window))
        (step, gain), (observed, expected, _) = start.step(), local.chi2.sum(axis=0)
        if not start.is_linear(step) or observed - gain > TUNING.misfit * expected:
            return None
        posterior = optimise(local, rows, fitter.priors)
    except LightConeError:
        return None
    return posterior if posterior.local.dispersion().max() < TUNING.gross_misfit else None


def finish(fitter: Fitter, stage: Stage) -> Stage:
    if fitter.add_terms:
        return _Rounds(fitter, stage, mending=True, last=True).run()
    posterior, rows = fitter.mend(stage.posterior, stage.rows, drift=True)
    posterior = fitter.shape_decays(fitter.add_lines(posterior, rows), rows)[0]
    posterior = fitter.free_axes(posterior, rows)
    apparatus = [flaw for flaw in posterior.model.flaws if flaw.block.description]
    if apparatus and posterior.local.dispersion().max() > TUNING.gross_misfit:
        kept = posterior.model.without(apparatus).keys
        return Stage(fitter.settle(stage.posterior.optimum().keeping(kept), stage.rows), stage.rows)
    return Stage(posterior, rows)


def _add_tail(fitter: Fitter, stage: Stage) -> Stage:
    times = fitter.rows.times
    while (window := stage.rows.window) < fitter.rows.window and not fitter.survey:
        model, known = stage.posterior.model, len(stage.rows)
        rows = fitter.rows.until(max(TUNING.growth * window, times[known])).with_drift(stage.rows.drift)
        rows = replace(rows, coarse=stage.rows.coarse, singly=stage.rows.singly)
        information = fitter.rows.shots * times**2 * np.exp(-2 * model.slowest_decay(window).min() * times)
        if information[known:].sum() < TUNING.tail_gain * information[:known].sum():
            break
        if stage.posterior.local.work * rows.window > TUNING.tail_work * window:
            break
        try:
            stage = finish(fitter, Stage(fitter.settle(model, rows), rows))
        except LightConeError:
            break
    return stage


@dataclass
class _Memory:
    """What one window's rounds have seen."""

    attempts: Counter[Term] = field(default_factory=Counter)
    near_misses: dict[Term, None] = field(default_factory=dict)
    caps: set[Cap] = field(default_factory=set)
    # Pairs of qubits that may be misread together.
    suspects: set[Patch] = field(default_factory=set)
    # The terms beside which the flaws were last fitted.
    mended: set[Term] | None = None


class _Rounds:
    """The search in one window: propose, add, refit and drop, until no candidate passes."""

    def __init__(self, fitter: Fitter, stage: Stage, *, mending: bool, last: bool) -> None:
        self.fitter, self.posterior, self.rows, self.seen = fitter, stage.posterior, stage.rows, _Memory()
        self.mending, self.last = mending, last
        self.wide = self.rows.width > self.rows.evolution.widest_register and not fitter.survey
        self.cheap = self.rows.width <= TUNING.large_chip
        self.deep = self.wide and (last or self._impatient)

    def run(self) -> Stage:
        if self.last:
            # The most sensitive scans should not have to look through flaws.
            self._mend()
        # What has only just been dropped gets its next chance once the model has changed.
        tested = set(self.posterior.model.terms)
        self.posterior = self.fitter.prune(self.posterior, self.rows)
        if not self.last and self.rows.window and not self.fitter.narrow:
            self._add_obvious()
        for _ in range(TUNING.most_rounds if self.rows.window else 0):
            before = self.posterior.model
            self.fitter.announce("searching", before, self.rows)
            gain = self._add(self._propose(tested))
            # A large missing term would make every flaw look present.
            if gain < TUNING.large_gain and (self.mending or self._misfits):
                self._mend()
            tested = set(self.posterior.model.terms)
            if not self._continues(set(self.posterior.model.keys) != set(before.keys), gain):
                break
        else:
            self.seen.caps |= {Cap.ROUNDS} if self.rows.window else set()
        if self.seen.mended is None and self.fitter.test_slow:
            # Two-valued noise looks Gaussian only until its first beat, after which a wrong coupling can mimic it.
            self.posterior = self.fitter.add_slow_noise(self.posterior, self.rows)
        near = tuple(term for term in self.seen.near_misses if term not in self.posterior.model.index)
        return Stage(self.posterior, self.rows, frozenset(self.seen.caps), near)

    @property
    def _misfits(self) -> bool:
        return bool(self.posterior.local.dispersion().max() > TUNING.misfit)

    @property
    def _impatient(self) -> bool:
        """Whether the deep scans run before the last window. In many shots, a term that cannot wait misfits."""
        return self.cheap and (self._misfits or self.rows.shots.sum() < 4 * TUNING.few_shots)

    def _mend(self) -> None:
        """Fit the flaws and the drift, or only the flaws near what is new since that was done."""
        seen, before = self.seen, self.posterior
        near = {qubit for term in set(before.model.terms) ^ (seen.mended or set()) for qubit in term.support}
        if seen.mended is None:
            thorough = self.last or self._misfits
            self.posterior, self.rows = self.fitter.mend(before, self.rows, drift=thorough)
            if self.last:
                self.posterior = self.fitter.add_lines(self.posterior, self.rows)
            if thorough:
                self.posterior = self.fitter.shape_decays(self.posterior, self.rows)[0]
        elif near or seen.suspects:
            self.posterior, self.rows = self.fitter.mend(
                before, self.rows, near, seen.suspects, drift=bool(near) and self.cheap and self.last
            )
            if near and self.last:
                self.posterior = self.fitter.shape_decays(self.posterior, self.rows, near)[0]
        if self.last and not self.fitter.survey and (seen.mended is None or (near and self.cheap)):
            self.posterior = self.fitter.free_axes(self.posterior, self.rows)
        if self.posterior is not before:
            self.posterior = self.fitter.prune(self.posterior, self.rows)
        seen.mended, seen.suspects = set(self.posterior.model.terms), set()

    def _add_obvious(self) -> None:
        """Scoring a chip's couplings with all their images would cost more than fitting them."""
        if shifts := self.fitter.scans.obvious(self.posterior.optimum(), self.rows):
            refitted = self.fitter.settle(self.posterior.optimum().adding(shifts), self.rows)
            self.posterior = self.fitter.prune(refitted, self.rows)

    def _propose(self, tested: set[Term]) -> list[Term]:
        fitter, seen = self.fitter, self.seen
        # A later round makes up for what an earlier one had to leave.
        seen.caps.clear()
        pulls = self.posterior.local.pulls
        if self.rows.singly:
            # A coupled qubit is no register of its own. The deep scans cover its terms.
            coupled = {
                (qubit,)
                for term in self.posterior.model.terms
                if len(term.support) > 1
                for qubit in term.support
            }
            pulls = {patch: pull for patch, pull in pulls.items() if patch not in coupled}
        terms = fitter.scans.quick(self.posterior.optimum(), pulls, self.rows, seen.caps)
        if self.deep:
            found, pairs = fitter.scans.deep(
                self.posterior.optimum(),
                self.rows,
                fitter.data,
                fitter.priors.unit,
                seen.caps,
                last=self.last,
            )
            terms += found
            seen.suspects.update(set(pairs) - set(self.posterior.local.patches))
        fresh = [
            t for t in dict.fromkeys(terms) if t not in tested and seen.attempts[t] < TUNING.most_attempts
        ]
        return [term for term in fresh if fitter.may_add(term)]

    def _add(self, candidates: list[Term]) -> float:
        """Add the candidates that pass, refit and prune. Return the largest gain."""
        model = self.posterior.optimum()
        larger, gain, near = self._test(model, candidates)
        self.seen.near_misses = dict.fromkeys(
            [*self.seen.near_misses, *near] if gain < TUNING.large_gain and not self._misfits else ()
        )
        if gain:
            # Chosen settings can show a term strongly and its lookalikes just as well, so all must compete at once.
            taken = [term for term in larger.terms if term not in model.index]
            if rivals := [
                t
                for t in self.fitter.scans.rivals(taken, self.rows)
                if t not in model.index and t not in candidates
            ]:
                larger, gain, _ = self._test(model, [*candidates, *rivals])
        if gain:
            self.seen.attempts.update(term for term in larger.terms if term not in model.index)
            # A small term leaves slow noise its shape.
            small = gain < TUNING.large_gain or not self.cheap
            refitted = (
                optimise(larger, self.rows, self.fitter.priors)
                if small and self.last
                else self.fitter.settle(larger, self.rows)
            )
            self.posterior = self.fitter.prune(refitted, self.rows)
        return gain

    def _test(self, model: Model, candidates: list[Term]) -> Addition:
        while candidates:
            try:
                return add_significant(
                    model, score_candidates(model, candidates, self.rows, self.fitter.priors)
                )
            except LightConeError:
                # The model itself fits within the limit, so it is the candidates that widen its cones.
                candidates = candidates[: len(candidates) // 2]
                self.seen.caps.add(Cap.CANDIDATES)
        return Addition(model)

    def _continues(self, changed: bool, gain: float) -> bool:
        """Whether another round is due, and whether it runs the deep scans."""
        misfit, large, was_deep = self._misfits, changed and gain > TUNING.large_gain, self.deep
        # Only a missing term large enough to show as misfit can have masked another from the scans.
        self.deep = self.wide and ((self.cheap and self.last) or self._impatient or (misfit and not large))
        return large or (changed and (self.last or misfit)) or (self.wide and misfit and not was_deep)
