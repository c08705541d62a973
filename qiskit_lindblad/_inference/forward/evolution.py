"""What happens between preparation and measurement."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._pauli.labels import Pauli
from ..parameters.terms import Term
from .inputs import Inputs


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


class Evolution(ABC):
    """One kind of experiment. The likelihood, the search and the diagnostics know it only through this class."""

    @abstractmethod
    def expected_terms(self) -> list[Term]:
        """The terms that no one would be surprised to find."""

    @abstractmethod
    def respond(self, inputs: Inputs, requests: Sequence[Request], near: Sequence[int]) -> list[Response]:
        """Each observable at the end of its settings.

        Of the pulses between preparation and measurement, only those on the qubits `near` count as faulty.
        """
