"""The likelihood analysis from shots to a `Fit`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._core.lindbladian import Lindbladian
from .._core.shots import ShotData
from .model import Fit, Model, Shape
from .observations import Observations
from .patches import MAX_REGISTER
from .positivity import nearest_lindbladian
from .posterior import READOUT_GUESS, Priors
from .search import Search

# Variances taken across rows need this many rows, so fewer settings are split.
_MIN_ROWS = 4000


def estimate(
    data: ShotData,
    *,
    start: Lindbladian | None,
    search: bool,
    slow_noise: bool | None,
    preparation_error: NDArray[np.float64] | None,
    report: Callable[[str], None],
) -> Fit:
    width, unit = data.num_qubits, _time_unit(data)
    rows = Observations.from_data(data, unit=unit, min_rows=_MIN_ROWS * (width > MAX_REGISTER))
    model = Model.from_lindbladian(start or Lindbladian(num_qubits=width)).in_units(unit)
    model = model.with_terms(companion for term in model.terms for companion in term.companions())
    model = model.with_shapes(dict.fromkeys(range(width), Shape.GAUSSIAN if slow_noise else Shape.NONE))
    model.values[model.readout] = READOUT_GUESS
    if preparation_error is not None:
        model.values[model.preparation] = preparation_error
    priors = Priors(unit, dict(zip(model.terms, model.values, strict=False)), preparation_error is not None)
    fitter = Search(data, rows, priors, search, search and slow_noise is None, report)
    stage = fitter.grow(model, at_once=not search)
    posterior, used = stage.posterior, stage.rows
    posterior = fitter.settle(posterior.model, used, precise=True)
    scales = posterior.model.scales(unit)
    final = posterior.model.with_values(posterior.moved(posterior.step()).values / scales)
    covariance = posterior.covariance() / np.outer(scales, scales)
    chi2 = posterior.local.chi2.sum(axis=0)
    return Fit(
        final,
        covariance,
        nearest_lindbladian(final, covariance),
        used.window * unit,
        chi2[0] / chi2[1],
        (),
        (),
        {},
    )


def _time_unit(data: ShotData) -> float:
    """The delay below which nearly all the shots that waited lie."""
    waited = data._settings.times > 0
    if not waited.any():
        return 1e-6
    return float(
        np.quantile(data._settings.times[waited], 0.95, weights=data.shots[waited], method="inverted_cdf")
    )
