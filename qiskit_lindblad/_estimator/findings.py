"""What a fit has found, as against what it only carries or cannot determine."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from .._inference.covariance import Covariance
from .._inference.likelihood.posterior import Posterior
from .._inference.parameters.model import Key, Model
from .._inference.parameters.standard import PREPARATION, READOUT
from .._inference.parameters.terms import Kind, Term, idle_terms
from .._inference.search.fitter import Fitter
from .._inference.search.flaws import standing_out, weigh_flaws
from .._inference.search.significance import drop_insignificant
from .._inference.search.thresholds import threshold
from .._inference.sweeps.first_guess import Guess
from .._inference.sweeps.fitting import unexplained_terms
from .._results.fit_record import spread

# The chance, for each kind, of reporting a flaw that is not there.
_FALSE_FLAW_RATE = 0.002
# Without its sign a frequency enters by its square, whose error is linear only this far from zero.
_SIGNLESS = 6.0


def loose_directions(
    fitter: Fitter, posterior: Posterior, errors: NDArray[np.float64], guess: Guess | None
) -> NDArray[np.float64]:
    """The directions of `Fit.loose`. For sweeps they include what the linearisation cannot know to be open."""
    model, directions = posterior.optimum(), posterior.loose_directions()
    if guess is None:
        return directions
    faint = [
        t for t in guess.signless if abs(model.values[model.index[t]]) < _SIGNLESS * errors[model.index[t]]
    ]
    open_terms = {*guess.ambiguous, *faint, *unexplained_terms(model, fitter.rows)}
    blocks = PREPARATION, READOUT
    assumed = [i for block in blocks for i in model.columns(block).ravel() if errors[i] > 0.8 * block.spread]
    columns = np.sort(np.array([*(model.index[term] for term in open_terms), *assumed], dtype=np.int64))
    # Far above the errors, so that no sum of parameters can hide it.
    return np.vstack([directions, 1e3 * errors[columns, None] * np.eye(len(errors))[columns]])


def found_flaws(fitter: Fitter, posterior: Posterior) -> list[Key]:
    model = posterior.model
    evidence = weigh_flaws(posterior, fitter.searched_blocks + [b for b in model.blocks if not b.searched])
    certain = {block: standing_out(found, model.width, _FALSE_FLAW_RATE) for block, found in evidence.items()}
    return [flaw for flaw in model.flaws if flaw.block not in certain or flaw.support in certain[flaw.block]]


def found_by_search(posterior: Posterior, expected: Collection[Term]) -> tuple[Term, ...]:
    """The unexpected terms, which have passed already, and those of the expected that would."""
    model = posterior.model
    # An off-diagonal entry holds its two rates, expected or not.
    keep = {other for term in set(model.terms) - {*expected} for other in term.companions()}
    return (drop_insignificant(posterior, np.ones(len(model.values)), keep) or model).terms


def found_in_sweeps(model: Model, covariance: Covariance, loose: NDArray[np.float64]) -> list[Term]:
    """The terms that are determined and significant. Relaxation counts as one."""

    def stands_out(*terms: Term) -> bool:
        columns = [model.index[term] for term in terms]
        size, error = model.values[columns].sum(), spread(covariance, loose, columns, np.ones(len(terms)))
        return bool(
            (size if terms[0].kind == Kind.RATE else abs(size)) > threshold(terms[0], model.width) * error
        )

    relaxations = [idle_terms(qubit)[2:] for qubit in range(model.width)]
    others = set(model.terms).difference(*relaxations)
    found = [term for terms in relaxations if stands_out(*terms[:2]) for term in terms]
    return found + [other for term in others if stands_out(term) for other in term.companions()]
