"""What is asked of the forward model, and what it answers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._pauli.labels import Pauli


class Request(NamedTuple):
    """An observable, and the settings to predict it for, which ascend in time."""

    observable: Pauli
    rows: NDArray[np.int64]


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
