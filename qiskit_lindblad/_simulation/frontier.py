"""The order in which to measure qubits coupled by Z strings, so that few are entangled at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

APPEND, ROTATE, MEASURE = range(3)
_OUTSIDE, _GONE = -1, -2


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


@njit(cache=True)
def compile_sweep(graph: Graph, quantum: NDArray) -> tuple[NDArray, NDArray, int]:
    """Return a program, the slot in which each string's phase is summed, and the largest frontier.

    A row of the program is (APPEND, qubit, 0), (ROTATE, slot, mask of bits) or (MEASURE, qubit, bit).
    A string with one quantum qubit shares that qubit's slot, and one with none has the slot −1.
    """
    (starts, members), (firsts, strings), (begins, neighbours) = graph
    width, count = len(quantum), len(starts) - 1
    slots, pending = np.full(count, -1), np.zeros(count, np.bool_)
    for string in range(count):
        for k in range(starts[string], starts[string + 1]):
            if quantum[members[k]]:
                pending[string] = slots[string] >= 0
                slots[string] = width + string if pending[string] else members[k]
    program, length = np.empty((2 * width + count, 3), np.int64), 0
    bit_of, held, live, peak = np.where(quantum, _OUTSIDE, _GONE), np.empty(width, np.int64), 0, 0
    for first in range(width):
        if bit_of[first] == _OUTSIDE:
            program[length] = APPEND, first, 0
            bit_of[first], held[0], live, length = 0, first, 1, length + 1
        while live:
            # Take the qubit that brings in the fewest new ones. Ties go to the oldest.
            bit, lowest = 0, width
            for place in range(live if live > 1 else 0):
                cost = 0
                for k in range(begins[held[place]], begins[held[place] + 1]):
                    cost += bit_of[neighbours[k]] == _OUTSIDE
                if cost < lowest:
                    bit, lowest = place, cost
            qubit = held[bit]
            for j in range(firsts[qubit], firsts[qubit + 1]):
                if pending[strings[j]]:
                    pending[strings[j]], mask = False, 0
                    for k in range(starts[strings[j]], starts[strings[j] + 1]):
                        member = np.int64(members[k])
                        if bit_of[member] == _OUTSIDE:
                            program[length] = APPEND, member, 0
                            bit_of[member], held[live], live, length = live, member, live + 1, length + 1
                        if bit_of[member] >= 0:
                            mask |= 1 << bit_of[member]
                    program[length] = ROTATE, slots[strings[j]], mask
                    length += 1
            program[length] = MEASURE, qubit, bit
            bit_of[qubit], peak, live, length = _GONE, max(peak, live), live - 1, length + 1
            for place in range(bit, live):
                held[place] = held[place + 1]
                bit_of[held[place]] = place
    return program[:length], slots, peak
