"""Adding the candidates that pass a score test, and dropping the terms that fail a Wald test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..likelihood.linearisation import Linearisation, linearise
from ..likelihood.patches import choose_patches
from ..likelihood.posterior import Posterior, Priors
from ..observations import Observations
from ..parameters.model import Kind, Model, Shape, Term
from .thresholds import slow_noise_threshold, threshold

# Beside a term that gains this many times more on the same qubit, a gain may be its second-order echo.
_ECHO = 30
# A χ² this far short of its threshold is some thirty times likelier by chance, and still rare.
_NEAR = 7
# To report anything at all, one term must clear its threshold by this χ², which is twenty times rarer by chance.
_FIRST = 6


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


def score_candidates(
    current: Linearisation,
    candidates: Sequence[Term],
    slow: Sequence[int],
    rows: Observations,
    priors: Priors,
) -> Scores:
    """Score new terms, and slow noise on the qubits `slow`."""
    model = current.model
    wider = model.with_terms([*model.terms, *candidates])
    local = (
        linearise(wider, rows, choose_patches(model.width, model.terms, candidates))
        if candidates
        else current
    )
    columns = np.concatenate([np.arange(len(model.terms), len(wider.terms)), wider.slow[list(slow)]])
    return efficient_scores(local, columns, priors)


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


def add_significant(model: Model, scores: Scores) -> Addition:
    """Take candidates greedily, each judged beside those already taken."""
    local, wider = scores.posterior.local, scores.posterior.model
    terms = [wider.terms[column] if column < len(wider.terms) else None for column in scores.columns]
    qubits = [
        term.support if term else (int(c - wider.slow[0]),)
        for term, c in zip(terms, scores.columns, strict=True)
    ]
    needed = np.array([threshold(t, model.width) if t else slow_noise_threshold(model.width) for t in terms])
    one_sided = np.array([term is None or term.kind == Kind.RATE for term in terms], dtype=bool)
    # Between lookalikes, prefer the smaller family, and a Lindbladian term to slow noise.
    handicap = needed**2 + [15 * (term is None) for term in terms]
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
        bar = np.sqrt((needed**2 - _NEAR * short).clip(0) * variance)
        passing = waiting & (np.where(one_sided, score, np.abs(score)) > bar)
        if not passing.any():
            if short:
                break
            short = True
            continue
        gain = score**2 / curvature
        best = int(np.argmax(np.where(passing, gain - handicap, -np.inf)))
        waiting[best] = False
        if gain[best] * _ECHO < strongest[list(qubits[best])].max():
            continue
        if not short:
            taken.append(best)
            np.maximum.at(strongest, list(qubits[best]), gain[best])
        elif term := terms[best]:
            near_misses.append(term)
        score = _eliminate(best, score, information, covariance)
    if not taken:
        return Addition(model, 0.0, tuple(near_misses))

    sizes = np.linalg.solve(scores.information[np.ix_(taken, taken)], scores.score[taken])
    values = wider.values.copy()
    values[scores.columns[taken]] = sizes
    values[scores.posterior.free] += (
        scores.posterior.solve(scores.posterior.score) + scores.adjustment[:, taken] @ sizes
    )
    added = [companion for i in taken if (term := terms[i]) for companion in term.companions()]
    # At second order h_P looks like a_PP, so the refit gets both to choose from.
    added += [Term(Kind.HAMILTONIAN, t.left) for i in taken if (t := terms[i]) and t.kind == Kind.RATE]
    grown = wider.with_values(values).with_terms([*model.terms, *added])
    grown = grown.with_shapes({qubits[i][0]: Shape.GAUSSIAN for i in taken if not terms[i]})
    return Addition(grown, strongest.max(), tuple(near_misses))


def drop_insignificant(
    posterior: Posterior, widening: NDArray[np.float64], *, keep: ArrayLike, drop_slow: bool
) -> Model | None:
    """Drop terms one at a time, weakest first, so that of two lookalikes one stays. None if all hold.

    `widening` multiplies each parameter's variance. The terms at the indices `keep` stay.
    """
    model = posterior.model
    slow = [qubit for qubit, shape in enumerate(model.shapes) if shape and drop_slow]
    columns = np.concatenate([np.arange(len(model.terms)), model.slow[slow]])
    responses = posterior.responses(columns)
    inverse, covariance = responses[columns], posterior.score_covariance(responses)
    needed = [threshold(term, model.width) for term in model.terms] + [
        slow_noise_threshold(model.width)
    ] * len(slow)
    scale = np.array(needed) * np.sqrt(widening[columns])
    one_sided = np.array([term.kind == Kind.RATE for term in model.terms] + [True] * len(slow), dtype=bool)
    # The two parts of an off-diagonal entry stand or fall together, and hold their diagonal entries.
    partner, holders = np.arange(len(columns)), np.zeros(len(columns), dtype=int)
    holders[np.asarray(keep, dtype=int)] = 1
    for i, term in enumerate(model.terms):
        if term.right:
            first, second, real, imaginary = (model.index[other] for other in term.companions())
            partner[i] = real + imaginary - i
            holders[[first, second]] += 1

    best = posterior.optimum()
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
                holders[[model.index[other] for other in model.terms[i].companions()[:2]]] -= 1
    lead = values[kept] ** 2 / (covariance.diagonal() * widening[columns])[kept] - np.square(needed)[kept]
    if not np.size(keep) and lead.max(initial=0) < _FIRST:
        kept[:] = False
    if kept.all():
        return None
    gone = np.flatnonzero(~kept)
    shift = responses[:, gone] @ np.linalg.solve(original[np.ix_(gone, gone)], best.values[columns[gone]])
    smaller = best.with_values(best.values - shift)
    smaller = smaller.with_shapes(
        {q: Shape.NONE for q, keep in zip(slow, kept[len(model.terms) :], strict=True) if not keep}
    )
    return smaller.with_terms(term for term, keep in zip(model.terms, kept, strict=False) if keep)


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
