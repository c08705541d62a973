"""A scan of all two-qubit Hamiltonian terms, as a matrix product.

A term acts on each of its qubits like a field times the other qubit's Bloch component. That is exact
for a term that commutes with the rest, and right at short times for any term. The scans only propose.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...._noise.terms import Kind, Term
from ...._pauli.labels import Pauli
from ...._tuning import TUNING
from ...threads import threaded
from ..thresholds import family_threshold
from .mean_field import MeanField


def to_pauli(*nodes: int) -> Pauli:
    """The string with the letters `nodes`, each numbered 3 × qubit + axis."""
    return tuple(sorted((int(node) // 3, int(node) % 3 + 1) for node in nodes))


def standing_out(scores: NDArray, least: float) -> list[tuple[float, int, int]]:
    """The entries above `least` of a symmetric matrix over letters that lie on two different qubits."""
    left, right = np.nonzero(scores > least)
    return [
        (float(scores[i, j]), int(i), int(j)) for i, j in zip(left, right, strict=True) if i // 3 < j // 3
    ]


def pair_proposals(scores: NDArray) -> dict[Term, float]:
    """The two-qubit Hamiltonian terms whose standard scores `[letter, letter]` stand out."""
    least = family_threshold(Kind.HAMILTONIAN, 2, len(scores) // 3) - TUNING.margin
    return {Term(Kind.HAMILTONIAN, to_pauli(i, j)): z for z, i, j in standing_out(scores, least)}


def scan_pairs(field: MeanField) -> dict[Term, float]:
    """Promising h_PQ, and Im a_PQ, which acts alike but with opposite signs on its two qubits."""
    if field.pair_scores is None:
        field.pair_scores = _scan_pairs(field)
    return field.pair_scores


def _correlate(left: NDArray, right: NDArray, squared: bool) -> NDArray:
    return left**2 @ (right**2).T if squared else left @ right.T


def _scan_pairs(field: MeanField) -> dict[Term, float]:
    width = len(field.bloch)
    scores = field.field_scores().reshape(3 * width, -1)
    bloch = field.partners.reshape(3 * width, -1)
    settings = field.rows.settings
    directed, variance = np.zeros((2, 3 * width, 3 * width), np.float32)
    for cycle in np.unique(settings.cycle_index):
        part = settings.cycle_index == cycle
        # An echo reverses Y and Z, and cancels the terms in which it reverses one letter.
        is_reversed = np.outer(settings.echo_patterns[cycle], [False, True, True]).ravel()
        kept = is_reversed[:, None] == is_reversed
        left, right = (
            (scores, bloch) if part.all() else (scores.compress(part, axis=1), bloch.compress(part, axis=1))
        )
        first, second = threaded(partial(_correlate, left, right), (False, True))
        directed += kept * first
        variance += kept * second
    spread = np.sqrt(variance + variance.T + 1e-30)
    found = pair_proposals(np.abs(directed + directed.T) / spread)
    least = family_threshold(Kind.REAL, 2, width) - TUNING.margin
    for z, i, j in standing_out(np.abs(directed - directed.T) / spread, least):
        found[Term.off_diagonal(Kind.IMAG, to_pauli(i), to_pauli(j))] = z
    return found
