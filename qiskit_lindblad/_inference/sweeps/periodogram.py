"""The damped oscillations that fit a sweep, found on a grid over all frequencies."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..spectrum import Spectrum

# Points of the first grid per radian at the longest delay, and its most points on each side of zero.
_DENSITY = 2.5
_MOST_POINTS = 4096
# Longer sweeps are thinned for the grid.
_MOST_TIMES = 500
# Peaks are refined if they explain this share of what the best one does, up to so many.
_RIVAL_SHARE = 0.7
_MOST_PEAKS = 4
# Fringes of negative contrast come only from swapped outcomes, so they must not tie with their mirror image.
_INVERTED = 0.8


class Peak(NamedTuple):
    # The χ² that it explains.
    power: float
    frequency: float
    rate: float
    # Where there are several lines.
    spectrum: Spectrum | None = None


class Sweep:
    """Means that follow A exp(−Γt) cos(ωt + phase) + B, for any A and B."""

    def __init__(self, times: NDArray, phases: NDArray, means: NDArray, shots: NDArray) -> None:
        distinct, rung = np.unique(times, return_inverse=True)
        # A mean near ±1 is the more exact, but few shots must not claim that by chance.
        weights = shots / np.maximum(1 - (means * shots / (shots + 10)) ** 2, 0.1)
        kept = np.unique(np.linspace(0, len(distinct) - 1, _MOST_TIMES).round().astype(int))
        weights = weights * np.isin(rung, kept)
        centred = means - np.average(means, weights=weights)
        turns = np.exp(1j * phases)
        self.times = distinct[kept]
        self.total = weights.sum()
        self.span = float(self.times[-1]) or 1.0

        def summed(values: NDArray) -> NDArray:
            return (np.bincount(rung, weights * values.real) + 1j * np.bincount(rung, weights * values.imag))[
                kept
            ]

        self._sums = [summed(values) for values in (centred * turns, turns, turns**2, np.ones(len(times)))]

    def peaks(self, *, oscillating: bool) -> list[Peak]:
        """The best oscillation and its rivals, up to the Nyquist frequency."""
        steps = np.diff(self.times, prepend=0.0)
        step = np.quantile(steps[1:], 0.1) if len(steps) > 1 else self.span
        count = min(int(np.pi / step * self.span * _DENSITY), _MOST_POINTS) if oscillating else 0
        spacing = 1 / self.span / _DENSITY
        frequencies = np.arange(-count, count + 1) * spacing
        rates = np.geomspace(0.05 / self.span, 1 / step, 24)
        power = self._power(frequencies, rates)
        best = np.pad(power.max(axis=1), 1)
        summits = np.flatnonzero(
            (best[1:-1] >= np.maximum(best[:-2], best[2:])) & (best[1:-1] >= _RIVAL_SHARE * best.max())
        )
        summits = summits[np.argsort(-best[summits + 1], kind="stable")[:_MOST_PEAKS]]
        return [
            self._refined(frequencies[i], rates[power[i].argmax()], spacing if oscillating else 0.0)
            for i in summits
        ]

    def _refined(self, frequency: float, rate: float, spacing: float) -> Peak:
        offsets = np.linspace(-1, 1, 11)
        factor = 0.7
        for _ in range(5):
            frequencies = frequency + spacing * offsets
            rates = rate * np.exp(factor * offsets)
            power = self._power(frequencies, rates)
            i, j = np.unravel_index(power.argmax(), power.shape)
            frequency = frequencies[i]
            rate = rates[j]
            spacing = spacing / 3
            factor = factor / 3
        return Peak(float(power[i, j]), float(frequency), float(rate))

    def _power(self, frequencies: NDArray, rates: NDArray) -> NDArray[np.float64]:
        """The χ² `[frequency, rate]` that the best amplitude explains."""
        signal, single, double, weights = self._sums
        turns = np.exp(1j * np.outer(frequencies, self.times))
        decay = np.exp(-np.outer(self.times, rates))
        overlap, mean = ((turns * values).real @ decay for values in (signal, single))
        square = ((turns**2 * double).real + weights.real) @ decay**2 / 2
        favour = np.where(overlap < 0, _INVERTED if frequencies.any() else 1, 1)
        return favour * overlap**2 / (square - mean**2 / self.total + 1e-9 * self.total)
