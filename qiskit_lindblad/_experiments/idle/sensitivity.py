"""How large a term could be and still be missing from a result."""

import math
from collections.abc import Collection

import numpy as np

from ..._data.shots import ShotData
from ..._inference.search.thresholds import LIMIT_MARGIN, threshold
from ..._noise.terms import Term
from ..._pauli.labels import Z
from ..._results.derived.terms import reading_order, z_weight
from ..._results.error_bars import Estimate
from ..._results.fit_record import Fit

# On a wide register heavier terms are not scanned one by one, so their absence says little.
_SCANNED_WEIGHT = 3
_SCANNED_WIDTH = 5
_FORECAST_SETTINGS = 2_000


def hiding_limits(fit: Fit, data: ShotData, missing: Collection[Term]) -> dict[Term, Estimate[float]]:
    """The size at which each term (on physical qubits) missing from `fit` would have met the threshold.

    Its error is the one that the term would have had, and both are infinite if it was not looked for.
    """
    bars = {term: threshold(term, data.num_qubits) for term in missing}
    errors = {
        t: fit.detection_limits.get(_family(t), math.inf) / (bar + LIMIT_MARGIN) for t, bar in bars.items()
    }
    scanned = [
        term
        for term in sorted(missing, key=reading_order)
        if math.isinf(errors[term])
        and (len(term.support) <= _SCANNED_WEIGHT or data.num_qubits <= _SCANNED_WIDTH)
    ]
    if scanned and fit.detection_limits:
        errors.update(zip(scanned, _forecast_errors(fit, data, scanned), strict=True))
    return {term: Estimate(bars[term] * error, error) for term, error in errors.items()}


def _family(term: Term) -> str:
    """The term's key among the fit's detection limits, if it has one."""
    if term.right and [code for _, code in term.left + term.right] == [Z, Z]:
        return "Z,Z"
    return "Z" * z_weight(term)


def _forecast_errors(fit: Fit, data: ShotData, terms: list[Term]) -> list[float]:
    """The error bars that the terms would have had, if they had been fitted to these settings."""
    # These load the compiled kernels, which printing or comparing a result rarely needs.
    from ..._inference.likelihood.information import forecast
    from ..._inference.too_wide import trial

    position = {qubit: i for i, qubit in enumerate(data.qubits)}
    added = [term.relabelled(position)[0] for term in terms]
    model = fit.model.adding(added)
    fitted = np.flatnonzero(data.times <= fit.window * (1 + 1e-9))
    rows = np.random.default_rng(0).permutation(fitted)[:_FORECAST_SETTINGS]
    shots = data.shots if fit.point_errors is None else np.ceil(0.25 / fit.point_errors**2)
    with trial() as exact:
        variances = forecast(model, data._settings.take(rows), shots[rows])
    if exact.error:
        return [math.inf] * len(terms)
    variances *= shots[rows].sum() / shots[fitted].sum()
    # No variance means that the settings do not probe the term at all.
    errors = np.sqrt(np.where(variances > 0, variances, np.inf))
    return [float(errors[model.index[term]]) for term in added]
