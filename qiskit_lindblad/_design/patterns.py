"""The patterns of Pauli pulses between a layer's repetitions.

A term grows with the depth only where the cycle keeps its sign, and then together with its image under the layer.
So each string and its image must meet every pair of signs among the patterns.
"""

from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from .._pauli.clifford import Clifford
from .._pauli.labels import OPPOSITE, Pauli, X, Y, Z
from .._tuning import TUNING

# All sixteen Paulis of a gate's two qubits. The first few need no real pulse, and show the layer without any.
PATTERNS = 16
VIRTUAL = 4


def choose_patterns(clifford: Clifford, rng: np.random.Generator, *, polish: bool) -> NDArray[np.uint8]:
    """Codes `[pattern, qubit]`, of which the first are all I. `polish` evens out the signs of light strings."""
    pairs = sorted(product(range(4), repeat=2), key=lambda pair: not set(pair) <= {0, Z})
    patterns = np.empty((PATTERNS, len(clifford.places)), np.uint8)
    for action in clifford.actions:
        order = np.concatenate(
            [[0], 1 + rng.permutation(VIRTUAL - 1), VIRTUAL + rng.permutation(PATTERNS - VIRTUAL)]
        )
        patterns[:, action.positions] = np.array(pairs)[order, : len(action.positions)]
    patterns = _polished(patterns, clifford, rng) if polish else patterns
    # A pulse's error changes sign with its phase, and the layer's does not.
    for own, code in product(patterns.T, (X, Y)):
        own[rng.permutation(np.flatnonzero(own == code))[::2]] += OPPOSITE
    return patterns


def _polished(patterns: NDArray[np.uint8], clifford: Clifford, rng: np.random.Generator) -> NDArray[np.uint8]:
    """Swap one block's Paulis between two patterns, where that helps the strings that are served worst."""
    strings = [
        tuple(zip(qubits, codes, strict=True))
        for weight in (1, 2, 3)
        for qubits in combinations(range(patterns.shape[1]), weight)
        for codes in product((X, Y, Z), repeat=weight)
    ]
    flips = [
        _anticommuting(own, patterns.shape[1]) for own in (strings, [clifford.image(p)[1] for p in strings])
    ]
    possible = (flips[0] != flips[1]).any(axis=(1, 2))[:, None] | np.array([True, False, False, True])

    def cost(trial: NDArray) -> float:
        own, image = (table[:, np.arange(trial.shape[1]), trial].sum(axis=2) & 1 for table in flips)
        counts = ((2 * own + image)[:, :, None] == np.arange(4)).sum(axis=1)
        return float((possible / (counts + 0.2)).sum())

    least = cost(patterns)
    for _ in range(TUNING.pattern_swaps if len(clifford.actions) > 1 else 0):
        trial = patterns.copy()
        block = clifford.actions[rng.integers(len(clifford.actions))].positions
        rows = rng.choice(
            range(1, VIRTUAL) if rng.random() < 0.2 else range(VIRTUAL, PATTERNS), 2, replace=False
        )
        trial[rows[:, None], block] = patterns[rows[::-1, None], block]
        if (found := cost(trial)) < least:
            patterns = trial
            least = found
    return patterns


def _anticommuting(strings: list[Pauli], width: int) -> NDArray[np.int8]:
    """Whether each `[string, qubit, code]` of a pulse flips the string's sign."""
    codes = np.array([[dict(pauli).get(qubit, 0) for qubit in range(width)] for pauli in strings])[:, :, None]
    return ((codes > 0) & (np.arange(4) > 0) & (codes != np.arange(4))).astype(np.int8)
