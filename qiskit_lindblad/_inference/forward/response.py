"""The forward model: what a set of parameters predicts for Pauli observables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._data.settings import Settings
from ..._pauli.labels import Pauli, Z
from ..parameters.model import Model, Shape
from .light_cone import LightCone, TermTable, light_cone
from .propagation import propagate

# A weaker term is given this many tolerances while the basis grows, so that its derivative finds its strings.
_NOMINAL = 30
# The x and z bits of each Pauli code.
_STATE_BITS = np.array([0, 1, 3, 2], np.uint8)


class Response(NamedTuple):
    """Expectation values for some rows, and their derivatives by the parameters `columns`."""

    means: NDArray[np.float64]
    # Columns beyond `columns` are padding.
    jacobian: NDArray[np.float32]
    columns: NDArray[np.int64]
    # The terms that act on the observable, as indices into the model.
    terms: NDArray[np.int64]
    work: float


class Forward:
    """Propagates observables of one model for settings that ascend in time."""

    def __init__(
        self, model: Model, settings: Settings, tolerance: float, *, differentiate: bool = True
    ) -> None:
        self.model, self.settings = model, settings
        self._tolerance, self._differentiate = tolerance, differentiate
        self._table = TermTable.from_model(model)
        self._times = settings.times + model.values[model.offset]
        self._horizon = float(np.abs(self._times).max())
        self._states = np.ascontiguousarray((_STATE_BITS[settings.axes] | settings.signs << 2).T)
        self._preparation = model.preparation
        self._retention = 1 - 2 * model.values[self._preparation]
        self._values = self._sizes = model.values[: len(model.terms)].copy()
        if differentiate and self._horizon:
            heaviness = 3 ** (np.maximum(np.diff(self._table.starts) - 2, 0) / 2)
            least = np.minimum(_NOMINAL * tolerance * heaviness, 0.1) / self._horizon
            self._sizes = np.copysign(np.maximum(np.abs(self._values), least), self._values)
        self.coherence, self.coherence_slope = coherence_factors(
            np.array(model.shapes), model.values[model.slow], settings.times[:, None]
        )

    def respond(self, observable: Pauli, rows: NDArray[np.int64]) -> Response:
        """The response before slow noise, whose factor `coherence` applies to each X and Y of the observable."""
        cone = light_cone(self._table, self._sizes, observable, self._horizon, self._tolerance)
        means, jacobian = propagate(
            cone,
            self._values,
            self._retention,
            rows,
            self._times,
            self._states,
            self._differentiate,
        )
        shift = len(cone.terms)
        jacobian[:, shift + 1 : shift + 1 + len(cone.qubits)] *= -2
        columns = np.concatenate([cone.terms, [self.model.offset], self._preparation[cone.qubits]])
        return Response(means, jacobian, columns, cone.terms, self._work(cone))

    def means(self, observable: Pauli, rows: NDArray[np.int64]) -> NDArray[np.float64]:
        means = self.respond(observable, rows).means
        for qubit, code in observable:
            if code != Z and self.model.shapes[qubit]:
                means *= self.coherence[rows, qubit]
        return means

    def initial_state_response(self, qubit: int, code: int, rows: NDArray[np.int64]) -> NDArray[np.float64]:
        """The derivative `[axis, row]` of one Pauli of `qubit` by that qubit's initial Bloch vector."""
        cone = light_cone(self._table, self._sizes, ((qubit, code),), self._horizon, self._tolerance)
        states, local = self._states[cone.qubits], cone._replace(qubits=np.arange(len(cone.qubits)))
        means = []
        # The qubit is the cone's first, and the code 0 prepares it maximally mixed.
        for bits in _STATE_BITS:
            states[0] = bits
            means.append(
                propagate(
                    local, self._values, self._retention[cone.qubits], rows, self._times, states, False
                )[0]
            )
        return np.array(means[1:]) - means[0]

    def _work(self, cone: LightCone) -> float:
        """Roughly the number of vector operations in one propagation."""
        return len(cone.entries) * (10 + 3 * np.abs(self._values[cone.terms]).sum() * self._horizon)


def coherence_factors(shapes: NDArray, variances: NDArray, times: NDArray) -> tuple[NDArray, NDArray]:
    """The factor that slow noise puts on a coherence, and its derivative by the variance; broadcasts."""
    exponent = variances * times**2 / 2
    # A negative variance is no physical state, but the fit must be free to pass through zero.
    factor = np.exp(-np.maximum(exponent, -3)) if exponent.any() else np.ones_like(exponent)
    slope = -(times**2) / 2 * factor
    beating = (shapes == Shape.TELEGRAPH) & (exponent > 0)
    if beating.any():
        phase = np.sqrt(2 * np.abs(exponent))
        factor = np.where(beating, np.cos(phase), factor)
        slope = np.where(beating, -(times**2) / 2 * np.sinc(phase / np.pi), slope)
    return factor, slope


def expectations(
    model: Model, settings: Settings, observables: Sequence[Pauli], *, tolerance: float = 1e-5
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Expectation values `[setting, observable]` before readout error, and their derivatives by `model.values`."""
    unit = float(settings.times.max()) or 1e-6
    order = np.argsort(settings.times, kind="stable")
    ordered = settings.take(order)
    forward = Forward(model.in_units(unit), replace(ordered, times=ordered.times / unit), tolerance)
    values = np.zeros((len(order), len(observables)))
    jacobian = np.zeros((*values.shape, len(model.values)))
    for i, observable in enumerate(observables):
        response = forward.respond(observable, np.arange(len(order)))
        means, slopes = response.means, np.zeros((len(order), len(model.values)))
        slopes[:, response.columns] = response.jacobian[:, : len(response.columns)]
        for qubit, code in observable:
            if code != Z:
                slopes *= forward.coherence[:, qubit, None]
                slopes[:, model.slow[qubit]] = means * forward.coherence_slope[:, qubit]
                means = means * forward.coherence[:, qubit]
        values[order, i], jacobian[order, i] = means, slopes * model.scales(unit)
    return values, jacobian
