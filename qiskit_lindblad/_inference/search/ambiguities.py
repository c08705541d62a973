"""Terms that were found, but that the shots hardly tell from another.

A fast detuning rotates X into Y, so a[X X] and a[X Y] differ only at the shortest delays. The search takes whichever
scores a little higher, and its error bar then says nothing about that choice. Here each such term is swapped for its
lookalikes. If another has the posterior probability p, the term's value θ is really 0 with that probability, which
adds p θ² to its variance.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from ..._forward.model import Key
from ..._noise.slow_noise import GAUSSIAN, noisy
from ..._noise.terms import Kind, Term
from ..._tuning import TUNING
from ..caps import Cap
from ..likelihood.extra_covariance import ExtraCovariance
from ..likelihood.linearisation import cost_at
from ..likelihood.posterior import Posterior
from ..rows import Rows
from ..shortcuts import shortcuts
from ..too_wide import or_skipped
from .fitter import Fitter
from .heavy_terms import heavy_terms
from .significance import Scores, score_candidates
from .similar_terms import lookalikes
from .thresholds import FALSE_TERM_RATE, threshold


class Ambiguity(NamedTuple):
    term: Term
    # The terms that may be the true one, likeliest first. There are none if it is the sign that is open.
    lookalikes: tuple[Term, ...]
    extra_covariance: ExtraCovariance


def find_ambiguities(fitter: Fitter, posterior: Posterior, rows: Rows) -> list[Ambiguity]:
    found = []
    with or_skipped(Cap.ALTERNATIVES, rows.work.skipped):
        found += _among_lookalikes(fitter, posterior, rows)
    with or_skipped(Cap.ALTERNATIVES, rows.work.skipped):
        found += _open_signs(posterior, rows)
    return found


def skew_covariances(posterior: Posterior, rows: Rows) -> list[ExtraCovariance]:
    """What the Fisher information misses of the uncertainty of Gaussian slow noise, and of the dephasing beside it.

    A few long delays can make exp(−v t²/2) look steep in v, although the signal there can fall to zero and no further.
    So v is raised until χ² has risen by k², and the error bar becomes that distance over k.
    """
    model = posterior.optimum()
    nuisances = [nuisance for nuisance in noisy(model.nuisances) if nuisance.part == GAUSSIAN]
    if not nuisances or shortcuts(model.width).plenty_of_shots:
        return []
    patches = posterior.local.patches
    least = cost_at(model, rows, patches)
    columns = np.array([model.index[nuisance] for nuisance in nuisances])
    extra_covariances = []
    for column, response in zip(columns, posterior.responses(columns).T, strict=True):
        # One standard error of v, which all other parameters follow.
        step = response / np.sqrt(response[column])
        factor = 1.0
        for _ in range(TUNING.most_alternations):
            moved = model.with_values(model.values + TUNING.certain_score * factor * step)
            rise = 2 * (cost_at(moved, rows, patches) - least)
            if rise > TUNING.certain_score**2 / 2:
                break
            factor *= min(TUNING.certain_score / np.sqrt(max(rise, 1.0)), 2.0)
        if factor > 1:
            extra_covariances.append(
                ExtraCovariance(list(model.keys), np.sqrt(factor**2 - 1) * step[:, None])
            )
    return extra_covariances


def _open_signs(posterior: Posterior, rows: Rows) -> Iterator[Ambiguity]:
    model = posterior.optimum()
    patches = posterior.local.patches
    for term in heavy_terms(model, rows):
        if term.kind == Kind.HAMILTONIAN:
            value = model.value(term)
            loss = cost_at(model.setting({term: -value}), rows, patches) - cost_at(model, rows, patches)
            # Each qubit's outcomes count once in each of its pairs.
            probability = expit(-loss / (len(term.left) - 1))
            if probability > FALSE_TERM_RATE:
                yield Ambiguity(
                    term, (), ExtraCovariance([term], np.array([[2 * np.sqrt(probability) * value]]))
                )


def _among_lookalikes(fitter: Fitter, posterior: Posterior, rows: Rows) -> list[Ambiguity]:
    model = posterior.optimum()
    expected = set(rows.evolution.expected_terms())
    rivals = {
        term: [other for other in lookalikes([term]) if other not in model.index and fitter.may_add(other)]
        for term in _doubtful(posterior, expected)
    }
    candidates = list(dict.fromkeys(other for own in rivals.values() for other in own))
    candidates = [term for term in candidates if not rows.evolution.pinned(term)][: TUNING.relatives]
    if not candidates:
        return []
    scores = score_candidates(model, candidates, rows, fitter.priors)
    variances = dict(zip(model.terms, posterior.whole.variances, strict=False))
    return [found for term in rivals for found in _compare(term, variances[term], candidates, scores)]


def _doubtful(posterior: Posterior, expected: Collection[Term]) -> list[Term]:
    """The unexpected terms with X or Y letters, weakest first. A strong Hamiltonian term shows its own phase."""
    model = posterior.optimum()
    strengths = {
        term: abs(model.value(term)) / np.sqrt(variance + 1e-300) / threshold(term, model.width)
        for term, variance in zip(model.terms, posterior.whole.variances.tolist(), strict=False)
        if term not in expected and not term.only_z
    }
    doubtful = (t for t in strengths if t.kind != Kind.HAMILTONIAN or strengths[t] < TUNING.certainty**2)
    return sorted(doubtful, key=strengths.__getitem__)


def _compare(term: Term, sandwich: float, candidates: list[Term], scores: Scores) -> Iterator[Ambiguity]:
    """Swap the term for each candidate, within the quadratic approximation. `sandwich` is its variance."""
    posterior = scores.posterior
    column = posterior.model.index[term]
    value = posterior.model.values[column]
    variance = posterior.responses(np.array([column]))[column, 0]
    # How the term's estimate would follow a unit of each candidate.
    following = scores.adjustment[np.searchsorted(posterior.free, column)]
    # With the term held at zero, its χ² is lost, and each candidate has this efficient score and information.
    score = scores.score - following * value / variance
    information = scores.information.diagonal() + following**2 / variance
    is_possible = [not other.one_sided or own > 0 for other, own in zip(candidates, score, strict=True)]
    gains = score**2 / information * is_possible
    # Overlapping patches count the same shots several times.
    gains = np.append(gains, value**2 / variance) * min(variance / sandwich, 1)
    # The threshold of a family is about twice the logarithm of its prior odds.
    odds = [threshold(other, posterior.model.width) ** 2 for other in (*candidates, term)]
    probabilities = softmax((gains - odds) / 2)[:-1]
    if (total := probabilities.sum()) > FALSE_TERM_RATE:
        likely = [i for i in np.argsort(-probabilities) if probabilities[i] > total / 10]
        # The two parts of an off-diagonal entry stand or fall together.
        parts: list[Key] = [*term.companions()[-2:]]
        extra_covariance = ExtraCovariance(
            parts, np.sqrt(total) * np.array([[posterior.model.value(part)] for part in parts])
        )
        yield Ambiguity(term, tuple(candidates[i] for i in likely), extra_covariance)
