"""Adding the candidates that pass a score test, and dropping the terms that fail a Wald test."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..likelihood.linearisation import Linearisation, linearise
from ..likelihood.patches import choose_patches
from ..likelihood.posterior import Posterior, Priors
from ..observations import Observations
from ..parameters.model import Model
from ..parameters.terms import Kind, Term
from ..tuning import TUNING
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


def score_candidates(model: Model, candidates: Sequence[Term], rows: Observations, priors: Priors) -> Scores:
    """Score terms that the model lacks."""
    wider = model.adding(candidates)
    patches, touched = (
        choose_patches(model, rows, candidates),
        {q for t in candidates for q in t.support},
    )
    if model.width > TUNING.large_chip:
        # The rest of a large chip has next to nothing to say about them.
        patches = [patch for patch in patches if not touched.isdisjoint(patch)]
    return efficient_scores(
        linearise(wider, rows, patches), np.array([wider.index[t] for t in candidates]), priors
    )


def efficient_scores(local: Linearisation, columns: NDArray[np.int64], priors: Priors) -> Scores:
    """Score the parameters `columns`, which stand at zero."""
    centre, precision = priors.around(local.model, local.window)
    precision[columns] = np.inf
    posterior = Posterior(local, centre, precision)
    coupling = local.information[:, columns].toarray()
    directions = np.zeros(coupling.shape)
    directions[posterior.free] = adjustment = -posterior.solve(coupling[posterior.free])
    directions[columns, np.arange(len(columns))] = 1
    information = directions.T @ coupling
    # A candidate that the model's terms can mimic within rounding must not pass on rounding errors.
    floor = np.diag(1e-5 * local.information.diagonal()[columns] + 1e-12)
    score = local.score[columns] + adjustment.T @ posterior.score
    covariance = posterior.score_covariance(directions)
    return Scores(posterior, columns, score, information + floor, covariance + floor, adjustment)


class Addition(NamedTuple):
    model: Model
    # The largest gain in χ² of a term added.
    gain: float = 0.0
    near_misses: tuple[Term, ...] = ()


def add_significant(model: Model, scores: Scores, lenient: Collection[Term] = ()) -> Addition:
    """Take candidates greedily, each judged beside those already taken."""
    local, wider = scores.posterior.local, scores.posterior.model
    keys = [wider.terms[column] for column in scores.columns]
    qubits, one_sided = [key.support for key in keys], np.array([key.one_sided for key in keys])
    needed = _thresholds(keys, model.width, lenient)
    dispersion = wider.by_parameter(local.dispersion())[scores.columns]
    alone = {qubit for patch in local.pulls for qubit in patch}
    sampled = np.array([not alone.issuperset(support) for support in qubits], dtype=bool)
    bound = local.overlap[scores.columns] * dispersion

    score, information, covariance = scores.score.copy(), scores.information.copy(), scores.covariance.copy()
    waiting, strongest, taken = np.ones(len(score), dtype=bool), np.zeros(model.width), []
    near_misses: list[Term] = []
    short = False
    while waiting.any():
        curvature = np.maximum(information.diagonal(), 1e-5 * np.abs(scores.information.diagonal()))
        # A missing term inflates a variance taken across rows, which the overlap of the patches bounds.
        variance = np.clip(covariance.diagonal(), curvature / 10, None)
        variance = np.where(sampled, np.minimum(variance, bound * curvature), variance * dispersion)
        bar = np.sqrt((needed**2 - TUNING.near_miss * short).clip(0) * variance)
        passing = waiting & (np.where(one_sided, score, np.abs(score)) > bar)
        if not passing.any():
            if short:
                break
            short = True
            continue
        gain = score**2 / curvature
        # Between lookalikes, prefer the smaller family.
        best = int(np.argmax(np.where(passing, gain - needed**2, -np.inf)))
        waiting[best] = False
        if gain[best] * TUNING.image < strongest[list(qubits[best])].max():
            continue
        if short and keys[best] in lenient:
            continue
        if not short:
            taken.append(best)
            np.maximum.at(strongest, list(qubits[best]), gain[best])
        else:
            near_misses.append(keys[best])
        score = _eliminate(best, score, information, covariance)
    if not taken:
        return Addition(model, 0.0, tuple(near_misses))

    sizes = np.linalg.solve(scores.information[np.ix_(taken, taken)], scores.score[taken])
    values = wider.values.copy()
    values[scores.columns[taken]] = sizes
    change = scores.adjustment[:, taken] @ sizes
    if model.width <= TUNING.large_chip:
        # Only where every patch took part do the scores also know the model's own next step.
        change += scores.posterior.solve(scores.posterior.score)
    values[scores.posterior.free] += change
    terms = [keys[i] for i in taken]
    added = [companion for term in terms for companion in term.companions()]
    # At second order h_P looks like a_PP, so the refit gets both to choose from.
    added += [Term(Kind.HAMILTONIAN, term.left) for term in terms if term.kind == Kind.RATE]
    return Addition(
        wider.with_values(values).keeping([*model.keys, *added]), strongest.max(), tuple(near_misses)
    )


def drop_insignificant(
    posterior: Posterior,
    widening: NDArray[np.float64],
    keep: Collection[Term],
    lenient: Collection[Term] = (),
) -> Model | None:
    """Drop terms one at a time, weakest first, so that of two lookalikes one stays. None if all hold.

    Those in `keep` stay. `widening` multiplies each variance.
    """
    model, best = posterior.model, posterior.optimum()
    if not (tested := _with_companions(term for term in model.terms if term not in keep)):
        return None
    columns = np.array([model.index[term] for term in tested])
    sandwich, place = posterior.sandwich(columns), {term: i for i, term in enumerate(tested)}
    if model.width > TUNING.large_chip:
        # Most terms of a chip are beyond doubt, and stay out of the matrices below.
        scores = best.values[columns] / np.sqrt(
            np.maximum(sandwich.variances, sandwich.inverse.diagonal) * widening[columns]
        )
        sure = (
            t
            for t, z in zip(tested, scores, strict=True)
            if (z if t.one_sided else abs(z)) > TUNING.certainty * threshold(t, model.width)
        )
        keep = {*keep, *_with_companions(sure)}
        if not (tested := _with_companions(term for term in tested if term not in keep)):
            return None
    doubtful = np.array([place[term] for term in tested])
    columns, inverse, covariance = (
        columns[doubtful],
        sandwich.inverse.block(doubtful),
        sandwich.block(doubtful),
    )
    place = {term: i for i, term in enumerate(tested)}
    needed = _thresholds(tested, model.width, lenient)
    scale, one_sided = (
        needed * np.sqrt(widening[columns]),
        np.array([key.one_sided for key in tested], dtype=bool),
    )
    # The two parts of an off-diagonal entry stand or fall together, and hold their diagonal entries.
    partner, holders = np.arange(len(columns)), np.array([key in keep for key in tested], dtype=int)
    for i, term in enumerate(tested):
        if term.right:
            first, second, real, imaginary = (place[other] for other in term.companions())
            partner[i] = real + imaginary - i
            holders[[first, second]] += 1

    values, kept = best.values[columns], np.ones(len(columns), dtype=bool)
    original = inverse.copy()
    while kept.any():
        error = np.sqrt(np.maximum(covariance.diagonal(), inverse.diagonal() / 10).clip(1e-300))
        strength = np.where(one_sided, values, np.abs(values)) / (scale * error)
        strength = np.where(kept & (holders == 0), np.maximum(strength, strength[partner]), np.inf)
        weakest = int(np.argmin(strength))
        if strength[weakest] >= 1:
            break
        for i in {weakest, int(partner[weakest])}:
            kept[i] = False
            values = _eliminate(i, values, inverse, covariance)
            if partner[i] != i:
                holders[[place[other] for other in tested[i].companions()[:2]]] -= 1
    if kept.all():
        return None
    gone = np.flatnonzero(~kept)
    force, shift = np.zeros((2, len(model.values)))
    force[columns[gone]] = np.linalg.solve(original[np.ix_(gone, gone)], best.values[columns[gone]])
    shift[posterior.free] = posterior.solve(force[posterior.free])
    return best.with_values(best.values - shift).without([tested[i] for i in gone.tolist()])


def _thresholds(terms: Sequence[Term], width: int, lenient: Collection[Term]) -> NDArray[np.float64]:
    """The `lenient` terms only have to stand out from the noise. Passing so carries them, and does not report them."""
    return np.array([TUNING.noise_score if term in lenient else threshold(term, width) for term in terms])


def _with_companions(terms: Iterable[Term]) -> list[Term]:
    return list(dict.fromkeys(other for term in terms for other in term.companions()))


def _eliminate(pivot: int, vector: NDArray, matrix: NDArray, covariance: NDArray) -> NDArray:
    """One step of Gaussian elimination on `matrix` and `vector`, carried into the vector's covariance in place."""
    column, variances = matrix[:, pivot].copy(), covariance[:, pivot].copy()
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
