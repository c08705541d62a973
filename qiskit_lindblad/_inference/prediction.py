"""The forward model's entry point.

`Forward` fixes a model and its settings, and hands requests to their `Evolution`. Around that it adds the slow noise
that qubits share, and it answers from the linearisation cache where a nearby model has been propagated already.
"""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, partial
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from .._data.scaled_settings import ScaledSettings
from .._data.settings import Settings
from .._forward.coupling_noise import CouplingNoise
from .._forward.idle import Idle
from .._forward.inputs import Inputs
from .._forward.model import Model
from .._forward.readout import Readout
from .._forward.requests import Request, Response
from .._forward.shared_noise import Evolve
from .._pauli.labels import Pauli
from .._tuning import TUNING
from .cache import Change
from .rows import Rows

# Overlapping patches ask for a qubit's own responses several times, soon after each other.
_MOST_KEPT = 128


class Forward(Inputs):
    """Observables of one model in `settings`, which are steady idles unless they come from `rows`."""

    def __init__(
        self,
        model: Model,
        settings: ScaledSettings,
        tolerance: float,
        rows: Rows | None = None,
        *,
        differentiate: bool = True,
    ) -> None:
        super().__init__(
            model, settings, tolerance, differentiate, (rows.timeline, rows.drift) if rows else None
        )
        self._evolution = rows.evolution if rows else Idle(model.width)
        self._rows = rows
        self._coupling_noise = CouplingNoise(model, settings)
        self._own: dict[tuple[Pauli, tuple[int, ...]], Response] = {}
        # The caller may go on to change its model.
        self._snapshot = model.with_values(model.values.copy())
        self._probes: dict[Change, Forward] = {}

    def respond(self, observable: Pauli, rows: NDArray[np.int64], patch: Sequence[int] = ()) -> Response:
        """The response before readout error, with the echo errors of the `patch` or else of the observable."""
        near = patch or [qubit for qubit, _ in observable]
        return self._respond(self, [Request(observable, rows)], near)[0]

    def vector(self, qubit: int, rows: Sequence[NDArray[np.int64]]) -> list[Response]:
        """The responses of a qubit's X, Y and Z, each in its own rows."""
        requests = [Request(((qubit, code),), own) for code, own in enumerate(rows, 1)]
        return self._respond(self, requests, [qubit])

    def measured(self, requests: Sequence[Request], patch: Sequence[int]) -> list[Response]:
        """As `respond`, where each request has all the settings that measure its observable."""
        kicked = tuple(qubit for qubit in patch if qubit in self.kicked)
        found = {observable: self._own.get((observable, kicked)) for observable, _ in requests}
        found |= self._recall([request for request in requests if not found[request.observable]], kicked)
        missing = [request for request in requests if found[request.observable] is None]
        for (observable, _), response in zip(missing, self._respond(self, missing, kicked), strict=True):
            found[observable] = response
            # What is cheaper to compute than to store is not kept.
            if self._rows and self.differentiate and response.work > response.jacobian.size:
                self._rows.cache.keep(
                    (observable, kicked), self._snapshot, response, response.jacobian.nbytes
                )
        self._own |= {
            (observable, kicked): own for observable, own in found.items() if len(observable) == 1 and own
        }
        for old in list(self._own)[:-_MOST_KEPT]:
            self._own.pop(old, None)
        return [response for response in found.values() if response]

    def _respond(self, inputs: Inputs, requests: Sequence[Request], near: Sequence[int]) -> list[Response]:
        """As `Evolution.respond`, with the slow noise that involves two qubits."""
        return list(
            map(self._coupling_noise.applied, requests, self._with_shared_noise(inputs, requests, near))
        )

    def _with_shared_noise(
        self, inputs: Inputs, requests: Sequence[Request], near: Sequence[int]
    ) -> list[Response]:
        noise = inputs.shared_noise
        feeling = [bool(noise.felt_by(request.observable)) for request in requests]
        if not any(feeling):
            return self._evolution.respond(inputs, requests, near)

        def evolving(own: Inputs) -> Evolve:
            raised = copy.copy(own)
            raised.states = own.raised_states
            return partial(self._evolution.respond, raised, near=near)

        means_of = evolving(self._undifferentiated) if inputs.differentiate else None
        felt = iter(noise.respond([*compress(requests, feeling)], evolving(inputs), means_of))
        unaffected = [request for request, feels in zip(requests, feeling, strict=True) if not feels]
        others = iter(self._evolution.respond(inputs, unaffected, near))
        return [next(felt if feels else others) for feels in feeling]

    @cached_property
    def _undifferentiated(self) -> Inputs:
        return Forward(self._snapshot, self.settings, self.tolerance, self._rows, differentiate=False)

    def _recall(self, requests: list[Request], kicked: tuple[int, ...]) -> dict[Pauli, Response]:
        """The responses that follow from those of nearby models. Only new parameters, at zero, are propagated."""
        found = {}
        lacking = defaultdict[Change, list[Request]](list)
        if self._rows is None:
            return {}
        for request in requests:
            if not (
                kept := self._rows.cache.recall((request.observable, kicked), self._snapshot, self.horizon)
            ):
                continue
            old, change = kept
            if (size := change.size(old.columns)) == np.inf:
                continue
            moved = old.jacobian @ change.step[old.columns].astype(np.float32)
            fresh = change.fresh_on(old.qubits)
            fresh = fresh[~self._misreads[fresh]]
            terms = change.columns[old.terms]
            error = size * np.sqrt(moved @ moved / len(moved))
            if error <= TUNING.cached_error * self.tolerance and not self.model.values[fresh].any():
                found[request.observable] = old._replace(
                    means=old.means + moved, columns=change.columns[old.columns], terms=terms[terms >= 0]
                )
                lacking[change] += [request] if self.differentiate and len(fresh) > 0 else []
        for change, own in lacking.items():
            if own and change not in self._probes:
                self._probes[change] = self.probing(change.fresh)
            for (observable, _), added in zip(
                own, self._respond(self._probes[change], own, kicked) if own else (), strict=True
            ):
                new = change.fresh[added.columns] & (added.columns >= 0)
                old = found[observable]
                found[observable] = old._replace(
                    columns=np.append(old.columns, added.columns[new]),
                    jacobian=np.hstack([old.jacobian, added.jacobian.compress(new, axis=1)]),
                )
        return found

    @cached_property
    def _misreads(self) -> NDArray[np.bool_]:
        """The parameters that act on the readout alone, and so on no response."""
        alone = np.zeros(len(self.model.values), dtype=bool)
        for channel in self.channels:
            alone[[*channel.misreads.slopes, *(link.entry.column for link in channel.links)]] = True
        return alone

    def readout(self, patch: Sequence[int]) -> Readout:
        ones = self._rows.ones if self._rows else lambda _: np.full(len(self.times), 0.5)
        return Readout.of(self, patch, ones)

    def reading(self, qubit: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Per row, the mean eigenvalue that is read is contrast × (Bloch component) + bias."""
        up, down = self.readout([qubit]).misreads[:, 0].T
        return 1 - up - down, down - up

    def initial_state_responses(
        self, qubit: int, rows: Sequence[NDArray[np.int64]]
    ) -> list[NDArray[np.float32]]:
        """The derivatives `[axis, row]` of a qubit's X, Y and Z, each in its own rows, by its initial Bloch vector."""
        own = (np.arange(self.model.width) == qubit)[:, None]
        probe = copy.copy(self)
        # Columns beyond the model's stand for the three axes.
        axes = len(self.model.values) + np.arange(3)
        probe.states = self.states._replace(
            slopes=self._unit_slopes,
            columns=np.where(own, axes, -1),
            along_z=own.repeat(3, 1),
            floors=1.0 * own[:, 0],
            own=self.states.own._replace(weighted=np.full(self.model.width, -1)),
        )
        probe.kicked = set()
        return [
            (axes[:, None] == r.columns).astype(np.float32) @ r.jacobian.T for r in probe.vector(qubit, rows)
        ]

    @cached_property
    def _unit_slopes(self) -> NDArray[np.float32]:
        width, kinds, _ = self.states.bloch.shape
        return np.tile(np.eye(3, dtype=np.float32)[:, None], (width, 1, kinds, 1))


def expectations(
    model: Model, settings: Settings, observables: Sequence[Pauli], *, tolerance: float = 1e-5
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Expectation values `[setting, observable]` before readout error, and their derivatives by `model.values`."""
    unit = float(settings.delays.max()) or 1e-6
    order = np.argsort(settings.delays, kind="stable")
    forward = Forward(model.in_units(unit), ScaledSettings.of(settings.take(order), unit), tolerance)
    values = np.zeros((len(order), len(observables)))
    jacobian = np.zeros((*values.shape, len(model.values) + 1))
    for i, observable in enumerate(observables):
        response = forward.respond(observable, np.arange(len(order)))
        values[order, i] = response.means
        np.add.at(jacobian[:, i], (order[:, None], response.columns), response.jacobian)
    return values, jacobian[..., :-1] * model.scales(unit)
