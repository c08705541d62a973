"""Idle chips of any size, measured one qubit at a time.

A qubit that is measured along Z, or that has no coherence left in a shot, is a classical control of the
diagonal operator of `histories`. Of the others, only the frontier of those entangled with a measured one
is held in a state vector.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import compiled
from .batch import Batch, Detunings
from .draws import append_qubit, draw_field, lean, measure_qubit, weight
from .frontier import APPEND, ROTATE, Graph, compile_sweep
from .histories import Chip, add_phases, draw_flips, ratio, rotate, signed_time, turn

_MAX_FRONTIER = 20
# Single shots have a few more quantum qubits than their setting usually has.
_SPARE = 4


class Shot(NamedTuple):
    """What is drawn for each qubit in one shot."""

    quantum: NDArray[np.bool_]
    kets: NDArray[np.complex128]  # of the quantum qubits, given their flips
    values: NDArray[np.int64]  # the initial bits of the others
    flip_times: NDArray[np.float64]
    flip_counts: NDArray[np.int64]
    phases: NDArray[np.float64]  # by the slots of `compile_sweep`

    @staticmethod
    def blank(graph: Graph, capacity: int) -> "Shot":
        """With room for so many flips of each qubit."""
        width = len(graph.touching.starts) - 1
        strings = len(graph.strings.starts)
        return Shot(
            np.zeros(width, bool),
            np.zeros((width, 2), complex),
            np.zeros(width, np.int64),
            np.zeros((width, capacity)),
            np.zeros(width, np.int64),
            np.zeros(width + strings),
        )


def check(graph: Graph, batch: Batch) -> None:
    """Refuse settings that entangle too many qubits at once."""
    usual = is_transverse(batch.measured) & ((abs(coherent_parts(batch)[1]) ** 2).sum(axis=2) > 0.5)
    frontier = max((compile_sweep(graph, row)[2] for row in usual), default=0)
    if frontier > _MAX_FRONTIER:
        raise ValueError(
            f"A setting entangles {frontier} qubits at once, and at most {_MAX_FRONTIER} can be "
            "simulated. Prepare or measure more of the qubits along Z, or use fewer couplings."
        )


def sample(
    chip: Chip, detunings: Detunings, batch: Batch, capacity: int, shots: int, rng: np.random.Generator
) -> NDArray[np.uint8]:
    """Outcomes `[setting, shot, qubit]`. An echo loses the cross terms of flipping and not flipping."""
    shot = Shot.blank(chip.graph, capacity)
    return _run(
        chip, detunings, batch, (*coherent_parts(batch), is_transverse(batch.measured)), shot, shots, rng
    )


def is_transverse(kets: NDArray) -> NDArray[np.bool_]:
    return abs(kets).min(axis=2) > 1e-12


def coherent_parts(batch: Batch) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """Each state's population of |1⟩, and the shortest ket k that leaves ρ − |k⟩⟨k| diagonal and positive.

    So a slightly tilted and slightly mixed |0⟩ is classical in most shots.
    """
    zero, one = np.moveaxis(batch.prepared, 2, 0)
    ones = batch.impurity + (1 - 2 * batch.impurity) * abs(one) ** 2
    coherence = (1 - 2 * batch.impurity) * one * zero.conj() * is_transverse(batch.prepared)
    minor = np.sqrt(np.minimum(abs(coherence), np.minimum(ones, 1 - ones)).clip(0))
    major = np.divide(coherence, minor, out=np.zeros_like(coherence), where=minor > 0)
    lower = (ones < 0.5)[..., None]
    return ones, np.where(lower, np.stack([major.conj(), minor], 2), np.stack([minor, major], 2))


@compiled(nogil=True, fastmath=True, error_model="numpy")
def _run(
    chip: Chip,
    detunings: Detunings,
    batch: Batch,
    starts: tuple,
    shot: Shot,
    shots: int,
    rng: np.random.Generator,
) -> NDArray[np.uint8]:
    quantum, kets, values, flip_times, flip_counts, phases = shot
    bits = np.zeros((len(batch.lengths), shots, len(kets)), np.uint8)
    state = np.zeros(1, np.complex128)
    for setting, time in enumerate(batch.lengths):
        for outcomes in bits[setting]:
            _draw_qubits(chip, detunings, batch, starts, setting, shot, outcomes, rng)
            program, slots, frontier = compile_sweep(chip.graph, quantum)
            state = room_for(state, frontier)
            add_phases(chip, slots, time, values, flip_times, flip_counts, phases, rng)
            measure(program, phases, kets, batch.measured[setting], flip_counts, state, outcomes, rng)
    return bits


@compiled(inline="always")
def room_for(state: NDArray, frontier: int) -> NDArray:
    if frontier > _MAX_FRONTIER + _SPARE:
        raise ValueError("A shot entangles too many qubits at once; use fewer couplings.")
    return state if len(state) >= 1 << frontier else np.zeros(1 << frontier, np.complex128)


@lean
def _draw_qubits(
    chip: Chip,
    detunings: Detunings,
    batch: Batch,
    starts: tuple,
    setting: int,
    shot: Shot,
    outcomes: NDArray,
    rng: np.random.Generator,
) -> None:
    """Draw each qubit's flips and its own phase, and the outcomes of the classical ones."""
    fields, dephasing, flips, escape = chip[:4]
    gaussian, telegraph = detunings
    ones, parts, transverse = starts
    quantum, kets, values, flip_times, flip_counts, phases = shot
    time = batch.lengths[setting]
    middle = batch.echo_times[setting]
    measured = batch.measured
    kraus = batch.echoes[setting % len(batch.echoes)]
    phases[:] = 0
    for q in range(len(kets)):
        # One number draws the initial bit, and whether it belongs to the coherent part.
        draw = rng.random()
        value = int(draw < ones[setting, q])
        drawn = parts[setting, q, value]
        other = parts[setting, q, 1 - value]
        made = 0
        now = 0.0
        if (draw if value else 1 - draw) > weight(drawn):
            other = 0j
        for leg in range(1 + (middle >= 0)):
            if leg:
                flipped, factor = _draw_echo(kraus, q, value ^ (made & 1), rng)
                flip_times[q, made] = middle
                made = made + flipped
                other = other * factor
            end = time if leg or middle < 0 else middle
            bit = value ^ (made & 1)
            made, factor = draw_flips(flips, escape, q, bit, now, end, flip_times, made, rng)
            other = other * factor
            now = end
        flip_counts[q] = made
        quantum[q] = transverse[setting, q] and weight(other) > 0
        if quantum[q]:
            scale = 1 / np.sqrt(weight(drawn) + weight(other))
            kets[q, value] = scale * drawn
            kets[q, 1 - value] = scale * other
            values[q] = 0
            field = fields[q] + draw_field(gaussian[q], telegraph[q], rng)
            phases[q] = field * signed_time(flip_times, q, made, time)
            phases[q] += np.sqrt(dephasing[q] * time) * rng.standard_normal()
        else:
            values[q] = value
            outcomes[q] = rng.random() >= weight(measured[setting, q, value ^ (made & 1)])


@compiled(inline="always", fastmath=True)
def _draw_echo(kraus: NDArray, qubit: int, bit: int, rng: np.random.Generator) -> tuple[int, complex]:
    """Whether the echo flips `bit`, and the relative amplitude of its doing the same to the other bit."""
    left = rng.random()
    flipped = 0
    other = 0j
    for k in range(8):
        j = k >> 1
        flip = 1 - (k & 1)
        amplitude = kraus[qubit, j, bit ^ flip, bit]
        if weight(amplitude) > 1e-24:
            flipped = flip
            other = ratio(kraus[qubit, j, 1 - (bit ^ flip), 1 - bit], amplitude)
            left -= weight(amplitude)
            if left < 0:
                break
    return flipped, other


@lean
def measure(
    program: NDArray,
    phases: NDArray,
    kets: NDArray,
    measured: NDArray,
    flip_counts: NDArray,
    state: NDArray,
    outcomes: NDArray,
    rng: np.random.Generator,
) -> None:
    """Run a program of `compile_sweep`."""
    state[0] = 1
    size = 1
    for step in range(len(program)):
        action = program[step, 0]
        index = program[step, 1]
        where = program[step, 2]
        if action == APPEND:
            append_qubit(state, size, kets[index, 0], kets[index, 1] * turn(phases[index]))
            size <<= 1
        elif action == ROTATE:
            rotate(state, size, where, phases[index])
        else:
            odd = flip_counts[index] & 1
            zero = measured[index, odd]
            one = measured[index, 1 - odd]
            outcomes[index] = measure_qubit(state, size, where, zero, one, rng)
            size >>= 1
