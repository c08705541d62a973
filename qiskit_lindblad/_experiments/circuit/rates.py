"""The rates of all layers and of preparation and readout, from one weighted least-squares problem.

The signals m have the means μ = exp(A x), for the design A. That is a generalised linear model, and each step of its
fit finds the rates x ≥ 0 that minimise

    (y − A x)ᵀ W (y − A x) + Σ_i (x_i − c_i)² / w_i²,

with y = ln μ + (m − μ)/μ and W = μ²/Var(m) at the μ of the step before. Weights from the signals themselves would
favour those that came out high, and bias the rates low.

One direction per qubit changes no signal. Along it, noise moves from that qubit's preparation to its readout, and in
every gate between the strings that gain the qubit and those that lose it. That is the gauge. It leaves the sum of each
layer's rates as it is, so the sampling overhead exp(4 Σ max(a, 0)) is least where none is negative. Among those gauges
the prior, with its centres c and its widths w, takes the one nearest to even shares.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse
from scipy.sparse.linalg import SuperLU, splu

from ..._tuning import TUNING
from .signals import Signals

# The weights converge as fast as Newton's method.
_REWEIGHTINGS = 3


@dataclass(frozen=True, eq=False)
class RateFit:
    """`centres` and `widths` are the prior's, and `expected` holds each μ."""

    signals: Signals
    centres: NDArray[np.float64]
    widths: NDArray[np.float64]
    expected: NDArray[np.float64]

    @classmethod
    def of(cls, signals: Signals, centres: NDArray[np.float64], widths: NDArray[np.float64]) -> RateFit:
        """It starts from the signals that have not faded."""
        is_clear = signals.means > TUNING.certain_score * signals.errors
        fit = cls(signals, centres, widths, np.where(is_clear, signals.means, 0.0))
        # No such signal holds the rates of a dead gate, so the model says nothing about those that do.
        is_unseen = abs(signals.design).T @ is_clear.astype(float) == 0
        is_modelled = abs(signals.design) @ is_unseen.astype(float) == 0
        for _ in range(_REWEIGHTINGS):
            fit = replace(
                fit, expected=is_modelled * np.exp((signals.design @ fit.unconstrained).clip(max=0))
            )
        return fit

    @cached_property
    def used(self) -> NDArray[np.bool_]:
        """All but the signals that have faded against expectation, as on a dead gate."""
        means = self.signals.means
        noise = TUNING.certain_score * self._errors
        return (self.expected > 0) & ((means > noise) | (self.expected - means < noise))

    @cached_property
    def unconstrained(self) -> NDArray[np.float64]:
        """The optimum where rates may be negative, which the error bars and the tests refer to."""
        return self._factors.solve(self._design.T @ self._logarithms + self.centres / self.widths**2)

    def non_negative(self) -> tuple[NDArray[np.float64], bool]:
        """The rates, and whether the search for them converged."""
        # In these units every curvature on the diagonal is 1.
        scale = 1 / np.sqrt(self._curvature.diagonal())
        curvature = sparse.diags_array(scale) @ self._curvature @ sparse.diags_array(scale)
        optimum = self.unconstrained / scale

        def cost(point: NDArray) -> tuple[float, NDArray]:
            gradient = curvature @ (point - optimum)
            return (point - optimum) @ gradient / 2, gradient

        found = optimize.minimize(
            cost,
            optimum.clip(0),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(0, np.inf),
            options={"ftol": 0, "gtol": 1e-4, "maxiter": 50_000, "maxfun": 100_000},
        )
        # What is left of the gradient is in standard errors.
        left = np.where(found.x > 0, np.abs(found.jac), -found.jac)
        return found.x * scale, bool(left.max() < 0.01)

    def residuals(self, rates: NDArray[np.float64]) -> NDArray[np.float64]:
        """Those of the signals `used`, in standard errors."""
        signals = self.signals
        errors = np.maximum(signals.errors, self._errors)
        return ((signals.means - np.exp(signals.design @ rates)) / errors)[self.used]

    def errors(self, sums: NDArray[np.float64]) -> NDArray[np.float64]:
        """The standard errors of `sums[figure] · rates`; infinite where the prior has set the value.

        Signals from the same shots are correlated, so this is the sandwich covariance over the settings:

            Var(gᵀx) = Σ_settings (r_setting · W A H⁻¹ g)² + |H⁻¹ g / w|²,

        with the curvature H = AᵀWA + 1/w², and each setting's share r of the noise in y.
        """
        responses = self._factors.solve(sums.T)
        by_signal = self._design @ responses / self._errors[self.used, None]
        shares = self.signals.shares[:, self.used]
        # A signal whose settings happen to scatter less than shot noise keeps the difference as noise of its own.
        hidden = self.signals.errors[self.used] ** 2 - (shares**2).sum(axis=0)
        measured = ((shares @ by_signal) ** 2).sum(axis=0) + hidden.clip(0) @ by_signal**2
        assumed = ((responses / self.widths[:, None]) ** 2).sum(axis=0)
        return np.where(assumed > measured, np.inf, np.sqrt(measured + assumed))

    @cached_property
    def _errors(self) -> NDArray[np.float64]:
        """√Var(m). A μ near 1 is itself uncertain, so the variance keeps that of one shot more."""
        shots = self.signals.shots
        return np.sqrt((1 - self.expected**2 + 2 / shots) / shots)

    @cached_property
    def _roots(self) -> NDArray[np.float64]:
        """√W."""
        return (self.expected / self._errors)[self.used]

    @cached_property
    def _logarithms(self) -> NDArray[np.float64]:
        """√W y."""
        expected = self.expected[self.used]
        return self._roots * (np.log(expected) + self.signals.means[self.used] / expected - 1)

    @cached_property
    def _design(self) -> sparse.csr_array:
        """√W A."""
        return sparse.diags_array(self._roots) @ self.signals.design[self.used]

    @cached_property
    def _curvature(self) -> sparse.csc_array:
        return sparse.csc_array(self._design.T @ self._design + sparse.diags_array(self.widths**-2))

    @cached_property
    def _factors(self) -> SuperLU:
        return splu(self._curvature)
