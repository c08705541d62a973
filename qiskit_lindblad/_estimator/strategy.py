"""The decisions that the analysis leaves to the kind of data."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from .._diagnostics.diagnosis import Diagnosis
from .._diagnostics.identifiability import design_gaps
from .._diagnostics.limits import Limits
from .._diagnostics.misfit import Misfit
from .._forward.model import Key, Model
from .._inference.caps import Cap
from .._inference.likelihood.extra_covariance import ExtraCovariance
from .._inference.likelihood.posterior import Posterior
from .._inference.rows import Rows
from .._inference.search.driver import fit_windows
from .._inference.search.fitter import Fitter
from .._inference.search.window_fit import WindowFit
from .._model.lindbladian import Lindbladian
from .._noise.terms import Term
from .selection import significant_terms
from .solution import Estimates, Solution


class Strategy(ABC):
    """One attempt at some shots. The methods stand in the order in which `analysis.py` calls them.

    The defaults are those of a search.

    Attributes:
        fitter: The shots and the options.
        start: The first model.
    """

    # Whether the function that the user called has `start=`, so that a warning may advise it.
    takes_start: ClassVar[bool] = True

    def __init__(self, fitter: Fitter, start: Model) -> None:
        self.fitter = fitter
        self.start = start

    def find_optimum(self) -> WindowFit:
        return fit_windows(self.fitter, self.start)

    def reweight(self, posterior: Posterior, rows: Rows, misfit: Misfit) -> tuple[Posterior, Rows] | None:
        """The fit with less weight on the shots that misfit, where those can be told from the rest."""
        return None

    def selected_terms(self, posterior: Posterior) -> tuple[Term, ...]:
        """The terms that the fit stands for."""
        return significant_terms(posterior, self.fitter.rows.evolution.expected_terms())

    def complete(self, fitted: WindowFit, selected: tuple[Term, ...]) -> tuple[Posterior, Model]:
        """The posterior and the estimate, with any further terms that the error bars must allow for."""
        return fitted.posterior, fitted.posterior.optimum()

    def extra_covariances(
        self, model: Model, errors: NDArray[np.float64], rows: Rows
    ) -> list[ExtraCovariance]:
        """What the Fisher information overlooks in this kind of data."""
        return []

    def open_parameters(self, model: Model, errors: NDArray[np.float64], rows: Rows) -> list[Key]:
        """The parameters that are undetermined, although the Fisher information does not show it."""
        return []

    def reportable(self, estimates: Estimates) -> Estimates:
        """The estimates with only those terms `found` that may be reported."""
        return estimates

    @abstractmethod
    def lindbladian(self, estimates: Estimates, caps: set[Cap]) -> Lindbladian:
        """The completely positive generator nearest to estimates that count per second or per layer."""

    def gaps(self, estimates: Estimates) -> list[Diagnosis]:
        """What the settings leave open."""
        return design_gaps(self.fitter.data._settings)

    @abstractmethod
    def detection_limits(self, solution: Solution, estimates: Estimates) -> Limits:
        """How large a term that a complete search has not found could still be."""

    @abstractmethod
    def check_lengths(self, estimates: Estimates) -> Iterator[Diagnosis]:
        """Whether the sequences are as long as the time scales found call for."""

    @abstractmethod
    def check_findings(
        self, solution: Solution, estimates: Estimates, lindbladian: Lindbladian
    ) -> Iterator[Diagnosis]:
        """What else is to be said about the terms and the nuisance parameters found."""
