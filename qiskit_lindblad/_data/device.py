"""What a run on a whole device records beside its shots: its layers, and the device's clock."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from qiskit.transpiler import Target

from .._support.checks import check_count, check_positive, check_qubits
from .._support.words import listed
from .boxes import SYMMETRIC
from .layer import Layer


class Native(NamedTuple):
    """An instruction on its physical qubits, at any angle."""

    name: str
    qubits: tuple[int, ...]

    @classmethod
    def of(cls, name: str, qubits: tuple[int, ...]) -> Native:
        """Both directions of a symmetric gate are one."""
        return cls(name, tuple(sorted(qubits)) if name in SYMMETRIC else qubits)

    def __str__(self) -> str:
        return f"{self.name} {listed(self.qubits)}"


@dataclass(frozen=True)
class Clock:
    """The durations of a device's instructions, in seconds.

    Attributes:
        dt: The backend's time step, if it has one.
        grid: Every instruction starts at a multiple of so many steps.
        shortest: The fewest steps of a delay.
    """

    entries: tuple[tuple[Native, float], ...]
    dt: float | None
    grid: int = 1
    shortest: int = 1

    @classmethod
    def of(cls, target: Target, qubits: tuple[int, ...], grid: int, shortest: int) -> Clock:
        durations = {
            Native.of(name, tuple(on)): float(own.duration)
            for name in target
            for on, own in target[name].items()
            if on and set(on) <= set(qubits) and own is not None and own.duration is not None
        }
        return cls(tuple(sorted(durations.items())), target.dt, grid, shortest)

    @cached_property
    def durations(self) -> Mapping[Native, float]:
        return dict(self.entries)


@dataclass(frozen=True)
class DeviceRun:
    """`shares` holds the idle qubits' share of the shots, and then each layer's."""

    layers: tuple[Layer, ...]
    shares: tuple[float, ...]
    clock: Clock

    def stored(self) -> dict[str, Any]:
        """As JSON data."""
        clock = self.clock
        return {
            "layers": [layer.stored() for layer in self.layers],
            "shares": list(self.shares),
            "durations": [[name, list(qubits), seconds] for (name, qubits), seconds in clock.entries],
            "dt": clock.dt,
            "grid": [clock.grid, clock.shortest],
        }

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> DeviceRun:
        layers = tuple(map(Layer.restored, stored["layers"]))
        shares = tuple(check_positive(share, "a share of the shots") for share in stored["shares"])
        entries = tuple(
            (Native(str(name), check_qubits(qubits)), check_positive(seconds, "a duration", allow_zero=True))
            for name, qubits, seconds in stored["durations"]
        )
        dt = None if stored["dt"] is None else check_positive(stored["dt"], "dt")
        grid, shortest = (check_count(steps, "the grid") for steps in stored["grid"])
        clock = Clock(entries, dt, grid, shortest)
        timed = (Native.of(gate.name, gate.qubits) in clock.durations for own in layers for gate in own.gates)
        if len(shares) != len(layers) + 1 or not all(timed):
            raise ValueError("its layers do not match its shares or its durations")
        return cls(layers, shares, clock)

    def seconds(self, layer: int) -> float:
        """A layer has one instruction on each of its qubits."""
        return max(
            self.clock.durations[Native.of(gate.name, gate.qubits)] for gate in self.layers[layer].gates
        )

    @property
    def pulse_seconds(self) -> float:
        """Those of the two `sx` between layers."""
        return 2 * self.seconds(0)
