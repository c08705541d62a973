"""The patterns of Pauli pulses between a layer's repetitions.

A term grows with the depth only where the cycle keeps its sign, and then together with its image under the layer.
So each string and its image must meet every pair of signs among the patterns.

A gate such as rzz(θ) averages away the terms that do not commute with it, unless the pulses reverse θ. A term that
spans two such gates needs both reversed at once, so all gates take their reversing pulses in the same patterns.
"""

from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from ..._pauli.clifford import Action, Clifford
from ..._pauli.labels import OPPOSITE, Pauli, X, Y, Z
from ..._tuning import TUNING

# All sixteen Paulis of a gate's two qubits. The first few need no real pulse, and show the layer without any.
PATTERNS = 16
VIRTUAL = 4


def choose_patterns(clifford: Clifford, rng: np.random.Generator, *, polish: bool) -> NDArray[np.uint8]:
    """Codes `[pattern, qubit]`, of which the first are all I. `polish` evens out the signs of light strings."""
    pairs = sorted(product(range(4), repeat=2), key=lambda pair: not set(pair) <= {0, Z})
    patterns = np.empty((PATTERNS, len(clifford.places)), np.uint8)
    # Whether each `[block, pattern]` leaves a rotation that grows with the depth.
    grows = np.empty((len(clifford.actions), PATTERNS), bool)
    for block, action in enumerate(clifford.actions):
        order = np.concatenate(
            [[0], 1 + rng.permutation(VIRTUAL - 1), VIRTUAL + rng.permutation(PATTERNS - VIRTUAL)]
        )
        pulses = np.array(pairs)[order, : len(action.positions)]
        growing = _keeps_rotating(action, pulses)
        order = np.append(range(VIRTUAL), VIRTUAL + np.argsort(growing[VIRTUAL:], kind="stable"))
        patterns[:, action.positions] = pulses[order]
        grows[block] = growing[order]
    patterns = _polished(patterns, grows, clifford, rng) if polish else patterns
    # A pulse before a reset would only be undone.
    patterns[:, list(clifford.reset)] = 0
    # A pulse's error changes sign with its phase, and the layer's does not.
    for own, code in product(patterns.T, (X, Y)):
        own[rng.permutation(np.flatnonzero(own == code))[::2]] += OPPOSITE
    return patterns


def _keeps_rotating(action: Action, pulses: NDArray) -> NDArray[np.bool_]:
    """Whether, with each of the `pulses` `[pattern, place]`, a period of the block's cycles is not the identity."""
    if not action.remainder:
        return np.zeros(len(pulses), bool)
    width = len(action.positions)
    strings = [action._replace(positions=tuple(range(width))).string(index) for index in range(4**width)]
    signs = 1 - 2 * (_anticommuting(strings, width)[:, np.arange(width), pulses].sum(axis=2) & 1)
    periods = np.linalg.matrix_power(signs.T[:, :, None] * action.transfer, 2 * action.order)
    return ~np.isclose(periods, np.eye(4**width)).all(axis=(1, 2))


def _polished(
    patterns: NDArray[np.uint8], grows: NDArray[np.bool_], clifford: Clifford, rng: np.random.Generator
) -> NDArray[np.uint8]:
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
    # A pattern serves a string only if none of the blocks that rotate the string keeps doing so.
    serves = np.ones((len(strings), PATTERNS, 1), bool)
    for i, pauli in enumerate(strings):
        for rotating, own in clifford.split(pauli).items():
            if clifford.actions[rotating].mixed_with(own):
                serves[i, grows[rotating]] = False

    def cost(trial: NDArray) -> float:
        own, image = (table[:, np.arange(trial.shape[1]), trial].sum(axis=2) & 1 for table in flips)
        counts = (((2 * own + image)[:, :, None] == np.arange(4)) & serves).sum(axis=1)
        return float((possible / (counts + 0.2)).sum())

    least = cost(patterns)
    for _ in range(TUNING.pattern_swaps if len(clifford.actions) > 1 else 0):
        trial = patterns.copy()
        index = rng.integers(len(clifford.actions))
        block = clifford.actions[index].positions
        rows = rng.choice(
            range(1, VIRTUAL) if rng.random() < 0.2 else range(VIRTUAL, PATTERNS), 2, replace=False
        )
        if grows[index, rows[0]] != grows[index, rows[1]]:
            continue
        trial[rows[:, None], block] = patterns[rows[::-1, None], block]
        if (found := cost(trial)) < least:
            patterns = trial
            least = found
    return patterns


def _anticommuting(strings: list[Pauli], width: int) -> NDArray[np.int8]:
    """Whether each `[string, qubit, code]` of a pulse flips the string's sign."""
    codes = np.array([[dict(pauli).get(qubit, 0) for qubit in range(width)] for pauli in strings])[:, :, None]
    return ((codes > 0) & (np.arange(4) > 0) & (codes != np.arange(4))).astype(np.int8)
