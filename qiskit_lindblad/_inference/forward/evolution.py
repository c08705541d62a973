"""What happens between preparation and measurement."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..._data.settings import Settings
from ..parameters.block import Flaw
from ..parameters.terms import Term
from .inputs import Inputs
from .requests import Request, Response


class Evolution(ABC):
    """One kind of experiment. The likelihood, the search and the diagnostics know it only through this class."""

    # Up to so many qubits are fitted by their joint outcomes, and more by those of pairs.
    widest_register = 5
    # Whether the qubits are meant to stand still. Only then do they have idle figures, such as T1.
    stationary = True

    @abstractmethod
    def expected_terms(self) -> list[Term]:
        """The terms that no one would be surprised to find."""

    def expected_flaws(self) -> list[Flaw]:
        """The flaws that every fit carries, besides those of the readout and the preparation."""
        return []

    def pinned(self, term: Term) -> bool:
        """Whether the term has no effect of its own, so that a fit holds it at zero."""
        return False

    @abstractmethod
    def ideal(self, settings: Settings) -> NDArray[np.float64]:
        """The mean eigenvalues `[setting, qubit]` of a perfect device."""

    @abstractmethod
    def respond(self, inputs: Inputs, requests: Sequence[Request], near: Sequence[int]) -> list[Response]:
        """Each observable at the end of its settings.

        Of the pulses between preparation and measurement, only those on the qubits `near` count as faulty.
        """
