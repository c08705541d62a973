"""The windows of a fit, read from the shots without a model."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .observations import Observations
from .tuning import TUNING


def growing_windows(rows: Observations) -> list[float]:
    """Delays a few times apart, from the last at which little has happened up to the longest."""
    moving = np.unique(rows.times[rows.times > 0])
    growth = TUNING.growth if rows.shots.sum() > TUNING.few_shots else TUNING.cautious_growth
    windows = [rows.window]
    while len(earlier := moving[moving < windows[0]]):
        near = earlier[earlier >= windows[0] / growth]
        windows.insert(0, near[0] if len(near) else earlier[-1])
    windows = [w for w, following in pairwise(windows) if following > TUNING.least_growth * w] + windows[-1:]

    levels = _changes(rows, windows)
    # Readout error is there from the start, and among many qubits some levels are high by chance.
    counts = np.diff(np.searchsorted(rows.times, windows, side="right"), prepend=0)
    chance = np.sqrt(np.log(rows.width) * levels[0].clip(0) * (1 / counts + 1 / counts[0])[:, None]) * 2
    moved = (levels - levels[0] - chance).max(axis=1) > TUNING.small_change
    if starts_late(rows):
        return windows
    return windows[max(int(np.argmax(moved)) - 1, 0) :] if moved.any() else windows[-1:]


def starts_late(rows: Observations) -> bool:
    """Whether the qubits have already moved far at the shortest delay above zero."""
    first = np.searchsorted(rows.times, 0, side="right")
    if first == len(rows):
        return False
    early = rows.until(rows.times[first])
    levels = _changes(early, [0, early.window] if first else [early.window])
    # Few rows give a rough level.
    far = TUNING.large_change + 2 / np.sqrt(len(early) - first)
    return bool((levels[-1] - levels[0]).max() > far if first else np.median(levels[0]) > far)


def _changes(rows: Observations, windows: list[float]) -> NDArray[np.float64]:
    """The mean squared distance `[window, qubit]` of the outcomes from those of a perfect device at rest."""
    settings, means = rows.settings, rows.means
    ideal = rows.evolution.ideal(settings)
    noise = (1 - means**2) / np.maximum(rows.shots - 1, 1)[:, None]
    change, measured = (means - ideal) ** 2 - noise, settings.bases > 0
    stage = np.searchsorted(windows, rows.times)
    parts = [stage == i for i in range(len(windows))]
    return np.array(
        [(change * measured)[part].sum(axis=0) / measured[part].sum(axis=0).clip(1) for part in parts]
    )
