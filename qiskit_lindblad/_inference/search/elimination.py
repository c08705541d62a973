"""Backward elimination: dropping the terms that fail a Wald test.

A term θ_i holds if θ_i/σ_i exceeds its threshold. Holding one at zero moves the others by −C_ji θ_i/C_ii, where C is
the inverse Fisher information, and shrinks their errors. So terms leave one at a time, weakest first, and of two
lookalikes one stays. None of this needs a refit.
"""

from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import NDArray

from ..._forward.model import Model
from ..._noise.terms import Term
from ..._tuning import TUNING
from ..likelihood.posterior import Posterior
from ..likelihood.sandwich import Sandwich
from ..shortcuts import shortcuts
from .significance import condition_on, thresholds_of
from .thresholds import threshold


def drop_insignificant(
    posterior: Posterior,
    widening: NDArray[np.float64],
    keep: Collection[Term],
    lenient: Collection[Term] = (),
) -> Model | None:
    """The model without the terms that fail, or None if all hold.

    Those in `keep` stay. `widening` multiplies each parameter's variance.
    """
    best = posterior.optimum()
    tested = _with_companions(term for term in best.terms if term not in keep)
    if not tested:
        return None
    sandwich = posterior.sandwich(_columns(best, tested))
    place = {term: i for i, term in enumerate(tested)}
    if shortcuts(best.width).sparse_matrices:
        keep = {*keep, *_with_companions(_certain(best, tested, sandwich, widening))}
        tested = _with_companions(term for term in tested if term not in keep)
    if not tested:
        return None

    rows = np.array([place[term] for term in tested])
    columns = _columns(best, tested)
    inverse = sandwich.inverse.block(rows)
    needed = thresholds_of(tested, best.width, lenient) * np.sqrt(widening[columns])
    gone = _failing(tested, keep, best.values[columns], needed, inverse.copy(), sandwich.block(rows))
    if not gone:
        return None

    # The force that holds them at zero moves all other parameters too.
    force = np.zeros(len(best.values))
    force[columns[gone]] = np.linalg.solve(inverse[np.ix_(gone, gone)], best.values[columns[gone]])
    return best.with_values(best.values - _spread_over(posterior, force)).without([tested[i] for i in gone])


def _failing(
    terms: list[Term],
    keep: Collection[Term],
    values: NDArray,
    needed: NDArray,
    inverse: NDArray,
    covariance: NDArray,
) -> list[int]:
    """The places of the terms whose standard score falls below `needed`. The two matrices are used up."""
    place = {term: i for i, term in enumerate(terms)}
    one_sided = np.array([term.one_sided for term in terms], dtype=bool)
    # The two parts of an off-diagonal entry stand or fall together, and hold their diagonal entries.
    partner = np.arange(len(terms))
    holders = np.array([term in keep for term in terms], dtype=int)
    for i, term in enumerate(terms):
        if term.right:
            first, second, real, imaginary = (place[other] for other in term.companions())
            partner[i] = imaginary if i == real else real
            holders[[first, second]] += 1

    kept = np.ones(len(terms), dtype=bool)
    while kept.any():
        variance = np.maximum(covariance.diagonal(), TUNING.least_variance_share * inverse.diagonal())
        strength = np.where(one_sided, values, np.abs(values)) / (needed * np.sqrt(variance.clip(1e-300)))
        strength = np.where(kept & (holders == 0), np.maximum(strength, strength[partner]), np.inf)
        weakest = int(np.argmin(strength))
        if strength[weakest] >= 1:
            break
        for i in {weakest, int(partner[weakest])}:
            kept[i] = False
            values = condition_on(i, values, inverse, covariance)
            if terms[i].right:
                holders[[place[rate] for rate in terms[i].companions()[:2]]] -= 1
    return np.flatnonzero(~kept).tolist()


def _certain(model: Model, terms: list[Term], sandwich: Sandwich, widening: NDArray) -> list[Term]:
    """Those that stand so far above their thresholds that no other term's going could drop them."""
    columns = _columns(model, terms)
    variances = np.maximum(sandwich.variances, sandwich.inverse.diagonal) * widening[columns]
    scores = model.values[columns] / np.sqrt(variances)
    return [
        term
        for term, score in zip(terms, scores, strict=True)
        if (score if term.one_sided else abs(score)) > TUNING.certainty * threshold(term, model.width)
    ]


def _spread_over(posterior: Posterior, force: NDArray) -> NDArray[np.float64]:
    """F⁻¹ force, for all parameters."""
    shift = np.zeros(len(force))
    shift[posterior.free] = posterior.solve(force[posterior.free])
    return shift


def _columns(model: Model, terms: list[Term]) -> NDArray[np.int64]:
    return np.array([model.index[term] for term in terms])


def _with_companions(terms: Iterable[Term]) -> list[Term]:
    return list(dict.fromkeys(other for term in terms for other in term.companions()))
