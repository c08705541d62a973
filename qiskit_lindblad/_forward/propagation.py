"""An observable carried back from the measurement, through the delay and its echo, to the prepared states.

The settings ascend in time, so one integration passes all their delays. Each derivative is a further sum of strings on
the same light cone, and obeys the same equation with a source term. Each takes one lane of the vector operations.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import Array2, kernel, subkernel
from .._pauli.packed import popcount
from .light_cone import Cones, LightCone, cone_at
from .overlap import States, add_overlaps, dictionary_order, overlaps_of, prefix_tree, sources_of
from .requests import Batch
from .rotations import Rotations, partners, rotate
from .taylor import (
    TIMES_PER_STEP,
    Generator,
    Operators,
    add_time_slopes,
    assemble,
    blank_operators,
    copy,
    plan_step,
    taylor_step,
    wait,
)
from .vectors import LANES, add_scaled


class Delays(NamedTuple):
    """The terms, and how each setting waits under them."""

    values: NDArray[np.float64]
    times: NDArray[np.float64]
    # The derivative of a plain delay, and of each half of an echoed one, by the parameters `shift_columns`.
    shifts: NDArray[np.float64]
    shift_columns: NDArray[np.int64]
    # Whether each setting echoes any qubit, and which ones `[setting, qubit]`.
    echoes: NDArray[np.bool_]
    echoed: Array2[np.bool_]


class Pulses(NamedTuple):
    """The errors of the pulses before the measurement, and of the echo."""

    measurement: Rotations
    echo: Rotations
    # As `[qubit, kind]`, like the states.
    half_coherence: Array2[np.float32]


class Wanted(NamedTuple):
    """What is to be carried beside the observables."""

    differentiate: bool
    # The terms that get a derivative, and the qubits whose echo counts as faulty.
    terms: NDArray[np.bool_]
    echoed: NDArray[np.int64]
    # For each cone in turn, what other generators add to its terms, as `[term, lane]` with so many lanes.
    # Each of those lanes holds the exact effect of one generator.
    variants: NDArray[np.float32]
    variant_lanes: NDArray[np.int64]


class _Layout(NamedTuple):
    """The lanes of one observable: its terms, the shifts, each faulty pulse, padding, and the variants."""

    # The parameter of each lane, or −1.
    columns: NDArray[np.int64]
    # Which of the cone's terms have a lane.
    wanted: NDArray[np.bool_]
    # The cone's slots whose pulses are faulty: the first `measured` in the measurement, the rest in the echo.
    slots: NDArray[np.int64]
    measured: int


@kernel
def propagate(
    cones: Cones, batch: Batch, delays: Delays, pulses: Pulses, states: States, wanted: Wanted
) -> list:
    """For each request ⟨O(t)⟩, its Jacobian `[row, column]`, the columns' parameters, and where the variants end.

    The Jacobian has the lanes of the `_Layout`, and then the parameters of the states.
    """
    responses = []
    first = 0
    for i in range(len(batch.weights)):
        cone = cone_at(cones, i)
        rows = batch.rows[batch.starts[i] : batch.starts[i + 1]]
        end = first + len(cone.terms) * wanted.variant_lanes[i]
        variants = wanted.variants[first:end].reshape(len(cone.terms), wanted.variant_lanes[i])
        first = end
        layout = _lay_out(cone, batch.weights[i], delays.shift_columns, pulses, wanted, variants.shape[1])
        lanes = len(layout.columns)
        generator = assemble(cone, delays.values, variants, layout.wanted, lanes)
        means, jacobian, sources = _integrate(
            cone, generator, layout, delays, pulses, states, rows, wanted.differentiate
        )
        columns = np.empty(jacobian.shape[1], np.int64)
        for j in range(len(columns)):
            columns[j] = layout.columns[j] if j < lanes else sources[j - lanes, 2]
        responses.append((means, jacobian, columns, lanes))
    return responses


@subkernel
def _lay_out(
    cone: LightCone, weight: int, shift_columns: NDArray, pulses: Pulses, wanted: Wanted, variant_lanes: int
) -> _Layout:
    """For an observable on the cone's first `weight` slots."""
    most = len(cone.terms) + len(shift_columns) + len(pulses.measurement.columns) + len(pulses.echo.columns)
    columns = np.full(most + LANES + variant_lanes, -1)
    has_lane = np.empty(len(cone.terms), np.bool_)
    count = 0
    for k, term in enumerate(cone.terms):
        has_lane[k] = wanted.terms[term]
        if has_lane[k]:
            columns[count] = term
            count += 1
    for column in shift_columns:
        columns[count] = column
        count += 1

    slots = np.empty(weight + len(wanted.echoed), np.int64)
    faulty = 0
    for slot in range(weight):
        before = count
        count = _add_columns(pulses.measurement, cone.qubits[slot], columns, count)
        if count > before:
            slots[faulty] = slot
            faulty += 1
    measured = faulty
    for qubit in wanted.echoed:
        for slot in range(len(cone.qubits)):
            if cone.qubits[slot] == qubit:
                slots[faulty] = slot
                faulty += 1
                count = _add_columns(pulses.echo, qubit, columns, count)

    if not wanted.differentiate:
        for lane in range(count):
            columns[lane] = -1
        count = 0
    lanes = -(-count // LANES) * LANES + variant_lanes
    return _Layout(columns[:lanes], has_lane, slots[:faulty], measured)


@subkernel
def _add_columns(rotations: Rotations, qubit: int, columns: NDArray, count: int) -> int:
    """Put the parameters of a qubit's rotation after the first `count` of the `columns`. Return the new count."""
    for k in range(rotations.starts[qubit], rotations.starts[qubit + 1]):
        columns[count] = rotations.columns[k]
        count += 1
    return count


@subkernel
def _integrate(
    cone: LightCone,
    generator: Generator,
    layout: _Layout,
    delays: Delays,
    pulses: Pulses,
    states: States,
    rows: NDArray,
    differentiate: bool,
) -> tuple:
    """The means of the settings `rows`, which ascend in time, their Jacobian, and the `sources_of` the states."""
    size = len(cone.strings)
    lanes = len(layout.columns)
    order = dictionary_order(cone.strings, len(cone.qubits))
    sources = sources_of(states, cone.qubits, cone.strings)
    partner = partners(cone.strings, order, layout.slots)
    means = np.zeros(len(rows))
    jacobian = np.zeros((len(rows), lanes + len(sources)), np.float32)
    current = blank_operators(size, lanes, 2)
    reached = blank_operators(size, lanes, TIMES_PER_STEP + 1)
    second = blank_operators(size, lanes, 2)
    spare = blank_operators(size, lanes, 1)
    overlaps = overlaps_of(prefix_tree(cone.strings, order, len(cone.qubits)), cone.qubits, sources)
    shifts = delays.shifts if differentiate else delays.shifts[:0]
    first_pulse = generator.terms + len(shifts) if differentiate else -1
    for halves in (1, 2):
        places, times = _stretches(delays.echoes, delays.times, rows, halves)
        if not len(places):
            continue
        lane = _measure(cone.qubits, pulses.measurement, layout, partner, first_pulse, current)
        add_time_slopes(generator, current, shifts)
        now = 0.0
        first = np.int64(0)
        while first < len(places):
            outputs, ends = plan_step(times, first, now, generator.longest_step)
            taylor_step(generator, current, outputs, reached)
            for m, end in enumerate(ends):
                while first < end:
                    amplitudes = reached.amplitudes[m]
                    slopes = reached.slopes[m]
                    last = end
                    if halves == 2:
                        setting = rows[places[first]]
                        last = first + _echoed_alike(cone.qubits, delays.echoed, rows, places[first:end])
                        copy(reached, m, second, 0)
                        _echo(cone, delays.echoed, pulses, states, layout, partner, setting, lane, second)
                        add_time_slopes(generator, second, shifts)
                        wait(generator, second, times[first], spare)
                        amplitudes = second.amplitudes[0]
                        slopes = second.slopes[0]
                    part = places[first:last]
                    add_overlaps(overlaps, states, amplitudes, slopes, rows, part, means, jacobian)
                    first = last
            copy(reached, len(outputs) - 1, current, 0)
            now += outputs[-1]
    return means, jacobian, sources


@subkernel
def _stretches(echoes: NDArray, delays: NDArray, rows: NDArray, halves: int) -> tuple:
    """The places in `rows` of the delays that come in so many pieces, and the length of a piece."""
    places = np.empty(len(rows), np.int64)
    times = np.empty(len(rows))
    count = 0
    for place, row in enumerate(rows):
        if 1 + echoes[row] == halves:
            places[count] = place
            times[count] = delays[row] / halves
            count += 1
    return places[:count], times[:count]


@subkernel
def _echoed_slots(qubits: NDArray, echoed: NDArray, setting: int) -> int:
    """A bit for each qubit of the cone that the setting echoes."""
    slots = 0
    for slot, qubit in enumerate(qubits):
        slots |= (1 if echoed[setting, qubit] else 0) << slot
    return slots


@subkernel
def _echoed_alike(qubits: NDArray, echoed: NDArray, rows: NDArray, places: NDArray) -> int:
    """How many of the settings `rows[places]`, from the first on, echo the same qubits of the cone."""
    slots = _echoed_slots(qubits, echoed, rows[places[0]])
    count = 1
    while count < len(places) and _echoed_slots(qubits, echoed, rows[places[count]]) == slots:
        count += 1
    return count


@subkernel
def _measure(
    qubits: NDArray, errors: Rotations, layout: _Layout, partner: NDArray, lane: int, operators: Operators
) -> int:
    """Make the first of the operators what is really measured. Its errors take the lanes from `lane` on.

    Return the first lane of the echo's errors.
    """
    amplitudes, slopes = operators
    for i in range(amplitudes.shape[1]):
        amplitudes[0, i] = i == 0
    for i in range(slopes.shape[1]):
        slopes[0, i] = 0
    for j in range(layout.measured):
        lane = rotate(errors, qubits[layout.slots[j]], partner[j], 1.0, lane, amplitudes, slopes)
    return lane


@subkernel
def _echo(
    cone: LightCone,
    echoed: NDArray,
    pulses: Pulses,
    states: States,
    layout: _Layout,
    partner: NDArray,
    setting: int,
    lane: int,
    operators: Operators,
) -> None:
    """Carry the first of the operators back through the pulse's errors, and then through X on the echoed qubits."""
    amplitudes, slopes = operators
    lanes = len(layout.columns)
    for j in range(layout.measured, len(layout.slots)):
        qubit = cone.qubits[layout.slots[j]]
        if not echoed[setting, qubit]:
            lane += pulses.echo.starts[qubit + 1] - pulses.echo.starts[qubit] if lane >= 0 else 0
            continue
        # What the error moves between Z and the equator is a coherence for one half only, which nothing refocuses.
        kind = states.first[setting] + states.prepared[qubit, setting]
        across = np.float64(pulses.half_coherence[qubit, kind])
        lane = rotate(pulses.echo, qubit, partner[j], across, lane, amplitudes, slopes)
    slots = _echoed_slots(cone.qubits, echoed, setting)
    for i in range(len(cone.strings)):
        if popcount(cone.strings[i, 1] & slots) & 1:
            amplitudes[0, i] *= -1
            for k in range(i * lanes, (i + 1) * lanes, LANES):
                add_scaled(slopes, k, slopes, k, np.float32(-2))
