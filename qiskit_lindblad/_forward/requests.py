"""What is asked of the forward model, and what it answers.

A request names one observable and the settings that measure it. The response has its means and their Jacobian, which
holds only the few parameters within the observable's light cone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._pauli.labels import Pauli


class Request(NamedTuple):
    """An observable, and the settings to predict it for, which ascend in time."""

    observable: Pauli
    rows: NDArray[np.int64]


class Batch(NamedTuple):
    """Requests end to end, as a kernel takes them. Request i has the `rows` from `starts[i]` to `starts[i + 1]`."""

    rows: NDArray[np.int64]
    starts: NDArray[np.int64]
    # The number of qubits in each observable.
    weights: NDArray[np.int64]

    @classmethod
    def of(cls, requests: Sequence[Request]) -> "Batch":
        observables, rows = zip(*requests, strict=True)
        return cls(np.concatenate(rows), np.cumsum([0, *map(len, rows)]), np.array([*map(len, observables)]))


class Response(NamedTuple):
    """Expectation values for some rows, and their derivatives by the parameters `columns`."""

    means: NDArray[np.float64]
    # A parameter may have several columns, which add up. The column −1 is padding.
    jacobian: NDArray[np.float32]
    columns: NDArray[np.int64]
    # The terms that act on the observable, as indices into the model.
    terms: NDArray[np.int64]
    # The qubits that it spreads over.
    qubits: NDArray[np.int64]
    # Roughly the number of vector operations spent.
    work: float

    @classmethod
    def joined(cls, parts: Sequence[tuple[NDArray[np.bool_], "Response"]]) -> "Response":
        """One response from those of disjoint rows, each with the mask of its rows."""
        masks, responses = zip(*parts, strict=True)
        columns = np.unique(np.concatenate([response.columns for response in responses]))
        means = np.zeros(len(masks[0]))
        jacobian = np.zeros((len(means), len(columns)), np.float32)
        for mask, response in parts:
            means[mask] = response.means
            jacobian[mask] = response.jacobian @ (response.columns[:, None] == columns).astype(np.float32)
        return cls(
            means,
            jacobian,
            columns,
            np.unique(np.concatenate([response.terms for response in responses])),
            np.unique(np.concatenate([response.qubits for response in responses])),
            sum(response.work for response in responses),
        )
