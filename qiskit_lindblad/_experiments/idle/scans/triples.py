"""A scan of all three-qubit Hamiltonian terms.

The score of letters i, j, k is Σ over rows of s_i g_j g_k + g_i s_j g_k + g_i g_j s_k, where s is a qubit's score for
a field and g a Bloch component. Most of each s lies in few rows, so only those are multiplied out.
"""

import numpy as np
from numpy.typing import NDArray

from ...._inference.caps import Cap
from ...._inference.search.scans.fields import to_pauli
from ...._inference.search.scans.mean_field import MeanField
from ...._inference.search.thresholds import family_threshold
from ...._inference.threads import threaded
from ...._kernels import kernel
from ...._noise.terms import Kind, Term
from ...._tuning import TUNING


def scan_triples(field: MeanField, caps: set[Cap]) -> dict[Term, float]:
    width = len(field.bloch)
    late = field.late_rows()
    if not len(late):
        return {}
    scores, bloch = (
        a.reshape(3 * width, -1).take(late, axis=1) for a in (field.field_scores(), field.partners)
    )
    letters = np.arange(3 * width)
    if len(letters) > TUNING.triple_letters:
        letters = letters[2::3]
        caps.add(Cap.TRIPLES if width <= TUNING.triple_letters else Cap.TRIPLE_BLOCKS)
    least = family_threshold(Kind.HAMILTONIAN, 3, width) - TUNING.margin
    found = {}
    for part in np.array_split(letters, -(-len(letters) // TUNING.triple_letters)):
        for nodes in part[_rough_triples(scores[part], bloch[part], part // 3, least)]:
            parts = sum(scores[nodes[i]] * bloch[nodes[i - 1]] * bloch[nodes[i - 2]] for i in range(3))
            if (z := abs(np.sum(parts)) / np.sqrt(np.sum(parts**2) + 1e-30)) > least:
                found[Term(Kind.HAMILTONIAN, to_pauli(*nodes))] = float(z)
    return found


def _rough_triples(scores: NDArray, bloch: NDArray, qubits: NDArray, least: float) -> NDArray[np.int64]:
    """For each letter, the strongest triples that it begins, if they stand out by `least` standard errors."""
    size = len(scores)
    by_row = np.ascontiguousarray(bloch.T)

    def directed(letter: int) -> tuple[NDArray, NDArray]:
        own = scores[letter]
        squares = scores[letter] ** 2
        ranked = np.sort(squares)
        bar = ranked[np.searchsorted(np.cumsum(ranked), (1 - TUNING.triple_share) * ranked.sum())]
        total = np.zeros((size, size), np.float32)
        variances = np.zeros(size, np.float32)
        for sign in (1, -1):
            chosen = np.flatnonzero((squares >= bar) & (sign * own > 0))
            scaled = by_row[chosen] * np.sqrt(sign * own[chosen, None])
            total += sign * (scaled.T @ scaled)
            variances += np.abs(own[chosen]) @ scaled**2
        # Qubits' settings are independent, so the variance is a product of one factor for j and one for k.
        return total, variances / np.sqrt(ranked[ranked >= bar].sum() + 1e-30)

    # The triples i < j < k in order. Those that begin with (i, j) start at `firsts[i] + pairs[j]`.
    left = size - 1 - np.arange(size)
    pairs = np.cumsum(left) - left
    counts = left * (left - 1) // 2
    firsts = np.cumsum(counts) - counts - pairs - left
    sums = np.zeros(counts.sum(), np.float32)
    factors = np.empty((size, size), np.float32)
    for letter, (total, factors[letter]) in enumerate(threaded(directed, range(size))):
        _add_directed(sums, firsts, pairs, letter, total)
    return _strongest(sums, factors, qubits, least, TUNING.per_kind)


@kernel
def _add_directed(sums: NDArray, firsts: NDArray, pairs: NDArray, letter: int, total: NDArray) -> None:
    """Add one letter's sums over two others to every triple that holds it."""
    size = len(total)
    for j in range(size):
        if j != letter:
            low = min(j, letter)
            high = max(j, letter)
            start = firsts[low] + pairs[high] - high - 1
            for k in range(high + 1, size):
                sums[np.uint64(start + k)] += total[j, k]
            for k in range(j + 1, letter):
                sums[np.uint64(firsts[j] + pairs[k] - k - 1 + letter)] += total[j, k]


@kernel
def _strongest(sums: NDArray, factors: NDArray, qubits: NDArray, least: float, most: int) -> NDArray:
    size = len(factors)
    at = 0
    across = np.ascontiguousarray(factors.T)
    triples = np.zeros((size * most, 3), np.int64)
    squares = np.full(size * most, least**2)
    for i in range(size):
        weakest = i * most
        for j in range(i + 1, size):
            for k in range(j + 1, size):
                variance = (
                    factors[i, j] * factors[i, k]
                    + factors[j, i] * factors[j, k]
                    + across[i, k] * across[j, k]
                )
                if sums[at] ** 2 > squares[weakest] * variance > 0 and qubits[i] < qubits[j] < qubits[k]:
                    squares[weakest] = sums[at] ** 2 / variance
                    triples[weakest, 0] = i
                    triples[weakest, 1] = j
                    triples[weakest, 2] = k
                    for other in range(i * most, (i + 1) * most):
                        weakest = other if squares[other] < squares[weakest] else weakest
                at += 1
    return triples[triples[:, 2] > 0]
