"""Flaws of the pulses: coherent errors, and the time that they take."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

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
VIRTUAL = ("rz", "p", "u1", "z", "s", "sdg", "t", "tdg", "id")


def check_pulse_error(
    error: ArrayLike | None, width: int, name: str = "pulse_error", parts: tuple[str, ...] = ("ε", "δ")
) -> NDArray[np.float64]:
    """Those of each qubit."""
    size = len(parts)
    kind = "a pair" if size == 2 else "a triple"
    rule = f"{name} must be {kind} ({', '.join(parts)}) in radians, or an array of shape ({width}, {size})"
    try:
        array = np.asarray((0,) * size if error is None else error, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{rule}, not {described(error)}.") from None
    if array.shape not in ((size,), (width, size)):
        raise ValueError(f"{rule}, not of shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but it holds {array[~np.isfinite(array)][0]}.")
    return np.broadcast_to(array, (width, size)).copy()


def faulty_x(error: NDArray[np.float64]) -> NDArray[np.float64]:
    """The transfer matrix of an `x` that is a pulse of its own, about (π + ε, η, δ)."""
    return block_diag(1, Rotation.from_rotvec(error + np.array([np.pi, 0, 0])).as_matrix())


def faulty_rotations(gate: str, angles: Sequence, error: tuple[float, float]) -> list[tuple[int, NDArray]]:
    """One of `DRIVES` as rotations (axis, angle), when each quarter turn is about (π/2 + ε, 0, δ)."""
    theta, phi = DRIVES[gate](*angles)
    along = np.pi / 2 + error[0]
    up = error[1]
    tilt = np.arctan2(up, along)
    gain = np.hypot(along, up) / (np.pi / 2)
    return [(Z, -phi), (Y, tilt), (X, gain * theta), (Y, -tilt), (Z, phi)]


def pulse_count(gate: str) -> int:
    """How many pulses a gate takes."""
    return 0 if gate in VIRTUAL else 2 if gate in ("x", "y") else 1
