"""What a drift of 1/T1 does to a decay that is averaged over the whole run.

Each epoch has the share w of the shots, a rate that is off by δ, and a variance of that rate which is off by v. The
population then outlasts the model's own decay M(t) by the factor

    F(t) = Σ w exp(−δt) (1 + v ∂ ln M/∂c_1).

Two coefficients hold ln F, so that the decay times get its value and its uncertainty like those of any parameter. They
follow from the drift, and no fit moves them.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .block import Block
from .decay import RELAXATION_DECAY, TIME

# The coefficients are exact after so many lifetimes: about where an echo, and where the population, falls to 1/e.
_MATCHED = np.array([0.5, 1.2])


class _RateDrift(Block):
    name = "rate_drift"
    parts = (TIME, "c1", "c2")
    shape = (-1, len(parts))

    def powers(self, keys: Sequence) -> NDArray:
        return np.array([-1 if key.part == TIME else 0 for key in keys])

    def labels(self, keys: Sequence, qubits: Sequence[int]) -> list[str]:
        return [f"{self.name}_{label}" for label in super().labels(keys, qubits)]

    def spreads(self, keys: Sequence, values: NDArray, window: float, unit: float) -> float:
        return 0.0

    def factor(self, times: NDArray, values: NDArray) -> NDArray[np.float64]:
        """F, for the `values` of one qubit."""
        return np.exp(_functions(np.asarray(times) / values[0]) @ values[1:])

    def coefficients(
        self, lifetime: float, curve: NDArray | None, shares: NDArray, deviations: NDArray
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The two coefficients and their derivatives `[coefficient, 2, epoch]`, for δ and v as `[2, epoch]`.

        `curve` holds the values of the qubit's `RELAXATION_DECAY`, if it has one.
        """
        times = lifetime * _MATCHED
        by_variance = np.zeros(len(times))
        if curve is not None:
            step = 1e-6
            widened = RELAXATION_DECAY.factor(times, curve + np.array([0, 0, step, 0]))
            by_variance = (widened / RELAXATION_DECAY.factor(times, curve) - 1) / step
        rates, variances = deviations
        by_rate = shares * np.exp(-np.outer(times, rates))
        terms = by_rate * (1 + np.outer(by_variance, variances))
        factors = np.maximum(terms.sum(axis=1), 1e-3)
        slopes = np.stack([-times[:, None] * terms, by_variance[:, None] * by_rate], axis=1)
        inverse = np.linalg.inv(_functions(_MATCHED))
        return inverse @ np.log(factors), np.tensordot(inverse / factors, slopes, 1)


def _functions(x: NDArray) -> NDArray[np.float64]:
    """Like the logarithm of any mixture of exponentials, they start as x² and end as x."""
    u = x / (1 + x)
    return np.stack([x * u, x * u**2], axis=-1)


RATE_DRIFT = _RateDrift()
