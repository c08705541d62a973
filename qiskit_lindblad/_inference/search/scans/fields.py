"""Scans of all two- and three-qubit Hamiltonian terms, as matrix products.

A term acts on each of its qubits like a field times the other qubits' Bloch components. That is exact
for a term that commutes with the rest, and right at short times for any term. The scans only propose.
"""

import numpy as np
from numpy.typing import NDArray

from ...._pauli.labels import Pauli
from ...likelihood.linearisation import threaded
from ...parameters.terms import Kind, Term
from ...tuning import TUNING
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
    width = len(field.bloch)
    scores, bloch = field.field_scores().reshape(3 * width, -1), field.partners().reshape(3 * width, -1)
    echoes, along_x = field.rows.settings.echoes, np.arange(3 * width) % 3 == 0
    directed, variance = np.zeros((2, 3 * width, 3 * width), np.float32)
    # An echo cancels the terms that anticommute with it.
    for part, kept in (~echoes, True), (echoes, along_x[:, None] == along_x):
        left, right = scores.compress(part, axis=1), bloch.compress(part, axis=1)
        directed += kept * (left @ right.T)
        variance += kept * (left**2 @ (right**2).T)
    spread = np.sqrt(variance + variance.T + 1e-30)
    found = pair_proposals(np.abs(directed + directed.T) / spread)
    least = family_threshold(Kind.REAL, 2, width) - TUNING.margin
    for z, i, j in standing_out(np.abs(directed - directed.T) / spread, least):
        found[Term.off_diagonal(Kind.IMAG, to_pauli(i), to_pauli(j))] = z
    return found


def scan_triples(field: MeanField) -> dict[Term, float]:
    width = len(field.bloch)
    if not len(field.late_rows()):
        return {}
    scores, bloch = (
        a.reshape(3 * width, -1).take(field.late_rows(), axis=1) for a in (field.field_scores(), field.bloch)
    )
    least = family_threshold(Kind.HAMILTONIAN, 3, width) - TUNING.margin
    # Qubits' settings are independent, so within a range of times the variance factorises.
    bins = [part for part in np.array_split(np.arange(bloch.shape[1]), TUNING.time_bins) if len(part)]
    power = np.array([(scores[:, part] ** 2).sum(axis=1) for part in bins]).T
    length = np.array([(bloch[:, part] ** 2).mean(axis=1) for part in bins]).T

    def starting_at(first: int) -> dict[Term, float]:
        start = first // 3 * 3 + 3
        rest = slice(start, None)
        total = _symmetric(scores[first], bloch[first], scores[rest], bloch[rest])
        variance = _symmetric(power[first], length[first], power[rest], length[rest])
        hits = standing_out(np.abs(total) / np.sqrt(variance + 1e-30), least)
        found = {}
        for _, j, k in sorted(hits, reverse=True)[: TUNING.per_letter]:
            nodes = [first, start + j, start + k]
            parts = sum(scores[nodes[i]] * bloch[nodes[i - 1]] * bloch[nodes[i - 2]] for i in range(3))
            if (z := abs(np.sum(parts)) / np.sqrt(np.sum(parts**2) + 1e-30)) > least:
                found[Term(Kind.HAMILTONIAN, to_pauli(*nodes))] = float(z)
        return found

    return {term: z for found in threaded(starting_at, range(3 * (width - 2))) for term, z in found.items()}


def _symmetric(f: NDArray, g: NDArray, others_f: NDArray, others_g: NDArray) -> NDArray:
    """Σ over columns of f g_j g_k + g f_j g_k + g g_j f_k, with a single matrix product."""
    half = np.zeros((len(others_g),) * 2, np.float32)
    for start in range(0, len(f), 1024):
        part = slice(start, start + 1024)
        mixed = others_g[:, part] * (f[part] / 2)
        mixed += others_f[:, part] * g[part]
        half += mixed @ others_g[:, part].T
    return half + half.T
