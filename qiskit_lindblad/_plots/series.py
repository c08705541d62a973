"""Measured points beside the values that a fit gives them. All are mean eigenvalues, as read out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._data.shot_arrays import bits_at
from .._data.shots import ShotData
from .._noise.standard import PREPARATION
from .._pauli.labels import Z
from .._results.attributes import FitAttributes

_TOLERANCE = 1e-3
# Beyond this, neighbouring delays share a point.
_MOST_POINTS = 400
_CURVE_POINTS = 1000
# A curve is the mean over so many patterns of echoes at most, which are those with the most shots.
_MOST_PATTERNS = 6
# A virtual detuning is a phase that follows the delay this closely, in radians.
_LINEAR_PHASE = 1e-3


class Series(NamedTuple):
    """The settings that share a curve."""

    label: str
    rows: NDArray[np.int64]


class Points(NamedTuple):
    lengths: NDArray[np.float64]
    measured: NDArray[np.float64]
    errors: NDArray[np.float64]
    fitted: NDArray[np.float64]

    @property
    def residuals(self) -> NDArray[np.float64]:
        """In standard errors."""
        return (self.measured - self.fitted) / self.errors

    def as_probabilities(self, sign: int) -> Points:
        """The chance of the eigenvalue `sign`."""
        return Points(
            self.lengths, (1 + sign * self.measured) / 2, self.errors / 2, (1 + sign * self.fitted) / 2
        )


def points(result: FitAttributes, position: int, rows: NDArray[np.int64], signs: NDArray | int = 1) -> Points:
    """One point for the `rows` of each length and virtual rotation, each of which is first multiplied by its sign."""
    data = result.data
    settings = data._settings.take(rows)
    fitted = fitted_means(result, settings, position)
    if result._fit.point_errors is None:
        weights = data.shots[rows].astype(float)
        variances = np.maximum(1 - fitted**2, 1 / weights.sum()) / weights
    else:
        variances = (2 * result._fit.point_errors[rows]) ** 2
        weights = 1 / variances
    phases = 0.0 if settings.phases is None else settings.phases[:, position]
    groups = np.unique(settings.lengths + 1j * phases, return_inverse=True)[1]
    if settings.phases is None:
        groups = groups * _MOST_POINTS // max(groups.max() + 1, _MOST_POINTS)
    shares = weights / np.bincount(groups, weights)[groups]
    lengths, measured, expected = (
        np.bincount(groups, shares * column).astype(float)
        for column in (settings.lengths, signs * measured_means(data, rows, position), signs * fitted)
    )
    errors = np.sqrt(np.bincount(groups, shares**2 * variances))
    if result._fit.point_errors is None:
        # A point that expects no flip at all is still good to one shot only.
        errors = np.maximum(errors, 1 / np.bincount(groups, weights))
    return Points(lengths, measured, errors, expected)


def measured_means(data: ShotData, rows: NDArray[np.int64], position: int) -> NDArray[np.float64]:
    if data._averages is not None:
        return 1 - 2 * data._averages.ones[rows]
    ones = np.add.reduceat(bits_at(data._packed, position), data._offsets[:-1], dtype=np.int64)
    return 1 - 2 * (ones / data.shots)[rows]


def curve(
    result: FitAttributes, position: int, rows: NDArray, window: float
) -> tuple[NDArray, NDArray] | None:
    """The fit at every delay, for the qubit's preparation and basis in the first of the `rows`.

    It is averaged over the states and the echoes of the other qubits, where those vary among the `rows`. There is
    none if their virtual rotations follow no line.
    """
    settings = result.data._settings.take(rows)
    shots = result.data.shots[rows]
    delays = np.linspace(0, window, _CURVE_POINTS)
    typical = settings.take(np.zeros(len(delays), dtype=int))
    phases = None
    if settings.phases is not None:
        if (line := _phase_line(settings.delays, settings.phases[:, position])) is None:
            return None
        phases = np.zeros(typical.axes.shape)
        phases[:, position] = np.polyval(line, delays)
    # A qubit whose state varies stands in as a mixture, with the share of the shots that it spent in |1⟩.
    varied = np.ptp(settings.axes, axis=0) + np.ptp(settings.signs, axis=0) > 0
    varied[position] = False
    shares = np.average(np.where(settings.axes == Z, settings.signs, 0.5), axis=0, weights=shots)
    excited = dict(zip(np.flatnonzero(varied).tolist(), shares[varied].tolist(), strict=True))
    typical.axes[:, varied] = Z
    typical.signs[:, varied] = 0
    typical = Settings.idle(delays, typical.axes, typical.signs, typical.bases, None, phases)

    by_pattern = np.bincount(settings.cycle_index, shots)
    usual = np.argsort(-by_pattern, kind="stable")[: min(np.count_nonzero(by_pattern), _MOST_PATTERNS)]
    means = [
        fitted_means(result, typical.with_echoes(np.tile(echoed, (len(delays), 1))), position, excited)
        for echoed in settings.echo_patterns[usual]
    ]
    return delays, np.average(means, axis=0, weights=by_pattern[usual])


def _phase_line(delays: NDArray, phases: NDArray) -> NDArray[np.float64] | None:
    """The slope and the intercept of phases that may have been wrapped."""
    order = np.argsort(delays)
    for own in phases[order], np.unwrap(phases[order]):
        line = np.linalg.lstsq(np.vander(delays[order] / (delays.max() or 1), 2), own)[0] / [
            delays.max() or 1,
            1,
        ]
        if np.abs(np.polyval(line, delays[order]) - own).max() < _LINEAR_PHASE:
            return line
    return None


def fitted_means(
    result: FitAttributes, settings: Settings, position: int, excited: Mapping[int, float] | None = None
) -> NDArray[np.float64]:
    """For settings that all measure the qubit. `excited` replaces the preparation error at some positions."""
    # These load the compiled kernels, which the other plots do not need.
    from .._inference.prediction import Forward
    from .._inference.rows import Rows

    model = result._fit.model
    values = model.values.copy()
    for other, share in (excited or {}).items():
        values[model.columns(PREPARATION)[other]] = share
    unit = float(settings.lengths.max()) or result._fit.window or 1.0
    order = settings.ascending()
    rows = Rows.planned(settings.take(order), 1, unit, result.data._origin)
    forward = Forward(
        model.with_values(values).in_units(unit), rows.settings, _TOLERANCE, rows, differentiate=False
    )
    components = np.zeros(len(rows))
    bases = rows.settings.by_qubit[position]
    for basis in np.unique(bases[bases > 0]).tolist():
        own = np.flatnonzero(bases == basis)
        components[own] = forward.respond(((position, basis),), own).means
    contrast, bias = forward.reading(position)
    return (contrast * components + bias)[order.argsort()]
