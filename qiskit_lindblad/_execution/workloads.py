"""What the steps of a run ask of a processor."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from .._data.layer import Gate, Layer
from .._data.steps import DELAY, DEPTH, LengthUnit


class Workload(ABC):
    length_unit: ClassVar[LengthUnit]
    # What every qubit needs, besides its one-qubit gates.
    instructions: ClassVar[tuple[str, ...]]
    # The gates of the step `Gates`, if there is one.
    layer: Layer | None

    @property
    def gates(self) -> tuple[Gate, ...]:
        """Those that the processor must have natively."""
        return ()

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
    layer = None

    def default_width(self, available: int | None) -> int | None:
        return available

    def contrast(self, other: Workload) -> str:
        return "a layer"


@dataclass(frozen=True)
class Repeating(Workload):
    layer: Layer

    length_unit = DEPTH
    instructions = ("measure",)

    @property
    def gates(self) -> tuple[Gate, ...]:
        return self.layer.gates

    def default_width(self, available: int | None) -> int:
        return min(self.layer.width, available or self.layer.width)

    def request(self) -> dict[str, Any]:
        return {"layer": self.layer.stored()}

    def contrast(self, other: Workload) -> str:
        return "another layer" if other.length_unit is DEPTH else other.length_unit.subject


IDLING = Idling()


def workload_of(layer: Layer | None) -> Workload:
    """That of a run with this `Origin.layer`."""
    return IDLING if layer is None else Repeating(layer)
