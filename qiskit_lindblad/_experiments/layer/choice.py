"""The last settings for a layer on a few qubits, weighted by what they tell about the terms found so far."""

import numpy as np
from numpy.typing import NDArray

from ..._data.settings import Settings
from ..._data.shots import ShotData
from ..._design.optimal import OptimalDesign, Slopes
from ..._forward.layers.repeated import RepeatedLayer
from ..._forward.model import Model
from ..._inference.likelihood.linearisation import linearise, map_marginals
from ..._inference.likelihood.patches import choose_patches
from ..._inference.rows import Rows
from ..._inference.search.driver import fit_windows
from ..._inference.search.fitter import Fitter
from ..._inference.threads import numerical_work
from ..._inference.too_wide import trial
from ..._noise.terms import Kind
from ..._tuning import TUNING
from .scan import LayerSearchSpace, layer_of, with_orbits


def choose_layer_settings(
    data: ShotData, pool: Settings, count: int, shots: int, rng: np.random.Generator
) -> Settings | None:
    """`count` settings from the `pool`, to follow `data` with `shots` each. None if no model fits the data."""
    fitter, model = Fitter.begin(data, LayerSearchSpace(), survey=True)
    cycles = layer_of(fitter.rows)
    unit = fitter.priors.unit
    pool = pool.take(np.argsort(pool.depths, kind="stable"))
    offered = Rows.planned(pool, shots, unit, data._origin)
    with numerical_work():
        with trial() as quick:
            fitted = fit_windows(fitter, model)
            model = fitted.posterior.optimum()
            model = model.adding(with_orbits(cycles, [*model.terms, *cycles.expected_terms()]))
            patches = choose_patches(model, offered)
            known = linearise(model, fitted.rows, patches).information.toarray()
            parts = list(map_marginals(Slopes.of, model, offered, patches))
        if quick.error:
            return None
        if not fitted.posterior.local.dispersion().max() < TUNING.gross_misfit:
            return None
        known += np.diag(np.minimum(fitter.priors.around(model, fitted.rows.window)[1], 1e12))
        targets = _targets(model, cycles, np.linalg.inv(known))
        even = np.full(len(pool), count / len(pool))
        design = OptimalDesign(parts, known, even, lambda information: np.linalg.solve(information, targets))
        for _ in range(TUNING.layer_design_updates):
            design.update()
    return pool.take(design.draw(rng.random(), TUNING.layer_uniform_share))


def _targets(model: Model, cycles: RepeatedLayer, covariance: NDArray) -> NDArray[np.float64]:
    """Columns w such that the summed variances of w · parameters are to be least."""
    found = {
        term
        for i, term in enumerate(model.terms)
        if abs(model.values[i]) > TUNING.certainty**2 * covariance[i, i] ** 0.5
    }
    unit = np.eye(len(model.values))
    targets = []
    for i, term in enumerate(model.terms):
        if term.kind == Kind.HAMILTONIAN and not cycles.pinned(term):
            targets.append(
                unit[i]
                / (TUNING.wanted_angle * cycles.unit * (1 if term in found else TUNING.carried_leniency))
            )
    rates = [term for term in model.terms if term.kind == Kind.RATE and not cycles.pinned(term)]
    groups = [action.positions for action in cycles.clifford.actions if len(action.positions) > 1]
    for group in (*groups, range(model.width)) if rates else ():
        total = unit[[model.index[term] for term in rates if set(term.support) <= set(group)]].sum(axis=0)
        targets.append(
            total
            / (
                TUNING.wanted_infidelity_share
                * max(total @ model.values, 10 * np.sqrt(total @ covariance @ total))
            )
        )
    return np.array(targets).T
