"""Where a search looks.

There are too many terms to test them all exactly. Fast scans propose a few, and they have to know how a term shows
in the experiment at hand. So each `Evolution` has its `SearchSpace`, and the rest of the search is common to all.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ..._data.shots import ShotData
from ..._forward.model import Model
from ..._noise.terms import Term
from ..caps import Cap
from ..likelihood.patches import Patch
from ..likelihood.posterior import Posterior, Priors
from ..rows import Rows
from ..tls import Resonances


@dataclass(frozen=True)
class SetAside:
    """The qubits that no Lindbladian can describe. Their terms are held at zero, and reported as undetermined."""

    resonances: Resonances = field(default_factory=lambda: Resonances({}))
    # The positions of each gate that leaves no signal.
    dead_gates: tuple[tuple[int, ...], ...] = ()

    @property
    def qubits(self) -> frozenset[int]:
        return self.resonances.hosts.union(*self.dead_gates)

    def masked(self, rows: Rows) -> Rows:
        """The rows without the outcomes that a TLS or a dead gate has touched."""
        rows = self.resonances.masked(rows)
        if not self.dead_gates:
            return rows
        bases = rows.settings.bases.copy()
        bases[np.ix_(np.flatnonzero(rows.times > 0), np.concatenate(self.dead_gates))] = 0
        return replace(rows, settings=replace(rows.settings, bases=bases))


class SearchSpace(ABC):
    """A scan that has to leave candidates out adds that to its `caps`."""

    @abstractmethod
    def set_aside(self, rows: Rows) -> SetAside:
        """The qubits to leave out, found without a model."""

    def dormant_terms(self, rows: Rows) -> frozenset[Term]:
        """The expected terms that stay at zero until a lenient score test admits them."""
        return frozenset()

    def add_oscillating(
        self, posterior: Posterior, rows: Rows, priors: Priors, *, is_last: bool
    ) -> tuple[Posterior, Rows]:
        """Fit the effects that oscillate at an unknown frequency, which no test at a single point finds."""
        return posterior, rows

    def within_reach(self, model: Model, rows: Rows) -> Rows:
        """The rows without the outcomes that this model cannot predict."""
        return rows

    def obvious(self, model: Model, rows: Rows) -> list[Term]:
        """The terms that are so plain that fitting them costs less than testing them."""
        return []

    @abstractmethod
    def quick(
        self,
        model: Model,
        pulls: Mapping[Patch, NDArray],
        rows: Rows,
        caps: set[Cap],
        *,
        thorough: bool,
    ) -> list[Term]:
        """The candidates of every round. `pulls` is the field of `Linearisation`."""

    @abstractmethod
    def deep(
        self, model: Model, rows: Rows, data: ShotData, unit: float, caps: set[Cap], *, last: bool
    ) -> tuple[list[Term], list[Patch]]:
        """The candidates of the costly scans, and the pairs of qubits that may be misread together."""

    @abstractmethod
    def rivals(self, terms: list[Term], rows: Rows) -> list[Term]:
        """The terms that may explain the same shots as these."""

    def may_drift(self, model: Model, rows: Rows) -> set[int]:
        """The qubits that a rough test cannot clear of drift."""
        return set(range(rows.width))
