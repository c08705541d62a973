"""The lines in one qubit's Ramsey fringes, by a global search.

A coherence that beats has many local minima, which a gradient step cannot leave. So the frequencies are scanned on a
grid, one line at a time, and each promising start is polished by least squares.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._tuning import TUNING
from .fitting import Fringes, grid_points
from .spectrum import FREQUENCY, OFFSET, RATE, SHARE, SPLIT, VARIANCE, Spectrum


class Fitted(NamedTuple):
    """A spectrum with its χ² plus its `cost`, so that the least is the best."""

    score: float
    spectrum: Spectrum


class Lines:
    """The search in some `fringes` of positive contrast."""

    def __init__(self, fringes: Fringes) -> None:
        self._fringes = fringes
        self.times = fringes.times
        self.span = fringes.span
        self._data = fringes.data

    def line_gain(self, spectrum: Spectrum) -> float:
        """The χ² that a weak second line would explain, with the main line free to adjust."""
        coherence = spectrum.coherence(self.times)
        own = self._fringes.curves(
            coherence * np.array([self.times**0, 1j * self.times, self.times, self.times**2])
        )
        basis = np.linalg.qr(own.T)[0]
        residual = self._data - basis @ (basis.T @ self._data)
        lines = self._fringes.curves(coherence * np.exp(1j * np.outer(self._offsets(), self.times)))
        norms = (lines**2).sum(axis=1) - ((lines @ basis) ** 2).sum(axis=1)
        return float(((lines @ residual).clip(0) ** 2 / np.maximum(norms, 1e-6 * norms.max() + 1e-30)).max())

    def search(self, starts: Iterable[Spectrum]) -> list[Fitted]:
        """The local optima with one line, a split line, a second line, and both; the best first."""
        single = [self.polished(start) for start in starts]
        # What is left beyond the scatter bounds the gain of any further line.
        if not self._may_gain(min(single), TUNING.split_gain):
            return sorted(single)
        first = min(single).spectrum
        lined = self._with_line(first)
        # Two resolved lines of equal strength are one split line.
        centres = [
            Spectrum(own.frequency + own.offset / 2, own.rate, own.variance, abs(own.offset) / 2)
            for _, own in lined
        ]
        split = [*self._with_split(first), *map(self.polished, centres)]
        found = [*single, *lined, *split]
        if self._may_gain(min(found), TUNING.split_gain):
            found += self._with_line(min(split).spectrum) if split else []
            found += self._with_split(min(lined).spectrum) if lined else []
        # Scatter that no spectrum explains raises what a line gains by chance, and so what it must gain.
        best = min(found)
        scatter = max((best.score - best.spectrum.cost) / max(len(self._data) - len(Spectrum._fields), 1), 1)
        return sorted(
            Fitted(score + (scatter - 1) * spectrum.cost, spectrum)
            for score, spectrum in found
            if spectrum.share >= 0
        )

    def polished(self, start: Spectrum) -> Fitted:
        """The nearest optimum among the spectra with the same lines."""
        free = [FREQUENCY, RATE, VARIANCE]
        free += [SPLIT] if start.split else []
        free += [SHARE, OFFSET] if start.share else []
        best = self._fringes.fit(np.array([start]), free)
        spectrum = Spectrum(*best.spectra[0].tolist())
        if spectrum.share > 0.5:
            # The stronger line is the main one.
            main = spectrum.frequency + spectrum.offset
            spectrum = spectrum._replace(frequency=main, share=1 - spectrum.share, offset=-spectrum.offset)
        return Fitted(float(best.chi2[0]) + spectrum.cost, spectrum._replace(split=abs(spectrum.split)))

    def unaliased(self, fitted: Fitted, widest: float) -> Fitted:
        """The alias in the Nyquist band, if it fits as well and the frequency is beyond that band and ±`widest`."""
        period = 2 * np.pi / float(np.median(np.diff(self.times)))
        spectrum = fitted.spectrum
        if abs(spectrum.frequency) <= max(period / 2, widest):
            return fitted
        alias = spectrum._replace(frequency=(spectrum.frequency + period / 2) % period - period / 2)
        gap = self.polished(alias).score - self.polished(spectrum).score
        return Fitted(fitted.score, alias) if gap < 1 else fitted

    def _may_gain(self, fitted: Fitted, needed: float) -> bool:
        chi2 = fitted.score - fitted.spectrum.cost
        count = len(self._data)
        return bool(count > 8 and (chi2 > count + needed or self.line_gain(fitted.spectrum) > needed))

    def _with_line(self, base: Spectrum) -> list[Fitted]:
        offsets = self._offsets()
        phasors = np.exp(1j * np.outer(offsets, self.times))
        gains = []
        starts = []
        for trial in self._slower(base):
            coherence = trial.coherence(self.times)
            main = self._fringes.curves(coherence)
            lines = self._fringes.curves(coherence * phasors)
            # Least squares for the two amplitudes, at every offset.
            a = main @ main
            b = lines @ main
            c = (lines**2).sum(axis=1)
            y = main @ self._data
            z = lines @ self._data
            first, second = np.array([c * y - b * z, a * z - b * y]) / (a * c * (1 + 1e-6) - b**2 + 1e-300)
            gains.append(np.where((first > 0) & (second > 0), first * y + second * z, 0))
            starts.append((trial, second / (first + second + 1e-300)))
        return [
            self.polished(starts[i][0]._replace(share=starts[i][1][j], offset=offsets[j]))
            for i, j in _summits(gains)
        ]

    def _with_split(self, base: Spectrum) -> list[Fitted]:
        splits = self._offsets()
        splits = splits[splits > 0] / 2
        trials = self._slower(base)
        gains = []
        for trial in trials:
            curves = self._fringes.curves(trial.coherence(self.times) * np.cos(np.outer(splits, self.times)))
            gains.append((curves @ self._data).clip(0) ** 2 / ((curves**2).sum(axis=1) + 1e-300))
        return [self.polished(trials[i]._replace(split=splits[j])) for i, j in _summits(gains)]

    def _slower(self, base: Spectrum) -> list[Spectrum]:
        return [base._replace(rate=s * base.rate, variance=s**2 * base.variance) for s in TUNING.rate_shares]

    def _offsets(self) -> NDArray[np.float64]:
        """Up to the Nyquist frequency of the typical step. A line within a radian of the main one is that line."""
        step = float(np.median(np.diff(self.times))) if len(self.times) > 1 else self.span
        count = max(grid_points(self.span, step), 4)
        positive = np.arange(3, count + 1) / (self.span * TUNING.grid_density)
        return np.concatenate([-positive[::-1], positive])


def _summits(gains: Sequence[NDArray]) -> list[tuple[int, int]]:
    """The places (trial, grid point) of the highest local maxima along the grid."""
    table = np.array(gains)
    best = np.pad(table.max(axis=0), 1)
    points = np.flatnonzero((best[1:-1] > best[:-2]) & (best[1:-1] >= best[2:]))
    points = points[np.argsort(-best[points + 1], kind="stable")[: TUNING.most_peaks]]
    return [(int(table[:, point].argmax()), point) for point in points.tolist()]
