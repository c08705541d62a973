"""Flaws of the pulses: coherent errors, and the time that they take."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._pauli.labels import X, Y, Z
from .._support.words import described

# The gates that drive a qubit about an axis in the plane, as (angle, azimuth of that axis).
DRIVES: dict[str, Callable[..., tuple]] = {
    "sx": lambda: (np.pi / 2, 0.0),
    "sxdg": lambda: (np.pi / 2, np.pi),
    "x": lambda: (np.pi, 0.0),
    "y": lambda: (np.pi, np.pi / 2),
    "rx": lambda theta: (theta, 0.0),
    "ry": lambda theta: (theta, np.pi / 2),
    "r": lambda theta, phi: (theta, phi),
}
_VIRTUAL = ("rz", "p", "u1", "z", "s", "sdg", "t", "tdg", "id")


def check_pulse_error(error: ArrayLike | None, width: int) -> NDArray[np.float64]:
    """(ε, δ) of each qubit."""
    rule = f"pulse_error must be a pair (ε, δ) in radians, or an array of shape ({width}, 2)"
    try:
        array = np.asarray((0, 0) if error is None else error, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{rule}, not {described(error)}.") from None
    if array.shape not in ((2,), (width, 2)):
        raise ValueError(f"{rule}, not of shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"pulse_error must be finite, but it holds {array[~np.isfinite(array)][0]}.")
    return np.broadcast_to(array, (width, 2)).copy()


def faulty_rotations(gate: str, angles: Sequence, error: tuple[float, float]) -> list[tuple[int, NDArray]]:
    """One of `DRIVES` as rotations (axis, angle), when each quarter turn is about (π/2 + ε, 0, δ)."""
    theta, phi = DRIVES[gate](*angles)
    along, up = (np.pi / 2 + error[0], error[1])
    tilt = np.arctan2(up, along)
    gain = np.hypot(along, up) / (np.pi / 2)
    return [(Z, -phi), (Y, tilt), (X, gain * theta), (Y, -tilt), (Z, phi)]


def pulse_count(gate: str) -> int:
    """How many pulses a gate takes."""
    return 0 if gate in _VIRTUAL else 2 if gate in ("x", "y") else 1
