"""Random draws that the compiled engines share."""

import numpy as np
from numpy.typing import NDArray

from .._kernels import compiled

# For inner loops that allocate nothing: counting their references to arrays would take much of their time.
lean = compiled(nogil=True, fastmath=True, error_model="numpy", _nrt=False)


@compiled(inline="always")
def weight(amplitude: complex) -> float:
    return amplitude.real**2 + amplitude.imag**2


@compiled(inline="always")
def draw_ket(zero: complex, one: complex, error: float, rng: np.random.Generator) -> tuple[complex, complex]:
    """The intended ket or, with probability `error`, the one orthogonal to it."""
    if error > 0 and rng.random() < error:
        return -one.conjugate(), zero.conjugate()
    return zero, one


@compiled(inline="always")
def draw_field(gaussian: float, telegraph: float, rng: np.random.Generator) -> float:
    """One shot's slow h_Z, which is half of its detuning."""
    detuning = gaussian * rng.standard_normal() if gaussian else 0.0
    if telegraph:
        detuning += telegraph if rng.random() < 0.5 else -telegraph
    return detuning / 2


@compiled(inline="always", fastmath=True)
def append_qubit(state: NDArray, size: int, zero: complex, one: complex) -> None:
    """Make a new highest qubit of `state[:size]`."""
    for i in range(size):
        state[size + i] = state[i] * one
        state[i] *= zero


@compiled(inline="always", fastmath=True)
def measure_qubit(
    state: NDArray, size: int, bit: int, zero: complex, one: complex, rng: np.random.Generator
) -> int:
    """Measure one qubit of a normalised `state[:size]` against the ket (zero, one), and remove it."""
    step = 1 << bit
    left = zero.conjugate()
    right = one.conjugate()
    chance = 0.0
    for i in range(size >> 1):
        low = i + (i & -step)
        chance += weight(left * state[low] + right * state[low + step])
    outcome = int(rng.random() >= chance)
    if outcome:
        left = -one
        right = zero
        chance = 1 - chance
    scale = 1 / np.sqrt(chance)
    for i in range(size >> 1):
        low = i + (i & -step)
        state[i] = scale * (left * state[low] + right * state[low + step])
    return outcome


@compiled(inline="always", fastmath=True)
def apply_channel(state: NDArray, size: int, bit: int, kraus: NDArray, rng: np.random.Generator) -> None:
    """Apply one of a qubit's Kraus operators to a normalised `state[:size]`, drawn by its weight."""
    step = 1 << bit
    a = kraus[0, 0, 0]
    b = kraus[0, 0, 1]
    c = kraus[0, 1, 0]
    d = kraus[0, 1, 1]
    if weight(a) + weight(b) + weight(c) + weight(d) < 2 - 1e-12:
        left = rng.random()
        for j in range(4):
            chance = 0.0
            for i in range(size >> 1):
                low = i + (i & -step)
                chance += weight(kraus[j, 0, 0] * state[low] + kraus[j, 0, 1] * state[low + step])
                chance += weight(kraus[j, 1, 0] * state[low] + kraus[j, 1, 1] * state[low + step])
            if chance > 0:
                scale = 1 / np.sqrt(chance)
                a = scale * kraus[j, 0, 0]
                b = scale * kraus[j, 0, 1]
                c = scale * kraus[j, 1, 0]
                d = scale * kraus[j, 1, 1]
            left -= chance
            if left < 0:
                break
    # Counted this way, the loop is not vectorised into gathers, which are slow for so few amplitudes.
    low = 0
    while low < size:
        zero = state[low]
        one = state[low + step]
        state[low] = a * zero + b * one
        state[low + step] = c * zero + d * one
        low = (low + step + 1) & ~step
