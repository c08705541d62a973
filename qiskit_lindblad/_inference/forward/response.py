"""The forward model: what a set of parameters predicts for Pauli observables."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._data.settings import Settings
from ..._pauli.labels import Pauli
from ..observations import Observations
from ..parameters.model import Model
from .evolution import Response
from .idle import Idle
from .inputs import Inputs
from .readout import Readout


class Forward(Inputs):
    """Observables of one model in `settings`, which are steady idles unless they come from `rows`."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        tolerance: float,
        rows: Observations | None = None,
        *,
        differentiate: bool = True,
    ) -> None:
        super().__init__(
            model, settings, tolerance, differentiate, (rows.timeline, rows.drift) if rows else None
        )
        self._evolution, self._rows = rows.evolution if rows else Idle(model.width), rows

    def respond(self, observable: Pauli, rows: NDArray[np.int64], patch: Sequence[int] = ()) -> Response:
        """The response before readout error, with the echo errors of the `patch` or else of the observable."""
        return self._evolution.respond(self, observable, rows, patch or [qubit for qubit, _ in observable])

    def readout(self, patch: Sequence[int]) -> Readout:
        ones = self._rows.ones if self._rows else lambda _: np.full(len(self.times), 0.5)
        return Readout.of([self.channels[qubit] for qubit in patch], ones)

    def reading(self, qubit: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Per row, the mean eigenvalue that is read is contrast × (Bloch component) + bias."""
        up, down = self.readout([qubit]).misreads[:, 0].T
        return 1 - up - down, down - up

    def initial_state_response(self, qubit: int, code: int, rows: NDArray[np.int64]) -> NDArray[np.float32]:
        """The derivative `[axis, row]` of one Pauli of `qubit` by that qubit's initial Bloch vector."""
        own, probe = np.arange(self.model.width + 1) > qubit, copy.copy(self)
        states = self.circuits.states._replace(
            slopes=np.repeat(np.eye(3, dtype=np.float32)[:, None], len(self.times), axis=1),
            starts=3 * own,
            along_z=np.ones(3, dtype=bool),
            floors=np.diff(own.astype(float)),
        )
        probe.source_columns, probe.circuits = np.arange(3), self.circuits._replace(states=states)
        return probe.respond(((qubit, code),), rows).jacobian[:, -3:].T


def expectations(
    model: Model, settings: Settings, observables: Sequence[Pauli], *, tolerance: float = 1e-5
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Expectation values `[setting, observable]` before readout error, and their derivatives by `model.values`."""
    unit = float(settings.times.max()) or 1e-6
    order = np.argsort(settings.times, kind="stable")
    ordered = settings.take(order)
    forward = Forward(model.in_units(unit), replace(ordered, times=ordered.times / unit), tolerance)
    values = np.zeros((len(order), len(observables)))
    jacobian = np.zeros((*values.shape, len(model.values) + 1))
    for i, observable in enumerate(observables):
        response = forward.respond(observable, np.arange(len(order)))
        values[order, i] = response.means
        np.add.at(jacobian[:, i], (order[:, None], response.columns), response.jacobian)
    return values, jacobian[..., :-1] * model.scales(unit)
