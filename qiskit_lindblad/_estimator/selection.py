"""What a fit has found, as against what it only carries or cannot determine."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from .._forward.model import Key, Model
from .._inference.likelihood.posterior import Posterior
from .._inference.search.elimination import drop_insignificant
from .._inference.search.fitter import Fitter
from .._noise.terms import Term, idle_terms
from .._results.fit_record import ASSUMED_SHARE


def significant_terms(posterior: Posterior, expected: Collection[Term]) -> tuple[Term, ...]:
    """The unexpected terms, which have passed their tests already, and those of the expected that would."""
    model = posterior.model
    # An off-diagonal entry holds its two rates, expected or not.
    keep = {other for term in set(model.terms) - {*expected} for other in term.companions()}
    return (drop_insignificant(posterior, np.ones(len(model.values)), keep) or model).terms


def terms_set_aside(fitter: Fitter, model: Model) -> list[Term]:
    """The terms of dead gates, and of qubits on a TLS, whose neighbours' detunings hold an unknown ZZ shift."""
    qubits = fitter.set_aside.qubits
    detunings = {idle_terms(qubit)[0] for qubit in fitter.set_aside.resonances.neighbours}
    return [term for term in model.terms if term in detunings or not qubits.isdisjoint(term.support)]


def loose_directions(
    posterior: Posterior,
    model: Model,
    errors: NDArray[np.float64],
    unknown: Sequence[Key],
    measured: Iterable[Key],
) -> NDArray[np.float64]:
    """`Fit.loose` of the `model`: the directions that only a prior holds, and one for each `unknown` parameter."""
    columns = np.array([model.index[key] for key in unknown], np.int64)
    directions = np.zeros((len(columns), len(errors)))
    # Far above the errors, so that no sum of parameters can hide it.
    directions[np.arange(len(columns)), columns] = 1e3 * np.maximum(errors[columns], 1)
    held = np.pad(posterior.loose_directions(measured), [(0, 0), (0, 1)])
    places = posterior.model.places(model.keys)
    held = held[:, places]
    # Widening a parameter that its prior holds must not make it look measured, so the prior's part grows with it.
    # The row's traces on other parameters stay, or rounding errors would grow until those were undetermined too.
    unwidened = np.sqrt(np.append(posterior.whole.variances, np.inf)[places]) + 1e-150
    for row in held:
        shares = (row / unwidened) ** 2
        if shares[own := shares.argmax()] > ASSUMED_SHARE:
            row[shares > ASSUMED_SHARE] *= max(errors[own] / unwidened[own], 1)
    return np.vstack([held, directions])
