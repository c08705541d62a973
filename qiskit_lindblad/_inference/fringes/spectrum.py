"""The coherence of a qubit with one, two or three lines.

    c = exp(iωs − Γt − vs²/2) · cos(νs) · (1 − w + w exp(iΔs))

It decays for the whole delay t, and gathers its phases over the part s of it that no echo undoes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._noise.second_line import line_factor
from ..._tuning import TUNING

FREQUENCY, RATE, VARIANCE, SPLIT, SHARE, OFFSET = range(6)
# A trial may make the envelope grow, but by no more than this exponent.
_MOST_GROWTH = 3


class Spectrum(NamedTuple):
    frequency: float  # ω
    rate: float  # Γ
    variance: float = 0.0  # v
    split: float = 0.0  # ν
    share: float = 0.0  # w
    offset: float = 0.0  # Δ

    def coherence(self, times: NDArray) -> NDArray[np.complex128]:
        return coherences(np.array([self]), times, times, ())[0, 0]

    def mirrored(self, about: float) -> "Spectrum":
        return self._replace(frequency=2 * about - self.frequency, offset=-self.offset)

    @property
    def cost(self) -> float:
        """The χ² that its further lines must explain."""
        for_split = TUNING.split_gain if self.split else 0.0
        for_second_line = TUNING.certain_gain if self.share else 0.0
        return for_split + for_second_line


def coherences(spectra: NDArray, times: NDArray, exposed: NDArray, free: Sequence[int]) -> NDArray:
    """`[spectrum, 1 + parameter, delay]`: c for each row of `spectra`, and its derivatives by the `free` fields.

    The result is real where no spectrum has a phase, which is several times faster.
    """
    frequency, rate, variance, split, share, offset = spectra.T[:, :, None]
    envelope = np.exp(np.minimum(-rate * times - variance * exposed**2 / 2, _MOST_GROWTH))
    if frequency.any() or FREQUENCY in free:
        envelope = envelope * np.exp(1j * frequency * exposed)
    beat = np.cos(split * exposed) if split.any() else 1.0
    lines = line_factor(share, offset, exposed) if share.any() else 1.0
    value = envelope * beat * lines
    slopes = {
        FREQUENCY: lambda: 1j * exposed * value,
        RATE: lambda: -times * value,
        VARIANCE: lambda: -(exposed**2) / 2 * value,
        SPLIT: lambda: -exposed * np.sin(split * exposed) * envelope * lines,
        SHARE: lambda: np.expm1(1j * offset * exposed) * envelope * beat,
        OFFSET: lambda: 1j * exposed * share * np.exp(1j * offset * exposed) * envelope * beat,
    }
    return np.stack([value, *(slopes[field]() for field in free)], axis=1)
