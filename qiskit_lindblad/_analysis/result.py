"""The result of a likelihood fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from .._core.lindbladian import Lindbladian
from .._core.shots import ShotData
from .._estimation.model import Fit
from .estimate import Estimate


@dataclass(frozen=True)
class Quality:
    """The verdict on a fit. A warning fails it; a note does not."""

    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    chi2_per_dof: float

    @property
    def ok(self) -> bool:
        """Whether there is no warning."""
        return not self.warnings


@dataclass(frozen=True, eq=False, repr=False, init=False)
class LindbladResult:
    """A learned Lindbladian with its error bars, as returned by `learn` and `fit`."""

    _fit: Fit
    data: ShotData

    def __init__(self, fit: Fit, data: ShotData) -> None:
        object.__setattr__(self, "_fit", fit)
        object.__setattr__(self, "data", data)

    @property
    def hamiltonian_terms(self) -> Mapping[str, Estimate]:
        """The h_P found, in rad/s."""
        model = self._fit.model
        errors = model.coefficients(np.sqrt(np.diag(self._fit.covariance)))[0]
        return MappingProxyType({p: Estimate(h, errors[p]) for p, h in model.coefficients()[0].items()})

    @property
    def dissipator_terms(self) -> Mapping[tuple[str, str], Estimate]:
        """The a_PQ found, in 1/s."""
        model = self._fit.model
        errors = model.coefficients(np.sqrt(np.diag(self._fit.covariance)))[1]
        return MappingProxyType({p: Estimate(a, errors[p]) for p, a in model.coefficients()[1].items()})

    @property
    def lindbladian(self) -> Lindbladian:
        """The completely positive model nearest to the estimates."""
        return self._fit.lindbladian

    @property
    def quality(self) -> Quality:
        """The verdict."""
        return Quality(self._fit.warnings, self._fit.notes, self._fit.chi2_per_dof)

    def __str__(self) -> str:
        terms = {**self.hamiltonian_terms, **{",".join(k): a for k, a in self.dissipator_terms.items()}}
        lines = [f"{key}  {term.value:.6g} ± {term.stderr:.2g}" for key, term in terms.items()]
        return "\n".join(
            [f"Quality: {'ok' if self.quality.ok else 'NOT ok'}", *self.quality.warnings, *lines]
        )
