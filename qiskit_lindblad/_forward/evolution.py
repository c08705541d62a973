"""What the fit needs to know about the steps between preparation and measurement.

An `Evolution` propagates observables through one kind of cycle, and says what can go wrong in it. The likelihood, the
search and the diagnostics know an experiment only through this class. `evolutions.py` lists the kinds.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from .._data.origin import Origin
from .._data.scaled_settings import ScaledSettings
from .._data.steps import Cycle, LengthUnit
from .._noise.block import Block, Nuisance
from .._noise.decay import DecayShape
from .._noise.terms import Term
from .drift import Figure, Subject
from .inputs import Inputs
from .model import Model
from .requests import Request, Response

Pairs = tuple[tuple[int, int], ...]
# The most qubits whose joint outcomes enter any likelihood. Their 4⁵ Pauli strings fill a dense matrix of 4 MB.
MAX_REGISTER = 5


class Evolution(ABC):
    length_unit: ClassVar[LengthUnit]
    # Those that propagate every such experiment, the largest first.
    kernels: ClassVar[tuple[Any, ...]]
    # Up to so many qubits are fitted by their joint outcomes, and more by those of pairs.
    widest_register: int
    # The decays that may depart from the exponential.
    decay_shapes: ClassVar[tuple[DecayShape, ...]]
    # The blocks of parameters that have no effect of their own, and are held at zero.
    held_blocks: ClassVar[tuple[Block, ...]] = ()
    # Whether a qubit precesses freely. Its fringes then show the lines of its spectrum, its ZZ shifts among them.
    precesses_freely: ClassVar[bool]
    # Whether so few figures can drift that every fit follows them. Otherwise a failed test has to ask for it.
    always_fits_drift: ClassVar[bool]

    # --- Propagation

    @classmethod
    @abstractmethod
    def supports(cls, cycle: Cycle) -> bool: ...

    @classmethod
    @abstractmethod
    def of(cls, settings: ScaledSettings, origin: Origin, unit: float, coupled: Pairs) -> Self:
        """The evolution of these settings, whose times count in `unit`. The `coupled` positions have a ZZ shift."""

    @abstractmethod
    def respond(self, inputs: Inputs, requests: Sequence[Request], near: Sequence[int]) -> list[Response]:
        """Each observable at the end of its settings.

        Of the pulses between preparation and measurement, only those on the qubits `near` count as faulty.
        """

    @abstractmethod
    def ideal(self, settings: ScaledSettings) -> NDArray[np.float64]:
        """The mean eigenvalues `[setting, qubit]` of a perfect device."""

    def informative(self, settings: ScaledSettings) -> ScaledSettings:
        """The settings, with no basis for the outcomes that say nothing about the model."""
        return settings

    def steady_ideal(self, settings: ScaledSettings) -> NDArray[np.float64]:
        """`ideal`, with zeros for the outcomes that oscillate on an ordinary device."""
        return self.ideal(settings)

    def exposures(self, settings: ScaledSettings) -> NDArray[np.float32] | None:
        """`ScaledSettings.exposures`, if the cycles refocus a detuning in part."""
        return None

    # --- The parameters

    @abstractmethod
    def expected_terms(self) -> list[Term]:
        """The terms that no one would be surprised to find."""

    @abstractmethod
    def ordinary_couplings(self, model: Model) -> list[Term]:
        """The terms on two qubits that a chip's search can follow without the joint outcomes of those two."""

    def expected_nuisances(self) -> list[Nuisance]:
        """The nuisance parameters that every fit carries, besides the SPAM errors."""
        return []

    def pinned(self, term: Term) -> bool:
        """Whether the term has no effect of its own, so that a fit holds it at zero."""
        return False

    @property
    def largest_term(self) -> float:
        """The size per unit of time that no term is expected to exceed, until the data say so."""
        return np.inf

    def driven_qubits(self, model: Model, window: float) -> set[int]:
        """The qubits that a strong drive takes so far from the expected terms that those no longer describe them."""
        return set()

    def steady_partners(self, model: Model, qubit: int) -> list[int]:
        """The qubits that shift this one's frequency, and keep their population while they do."""
        return []

    @abstractmethod
    def drifting_figures(self, model: Model, qubit: int) -> list[tuple[Figure, Subject]]:
        """What may drift on a qubit, besides its readout."""
