"""When each instruction of a circuit happens, if gates take no time and start as soon as they can."""

from typing import NamedTuple

from qiskit.circuit import CircuitInstruction, ControlFlowOp, QuantumCircuit

from .._support.checks import check_positive
from .._support.durations import seconds


class Event(NamedTuple):
    """An instruction on numbered qubits, and the time in seconds at which it ends."""

    time: float
    instruction: CircuitInstruction
    qubits: tuple[int, ...]


def timeline(circuit: QuantumCircuit, width: int, dt: float | None) -> list[Event]:
    """The instructions in order of time, without barriers or the delays of qubits beyond `width`."""
    if (stated := (circuit.metadata or {}).get("dt")) is not None:
        dt = check_positive(stated, "The circuit's metadata['dt']")
    number = {qubit: i for i, qubit in enumerate(circuit.qubits)}
    clocks: dict[object, float] = {}
    events = []
    for instruction in circuit.data:
        name, qubits = instruction.name, tuple(number[qubit] for qubit in instruction.qubits)
        wires: list[object] = [*qubits, *instruction.clbits]
        if instruction.is_control_flow() or name == "store":
            if _holds_delay(instruction):
                raise ValueError(f"Cannot simulate a delay inside {name!r} in the circuit {circuit.name!r}.")
            wires += ["variables", *circuit.clbits * (name == "store")]
        time = max((clocks.get(wire, 0.0) for wire in wires), default=0.0)
        if name == "delay":
            # Rounding to femtoseconds lets sums of delays in different units end together.
            time = round(time + seconds(instruction.params[0], instruction.operation.unit, dt), 15)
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
    return sorted(events, key=lambda event: event.time)


def _holds_delay(instruction: CircuitInstruction) -> bool:
    operation = instruction.operation
    blocks = operation.blocks if isinstance(operation, ControlFlowOp) else ()
    return instruction.name == "delay" or any(_holds_delay(inner) for block in blocks for inner in block.data)
