"""When each instruction of a circuit happens, if gates are instants and start as soon as they can."""

from collections import Counter
from itertools import groupby
from typing import NamedTuple

from qiskit.circuit import CircuitInstruction, ControlFlowOp, Gate, QuantumCircuit

from .._support.checks import check_positive
from .._support.durations import seconds
from .pulses import pulse_count


class Event(NamedTuple):
    """An instruction on numbered qubits, and the time in seconds at which it ends."""

    time: float
    instruction: CircuitInstruction
    qubits: tuple[int, ...]


def timeline(circuit: QuantumCircuit, width: int, dt: float | None, pulse_duration: float) -> list[Event]:
    """The instructions in order of time, without barriers or the delays of qubits beyond `width`."""
    if (stated := (circuit.metadata or {}).get("dt")) is not None:
        dt = check_positive(stated, "The circuit's metadata['dt']")
    number = {qubit: i for i, qubit in enumerate(circuit.qubits)}
    clocks: dict[object, float] = {}
    events = []
    for instruction in circuit.data:
        name = instruction.name
        qubits = tuple(number[qubit] for qubit in instruction.qubits)
        wires: list[object] = [*qubits, *instruction.clbits]
        if instruction.is_control_flow() or name == "store":
            if _holds_delay(instruction):
                raise ValueError(f"Cannot simulate a delay inside {name!r} in the circuit {circuit.name!r}.")
            wires += ["variables", *circuit.clbits * (name == "store")]
        time = max((clocks.get(wire, 0.0) for wire in wires), default=0.0)
        if name == "delay":
            # Rounding to femtoseconds lets sums of delays in different units end together.
            length = seconds(instruction.params[0], instruction.operation.unit, dt)
            # Even an empty delay parts the pulses on its two sides, if they take time.
            time = round(time + max(length, 1e-15 if pulse_duration else 0), 15)
        clocks.update(dict.fromkeys(wires, time))
        beyond = max(qubits, default=0) >= width
        if name == "barrier" or (beyond and name == "delay"):
            continue
        if beyond:
            raise ValueError(
                f"The circuit {circuit.name!r} applies {name!r} to qubit {max(qubits)}, but the Lindbladian "
                f"has only the qubits 0 to {width - 1}."
            )
        events.append(Event(time, instruction, qubits))
    events.sort(key=lambda event: event.time)
    return _stretched(events, pulse_duration) if pulse_duration else events


def _stretched(events: list[Event], duration: float) -> list[Event]:
    """Let the gates of each instant act in the middle of the pulses of its busiest qubit.

    The clock starts at the first instant, since nothing has been prepared before it.
    """
    stretched = []
    shift = 0.0
    for time, same in groupby(events, key=lambda event: event.time):
        instant = list(same)
        counts = Counter[int]()
        for _, instruction, qubits in instant:
            if len(qubits) == 1 and (
                instruction.is_standard_gate() or isinstance(instruction.operation, Gate)
            ):
                counts[qubits[0]] += pulse_count(instruction.name)
        half = max(counts.values(), default=0) * duration / 2
        shift += half if time else 0.0
        stretched += [Event(time + shift, instruction, qubits) for _, instruction, qubits in instant]
        shift += half
    return stretched


def _holds_delay(instruction: CircuitInstruction) -> bool:
    operation = instruction.operation
    blocks = operation.blocks if isinstance(operation, ControlFlowOp) else ()
    return instruction.name == "delay" or any(_holds_delay(inner) for block in blocks for inner in block.data)
