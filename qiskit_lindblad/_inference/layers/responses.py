"""The kernel that takes observables of a repeated layer from their light cones to their responses.

The means are exact, cycle by cycle. The derivatives come from the generator averaged over a period. Both end in the
toggling frame, from which the ideal circuit maps the strings back to the prepared states.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._pauli.packed import kernel, letter, subkernel
from ..forward.light_cone import LightCone, Room, TermTable, grow_cone
from ..forward.overlap import States, add_overlaps, dictionary_order, overlaps_of, prefix_tree, sources_of
from ..forward.rotations import Rotations
from ..forward.taylor import TIMES_PER_STEP, blank_operators, copy, plan_step, taylor_step
from ..vectors import LANES
from .averaging import average, generator_on, reach
from .frames import Frames, at_preparation, with_partners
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
    # What is really measured: these strings, their amplitudes, and the derivatives `[string, parameter]`.
    seeds: NDArray[np.int64]
    amplitudes: NDArray[np.float64]
    tilts: NDArray[np.float64]
    tilting: NDArray[np.int64]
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
        seeds, amplitudes, slopes, tilting = _measured(cone, len(own), circuits.measurement)
        observable = _Observable(cone, qubits, mates, seeds, amplitudes, slopes, tilting, rows[part])
        means, by_states, sources = _values(circuits, observable, order[part], room.tolerance)
        jacobian, columns = _derivatives(circuits, observable, order[part], by_states, sources)
        responses.append(
            (means, jacobian, columns, cone.terms, qubits, len(cone.entries) * (10 + 3 * room.horizon))
        )
    return responses


@subkernel
def _measured(cone: LightCone, weight: int, rotations: Rotations) -> tuple:
    """The `seeds`, `amplitudes`, `tilts` and `tilting` of an observable on the cone's first `weight` slots."""
    strings = cone.strings
    count = 0
    seeds = np.empty(3**weight, np.int64)
    for slot in range(weight):
        count += rotations.starts[cone.qubits[slot] + 1] - rotations.starts[cone.qubits[slot]]
    amplitudes = np.zeros(len(strings))
    tilts = np.zeros((len(seeds), count))
    tilting = np.empty(count, np.int64)
    found = 0
    for i in range(len(strings)):
        if strings[i, 0] | strings[i, 1] != (1 << weight) - 1:
            continue
        value = 1.0
        first = 0
        moves = False
        for k in range(count):
            tilts[found, k] = 1.0
        for slot in range(weight):
            qubit = cone.qubits[slot]
            new = letter(strings[i, 0], strings[i, 1], slot) - 1
            old = letter(strings[0, 0], strings[0, 1], slot) - 1
            value = value * rotations.matrices[qubit, new, old]
            own = rotations.starts[qubit + 1] - rotations.starts[qubit]
            for k in range(count):
                if first <= k < first + own:
                    tilts[found, k] *= rotations.slopes[rotations.starts[qubit] + k - first, new, old]
                    tilting[k] = rotations.columns[rotations.starts[qubit] + k - first]
                else:
                    tilts[found, k] *= rotations.matrices[qubit, new, old]
            first += own
        for k in range(count):
            moves |= abs(tilts[found, k]) > 0.1
        amplitudes[i] = value
        seeds[found] = i
        found += i == 0 or moves
    return seeds[:found], amplitudes, tilts[:found], tilting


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
    reached = step_back(cone, circuits.stages, observable.amplitudes, circuits.depths[: last + 1], tolerance)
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
    stages = circuits.stages
    most = len(sources) + len(observable.tilting)
    for term in cone.terms:
        most += stages.starts[term + 1] - stages.starts[term]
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
        end = _run_end(circuits, observable.rows, order, end, True)
        places = order[first:end]
        part, own = _averaged(circuits, observable, firsts, places)
    return np.ascontiguousarray(total[:, :count]), columns[:count]


@subkernel
def _averaged(circuits: Circuits, observable: _Observable, firsts: NDArray, places: NDArray) -> tuple:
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
    mean = average(cone, circuits.stages, circuits.wanted, pattern, max(depth, 1))
    kept, place_of = reach(cone, firsts, mean, observable.seeds, depth, circuits.least)
    generator, columns = generator_on(
        cone, firsts, mean, kept, place_of, observable.tilting, len(circuits.wanted)
    )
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
        current.amplitudes[0, i] = _SMALL * observable.amplitudes[string]
        for k in range(len(observable.tilting) if i < len(observable.seeds) else 0):
            current.slopes[0, i * lanes + k] = _SMALL * circuits.unit * observable.tilts[i, k]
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
