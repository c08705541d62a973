"""What the steps of the analysis hand to each other. Times count in units of the window."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._diagnostics.misfit import Misfit
from .._forward.model import Key, Model
from .._inference.alternatives.selection import Selection
from .._inference.covariance import Covariance
from .._inference.likelihood.extra_covariance import added_covariance
from .._inference.likelihood.posterior import Posterior
from .._inference.search.ambiguities import Ambiguity
from .._inference.search.drift import Drift
from .._inference.search.window_fit import WindowFit
from .._noise.block import Nuisance
from .._noise.terms import Term
from .._results.fit_record import spread


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(WindowFit):
    """The state of a fit, which each of the `STAGES` takes and returns."""

    # The drift, and what has become of all that might be there.
    drift: Drift
    selection: Selection
    # The tests of the residuals.
    misfit: Misfit = field(default_factory=Misfit)
    ambiguities: tuple[Ambiguity, ...] = ()

    @classmethod
    def untested(cls, fitted: WindowFit) -> "Solution":
        return cls(**vars(fitted), drift=Drift(), selection=Selection(fitted.posterior.model))

    def covariance(self, posterior: Posterior, model: Model) -> Covariance:
        """That of a `model` with the posterior's parameters and more, with all that the likelihood does not hold."""
        extra_covariances = [
            *self.drift.extra_covariances,
            *self.selection.extra_covariances,
            *self.misfit.extra_covariances,
        ]
        extra_covariances += [ambiguity.extra_covariance for ambiguity in self.ambiguities]
        places = posterior.model.places(model.keys)
        fitted = posterior.covariance().gathered(places)
        is_given = np.isin(places, np.flatnonzero(posterior.covariance().diagonal == 0))
        return fitted + added_covariance(extra_covariances, model).scaled(np.where(is_given, 0.0, 1.0))


@dataclass(frozen=True, eq=False)
class Estimates:
    """The final values with their covariance.

    Attributes:
        loose: As in `Fit`.
        found: The parameters to report. The others are only carried for the sake of the error bars.
        lost: Those whose optimum the fit has missed.
    """

    model: Model
    covariance: Covariance
    loose: NDArray[np.float64]
    found: frozenset[Key]
    lost: frozenset[Key] = frozenset()

    @cached_property
    def reported(self) -> Model:
        return self.model.keeping(key for key in self.model.keys if key in self.found)

    @property
    def found_nuisances(self) -> list[Nuisance]:
        return [nuisance for nuisance in self.model.nuisances if nuisance in self.found]

    def is_determined(self, term: Term) -> bool:
        return spread(self.covariance, self.loose, [self.model.index[term]], [1]) < np.inf

    def without_unit(self, unit: float) -> "Estimates":
        """The same per second or per layer, where the window's unit was so many of those."""
        scales = self.model.scales(unit)
        model = self.model.with_values(self.model.values / scales)
        return replace(
            self, model=model, covariance=self.covariance.scaled(1 / scales), loose=self.loose / scales
        )
