"""The settings of the paper's experiments: one random list, repeated at every Chebyshev node."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._design.nodes import chebyshev_nodes
from .._support.checks import check_count
from .schedules import Schedule

_DEFAULT_DEGREE = 3
_CALIBRATION_SHARE = 0.05
# Errors are taken across settings, so each time needs a fair number of them.
_MIN_DRAWS = 64
_USUAL_SETTINGS = 2_000, 20_000
_MAX_SETTINGS = 2_000_000


def node_settings(
    width: int,
    *,
    patterns: tuple[NDArray[np.uint8], NDArray[np.uint8]] | None,
    min_draws: int = 0,
    order: int,
    max_time: float | None,
    degree: int | None,
    schedule: Schedule | None,
    shots: int | None,
    shots_per_setting: int | None,
    calibrate: bool,
    seed: int | None,
) -> tuple[Settings, int]:
    """Draw the settings, and return them with the shots of each.

    `patterns` holds the axes and the bases to cycle through, with 0 where they are left to chance.
    None measures along the prepared axes. Using one list at all nodes keeps the luck of the draw
    smooth in time, so that the derivative weights do not amplify it.
    """
    times = _times(max_time, degree, schedule, order)
    share = _CALIBRATION_SHARE if calibrate else 0.0
    if shots is None:
        if schedule is None:
            raise ValueError("Give shots, the whole budget.")
        if schedule.shots > _MAX_SETTINGS:
            raise ValueError(
                f"The guarantee needs {schedule.shots:.2g} shots, each with a setting of its own, and at "
                f"most {_MAX_SETTINGS:,} settings can be drawn. Give shots to run its times without it."
            )
        shots = math.ceil(schedule.shots / (1 - share)) + _MIN_DRAWS * (len(times) + 1)
        shots_per_setting = 1
    at_zero = _MIN_DRAWS if calibrate else 0
    at_nodes = max(min_draws, _MIN_DRAWS) * len(times)
    fewest = math.ceil(at_nodes / (1 - share)) + at_zero
    total, repeats = _split(check_count(shots, "shots"), shots_per_setting, fewest)
    draws = (total - max(int(share * total), at_zero)) // len(times)

    rng = np.random.default_rng(None if seed is None else check_count(seed, "seed", minimum=0))
    drawn = Settings.random(np.zeros(draws), width, rng, matched=patterns is None)
    if patterns is not None:
        axes, bases = (np.resize(pattern, (draws, width)) for pattern in patterns)
        drawn = replace(
            drawn, axes=np.where(axes, axes, drawn.axes), bases=np.where(bases, bases, drawn.bases)
        )
    parts = [replace(drawn, delays=np.full(draws, time)) for time in times]
    if calibrate:
        parts.insert(0, Settings.random(np.zeros(total - draws * len(times)), width, rng, matched=True))
    return Settings.concatenate(parts), repeats


def _times(max_time: float | None, degree: int | None, schedule: Schedule | None, order: int) -> NDArray:
    if schedule is not None:
        if not isinstance(schedule, Schedule):
            raise TypeError(f"schedule must be a Schedule from qiskit_lindblad.protocol, not {schedule!r}.")
        if max_time is not None or degree is not None:
            raise ValueError("A schedule sets max_time and degree; give one or the other.")
        return schedule.times
    if max_time is None:
        raise ValueError("Give max_time in seconds, as from protocol.longest_window, or a schedule.")
    degree = _DEFAULT_DEGREE if degree is None else check_count(degree, "degree", minimum=order)
    return chebyshev_nodes(max_time, degree)


def _split(budget: int, repeats: int | None, fewest: int) -> tuple[int, int]:
    """Settings and shots per setting within `budget`, with at least `fewest` settings."""
    if repeats is None:
        usual = max(min(budget // _USUAL_SETTINGS[0], 100), math.ceil(budget / _USUAL_SETTINGS[1]))
        repeats = max(min(usual, budget // fewest), 1)
    repeats = check_count(repeats, "shots_per_setting")
    total = budget // repeats
    if total < fewest:
        raise ValueError(
            f"shots={budget:,} is too small: this experiment needs {fewest:,} settings of {repeats:,} "
            f"shot(s), or {fewest * repeats:,} in all."
        )
    if total > _MAX_SETTINGS:
        raise ValueError(
            f"{budget:,} shots at {repeats:,} per setting make {total:,} settings; "
            f"the limit is {_MAX_SETTINGS:,}."
        )
    return total, repeats
