"""The clocked chain with the real chain's noise in its idle dynamics.

| Noise       | Size                                                                                     |
|-------------|------------------------------------------------------------------------------------------|
| 1/f         | seven Ornstein-Uhlenbeck detunings, one for each decade from 1 Hz to 1 MHz, of 1 to 2 kHz |
| T1 jumps    | 1/T1 is 0.5 or 1.5 times its mean                                                        |
| shared      | a steady Gaussian detuning of 2 kHz on two neighbours                                    |
| second line | the ends are 8 kHz off in 1.5% of the shots                                              |

Each shot draws them anew.
"""

import numpy as np
from numpy.typing import NDArray

from .device import Chain, ClockedDevice
from .sampler import ClockedSampler
from .trajectories import Surroundings

_CORNERS = 2 * np.pi * 10.0 ** np.arange(7)  # per second
_POINTS = 17


class RealClockedSampler(ClockedSampler):
    """`seed` fixes the noise's sizes, and `stream` the shots."""

    def __init__(self, device: ClockedDevice, seed: int, stream: int = 0) -> None:
        super().__init__(device, [seed, stream])
        rng = np.random.default_rng([seed, 7])
        self._sizes = {
            id(chain): (rng.uniform(1e3, 2e3, len(chain)), rng.integers(max(len(chain) - 1, 1)))
            for chain in device.chains
        }

    def surroundings(
        self, chain: Chain, shots: int, seconds: float, rng: np.random.Generator
    ) -> Surroundings:
        flicker, first = self._sizes[id(chain)]
        shape = shots, len(chain)
        times = np.linspace(0, seconds, _POINTS)

        hertz = chain.slow_noise * rng.standard_normal(shape)
        hertz[:, first : first + 2] += 2e3 * rng.standard_normal((shots, 1))
        hertz[:, [0, -1]] += 8e3 * (rng.random((shots, 2)) < 0.015)
        root = _flicker_root(times)
        drifts = rng.standard_normal((*shape, len(root)), np.float32) @ root
        phases = 2 * np.pi * (hertz[..., None] * times + flicker[:, None] * drifts)
        return Surroundings(phases.astype(np.float32), rng.choice(np.float32([0.5, 1.5]), shape))


def _flicker_root(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """R such that normal draws times R are the integrals up to `times` of seven processes of unit variance."""

    def variance(lag: NDArray) -> NDArray:
        turns = np.abs(lag)[..., None] * _CORNERS
        return (2 * (turns + np.expm1(-turns)) / _CORNERS**2).sum(axis=-1)

    covariance = (variance(times) + variance(times)[:, None] - variance(times - times[:, None])) / 2
    values, vectors = np.linalg.eigh(covariance)
    is_kept = values >= 1e-5 * values[-1]
    return (vectors[:, is_kept] * np.sqrt(values[is_kept])).T
