"""Qubits that wait, with or without an echo.

An observable is evolved by exp(tL†), or by two halves of that around X on the echoed qubits. Two propagators can do so:
the closed form of `dense.py` among many ZZ partners, and otherwise Taylor steps on the observable's light cone.
"""

import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._data.origin import Origin
from .._data.scaled_settings import ScaledSettings
from .._data.steps import DELAY, Cycle
from .._kernels import kernel, subkernel
from .._noise.decay import ECHO_DECAY, RAMSEY_DECAY, RELAXATION_DECAY, SHARED_DECAYS
from .._noise.terms import Kind, Term, idle_terms
from .._pauli.labels import Z, support
from .._tuning import TUNING
from . import light_cone
from .dense import DenseCouplings, respond_densely
from .drift import Figure, Subject
from .drifting import Drifting, add_drift, drifts_among, fill_jobs, follow_relaxation, variance_drift
from .evolution import MAX_REGISTER, Evolution, Pairs
from .inputs import Inputs
from .light_cone import LightCone, Room, TermTable, grow_cone
from .model import Model
from .propagation import Circuits, Layout, propagate
from .rate_mixture import NODES, RateMixture, add_mixture, fill_nodes, members_on
from .requests import Request, Response
from .vectors import LANES


@dataclass(frozen=True)
class Idle(Evolution):
    """exp(tL) on `width` qubits, or two halves of it around X on some qubits. `coupled` pairs have a ZZ shift."""

    width: int
    coupled: Pairs = ()

    widest_register = MAX_REGISTER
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


class _Batch(NamedTuple):
    """Requests end to end. Request i has the `letters` and the `rows` from `starts[i]` to `starts[i + 1]`."""

    letters: NDArray[np.int64]
    rows: NDArray[np.int64]
    starts: NDArray[np.int64]
    # The qubits whose echo counts as faulty.
    echoed: NDArray[np.int64]
    # The terms that get a derivative, and the parameters that shift all times.
    wanted: NDArray[np.bool_]
    shifts: NDArray[np.int64]
    differentiate: bool


def _on_cones(inputs: Inputs, requests: list[Request], near: Sequence[int]) -> list[Response]:
    """All in one call of a kernel, so that threads seldom have to wait for each other."""
    if not requests:
        return []
    batch = _Batch(
        np.array([letter for observable, _ in requests for letter in observable], np.int64).reshape(-1, 2),
        np.concatenate([rows for _, rows in requests]),
        np.cumsum([(0, 0), *((len(observable), len(rows)) for observable, rows in requests)], axis=0),
        np.array([qubit for qubit in near if qubit in inputs.kicked], np.int64),
        inputs.wanted,
        inputs.shift_columns,
        inputs.differentiate,
    )
    room = Room(
        inputs.horizon,
        inputs.tolerance,
        inputs.laxity,
        light_cone.MAX_STRINGS,
        light_cone.MAX_WORK,
        inputs.cone_sizes,
    )
    responses = _respond(
        inputs.table, inputs.sizes, room, inputs.circuits, inputs.drifting, inputs.mixture, batch
    )
    if len(responses) < len(requests):
        raise light_cone.too_wide(requests[len(responses)].observable)
    return [Response(*response) for response in responses]


@kernel
def _respond(
    table: TermTable,
    sizes: NDArray,
    room: Room,
    circuits: Circuits,
    drifting: Drifting,
    mixture: RateMixture,
    batch: _Batch,
) -> list:
    """The fields of each request's `Response`, up to the first whose cone is too wide."""
    responses = []
    for i in range(len(batch.starts) - 1):
        letters = batch.letters[batch.starts[i, 0] : batch.starts[i + 1, 0]]
        rows = batch.rows[batch.starts[i, 1] : batch.starts[i + 1, 1]]
        faulty_qubits, measured = _faulty_pulses(circuits, letters, batch.echoed)
        failed, cone = grow_cone(table, sizes, letters, faulty_qubits, batch.echoed, room)
        if failed:
            break

        # The last lanes hold variants of the generator: those of fluctuating rates, then those of drifting jobs.
        members = members_on(mixture, cone.terms)
        drifts = drifts_among(drifting, cone.terms)
        node_lanes = -(-len(members) * NODES // LANES) * LANES
        variants = np.zeros((len(cone.terms), node_lanes + (LANES if drifts else 0)), np.float32)
        fill_nodes(mixture, cone.terms, members, variants)
        if drifts:
            fill_jobs(drifting, cone.terms, variants)

        layout, leading = _lay_out(cone, circuits, variants, batch, faulty_qubits, measured)
        means, jacobian, sources = propagate(cone, circuits, layout, rows)
        first_node = layout.lanes - variants.shape[1]
        columns = _columns(layout, leading, sources, mixture, members, first_node)

        if drifts or len(members):
            nodes = first_node, first_node + len(members) * NODES
            follow_relaxation(drifting, mixture, circuits, letters, rows, jacobian, columns, nodes)
        if drifts:
            add_drift(drifting, means, jacobian, layout.lanes - LANES, leading, rows)
        for place, member in enumerate(members):
            added = variance_drift(drifting, mixture.columns[member, 0], rows)
            add_mixture(mixture, member, first_node + place * NODES, added, means, jacobian, columns)

        speed = 0.0
        for term in cone.terms:
            speed += abs(circuits.values[term])
        work = len(cone.entries) * (10 + 3 * speed * room.horizon)
        responses.append((means, jacobian, columns, cone.terms, cone.qubits, work))
    return responses


@subkernel
def _faulty_pulses(circuits: Circuits, letters: NDArray, echoed: NDArray) -> tuple:
    """The observable's qubits whose measurement is faulty, then the `echoed`; and the number of the former."""
    starts = circuits.measurement.starts
    qubits = np.empty(len(letters) + len(echoed), np.int64)
    measured = 0
    for qubit in letters[:, 0]:
        if starts[qubit + 1] > starts[qubit]:
            qubits[measured] = qubit
            measured += 1
    for j, qubit in enumerate(echoed):
        qubits[measured + j] = qubit
    return qubits[: measured + len(echoed)], measured


@subkernel
def _columns(
    layout: Layout,
    leading: NDArray,
    sources: NDArray,
    mixture: RateMixture,
    members: NDArray,
    first_node: int,
) -> NDArray:
    """The parameter of each column of the Jacobian, or −1."""
    columns = np.full(layout.lanes + len(sources), -1)
    for j, column in enumerate(leading):
        columns[j] = column
    for j, column in enumerate(sources):
        columns[layout.lanes + j] = column
    for lane in range(len(members) * NODES):
        columns[first_node + lane] = mixture.columns[members[lane // NODES], 0]
    return columns


@subkernel
def _lay_out(
    cone: LightCone,
    circuits: Circuits,
    variants: NDArray,
    batch: _Batch,
    faulty_qubits: NDArray,
    measured: int,
) -> tuple:
    """The cone's `Layout`, and the parameter of each of its first lanes."""
    pulses = len(circuits.measurement.columns) + len(circuits.echo.columns)
    leading = np.empty(len(cone.terms) + len(batch.shifts) + pulses, np.int64)
    wanted = np.empty(len(cone.terms), np.bool_)
    count = faulty = 0
    for k, term in enumerate(cone.terms):
        wanted[k] = batch.wanted[term]
        leading[count] = term
        count += wanted[k]
    for column in batch.shifts:
        leading[count] = column
        count += 1
    slots = np.empty(len(faulty_qubits), np.int64)
    for j, qubit in enumerate(faulty_qubits):
        rotations = circuits.measurement if j < measured else circuits.echo
        for slot in range(len(cone.qubits)):
            if cone.qubits[slot] == qubit:
                slots[faulty] = slot
                faulty += 1
                for column in rotations.columns[rotations.starts[qubit] : rotations.starts[qubit + 1]]:
                    leading[count] = column
                    count += 1
    count = count if batch.differentiate else 0
    lanes = -(-count // LANES) * LANES + variants.shape[1]
    return Layout(lanes, batch.differentiate, wanted, slots[:faulty], measured, variants), leading[:count]
