"""Gaussian frequency noise with exponential correlations, integrated exactly over each leg of a delay."""

from dataclasses import dataclass, field

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .environment import SHOT_GAP, Conditions, Noise, Schedule


@dataclass
class OrnsteinUhlenbeck(Noise):
    """Independent sources, each a sum of processes with ⟨x(t) x(0)⟩ = rms² exp(−rate |t|).

    Attributes:
        rates: `[process]`, the inverse correlation times in 1/s.
        rms: `[source, process]` in Hz.
        qubits: `[source, member]`, the qubits that each source detunes, all by the same amount.
    """

    rates: NDArray[np.float64]
    rms: NDArray[np.float64]
    qubits: NDArray[np.int64]
    _values: NDArray[np.float64] = field(init=False, repr=False)  # at the next shot's start, over their rms

    def start(self, rng: np.random.Generator) -> None:
        self._values = rng.standard_normal(self.rms.shape)

    def apply(self, schedule: Schedule, conditions: Conditions, rng: np.random.Generator) -> None:
        # A complex number holds both legs, since one-dimensional arrays sort much faster.
        distinct, kinds = np.unique(schedule.legs @ [1, 1j], return_inverse=True)
        steps = _steps(self.rates, distinct.real[:, None], distinct.imag[:, None])
        # A process that is new in every shot averages out like shot noise, and does not move the line.
        is_slow = self.rates * SHOT_GAP < 1
        outputs = conditions.phases, conditions.line_shifts
        _integrate(self._values, self.rms, self.qubits, is_slow, kinds, *steps, *outputs, rng)

    def coherence(self, qubit: int, times: NDArray[np.float64], echo: bool) -> NDArray[np.float64]:
        """exp(−Var φ / 2), where an echo subtracts the second half's integral from the first's."""
        variances = np.square(2 * np.pi * self.rms[(self.qubits == qubit).any(axis=1)]).sum(axis=0)
        integrals = integral_variance(self.rates, times[:, None])
        if echo:
            # Var(A − B) = 2 Var A + 2 Var B − Var(A + B)
            integrals = 4 * integral_variance(self.rates, times[:, None] / 2) - integrals
        return np.exp(-integrals @ variances / 2)


def integral_variance(rates: NDArray, times: NDArray | float) -> NDArray[np.float64]:
    """Var ∫₀ᵗ x dt = 2 (λt − 1 + exp(−λt)) / λ², for a process of unit variance and rate λ."""
    return 2 * (rates * times + np.expm1(-rates * times)) / rates**2


def _steps(rates: NDArray, first: NDArray, second: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """One shot of each unit process, as arrays `[kind of shot, process, ...]`.

    With x the value at this shot's start and ξ a new normal number, the value at the next shot's start and
    the integrals over the two legs are `from_value` x + `from_normal` ξ. The integrals also have a Gaussian
    residual, whose covariance is returned as (Var₁, Var₂, Cov₁₂).
    """
    period = first + second + SHOT_GAP
    memory = np.exp(-rates * period)
    renewal = np.sqrt(-np.expm1(-2 * rates * period))
    # The covariance of a leg's integral with the value at either of its own ends.
    edge_1 = -np.expm1(-rates * first) / rates
    edge_2 = -np.expm1(-rates * second) / rates
    value_1 = edge_1
    value_2 = edge_2 * np.exp(-rates * first)
    # ξ = (x_next − memory x) / renewal
    normal_1 = (edge_1 * np.exp(-rates * (second + SHOT_GAP)) - memory * value_1) / renewal
    normal_2 = (edge_2 * np.exp(-rates * SHOT_GAP) - memory * value_2) / renewal
    residual = [
        integral_variance(rates, first) - value_1**2 - normal_1**2,
        integral_variance(rates, second) - value_2**2 - normal_2**2,
        edge_1 * edge_2 - value_1 * value_2 - normal_1 * normal_2,
    ]
    from_value = np.stack([memory, value_1, value_2], axis=-1)
    from_normal = np.stack([renewal, normal_1, normal_2], axis=-1)
    return from_value, from_normal, np.stack(residual, axis=-1)


@njit(cache=True, fastmath=True)
def _integrate(
    values: NDArray,
    rms: NDArray,
    qubits: NDArray,
    is_slow: NDArray,
    kinds: NDArray,
    from_value: NDArray,
    from_normal: NDArray,
    residual: NDArray,
    phases: NDArray,
    line_shifts: NDArray,
    rng: np.random.Generator,
) -> None:
    """Advance `values` through the shots, and add to their `phases` and `line_shifts`."""
    for shot, kind in enumerate(kinds):
        for source in range(len(values)):
            first = second = shift = variance_1 = variance_2 = covariance = 0.0
            for k in range(values.shape[1]):
                value = values[source, k]
                size = rms[source, k]
                normal = rng.standard_normal()
                values[source, k] = from_value[kind, k, 0] * value + from_normal[kind, k, 0] * normal
                first += size * (from_value[kind, k, 1] * value + from_normal[kind, k, 1] * normal)
                second += size * (from_value[kind, k, 2] * value + from_normal[kind, k, 2] * normal)
                variance_1 += size**2 * residual[kind, k, 0]
                variance_2 += size**2 * residual[kind, k, 1]
                covariance += size**2 * residual[kind, k, 2]
                if is_slow[k]:
                    shift += size * value
            # The residuals of all processes are one Gaussian pair, drawn by its Cholesky factor.
            if variance_1 > 0:
                own = np.sqrt(variance_1) * rng.standard_normal()
                first += own
                second += own * covariance / variance_1
                variance_2 -= covariance**2 / variance_1
            if variance_2 > 0:
                second += np.sqrt(variance_2) * rng.standard_normal()
            for member in range(qubits.shape[1]):
                qubit = qubits[source, member]
                phases[shot, qubit, 0] += 2 * np.pi * first
                phases[shot, qubit, 1] += 2 * np.pi * second
                line_shifts[shot, qubit] += shift
