"""What the sampling engines take: product states, waits, echoes and product measurements, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._pauli.labels import MATRICES

NO_ECHO = -1.0


class Batch(NamedTuple):
    """Arrays `[setting, qubit, ...]`, which can describe any one-qubit state, channel and measurement."""

    lengths: NDArray[np.float64]  # as `Settings.lengths`
    echo_times: NDArray[np.float64]  # when `echoes` act, or NO_ECHO
    prepared: NDArray[np.complex128]  # a ket
    impurity: NDArray[np.float64]  # the chance of the orthogonal ket instead
    measured: NDArray[np.complex128]  # the ket of the outcome 0
    misreads: NDArray[np.float64]  # the chances of misreading 0 and 1
    echoes: NDArray[np.complex128]  # four Kraus operators, largest first; one row may serve all settings
    # Which of the device's layers is repeated.
    layer: int = 0
    # Transfer matrices `[setting, gap, qubit, 4, 4]` in place of `echoes`, if the gates between the layers vary.
    between: NDArray[np.float64] = np.empty((0, 0, 0, 4, 4))
    # The amplitudes `[setting, layer, qubit]` of the exchanges that ignore the frames, if there are any.
    exchanges: NDArray[np.complex128] = np.empty((0, 0, 0), complex)

    @classmethod
    def from_bloch(
        cls, delays: NDArray, echo_times: NDArray, states: NDArray, echoes: NDArray, effects: NDArray
    ) -> Batch:
        """From transfer matrices, and the traces with I, X, Y and Z of states and of effects of reading 0."""
        prepared, purity = _polar(states[..., 1:])
        measured, sharpness = _polar(effects[..., 1:])
        misreads = np.stack([2 - effects[..., 0] - sharpness, effects[..., 0] - sharpness], axis=-1) / 2
        impurity, misreads = (np.where(chance > 1e-13, chance, 0) for chance in ((1 - purity) / 2, misreads))
        return cls(delays, echo_times, prepared, impurity, measured, misreads, kraus_operators(echoes))

    def take(self, rows: slice, qubits: Sequence[int]) -> Batch:
        parts: list[NDArray] = [array[rows] if len(array) > 1 else array for array in self[2:7]]
        arrays = [np.ascontiguousarray(part[:, list(qubits)]) for part in parts]
        times = self.lengths[rows].astype(float), self.echo_times[rows].astype(float)
        between = self.between[rows].take(qubits, axis=2) if self.between.size else self.between
        exchanges = self.exchanges[rows].take(qubits, axis=2) if self.exchanges.size else self.exchanges
        return Batch._make([*times, *arrays, self.layer, between, exchanges])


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


def kraus_operators(transfers: NDArray) -> NDArray[np.complex128]:
    """The eigenvectors of each Choi matrix, for a whole array of channels at once."""
    shape = transfers.shape[:-2]
    choi = np.tensordot(transfers, np.einsum("aop,bji->aboipj", MATRICES, MATRICES) / 2)
    weights, vectors = np.linalg.eigh(choi.reshape(*shape, 4, 4))
    vectors = vectors * np.sqrt(np.where(weights > 1e-13, weights, 0))[..., None, :]
    return vectors.swapaxes(-1, -2)[..., ::-1, :].reshape(*shape, 4, 2, 2)
