"""The last settings for a layer on a few qubits, weighted by what they tell about the terms found so far."""

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._data.shots import ShotData
from .._inference.forward.light_cone import LightConeError
from .._inference.layers.cycles import Cycles
from .._inference.layers.scan import with_images
from .._inference.likelihood.linearisation import linearise, map_marginals, single_threaded_blas
from .._inference.likelihood.marginals import gram
from .._inference.likelihood.patches import choose_patches
from .._inference.observations import Observations
from .._inference.parameters.model import Model
from .._inference.parameters.terms import Kind
from .._inference.search.driver import grow
from .._inference.search.fitter import Fitter
from .._inference.tuning import TUNING

# The errors that count alike: of a coherent term that was found, in radians; and of an infidelity, as a share of it.
_ANGLE, _SHARE = 4e-5, 0.01
# A term that is only carried counts with an error this many times larger.
_CARRIED = 3
# More updates would put all the shots on a few settings, which trusts the fit too far.
_UPDATES = 10
_UNIFORM_SHARE = 0.1


def choose_layer_settings(
    data: ShotData, pool: Settings, count: int, shots: int, rng: np.random.Generator
) -> Settings | None:
    """`count` settings from the `pool`, to follow `data` with `shots` each. None if no model fits the data."""
    fitter, model = Fitter.begin(data, survey=True)
    cycles, unit, pool = (
        fitter.rows.evolution,
        fitter.priors.unit,
        pool.take(np.argsort(pool.times, kind="stable")),
    )
    assert isinstance(cycles, Cycles)
    offered = Observations.planned(pool, shots, unit, data._origin)
    with single_threaded_blas(), np.errstate(all="ignore"):
        try:
            stage = grow(fitter, model)
            model = stage.posterior.optimum()
            model = model.adding(with_images(cycles, [*model.terms, *cycles.expected_terms()]))
            patches = choose_patches(model, offered)
            known = linearise(model, stage.rows, patches).information.toarray()
            parts = list(map_marginals(lambda part: (part.columns, part.jacobian), model, offered, patches))
        except LightConeError:
            return None
        if not stage.posterior.local.dispersion().max() < TUNING.gross_misfit:
            return None
        known += np.diag(np.minimum(fitter.priors.around(model, stage.rows.window)[1], 1e12))
        weights = _weights(parts, known, _targets(model, cycles, np.linalg.inv(known)), count)
    return pool.take(
        np.searchsorted(weights.cumsum(), (np.arange(count) + rng.random()) / count).clip(max=len(pool) - 1)
    )


def _targets(model: Model, cycles: Cycles, covariance: NDArray) -> NDArray[np.float64]:
    """Columns w such that the summed variances of w · parameters are to be least."""
    found = {
        term
        for i, term in enumerate(model.terms)
        if abs(model.values[i]) > TUNING.certainty**2 * covariance[i, i] ** 0.5
    }
    unit, targets = np.eye(len(model.values)), []
    for i, term in enumerate(model.terms):
        if term.kind == Kind.HAMILTONIAN:
            targets.append(unit[i] / (_ANGLE * cycles.unit * (1 if term in found else _CARRIED)))
    rates = [term for term in model.terms if term.kind == Kind.RATE and not cycles.pinned(term)]
    groups = [action.positions for action in cycles.clifford.actions if len(action.positions) > 1]
    for group in (*groups, range(model.width)):
        total = unit[[model.index[term] for term in rates if set(term.support) <= set(group)]].sum(axis=0)
        targets.append(total / (_SHARE * max(total @ model.values, 10 * np.sqrt(total @ covariance @ total))))
    return np.array(targets).T


def _weights(
    parts: list[tuple[NDArray, NDArray]], known: NDArray, targets: NDArray, count: int
) -> NDArray[np.float64]:
    """Multiplicative updates of each setting's share by its gain, from the patches' columns and Jacobians."""
    size = len(parts[0][1])
    weights = np.full(size, 1 / size)
    for _ in range(_UPDATES):
        information, roots, gains = known.copy(), np.sqrt(count * weights, dtype=np.float32), np.zeros(size)
        for columns, jacobian in parts:
            scaled = jacobian[..., : len(columns)] * roots[:, None, None]
            information[np.ix_(columns, columns)] += gram(scaled.reshape(-1, len(columns)))
        answers = np.linalg.solve(information, targets).astype(np.float32)
        for columns, jacobian in parts:
            effects = jacobian[..., : len(columns)].reshape(-1, len(columns)) @ answers[columns]
            gains += (effects**2).reshape(size, -1).sum(axis=1)
        weights *= gains / (gains @ weights)
    return (1 - _UNIFORM_SHARE) * weights + _UNIFORM_SHARE / size
