"""The expectation of a sum of Pauli strings in product states, with its derivatives.

A string's mean is the product of one Bloch component per letter. Strings that start alike share the first factors, so
they are kept in a prefix tree, and a factor that vanishes cuts off a whole branch. Going back up the tree gives the
gradient by all Bloch components at once, as in reverse-mode differentiation.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import Array2, Array3, Array4, inlined, subkernel
from .._pauli.packed import letter, popcount
from .vectors import LANES, above, add_product, add_scaled, fill, multiply

# The columns of a tree. A node's letter is 3 × slot + axis, and `_AFTER` is the first node not below it.
# They are unsigned, which spares numba a check for negative indices; a node without a string has one too large.
_LETTER, _PARENT, _STRING, _AFTER = range(4)


class OwnFactors(NamedTuple):
    """What each setting does to the state of its kind, as arrays `[qubit, setting]`. They are empty if none does."""

    # The factors on x + iy and on z.
    coherence: Array2[np.complex64]
    polarisation: Array2[np.float32]
    # The source `[qubit]`, or −1, whose derivative is further multiplied by these weights.
    weighted: NDArray[np.int64]
    weights: Array2[np.float32]

    @classmethod
    def neutral(cls, width: int, settings: int) -> "OwnFactors":
        ones = np.ones((width, settings), np.float32)
        return cls(ones.astype(np.complex64), ones, np.full(width, -1), ones.copy())


class States(NamedTuple):
    """The Bloch vectors `[qubit, kind, axis]`, and their derivatives `[qubit, source, kind, axis]`.

    Many settings share a state. A qubit's kind in a setting is `first[setting] + prepared[qubit, setting]`.
    """

    first: NDArray[np.uint32]
    prepared: Array2[np.uint8]
    bloch: Array3[np.float64]
    slopes: Array4[np.float32]
    # The parameter of each `[qubit, source]`, or −1, and whether it moves the Z component.
    columns: Array2[np.int64]
    along_z: Array2[np.bool_]
    # Per qubit, the size at which a smaller component counts, so that its derivative finds its strings.
    floors: NDArray[np.float64]
    # The overlap below which a string is left out of a value, and out of the derivatives by the terms.
    cutoff: float
    slope_cutoff: float
    own: OwnFactors


@subkernel
def dictionary_order(strings: NDArray, width: int) -> NDArray:
    """The order of the strings in a dictionary, by a radix sort."""
    order = np.empty(len(strings), np.int64)
    spare = np.empty(len(strings), np.int64)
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


@subkernel
def prefix_tree(strings: NDArray, order: NDArray, width: int) -> NDArray:
    """The strings in a tree with one letter per node, depth first, so that a zero prunes all that start alike."""
    tree = np.zeros((len(strings) * width + 1, 4), np.uint32)
    tree[0, _STRING] = len(strings)
    size = 1
    node = 0
    x = 0
    z = 0
    for i in order:
        changed = (x ^ strings[i, 0]) | (z ^ strings[i, 1])
        x = strings[i, 0]
        z = strings[i, 1]
        first = 0
        while first < width and not changed >> first & 1:
            first += 1
        while node and tree[node, _LETTER] // 3 >= first:
            node = tree[node, _PARENT]
        for slot in range(first, width):
            code = letter(x, z, slot)
            if code:
                tree[size, _LETTER] = 3 * slot + code - 1
                tree[size, _PARENT] = node
                tree[size, _STRING] = len(strings)
                node = size
                size = size + 1
        tree[node, _STRING] = i
    for node in range(size):
        tree[node, _AFTER] = node + 1
    for node in range(size - 1, 0, -1):
        parent = tree[node, _PARENT]
        tree[parent, _AFTER] = max(tree[parent, _AFTER], tree[node, _AFTER])
    return tree[:size]


@subkernel
def sources_of(states: States, qubits: NDArray, strings: NDArray) -> NDArray:
    """The derivatives of the states that these strings can see, as rows (slot, source, parameter)."""
    transverse = 0
    count = 0
    for i in range(len(strings)):
        transverse |= strings[i, 0]
    found = np.empty((len(qubits) * states.columns.shape[1], 3), np.int64)
    for slot, qubit in enumerate(qubits):
        for source, column in enumerate(states.columns[qubit]):
            if column >= 0 and (transverse >> slot & 1 or states.along_z[qubit, source]):
                found[count, 0] = slot
                found[count, 1] = source
                found[count, 2] = column
                count += 1
    return found[:count]


class Overlaps(NamedTuple):
    """One cone's strings against the states, with room to work on `LANES` settings side by side."""

    tree: NDArray[np.uint32]
    qubits: NDArray[np.int64]
    sources: NDArray[np.int64]
    # By letter: the Bloch components, the sizes at which they count, and the gradient by them.
    letters: NDArray[np.float64]
    # By node: the product of the letters down to it, the same of their sizes, and the sum of all below it.
    nodes: NDArray[np.float64]
    visited: NDArray[np.uint32]
    # The kind of each state `[slot, setting]`.
    kinds: NDArray[np.uint32]


@subkernel
def overlaps_of(tree: NDArray, qubits: NDArray, sources: NDArray) -> Overlaps:
    letters = np.zeros((3, 3 * len(qubits) * LANES))
    nodes = np.zeros((3, len(tree) * LANES))
    return Overlaps(
        tree,
        qubits,
        sources,
        letters,
        nodes,
        np.zeros(len(tree), np.uint32),
        np.zeros((len(qubits), LANES), np.uint32),
    )


@subkernel
def add_overlaps(
    overlaps: Overlaps,
    states: States,
    amplitudes: NDArray,
    slopes: NDArray,
    rows: NDArray,
    places: NDArray,
    means: NDArray,
    jacobian: NDArray,
) -> None:
    """For the settings `rows[places]`, add Σ amplitude · ⟨string⟩ to `means`, and its derivatives to `jacobian`.

    The first columns are the lanes of `slopes`, and the last are the sources.
    """
    lanes = len(slopes) // len(amplitudes)
    # The sum over all that lies below the root of the tree is the mean.
    below = overlaps.nodes[2]
    for first in range(0, len(places), LANES):
        group = places[first : first + LANES]
        _load_states(overlaps, states, rows, group)
        visits = _descend(overlaps, states, amplitudes, slopes, group, jacobian)
        _ascend(overlaps, visits)
        for i, place in enumerate(group):
            means[np.uint64(place)] = below[i]
        if states.own.coherence.shape[1] and len(overlaps.sources):
            _undo_own_factors(overlaps, states.own, rows, group)
        _store_state_slopes(overlaps, states, rows, group, jacobian, lanes)


@inlined
def _load_states(overlaps: Overlaps, states: States, rows: NDArray, group: NDArray) -> None:
    """Put the Bloch vectors of the settings `rows[group]` side by side, and clear the gradient by them."""
    bloch = overlaps.letters[0]
    reach = overlaps.letters[1]
    gradient = overlaps.letters[2]
    vectors = states.bloch
    has_factors = states.own.coherence.shape[1] > 0
    for slot, qubit in enumerate(overlaps.qubits):
        for axis in range(3):
            fill(gradient, (3 * slot + axis) * LANES, 0.0)
        for i, place in enumerate(group):
            setting = np.uint64(rows[np.uint64(place)])
            kind = overlaps.kinds[slot, i] = (
                states.first[setting] + states.prepared[np.uint64(qubit), setting]
            )
            x = vectors[qubit, kind, 0]
            y = vectors[qubit, kind, 1]
            z = vectors[qubit, kind, 2]
            if has_factors:
                coherence = complex(x, y) * states.own.coherence[qubit, setting]
                x = coherence.real
                y = coherence.imag
                z *= states.own.polarisation[qubit, setting]
            for axis, value in enumerate((x, y, z)):
                at = np.uint64((3 * slot + axis) * LANES + i)
                bloch[at] = value
                reach[at] = max(abs(value), states.floors[qubit])


@inlined
def _descend(
    overlaps: Overlaps,
    states: States,
    amplitudes: NDArray,
    slopes: NDArray,
    group: NDArray,
    jacobian: NDArray,
) -> int:
    """Multiply the letters down the tree, past what no setting sees, and add each string's slopes to `jacobian`.

    Return the number of nodes visited.
    """
    tree = overlaps.tree
    bloch = overlaps.letters[0]
    reach = overlaps.letters[1]
    product = overlaps.nodes[0]
    bound = overlaps.nodes[1]
    below = overlaps.nodes[2]
    lanes = len(slopes) // len(amplitudes)
    # A bit for each setting of the group.
    used = (1 << len(group)) - 1
    fill(product, 0, 1.0)
    fill(bound, 0, 1.0)
    node = np.uint32(0)
    visits = 0
    while node < len(tree):
        here = node * LANES
        parent = tree[node, _PARENT] * LANES
        which = tree[node, _LETTER] * LANES
        if node:
            multiply(bound, here, bound, parent, reach, which)
            if not above(bound, here, states.cutoff) & used:
                node = tree[node, _AFTER]
                continue
            multiply(product, here, product, parent, bloch, which)
        string = tree[node, _STRING]
        overlaps.visited[visits] = node
        fill(below, here, amplitudes[string] if string < len(amplitudes) else 0.0)
        seen = above(product, here, states.slope_cutoff) & used if string < len(amplitudes) and lanes else 0
        while seen:
            # The lowest bit that is set, which is then cleared.
            i = popcount((seen & -seen) - 1)
            seen &= seen - 1
            to = group[i] * jacobian.shape[1]
            weight = np.float32(product[np.uint64(here + i)])
            for lane in range(0, lanes, LANES):
                add_scaled(jacobian, to + lane, slopes, string * lanes + lane, weight)
        node = np.uint32(node + 1)
        visits += 1
    return visits


@inlined
def _ascend(overlaps: Overlaps, visits: int) -> None:
    """Sum up the tree, which gives the mean and its gradient by the Bloch vectors at once."""
    tree = overlaps.tree
    bloch = overlaps.letters[0]
    gradient = overlaps.letters[2]
    product = overlaps.nodes[0]
    below = overlaps.nodes[2]
    for visit in range(visits - 1, 0, -1):
        node = overlaps.visited[visit]
        here = node * LANES
        parent = tree[node, _PARENT] * LANES
        which = tree[node, _LETTER] * LANES
        add_product(gradient, which, product, parent, below, here)
        add_product(below, parent, bloch, which, below, here)


@inlined
def _undo_own_factors(overlaps: Overlaps, factors: OwnFactors, rows: NDArray, group: NDArray) -> None:
    """From the gradient by each setting's own state to that by the state of its kind."""
    gradient = overlaps.letters[2]
    for slot, qubit in enumerate(overlaps.qubits):
        for i, place in enumerate(group):
            x_at = np.uint64(3 * slot * LANES + i)
            y_at = x_at + np.uint64(LANES)
            z_at = y_at + np.uint64(LANES)
            by_coherence = (
                complex(gradient[x_at], gradient[y_at]) * factors.coherence[qubit, rows[place]].conjugate()
            )
            gradient[x_at] = by_coherence.real
            gradient[y_at] = by_coherence.imag
            gradient[z_at] *= factors.polarisation[qubit, rows[place]]


@inlined
def _store_state_slopes(
    overlaps: Overlaps, states: States, rows: NDArray, group: NDArray, jacobian: NDArray, first_column: int
) -> None:
    """The chain rule, from the gradient by the Bloch vectors to the derivative by each source."""
    sources = overlaps.sources
    gradient = overlaps.letters[2]
    for k in range(len(sources)):
        slot = np.uint64(sources[k, 0])
        qubit = overlaps.qubits[slot]
        slopes = states.slopes[qubit, sources[k, 1]]
        at = np.uint64(3 * sources[k, 0] * LANES)
        for i in range(np.uint64(len(group))):
            total = 0.0
            for axis in range(3):
                total += gradient[at + i + np.uint64(axis * LANES)] * slopes[overlaps.kinds[slot, i], axis]
            jacobian[np.uint64(group[i]), np.uint64(first_column + k)] = total
        if states.own.weighted[qubit] == sources[k, 1]:
            for place in group:
                jacobian[place, first_column + k] *= states.own.weights[qubit, rows[place]]
