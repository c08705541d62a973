"""Pauli strings as labels (qubit 0 rightmost) and in sparse form."""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations

import numpy as np

LETTERS = "IXYZ"
# With these codes the product of two Paulis is their XOR, up to a phase.
X = 1
Y = 2
Z = 3
# The eigenstate at index 2 · (code − 1) + sign, where sign 1 is the eigenvalue −1.
PREP_LETTERS = "+-rl01"
# A qubit without an echo, and one with an `x` half way through the delay.
ECHO_LETTERS = "IX"
# A pulse's Pauli is its code & 3. Lower case adds `OPPOSITE`, and drives the qubit the other way round.
PULSE_LETTERS = "IXYZixyz"
OPPOSITE = 4

Pauli = tuple[tuple[int, int], ...]
"""A Pauli string as (position, code) pairs in ascending position, without identities."""

# σ_a σ_b = i^PHASES[a, b] σ_(a ^ b)
PHASES = np.array([[0, 0, 0, 0], [0, 0, 1, 3], [0, 3, 0, 1], [0, 1, 3, 0]])
MATRICES = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def check_label(
    label: object, width: int | None = None, *, letters: str = LETTERS, what: str = "Pauli"
) -> str:
    """Return `label` if it is a string of `width` characters from `letters`."""
    if not isinstance(label, str):
        raise TypeError(f"A {what} label must be a string, not {label!r}.")
    if not label or set(label) - set(letters):
        raise ValueError(f"The {what} label {str(label)!r} must consist of the letters {' '.join(letters)}.")
    if width is not None and len(label) != width:
        size = f"{len(label)} qubit{'s' if len(label) > 1 else ''}"
        raise ValueError(f"The {what} label {str(label)!r} has {size}; expected {width}.")
    return str(label)


def from_label(label: str) -> Pauli:
    return tuple((q, LETTERS.index(c)) for q, c in enumerate(reversed(label)) if c != "I")


def to_label(pauli: Iterable[tuple[int, int]], width: int) -> str:
    letters = ["I"] * width
    for position, code in pauli:
        letters[width - 1 - position] = LETTERS[code]
    return "".join(letters)


def support(*paulis: Pauli) -> tuple[int, ...]:
    """The positions on which any of `paulis` acts."""
    return tuple(sorted({position for pauli in paulis for position, _ in pauli}))


def multiply(left: Pauli, right: Pauli) -> tuple[complex, Pauli]:
    """Return (phase, P) with left · right = phase · P."""
    product = dict(left)
    power = 0
    for position, code in right:
        before = product.get(position, 0)
        power += PHASES[before, code]
        product[position] = before ^ code
    return (1, 1j, -1, -1j)[power % 4], tuple(sorted((q, c) for q, c in product.items() if c))


def connected_components(size: int, groups: Iterable[Iterable[int]]) -> list[list[int]]:
    """Partition range(size) so that the members of each group share a part."""
    from scipy.cluster.hierarchy import DisjointSet

    parts = DisjointSet(range(size))
    for first, *rest in groups:
        for member in rest:
            parts.merge(first, member)
    return sorted(sorted(part) for part in parts.subsets())


def next_neighbours(
    pairs: Iterable[tuple[int, ...]], most_partners: float = math.inf
) -> list[tuple[int, ...]]:
    """The pairs of qubits that share a neighbour, which has at most so many partners, and are no pair themselves."""
    pairs = set(pairs)
    partners = defaultdict[int, set[int]](set)
    for a, b in pairs:
        partners[a].add(b)
        partners[b].add(a)
    sparse = (sorted(own) for own in partners.values() if len(own) <= most_partners)
    return sorted({pair for own in sparse for pair in combinations(own, 2)} - pairs)
