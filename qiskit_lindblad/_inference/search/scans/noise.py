"""A scan for noise shared by any two qubits, from the covariance of their residuals.

Shared noise leaves each qubit's own mean as independent noise would, and shows only in the shots that both have in
common. The covariance beyond the model's is weighted by how a joint rotation, flip or misread would move the two.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from ...._kernels import compiled
from ...._noise.terms import Kind, Term
from ...._pauli.packed import popcount
from ...._tuning import TUNING
from ...caps import Cap
from ...likelihood.marginals import measured_observables
from ...threads import threaded
from ...too_wide import or_skipped
from ..thresholds import family_threshold, threshold
from .fields import standing_out, to_pauli
from .mean_field import MeanField

# So many qubits and rows stay in the cache while all other qubits pass by.
_TILE = 8
_ROWS = 1024


def covariance_scores(field: MeanField, caps: set[Cap]) -> NDArray[np.float32]:
    """Standard scores `[effect, letter, letter]` of two qubits that rotate (0), flip (1) or are misread (2) together.

    A misread adds a covariance that is constant or follows the qubits' means, which stand as its first two letters.
    """
    rows = field.rows
    width = len(field.bloch)
    if rows.is_averaged:
        return np.zeros((3, width, 3, width, 3), np.float32)
    growing = np.sqrt(rows.times, dtype=np.float32)
    responses = np.empty((width, 8, len(rows)), np.float32)
    for qubit, own in enumerate(responses):
        own[:3] = field.rotation[qubit] * growing
        own[3:6] = field.flip[qubit] * growing
        own[6] = 1
        own[7] = field.predicted[qubit]
        own *= field.weight[qubit]
        own[:2] *= rows.even
    arrays = rows.planes, rows.words, rows.shots, field.predicted, field.residual, responses
    scores = np.zeros((3, width, 3, width, 3), np.float32)
    # On a few qubits the work is in what the model explains, which is then shared out qubit by qubit.
    size = _TILE if width > 2 * _TILE else 1

    def from_tile(start: int) -> None:
        tile = range(start, min(start + size, width))
        # Each pair's row in `known`: none to skip it, and the first if the model explains nothing.
        which = -(np.arange(width) <= np.array(tile)[:, None]).astype(np.int64)
        known = [np.zeros_like(growing)]
        for first, second in product(tile, range(width)):
            if first < second and not field.cones[first].isdisjoint(field.cones[second]):
                which[first - start, second] = -1
                with or_skipped(Cap.CANDIDATES, caps):
                    known.append(_model_covariance(field, first, second))
                    which[first - start, second] = len(known) - 1
        total, squares = _pair_sums(start, which, np.array(known, np.float32), *arrays)
        scores[:, start : tile.stop] = total / np.sqrt(squares + 1e-30)

    list(threaded(from_tile, range(0, width, size)))
    upper = scores.reshape(3, 3 * width, 3 * width)
    return upper + upper.transpose(0, 2, 1)


def scan_noise(scores: NDArray[np.float32]) -> dict[Term, float]:
    """Promising Re a_PQ between two qubits' Paulis, and a_PP of weight two."""
    width = scores.shape[1] // 3
    dephasing = Term.off_diagonal(Kind.REAL, to_pauli(2), to_pauli(5))
    shared = standing_out(np.abs(scores[0]), threshold(dephasing, width) - TUNING.margin)
    joint = standing_out(scores[1], family_threshold(Kind.RATE, 2, width) - TUNING.margin)
    found = {Term.off_diagonal(Kind.REAL, to_pauli(i), to_pauli(j)): z for z, i, j in shared}
    return found | {Term(Kind.RATE, to_pauli(i, j)): z for z, i, j in joint}


def scan_misreads(field: MeanField, covariances: NDArray[np.float32]) -> list[tuple[int, ...]]:
    """The pairs whose outcomes vary together as misreads do, or of which one's mean follows the other's."""
    width = len(field.bloch)
    pulls = (field.weight * field.residual * field.rows.shots).astype(np.float32)
    others = field.predicted - field.predicted.mean(axis=1, keepdims=True)
    following = np.abs(pulls @ others.T) / np.sqrt(pulls**2 @ (others**2).T + 1e-30)
    together = np.abs(covariances).reshape(width, 3, width, 3).max(axis=(1, 3))
    scores = np.triu(np.maximum(together, np.maximum(following, following.T)), 1)
    strongest = np.argsort(-scores, axis=None)[
        : min(np.count_nonzero(scores > TUNING.misread_score), 3 * width)
    ]
    return [divmod(int(index), width) for index in strongest]


def _model_covariance(field: MeanField, first: int, second: int) -> NDArray[np.float32]:
    """The covariance of two qubits' outcomes that the model explains already."""
    pair = (first, second)
    joint = np.zeros(len(field.rows))
    requests = [
        request
        for request in measured_observables(pair, field.rows.settings)[0]
        if len(request.observable) == 2
    ]
    for request, response in zip(requests, field.forward.measured(requests, pair), strict=True):
        joint[request.rows] = response.means
    joint -= field.component[first] * field.component[second]
    return (joint * field.contrast[first] * field.contrast[second]).astype(np.float32)


@compiled(nogil=True, fastmath=True, error_model="numpy")
def _pair_sums(
    start: int,
    which: NDArray,
    known: NDArray,
    planes: NDArray,
    words: NDArray,
    shots: NDArray,
    predicted: NDArray,
    residual: NDArray,
    responses: NDArray,
) -> NDArray:
    """For a tile of qubits, the sums `[effect, qubit, letter, other qubit, letter]` of scores and of their squares."""
    sums = np.zeros((2, 3, len(which), 3, len(planes), 3), np.float32)
    room = np.empty(_ROWS, np.float32)
    weights = shots.astype(np.float32)
    for first in range(0, len(shots), _ROWS):
        part = slice(first, first + _ROWS)
        counts = shots[part]
        begins = words[part]
        weight = weights[part]
        excess = room[: len(counts)]
        for j in range(start + 1, len(planes)):
            for place in range(len(which)):
                if which[place, j] < 0:
                    continue
                i = start + place
                for row in range(len(counts)):
                    unequal = 0
                    word = np.uint64(begins[row])
                    for _ in range(counts[row] + 63 >> 6):
                        unequal += popcount(planes[i, word] ^ planes[j, word])
                        word += np.uint64(1)
                    excess[row] = counts[row] - 2 * unequal
                model = known[which[place, j], part]
                p = predicted[i, part]
                q = predicted[j, part]
                r = residual[i, part]
                s = residual[j, part]
                for row in range(len(excess)):
                    excess[row] -= weight[row] * (model[row] + (p[row] + r[row]) * q[row] + p[row] * s[row])
                for a in range(8):
                    effect = a // 3
                    own = responses[i, a, part]
                    x = responses[j, 3 * effect, part]
                    y = responses[j, 3 * effect + 1, part]
                    z = responses[j, min(3 * effect + 2, 7), part]
                    t0 = t1 = t2 = s0 = s1 = s2 = np.float32(0)
                    for row in range(len(excess)):
                        common = excess[row] * own[row]
                        u = common * x[row]
                        v = common * y[row]
                        w = common * z[row]
                        t0 = t0 + u
                        t1 = t1 + v
                        t2 = t2 + w
                        s0 = s0 + u * u
                        s1 = s1 + v * v
                        s2 = s2 + w * w
                    totals = (t0, t1, t2)
                    squares = (s0, s1, s2)
                    for b in range(3 - effect // 2):
                        sums[0, effect, place, a % 3, j, b] += totals[b]
                        sums[1, effect, place, a % 3, j, b] += squares[b]
    return sums
