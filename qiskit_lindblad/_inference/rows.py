"""Observations as the likelihood of one fit takes them.

`Observations` hold the shots and nothing else. A fit adds what it assumes about them, how exactly it evaluates them at
present, and its account of the work done.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._forward.drift import Deviations
from .._noise.terms import Term
from .._tuning import TUNING
from .cache import LinearisationCache
from .observations import Observations
from .work import WorkBudget


class Tie(NamedTuple):
    """An assumption that counts as one more measurement: this sum of terms is zero, within `spread`."""

    weights: Mapping[Term, float]
    spread: float


@dataclass(frozen=True, eq=False)
class Rows(Observations):
    # --- What is assumed
    # The drift found so far, which the forward model takes as given.
    drift: Deviations = field(default_factory=dict)
    ties: tuple[Tie, ...] = ()
    # Whether qubits that no term joins are taken to be independent, so that a misfit on one spares the others.
    independent_groups: bool = False
    # For some qubits, the factor by which each row scatters more about the model than its shots explain.
    overdispersion: Mapping[int, NDArray[np.float64]] = field(default_factory=dict)

    # --- How exactly they are evaluated
    # Whether groups of four idle qubits are fitted by their pairs, at a quarter of the cost.
    coarse: bool = False
    # Whether the ordinary ZZ shifts of a chip are fitted by single qubits or gates, at a third of the cost.
    singly: bool = False
    # Whether their fit only serves as the start of a longer window.
    is_provisional: bool = False

    # --- The work done
    # Shared by all the rows that are derived from these.
    work: WorkBudget = field(default_factory=WorkBudget)
    # What has been computed for exactly these rows and this drift.
    cache: LinearisationCache = field(default_factory=LinearisationCache, init=False)

    def __post_init__(self) -> None:
        # The first rows to hold a budget are all of them.
        self.work.rows = self.work.rows or len(self)

    @property
    def tolerance(self) -> float:
        """The amplitude below which the forward model drops a string.

        It is a fifth of what all the shots together could reveal. The dropped strings add up to an
        error that grows as the tolerance to the power 0.7, and is held near a tenth of a setting's noise.
        """
        coarseness = TUNING.scan_coarseness if self.is_provisional else 1
        tolerance = min(0.2 / np.sqrt(self.shots.sum()), 5e-3 / self.repeats**0.7)
        return float(min(coarseness * tolerance, 1e-3))

    def effective_shots(self, patch: Sequence[int]) -> NDArray[np.float64]:
        """The shots of each row, divided by the `overdispersion` of the patch's qubits."""
        factors = [self.overdispersion[qubit] for qubit in patch if qubit in self.overdispersion]
        shots = self.shots if self.averages is None else self.averages[:, 1]
        return shots / (np.max(factors, axis=0) if factors else 1.0)

    def by_pairs(self) -> Self:
        """No longer `singly`. The responses of single qubits stay valid, so the cache is kept."""
        return self._with(singly=False)

    def with_drift(self, drift: Deviations) -> Self:
        return self._with(drift=drift, cache=LinearisationCache())

    def with_overdispersion(self, factors: Mapping[int, NDArray[np.float64]]) -> Self:
        return self._with(overdispersion=factors, cache=LinearisationCache())

    def _take(self, rows: NDArray | slice) -> Self:
        factors = {qubit: own[rows] for qubit, own in self.overdispersion.items()}
        return replace(super()._take(rows), overdispersion=factors)
