"""The sandwich covariance of estimates from a composite likelihood.

An estimate departs from the truth by H⁻¹ s, where s is the score and H = F + Λ is the Fisher information with the
priors' precision. With the score's covariance V, and the priors counted as one more measurement,

    covariance = H⁻¹ V H⁻¹ + H⁻¹ Λ H⁻¹.

The two parts are `data` and `prior`. For a true likelihood V = F, and their sum is H⁻¹.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._tuning import TUNING
from ..covariance import Covariance
from ..shortcuts import shortcuts
from ..threads import threaded
from .linearisation import Linearisation

# Columns of the inverse that are in memory at a time.
_CHUNK = 128


class Sandwich(NamedTuple):
    """For some parameters: the inverse information, and the parts of the covariance from the data and the priors."""

    inverse: Covariance
    data: Covariance
    prior: Covariance

    @classmethod
    def of(
        cls,
        local: Linearisation,
        precision: NDArray,
        responses: Callable[[NDArray], NDArray],
        columns: NDArray,
    ) -> Sandwich:
        """`precision` is each parameter's prior, and `responses` gives columns of the inverse information."""
        if shortcuts(local.model.width).sparse_matrices:
            return _sparse_sandwich(local, precision, responses, columns)
        directions = responses(columns)
        rooted = np.sqrt(precision)[:, None] * directions
        return cls(
            *map(Covariance.of, (directions[columns], local.score_covariance(directions), rooted.T @ rooted))
        )

    def take(self, columns: NDArray[np.int64]) -> Sandwich:
        return Sandwich(*(part.take(columns) for part in self))

    @property
    def variances(self) -> NDArray[np.float64]:
        return self.data.diagonal + self.prior.diagonal

    def block(self, rows: NDArray[np.int64]) -> NDArray[np.float64]:
        return self.data.block(rows) + self.prior.block(rows)


def _sparse_sandwich(
    local: Linearisation, precision: NDArray, responses: Callable[[NDArray], NDArray], columns: NDArray
) -> Sandwich:
    """With the parameters of the whole device held, an estimate answers only to the scores near it."""
    everywhere = np.array([i for i, qubits in enumerate(local.model.supports) if not qubits], np.int64)
    # One that is held fixed has no prior.
    everywhere = everywhere[precision[everywhere] > 0]
    common = responses(everywhere)
    noise = np.sqrt(local.information.diagonal() + precision)
    loadings = common[columns] @ np.linalg.pinv(common[everywhere])

    def held(first: int) -> sparse.csr_array:
        part = slice(first, first + _CHUNK)
        rows = responses(columns[part]).T - loadings[part] @ common.T
        errors = np.sqrt(np.abs(rows[np.arange(len(rows)), columns[part]]))
        return sparse.csr_array(
            np.where(np.abs(rows) * noise > TUNING.negligible_influence * errors[:, None], rows, 0)
        )

    answers = sparse.vstack(list(threaded(held, range(0, len(columns), _CHUNK))), format="csr")
    inverse = answers[:, columns]
    rooted = answers @ sparse.diags_array(np.sqrt(precision))
    rooted.data *= np.abs(rooted.data) > TUNING.negligible_influence * np.repeat(
        np.sqrt(np.abs(inverse.diagonal())), np.diff(rooted.indptr)
    )
    rooted.eliminate_zeros()
    data = answers @ local.predicted @ answers.T
    if len(local.sampled):
        data = data + _nearby_products(local, answers.astype(np.float32) @ local.sampled.T, columns)
    spread = local.score_covariance(common) + common.T @ (precision[:, None] * common)
    return Sandwich(
        Covariance.of((inverse + inverse.T) / 2, loadings @ np.linalg.cholesky(common[everywhere])),
        Covariance.of(data),
        Covariance.of(rooted @ rooted.T, loadings @ np.linalg.cholesky(spread)),
    )


def _nearby_products(local: Linearisation, influence: NDArray, columns: NDArray) -> sparse.csr_array:
    """influence · influenceᵀ between the qubits that some patch sees together. The rest is sampling noise."""
    width = local.model.width
    owners = np.array([qubits[0] if qubits else width for qubits in local.model.supports])
    entries = local.information.tocoo()
    members = owners[columns]
    near = np.zeros((width + 1, width + 1), dtype=bool)
    near[owners[entries.row], owners[entries.col]] = True
    near[width] = near[:, width] = False

    def products(qubit: int) -> NDArray:
        own = np.flatnonzero(members == qubit)
        others = np.flatnonzero(near[qubit, members])
        values = influence[own].astype(float) @ influence[others].T.astype(float)
        return np.array([np.repeat(own, len(others)), np.tile(others, len(own)), values.ravel()])

    left, right, values = np.hstack(list(threaded(products, np.unique(members))))
    return sparse.csr_array((values, (left.astype(int), right.astype(int))), shape=(len(columns),) * 2)
