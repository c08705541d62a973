"""What the sampling engines take: product states, waits and product measurements, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.settings import Settings

_ROOT = np.sqrt(0.5)
# [Pauli code, sign]; a qubit that is not measured may as well be measured in Z.
_EIGENSTATES = np.array(
    [
        [[1, 0], [0, 1]],
        [[_ROOT, _ROOT], [_ROOT, -_ROOT]],
        [[_ROOT, 1j * _ROOT], [_ROOT, -1j * _ROOT]],
        [[1, 0], [0, 1]],
    ]
)


class Batch(NamedTuple):
    """One row per setting. Kets are `[setting, qubit, 2]`; `measured` is the ket that reads as 0."""

    times: NDArray[np.float64]
    prepared: NDArray[np.complex128]
    measured: NDArray[np.complex128]

    @classmethod
    def from_settings(cls, settings: Settings) -> Batch:
        prepared = _EIGENSTATES[settings.axes, settings.signs]
        return cls(settings.times, prepared, _EIGENSTATES[settings.bases, 0])

    def take(self, rows: slice, qubits: Sequence[int]) -> Batch:
        kets = (array[rows].take(qubits, axis=1) for array in (self.prepared, self.measured))
        return Batch(np.ascontiguousarray(self.times[rows], dtype=float), *kets)


class Disorder(NamedTuple):
    """What is drawn afresh for each shot, per qubit. The detunings are in rad/s."""

    preparation_error: NDArray[np.float64]
    gaussian: NDArray[np.float64]
    telegraph: NDArray[np.float64]

    def take(self, qubits: Sequence[int]) -> Disorder:
        return Disorder(*(array.take(qubits) for array in self))

    @property
    def has_slow_noise(self) -> bool:
        return bool(self.gaussian.any() or self.telegraph.any())
