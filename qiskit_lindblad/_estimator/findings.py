"""What a fit has found, as against what it only carries or cannot determine."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from .._inference.covariance import Covariance
from .._inference.likelihood.posterior import Posterior
from .._inference.parameters.decay import DECAY_SHAPES
from .._inference.parameters.model import Key, Model
from .._inference.parameters.standard import PREPARATION, READOUT
from .._inference.parameters.terms import Kind, Term, idle_terms
from .._inference.search.decay_shapes import Shapes
from .._inference.search.fitter import Fitter
from .._inference.search.flaws import standing_out, weigh_flaws
from .._inference.search.significance import drop_insignificant
from .._inference.search.stage import Stage
from .._inference.search.thresholds import threshold
from .._inference.sweeps.first_guess import Guess
from .._inference.sweeps.scatter import unexplained_terms
from .._results.fit_record import spread

# The chance, for each of about ten kinds, of reporting a flaw that is not there.
_FALSE_FLAW_RATE = 0.0005
# Without its sign a frequency enters by its square, whose error is linear only this far from zero.
_SIGNLESS = 6.0


def loose_directions(
    fitter: Fitter, stage: Stage, errors: NDArray[np.float64], guess: Guess | None
) -> NDArray[np.float64]:
    """The directions of `Fit.loose`. They include what the linearisation cannot know to be open."""
    posterior = stage.posterior
    model = posterior.optimum()
    unknown: list[Key] = [*terms_set_aside(fitter, model)]
    if guess:
        unknown += _open_in_sweeps(model, errors, guess)
    if stage.rows.overdispersion:
        unknown += unexplained_terms(model, stage.rows)
    columns = np.array([model.index[key] for key in unknown], np.int64)
    directions = np.zeros((len(columns), len(errors)))
    # Far above the errors, so that no sum of parameters can hide it.
    directions[np.arange(len(columns)), columns] = 1e3 * np.maximum(errors[columns], 1)
    return np.vstack([posterior.loose_directions(), directions])


def terms_set_aside(fitter: Fitter, model: Model) -> list[Term]:
    """The terms of dead gates, and of qubits on a TLS, whose neighbours' detunings hold an unknown ZZ shift."""
    hosts = fitter.set_aside
    detunings = {idle_terms(qubit)[0] for qubit in fitter.resonances.neighbours}
    return [term for term in model.terms if term in detunings or not hosts.isdisjoint(term.support)]


def _open_in_sweeps(model: Model, errors: NDArray[np.float64], guess: Guess) -> list[Key]:
    faint = [t for t in guess.signless if abs(model.value(t)) < _SIGNLESS * errors[model.index[t]]]
    blocks = PREPARATION, READOUT
    assumed = [i for block in blocks for i in model.columns(block).ravel() if errors[i] > 0.8 * block.spread]
    return [*sorted({*guess.ambiguous, *faint}), *(model.keys[column] for column in assumed)]


def found_flaws(fitter: Fitter, posterior: Posterior, shapes: Shapes) -> list[Key]:
    model = posterior.model
    evidence = weigh_flaws(posterior, fitter.searched_blocks + [b for b in model.blocks if not b.searched])
    certain = {block: standing_out(found, model.width, _FALSE_FLAW_RATE) for block, found in evidence.items()}
    curves = shapes.certain()
    certain |= {block: {curve.support for curve in curves if curve.block is block} for block in DECAY_SHAPES}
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


def shows_decoherence(model: Model, covariance: Covariance, loose: NDArray[np.float64]) -> bool:
    """Whether any 1/T2 = a_XX + a_YY + 2 a_ZZ stands out, as it can where none of its parts does."""
    weights = np.array([2, 1, 1])
    rates = ([model.index[term] for term in idle_terms(qubit)[1:4]] for qubit in range(model.width))
    return any(model.values[own] @ weights > 3 * spread(covariance, loose, own, weights) for own in rates)
