"""The kernels that take observables of a repeated layer from their light cones to their responses.

The means are exact, cycle by cycle. The derivatives come from the generator averaged over a period. Both end in the
toggling frame, from which the ideal circuit maps the strings back to the prepared states.

Both kernels take a batch of requests. `order` sorts the rows of each by their cycles beyond whole periods, then by
pattern, and then by depth.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import kernel, subkernel
from ..light_cone import Cones, LightCone, cone_at
from ..overlap import States, add_overlaps, dictionary_order, overlaps_of, prefix_tree, sources_of
from ..requests import Batch
from ..rotations import Rotations
from ..taylor import TIMES_PER_STEP, blank_operators, copy, plan_step, taylor_step
from ..vectors import LANES
from .averaging import Averages, average, generator_on, reach
from .frames import Frames, at_preparation, with_partners
from .seeds import Seeds, measured, rotated, within_gates
from .stepping import Stages, step_back

# The derivatives are needed far less exactly than Taylor's series is summed, so they are integrated this much smaller.
_SMALL = 0.01
# A string has a bit for each qubit.
_MOST_QUBITS = 63
# What rounding leaves of a derivative that is zero.
NO_SLOPE = 1e-7


class Sequences(NamedTuple):
    """How often each setting repeats the layer, and between which pulses."""

    frames: Frames
    measurement: Rotations
    # The ascending depths, and each setting's place among them and among the patterns.
    depths: NDArray[np.int64]
    rungs: NDArray[np.int64]
    patterns: NDArray[np.int64]


class Wanted(NamedTuple):
    """The `parameters` that get a derivative, and the share of one below which a string is left out of it."""

    parameters: NDArray[np.bool_]
    least: float
    # The layers in a unit of time.
    unit: float


class _Observable(NamedTuple):
    """One observable on its cone, and the settings that measure it."""

    cone: LightCone
    # The cone's qubits with the rest of their blocks, and each one's partner among them.
    qubits: NDArray[np.int64]
    mates: NDArray[np.int64]
    weight: int
    seeds: Seeds
    rows: NDArray[np.int64]
    order: NDArray[np.int64]


@kernel
def exact_means(
    cones: Cones,
    batch: Batch,
    order: NDArray[np.int64],
    sequences: Sequences,
    stages: Stages,
    states: States,
    tolerance: float,
) -> list:
    """For each request its means, their derivatives by the parameters of the states, those parameters, and its qubits.

    The list ends before the first observable that reaches too many qubits.
    """
    found = []
    for i in range(len(batch.weights)):
        observable = _observable_at(cones, batch, order, sequences, i)
        if len(observable.qubits) > _MOST_QUBITS:
            break
        means, jacobian, sources = _means(sequences, stages, states, observable, tolerance)
        found.append((means, jacobian, sources[:, 2], observable.qubits))
    return found


@kernel
def derivatives(
    cones: Cones,
    batch: Batch,
    order: NDArray[np.int64],
    sequences: Sequences,
    averages: Averages,
    states: States,
    wanted: Wanted,
) -> list:
    """For each request the Jacobian by the parameters that act between preparation and readout, and its columns."""
    found = []
    for i in range(len(batch.weights)):
        observable = _observable_at(cones, batch, order, sequences, i)
        found.append(_derivatives(sequences, averages, states, wanted, observable))
    return found


@subkernel
def _observable_at(cones: Cones, batch: Batch, order: NDArray, sequences: Sequences, i: int) -> _Observable:
    cone = cone_at(cones, i)
    qubits, mates = with_partners(sequences.frames, cone.qubits)
    seeds = measured(cone, batch.weights[i], sequences.measurement)
    part = slice(batch.starts[i], batch.starts[i + 1])
    return _Observable(cone, qubits, mates, batch.weights[i], seeds, batch.rows[part], order[part])


@subkernel
def _run_end(sequences: Sequences, rows: NDArray, order: NDArray, first: int, whole_periods: bool) -> int:
    """Where the rows of one pattern and one depth end; or those of all its `whole_periods`, if it has such a depth."""
    rung = sequences.rungs[rows[order[first]]]
    pattern = sequences.patterns[rows[order[first]]]
    period = len(sequences.frames.images)
    end = first
    together = whole_periods and sequences.depths[rung] % period == 0
    while end < len(order) and sequences.patterns[rows[order[end]]] == pattern:
        other = sequences.rungs[rows[order[end]]]
        if other != rung and not (together and sequences.depths[other] % period == 0):
            break
        end += 1
    return end


@subkernel
def _means(
    sequences: Sequences, stages: Stages, states: States, observable: _Observable, tolerance: float
) -> tuple:
    """The exact means, their derivatives by the prepared states' parameters, and the `sources_of` those."""
    cone = observable.cone
    qubits = observable.qubits
    rows = observable.rows
    order = observable.order
    frames = sequences.frames
    size = len(cone.strings)
    last = sequences.rungs[rows[-1]] if len(rows) else 0
    reached = step_back(cone, stages, observable.seeds.amplitudes, sequences.depths[: last + 1], tolerance)
    sources = sources_of(states, qubits, np.full((1, 2), -1))
    means = np.zeros(len(rows))
    jacobian = np.zeros((len(rows), len(sources)), np.float32)
    amplitudes = np.empty(size)
    nothing = np.empty(0, np.float32)
    lanes = reached.shape[1] // size
    first = np.int64(0)
    while first < len(order):
        beyond = sequences.depths[sequences.rungs[rows[order[first]]]] % len(frames.images)
        strings, signs = at_preparation(frames, qubits, observable.mates, cone.strings, beyond)
        tree = prefix_tree(strings, dictionary_order(strings, len(qubits)), len(qubits))
        overlaps = overlaps_of(tree, qubits, sources)
        while first < len(order):
            rung = sequences.rungs[rows[order[first]]]
            pattern = sequences.patterns[rows[order[first]]]
            if sequences.depths[rung] % len(frames.images) != beyond:
                break
            for i in range(size):
                amplitudes[i] = reached[rung, i * lanes + pattern] * signs[i, pattern]
            end = _run_end(sequences, rows, order, first, np.bool_(False))
            add_overlaps(overlaps, states, amplitudes, nothing, rows, order[first:end], means, jacobian)
            first = end
    return means, jacobian, sources


@subkernel
def _derivatives(
    sequences: Sequences, averages: Averages, states: States, wanted: Wanted, observable: _Observable
) -> tuple:
    """The Jacobian, with the columns that move any mean, and their parameters."""
    cone = observable.cone
    order = observable.order
    is_clifford = averages.rotations.shape[2] == 0
    within = within_gates(cone, sequences.frames, 0 if is_clifford else observable.weight)
    most = len(observable.seeds.tilting)
    for term in cone.terms:
        most += averages.starts[term + 1] - averages.starts[term]
    most = min(most, len(wanted.parameters))
    total = np.zeros((len(order), most), np.float32)
    columns = np.empty(most, np.int64)
    index = np.full(len(wanted.parameters), -1, np.int32)
    firsts = np.zeros(len(cone.strings) + 1, np.int64)
    for e in range(len(cone.entries)):
        firsts[cone.entries[e, 0] + 1] += 1
    for i in range(len(cone.strings)):
        firsts[i + 1] += firsts[i]

    count = 0
    first = np.int64(0)
    while first < len(order):
        end = _run_end(sequences, observable.rows, order, first, is_clifford)
        places = order[first:end]
        first = end
        seeds = observable.seeds
        if not is_clifford:
            row = observable.rows[places[0]]
            rotations = averages.rotations[sequences.rungs[row], sequences.patterns[row]]
            seeds = rotated(seeds, within, rotations, averages.rotated, wanted.least)
        part, own = _averaged(sequences, averages, states, wanted, observable, seeds, firsts, places)
        for lane, column in enumerate(own):
            if not wanted.parameters[column]:
                continue
            for k, place in enumerate(places):
                if abs(part[k, lane]) > NO_SLOPE:
                    if index[column] < 0:
                        index[column] = count
                        columns[count] = column
                        count += 1
                    total[place, index[column]] += part[k, lane]
    return total[:, :count], columns[:count]


@subkernel
def _averaged(
    sequences: Sequences,
    averages: Averages,
    states: States,
    wanted: Wanted,
    observable: _Observable,
    seeds: Seeds,
    firsts: NDArray,
    places: NDArray,
) -> tuple:
    """The derivatives `[place, lane]` in settings that share an averaged generator, and each lane's parameter."""
    cone = observable.cone
    qubits = observable.qubits
    rows = np.empty(len(places), np.int64)
    times = np.empty(len(places))
    for k, place in enumerate(places):
        rows[k] = observable.rows[place]
        times[k] = sequences.depths[sequences.rungs[rows[k]]]
    pattern = sequences.patterns[rows[0]]
    depth = int(times[-1])
    mean = average(cone, averages, wanted.parameters, pattern, sequences.rungs[rows[-1]])
    kept, place_of = reach(cone, firsts, mean, seeds.strings, seeds.amplitudes, depth, wanted.least)
    generator, columns = generator_on(
        cone, firsts, mean, kept, place_of, seeds.tilting, len(wanted.parameters)
    )
    # Taylor's series judges a derivative against the time, which counts layers here. So the terms do too, meanwhile.
    for e in range(len(generator.factors)):
        generator.factors[e] *= wanted.unit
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
            current.slopes[0, i * lanes + k] = _SMALL * wanted.unit * seeds.tilts[i, k]
    strings, signs = at_preparation(sequences.frames, qubits, observable.mates, own, depth)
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
                    reached.slopes[m, i * lanes + lane] *= signs[i, pattern] / (_SMALL * wanted.unit)
            amplitudes = reached.amplitudes[m]
            slopes = reached.slopes[m]
            add_overlaps(overlaps, states, amplitudes, slopes, rows, everywhere[first:end], means, jacobian)
            first = end
        now += outputs[-1]
    return jacobian, columns
