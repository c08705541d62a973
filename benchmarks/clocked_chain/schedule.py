"""A circuit on the device's clock. An instruction starts once its qubits are free, and a barrier waits for all."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from .device import TICKS


class Instruction(NamedTuple):
    name: str
    qubits: tuple[int, ...]
    angle: float | Parameter | None = None


class Tick(NamedTuple):
    """One tick of the clock, with the instructions that run during it."""

    running: frozenset[Instruction]


# What lies between two barriers.
Moment = tuple[Instruction, ...]
# An instruction stands for what happens at its end: the whole of `rz`, and the error of `cz`.
Step = Tick | Instruction


class Program(NamedTuple):
    """The moments `before`, then `depth` times those of the `cycle`, then those `after`; and each bit's qubit."""

    before: tuple[Moment, ...]
    cycle: tuple[Moment, ...]
    depth: int
    after: tuple[Moment, ...]
    reads: dict[int, int]

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> "Program":
        moments, reads = _read(circuit)
        body = moments[1:-1]
        period = next((n for n in range(1, len(body)) if body == body[:n] * (len(body) // n)), len(body))
        return cls(moments[:1], body[:period], len(body) // max(period, 1), moments[1:][-1:], reads)


def steps(moments: Sequence[Moment], chain: range) -> list[Step]:
    """What one chain goes through, in its own numbering. It also waits for the other chains."""
    found: list[Step] = []
    for moment in moments:
        free_at = defaultdict[int, int](int)
        running = defaultdict[int, set[Instruction]](set)
        ending = defaultdict[int, list[Instruction]](list)
        for instruction in moment:
            start = max(free_at[qubit] for qubit in instruction.qubits)
            end = start + TICKS[instruction.name]
            free_at |= dict.fromkeys(instruction.qubits, end)
            if instruction.qubits[0] in chain:
                own = instruction._replace(qubits=tuple(sorted(map(chain.index, instruction.qubits))))
                ending[end].append(own)
                for tick in range(start, end):
                    running[tick].add(own)
        found += ending[0]
        for tick in range(max(free_at.values(), default=0)):
            found += [Tick(frozenset(running[tick])), *ending[tick + 1]]
    return found


def _read(circuit: QuantumCircuit) -> tuple[tuple[Moment, ...], dict[int, int]]:
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    moments: list[list[Instruction]] = [[]]
    reads = {}
    for item in circuit.data:
        name = item.name
        if name == "barrier":
            moments.append([])
        elif name == "measure":
            reads[circuit.find_bit(item.clbits[0]).index] = index[item.qubits[0]]
        elif name in TICKS and not reads:
            moments[-1].append(Instruction(name, tuple(index[qubit] for qubit in item.qubits), *item.params))
        else:
            raise ValueError(
                f"The clocked chain runs {sorted(TICKS)} and then measures. It cannot run {name} here."
            )
    return tuple(tuple(moment) for moment in moments if moment), reads
