"""Bare sweeps: tables of a delay and P(1), whose preparation and basis follow from the kind of sweep."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .table_header import squash
from .tallies import Setting

_SPELLINGS = {
    "t1": "t1|relaxation|energyrelaxation",
    "ramsey": "(t2)?(star)?ramsey|t2star|t2r",
    "echo": "(t2)?(hahn|spin)?echo|(t2)?hahn|t2e",
}
# The preparation, the basis and the echo of each kind.
FIRST_LABELS = {"t1": ("1", "Z", "I"), "ramsey": ("+", "X", "I"), "echo": ("+", "X", "X")}
# The frequencies that are tried per radian at the longest delay, and their most.
_GRID_DENSITY = 3
_MOST_FREQUENCIES = 4096
_MOST_DELAYS = 500
# Fringes are a sine if a cosine leaves this many times the squared residual. A pulse's length shifts them less.
_CLEARLY_WORSE = 3.0
# A working qubit has a smaller excited population at rest.
_MOST_HEATING = 0.15


def sweep_kind(text: object) -> str:
    """One of "t1", "ramsey" and "echo", however it was spelt."""
    for kind, pattern in _SPELLINGS.items():
        if isinstance(text, str) and re.fullmatch(pattern, squash(text.replace("*", "star"))):
            return kind
    raise ValueError(f"A sweep must be 't1', 'ramsey' or 'echo', not {text!r}.")


class PlainFit(NamedTuple):
    """The best level + amplitude · exp(−Γt) cos(ωt + phase) on a grid, and its `curve` in the order of time."""

    residual: float
    amplitude: float
    level: float
    curve: NDArray[np.float64]

    @classmethod
    def of(cls, times: NDArray, phases: NDArray, signal: NDArray, *, oscillating: bool) -> "PlainFit":
        order = np.argsort(times, kind="stable")[: _MOST_DELAYS if oscillating else None]
        times = times[order]
        phases = phases[order]
        signal = signal[order]
        span = times[-1] or 1.0
        nyquist = np.pi / np.quantile(np.diff(np.unique([0, span, *times])), 0.1)
        count = min(int(nyquist * span * _GRID_DENSITY), _MOST_FREQUENCIES) if oscillating else 0
        shapes = np.cos(np.outer(np.arange(-count, count + 1) / span / _GRID_DENSITY, times) + phases)
        decays = np.exp(-np.outer(times, np.geomspace(0.3, 30, 9 if oscillating else 41) / span))
        centred = signal - signal.mean()
        overlaps = (shapes * centred) @ decays
        norms = shapes**2 @ decays**2 - (shapes @ decays) ** 2 / len(times) + 1e-9
        best = np.unravel_index((overlaps**2 / norms).argmax(), norms.shape)
        amplitude = float(overlaps[best] / norms[best])
        shape = amplitude * shapes[best[0]] * decays[:, best[1]]
        level = float(np.mean(signal - shape))
        return cls(float(centred @ centred - amplitude * overlaps[best]), amplitude, level, level + shape)


def is_rising(settings: Sequence[Setting], ones: NDArray, shots: NDArray) -> bool:
    """Whether a T1 sweep's P(1) starts below a half, and rises further than heating would take it."""
    times = np.array([setting.time for setting in settings])[shots > 0]
    if len(np.unique(times)) < 4:
        return False
    first, *_, last = PlainFit.of(
        times, 0 * times, ones[shots > 0] / shots[shots > 0], oscillating=False
    ).curve
    return bool(first < 0.5 and last > first + _MOST_HEATING)


def superposition(settings: Sequence[Setting], ones: NDArray, shots: NDArray) -> str:
    """The preparation, + or -, that a Ramsey or echo sweep in X amounts to, if each row has `ones` in its `shots`.

    Whether the sequence ends in 0 or in 1 at zero delay depends on the sign of its last pulse, which a bare table does
    not give. The first delay need not be zero, so this is the sign of A in the best B + A exp(−Γt) cos(ωt + phase).
    """
    conditions = np.array([(setting.time, *(setting.phases or [0.0])) for setting in settings])
    distinct, owner = np.unique(conditions[shots > 0], axis=0, return_inverse=True)
    signal = np.bincount(owner.ravel(), ones[shots > 0]) / np.bincount(owner.ravel(), shots[shots > 0])
    times, phases = distinct[:_MOST_DELAYS].T
    signal = signal[:_MOST_DELAYS]
    if len(np.unique(times)) < 4:
        return "-" if signal[:1].sum() > 0.5 else "+"

    is_ramsey = settings[0].echo != "X"
    cosine, sine = (
        PlainFit.of(times, phases - shift, signal, oscillating=is_ramsey) for shift in (0, np.pi / 2)
    )
    starts_half_way = abs(signal[0] - signal.mean()) < np.ptp(signal) / 4
    if starts_half_way and cosine.residual > _CLEARLY_WORSE * sine.residual:
        raise ValueError(
            "The fringes start half way, so the two pulses were about different axes. Say which with the "
            "columns prep and basis, such as + and Y."
        )
    return "-" if cosine.amplitude > 0 else "+"
