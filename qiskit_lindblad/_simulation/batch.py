"""What the sampling engines take: product states, waits and product measurements, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Batch(NamedTuple):
    """Arrays `[setting, qubit, ...]`, which can describe any one-qubit state and two-outcome measurement."""

    times: NDArray[np.float64]
    prepared: NDArray[np.complex128]  # a ket
    impurity: NDArray[np.float64]  # the chance of the orthogonal ket instead
    measured: NDArray[np.complex128]  # the ket of the outcome 0
    misreads: NDArray[np.float64]  # the chances of misreading 0 and 1

    @classmethod
    def from_bloch(cls, times: NDArray, states: NDArray, effects: NDArray) -> Batch:
        """From the traces with I, X, Y and Z of each state, and of each effect of reading 0."""
        (prepared, purity), (measured, sharpness) = _polar(states[..., 1:]), _polar(effects[..., 1:])
        misreads = np.stack([2 - effects[..., 0] - sharpness, effects[..., 0] - sharpness], axis=-1) / 2
        return cls(times, prepared, (1 - purity) / 2, measured, misreads)

    def take(self, rows: slice, qubits: Sequence[int]) -> Batch:
        arrays: list[NDArray] = [array[rows].take(qubits, axis=1) for array in self[1:]]
        return Batch(self.times[rows].astype(float), *arrays)


class Detunings(NamedTuple):
    """The slow noise of each qubit in rad/s, which is drawn afresh for each shot."""

    gaussian: NDArray[np.float64]
    telegraph: NDArray[np.float64]

    def take(self, qubits: Sequence[int]) -> Detunings:
        return Detunings(self.gaussian.take(qubits), self.telegraph.take(qubits))


def _polar(vectors: NDArray) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    """The kets along Bloch vectors, and the vectors' lengths."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    half = np.arctan2(np.hypot(x, y), z) / 2
    kets = np.stack([np.cos(half), np.sin(half) * np.exp(1j * np.arctan2(y, x))], axis=-1)
    return kets, np.linalg.norm(vectors, axis=-1)
