"""The phase that a sum of Ornstein–Uhlenbeck processes gives each qubit in each layer of a shot.

Drawing every process in every layer would take most of the run. The phases of one shot are jointly Gaussian,
so the innovations form of the Kalman filter draws them exactly with one normal number each. The processes
themselves are drawn only at the next shot's start, given those phases.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..environment import SHOT_GAP
from ..ornstein_uhlenbeck import integral_variance


class _Filter(NamedTuple):
    """With m the processes' mean given a shot's phases so far, over their rms, and ξ a new normal number:

    φ = `weights` · m + `spreads` ξ, and then m becomes `memory` m + `gains` ξ.
    """

    memory: NDArray[np.float64]  # [process]
    weights: NDArray[np.float64]  # [qubit, process]
    spreads: NDArray[np.float64]  # [layer, qubit]
    gains: NDArray[np.float64]  # [layer, qubit, process]
    # At the next shot's start, the processes are `gap_memory` m + `gap_factors` times new normal numbers.
    gap_memory: NDArray[np.float64]  # [process]
    gap_factors: NDArray[np.float64]  # [depth, qubit, process, process]


class LayerFrequencyNoise:
    """Processes of `rates[process]` in 1/s and `rms[qubit, process]` in Hz, over layers of `duration` seconds."""

    def __init__(self, rates: NDArray, rms: NDArray, duration: float, rng: np.random.Generator) -> None:
        self._rates = rates
        self._rms = rms
        self._duration = duration
        self._rng = rng
        self._values = rng.standard_normal(rms.shape)
        self._filter = _kalman_filter(rates, rms, duration, depth=1)

    def advance(self, depths: NDArray[np.int64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Run the next shots.

        Returns:
            The phases φ `[layer, qubit]` of all their layers in a row, which act as exp(−i φ Z/2), and the
            detunings `[shot, qubit]` in Hz of the processes that outlast a shot.
        """
        if depths.max() >= len(self._filter.spreads):
            self._filter = _kalman_filter(self._rates, self._rms, self._duration, depths.max())
        slow_rms = np.where(self._rates * SHOT_GAP < 1, self._rms, 0.0)
        return _draw(self._values, self._filter, slow_rms, depths, self._rng)


def _kalman_filter(rates: NDArray, rms: NDArray, duration: float, depth: int) -> _Filter:
    # Over one layer of length t, a unit process x becomes memory x + u, and its integral is edge x + v.
    memory = np.exp(-rates * duration)
    edge = -np.expm1(-rates * duration) / rates
    variance_u = -np.expm1(-2 * rates * duration)
    variance_v = integral_variance(rates, duration) - edge**2
    covariance_uv = edge * (1 - memory)
    gap_memory = np.exp(-rates * SHOT_GAP)

    angular_rms = 2 * np.pi * rms
    weights = angular_rms * edge
    # P, the covariance of each qubit's processes about m. They are known at the shot's start.
    covariance = np.zeros((*rms.shape, len(rates)))
    spreads, gains, gap_covariances = [], [], []
    for _ in range(depth + 1):
        gap_covariances.append(np.outer(gap_memory, gap_memory) * covariance + np.diag(1 - gap_memory**2))
        projected = np.einsum("qjk,qk->qj", covariance, weights)
        spread = np.sqrt((weights * projected + angular_rms**2 * variance_v).sum(axis=1))
        gain = (memory * projected + angular_rms * covariance_uv) / spread[:, None]
        covariance = np.outer(memory, memory) * covariance + np.diag(variance_u)
        covariance -= gain[:, :, None] * gain[:, None, :]
        spreads.append(spread)
        gains.append(gain)
    gap_factors = np.linalg.cholesky(gap_covariances)
    return _Filter(memory, weights, np.array(spreads), np.array(gains), gap_memory, gap_factors)


@njit(cache=True, fastmath=True)
def _draw(
    values: NDArray, kalman: _Filter, slow_rms: NDArray, depths: NDArray, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    memory, weights, spreads, gains, gap_memory, gap_factors = kalman
    width, count = values.shape
    phases = np.empty((depths.sum(), width))
    line_shifts = np.zeros((len(depths), width))
    row = 0
    for shot, depth in enumerate(depths):
        for q in range(width):
            for k in range(count):
                line_shifts[shot, q] += slow_rms[q, k] * values[q, k]
        for layer in range(depth):
            for q in range(width):
                normal = rng.standard_normal()
                phase = spreads[layer, q] * normal
                for k in range(count):
                    phase += weights[q, k] * values[q, k]
                    values[q, k] = memory[k] * values[q, k] + gains[layer, q, k] * normal
                phases[row, q] = phase
            row += 1
        for q in range(width):
            for k in range(count):
                values[q, k] *= gap_memory[k]
            for j in range(count):
                normal = rng.standard_normal()
                for k in range(j, count):
                    values[q, k] += gap_factors[depth, q, k, j] * normal
    return phases, line_shifts
