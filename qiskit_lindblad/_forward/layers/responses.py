"""The kernel that takes observables of a repeated layer from their light cones to their responses.

The means are exact, cycle by cycle. The derivatives come from the generator averaged over a period. Both end in the
toggling frame, from which the ideal circuit maps the strings back to the prepared states.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import kernel, subkernel
from ..light_cone import LightCone, Room, TermTable, grow_cone
from ..overlap import States, add_overlaps, dictionary_order, overlaps_of, prefix_tree, sources_of
from ..rotations import Rotations
from ..taylor import TIMES_PER_STEP, blank_operators, copy, plan_step, taylor_step
from ..vectors import LANES
from .averaging import Averages, average, generator_on, reach
from .frames import Frames, at_preparation, with_partners
from .seeds import Seeds, measured, rotated, within_gates
from .stepping import Stages, step_back

# The derivatives are needed far less exactly than Taylor's series is summed, so they are integrated this much smaller.
_SMALL = 0.01


class Circuits(NamedTuple):
    """What all observables share."""

    table: TermTable
    # The terms as the growth of a cone takes them.
    sizes: NDArray[np.float64]
    frames: Frames
    stages: Stages
    averages: Averages
    states: States
    measurement: Rotations
    # The ascending depths, and for each setting its place among them and its lane.
    depths: NDArray[np.int64]
    rungs: NDArray[np.int64]
    lanes: NDArray[np.int64]
    # The parameters that get a derivative, and the share of one below which a string is left out of it.
    wanted: NDArray[np.bool_]
    least: float
    # The layers in a unit of time.
    unit: float


class _Observable(NamedTuple):
    """One observable on its cone, and the arrays `[place, ...]` that its settings `rows[place]` fill."""

    cone: LightCone
    # The cone's qubits with the rest of their blocks, and each one's partner among them.
    qubits: NDArray[np.int64]
    mates: NDArray[np.int64]
    weight: int
    seeds: Seeds
    rows: NDArray[np.int64]


@kernel
def respond(
    circuits: Circuits, room: Room, letters: NDArray, rows: NDArray, order: NDArray, starts: NDArray
) -> list:
    """The fields of each request's `Response`, up to the first whose cone is too wide.

    Request i has the `letters` and the `rows` from `starts[i]` to `starts[i + 1]`. `order` sorts its rows by their
    cycles beyond whole periods, then by lane, and then by depth.
    """
    responses = []
    tilts = circuits.measurement.starts
    for i in range(len(starts) - 1):
        own = letters[starts[i, 0] : starts[i + 1, 0]]
        part = slice(starts[i, 1], starts[i + 1, 1])
        pulsed = np.empty(len(own), np.int64)
        count = 0
        for qubit in own[:, 0]:
            pulsed[count] = qubit
            count += tilts[qubit + 1] > tilts[qubit]
        failed, cone = grow_cone(circuits.table, circuits.sizes, own, pulsed[:count], pulsed[:0], room)
        qubits, mates = with_partners(circuits.frames, cone.qubits)
        if failed or len(qubits) > 63:
            break
        seeds = measured(cone, len(own), circuits.measurement)
        observable = _Observable(cone, qubits, mates, len(own), seeds, rows[part])
        means, by_states, sources = _values(circuits, observable, order[part], room.tolerance)
        jacobian, columns = _derivatives(circuits, observable, order[part], by_states, sources)
        responses.append(
            (means, jacobian, columns, cone.terms, qubits, len(cone.entries) * (10 + 3 * room.horizon))
        )
    return responses


@subkernel
def _run_end(circuits: Circuits, rows: NDArray, order: NDArray, first: int, whole_periods: bool) -> int:
    """Where the rows of one lane and one depth end; or those of all its `whole_periods`, if it has such a depth."""
    rung = circuits.rungs[rows[order[first]]]
    lane = circuits.lanes[rows[order[first]]]
    period = len(circuits.frames.images)
    end = first
    together = whole_periods and circuits.depths[rung] % period == 0
    while end < len(order) and circuits.lanes[rows[order[end]]] == lane:
        other = circuits.rungs[rows[order[end]]]
        if other != rung and not (together and circuits.depths[other] % period == 0):
            break
        end += 1
    return end


@subkernel
def _values(circuits: Circuits, observable: _Observable, order: NDArray, tolerance: float) -> tuple:
    """The exact means, and their derivatives by the parameters of the prepared states, which follow."""
    cone = observable.cone
    qubits = observable.qubits
    mates = observable.mates
    rows = observable.rows
    frames = circuits.frames
    size = len(cone.strings)
    last = circuits.rungs[rows[-1]] if len(rows) else 0
    reached = step_back(
        cone, circuits.stages, observable.seeds.amplitudes, circuits.depths[: last + 1], tolerance
    )
    sources = sources_of(circuits.states, qubits, np.full((1, 2), -1))
    means = np.zeros(len(rows))
    jacobian = np.zeros((len(rows), len(sources)), np.float32)
    amplitudes = np.empty(size)
    nothing = np.empty(0, np.float32)
    lanes = reached.shape[1] // size
    first = 0
    while first < len(order):
        beyond = circuits.depths[circuits.rungs[rows[order[first]]]] % len(frames.images)
        strings, signs = at_preparation(frames, qubits, mates, cone.strings, beyond)
        overlaps = overlaps_of(
            prefix_tree(strings, dictionary_order(strings, len(qubits)), len(qubits)), qubits, sources
        )
        while first < len(order):
            rung = circuits.rungs[rows[order[first]]]
            lane = circuits.lanes[rows[order[first]]]
            if circuits.depths[rung] % len(frames.images) != beyond:
                break
            for i in range(size):
                amplitudes[i] = reached[rung, i * lanes + lane] * signs[i, lane]
            end = _run_end(circuits, rows, order, first, False)
            add_overlaps(
                overlaps, circuits.states, amplitudes, nothing, rows, order[first:end], means, jacobian
            )
            first = end
    return means, jacobian, sources


@subkernel
def _derivatives(
    circuits: Circuits, observable: _Observable, order: NDArray, by_states: NDArray, sources: NDArray
) -> tuple:
    """The whole Jacobian, of which `by_states` is given, and its columns."""
    cone = observable.cone
    averages = circuits.averages
    is_clifford = averages.rotations.shape[2] == 0
    within = within_gates(cone, circuits.frames, 0 if is_clifford else observable.weight)
    most = len(sources) + len(observable.seeds.tilting)
    for term in cone.terms:
        most += averages.starts[term + 1] - averages.starts[term]
    most = min(most, len(circuits.wanted))
    total = np.zeros((len(order), most), np.float32)
    columns = np.empty(most, np.int64)
    index = np.full(len(circuits.wanted), -1, np.int32)
    firsts = np.zeros(len(cone.strings) + 1, np.int64)
    for e in range(len(cone.entries)):
        firsts[cone.entries[e, 0] + 1] += 1
    for i in range(len(cone.strings)):
        firsts[i + 1] += firsts[i]
    count = first = end = 0
    places = np.arange(len(order))
    part = by_states
    own = np.ascontiguousarray(sources[:, 2])
    while True:
        for lane, column in enumerate(own):
            for k, place in enumerate(places if circuits.wanted[column] else places[:0]):
                if abs(part[k, lane]) > 1e-7:
                    if index[column] < 0:
                        index[column] = count
                        columns[count] = column
                        count += 1
                    total[place, index[column]] += part[k, lane]
        if end == len(order) or not circuits.least:
            break
        first = end
        end = _run_end(circuits, observable.rows, order, end, is_clifford)
        places = order[first:end]
        seeds = observable.seeds
        if not is_clifford:
            row = observable.rows[places[0]]
            rotations = averages.rotations[circuits.rungs[row], circuits.lanes[row]]
            seeds = rotated(seeds, within, rotations, averages.rotated, circuits.least)
        part, own = _averaged(circuits, observable, seeds, firsts, places)
    return np.ascontiguousarray(total[:, :count]), columns[:count]


@subkernel
def _averaged(
    circuits: Circuits, observable: _Observable, seeds: Seeds, firsts: NDArray, places: NDArray
) -> tuple:
    """The derivatives `[place, lane]` in settings that share an averaged generator, and each lane's parameter."""
    cone = observable.cone
    qubits = observable.qubits
    rows = np.empty(len(places), np.int64)
    times = np.empty(len(places))
    for k, place in enumerate(places):
        rows[k] = observable.rows[place]
        times[k] = circuits.depths[circuits.rungs[rows[k]]]
    pattern = circuits.lanes[rows[0]]
    depth = int(times[-1])
    mean = average(cone, circuits.averages, circuits.wanted, pattern, circuits.rungs[rows[-1]])
    kept, place_of = reach(cone, firsts, mean, seeds.strings, seeds.amplitudes, depth, circuits.least)
    generator, columns = generator_on(cone, firsts, mean, kept, place_of, seeds.tilting, len(circuits.wanted))
    # Taylor's series judges a derivative against the time, which counts layers here. So the terms do too, meanwhile.
    for e in range(len(generator.factors)):
        generator.factors[e] *= circuits.unit
    size = len(kept)
    lanes = -(-len(columns) // LANES) * LANES
    own = np.empty((len(kept), 2), np.int64)
    current = blank_operators(size, lanes, 2)
    reached = blank_operators(size, lanes, TIMES_PER_STEP + 1)
    for i, string in enumerate(kept):
        own[i, 0] = cone.strings[string, 0]
        own[i, 1] = cone.strings[string, 1]
        current.amplitudes[0, i] = _SMALL * seeds.amplitudes[string]
        for k in range(len(seeds.tilting) if i < len(seeds.strings) else 0):
            current.slopes[0, i * lanes + k] = _SMALL * circuits.unit * seeds.tilts[i, k]
    strings, signs = at_preparation(circuits.frames, qubits, observable.mates, own, depth)
    tree = prefix_tree(strings, dictionary_order(strings, len(qubits)), len(qubits))
    overlaps = overlaps_of(tree, qubits, np.empty((0, 3), np.int64))
    everywhere = np.arange(len(rows))
    means = np.empty(len(rows))
    jacobian = np.zeros((len(rows), lanes), np.float32)
    now = 0.0
    first = np.int64(0)
    while first < len(rows) and lanes:
        outputs, ends = plan_step(times, first, now, generator.longest_step)
        taylor_step(generator, current, outputs, reached)
        copy(reached, len(outputs) - 1, current, 0)
        for m, end in enumerate(ends):
            for i in range(size):
                for lane in range(lanes):
                    reached.slopes[m, i * lanes + lane] *= signs[i, pattern] / (_SMALL * circuits.unit)
            amplitudes = reached.amplitudes[m]
            slopes = reached.slopes[m]
            add_overlaps(
                overlaps, circuits.states, amplitudes, slopes, rows, everywhere[first:end], means, jacobian
            )
            first = end
        now += outputs[-1]
    return jacobian, columns
