"""Qubits that wait, with or without an echo.

An observable is evolved by exp(tL†), or by two halves of that around X on the echoed qubits. Two propagators can do so:
the closed form of `dense.py` among many ZZ partners, and otherwise Taylor steps on the observable's light cone.
"""

import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .._data.origin import Origin
from .._data.scaled_settings import ScaledSettings
from .._data.steps import DELAY, Cycle
from .._noise.decay import ECHO_DECAY, RAMSEY_DECAY, RELAXATION_DECAY, SHARED_DECAYS
from .._noise.terms import Kind, Term, idle_terms
from .._pauli.labels import Z, support
from .._tuning import TUNING
from .dense import DenseCouplings, respond_densely
from .drift import Figure, Subject
from .evolution import MAX_REGISTER, Evolution, Pairs
from .inputs import Inputs
from .light_cone import Cones, Room, grow_cones
from .model import Model
from .propagation import Wanted, propagate
from .requests import Batch, Request, Response
from .variants import Variants, add_variants


@dataclass(frozen=True)
class Idle(Evolution):
    """exp(tL) on `width` qubits, or two halves of it around X on some qubits. `coupled` pairs have a ZZ shift."""

    width: int
    coupled: Pairs = ()
    widest_register: int = MAX_REGISTER

    length_unit = DELAY
    kernels = (propagate, add_variants)
    decay_shapes = (RAMSEY_DECAY, ECHO_DECAY, *SHARED_DECAYS, RELAXATION_DECAY)
    precesses_freely = True
    always_fits_drift = True

    @classmethod
    def supports(cls, cycle: Cycle) -> bool:
        return cycle.length_unit is DELAY

    @classmethod
    def of(cls, settings: ScaledSettings, origin: Origin, unit: float, coupled: Pairs) -> Self:
        return cls(settings.width, coupled)

    def expected_terms(self) -> list[Term]:
        shifts = [Term(Kind.HAMILTONIAN, ((a, Z), (b, Z))) for a, b in self.coupled]
        return [*(term for qubit in range(self.width) for term in idle_terms(qubit)), *shifts]

    def ordinary_couplings(self, model: Model) -> list[Term]:
        """The ZZ shifts of idle qubits that are not far below the others."""
        driven = model.driven()
        pairs = (term for term in model.terms if term.kind == Kind.HAMILTONIAN and len(term.left) == 2)
        shifts = {
            term: abs(model.value(term)) for term in pairs if term.only_z and driven.isdisjoint(term.support)
        }
        least = statistics.median(shifts.values()) / 4 if shifts else 0
        return [term for term, size in shifts.items() if size > least]

    def ideal(self, settings: ScaledSettings) -> NDArray[np.float64]:
        return (settings.axes == settings.bases) * (1 - 2.0 * settings.final_signs())

    def steady_ideal(self, settings: ScaledSettings) -> NDArray[np.float64]:
        return self.ideal(settings) * (settings.bases == Z)

    def driven_qubits(self, model: Model, window: float) -> set[int]:
        return model.driven(TUNING.idle_rotation / window)

    def steady_partners(self, model: Model, qubit: int) -> list[int]:
        terms = (
            model.terms[column] for column in model.touching[qubit].tolist() if column < len(model.terms)
        )
        shifts = (term for term in terms if term.kind == Kind.HAMILTONIAN and term.only_z)
        return sorted({other for term in shifts for other in term.support} - {qubit})

    def drifting_figures(self, model: Model, qubit: int) -> list[tuple[Figure, Subject]]:
        figures = Figure.DETUNING, Figure.RELAXATION, Figure.DEPHASING, Figure.FLUCTUATION
        return [(figure, qubit) for figure in figures]

    def respond(self, inputs: Inputs, requests: Sequence[Request], near: Sequence[int]) -> list[Response]:
        if DenseCouplings not in inputs.prepared:
            inputs.prepared[DenseCouplings] = DenseCouplings(inputs)
        dense = inputs.prepared[DenseCouplings]
        found = dict[int, Response]()
        alike = defaultdict[tuple, list[int]](list)
        for i, (observable, _) in enumerate(requests if dense.possible else ()):
            alike[support(observable)].append(i)
        for members in alike.values():
            if (qubits := dense.around(requests[members[0]].observable)) is not None:
                own = respond_densely(inputs, dense.couplings, qubits, [requests[i] for i in members], near)
                found.update(zip(members, own, strict=True))
        others = iter(_on_cones(inputs, [r for i, r in enumerate(requests) if i not in found], near))
        return [found.get(i) or next(others) for i in range(len(requests))]


def _on_cones(inputs: Inputs, requests: list[Request], near: Sequence[int]) -> list[Response]:
    """Each kernel takes all the requests at once, so that threads seldom have to wait for each other."""
    if not requests:
        return []
    echoed = np.array([qubit for qubit in near if qubit in inputs.kicked], np.int64)
    room = Room(inputs.horizon, inputs.tolerance, inputs.laxity, inputs.cone_sizes)
    observables = [request.observable for request in requests]
    cones = grow_cones(inputs.table, inputs.sizes, observables, inputs.tilted, echoed, room)

    variants = [Variants.on(cone.terms, inputs.drifting, inputs.mixture) for cone in cones]
    wanted = Wanted(
        inputs.differentiate,
        inputs.wanted,
        echoed,
        np.concatenate([own.changes for own in variants], axis=None),
        np.array([own.changes.shape[1] for own in variants]),
    )
    found = propagate(
        Cones.of(cones), Batch.of(requests), inputs.delays, inputs.pulses, inputs.states, wanted
    )

    speeds = np.abs(inputs.delays.values)
    responses = []
    for request, cone, own, (means, jacobian, columns, end) in zip(
        requests, cones, variants, found, strict=True
    ):
        work = len(cone.entries) * (10 + 3 * speeds.take(cone.terms).sum() * inputs.horizon)
        response = Response(means, jacobian, columns, cone.terms, cone.qubits, work)
        own.add_to(response, request, end, inputs.drifting, inputs.mixture, inputs.delays)
        responses.append(response)
    return responses
