"""Time scales read from the shots without a model: the longest useful delay, and the windows of the fit."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from .._data.shots import ShotData
from .likelihood.patches import MAX_REGISTER
from .observations import Observations

# The window ends where this share of the signal is left. A signal exp(−2Γt) tells most about Γ at exp(−2).
_REGISTER_LEFT = 0.13
# Noise shared by two qubits fades sooner than either qubit, so a wide device ends at a larger share.
_QUBIT_LEFT = 0.32
# Once the Hamiltonian has scrambled the qubits, dissipative terms can no longer be told apart.
_SCRAMBLING_TIMES = 5
# A frequency known in one window must still be known to a fraction of a turn in the next.
GROWTH = 2.5
# E-foldings after which a shot says nothing more.
DECAYED = 4.0
# The mean squared change of a qubit's outcomes up to which they are linear in the terms.
_SMALL_CHANGE = 0.03


def choose_window(pilot: ShotData) -> float:
    """The delay in seconds at which the signal fades, or else the pilot's longest.

    The signal is the squared difference between the outcomes of two preparations in one basis:
    settings 2k and 2k + 1 of each delay.
    """
    rows = Observations.from_data(pilot)
    window = _fading_time(rows, [[qubit] for qubit in range(rows.width)], _QUBIT_LEFT)
    if rows.width <= MAX_REGISTER:
        whole = _fading_time(rows, [list(range(rows.width))], _REGISTER_LEFT)
        window = min(whole, _SCRAMBLING_TIMES * window)
    return min(window, rows.window)


def growing_windows(rows: Observations) -> list[float]:
    """Delays about `GROWTH` apart, from the last at which little has happened up to the longest."""
    moving = np.unique(rows.times[rows.times > 0])
    # Few shots leave larger terms undetected, which must not run away before the next window.
    growth = 1.15 * GROWTH if rows.shots.sum() > 50_000 else 1.6
    windows = [rows.window]
    while len(earlier := moving[moving < windows[0]]):
        near = earlier[earlier >= windows[0] / growth]
        windows.insert(0, near[0] if len(near) else earlier[-1])

    levels = _changes(rows, windows)
    # Readout error is there from the start.
    moved = (levels - levels[0]).max(axis=1) > _SMALL_CHANGE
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
    far = 0.2 + 2 / np.sqrt(len(early) - first)
    return bool((levels[-1] - levels[0]).max() > far if first else np.median(levels[0]) > far)


def _changes(rows: Observations, windows: list[float]) -> NDArray[np.float64]:
    """The mean squared distance `[window, qubit]` of the outcomes from those of a perfect device at rest."""
    settings, means = rows.settings, rows.means
    ideal = (settings.axes == settings.bases) * (1 - 2.0 * settings.signs)
    noise = (1 - means**2) / np.maximum(rows.shots - 1, 1)[:, None]
    change, measured = (means - ideal) ** 2 - noise, settings.bases > 0
    stage = np.searchsorted(windows, rows.times)
    parts = [stage == i for i in range(len(windows))]
    return np.array(
        [(change * measured)[part].sum(axis=0) / measured[part].sum(axis=0).clip(1) for part in parts]
    )


def _fading_time(rows: Observations, patches: list[list[int]], left: float) -> float:
    signal = sum(_contrast(rows.parities(patch)[:, 1:], rows.shots) for patch in patches)
    times, rung = np.unique(rows.times[: len(rows) // 2 * 2 : 2], return_inverse=True)
    level = np.bincount(rung, signal) / np.bincount(rung)
    # A revival or a dip of one rung must not decide, so the curve is made monotonic.
    level = isotonic_regression(level, increasing=False).x
    if level[0] <= 0 or level[-1] >= left * level[0]:
        return np.inf
    after = int(np.argmax(level < left * level[0]))
    before_time = times[after - 1] or times[after] / 2
    fraction = (level[after - 1] - left * level[0]) / (level[after - 1] - level[after])
    return float(before_time * (times[after] / before_time) ** fraction)


def _contrast(means: NDArray[np.float64], shots: NDArray[np.int64]) -> NDArray[np.float64]:
    """An unbiased estimate of the squared distance between the true means of each pair of rows."""
    noise = (1 - means**2).sum(axis=1) / np.maximum(shots - 1, 1)
    first, second = slice(0, len(shots) // 2 * 2, 2), slice(1, None, 2)
    return ((means[first] - means[second]) ** 2).sum(axis=1) - noise[first] - noise[second]
