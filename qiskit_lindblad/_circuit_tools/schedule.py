"""From a timeline back to a circuit, with every instruction on the backend's grid and a delay in every gap."""

from collections import defaultdict

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay

from .._data.device import Clock
from .._prediction.timeline import Timed, Timeline

# In place of the time step of a backend that has none.
_PICOSECOND = 1e-12


def tick(clock: Clock) -> float:
    return clock.dt or _PICOSECOND


def timed(name: str, qubit: int, operation: object, start: int, length: int, clock: Clock) -> Timed:
    """With its times given in ticks."""
    return Timed(name, (qubit,), (), operation, *_seconds(start, start + length, clock))


def on_grid(timeline: Timeline, clock: Clock) -> Timeline:
    """A pulse or a measurement between two points of the grid waits for the next."""
    free = defaultdict[int, int](int)
    items = []
    for item in timeline.items:
        wires = [*item.qubits, *(~clbit for clbit in item.clbits)]
        length = round((item.end - item.start) / tick(clock))
        start = max(round(item.start / tick(clock)), *(free[wire] for wire in wires))
        if length and item.name != "delay":
            start += -start % clock.grid
        free |= dict.fromkeys(wires, start + length)
        items.append(Timed(*item[:4], *_seconds(start, start + length, clock)))
    return Timeline(tuple(items), timeline.clbits)


def as_circuit(timeline: Timeline, like: QuantumCircuit, clock: Clock) -> QuantumCircuit:
    """With the registers, layout, name and metadata of `like`."""
    circuit = like.copy_empty_like()
    qubits = circuit.qubits
    clbits = circuit.clbits
    starts: list[int] = []
    free = defaultdict[int, int](int)

    def append(instruction: CircuitInstruction, start: int) -> None:
        circuit._append(instruction)
        starts.append(start)

    def wait(qubit: int, until: int) -> None:
        if (length := until - free[qubit]) > 0:
            delay = Delay(length, "dt") if clock.dt else Delay(length * _PICOSECOND, "s")
            append(CircuitInstruction(delay, [qubits[qubit]]), free[qubit])

    for instruction in like.data:
        if not instruction.qubits:
            append(instruction, 0)
    for item in timeline.items:
        start = round(item.start / tick(clock))
        end = round(item.end / tick(clock))
        for qubit in item.qubits:
            wait(qubit, start)
            if item.name == "delay" and clock.dt:
                item = item._replace(operation=Delay(end - start, "dt"))
            free[qubit] = end
        wires = [qubits[qubit] for qubit in item.qubits], [clbits[clbit] for clbit in item.clbits]
        if item.qubits:
            append(CircuitInstruction(item.operation, *wires), start)
    total = round(max(item.end for item in timeline.items) / tick(clock))
    for qubit in sorted(free):
        wait(qubit, total)
    # Qiskit's own scheduling passes leave this, and its timeline drawer reads it.
    circuit._op_start_times = starts if clock.dt else [start * _PICOSECOND for start in starts]
    return circuit


def _seconds(start: int, end: int, clock: Clock) -> tuple[float, float]:
    return round(start * tick(clock), 15), round(end * tick(clock), 15)
