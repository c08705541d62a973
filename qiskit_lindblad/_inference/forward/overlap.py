"""The expectation of a sum of Pauli strings in product states, with its derivatives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._pauli.packed import kernel, letter, subkernel
from ..vectors import LANES, add_scaled

# The columns of a tree. A node's letter is 3 × slot + axis, and `_AFTER` is the first node not below it.
# They are unsigned, which spares numba a check for negative indices; a node without a string has one too large.
_LETTER, _PARENT, _STRING, _AFTER = range(4)


class States(NamedTuple):
    """The Bloch vectors `[qubit, setting, axis]`, and their derivatives `[source, setting, axis]`.

    Qubit q has the sources `starts[q]:starts[q + 1]`.
    """

    bloch: NDArray[np.float64]
    slopes: NDArray[np.float32]
    starts: NDArray[np.int64]
    # Whether a source moves the Z component; the others cannot matter to a neighbour that is seen only along Z.
    along_z: NDArray[np.bool_]
    # Per qubit, the size at which a smaller component counts, so that its derivative finds its strings.
    floors: NDArray[np.float64]
    # The overlap below which a string is left out of a value, and out of the derivatives by the terms.
    cutoff: float
    slope_cutoff: float


@subkernel
def _sorted(strings: NDArray, width: int) -> NDArray:
    """The order of the strings in a dictionary, by a radix sort."""
    order, spare = np.empty(len(strings), np.int64), np.empty(len(strings), np.int64)
    for place in range(len(order)):
        order[place] = place
    for slot in range(width - 1, -1, -1):
        place = 0
        for code in range(4):
            for i in order:
                if letter(strings[i, 0], strings[i, 1], slot) == code:
                    spare[place] = i
                    place += 1
        order, spare = spare, order
    return order


@kernel
def prefix_tree(strings: NDArray, width: int) -> NDArray:
    """The strings in a tree with one letter per node, depth first, so that a zero prunes all that start alike."""
    order = _sorted(strings, width)
    tree = np.zeros((len(strings) * width + 1, 4), np.uint32)
    tree[0, _STRING] = len(strings)
    size, node, x, z = 1, 0, 0, 0
    for i in order:
        changed = (x ^ strings[i, 0]) | (z ^ strings[i, 1])
        x, z, first = strings[i, 0], strings[i, 1], 0
        while first < width and not changed >> first & 1:
            first += 1
        while node and tree[node, _LETTER] // 3 >= first:
            node = tree[node, _PARENT]
        for slot in range(first, width):
            code = letter(x, z, slot)
            if code:
                tree[size, _LETTER], tree[size, _PARENT], tree[size, _STRING] = (
                    3 * slot + code - 1,
                    node,
                    len(strings),
                )
                node, size = size, size + 1
        tree[node, _STRING] = i
    for node in range(size):
        tree[node, _AFTER] = node + 1
    for node in range(size - 1, 0, -1):
        parent = tree[node, _PARENT]
        tree[parent, _AFTER] = max(tree[parent, _AFTER], tree[node, _AFTER])
    return tree[:size]


@subkernel
def sources_of(states: States, qubits: NDArray, strings: NDArray) -> NDArray:
    """The derivatives of the states that these strings can see, as rows (source, slot)."""
    transverse, count = 0, 0
    for i in range(len(strings)):
        transverse |= strings[i, 0]
    found = np.empty((len(states.along_z), 2), np.int64)
    for slot, qubit in enumerate(qubits):
        for source in range(states.starts[qubit], states.starts[qubit + 1]):
            if transverse >> slot & 1 or states.along_z[source]:
                found[count, 0], found[count, 1] = source, slot
                count += 1
    return found[:count]


@subkernel
def add_overlaps(
    tree: NDArray,
    qubits: NDArray,
    states: States,
    sources: NDArray,
    amplitudes: NDArray,
    slopes: NDArray,
    rows: NDArray,
    places: NDArray,
    means: NDArray,
    jacobian: NDArray,
) -> None:
    """For the settings `rows[places]`, add Σ amplitude · ⟨string⟩ to `means`, and its derivatives to `jacobian`.

    The first columns are the lanes of `slopes`, and the last are the `sources`.
    """
    lanes, columns = len(slopes) // len(amplitudes), jacobian.shape[1]
    bloch, reach, gradient = np.empty(3 * len(qubits)), np.empty(3 * len(qubits)), np.zeros(3 * len(qubits))
    overlap, bound, below = np.ones(len(tree)), np.ones(len(tree)), np.zeros(len(tree))
    visited = np.zeros(len(tree), np.uint32)
    vectors, vector_slopes, _, _, floors, cutoff, slope_cutoff = states
    for row in places:
        setting = rows[row]
        for slot, qubit in enumerate(qubits):
            for axis in range(3):
                bloch[3 * slot + axis], gradient[3 * slot + axis] = vectors[qubit, setting, axis], 0.0
                reach[3 * slot + axis] = max(abs(vectors[qubit, setting, axis]), floors[qubit])
        node, count = np.uint32(1), 1
        while node < len(tree):
            parent, which = tree[node, _PARENT], tree[node, _LETTER]
            bound[node] = bound[parent] * reach[which]
            if bound[node] < cutoff:
                node = tree[node, _AFTER]
                continue
            overlap[node], visited[count] = overlap[parent] * bloch[which], node
            node, count = np.uint32(node + 1), count + 1
        # Back up the tree, which gives the sum and its gradient by the Bloch vectors at once.
        for visit in range(count - 1, -1, -1):
            node = visited[visit]
            total, below[node], string = below[node], 0.0, tree[node, _STRING]
            if string < len(amplitudes):
                total += amplitudes[string]
                weight = np.float32(overlap[node])
                for lane in range(0, lanes if abs(weight) > slope_cutoff else 0, LANES):
                    add_scaled(jacobian, row * columns + lane, slopes, string * lanes + lane, weight)
            if node:
                parent, which = tree[node, _PARENT], tree[node, _LETTER]
                gradient[which] += overlap[parent] * total
                below[parent] += bloch[which] * total
            else:
                means[row] += total
        for k in range(len(sources)):
            total = 0.0
            for axis in range(3):
                total += gradient[3 * sources[k, 1] + axis] * vector_slopes[sources[k, 0], setting, axis]
            jacobian[row, columns - len(sources) + k] += total
