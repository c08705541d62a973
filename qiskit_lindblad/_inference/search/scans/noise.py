"""A scan for noise shared by any two qubits, from the covariance of their residuals."""

from itertools import product

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ...._pauli.packed import popcount
from ...caps import Cap
from ...forward.light_cone import LightConeError
from ...likelihood.linearisation import threaded
from ...parameters.terms import Kind, Term
from ...tuning import TUNING
from ..thresholds import family_threshold, threshold
from .fields import standing_out, to_pauli
from .mean_field import MeanField


def covariance_scores(field: MeanField, caps: set[Cap]) -> NDArray[np.float64]:
    """Standard scores `[effect, letter, letter]` of two qubits that rotate (0), flip (1) or are misread (2) together.

    A misread adds a covariance that is constant or follows the qubits' means, which stand as its first two letters.
    """
    rows, width = field.rows, len(field.bloch)
    misread = np.stack(
        [np.ones_like(field.predicted), field.predicted, np.zeros_like(field.predicted)], axis=1
    )
    growing = np.sqrt(rows.times, dtype=np.float32)
    responses = np.ascontiguousarray(
        np.stack([field.rotation * growing, field.flip * growing, misread], axis=1)
    )
    responses *= field.weight[:, None, None]
    predicted, means = (
        np.ascontiguousarray(field.predicted),
        np.ascontiguousarray(rows.means.T, dtype=np.float32),
    )
    weights = rows.shots.astype(np.float32)
    scores = np.zeros((3, width, 3, width, 3))

    def from_qubit(first: int) -> None:
        for second in range(first + 1, width):
            try:
                known = _model_covariance(field, first, second)
            except LightConeError:
                caps.add(Cap.CANDIDATES)
                continue
            arrays = rows.planes, rows.words, rows.shots, means, predicted, known, weights, responses
            scores[:, first, :, second, :] = _pair_scores(first, second, *arrays)

    list(threaded(from_qubit, range(width)))
    upper = scores.reshape(3, 3 * width, 3 * width)
    return upper + upper.transpose(0, 2, 1)


def scan_noise(scores: NDArray[np.float64]) -> dict[Term, float]:
    """Promising Re a_PQ between two qubits' Paulis, and a_PP of weight two."""
    width = scores.shape[1] // 3
    dephasing = Term.off_diagonal(Kind.REAL, to_pauli(2), to_pauli(5))
    shared = standing_out(np.abs(scores[0]), threshold(dephasing, width) - TUNING.margin)
    joint = standing_out(scores[1], family_threshold(Kind.RATE, 2, width) - TUNING.margin)
    found = {Term.off_diagonal(Kind.REAL, to_pauli(i), to_pauli(j)): z for z, i, j in shared}
    return found | {Term(Kind.RATE, to_pauli(i, j)): z for z, i, j in joint}


def scan_misreads(field: MeanField, covariances: NDArray[np.float64]) -> list[tuple[int, ...]]:
    """The pairs whose outcomes vary together as misreads do, or of which one's mean follows the other's."""
    width, pulls = len(field.bloch), (field.weight * field.residual * field.rows.shots).astype(np.float32)
    others = field.predicted - field.predicted.mean(axis=1, keepdims=True)
    following = np.abs(pulls @ others.T) / np.sqrt(pulls**2 @ (others**2).T + 1e-30)
    together = np.abs(covariances).reshape(width, 3, width, 3).max(axis=(1, 3))
    scores = np.triu(np.maximum(together, np.maximum(following, following.T)), 1)
    strongest = np.argsort(-scores, axis=None)[
        : min(np.count_nonzero(scores > TUNING.misread_score), 3 * width)
    ]
    return [divmod(int(index), width) for index in strongest]


def _model_covariance(field: MeanField, first: int, second: int) -> NDArray[np.float32]:
    """The covariance of two qubits' outcomes that the model explains already; empty if they share no cone."""
    if field.cones[first].isdisjoint(field.cones[second]):
        return np.empty(0, np.float32)
    bases, joint = field.rows.settings.bases, np.zeros(len(field.rows))
    codes = 4 * bases[:, first] + bases[:, second]
    for a, b in product((1, 2, 3), repeat=2):
        if len(chosen := np.flatnonzero(codes == 4 * a + b)):
            joint[chosen] = field.forward.respond(((first, a), (second, b)), chosen).means
    joint -= field.component[first] * field.component[second]
    return (joint * field.contrast[first] * field.contrast[second]).astype(np.float32)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _pair_scores(
    i: int,
    j: int,
    planes: NDArray,
    words: NDArray,
    shots: NDArray,
    means: NDArray,
    predicted: NDArray,
    known: NDArray,
    weights: NDArray,
    responses: NDArray,
) -> NDArray:
    excess = np.empty(len(shots), np.float32)
    for row in range(len(shots)):
        unequal = 0
        for word in range(words[row], words[row + 1]):
            unequal += popcount(planes[i, word] ^ planes[j, word])
        value = 1 - 2 * unequal / shots[row] - (known[row] if len(known) else 0)
        value += (predicted[i, row] - means[i, row]) * predicted[j, row] - predicted[i, row] * means[j, row]
        excess[row] = weights[row] * value
    scores = np.empty((3, 3, 3))
    for effect in range(3):
        for a in range(3):
            for b in range(3):
                total = squares = np.float32(0)
                for row in range(len(shots)):
                    part = excess[row] * responses[i, effect, a, row] * responses[j, effect, b, row]
                    total += part
                    squares += part * part
                scores[effect, a, b] = total / np.sqrt(squares + 1e-30)
    return scores
