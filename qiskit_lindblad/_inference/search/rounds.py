"""The search within one window: forward selection and backward elimination.

A round proposes terms by fast scans, adds those that pass a score test, refits, and drops those that fail a Wald test.
A misfit that no term explains is first put down to a wrong optimum, and only then to a nuisance parameter, since those
can mimic a little of anything.
"""

from __future__ import annotations

from collections import Counter
from enum import Enum, auto

from ..._forward.model import Model
from ..._noise.slow_noise import NONE
from ..._noise.terms import Kind, Term
from ..._tuning import TUNING
from ..caps import Cap
from ..likelihood.patches import MAX_REGISTER, Patch
from ..likelihood.posterior import optimise
from ..rows import Rows
from ..shortcuts import shortcuts
from ..too_wide import or_skipped
from .aliasing import leave_alias
from .fitter import Fitter
from .heavy_terms import best_reading, heavy_terms
from .significance import Addition, add_significant, score_candidates
from .window_fit import WindowFit


class Effort(Enum):
    TERMS = auto()  # terms, and nuisance parameters only where the fit misfits
    NUISANCE = auto()  # terms, and nuisance parameters also beside a weak term
    FULL = auto()  # every scan and every nuisance parameter, in the last window


def search_window(fitter: Fitter, start: WindowFit, effort: Effort) -> WindowFit:
    """Search until no candidate passes."""
    return _Search(fitter, start, effort).run()


class _Search:
    def __init__(self, fitter: Fitter, start: WindowFit, effort: Effort) -> None:
        self.fitter = fitter
        self.posterior = start.posterior
        self.rows = start.rows
        self.effort = effort
        self.shortcuts = shortcuts(start.rows.width)
        # The heavy terms beside which other starts were last tried.
        self.terms_at_other_starts: set[Term] | None = None
        self.attempts = Counter[Term]()
        self.near_misses: tuple[Term, ...] = ()
        self.caps = set[Cap]()
        # Pairs of qubits that may be misread together.
        self.suspects = set[Patch]()
        # The terms beside which the nuisance parameters were last chosen.
        self.terms_at_nuisance: set[Term] | None = None

    def run(self) -> WindowFit:
        self._add_oscillating()
        if self.is_last:
            # The most sensitive scans should not have to look through nuisance parameters.
            self._explain_misfit()
        # What has only just been dropped gets its next chance once the model has changed.
        tested = set(self.posterior.model.terms)
        self._eliminate()
        if self.rows.window:
            self._add_obvious()
            self._run_rounds(tested)
        if self.is_last and not self.shortcuts.late_scans:
            self._add_oscillating(is_last=True)
        if self.terms_at_nuisance is None and self.fitter.test_slow and not self._nuisances_can_wait:
            # Two-valued noise looks Gaussian only until its first beat, after which a wrong coupling can mimic it.
            self.posterior = self.fitter.add_slow_noise(self.posterior, self.rows)
        near_misses = tuple(term for term in self.near_misses if term not in self.posterior.model.index)
        return WindowFit(self.posterior, self.rows, frozenset(self.caps), near_misses)

    @property
    def is_last(self) -> bool:
        return self.effort is Effort.FULL

    @property
    def misfits(self) -> bool:
        return bool(self.posterior.local.dispersion().max() > TUNING.misfit)

    def _run_rounds(self, tested: set[Term]) -> None:
        is_deep = self._has_deep_scans and (self.is_last or self._cannot_wait)
        for _ in range(TUNING.most_rounds):
            if self.rows.work.is_spent:
                return
            before = self.posterior.model
            self.fitter.announce("searching", before, self.rows)
            gain = self._select(self._propose(tested, deep=is_deep))
            # A large missing term would make every nuisance parameter look present.
            if gain < TUNING.large_gain:
                self._explain_misfit(found_weak_term=not set(self.posterior.model.terms) <= set(before.terms))
            tested = set(self.posterior.model.terms)

            has_changed = set(self.posterior.model.keys) != set(before.keys)
            # Only a term large enough to show as misfit can have masked another from the scans.
            may_have_masked = has_changed and gain > TUNING.large_gain
            needs_deep_scans = self._has_deep_scans and self.misfits and not is_deep
            if not (may_have_masked or needs_deep_scans or (has_changed and (self.is_last or self.misfits))):
                return
            is_affordable = self.is_last and not self.shortcuts.late_scans
            is_unexplained = self.misfits and not may_have_masked
            is_deep = self._has_deep_scans and (is_affordable or is_unexplained or self._cannot_wait)
        self.caps.add(Cap.ROUNDS)

    @property
    def _has_deep_scans(self) -> bool:
        """The quick scans already cover all of one register."""
        return self.rows.width > self.rows.evolution.widest_register and not self.fitter.survey

    @property
    def _cannot_wait(self) -> bool:
        """Whether the deep scans run before the last window. In many shots, a term that cannot wait misfits."""
        has_few_shots = self.rows.shots.sum() < 4 * TUNING.few_shots
        return not self.shortcuts.late_scans and (self.misfits or has_few_shots)

    # --- Terms

    def _eliminate(self) -> None:
        self.posterior = self.fitter.eliminate(self.posterior, self.rows)

    def _add_obvious(self) -> None:
        """Scoring a chip's couplings with all their lookalikes would cost more than fitting them."""
        if self.is_last or self.fitter.narrow:
            return
        if shifts := self.fitter.space.obvious(self.posterior.optimum(), self.rows):
            self.posterior = self.fitter.optimise(self.posterior.optimum().adding(shifts), self.rows)
            self._eliminate()

    def _propose(self, tested: set[Term], *, deep: bool) -> list[Term]:
        fitter = self.fitter
        model = self.posterior.optimum()
        # A later round makes up for what an earlier one had to leave.
        self.caps.clear()
        pulls = self.posterior.local.pulls
        if self.rows.singly:
            # A coupled qubit is no register of its own. The deep scans cover its terms.
            coupled = {(qubit,) for term in model.terms if len(term.support) > 1 for qubit in term.support}
            pulls = {patch: pull for patch, pull in pulls.items() if patch not in coupled}
        terms = fitter.space.quick(model, pulls, self.rows, self.caps, thorough=self.is_last or self.misfits)
        if deep:
            found, pairs = fitter.space.deep(
                model, self.rows, fitter.data, fitter.priors.unit, self.caps, last=self.is_last
            )
            terms += found
            self.suspects.update(set(pairs) - set(self.posterior.local.patches))
        terms += sorted(fitter.dormant)
        return [
            term
            for term in dict.fromkeys(terms)
            if term not in tested
            and term not in model.index
            and self.attempts[term] < TUNING.most_attempts
            and fitter.may_add(term)
        ]

    def _select(self, candidates: list[Term]) -> float:
        """Add the candidates that pass, refit, and eliminate. Return the largest gain in χ²."""
        model = self.posterior.optimum()
        candidates = self._screened(model, candidates)
        larger, gain, near_misses = self._test(model, candidates, self.rows)
        if gain < TUNING.large_gain and not self.misfits:
            self.near_misses = tuple(dict.fromkeys([*self.near_misses, *near_misses]))
        else:
            self.near_misses = ()
        rivals = self._rivals([term for term in larger.terms if term not in model.index])
        if rivals := [term for term in rivals if term not in model.index and term not in candidates]:
            larger, gain, _ = self._test(model, [*candidates, *rivals], self.rows)
        if not gain:
            return 0.0
        taken = [term for term in larger.terms if term not in model.index]
        self.attempts.update(taken)
        self.rows.work.earn(len(taken))
        if self.is_last and (gain < TUNING.large_gain or self.shortcuts.few_nuisance_searches):
            # A small term leaves slow noise its shape.
            self.posterior = optimise(larger, self.rows, self.fitter.priors)
        else:
            self.posterior = self.fitter.optimise(larger, self.rows)
        self._eliminate()
        return gain

    def _rivals(self, taken: list[Term]) -> list[Term]:
        """The terms that may explain the same shots as those `taken`, and so must compete with them."""
        rivals = self.fitter.space.rivals(taken, self.rows)
        if any(term.kind != Kind.HAMILTONIAN for term in taken):
            # A driven qubit has dropped the ordinary noise that it did not show yet. The drive makes others of that.
            rivals += filter(self.fitter.may_add, self.rows.evolution.expected_terms())
        return list(dict.fromkeys(rivals))

    def _screened(self, model: Model, candidates: list[Term]) -> list[Term]:
        """Without the terms with X or Y that the random settings do not show.

        Their light cones fill a wide register, and each echo costs an integration of its own. The echoes and the long
        delays were chosen for the decay times, and add little.
        """
        rows = self.rows
        if self.misfits or rows.width < TUNING.heavy_weight:
            return candidates
        plain = rows.until(rows.even_window).without_echoes()
        if not plain.times.any():
            return candidates
        if rows.window < TUNING.growth * plain.window and (
            rows.width > MAX_REGISTER or not rows.settings.echoes.any()
        ):
            return candidates
        wide = [term for term in candidates if not term.only_z]
        larger, _, near_misses = self._test(model, wide, plain)
        return [term for term in candidates if term.only_z or term in larger.index or term in near_misses]

    def _test(self, model: Model, candidates: list[Term], rows: Rows) -> Addition:
        while candidates:
            with or_skipped(Cap.CANDIDATES, self.caps):
                scores = score_candidates(model, candidates, rows, self.fitter.priors)
                return add_significant(model, scores, self.fitter.lenient(self.rows))
            # The model itself fits within the limit, so it is the candidates that widen its cones.
            candidates = candidates[: len(candidates) // 2]
        return Addition(model)

    # --- What no term explains

    def _add_oscillating(self, *, is_last: bool = False) -> None:
        fitter = self.fitter
        spent = self.rows.work.spent
        if not self.rows.work.is_spent:
            self.posterior, self.rows = fitter.space.add_oscillating(
                self.posterior, self.rows, fitter.priors, is_last=is_last
            )
        # These fits have a fixed number, and are no sign of a lost search.
        self.rows.work.spent = spent

    def _explain_misfit(self, *, found_weak_term: bool = False) -> None:
        if self.rows.work.is_spent:
            return
        self._try_other_starts()
        # A nuisance parameter that is too small to misfit does no harm before the last window, unless it passes for a
        # term.
        is_due = self.effort is Effort.NUISANCE and (found_weak_term or self.shortcuts.few_nuisance_searches)
        if not (self.is_last or self.misfits or is_due):
            return
        before = self.posterior
        self._add_nuisance()
        if self.posterior is not before:
            self._eliminate()
        self.terms_at_nuisance = set(self.posterior.model.terms)
        self.suspects = set()

    def _try_other_starts(self) -> None:
        if self.terms_at_other_starts is not None and self.terms_at_other_starts >= set(self._heavy_terms):
            return
        best = best_reading(self.posterior, self.rows, self.fitter.priors)
        best = leave_alias(best, self.rows, self.fitter.priors)
        if best is not self.posterior:
            self.posterior = best
            self._eliminate()
        self.terms_at_other_starts = set(self._heavy_terms)

    @property
    def _heavy_terms(self) -> list[Term]:
        return heavy_terms(self.posterior.model, self.rows)

    @property
    def _nuisances_can_wait(self) -> bool:
        """What neither misfits nor was found so far is too weak to mislead the search. The last selection weighs it."""
        if not self.shortcuts.few_nuisance_searches:
            return False
        searched = self.fitter.searched_blocks
        found = (own.block in searched and own.part != NONE for own in self.posterior.model.nuisances)
        return not (self.misfits or any(found))

    def _add_nuisance(self) -> None:
        """Choose the nuisance parameters, unless nothing has changed since that was done."""
        fitter = self.fitter
        is_first = self.terms_at_nuisance is None
        if set(self.posterior.model.terms) == self.terms_at_nuisance and not self.suspects:
            return
        is_due = is_first or not self.shortcuts.few_nuisance_searches
        is_thorough = (is_due and self.is_last) or (is_first and self.misfits)
        can_wait = self.is_last and self._nuisances_can_wait
        if is_due and not can_wait:
            self.posterior = fitter.add_nuisances(self.posterior, self.rows, self.suspects)
        elif self.suspects:
            self.posterior = fitter.add_misreads(self.posterior, self.rows, self.suspects)
        if is_thorough:
            self.posterior, self.rows = fitter.add_drift(self.posterior, self.rows)
        if is_first and self.is_last:
            self.posterior = fitter.add_lines(self.posterior, self.rows)
        if is_thorough and not can_wait:
            self.posterior = fitter.shape_decays(self.posterior, self.rows)
        if is_thorough and self.is_last and not (fitter.survey or can_wait):
            self.posterior = fitter.free_axes(self.posterior, self.rows)
