"""The damped oscillations that fit a sweep, found on a grid over all frequencies.

For a given frequency and rate the amplitude and the offset are linear, so the χ² that they explain has a closed form.
Its highest peaks are then refined on ever finer grids.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._tuning import TUNING
from .spectrum import Spectrum, grid_points


class Peak(NamedTuple):
    # The χ² that it explains.
    power: float
    frequency: float
    rate: float
    # Where there are several lines.
    spectrum: Spectrum | None = None


class Sweep:
    """Means that follow A exp(−Γt) cos(ωt + phase) + B, for any A and B. `weights` are their inverse variances."""

    def __init__(self, times: NDArray, phases: NDArray, means: NDArray, weights: NDArray) -> None:
        distinct, rung = np.unique(times, return_inverse=True)
        kept = np.unique(np.linspace(0, len(distinct) - 1, TUNING.most_sweep_delays).round().astype(int))
        weights = weights * np.isin(rung, kept)
        centred = means - np.average(means, weights=weights)
        phasors = np.exp(1j * phases)
        self.times = distinct[kept]
        self.total = weights.sum()
        self.span = float(self.times[-1]) or 1.0

        def summed(values: NDArray) -> NDArray:
            return (np.bincount(rung, weights * values.real) + 1j * np.bincount(rung, weights * values.imag))[
                kept
            ]

        self._sums = [
            summed(values) for values in (centred * phasors, phasors, phasors**2, np.ones(len(times)))
        ]

    def peaks(self, *, oscillating: bool) -> list[Peak]:
        """The best oscillation and its rivals, up to the Nyquist frequency."""
        steps = np.diff(self.times, prepend=0.0)
        step = np.quantile(steps[1:], 0.1) if len(steps) > 1 else self.span
        count = grid_points(self.span, step) if oscillating else 0
        spacing = 1 / self.span / TUNING.grid_density
        frequencies = np.arange(-count, count + 1) * spacing
        rates = np.geomspace(0.05 / self.span, 1 / step, 24)
        power = self._power(frequencies, rates)
        best = np.pad(power.max(axis=1), 1)
        summits = np.flatnonzero(
            (best[1:-1] >= np.maximum(best[:-2], best[2:]))
            & (best[1:-1] >= TUNING.rival_peak_share * best.max())
        )
        summits = summits[np.argsort(-best[summits + 1], kind="stable")[: TUNING.most_peaks]]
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
        phasors = np.exp(1j * np.outer(frequencies, self.times))
        decay = np.exp(-np.outer(self.times, rates))
        overlap, mean = ((phasors * values).real @ decay for values in (signal, single))
        square = ((phasors**2 * double).real + weights.real) @ decay**2 / 2
        favour = np.where(overlap < 0, TUNING.inverted_fringes if frequencies.any() else 1, 1)
        return favour * overlap**2 / (square - mean**2 / self.total + 1e-9 * self.total)
