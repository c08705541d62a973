"""How often a reset fails, read from the counts.

A reset forgets the layers before, so its error does not add up and needs no fit. A qubit that is in 1 with the chance
a reads 1 with the chance r₀ + a (r₁ − r₀). The shots without a layer give r₀ and r₁, but for the preparation's own
error. So what is measured is a less that error.
"""

import math

import numpy as np

from ..._data.shot_arrays import bits_at
from ..._data.shots import ShotData
from ..._pauli.labels import X, Y, Z
from ..._results.error_bars import Estimate


def excess_flips(data: ShotData, position: int) -> Estimate[float]:
    """By how much more often the qubit is in 1 after its reset than after a preparation of 0."""
    settings = data._settings
    ones = np.add.reduceat(bits_at(data._packed, position), data._offsets[:-1], dtype=np.int64)
    along_z = settings.bases[:, position] == Z
    prepared = along_z & (settings.depths == 0) & (settings.axes[:, position] == Z)
    is_pulsed = np.isin(settings.patterns[settings.cycle_index, position] & 3, (X, Y))
    groups = (
        along_z & (settings.depths > 0) & ~is_pulsed,
        prepared & (settings.signs[:, position] == 0),
        prepared & (settings.signs[:, position] == 1),
    )
    shots = np.array([data.shots[rows].sum() for rows in groups])
    if not shots.all():
        return Estimate(0.0, math.inf)
    counts = np.array([ones[rows].sum() for rows in groups])
    after, zero, one = counts / shots
    if one <= zero:
        return Estimate(0.0, math.inf)
    excess = (after - zero) / (one - zero)
    # Half a count keeps a share of 0 or 1 from seeming exact.
    shares = (counts + 0.5) / (shots + 1)
    variance = np.array([1, 1 - excess, excess]) ** 2 @ (shares * (1 - shares) / shots)
    return Estimate(float(excess), float(np.sqrt(variance) / (one - zero)))
