"""The longest useful delay: where the difference between two preparations has faded."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hadamard
from scipy.optimize import isotonic_regression

from .._data.settings import Settings
from .._data.shots import ShotData
from .._forward.model import Model
from .._inference.likelihood.marginals import marginal
from .._inference.likelihood.patches import MAX_REGISTER, Patch
from .._inference.prediction import Forward
from .._inference.rows import Rows
from .._inference.too_wide import trial
from .._tuning import TUNING

# For a patch, the squared distance between the outcomes of the settings 2k and 2k + 1, which share a basis.
_Signal = Callable[[Patch], NDArray[np.float64]]


def measured_window(pilot: ShotData) -> float:
    """The delay or the depth at which the pilot's signal fades. Beyond its last rung that is a guess, or infinite."""
    rows = Rows.from_data(pilot._take(~pilot._settings.echoes))

    def signal(patch: Patch) -> NDArray[np.float64]:
        means = rows.parities(patch)[: len(rows) // 2 * 2, 1:]
        noise = (1 - means**2).sum(axis=1) / np.maximum(rows.shots[: len(means)] - 1, 1)
        return _distances(means) - noise[::2] - noise[1::2]

    return _window(rows, signal)


def expected_window(model: Model, pilot: Settings) -> float:
    """The window that a pilot with these settings will choose if the model is true."""
    unit = 1 / max(model.speeds()[0].max(), 1 / pilot.delays.max())
    every = Rows.planned(pilot.take(~pilot.echoes), 1, unit)
    scaled = model.in_units(unit)
    reach = 1.0
    # Long delays can be beyond the forward model, so they are looked at only while the signal lasts.
    while True:
        rows = every.until(reach := 4 * reach)
        with trial() as longer:
            window = _window(rows, _predicted(scaled, rows)) * unit
        if longer.error:
            return reach / 4 * unit
        if window < rows.window * unit or len(rows) == len(every):
            return window


def _predicted(model: Model, rows: Rows) -> _Signal:
    # The signal is needed to a few percent only.
    forward = Forward(model, rows.settings, 0.01, differentiate=False)

    def signal(patch: Patch) -> NDArray[np.float64]:
        chances = marginal(forward, patch, rows.shots, np.zeros((len(rows), 2 ** len(patch)))).probabilities
        return _distances(chances @ hadamard(2 ** len(patch)))

    return signal


def _distances(means: NDArray[np.float64]) -> NDArray[np.float64]:
    return ((means[::2] - means[1::2]) ** 2).sum(axis=1)


def _window(rows: Rows, signal: _Signal) -> float:
    everyone = tuple(range(rows.width))
    window = _fading_time(rows, np.sum([signal((qubit,)) for qubit in everyone], axis=0), TUNING.qubit_left)
    if rows.width > MAX_REGISTER:
        return window
    return min(_fading_time(rows, signal(everyone), TUNING.register_left), TUNING.scrambling_times * window)


def _fading_time(rows: Rows, signal: NDArray[np.float64], left: float) -> float:
    times, rung = np.unique(rows.times[: len(rows) // 2 * 2 : 2], return_inverse=True)
    level = np.bincount(rung, signal) / np.bincount(rung)
    # The median step between two rungs is about their standard error.
    noise = np.median(np.abs(np.diff(level))) if len(level) > 1 else 0.0
    # Whether the mean of the last two rungs stands about three standard errors above zero.
    lasting = level[-2:].mean() >= 2 * noise
    # A revival or a dip of one rung must not decide, so the curve is made monotonic.
    level = isotonic_regression(level, increasing=False).x
    if level[0] <= 0:
        return float(times[-1])
    if level[-1] >= left * level[0]:
        # Longer delays are dear, so the noise of a small pilot must not pass for a signal that lasts.
        if not lasting:
            return float(times[-1])
        # A fall within the noise of the rungs shows no time scale.
        typical = np.median(level)
        falling = 0 < level[-1] < typical - max(TUNING.clear_fall * typical, 4 * noise)
        return float(times[-1] * max(np.log(left) / np.log(level[-1] / typical), 1)) if falling else np.inf
    after = int(np.argmax(level < left * level[0]))
    before_time = times[after - 1] or times[after] / 2
    fraction = (level[after - 1] - left * level[0]) / (level[after - 1] - level[after])
    return float(before_time * (times[after] / before_time) ** fraction)
