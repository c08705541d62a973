"""Slow noise in a ZZ shift, as from flux noise on a coupler.

Its parameter is the variance v of h_ZZ from shot to shot, in (rad/s)². An observable with an X or Y on just one of
the two qubits precesses by ±2 h_ZZ t, so the mean over the shots multiplies it by exp(−2vt²). An echo on one of the
two undoes that, and an echo on both does not. `_forward/coupling_noise.py` applies it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._data.scaled_settings import ScaledSettings
from .block import Block, Nuisance
from .slow_noise import GAUSSIAN, coherence


def coupling_factor(variance: NDArray | float, times: NDArray) -> NDArray:
    """exp(−2vt²)."""
    return coherence(GAUSSIAN, variance, 2 * times)[0]


class _CouplingNoise(Block):
    name = "coupling_noise"
    parts = ("zz_variance",)
    power = 2
    one_sided = intrinsic = True
    finding = "slow noise in a ZZ shift"
    # Fixed couplers have none. The rms of a tunable one's shift is this share of the shift.
    chance = 0.3
    typical = 0.05

    def candidates(
        self, width: int, pairs: Sequence[tuple[int, ...]], settings: ScaledSettings
    ) -> list[list[Nuisance]]:
        # Without an echo it is only a part of each qubit's own slow noise.
        return [self.on(*pair) for pair in pairs if settings.echoes.any()]

    def spreads(self, keys: Sequence, values: NDArray, window: float, unit: float) -> NDArray:
        return 1 / window**2 + np.abs(values)

    def reach(self, values: NDArray, window: float) -> NDArray:
        return 1 / max(window, 1e-12) ** 2 + np.abs(values)


COUPLING_NOISE = _CouplingNoise()
