"""What the steps of a run ask of a processor."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from .._data.boxes import BoxedCircuit
from .._data.device import DeviceRun
from .._data.gates import Gate
from .._data.layer import Layer
from .._data.origin import Origin
from .._data.steps import DELAY, DEPTH, MIXED, LengthUnit


class Workload(ABC):
    length_unit: ClassVar[LengthUnit]
    # What every qubit needs, besides its one-qubit gates.
    instructions: ClassVar[tuple[str, ...]]
    # Whether a qubit that waits for others gets a delay, so that no scheduler or simulator has a choice.
    pads: ClassVar[bool] = False

    @property
    def layers(self) -> tuple[Layer, ...]:
        """What the steps `Gates` stand for."""
        return ()

    @property
    def gates(self) -> tuple[Gate, ...]:
        """Those that the processor must have natively."""
        return tuple(dict.fromkeys(gate for layer in self.layers for gate in layer.gates))

    def recorded_in(self, origin: Origin) -> Origin:
        """The origin with what it needs to define these steps."""
        return origin

    @abstractmethod
    def default_width(self, available: int | None) -> int | None:
        """How many qubits to consider if the user names none, on a processor that has so many."""

    def request(self) -> dict[str, Any]:
        """What a checkpoint must agree with, as JSON data."""
        return {}

    @abstractmethod
    def contrast(self, other: Workload) -> str:
        """What to call another workload in a message."""


@dataclass(frozen=True)
class Idling(Workload):
    length_unit = DELAY
    instructions = ("delay", "measure")

    def default_width(self, available: int | None) -> int | None:
        return available

    def contrast(self, other: Workload) -> str:
        if other.length_unit is MIXED:
            return MIXED.subject
        return "a layer" if len(other.layers) == 1 else "a circuit's layers"


@dataclass(frozen=True)
class Repeating(Workload):
    layer: Layer

    length_unit = DEPTH
    instructions = ("measure",)

    @property
    def layers(self) -> tuple[Layer, ...]:
        return (self.layer,)

    def recorded_in(self, origin: Origin) -> Origin:
        return replace(origin, layer=self.layer)

    def default_width(self, available: int | None) -> int:
        return min(self.layer.width, available or self.layer.width)

    def request(self) -> dict[str, Any]:
        return {"layer": self.layer.stored()}

    def contrast(self, other: Workload) -> str:
        return "another layer" if other.length_unit is DEPTH else other.length_unit.subject


@dataclass(frozen=True)
class RepeatingBoxes(Workload):
    """Each layer of a circuit, bare and twirled."""

    circuit: BoxedCircuit

    length_unit = DEPTH
    instructions = ("measure",)

    @property
    def layers(self) -> tuple[Layer, ...]:
        return self.circuit.layers

    def recorded_in(self, origin: Origin) -> Origin:
        return replace(origin, circuit=self.circuit)

    def default_width(self, available: int | None) -> int | None:
        return available

    def request(self) -> dict[str, Any]:
        return {"circuit": self.circuit.stored()}

    def contrast(self, other: Workload) -> str:
        return "other layers or boxes" if other.length_unit is DEPTH else other.length_unit.subject


@dataclass(frozen=True)
class WholeDevice(Workload):
    """Idle qubits, and each of a device's layers."""

    run: DeviceRun

    length_unit = MIXED
    instructions = ("delay", "measure")
    pads = True

    @property
    def layers(self) -> tuple[Layer, ...]:
        return self.run.layers

    def recorded_in(self, origin: Origin) -> Origin:
        return replace(origin, device=self.run)

    def default_width(self, available: int | None) -> int | None:
        return available

    def request(self) -> dict[str, Any]:
        return {"device": self.run.stored()}

    def contrast(self, other: Workload) -> str:
        return "other qubits or circuits" if other.length_unit is MIXED else other.length_unit.subject


IDLING = Idling()


def workload_of(
    layer: Layer | None, circuit: BoxedCircuit | None = None, device: DeviceRun | None = None
) -> Workload:
    """That of a run with these fields of its `Origin`."""
    if device is not None:
        return WholeDevice(device)
    if circuit is not None:
        return RepeatingBoxes(circuit)
    return IDLING if layer is None else Repeating(layer)
