"""Bare sweeps: tables of a delay and P(1), whose preparation and basis follow from the kind of sweep."""

import re
from collections.abc import Sequence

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


def sweep_kind(text: object) -> str:
    """One of "t1", "ramsey" and "echo", however it was spelt."""
    for kind, pattern in _SPELLINGS.items():
        if isinstance(text, str) and re.fullmatch(pattern, squash(text.replace("*", "star"))):
            return kind
    raise ValueError(f"A sweep must be 't1', 'ramsey' or 'echo', not {text!r}.")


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

    span = times[-1]
    nyquist = np.pi / np.quantile(np.diff(np.unique(times)), 0.1)
    count = 0 if settings[0].echo == "X" else min(int(nyquist * span * _GRID_DENSITY), _MOST_FREQUENCIES)
    frequencies = np.arange(-count, count + 1) / span / _GRID_DENSITY
    phasors = np.exp(1j * (np.outer(frequencies, times) + phases))
    decays = np.exp(-np.outer(times, np.geomspace(0.3, 30, 9) / span))
    centred = signal - signal.mean()

    def best_fit(shapes: NDArray) -> tuple[float, float]:
        """The squared residual of the best of these shapes, and a number with the sign of its amplitude."""
        overlaps = (shapes * centred) @ decays
        norms = shapes**2 @ decays**2 - (shapes @ decays) ** 2 / len(times)
        explained = overlaps**2 / (norms + 1e-9)
        return centred @ centred - explained.max(), overlaps.flat[explained.argmax()]

    residual, amplitude = best_fit(phasors.real)
    starts_half_way = abs(centred[0]) < np.ptp(signal) / 4
    if starts_half_way and residual > _CLEARLY_WORSE * best_fit(phasors.imag)[0]:
        raise ValueError(
            "The fringes start half way, so the two pulses were about different axes. Say which with the "
            "columns prep and basis, such as + and Y."
        )
    return "-" if amplitude > 0 else "+"
