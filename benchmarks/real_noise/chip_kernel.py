"""Shots of an idle chip of any size, by the package's `sweep.py` with each shot's own rates and phases.

As there, an echo either flips a qubit or does not, so it loses the coherent part of its error.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from qiskit_lindblad._simulation import sweep
from qiskit_lindblad._simulation.batch import Batch, Detunings
from qiskit_lindblad._simulation.frontier import compile_sweep
from qiskit_lindblad._simulation.histories import Chip, add_phases
from qiskit_lindblad._simulation.sweep import Shot, _draw_qubits, measure, room_for

from .environment import Conditions
from .jobs import Circuits
from .rates import MAX_FLIPS, copy_rates, scale_rates


class ChipKernel:
    """The counterpart of `ChainKernel`, without leakage or imperfect reset."""

    def __init__(self, chip: Chip) -> None:
        self._chip = chip
        self._shot = Shot.blank(chip.graph, MAX_FLIPS)

    def start_job(self, circuits: Circuits, leak_chances: NDArray[np.float64]) -> None:
        batch = circuits.batch
        sweep.check(self._chip.graph, batch)
        starts = (*sweep.coherent_parts(batch), sweep.is_transverse(batch.measured))
        self._job = batch, circuits.echo_rows, starts

    def sample(self, order: NDArray, conditions: Conditions, rng: np.random.Generator) -> NDArray[np.uint8]:
        """The states `[shot, qubit]` in which the shots end."""
        rates = self._chip, copy_rates(self._chip)
        noise = conditions.phases, conditions.relaxation, conditions.couplings
        return _run(*rates, *self._job, order, *noise, self._shot, rng)


@njit(cache=True, fastmath=True, error_model="numpy")
def _run(
    mean_chip: Chip,
    chip: Chip,
    batch: Batch,
    echo_rows: NDArray,
    starts: tuple,
    order: NDArray,
    noise_phases: NDArray,
    relaxation: NDArray,
    couplings: NDArray,
    drawn: Shot,
    rng: np.random.Generator,
) -> NDArray[np.uint8]:
    quantum, kets, values, flip_times, flip_counts, phases = drawn
    times, echo_times, prepared, impurity, measured, misreads, echoes = batch[:7]
    width = len(kets)
    bits = np.zeros((len(order), width), np.uint8)
    state = np.zeros(1, np.complex128)
    no_detunings = Detunings(np.zeros(width), np.zeros(width))
    for shot, circuit in enumerate(order):
        scale_rates(mean_chip, relaxation[shot], couplings[shot], chip)
        row = echo_rows[circuit]
        own = Batch(times, echo_times, prepared, impurity, measured, misreads, echoes[row : row + 1])
        _draw_qubits(chip, no_detunings, own, starts, circuit, drawn, bits[shot], rng)
        for q in range(width):
            if quantum[q]:
                # A qubit that is still coherent has not jumped, so only the echo can have flipped it.
                sign = -1 if flip_counts[q] & 1 else 1
                phases[q] += (noise_phases[shot, q, 0] + sign * noise_phases[shot, q, 1]) / 2
        program, slots, frontier = compile_sweep(chip.graph, quantum)
        state = room_for(state, frontier)
        add_phases(chip, slots, times[circuit], values, flip_times, flip_counts, phases, rng)
        measure(program, phases, kets, measured[circuit], flip_counts, state, bits[shot], rng)
    return bits
