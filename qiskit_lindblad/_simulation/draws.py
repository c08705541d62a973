"""Random draws that the compiled engines share."""

import numpy as np
from numba import njit
from numpy.typing import NDArray


@njit(cache=True, inline="always")
def weight(amplitude: complex) -> float:
    return amplitude.real**2 + amplitude.imag**2


@njit(cache=True, inline="always")
def draw_ket(zero: complex, one: complex, error: float, rng: np.random.Generator) -> tuple[complex, complex]:
    """The intended ket or, with probability `error`, the one orthogonal to it."""
    if error > 0 and rng.random() < error:
        return -one.conjugate(), zero.conjugate()
    return zero, one


@njit(cache=True, inline="always")
def draw_field(gaussian: float, telegraph: float, rng: np.random.Generator) -> float:
    """One shot's slow h_Z, which is half of its detuning."""
    detuning = gaussian * rng.standard_normal() if gaussian else 0.0
    if telegraph:
        detuning += telegraph if rng.random() < 0.5 else -telegraph
    return detuning / 2


@njit(cache=True, inline="always", fastmath=True)
def append_qubit(state: NDArray, size: int, zero: complex, one: complex) -> None:
    """Make a new highest qubit of `state[:size]`."""
    for i in range(size):
        state[size + i] = state[i] * one
        state[i] *= zero


@njit(cache=True, inline="always", fastmath=True)
def measure_qubit(
    state: NDArray, size: int, bit: int, zero: complex, one: complex, rng: np.random.Generator
) -> int:
    """Measure one qubit of a normalised `state[:size]` against the ket (zero, one), and remove it."""
    step = 1 << bit
    left, right = zero.conjugate(), one.conjugate()
    chance = 0.0
    for i in range(size >> 1):
        low = i + (i & -step)
        chance += weight(left * state[low] + right * state[low + step])
    outcome = int(rng.random() >= chance)
    if outcome:
        left, right, chance = -one, zero, 1 - chance
    scale = 1 / np.sqrt(chance)
    for i in range(size >> 1):
        low = i + (i & -step)
        state[i] = scale * (left * state[low] + right * state[low + step])
    return outcome
