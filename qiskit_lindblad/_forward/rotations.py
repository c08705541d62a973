"""Faulty pulses, as small rotations of single qubits within a light cone.

A rotation of one qubit mixes each string with the two that have another letter there. `partners` finds those once per
cone, and `rotate` applies the 3 × 3 matrix with its derivatives.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import Array3, subkernel
from .._noise.block import Varying
from .._pauli.packed import letter, pack, popcount
from .vectors import LANES, add_scaled


class Rotations(NamedTuple):
    """Each qubit's matrix `[new letter, old letter]`. Qubit q has the derivatives `starts[q]:starts[q + 1]`."""

    matrices: Array3[np.float64]
    slopes: Array3[np.float64]
    starts: NDArray[np.int64]
    columns: NDArray[np.int64]

    @classmethod
    def of(cls, rotations: Sequence[Varying]) -> "Rotations":
        slopes = [slope for rotate in rotations for slope in rotate.slopes.values()]
        return cls(
            np.ascontiguousarray([rotate.value for rotate in rotations]),
            np.ascontiguousarray(slopes, float).reshape(-1, 3, 3),
            np.cumsum([0, *(len(rotate.slopes) for rotate in rotations)]),
            np.array([column for rotate in rotations for column in rotate.slopes], np.int64),
        )

    @property
    def faulty(self) -> NDArray[np.bool_]:
        """The qubits whose rotation has parameters."""
        return self.starts[1:] > self.starts[:-1]


@subkernel
def partners(strings: NDArray, order: NDArray, slots: NDArray) -> NDArray:
    """The index `[slot, string, axis]` of each string with its letter at a slot replaced; −1 outside the cone.

    `order` is that of the strings in a dictionary.
    """
    found = np.full((len(slots), len(strings), 3), -1, np.int32)
    for j, slot in enumerate(slots):
        for i in range(len(strings)):
            if not letter(strings[i, 0], strings[i, 1], slot):
                continue
            for axis in range(3):
                x, z = pack(axis + 1, slot)
                x = strings[i, 0] & ~(1 << slot) | x
                z = strings[i, 1] & ~(1 << slot) | z
                low = 0
                high = len(strings) - 1
                while low < high:
                    middle = (low + high) // 2
                    other_x = strings[order[middle], 0]
                    other_z = strings[order[middle], 1]
                    differing = (other_x ^ x) | (other_z ^ z)
                    first = popcount((differing & -differing) - 1) & 63
                    if letter(other_x, other_z, first) < letter(x, z, first):
                        low = middle + 1
                    else:
                        high = middle
                if strings[order[low], 0] == x and strings[order[low], 1] == z:
                    found[j, i, axis] = order[low]
    return found


@subkernel
def rotate(
    rotations: Rotations,
    qubit: int,
    partner: NDArray,
    across: float,
    lane: int,
    amplitudes: NDArray,
    slopes: NDArray,
) -> int:
    """Rotate one qubit of the first of two operators, using up the second. Return the lane after the rotation's.

    Elements between Z and the equator are multiplied by `across`. With `lane` below zero there are no derivatives.
    """
    size = amplitudes.shape[1]
    block = slopes.shape[1]
    lanes = block // size
    first = rotations.starts[qubit]
    count = rotations.starts[qubit + 1] - first if lane >= 0 else 0
    for i in range(size):
        amplitudes[1, i] = amplitudes[0, i]
    for i in range(block):
        slopes[1, i] = slopes[0, i]
    for i in range(size):
        for old in range(3):
            if partner[i, old] != i:
                continue
            for new in range(3):
                target = partner[i, new]
                share = across if (old == 2) != (new == 2) else 1.0
                if target >= 0:
                    change = share * rotations.matrices[qubit, new, old] - (new == old)
                    amplitudes[0, target] += change * amplitudes[1, i]
                    for k in range(0, lanes, LANES):
                        add_scaled(
                            slopes, target * lanes + k, slopes, block + i * lanes + k, np.float32(change)
                        )
                    for k in range(count):
                        slope = share * rotations.slopes[first + k, new, old]
                        slopes[0, target * lanes + lane + k] += slope * amplitudes[1, i]
    return lane + count
