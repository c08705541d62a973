"""A circuit on the device's clock. As on IBM's service, each instruction runs as late as it can."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from qiskit import QuantumCircuit

from .._data.device import Clock, Native
from .._data.gates import Gate
from .._support.durations import seconds
from .._support.words import described

# These only move a frame, which takes no time and has no error.
VIRTUAL = ("rz", "p", "u1", "z", "s", "sdg", "t", "tdg")
# These only let time pass.
PASSIVE = ("barrier", "delay", "id")


class Timed(NamedTuple):
    """An instruction, with its times in seconds."""

    name: str
    qubits: tuple[int, ...]
    clbits: tuple[int, ...]
    operation: Any
    start: float
    end: float

    @property
    def native(self) -> Native:
        return Native.of(self.name, self.qubits)

    @property
    def measures(self) -> bool:
        return self.name.startswith("measure")

    @property
    def resets(self) -> bool:
        return "reset" in self.name and Gate(self.name, self.qubits).resets


@dataclass(frozen=True)
class Timeline:
    """`items` is in the circuit's order, with its barriers and delays."""

    items: tuple[Timed, ...]
    clbits: int

    @classmethod
    def of(cls, circuit: object, clock: Clock) -> Timeline:
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(f"Expected a QuantumCircuit, not {described(circuit)}.")
        flat = list(flattened(circuit))
        # Qubits and then classical bits, each with the time from its next instruction to the end.
        left = defaultdict[int, float](float)
        spans = []
        for name, qubits, clbits, operation in reversed(flat):
            wires = [*qubits, *(~clbit for clbit in clbits)]
            after = max((left[wire] for wire in wires), default=0.0)
            before = after + _duration(name, qubits, operation, clock)
            left |= dict.fromkeys(wires, before)
            spans.append((before, after))
        total = max(left.values(), default=0.0)
        # Rounding to femtoseconds makes equal times equal.
        times = ((round(total - own, 15) for own in span) for span in reversed(spans))
        return cls(
            tuple(Timed(*item, *own) for item, own in zip(flat, times, strict=True)), circuit.num_clbits
        )

    @cached_property
    def acting(self) -> list[Timed]:
        return [item for item in self.items if item.name not in PASSIVE]

    @cached_property
    def qubits(self) -> tuple[int, ...]:
        """Those that do more than wait."""
        return tuple(sorted({qubit for item in self.acting for qubit in item.qubits}))

    @cached_property
    def finals(self) -> frozenset[int]:
        """The places in `acting` of the measurements after which their qubit does nothing."""
        last = {qubit: place for place, item in enumerate(self.acting) for qubit in item.qubits}
        return frozenset(p for p in last.values() if self.acting[p].clbits and not self.acting[p].resets)

    @cached_property
    def end(self) -> float:
        """When the last final measurement starts, or without any, when the circuit ends."""
        if self.finals:
            return max(self._busy_until, *(self.acting[place].start for place in self.finals))
        return max((item.end for item in self.items), default=0.0)

    def is_followed(self, place: int) -> bool:
        """Whether more than final measurements goes on after this one of the `acting` instructions starts."""
        return place not in self.finals or self.acting[place].start < self._busy_until

    @cached_property
    def _busy_until(self) -> float:
        return max(
            (item.end for place, item in enumerate(self.acting) if place not in self.finals), default=0.0
        )

    def unrecorded(self) -> Timeline:
        """The same without classical bits, so that a measurement only dephases its qubit."""
        return Timeline(tuple(item._replace(clbits=()) for item in self.items), 0)

    def keeping(self, places: Sequence[int]) -> Timeline:
        """Only these of the `acting` instructions, at the same times."""
        ending = Timed("barrier", (), (), None, self.end, self.end)
        return Timeline((*(self.acting[place] for place in sorted(places)), ending), self.clbits)


def flattened(
    circuit: QuantumCircuit, qubits: Sequence[int] | None = None, clbits: Sequence[int] | None = None
) -> Iterator[tuple[str, tuple[int, ...], tuple[int, ...], Any]]:
    """Each instruction's name, qubits, classical bits and operation, with boxes opened."""
    numbers = dict(zip(circuit.qubits, qubits or range(circuit.num_qubits), strict=True))
    numbers |= zip(circuit.clbits, clbits or range(circuit.num_clbits), strict=True)
    for item in circuit.data:
        own = tuple(numbers[qubit] for qubit in item.qubits), tuple(numbers[bit] for bit in item.clbits)
        if item.name == "box":
            edge = "barrier", own[0], (), None
            yield from (edge, *flattened(item.operation.body, *own), edge)
        elif item.is_control_flow():
            raise ValueError(
                f"The circuit {circuit.name!r} has control flow ({item.name}), so its timing is not the same in "
                "every shot."
            )
        elif item.qubits:
            yield item.name, *own, item.operation


def _duration(name: str, qubits: tuple[int, ...], operation: Any, clock: Clock) -> float:
    if name == "delay":
        if operation.unit == "expr" or operation.is_parameterized():
            raise ValueError(
                f"The circuit has a delay of open length on qubit {qubits[0]}. Give it a fixed one."
            )
        return seconds(operation.duration, operation.unit, clock.dt)
    if name == "barrier" or name in VIRTUAL:
        return 0.0
    if (duration := clock.durations.get(Native.of(name, qubits), 0.0 if name == "id" else None)) is None:
        known = sorted({qubit for native in clock.durations for qubit in native.qubits})
        if outside := sorted(set(qubits).difference(known)):
            raise ValueError(
                f"The circuit has {Native(name, qubits)}, but qubit {outside[0]} is not among the qubits "
                f"{described(known)}. Learn the device with circuits=, or transpile with an initial_layout on those."
            )
        raise ValueError(
            f"The circuit has {Native(name, qubits)}, which is no instruction of the backend with a duration. "
            "Transpile the circuit for the backend."
        )
    return duration


def listed_circuits(circuits: object) -> list[QuantumCircuit]:
    """One or several."""
    is_single = isinstance(circuits, QuantumCircuit | str) or not isinstance(circuits, Iterable)
    items = [circuits] if is_single else list(circuits)  # type: ignore[call-overload]
    for item in items:
        if not isinstance(item, QuantumCircuit):
            raise TypeError(
                f"circuits must be a transpiled QuantumCircuit or several, not {described(item)}."
            )
    if not items:
        raise ValueError("circuits is empty.")
    return items


def used_qubits(circuits: Iterable[QuantumCircuit]) -> list[int]:
    items = (item for circuit in circuits for item in flattened(circuit))
    return sorted({qubit for name, qubits, _, _ in items if name not in PASSIVE for qubit in qubits})
