"""The damped oscillations that fit a sweep, found on a grid over all frequencies.

For a given frequency and rate the amplitude and the offset are linear, so the χ² that they explain has a closed form.
Its highest peaks are then refined by least squares.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._tuning import TUNING
from .fitting import Contrast, Fringes, grid_points
from .spectrum import FREQUENCY, RATE, Spectrum

# In e-foldings over a sweep, the least decay that a start is given.
SLOWEST = 0.05


class Peak(NamedTuple):
    # The χ² that it explains.
    power: float
    frequency: float
    rate: float
    # Where there are several lines.
    spectrum: Spectrum | None = None


def peaks(
    times: NDArray, phases: NDArray, means: NDArray, weights: NDArray, *, oscillating: bool
) -> list[Peak]:
    """The best oscillation A exp(−Γt) cos(ωt + phase) + B and its rivals, up to the Nyquist frequency.

    `weights` are the inverse variances of the `means`.
    """
    distinct, rung = np.unique(times, return_inverse=True)
    kept = np.isin(rung, np.linspace(0, len(distinct) - 1, TUNING.most_sweep_delays).round())
    fringes = Fringes(times[kept], np.exp(1j * phases[kept]), means[kept], weights[kept], Contrast.ANY)
    span = fringes.span
    step = np.quantile(np.diff(fringes.times), 0.1) if len(fringes.times) > 1 else span
    count = grid_points(span, step) if oscillating else 0
    frequencies = np.arange(-count, count + 1) / span / TUNING.grid_density
    rates = np.geomspace(SLOWEST / span, 1 / step, 24)

    def favoured(power: NDArray, signs: NDArray) -> NDArray[np.float64]:
        return np.where(oscillating & (signs < 0), TUNING.inverted_fringes * power, power)

    overlaps = fringes.overlaps(
        np.exp(1j * np.outer(frequencies, fringes.times)), np.exp(-np.outer(rates, fringes.times))
    )
    power = favoured(overlaps**2, overlaps)
    best = np.pad(power.max(axis=1), 1)
    is_summit = best[1:-1] >= np.maximum(best[:-2], best[2:])
    summits = np.flatnonzero(is_summit & (best[1:-1] >= TUNING.rival_peak_share * best.max()))
    summits = summits[np.argsort(-best[summits + 1], kind="stable")[: TUNING.most_peaks]]

    starts = np.array([Spectrum(frequencies[i], rates[power[i].argmax()]) for i in summits])
    found = fringes.fit(starts, [FREQUENCY, RATE] if oscillating else [RATE])
    # A fit that has left its peak is on the way to another, or to an alias beyond the grid.
    has_stayed = np.abs(found.spectra - starts)[:, FREQUENCY] * span < 1
    spectra = np.where(has_stayed[:, None], found.spectra, starts)
    powers = np.where(has_stayed, favoured(fringes.total - found.chi2, found.contrasts), best[summits + 1])
    return [
        Peak(power, spectrum[FREQUENCY], float(np.clip(spectrum[RATE], rates[0], 2 * rates[-1])))
        for power, spectrum in zip(powers.clip(0).tolist(), spectra.tolist(), strict=True)
    ]
