"""Shots of a few idle qubits in one state vector, with leakage and imperfect reset.

As in the package's `register.py`, each leg draws a basis state by its weight, and the quantum jumps from there.
A qubit that jumps loses its coherence in that leg, so the environment's phase matters only as the leg's total.
A leaked qubit is held in |1⟩, which is how it shifts its neighbours, and is skipped by the pulses.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from qiskit_lindblad._simulation.batch import Batch
from qiskit_lindblad._simulation.draws import (
    append_qubit,
    apply_channel,
    draw_ket,
    lean,
    measure_qubit,
    weight,
)
from qiskit_lindblad._simulation.histories import Chip, add_phases, draw_flips, rotate, turn
from qiskit_lindblad._simulation.register import _draw_basis_state, _multiply_and_flip

from .environment import Conditions
from .jobs import Circuits
from .pulses import ECHO, MEASUREMENT, PREPARATION
from .rates import MAX_FLIPS, copy_rates, scale_rates

MAX_QUBITS = 5


class _Work(NamedTuple):
    """Arrays that every shot overwrites."""

    state: NDArray[np.complex128]
    diagonal: NDArray[np.complex128]
    leaked: NDArray[np.bool_]
    flip_times: NDArray[np.float64]
    flip_counts: NDArray[np.int64]
    string_phases: NDArray[np.float64]
    # Constants that `add_phases` and `rotate` ask for.
    zeros: NDArray[np.int64]
    slots: NDArray[np.int64]
    masks: NDArray[np.int64]


class ChainKernel:
    """Keeps the state in which the last shot ended, on which the next reset depends."""

    def __init__(self, chip: Chip, reset_error: float) -> None:
        width = len(chip.fields)
        starts, members = chip.graph.strings
        masks = np.add.reduceat(1 << members.astype(np.int64), starts[:-1].astype(np.int64))
        self._chip = chip
        self._reset_error = reset_error
        self._last_bits = np.zeros(width, np.uint8)
        self._work = _Work(
            state=np.zeros(1 << width, complex),
            diagonal=np.zeros(1 << width, complex),
            leaked=np.zeros(width, bool),
            flip_times=np.zeros((width, MAX_FLIPS)),
            flip_counts=np.zeros(width, np.int64),
            string_phases=np.zeros(len(masks)),
            zeros=np.zeros(width, np.int64),
            slots=np.arange(len(masks)),
            masks=masks,
        )

    def start_job(self, circuits: Circuits, leak_chances: NDArray[np.float64]) -> None:
        """`leak_chances` is `[circuit, stage, qubit]`."""
        self._job = circuits.batch, circuits.echo_rows, leak_chances

    def sample(self, order: NDArray, conditions: Conditions, rng: np.random.Generator) -> NDArray[np.uint8]:
        """The states `[shot, qubit]` in which the shots end, with level 2 as 1."""
        bits = np.zeros(conditions.relaxation.shape, np.uint8)
        rates = self._chip, copy_rates(self._chip)
        noise = conditions.phases, conditions.relaxation, conditions.couplings
        _run(*rates, *self._job, order, *noise, self._reset_error, self._last_bits, self._work, bits, rng)
        return bits


@lean
def _run(
    mean_chip: Chip,
    chip: Chip,
    batch: Batch,
    echo_rows: NDArray,
    leak_chances: NDArray,
    order: NDArray,
    phases: NDArray,
    relaxation: NDArray,
    couplings: NDArray,
    reset_error: float,
    last_bits: NDArray,
    work: _Work,
    bits: NDArray,
    rng: np.random.Generator,
) -> None:
    state = work.state
    leaked = work.leaked
    width = len(leaked)
    for shot in range(len(order)):
        circuit = order[shot]
        scale_rates(mean_chip, relaxation[shot], couplings[shot], chip)

        state[0] = 1
        for q in range(width):
            error = batch.impurity[circuit, q]
            if last_bits[q]:
                error += reset_error
            zero, one = draw_ket(batch.prepared[circuit, q, 0], batch.prepared[circuit, q, 1], error, rng)
            leaked[q] = _happens(leak_chances[circuit, PREPARATION, q], rng)
            if leaked[q]:
                zero, one = 0j, 1 + 0j
            append_qubit(state, 1 << q, zero, one)

        time = batch.lengths[circuit]
        echo_time = batch.echo_times[circuit]
        _wait(chip, time if echo_time < 0 else echo_time, phases[shot, :, 0], work, rng)
        if echo_time >= 0:
            for q in range(width):
                if leaked[q]:
                    continue
                apply_channel(state, len(state), q, batch.echoes[echo_rows[circuit], q], rng)
                if _happens(leak_chances[circuit, ECHO, q], rng):
                    leaked[q] = True
                    replace_by_one(state, q, rng)
            _wait(chip, time - echo_time, phases[shot, :, 1], work, rng)

        for q in range(width - 1, -1, -1):
            bit = measure_qubit(
                state, 2 << q, q, batch.measured[circuit, q, 0], batch.measured[circuit, q, 1], rng
            )
            if leaked[q] or _happens(leak_chances[circuit, MEASUREMENT, q], rng):
                bit = 1
            bits[shot, q] = last_bits[q] = bit


@lean
def _wait(chip: Chip, time: float, phases: NDArray, work: _Work, rng: np.random.Generator) -> None:
    """One leg of the delay, in which the environment adds these `phases` to the qubits."""
    state, diagonal, leaked, flip_times, flip_counts, string_phases, zeros, slots, masks = work
    start = _draw_basis_state(state, rng)
    flipped = 0
    diagonal[0] = 1
    for q in range(len(leaked)):
        bit = start >> q & 1
        free_from = 0.0
        if leaked[q]:
            # Level 2 decays to 1 at twice the rate of 1 → 0.
            free_from = min(rng.standard_exponential() / (2 * chip.escape[q, 1] + 1e-300), time)
            leaked[q] = free_from == time
        count, other = draw_flips(chip.flips, chip.escape, q, bit, free_from, time, flip_times, 0, rng)
        white_phase = np.sqrt(chip.dephasing[q] * time) * rng.standard_normal()
        factor = turn(chip.fields[q] * time + white_phase + phases[q] / 2)
        if bit:
            append_qubit(diagonal, 1 << q, other, factor)
        else:
            append_qubit(diagonal, 1 << q, 1 + 0j, other * factor)
        flip_counts[q] = count
        flipped |= (count & 1) << q
    add_phases(chip, slots, time, zeros, flip_times, flip_counts, string_phases, rng)
    for string in range(len(masks)):
        rotate(diagonal, len(diagonal), masks[string], string_phases[string])
        string_phases[string] = 0
    _multiply_and_flip(state, diagonal, flipped)


@njit(cache=True, inline="always")
def _happens(chance: float, rng: np.random.Generator) -> bool:
    return chance > 0 and rng.random() < chance


@lean
def replace_by_one(state: NDArray, qubit: int, rng: np.random.Generator) -> None:
    """Discard a qubit of a normalised state, by measuring it, and put |1⟩ in its place."""
    mask = 1 << qubit
    chance_of_one = 0.0
    for i in range(len(state)):
        if i & mask:
            chance_of_one += weight(state[i])
    was_one = rng.random() < chance_of_one
    scale = 1 / np.sqrt(chance_of_one if was_one else 1 - chance_of_one)
    for i in range(len(state)):
        if i & mask:
            state[i] = scale * (state[i] if was_one else state[i ^ mask])
            state[i ^ mask] = 0
