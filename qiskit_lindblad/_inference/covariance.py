"""A covariance matrix that stays small on a whole chip.

Parameters of distant qubits are nearly uncorrelated, apart from what the few parameters of the whole device add. So
the matrix is kept as a sparse part plus one of low rank, and only the blocks that are asked for are made dense.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Covariance:
    """The entries `values` at the ascending flat `places`, plus shared · sharedᵀ.

    Distant qubits are correlated only through the few parameters of the whole device, which are the shared part.
    """

    places: NDArray[np.int64]
    values: NDArray[np.float64]
    shared: NDArray[np.float64]

    @classmethod
    def of(cls, matrix: NDArray[np.float64] | sparse.sparray, shared: NDArray | None = None) -> Covariance:
        size = matrix.shape[0]
        entries = sparse.csr_array(matrix)
        entries.sum_duplicates()
        places = np.repeat(np.arange(size) * size, np.diff(entries.indptr)) + entries.indices
        return cls(places, entries.data.astype(float), np.empty((size, 0)) if shared is None else shared)

    def __len__(self) -> int:
        return len(self.shared)

    def __add__(self, other: Covariance) -> Covariance:
        return Covariance.of(self._local() + other._local(), np.hstack([self.shared, other.shared]))

    @cached_property
    def diagonal(self) -> NDArray[np.float64]:
        return self._at(np.arange(len(self)) * (len(self) + 1)) + (self.shared**2).sum(axis=1)

    def block(self, rows: Sequence[int] | NDArray) -> NDArray[np.float64]:
        """These rows and columns, as an array."""
        rows = np.asarray(rows, dtype=np.int64)
        return self._at(rows[:, None] * len(self) + rows) + self.shared[rows] @ self.shared[rows].T

    def take(self, rows: NDArray[np.int64]) -> Covariance:
        return Covariance.of(self._local()[rows][:, rows], self.shared[rows])

    def gathered(self, rows: NDArray[np.int64]) -> Covariance:
        """As `take`, where the row −1 stands for a variable without any variance."""
        picks = sparse.eye_array(len(self) + 1, len(self), format="csr")[rows]
        return Covariance.of(picks @ self._local() @ picks.T, picks @ self.shared)

    def dense(self) -> NDArray[np.float64]:
        matrix = self.shared @ self.shared.T
        matrix.ravel()[self.places] += self.values
        return matrix

    def scaled(self, factors: NDArray[np.float64]) -> Covariance:
        """The covariance of each variable times its factor."""
        rows, columns = np.divmod(self.places, len(self))
        return Covariance(
            self.places, self.values * (factors[rows] * factors[columns]), self.shared * factors[:, None]
        )

    def _local(self) -> sparse.csr_array:
        return sparse.csr_array((self.values, np.divmod(self.places, len(self))), shape=(len(self),) * 2)

    def _at(self, places: NDArray[np.int64]) -> NDArray[np.float64]:
        if not len(self.places):
            return np.zeros(places.shape)
        found = np.minimum(np.searchsorted(self.places, places), len(self.places) - 1)
        return np.where(self.places[found] == places, self.values[found], 0.0)


def sum_of_blocks(
    blocks: Sequence[tuple[NDArray[np.int64], NDArray[np.float64]]], size: int
) -> sparse.csc_array:
    """The sum of square matrices, each on its own rows and columns."""
    if not blocks:
        return sparse.csc_array((size, size))
    left = np.concatenate([np.repeat(columns, len(columns)) for columns, _ in blocks])
    right = np.concatenate([np.tile(columns, len(columns)) for columns, _ in blocks])
    values = np.concatenate([matrix.ravel() for _, matrix in blocks])
    return sparse.csc_array((values, (left, right)), shape=(size, size))
