"""An observable carried back from the measurement, through the delay and its echo, to the prepared states.

The settings ascend in time, so one integration passes all their delays. Each derivative is a further sum of strings on
the same light cone, called a lane, and obeys the same equation with a source term.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import subkernel
from .._pauli.packed import popcount
from .light_cone import LightCone
from .overlap import States, add_overlaps, dictionary_order, overlaps_of, prefix_tree, sources_of
from .rotations import Rotations, partners, rotate
from .taylor import (
    TIMES_PER_STEP,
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


class Circuits(NamedTuple):
    """What all observables share."""

    values: NDArray[np.float64]
    times: NDArray[np.float64]
    # The derivative of a plain delay, and of each half of an echoed one, by each parameter that moves them.
    shifts: NDArray[np.float64]
    # Whether each setting echoes any qubit, and which ones `[setting, qubit]`.
    echoes: NDArray[np.bool_]
    echoed: NDArray[np.bool_]
    # As `[qubit, kind]`, like the states.
    half_coherence: NDArray[np.float32]
    states: States
    measurement: Rotations
    echo: Rotations


class Layout(NamedTuple):
    """The `lanes` of one observable: its terms, the shifts, each faulty pulse, padding, and the variants."""

    lanes: int
    differentiate: bool
    # Which of the cone's terms have a lane.
    wanted: NDArray[np.bool_]
    # The cone's slots whose pulses are faulty: the first `measured` in the measurement, the rest in the echo.
    slots: NDArray[np.int64]
    measured: int
    # What other generators add to the cone's terms, as `[term, lane]`. Each lane holds the exact effect of one.
    variants: NDArray[np.float32]


@subkernel
def propagate(cone: LightCone, circuits: Circuits, layout: Layout, rows: NDArray) -> tuple:
    """Return ⟨O(t)⟩ for the settings `rows`, which ascend in time, the Jacobian, and the parameters of the states.

    The Jacobian `[row, column]` has the layout's lanes, and then those parameters.
    """
    size = len(cone.strings)
    lanes = layout.lanes
    states = circuits.states
    generator = assemble(cone, circuits.values, layout.variants, layout.wanted, lanes)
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
    for halves in (1, 2):
        places, times = _stretches(circuits, rows, halves)
        if not len(places):
            continue
        shifts = circuits.shifts if layout.differentiate else circuits.shifts[:0]
        lane = _measure(cone, circuits, layout, partner, generator.terms + len(shifts), current)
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
                        last = first + _echoed_alike(cone, circuits, rows, places[first:end])
                        copy(reached, m, second, 0)
                        _echo(cone, circuits, layout, partner, rows[places[first]], lane, second)
                        add_time_slopes(generator, second, shifts)
                        wait(generator, second, times[first], spare)
                        amplitudes = second.amplitudes[0]
                        slopes = second.slopes[0]
                    part = places[first:last]
                    add_overlaps(overlaps, states, amplitudes, slopes, rows, part, means, jacobian)
                    first = last
            copy(reached, len(outputs) - 1, current, 0)
            now += outputs[-1]
    return means, jacobian, sources[:, 2]


@subkernel
def _stretches(circuits: Circuits, rows: NDArray, halves: int) -> tuple:
    """The places in `rows` of the delays that come in so many pieces, and the length of a piece."""
    places = np.empty(len(rows), np.int64)
    times = np.empty(len(rows))
    count = 0
    for place, row in enumerate(rows):
        if 1 + circuits.echoes[row] == halves:
            places[count] = place
            times[count] = circuits.times[row] / halves
            count += 1
    return places[:count], times[:count]


@subkernel
def _echoed_slots(cone: LightCone, circuits: Circuits, setting: int) -> int:
    """A bit for each qubit of the cone that the setting echoes."""
    slots = 0
    for slot, qubit in enumerate(cone.qubits):
        slots |= (1 if circuits.echoed[setting, qubit] else 0) << slot
    return slots


@subkernel
def _echoed_alike(cone: LightCone, circuits: Circuits, rows: NDArray, places: NDArray) -> int:
    """How many of the settings `rows[places]`, from the first on, echo the same qubits of the cone."""
    slots = _echoed_slots(cone, circuits, rows[places[0]])
    count = 1
    while count < len(places) and _echoed_slots(cone, circuits, rows[places[count]]) == slots:
        count += 1
    return count


@subkernel
def _measure(
    cone: LightCone, circuits: Circuits, layout: Layout, partner: NDArray, first: int, operators: Operators
) -> int:
    """Make the first of the operators what is really measured. Its errors take the lanes from `first` on.

    Return the first lane of the echo's errors.
    """
    amplitudes, slopes = operators
    for i in range(amplitudes.shape[1]):
        amplitudes[0, i] = i == 0
    for i in range(slopes.shape[1]):
        slopes[0, i] = 0
    lane = first if layout.differentiate else -1
    for j in range(layout.measured):
        lane = rotate(
            circuits.measurement, cone.qubits[layout.slots[j]], partner[j], 1.0, lane, amplitudes, slopes
        )
    return lane


@subkernel
def _echo(
    cone: LightCone,
    circuits: Circuits,
    layout: Layout,
    partner: NDArray,
    setting: int,
    lane: int,
    operators: Operators,
) -> None:
    """Carry the first of the operators back through the pulse's errors, and then through X on the echoed qubits."""
    amplitudes, slopes = operators
    for j in range(layout.measured, len(layout.slots)):
        qubit = cone.qubits[layout.slots[j]]
        if not circuits.echoed[setting, qubit]:
            lane += circuits.echo.starts[qubit + 1] - circuits.echo.starts[qubit] if lane >= 0 else 0
            continue
        # What the error moves between Z and the equator is a coherence for one half only, which nothing refocuses.
        across = np.float64(
            circuits.half_coherence[
                qubit, circuits.states.first[setting] + circuits.states.prepared[qubit, setting]
            ]
        )
        lane = rotate(circuits.echo, qubit, partner[j], across, lane, amplitudes, slopes)
    slots = _echoed_slots(cone, circuits, setting)
    for i in range(len(cone.strings)):
        if popcount(cone.strings[i, 1] & slots) & 1:
            amplitudes[0, i] *= -1
            for k in range(i * layout.lanes, (i + 1) * layout.lanes, LANES):
                add_scaled(slopes, k, slopes, k, np.float32(-2))
