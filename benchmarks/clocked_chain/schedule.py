"""A circuit on the device's clock. Each instruction runs as late as it can, and a barrier waits for its qubits."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from .device import DT, PULSE_ANGLES

# A pulse turns its qubit while the idle dynamics run. Those act at the two Gauss–Legendre points of its duration.
_PULSE_SHARES = np.diff([0, (1 - 3**-0.5) / 2, (1 + 3**-0.5) / 2, 1]).tolist()
# That is good to 0.2% for a quarter turn, so `x` is cut into parts of at most so many dt.
_LONGEST_IN_X = 4


class Instruction(NamedTuple):
    name: str
    qubits: tuple[int, ...]
    duration: int


class Step(NamedTuple):
    """What happens to one chain at a `time`, in dt from the start of its moment.

    | Kind       | It is                                                                                |
    |------------|--------------------------------------------------------------------------------------|
    | "idle"     | `size` dt of the idle dynamics, while each of the `gates` does this share of its `cz` |
    | "pulse"    | the share `size` of `sx` or `x`                                                      |
    | "rotation" | `rz` or `rzz`, by the angle of the instruction `number`                              |
    | "collapse" | `measure` or `reset`, which act at their start                                       |
    | "error"    | what follows `cz`, `rzz`, `measure` or `reset`                                       |
    """

    kind: str
    time: float
    name: str = ""
    qubits: tuple[int, ...] = ()
    size: float = 0.0
    gates: tuple[tuple[tuple[int, ...], float], ...] = ()
    number: int = 0


# What lies between two barriers on all qubits.
Moment = tuple[Instruction, ...]


class Program(NamedTuple):
    """A circuit's moments. The instructions are numbered through, and some have an angle or write a bit."""

    moments: list[Moment]
    angles: dict[int, Any]
    bits: dict[int, int]

    @classmethod
    def of(cls, circuit: QuantumCircuit, durations: Mapping[str, int]) -> "Program":
        index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
        items = [(item, item.name, tuple(map(index.__getitem__, item.qubits))) for item in circuit.data]
        used = len({qubit for _, _, qubits in items for qubit in qubits})
        moments: list[list[Instruction]] = [[]]
        angles = {}
        bits = {}
        number = 0
        for item, name, qubits in items:
            if name == "barrier" and len(qubits) == used:
                moments.append([])
                continue
            if name in ("rz", "rzz"):
                angles[number] = item.params[0]
            elif name == "measure":
                bits[number] = circuit.find_bit(item.clbits[0]).index
            moments[-1].append(Instruction(name, qubits, _duration(item, name, durations)))
            number += 1
        return cls([tuple(moment) for moment in moments if moment], angles, bits)

    def steps(self, chain: range) -> Iterator[Step]:
        """All of them, with their times from the start of the circuit."""
        start = first = 0
        for moment in self.moments:
            own, duration = steps(moment, chain)
            yield from (step._replace(time=step.time + start, number=step.number + first) for step in own)
            start += duration
            first += len(moment)


def steps(moment: Moment, chain: range) -> tuple[list[Step], int]:
    """What one chain goes through, in its own numbering; and the moment's duration, which all chains share."""
    left = defaultdict[int, int](int)
    before_end = []
    for _, qubits, duration in reversed(moment):
        before_end.append(max(left[qubit] for qubit in qubits) + duration)
        left |= dict.fromkeys(qubits, before_end[-1])
    total = max(before_end)

    instants = defaultdict[int, list[Step]](list)
    lasting = defaultdict[int, list[tuple[int, Instruction]]](list)
    for number, (instruction, ahead) in enumerate(zip(moment, reversed(before_end), strict=True)):
        name, qubits, duration = instruction
        if qubits[0] not in chain or name in ("barrier", "delay"):
            continue
        qubits = tuple(sorted(map(chain.index, qubits)))
        start = total - ahead
        end = start + duration
        instants[start] += [Step("collapse", start, name, qubits, number=number)] * (
            name in ("measure", "reset")
        )
        instants[end] += [Step("rotation", end, name, qubits, number=number)] * (name in ("rz", "rzz"))
        instants[end] += [Step("error", end, name, qubits)] * (name not in ("rz", *PULSE_ANGLES))
        if name in ("cz", *PULSE_ANGLES):
            lasting[start].append((end, Instruction(name, qubits, duration)))

    found = []
    running: list[tuple[int, Instruction]] = []
    for start, end in pairwise(sorted({0, total, *instants})):
        running = [own for own in running if own[0] > start] + lasting[start]
        found += [*instants[start], *_between(start, end, [own for _, own in running])]
    return found + instants[total], total


def _between(start: int, end: int, running: list[Instruction]) -> Iterator[Step]:
    pulses = [own for own in running if own.name in PULSE_ANGLES]
    if end - start > _LONGEST_IN_X and any(own.name == "x" for own in pulses):
        middle = (start + end) // 2
        yield from (*_between(start, middle, running), *_between(middle, end, running))
        return
    length = (end - start) / (2 if pulses else 1)
    gates = tuple((own.qubits, length / own.duration) for own in running if own.name == "cz")
    for part, share in enumerate(_PULSE_SHARES if pulses else [0.0, 0.0]):
        if part:
            yield Step("idle", start + (part - 1) * length, size=length, gates=gates)
        for name, qubits, duration in pulses:
            yield Step("pulse", start + part * length, name, qubits, share * (end - start) / duration)


def _duration(item: Any, name: str, durations: Mapping[str, int]) -> int:
    if name == "delay":
        unit = {"dt": 1, "s": 1 / DT, "ms": 1e-3 / DT, "us": 1e-6 / DT, "ns": 1e-9 / DT}[item.operation.unit]
        return round(item.params[0] * unit)
    if name != "barrier" and name not in durations:
        raise ValueError(f"The clocked chain runs {sorted(durations)} and delays. It cannot run {name}.")
    return durations.get(name, 0)
