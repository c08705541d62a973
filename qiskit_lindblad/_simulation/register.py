"""A few idle qubits in one state vector, so that the echo can be any channel on each.

Each wait draws a basis state by its weight, and the flips of `histories` from there. That gives every
record of flips its true chance, also when the qubits are entangled.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .batch import Batch, Detunings
from .draws import append_qubit, apply_channel, draw_field, draw_ket, measure_qubit, weight
from .histories import Chip, add_phases, draw_flips, rotate, signed_time, turn


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def sample(
    chip: Chip, detunings: Detunings, batch: Batch, capacity: int, shots: int, rng: np.random.Generator
) -> NDArray[np.uint8]:
    """Outcomes `[setting, shot, qubit]`."""
    times, echo_times, prepared, impurity, measured, _, echoes = batch
    count, width = impurity.shape
    fields, dephasing, flips, escape = chip[:4]
    (gaussian, telegraph), (starts, members) = detunings, chip.graph.strings
    size, slots = 1 << width, np.arange(len(starts) - 1)
    masks = np.zeros(len(slots), np.int64)
    for string in slots:
        for k in range(starts[string], starts[string + 1]):
            masks[string] |= 1 << members[k]
    bits = np.zeros((count, shots, width), np.uint8)
    state, diagonal = np.zeros(size, np.complex128), np.zeros(size, np.complex128)
    flip_times, flip_counts = np.zeros((width, capacity)), np.zeros(width, np.int64)
    own, phases, zeros = np.zeros(width), np.zeros(len(slots)), np.zeros(width, np.int64)
    for setting in range(count):
        middle, kraus = echo_times[setting], echoes[setting % len(echoes)]
        for shot in range(shots):
            state[0] = 1
            for q in range(width):
                zero, one = prepared[setting, q, 0], prepared[setting, q, 1]
                zero, one = draw_ket(zero, one, impurity[setting, q], rng)
                append_qubit(state, 1 << q, zero, one)
                own[q] = fields[q] + draw_field(gaussian[q], telegraph[q], rng)
            for leg in range(1 + (middle >= 0)):
                for q in range(width * leg):
                    apply_channel(state, size, q, kraus[q], rng)
                time = times[setting] if middle < 0 else times[setting] - middle if leg else middle
                start, flipped, diagonal[0] = _draw_basis_state(state, rng), 0, 1
                for q in range(width):
                    bit = start >> q & 1
                    made, other = draw_flips(flips, escape, q, bit, 0.0, time, flip_times, 0, rng)
                    phase = own[q] * signed_time(flip_times, q, made, time)
                    factor = turn(phase + np.sqrt(dephasing[q] * time) * rng.standard_normal())
                    append_qubit(
                        diagonal, 1 << q, other if bit else 1 + 0j, factor if bit else other * factor
                    )
                    flip_counts[q], flipped = made, flipped | (made & 1) << q
                add_phases(chip, slots, time, zeros, flip_times, flip_counts, phases, rng)
                for string in range(len(masks)):
                    rotate(diagonal, size, masks[string], phases[string])
                    phases[string] = 0
                _multiply_and_flip(state, diagonal, flipped)
            for q in range(width - 1, -1, -1):
                zero, one = measured[setting, q, 0], measured[setting, q, 1]
                bits[setting, shot, q] = measure_qubit(state, 2 << q, q, zero, one, rng)
    return bits


@njit(cache=True, inline="always", fastmath=True)
def _draw_basis_state(state: NDArray, rng: np.random.Generator) -> int:
    left, index = rng.random(), 0
    for i in range(len(state) - 1):
        left -= weight(state[i])
        index += left >= 0
    return index


@njit(cache=True, inline="always", fastmath=True)
def _multiply_and_flip(state: NDArray, diagonal: NDArray, flipped: int) -> None:
    """Apply `diagonal`, which is overwritten, flip the bits of `flipped`, and normalise."""
    total = 0.0
    for i in range(len(state)):
        diagonal[i] *= state[i]
        total += weight(diagonal[i])
    scale = 1 / np.sqrt(total)
    for i in range(len(state)):
        state[i] = scale * diagonal[i ^ flipped]
