"""The windows of a fit, read from the shots without a model.

The first window must be so short that the outcomes are still linear in the terms, for then the likelihood has a single
maximum. The mean squared distance from the outcomes of a perfect device shows how long that lasts.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .._tuning import TUNING
from .observations import Observations


def growing_windows(rows: Observations) -> list[float]:
    """Delays a few times apart, from the last at which little has happened up to the longest."""
    moving = np.unique(rows.times[rows.times > 0])
    # Few shots take two windows in place of one.
    growth = TUNING.growth if rows.shots.sum() > TUNING.few_shots else np.sqrt(TUNING.growth)
    windows = [rows.window]
    while len(earlier := moving[moving < windows[0]]):
        near = earlier[earlier >= windows[0] / growth]
        windows.insert(0, near[0] if len(near) else earlier[-1])
    windows = [w for w, following in pairwise(windows) if following > TUNING.least_growth * w] + windows[-1:]

    levels, errors = _changes(rows, windows)
    # Readout error is there from the start, and among many qubits some levels are high by chance.
    counts = np.diff(np.searchsorted(rows.times, windows, side="right"), prepend=0)
    among_qubits = 2 * np.sqrt(np.log(rows.width) * levels[0].clip(0) * (1 / counts + 1 / counts[0])[:, None])
    chance = np.maximum(among_qubits, 2 * np.hypot(errors, errors[0]))
    moved = (levels - levels[0] - chance).max(axis=1) > TUNING.negligible_change
    if starts_late(rows) or np.median(rows.shots) == 1:
        return windows
    return windows[max(int(np.argmax(moved)) - 1, 0) :] if moved.any() else windows[-1:]


def starts_late(rows: Observations) -> bool:
    """Whether the qubits have already moved far at the shortest delay above zero."""
    first = np.searchsorted(rows.times, 0, side="right")
    if first == len(rows):
        return False
    early = rows.until(rows.times[first])
    levels, _ = _changes(early, [0, early.window] if first else [early.window])
    # Few rows give a rough level.
    far = TUNING.large_change + 2 / np.sqrt(len(early) - first)
    return bool((levels[-1] - levels[0]).max() > far if first else np.median(levels[0]) > far)


def _changes(rows: Observations, windows: list[float]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The mean squared distance `[window, qubit]` from the outcomes of a perfect device, and its shot noise."""
    means = rows.means
    # A single shot says nothing about the size of a mean.
    measured = (rows.settings.bases > 0) & (rows.shots > 1)[:, None]
    noise = rows.shot_variance(means) / np.maximum(rows.shots - 1, 1)[:, None]
    change = ((means - rows.evolution.ideal(rows.settings)) ** 2 - noise) * measured
    # The square of a mean of n fair coins has the variance 2/(n(n − 1)).
    variance = 2 * noise / rows.shots[:, None] * measured
    stage = np.searchsorted(windows, rows.times)
    parts = [stage == i for i in range(len(windows))]
    counts = np.array([measured[part].sum(axis=0).clip(1) for part in parts])
    levels = np.array([change[part].sum(axis=0) for part in parts]) / counts
    return levels, np.sqrt([variance[part].sum(axis=0) for part in parts]) / counts
