"""Forward selection: adding the candidates that pass a score test.

A candidate with the efficient score s̃ and information F̃ would get the estimate s̃/F̃, and gain s̃²/F̃ in χ². Its
standard score is s̃/√V, where V is the variance of s̃. For a composite likelihood V is not F̃.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._forward.model import Model
from ..._noise.terms import Kind, Term
from ..._tuning import TUNING
from ..alternatives.efficient import of_held_parameters
from ..likelihood.linearisation import Linearisation, linearise
from ..likelihood.patches import choose_patches
from ..likelihood.posterior import Posterior, Priors
from ..rows import Rows
from ..shortcuts import shortcuts
from .thresholds import threshold


@dataclass(frozen=True, eq=False)
class Scores:
    """The efficient scores of candidates: what is left of each once the model's parameters have adjusted."""

    posterior: Posterior
    columns: NDArray[np.int64]
    score: NDArray[np.float64]
    information: NDArray[np.float64]
    covariance: NDArray[np.float64]
    # The shift of the free parameters per unit of each candidate.
    adjustment: NDArray[np.float64]


def score_candidates(model: Model, candidates: Sequence[Term], rows: Rows, priors: Priors) -> Scores:
    """Score terms that the model lacks."""
    wider = model.adding(candidates)
    patches = choose_patches(model, rows, candidates)
    held = []
    if shortcuts(model.width).local_scores:
        touched = {qubit for term in candidates for qubit in term.support}
        patches = [patch for patch in patches if not touched.isdisjoint(patch)]
        # The other qubits' parameters are known from their own patches. Here they would be all but free, and would
        # adjust to a candidate by far more than their errors.
        seen = {qubit for patch in patches for qubit in patch}
        held = [i for i, support in enumerate(wider.supports) if not seen.issuperset(support)]
    columns = np.array([wider.index[term] for term in candidates])
    return efficient_scores(linearise(wider, rows, patches), columns, priors, held)


def efficient_scores(
    local: Linearisation, columns: NDArray[np.int64], priors: Priors, held: Sequence[int] = ()
) -> Scores:
    """Score the parameters `columns`, which stand at zero. The parameters `held` do not adjust to them."""
    centre, precision = priors.around(local.model, local.window)
    precision[[*columns, *held]] = np.inf
    posterior = Posterior(local, centre, precision)
    score, information, shifts = of_held_parameters(posterior, columns)
    # A candidate that the model's terms can mimic within rounding must not pass on rounding errors.
    floor = np.diag(1e-5 * local.information.diagonal()[columns] + 1e-12)
    covariance = posterior.score_covariance(shifts)
    return Scores(posterior, columns, score, information + floor, covariance + floor, shifts[posterior.free])


class Addition(NamedTuple):
    model: Model
    # The largest gain in χ² of a term added.
    gain: float = 0.0
    near_misses: tuple[Term, ...] = ()


def add_significant(model: Model, scores: Scores, lenient: Collection[Term] = ()) -> Addition:
    """Take candidates greedily, each judged beside those already taken."""
    selection = _Selection(scores, lenient)
    taken = selection.take(shortfall=0)
    gain = float(selection.strongest.max())
    near_misses = tuple(selection.terms[i] for i in selection.take(shortfall=TUNING.near_miss))
    if not taken:
        return Addition(model, 0.0, near_misses)
    terms = [selection.terms[i] for i in taken]
    added = [companion for term in terms for companion in term.companions()]
    # At second order h_P looks like a_PP, so the refit gets both to choose from.
    added += [Term(Kind.HAMILTONIAN, term.left) for term in terms if term.kind == Kind.RATE]
    return Addition(_after_newton_step(scores, taken).keeping([*model.keys, *added]), gain, near_misses)


class _Selection:
    """The candidates' efficient scores, given those that have been taken."""

    def __init__(self, scores: Scores, lenient: Collection[Term]) -> None:
        local = scores.posterior.local
        model = scores.posterior.model
        self.terms = [model.terms[column] for column in scores.columns]
        # By qubit, the largest gain in χ² of a term that was taken.
        self.strongest = np.zeros(model.width)

        self._lenient = lenient
        self._needed = thresholds_of(self.terms, model.width, lenient)
        self._one_sided = np.array([term.one_sided for term in self.terms])
        self._waiting = np.ones(len(self.terms), dtype=bool)

        self._score = scores.score.copy()
        self._information = scores.information.copy()
        self._covariance = scores.covariance.copy()
        self._least_information = 1e-5 * np.abs(scores.information.diagonal())

        in_one_patch = {qubit for patch in local.pulls for qubit in patch}
        self._is_sampled = np.array(
            [not in_one_patch.issuperset(term.support) for term in self.terms], dtype=bool
        )
        self._dispersion = model.by_parameter(local.dispersion())[scores.columns]
        self._overlap = local.overlap[scores.columns]

    def take(self, *, shortfall: float) -> list[int]:
        """The candidates that pass, best first, where χ² may fall so far short of its threshold."""
        taken = []
        while (passing := self._passing(shortfall)).any():
            gains = self._score**2 / self._curvature()
            # Between lookalikes, prefer the smaller family.
            best = int(np.argmax(np.where(passing, gains - self._needed**2, -np.inf)))
            self._waiting[best] = False
            qubits = list(self.terms[best].support)
            may_be_second_order = gains[best] * TUNING.second_order < self.strongest[qubits].max()
            if may_be_second_order or (shortfall and self.terms[best] in self._lenient):
                continue
            taken.append(best)
            if not shortfall:
                np.maximum.at(self.strongest, qubits, gains[best])
            self._score = condition_on(best, self._score, self._information, self._covariance)
        return taken

    def _passing(self, shortfall: float) -> NDArray[np.bool_]:
        bar = np.sqrt((self._needed**2 - shortfall).clip(0) * self._variance())
        return self._waiting & (np.where(self._one_sided, self._score, np.abs(self._score)) > bar)

    def _curvature(self) -> NDArray[np.float64]:
        return np.maximum(self._information.diagonal(), self._least_information)

    def _variance(self) -> NDArray[np.float64]:
        curvature = self._curvature()
        variance = np.maximum(self._covariance.diagonal(), TUNING.least_variance_share * curvature)
        # A missing term inflates a variance taken across rows, which the overlap of the patches bounds.
        bounded = np.minimum(variance, self._overlap * self._dispersion * curvature)
        return np.where(self._is_sampled, bounded, variance * self._dispersion)


def _after_newton_step(scores: Scores, taken: list[int]) -> Model:
    """The candidates `taken` at their estimates F̃⁻¹ s̃, and the model's parameters adjusted to them."""
    posterior = scores.posterior
    sizes = np.linalg.solve(scores.information[np.ix_(taken, taken)], scores.score[taken])
    change = scores.adjustment[:, taken] @ sizes
    if not shortcuts(posterior.model.width).local_scores:
        # Only where every patch took part do the scores also know the model's own next step.
        change += posterior.solve(posterior.score)
    values = posterior.model.values.copy()
    values[scores.columns[taken]] = sizes
    values[posterior.free] += change
    return posterior.model.with_values(values)


def thresholds_of(terms: Sequence[Term], width: int, lenient: Collection[Term]) -> NDArray[np.float64]:
    """The `lenient` terms only have to stand out from the noise. Passing so carries them, and does not report them."""
    return np.array([TUNING.noise_score if term in lenient else threshold(term, width) for term in terms])


def condition_on(pivot: int, vector: NDArray, matrix: NDArray, covariance: NDArray) -> NDArray:
    """One step of Gaussian elimination on `matrix` and `vector`, carried into the vector's covariance in place."""
    column = matrix[:, pivot].copy()
    variances = covariance[:, pivot].copy()
    ratio = column / column[pivot]
    # Only entries correlated with the pivot change noticeably, and on a chip those are few.
    near = np.flatnonzero(column**2 > 1e-8 * np.abs(column[pivot] * matrix.diagonal()))
    matrix[np.ix_(near, near)] -= np.outer(ratio[near], column[near])
    variances[near] -= ratio[near] * variances[pivot] / 2
    update = np.outer(ratio[near], variances)
    covariance[near] -= update
    covariance[:, near] -= update.T
    result = vector.copy()
    result[near] -= ratio[near] * vector[pivot]
    return result
