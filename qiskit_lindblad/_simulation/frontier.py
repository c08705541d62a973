"""The order in which to measure qubits coupled by Z strings, so that few are entangled at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

APPEND, ROTATE, MEASURE = range(3)


class Lists(NamedTuple):
    """List i is `items[starts[i]:starts[i + 1]]`."""

    starts: NDArray[np.int64]
    items: NDArray[np.int64]

    @staticmethod
    def of(lists: Sequence[Sequence[int]]) -> "Lists":
        items = np.array([item for entry in lists for item in entry], dtype=np.int64)
        return Lists(np.cumsum([0, *map(len, lists)]), items)


def plan_sweeps(strings: Lists, quantum: NDArray[np.bool_]) -> tuple[NDArray[np.int64], int]:
    """Order the quantum qubits of each setting, padded with −1; also return the largest frontier."""
    neighbours = [{qubit} for qubit in range(quantum.shape[1])]
    for string in np.split(strings.items, strings.starts[1:-1]):
        members = string.tolist()
        for qubit in members:
            neighbours[qubit].update(members)
    return _plan(Lists.of([sorted(near) for near in neighbours]), quantum)


@njit(cache=True)
def _plan(neighbours: Lists, quantum: NDArray) -> tuple[NDArray[np.int64], int]:
    """Greedily take the qubit that brings the fewest new ones into the frontier."""
    starts, items = neighbours
    count, width = quantum.shape
    orders, peak = np.full((count, width), -1), 0
    for setting in range(count):
        waiting, outside = quantum[setting].copy(), quantum[setting].copy()
        costs = np.zeros(width, np.int64)
        for qubit in range(width):
            for k in range(starts[qubit], starts[qubit + 1]):
                costs[qubit] += outside[items[k]]
        # Ties go to the qubit touched first, which keeps the frontier in one piece.
        touched, live = np.full(width, width), 0
        for step in range(waiting.sum()):
            best, lowest = -1, (width + 2) ** 2
            for qubit in range(width):
                score = costs[qubit] * (width + 1) + touched[qubit]
                if waiting[qubit] and score < lowest:
                    best, lowest = qubit, score
            for added in items[starts[best] : starts[best + 1]]:
                if outside[added]:
                    outside[added], touched[added] = False, step
                    live += 1
                    for k in range(starts[added], starts[added + 1]):
                        costs[items[k]] -= 1
            peak = max(peak, live)
            orders[setting, step], waiting[best] = best, False
            live -= 1
    return orders, peak


@njit(cache=True)
def compile_sweep(strings: Lists, quantum: NDArray, order: NDArray) -> tuple[NDArray, NDArray]:
    """Return the program of one setting, and the slot in which each string's phase is summed.

    A row of the program is (APPEND, qubit, 0), (ROTATE, slot, mask of bits) or (MEASURE, qubit, bit).
    A string with one quantum qubit shares that qubit's slot, and one with none has the slot −1.
    """
    starts, items = strings
    width, count = len(quantum), len(starts) - 1
    order = order[order >= 0]
    turn_of = np.full(width, width)
    turn_of[order] = np.arange(len(order))
    slots, due = np.full(count, -1), np.full(count, width)
    for string in range(count):
        first, members = width, 0
        for k in range(starts[string], starts[string + 1]):
            if quantum[items[k]]:
                first, members = min(first, turn_of[items[k]]), members + 1
        if members == 1:
            slots[string] = order[first]
        elif members:
            slots[string], due[string] = width + string, first
    queue, head = np.argsort(due), 0
    program, length = np.zeros((2 * len(order) + count, 3), np.int64), 0
    bit_of, live = np.full(width, -1), 0
    for turn, qubit in enumerate(order):
        if bit_of[qubit] < 0:
            program[length] = APPEND, qubit, 0
            bit_of[qubit], live, length = live, live + 1, length + 1
        while head < count and due[queue[head]] == turn:
            string, mask = queue[head], 0
            for member in items[starts[string] : starts[string + 1]]:
                if quantum[member]:
                    if bit_of[member] < 0:
                        program[length] = APPEND, member, 0
                        bit_of[member], live, length = live, live + 1, length + 1
                    mask |= 1 << bit_of[member]
            program[length] = ROTATE, slots[string], mask
            length, head = length + 1, head + 1
        bit = bit_of[qubit]
        program[length] = MEASURE, qubit, bit
        live, length = live - 1, length + 1
        for other in range(width):
            bit_of[other] -= bit_of[other] > bit
    return program[:length], slots
