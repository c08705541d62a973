"""Quantum trajectories of a repeated layer on a few qubits, with leakage.

A cycle is the pulses (except before the first layer), the ideal gates, one Kraus operator of the error, and
the phases of the frequency noise. A leaked qubit is held in |1⟩. Its pulses and its gate are skipped, but the
others still suffer the layer's whole error.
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
from qiskit_lindblad._simulation.histories import turn

from ..chain_kernel import replace_by_one


class Gates(NamedTuple):
    """The ideal layer, and its leakage."""

    unitaries: NDArray[np.complex128]  # [gate, row, column], on all the qubits
    masks: NDArray[np.int64]  # [gate], with a bit set for each of its qubits
    pairs: NDArray[np.int64]  # [two-qubit gate, 2]
    leakage: float  # per two-qubit gate
    seepage: float  # per layer, back to |1⟩


@njit(cache=True, fastmath=True, error_model="numpy")
def run_shots(
    gates: Gates,
    kraus: NDArray,
    likely_cycles: NDArray,
    batch: Batch,
    echo_rows: NDArray,
    order: NDArray,
    phases: NDArray,
    rng: np.random.Generator,
) -> NDArray[np.uint8]:
    """The states `[shot, qubit]` in which the circuits `order` end, with level 2 as 1.

    `kraus` holds the error's operators, largest first. `likely_cycles[echo row]` is the first of them times
    the gates times the pulses. `phases[layer, qubit]` runs through the layers of all the shots.
    """
    width = phases.shape[1]
    bits = np.zeros((len(order), width), np.uint8)
    state = np.zeros(1 << width, np.complex128)
    scratch = np.zeros(1 << width, np.complex128)
    row = 0
    for shot, circuit in enumerate(order):
        state[0] = 1
        for q in range(width):
            ket = batch.prepared[circuit, q]
            zero, one = draw_ket(ket[0], ket[1], batch.impurity[circuit, q], rng)
            append_qubit(state, 1 << q, zero, one)
        depth = int(batch.lengths[circuit])
        pulses = batch.echoes[echo_rows[circuit]]
        likely_cycle = likely_cycles[echo_rows[circuit]]
        leaked = _repeat(gates, kraus, likely_cycle, pulses, phases[row : row + depth], state, scratch, rng)
        row += depth
        for q in range(width - 1, -1, -1):
            ket = batch.measured[circuit, q]
            bit = measure_qubit(state, 2 << q, q, ket[0], ket[1], rng)
            bits[shot, q] = 1 if leaked >> q & 1 else bit
    return bits


@lean
def _repeat(
    gates: Gates,
    kraus: NDArray,
    likely_cycle: NDArray,
    pulses: NDArray,
    phases: NDArray,
    state: NDArray,
    scratch: NDArray,
    rng: np.random.Generator,
) -> int:
    """Take `state` through a cycle for each row of `phases`, and return the mask of the qubits left leaked."""
    depth, width = phases.shape
    leaked = 0
    for layer in range(depth):
        # This number picks the Kraus operator. Mostly it is the first, and the cycle is then one product.
        draw = rng.random()
        chance = 0.0
        if layer > 0 and not leaked:
            chance = _multiply(likely_cycle, state, scratch)
        if draw >= chance:
            for q in range(width):
                if layer > 0 and not leaked >> q & 1:
                    apply_channel(state, len(state), q, pulses[q], rng)
            chance = _gates_and_error(gates, kraus, leaked, draw, state, scratch)

        state[0] = 1 / np.sqrt(chance)
        for q in range(width):
            append_qubit(state, 1 << q, 1 + 0j, turn(phases[layer, q] / 2))
        for i in range(len(state)):
            state[i] *= scratch[i]
        if gates.leakage > 0:
            leaked = _leak_and_seep(gates, leaked, width, state, rng)
    return leaked


@lean
def _gates_and_error(
    gates: Gates, kraus: NDArray, leaked: int, draw: float, state: NDArray, result: NDArray
) -> float:
    """Put the state after the layer into `result`, unnormalised, and return its squared norm."""
    for gate in range(len(gates.masks)):
        if not gates.masks[gate] & leaked:
            _multiply(gates.unitaries[gate], state, result)
            for i in range(len(state)):
                state[i] = result[i]
    for operator in range(len(kraus)):
        chance = _multiply(kraus[operator], state, result)
        draw -= chance
        if draw < 0:
            return chance
    # The chances add up to 1 only within rounding.
    return _multiply(kraus[0], state, result)


@njit(cache=True, inline="always", fastmath=True)
def _leak_and_seep(gates: Gates, leaked: int, width: int, state: NDArray, rng: np.random.Generator) -> int:
    for q in range(width):
        if leaked >> q & 1:
            # The layer's error does not know of level 2, and may have moved the qubit.
            replace_by_one(state, q, rng)
            if rng.random() < gates.seepage:
                leaked ^= 1 << q
    for pair in range(len(gates.pairs)):
        first, second = gates.pairs[pair, 0], gates.pairs[pair, 1]
        if not leaked & (1 << first | 1 << second) and rng.random() < gates.leakage:
            qubit = first if rng.random() < 0.5 else second
            replace_by_one(state, qubit, rng)
            leaked |= 1 << qubit
    return leaked


@njit(cache=True, inline="always", fastmath=True)
def _multiply(matrix: NDArray, state: NDArray, result: NDArray) -> float:
    """Put the product into `result`, and return its squared norm."""
    norm = 0.0
    for i in range(len(state)):
        amplitude = 0j
        for j in range(len(state)):
            amplitude += matrix[i, j] * state[j]
        result[i] = amplitude
        norm += weight(amplitude)
    return norm
