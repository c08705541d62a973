"""What a fit has found, as against what it only carries or cannot determine."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from .._inference.likelihood.posterior import Posterior
from .._inference.parameters.decay import DECAY_SHAPES
from .._inference.parameters.model import Key, Model
from .._inference.parameters.terms import Term, idle_terms
from .._inference.search.decay_shapes import Shapes
from .._inference.search.elimination import drop_insignificant
from .._inference.search.fitter import Fitter
from .._inference.search.nuisance import standing_out, wald_evidence
from .._tuning import TUNING


def significant_terms(posterior: Posterior, expected: Collection[Term]) -> tuple[Term, ...]:
    """The unexpected terms, which have passed their tests already, and those of the expected that would."""
    model = posterior.model
    # An off-diagonal entry holds its two rates, expected or not.
    keep = {other for term in set(model.terms) - {*expected} for other in term.companions()}
    return (drop_insignificant(posterior, np.ones(len(model.values)), keep) or model).terms


def significant_nuisances(fitter: Fitter, posterior: Posterior, shapes: Shapes) -> list[Key]:
    """The nuisance parameters that every fit has, and those of the others that are beyond doubt."""
    model = posterior.model
    tested = fitter.searched_blocks + [block for block in model.blocks if not block.searched]
    certain = {
        block: standing_out(evidence, model.width, TUNING.false_nuisance_rate)
        for block, evidence in wald_evidence(posterior, tested).items()
    }
    curves = shapes.certain()
    certain |= {block: {curve.support for curve in curves if curve.block is block} for block in DECAY_SHAPES}
    return [
        nuisance
        for nuisance in model.nuisances
        if nuisance.block not in certain or nuisance.support in certain[nuisance.block]
    ]


def terms_set_aside(fitter: Fitter, model: Model) -> list[Term]:
    """The terms of dead gates, and of qubits on a TLS, whose neighbours' detunings hold an unknown ZZ shift."""
    qubits = fitter.set_aside.qubits
    detunings = {idle_terms(qubit)[0] for qubit in fitter.set_aside.resonances.neighbours}
    return [term for term in model.terms if term in detunings or not qubits.isdisjoint(term.support)]


def loose_directions(
    posterior: Posterior, errors: NDArray[np.float64], unknown: Sequence[Key]
) -> NDArray[np.float64]:
    """`Fit.loose`: the directions that only a prior holds, and one for each parameter that is `unknown`."""
    columns = np.array([posterior.model.index[key] for key in unknown], np.int64)
    directions = np.zeros((len(columns), len(errors)))
    # Far above the errors, so that no sum of parameters can hide it.
    directions[np.arange(len(columns)), columns] = 1e3 * np.maximum(errors[columns], 1)
    return np.vstack([posterior.loose_directions(), directions])
