"""Control errors: coherent errors of the pulses that prepare, echo and measure, in radians.

They tilt the prepared and the measured axes by the same angle at every delay. For this package's circuits two errors
of `sx` give all tilts. For circuits that are not known, each axis may tilt by itself.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from .._data.pulses import MEASURE, PREPARE
from .._data.scaled_settings import ScaledSettings
from .._pauli.labels import PREP_LETTERS
from .block import EIGENSTATES, NEAR_CERTAIN, Block, Channel, Entry, Nuisance

# The six prepared Bloch vectors, then the three directions measured.
_IDEAL = np.vstack([EIGENSTATES, np.eye(3)])
_IDENTITY = np.eye(3)


class _OnEachQubit(Block):
    unit = "rad"

    def candidates(
        self, width: int, pairs: Sequence[tuple[int, ...]], settings: ScaledSettings
    ) -> list[list[Nuisance]]:
        return [self.on(qubit) for qubit in range(width)]

    def reach(self, values: NDArray, window: float) -> float:
        return 0.3


class _Tilts(_OnEachQubit):
    def directions(self, values: NDArray) -> NDArray:
        """What these values make of `_IDEAL`."""
        raise NotImplementedError

    def act(self, channel: Channel, entries: Sequence[Entry]) -> None:
        directions, slopes = _differentiated(self.directions, entries)
        change = directions - _IDEAL
        prepared = channel.prepared
        channel.state.add(
            change.take(prepared, axis=0),
            {c: s.take(prepared, axis=0) for c, s in slopes.items() if s[:6].any()},
        )
        channel.measurement.add(change[6:].T, {c: s[6:].T for c, s in slopes.items() if s[6:].any()})


class _Pulses(_Tilts):
    """Each `sx` of this package's circuits is exp(−i((π/2 + ε) X + δ Z)/2)."""

    name = "pulses"
    parts = ("pulse_angle_error", "pulse_axis_error")
    spread = 0.1
    description = "error of the sx pulse"
    chance = NEAR_CERTAIN
    typical = 0.01

    def directions(self, values: NDArray) -> NDArray:
        sx = _rotation(np.array([np.pi / 2 + values[0], 0, values[1]]))
        a, b = _PREPARING
        c, d = _MEASURING
        return np.concatenate([(b @ sx @ a @ sx)[:, :, 2], (sx @ d @ sx @ c)[:, 2]])


class _Axes(_Tilts):
    """For pulses that are not known: each preparation and each basis leans towards the two other axes."""

    _towards = np.argwhere(_IDEAL == 0)
    name = "axes"
    spread = 0.05
    description = "tilt of a preparation or a basis"
    typical = 0.02
    parts = tuple(f"tilt({(PREP_LETTERS + 'XYZ')[which]},{'XYZ'[axis]})" for which, axis in _towards)

    def directions(self, values: NDArray) -> NDArray:
        tilted = _IDEAL.copy()
        tilted[*self._towards.T] = values
        return tilted / np.linalg.norm(tilted, axis=1, keepdims=True)


class _Echo(_OnEachQubit):
    """A small rotation after the echo. `x` is often calibrated apart from `sx`, so it has its own errors."""

    name = "echo"
    parts = ("echo_error_x", "echo_error_y", "echo_error_z")
    spread = 0.1
    description = "error of the echo pulse"
    chance = NEAR_CERTAIN
    typical = 0.015

    def candidates(
        self, width: int, pairs: Sequence[tuple[int, ...]], settings: ScaledSettings
    ) -> list[list[Nuisance]]:
        return super().candidates(width, pairs, settings) if settings.echoes.any() else []

    def act(self, channel: Channel, entries: Sequence[Entry]) -> None:
        rotation, slopes = _differentiated(lambda values: _rotation(-values), entries)
        channel.echo.add(rotation - np.eye(3), slopes)


def _rotation(vector: NDArray) -> NDArray:
    """The matrix that rotates about `vector` by its length."""
    x, y, z = vector.tolist()
    angle = math.hypot(x, y, z) + 1e-30
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    # Rodrigues' formula.
    return (
        _IDENTITY + math.sin(angle) / angle * cross + 2 * (math.sin(angle / 2) / angle) ** 2 * (cross @ cross)
    )


def _differentiated(function: Callable, entries: Sequence[Entry]) -> tuple[NDArray, dict[int, NDArray]]:
    """A smooth function of a few angles, whose differences are exact to single precision."""
    values = np.array([entry.value for entry in entries])
    result = function(values)
    steps = 1e-7 * np.eye(len(values))
    return result, {
        e.column: (function(values + s) - result) / 1e-7 for e, s in zip(entries, steps, strict=True)
    }


_QUARTERS = np.array([_rotation(np.array([0, 0, quarters * np.pi / 2])).round() for quarters in range(4)])
# The two rz of each preparation, and of each basis.
_PREPARING = _QUARTERS[PREPARE.reshape(6, 2).T]
_MEASURING = _QUARTERS[MEASURE[1:].T]
PULSES = _Pulses()
AXES = _Axes()
ECHO = _Echo()
