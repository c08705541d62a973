"""The likelihood of one patch's joint outcomes, linearised at a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hadamard

from ..._pauli.labels import Pauli
from ..._pauli.packed import kernel, subkernel
from ..forward.evolution import Response
from ..forward.readout import Readout, read_out
from ..forward.response import Forward
from ..vectors import LANES, add_scaled
from .patches import Patch

# Outcomes are weighted by 1 / (p + FLOOR). The estimate stays unbiased, and p may reach or cross zero.
FLOOR = 1e-3
# Rows are worked on in chunks of this many numbers, which stay in the cache.
_CHUNK = 1 << 15


@dataclass(frozen=True, eq=False)
class Marginal:
    """Arrays `[row, outcome]`, whitened: the score is jacobianᵀ residual, the information jacobianᵀ jacobian."""

    patch: Patch
    columns: NDArray[np.int64]
    work: float
    jacobian: NDArray[np.float32]
    probabilities: NDArray[np.float64]
    residual: NDArray[np.float64]
    # The variance of each residual, were the outcomes' counts independent.
    variance: NDArray[np.float64]
    # The factor that whitened each entry.
    whitening: NDArray[np.float64]
    # Each row's share of the score, as `[column, row]`.
    scores: NDArray[np.float32]
    # Pearson's χ², and its mean and variance if the model is right.
    chi2: NDArray[np.float64]
    cost: float

    def normal_equations(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The information matrix and the score."""
        return self._gram(self.jacobian), self.scores.sum(axis=1).astype(float)

    def score_covariance(self) -> NDArray[np.float64]:
        return self._gram(self.jacobian * np.sqrt(self.variance, dtype=np.float32)[:, :, None])

    def _gram(self, jacobian: NDArray[np.float32]) -> NDArray[np.float64]:
        return gram(jacobian.reshape(-1, jacobian.shape[2]))[: len(self.columns), : len(self.columns)]


class _Responses(NamedTuple):
    """The Jacobians of a patch's observables, end to end, and each of their columns' lane in the patch."""

    slopes: NDArray[np.float32]
    lanes: NDArray[np.int64]
    # Per row and subset: where its slopes and its lanes start, and how many there are.
    places: NDArray[np.int64]


def gram(matrix: NDArray) -> NDArray[np.float64]:
    """matrixᵀ matrix, summed in double precision over blocks so that long columns keep their accuracy."""
    total = np.zeros((matrix.shape[1],) * 2)
    for start in range(0, len(matrix), 4096):
        block = matrix[start : start + 4096]
        total += block.T @ block
    return total


def held_inverse(information: NDArray[np.float64], precision: NDArray[np.float64]) -> NDArray[np.float64]:
    """The covariance of a patch's parameters under priors, with a ridge for the Jacobian's single precision."""
    diagonal = information.diagonal() * (1 + 1e-6) + np.minimum(precision, 1e30)
    norms = np.outer(diagonal, diagonal) ** -0.5
    return np.linalg.inv((information + np.diag(diagonal - information.diagonal())) * norms) * norms


def marginal(
    forward: Forward,
    patch: Patch,
    shots: NDArray[np.int64],
    parities: NDArray[np.float64],
    mapper: Callable = map,
) -> Marginal:
    """Compare the measured `parities` `[row, subset]` of `patch` with the forward model."""
    readout = forward.readout(patch)
    tasks = _measured_observables(patch, forward.settings.bases)
    responses: list[Response] = list(mapper(lambda task: forward.measured(task[0], task[2], patch), tasks))

    sources = np.concatenate([readout.columns, *(response.columns for response in responses)])
    columns = np.unique(sources[sources >= 0])
    lanes = np.where(sources < 0, -1, np.searchsorted(columns, sources))
    means, places = np.zeros(parities.shape), np.zeros((*parities.shape, 3), np.int64)
    means[:, 0], start, first_lane = 1, 0, len(readout.columns)
    for (_, subset, rows), (values, block, *_) in zip(tasks, responses, strict=True):
        _place(means, places, rows, subset, values, start, first_lane, block.shape[1])
        start, first_lane = start + block.size, first_lane + block.shape[1]
    slopes = np.concatenate([np.empty(0, np.float32), *(response.jacobian.ravel() for response in responses)])

    seen = parities @ (hadamard(2 ** len(patch)) / 2 ** len(patch))
    arrays = _linearise(_Responses(slopes, lanes, places), readout, means, seen, shots, len(columns))
    return Marginal(patch, columns, sum(response.work for response in responses), *arrays)


def _measured_observables(
    patch: Patch, bases: NDArray[np.uint8]
) -> list[tuple[Pauli, int, NDArray[np.int64]]]:
    """Each observable on the patch that some row measures, with its subset of the patch and those rows."""
    tasks: list[tuple[Pauli, int, NDArray[np.int64]]] = [((), 0, np.arange(len(bases)))]
    for j, qubit in enumerate(patch):
        column = np.ascontiguousarray(bases[:, qubit])
        for observable, subset, rows in list(tasks):
            codes = column[rows]
            for code in (1, 2, 3):
                if len(chosen := rows.compress(codes == code)):
                    tasks.append(((*observable, (qubit, code)), subset | 1 << j, chosen))
    return tasks[1:]


@kernel
def _place(
    means: NDArray,
    places: NDArray,
    rows: NDArray,
    subset: int,
    values: NDArray,
    start: int,
    lane: int,
    count: int,
) -> None:
    for i, row in enumerate(rows):
        means[row, subset] = values[i]
        places[row, subset, 0], places[row, subset, 1], places[row, subset, 2] = (
            start + i * count,
            lane,
            count,
        )


@kernel
def _linearise(
    responses: _Responses, readout: Readout, means: NDArray, seen: NDArray, shots: NDArray, size: int
) -> tuple:
    """The fields of a `Marginal` from `jacobian` on. `means` becomes its probabilities."""
    (rows, outcomes), lanes = means.shape, -(-size // LANES) * LANES
    jacobian, scores = np.empty((rows, outcomes, lanes), np.float32), np.empty((size, rows), np.float32)
    weighed, sums = np.empty((3, rows, outcomes)), np.zeros(4)
    step = max(_CHUNK // (outcomes * lanes), 1)
    for first in range(0, rows, step):
        end = min(first + step, rows)
        _gather(responses, jacobian, first, end)
        read_out(readout, responses.lanes, means, jacobian, first, end)
        _weigh(means, seen, shots, readout.measured, weighed, sums, first, end)
        _whiten(jacobian, weighed[2], weighed[0], scores, first, end)
    return jacobian, means, weighed[0], weighed[1], weighed[2], scores, sums[:3], sums[3]


@subkernel
def _gather(responses: _Responses, jacobian: NDArray, first: int, end: int) -> None:
    slopes, lanes, places = responses
    for row in range(first, end):
        for subset in range(jacobian.shape[1]):
            for lane in range(jacobian.shape[2]):
                jacobian[row, subset, lane] = 0
            start, own = np.uint64(places[row, subset, 0]), np.uint64(places[row, subset, 1])
            for k in range(np.uint64(places[row, subset, 2])):
                if lanes[own + k] >= 0:
                    jacobian[row, subset, np.uint64(lanes[own + k])] += slopes[start + k]


@subkernel
def _weigh(
    p: NDArray,
    seen: NDArray,
    shots: NDArray,
    measured: NDArray,
    out: NDArray,
    sums: NDArray,
    first: int,
    end: int,
) -> None:
    """Write residuals, their variances and their whitening to `out`, and add χ² and the cost to `sums`."""
    chi2 = mean = spread = cost = 0.0
    for row in range(first, end):
        # Each qubit that was not measured splits an outcome into two halves.
        share = 1.0
        for j in range(measured.shape[1]):
            share *= 1.0 if measured[row, j] else 0.5
        for o in range(p.shape[1]):
            floor, safe, found = FLOOR * share, max(p[row, o], 0.0), seen[row, o]
            inverse = 1 / (safe + floor)
            weight, variance = shots[row] * inverse, max(safe, floor / 10) * inverse
            root = np.sqrt(weight)
            out[0, row, o], out[1, row, o], out[2, row, o] = root * (found - p[row, o]), variance, root
            cost += shots[row] * (safe - found + (found + floor) * np.log((found + floor) * inverse))
            cost += weight * min(p[row, o], 0.0) * (p[row, o] / 2 - found)
            expected = variance * max(share - safe, 0.0)
            chi2, mean = chi2 + out[0, row, o] ** 2, mean + expected
            spread += 2 * variance * expected + expected * share * inverse / shots[row]
    for i, part in enumerate((chi2, mean, spread, cost)):
        sums[i] += part


@subkernel
def _whiten(
    jacobian: NDArray, whitening: NDArray, residual: NDArray, scores: NDArray, first: int, end: int
) -> None:
    _, outcomes, lanes = jacobian.shape
    own = np.zeros((end - first, lanes), np.float32)
    for row in range(first, end):
        for o in range(outcomes):
            for lane in range(0, lanes, LANES):
                at = (row * outcomes + o) * lanes + lane
                add_scaled(jacobian, at, jacobian, at, np.float32(whitening[row, o] - 1))
                add_scaled(own, (row - first) * lanes + lane, jacobian, at, np.float32(residual[row, o]))
    for column in range(len(scores)):
        for row in range(first, end):
            scores[column, row] = own[row - first, column]
