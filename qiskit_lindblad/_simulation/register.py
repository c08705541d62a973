"""A few idle qubits in one state vector, so that the echo can be any channel on each.

Each wait draws a basis state by its weight, and the flips of `histories` from there. That gives every
record of flips its true chance, also when the qubits are entangled.
"""

import numpy as np
from numpy.typing import NDArray

from .._kernels import compiled
from .batch import Batch, Detunings
from .draws import append_qubit, apply_channel, draw_field, draw_ket, lean, measure_qubit, weight
from .histories import Chip, add_phases, draw_flips, signed_time, turn


def sample(
    chip: Chip, detunings: Detunings, batch: Batch, capacity: int, shots: int, rng: np.random.Generator
) -> NDArray[np.uint8]:
    """Outcomes `[setting, shot, qubit]`."""
    count, width = batch.impurity.shape
    starts, members = chip.graph.strings
    masks = np.add.reduceat(1 << members.astype(np.int64), starts[:-1].astype(np.int64))
    odd = np.bitwise_count(masks[:, None] & np.arange(1 << width)) % 2
    bits = np.zeros((count, shots, width), np.uint8)
    reals = np.zeros((width, capacity)), np.zeros(width), np.zeros(len(masks))
    whole = *np.zeros((2, width), np.int64), np.arange(len(masks))
    work = (*np.zeros((2, 1 << width), complex), *reals, *whole)
    _run(chip, detunings, batch, np.argsort(1 - odd)[:, : 1 << width - 1].astype(np.uint32), work, bits, rng)
    return bits


@lean
def _run(
    chip: Chip,
    detunings: Detunings,
    batch: Batch,
    odd: NDArray,
    work: tuple,
    bits: NDArray,
    rng: np.random.Generator,
) -> None:
    """`odd[string]` lists the basis states on which the string is −1."""
    times, echo_times, prepared, impurity, measured, _, echoes = batch[:7]
    count, shots, width = bits.shape
    fields, dephasing, flips, escape = chip[:4]
    gaussian, telegraph = detunings
    size = 1 << width
    state, diagonal, flip_times, own, phases, flip_counts, zeros, slots = work
    for setting in range(count):
        middle = echo_times[setting]
        kraus = echoes[setting % len(echoes)]
        for shot in range(shots):
            state[0] = 1
            for q in range(width):
                zero = prepared[setting, q, 0]
                one = prepared[setting, q, 1]
                zero, one = draw_ket(zero, one, impurity[setting, q], rng)
                append_qubit(state, 1 << q, zero, one)
                own[q] = fields[q] + draw_field(gaussian[q], telegraph[q], rng)
            for leg in range(1 + (middle >= 0)):
                for q in range(width * leg):
                    apply_channel(state, size, q, kraus[q], rng)
                time = times[setting] if middle < 0 else times[setting] - middle if leg else middle
                start = _draw_basis_state(state, rng)
                flipped = 0
                diagonal[0] = 1
                for q in range(width):
                    bit = start >> q & 1
                    made, other = draw_flips(flips, escape, q, bit, 0.0, time, flip_times, 0, rng)
                    phase = own[q] * signed_time(flip_times, q, made, time)
                    factor = turn(phase + np.sqrt(dephasing[q] * time) * rng.standard_normal())
                    append_qubit(
                        diagonal, 1 << q, other if bit else 1 + 0j, factor if bit else other * factor
                    )
                    flip_counts[q] = made
                    flipped = flipped | (made & 1) << q
                add_phases(chip, slots, time, zeros, flip_times, flip_counts, phases, rng)
                for string in range(len(odd)):
                    factor = turn(phases[string])
                    phases[string] = 0
                    for k in range(size >> 1):
                        diagonal[odd[string, k]] *= factor
                _multiply_and_flip(state, diagonal, flipped)
            for q in range(width - 1, -1, -1):
                zero = measured[setting, q, 0]
                one = measured[setting, q, 1]
                bits[setting, shot, q] = measure_qubit(state, 2 << q, q, zero, one, rng)


@compiled(inline="always", fastmath=True)
def _draw_basis_state(state: NDArray, rng: np.random.Generator) -> int:
    left = rng.random()
    index = 0
    for i in range(len(state) - 1):
        left -= weight(state[i])
        index += left >= 0
    return index


@compiled(inline="always", fastmath=True)
def _multiply_and_flip(state: NDArray, diagonal: NDArray, flipped: int) -> None:
    """Apply `diagonal`, which is overwritten, flip the bits of `flipped`, and normalise."""
    total = 0.0
    for i in range(len(state)):
        diagonal[i] *= state[i]
        total += weight(diagonal[i])
    scale = 1 / np.sqrt(total)
    for i in range(len(state)):
        state[i] = scale * diagonal[i ^ flipped]
