"""The order in which to measure qubits coupled by Z strings, so that few are entangled at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import compiled

APPEND, ROTATE, MEASURE = range(3)
_OUTSIDE = -1
_GONE = -2
# A frontier this small costs less to sweep than to improve.
_CHEAP = 7


class Lists(NamedTuple):
    """List i is `items[starts[i]:starts[i + 1]]`. Unsigned, so that numba checks for no negative index."""

    starts: NDArray[np.uint32]
    items: NDArray[np.uint32]

    @staticmethod
    def of(lists: Sequence[Sequence[int]]) -> "Lists":
        items = np.array([item for entry in lists for item in entry], dtype=np.uint32)
        return Lists(np.cumsum([0, *map(len, lists)], dtype=np.uint32), items)


class Graph(NamedTuple):
    """Z strings on qubits."""

    strings: Lists  # the qubits of each string
    touching: Lists  # the strings of each qubit
    neighbours: Lists  # the qubits that share a string with each

    @staticmethod
    def of(strings: Sequence[Sequence[int]], width: int) -> "Graph":
        touching: list[list[int]] = [[] for _ in range(width)]
        for index, string in enumerate(strings):
            for qubit in string:
                touching[qubit].append(index)
        near = [sorted({q for i in own for q in strings[i]} - {qubit}) for qubit, own in enumerate(touching)]
        return Graph(Lists.of(strings), Lists.of(touching), Lists.of(near))


@compiled()
def compile_sweep(graph: Graph, quantum: NDArray) -> tuple[NDArray, NDArray, int]:
    """Return a program, the slot in which each string's phase is summed, and the largest frontier.

    A row of the program is (APPEND, qubit, 0), (ROTATE, slot, mask of bits) or (MEASURE, qubit, bit).
    A string with one quantum qubit shares that qubit's slot, and one with none has the slot −1.
    """
    quick = _compile(graph, quantum, False)
    if quick[2] <= _CHEAP:
        return quick
    thorough = _compile(graph, quantum, True)
    return thorough if thorough[2] < quick[2] else quick


@compiled()
def _compile(graph: Graph, quantum: NDArray, thorough: bool) -> tuple[NDArray, NDArray, int]:
    """Greedily take the qubit that brings the fewest new ones into the frontier.

    Ties go to the oldest, which keeps the frontier in one piece. Unless `thorough`, the choice is among the
    qubits of the frontier, and a new one is started only when it is empty.
    """
    (starts, members), (firsts, strings), _ = graph
    width = len(quantum)
    count = len(starts) - 1
    slots, pending = _phase_slots(graph, quantum)
    program = np.empty((2 * width + count, 3), np.int64)
    length = 0
    bit_of = np.where(quantum, _OUTSIDE, _GONE)
    held = np.empty(width, np.int64)
    live = 0
    peak = 0
    first = 0
    for _ in range(quantum.sum()):
        while bit_of[first] == _GONE:
            first += 1
        qubit = _cheapest(graph, bit_of, held[:live], first, thorough)
        if bit_of[qubit] == _OUTSIDE:
            program[length] = APPEND, qubit, 0
            bit_of[qubit] = live
            held[live] = qubit
            live = live + 1
            length = length + 1
        bit = bit_of[qubit]
        for j in range(firsts[qubit], firsts[qubit + 1]):
            if pending[strings[j]]:
                pending[strings[j]] = False
                mask = 0
                for k in range(starts[strings[j]], starts[strings[j] + 1]):
                    member = np.int64(members[k])
                    if bit_of[member] == _OUTSIDE:
                        program[length] = APPEND, member, 0
                        bit_of[member] = live
                        held[live] = member
                        live = live + 1
                        length = length + 1
                    if bit_of[member] >= 0:
                        mask |= 1 << bit_of[member]
                program[length] = ROTATE, slots[strings[j]], mask
                length += 1
        program[length] = MEASURE, qubit, bit
        bit_of[qubit] = _GONE
        peak = max(peak, live)
        live = live - 1
        length = length + 1
        for place in range(bit, live):
            held[place] = held[place + 1]
            bit_of[held[place]] = place
    return program[:length], slots, peak


@compiled()
def _phase_slots(graph: Graph, quantum: NDArray) -> tuple[NDArray, NDArray]:
    """Where each string's phase is kept, and whether it joins several of the `quantum` qubits."""
    starts, members = graph[0]
    width = len(quantum)
    count = len(starts) - 1
    slots = np.full(count, -1)
    pending = np.zeros(count, np.bool_)
    for string in range(count):
        for k in range(starts[string], starts[string + 1]):
            if quantum[members[k]]:
                pending[string] = slots[string] >= 0
                slots[string] = width + string if pending[string] else members[k]
    return slots, pending


@compiled()
def _cheapest(graph: Graph, bit_of: NDArray, held: NDArray, first: int, thorough: bool) -> int:
    """The qubit to measure next. Those `held` are the frontier, and `first` is the first that is left."""
    begins, neighbours = graph[2]
    live = len(held)
    width = len(bit_of)
    qubit = held[0] if live else first
    lowest = width + 1
    for place in range(live + width if thorough else live if live > 1 else 0):
        other = held[place] if place < live else place - live
        cost = int(place >= live)
        if cost >= lowest:
            break
        if place < live or bit_of[other] == _OUTSIDE:
            for k in range(begins[other], begins[other + 1]):
                cost += bit_of[neighbours[k]] == _OUTSIDE
            if cost < lowest:
                qubit = other
                lowest = cost
    return qubit
