"""The likelihood of one patch's joint outcomes, linearised at a model.

In a setting with n shots, let f_o be the share that gave the outcome o, and p_o(θ) its predicted probability. The
multinomial likelihood is taken with a floor ε under both, so that a trial model may let p reach or cross zero:

    cost = −ln L = Σ_settings Σ_o n [p − f + (f + ε) ln((f + ε)/(p + ε))].

With the weights w = n/(p + ε), its gradient and its expected curvature are

    score = −∂cost/∂θ = Σ w (f − p) ∂p/∂θ,        Fisher information = Σ w (∂p/∂θ)(∂p/∂θ)ᵀ.

The score has zero mean at the true θ for any ε, so the floor causes no bias. Both sums are products of the whitened
residual √w (f − p) and the whitened Jacobian √w ∂p/∂θ, which is how they are stored.

An averaged signal has Gaussian noise of a known size instead. Its weights do not depend on p, and its cost is
Σ w (f − p)²/2, with the w that n shots of equally likely outcomes would have.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hadamard, lapack

from ..._data.scaled_settings import ScaledSettings
from ..._forward.readout import Readout, read_out
from ..._forward.requests import Request
from ..._forward.vectors import LANES, add_scaled, fill, scale
from ..._kernels import Array2, Array3, kernel, subkernel
from ..prediction import Forward
from .patches import Patch

# Outcomes are weighted by 1 / (p + FLOOR). The estimate stays unbiased, and p may reach or cross zero.
FLOOR = 1e-3
# Rows are worked on in chunks of this many numbers, which stay in the cache.
_CHUNK = 1 << 15
# Observables per call of the forward model: all those of a pair.
_BATCH = 16
# A patch that has the threads to itself shares its rows out in so many parts.
_PARTS = 8


@dataclass(frozen=True, eq=False)
class Marginal:
    """Arrays `[row, outcome]`, whitened: the score is jacobianᵀ residual, the information jacobianᵀ jacobian."""

    patch: Patch
    columns: NDArray[np.int64]
    # The qubits whose parameters it depends on.
    qubits: NDArray[np.int64]
    work: float
    # Empty if only the sums were asked for.
    jacobian: NDArray[np.float32]
    information: NDArray[np.float64]
    score: NDArray[np.float64]
    probabilities: NDArray[np.float64]
    residual: NDArray[np.float64]
    # The variance of each residual, were the outcomes' counts independent.
    variance: NDArray[np.float64]
    # The factor that whitened each entry.
    whitening: NDArray[np.float64]
    # The shares `[group, column]` of the score. A group is one row, or every so many where only sums were asked for.
    scores: NDArray[np.float32]
    # Pearson's χ², and its mean and variance if the model is right.
    chi2: NDArray[np.float64]
    cost: float

    def normal_equations(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The information matrix and the score."""
        return _semidefinite(self.information), self.score

    def score_covariance(self) -> NDArray[np.float64]:
        scaled = self.jacobian * np.sqrt(self.variance, dtype=np.float32)[:, :, None]
        return _semidefinite(
            gram(scaled.reshape(-1, scaled.shape[2]))[: len(self.columns), : len(self.columns)]
        )


class _Responses(NamedTuple):
    """The Jacobians of a patch's observables, end to end, and each of their columns' lane in the patch."""

    slopes: NDArray[np.float32]
    lanes: NDArray[np.int64]
    # Per row and subset: where its slopes and its lanes start, and how many there are.
    places: Array3[np.uint32]


class _Arrays(NamedTuple):
    """What `_linearise` reads and fills, by row."""

    means: Array2[np.float64]
    seen: Array2[np.float64]
    shots: NDArray[np.float64]
    jacobian: Array3[np.float32]
    weighed: Array3[np.float64]
    scores: Array2[np.float32]
    averaged: bool


def gram(matrix: NDArray) -> NDArray[np.float64]:
    """matrixᵀ matrix, summed in double precision over blocks so that long columns keep their accuracy."""
    total = np.zeros((matrix.shape[1],) * 2)
    for start in range(0, len(matrix), 4096):
        block = matrix[start : start + 4096]
        total += block.T @ block
    return total


def _semidefinite(matrix: NDArray[np.float64]) -> NDArray[np.float64]:
    """Single precision can leave a direction that the data do not determine slightly negative. Raise it to zero."""
    # The square of a column can underflow while its products with other columns do not.
    norms = np.sqrt(matrix.diagonal() + 1e-24)
    scaled = matrix / norms / norms[:, None]
    if not np.isfinite(scaled).all() or not lapack.dpotrf(scaled + 1e-9 * np.eye(len(matrix)))[1]:
        return matrix
    sizes, directions = np.linalg.eigh(scaled)
    return (directions * sizes.clip(0)) @ directions.T * norms * norms[:, None]


def inverse_with_priors(
    information: NDArray[np.float64], precision: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The covariance of a patch's parameters under priors, with a ridge for the Jacobian's single precision."""
    diagonal = information.diagonal() * (1 + 1e-6) + np.minimum(precision, 1e30)
    norms = np.outer(diagonal, diagonal) ** -0.5
    return np.linalg.inv((information + np.diag(diagonal - information.diagonal())) * norms) * norms


def marginal(
    forward: Forward,
    patch: Patch,
    shots: NDArray,
    parities: NDArray[np.float64],
    mapper: Callable = map,
    groups: int = 0,
    *,
    averaged: bool = False,
) -> Marginal:
    """Compare the measured `parities` `[row, subset]` of `patch` with the forward model.

    With a number of `groups`, the scores are pooled into those, and the Jacobian is not kept.
    """
    readout = forward.readout(patch)
    requests, subsets = measured_observables(patch, forward.settings)
    # Threads share the batches, whose costs differ.
    batches = [requests[i : i + _BATCH] for i in range(0, len(requests), _BATCH)]
    responses = [
        one for batch in mapper(lambda batch: forward.measured(batch, patch), batches) for one in batch
    ]

    sources = np.concatenate([readout.columns, *(response.columns for response in responses)])
    columns = np.unique(sources[sources >= 0])
    lanes = np.where(sources < 0, -1, np.searchsorted(columns, sources))
    means, places = _place(
        np.concatenate([np.empty(0, np.int64), *(rows for _, rows in requests)]),
        np.concatenate([np.empty(0), *(response.means for response in responses)]),
        np.array([(s, *r.jacobian.shape) for s, r in zip(subsets, responses, strict=True)], np.int64).reshape(
            -1, 3
        ),
        len(readout.columns),
        *parities.shape,
    )
    slopes = np.concatenate([np.empty(0, np.float32), *(response.jacobian.ravel() for response in responses)])

    seen = parities @ _to_outcomes(len(patch))
    arrays = _in_parts(
        _Responses(slopes, lanes, places), readout, means, seen, shots, len(columns), groups, mapper, averaged
    )
    qubits = np.unique(np.concatenate([patch, *(response.qubits for response in responses)]))
    return Marginal(patch, columns, qubits, sum(response.work for response in responses), *arrays)


def _in_parts(
    responses: _Responses,
    readout: Readout,
    means: NDArray,
    seen: NDArray,
    shots: NDArray,
    size: int,
    groups: int,
    mapper: Callable,
    averaged: bool,
) -> tuple:
    """The fields of a `Marginal` from `jacobian` on, for `size` parameters. `means` becomes its probabilities."""
    rows, outcomes = means.shape
    lanes = -(-size // LANES) * LANES
    step = max(_CHUNK // (outcomes * lanes), 1)
    # NumPy asks for huge pages, which make a large array several times cheaper than a kernel's own.
    jacobian = np.empty((0 if groups else rows, outcomes, lanes), np.float32)
    weighed = np.empty((3, rows, outcomes))
    scores = np.zeros((groups or rows, lanes), np.float32)
    # The number of parts is fixed, so that the sums do not depend on the number of threads.
    parts = 1 if mapper is map else _PARTS
    edges = np.linspace(0, rows, parts + 1).astype(int)

    def of_part(part: int) -> tuple:
        # Rows of different parts may be pooled into the same group.
        own_scores = np.zeros_like(scores) if groups and part else scores
        room = np.empty((step, outcomes, lanes), np.float32) if groups else jacobian
        arrays = _Arrays(means, seen, shots.astype(float), room, weighed, own_scores, averaged)
        return own_scores, *_linearise(
            responses, readout, arrays, size, edges[part], edges[part + 1], step, groups > 0
        )

    part_scores, informations, sums = zip(*mapper(of_part, range(parts)), strict=True)
    if groups:
        scores += sum(part_scores[1:])
    score = scores[:, :size].sum(axis=0, dtype=float)
    total = np.sum(sums, axis=0)
    return jacobian, sum(informations), score, means, *weighed, scores[:, :size], total[:3], float(total[3])


@cache
def _to_outcomes(width: int) -> NDArray[np.float64]:
    return hadamard(2**width) / 2**width


def measured_observables(patch: Patch, settings: ScaledSettings) -> tuple[list[Request], list[int]]:
    """Each observable on the patch that some row measures, with those rows; and its subset of the patch."""
    rows, ends = _sort_rows(settings.by_qubit, np.array(patch))
    starts = [0, *ends.tolist()]
    named = [(tuple[tuple[int, int], ...](), 0)]
    for j, qubit in enumerate(patch):
        named += [((*own, (qubit, code)), subset | 1 << j) for code in (1, 2, 3) for own, subset in named]
    seen = [i for i in range(1, len(named)) if starts[i] < starts[i + 1]]
    return [Request(named[i][0], rows[starts[i] : starts[i + 1]]) for i in seen], [named[i][1] for i in seen]


@kernel
def _sort_rows(bases: Array2[np.uint8], patch: NDArray[np.int64]) -> tuple:
    """The rows of each observable end to end, and where they end. Its number has the codes as digits in base 4."""
    count = bases.shape[1]
    outcomes = 1 << len(patch)
    numbers = np.zeros((count, outcomes), np.int32)
    places = np.zeros(outcomes**2, np.int64)
    for row in range(count):
        for j, qubit in enumerate(patch):
            digit = np.int32(bases[qubit, row]) << 2 * j
            for subset in range(1 << j):
                number = numbers[row, subset] + digit if digit and numbers[row, subset] >= 0 else -1
                numbers[row, subset | 1 << j] = number
                places[max(number, 0)] += number > 0
    total = 0
    for number in range(len(places)):
        places[number], total = total, total + places[number]
    rows = np.empty(total, np.int64)
    for row in range(count):
        for subset in range(1, outcomes):
            if numbers[row, subset] > 0:
                rows[places[numbers[row, subset]]] = row
                places[numbers[row, subset]] += 1
    return rows, places


@kernel
def _place(
    rows: NDArray[np.int64],
    values: NDArray[np.float64],
    blocks: Array2[np.int64],
    lane: int,
    settings: int,
    subsets: int,
) -> tuple:
    """The means `[row, subset]` and the `places` of `_Responses`, from blocks of (subset, rows, columns)."""
    means = np.zeros((settings, subsets))
    places = np.zeros((settings, subsets, 3), np.uint32)
    for row in range(len(means)):
        means[row, 0] = 1
    done = start = 0
    for k in range(len(blocks)):
        subset = blocks[k, 0]
        count = blocks[k, 2]
        for i in range(done, done + blocks[k, 1]):
            means[rows[i], subset] = values[i]
            places[rows[i], subset, 0] = start
            places[rows[i], subset, 1] = lane
            places[rows[i], subset, 2] = count
            start += count
        done = done + blocks[k, 1]
        lane = lane + count
    return means, places


@kernel
def _linearise(
    responses: _Responses,
    readout: Readout,
    arrays: _Arrays,
    size: int,
    start: int,
    stop: int,
    step: int,
    reuse: bool,
) -> tuple:
    """The Fisher information of the rows from `start` to `stop`, and the `sums` of `_weigh`.

    They are taken `step` at a time. With `reuse` the Jacobian has room for one such chunk only.
    """
    means, seen, shots, jacobian, weighed, scores, averaged = arrays
    lanes = jacobian.shape[2]
    information = np.zeros((size, size))
    sums = np.zeros(4)
    square = np.empty((lanes, lanes), np.float32)
    for first in range(start, stop, step):
        end = min(first + step, stop)
        chunk = jacobian[: end - first] if reuse else jacobian[first:end]
        _gather(responses, chunk, first, end)
        read_out(readout, responses.lanes, means, chunk, first, end)
        _weigh(means, seen, shots, readout.measured, weighed, sums, first, end, averaged)
        _whiten(chunk, weighed[2], weighed[0], scores, first, end)
        flat = chunk.reshape(-1, lanes)
        np.dot(flat.T, flat, square)
        for i in range(size):
            for j in range(size):
                information[i, j] += square[i, j]
    return information, sums


KERNELS = (_linearise, _sort_rows, _place)


@subkernel
def _gather(responses: _Responses, chunk: NDArray, first: int, end: int) -> None:
    slopes, lanes, places = responses
    for i in range(0, chunk.size, LANES):
        fill(chunk, i, 0.0)
    for row in range(first, end):
        for subset in range(1, chunk.shape[1]):
            start = np.uint64(places[row, subset, 0])
            own = np.uint64(places[row, subset, 1])
            # A setting often sees none of what an observable spreads over.
            count = np.uint64(places[row, subset, 2])
            moves = False
            for k in range(count):
                moves |= slopes[start + k] != 0
            for k in range(count if moves else np.uint64(0)):
                if lanes[own + k] >= 0:
                    chunk[np.uint64(row - first), subset, np.uint64(lanes[own + k])] += slopes[start + k]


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
    averaged: bool,
) -> None:
    """The likelihood of the rows from `first` to `end`, by the formulas at the top of this module.

    `p` and `seen` are p and f as `[row, outcome]`. `out` gets the whitened residuals, their variances, and √w.
    `sums` gains Pearson's χ², its mean and variance under the model, and the cost.
    """
    chi2 = mean = spread = cost = 0.0
    for row in range(first, end):
        n = shots[row]
        # Each qubit that was not measured splits an outcome into two halves.
        share = 1.0
        for j in range(measured.shape[1]):
            share *= 1.0 if measured[row, j] else 0.5
        floor = 0.0 if averaged else FLOOR * share
        for o in range(p.shape[1]):
            f = seen[row, o]
            positive = 1 / p.shape[1] if averaged else max(p[row, o], 0.0)
            inverse = 1 / (positive + floor)
            weight = n * inverse
            root = np.sqrt(weight)
            variance = max(positive, floor / 10) * inverse
            out[0, row, o] = root * (f - p[row, o])
            out[1, row, o] = variance
            out[2, row, o] = root

            if averaged:
                cost += out[0, row, o] ** 2 / 2
            else:
                cost += n * (positive - f + (f + floor) * np.log((f + floor) * inverse))
                # Below p = 0 the cost goes on as the parabola with the weight n/ε.
                cost += weight * min(p[row, o], 0.0) * (p[row, o] / 2 - f)

            expected = variance * max(share - positive, 0.0)
            chi2 += out[0, row, o] ** 2
            mean += expected
            spread += 2 * variance * expected + expected * share * inverse / n
    for i, part in enumerate((chi2, mean, spread, cost)):
        sums[i] += part


@subkernel
def _whiten(
    chunk: NDArray, whitening: NDArray, residual: NDArray, scores: NDArray, first: int, end: int
) -> None:
    _, outcomes, lanes = chunk.shape
    for row in range(first, end):
        group = row % len(scores) * lanes
        for o in range(outcomes):
            for lane in range(0, lanes, LANES):
                at = ((row - first) * outcomes + o) * lanes + lane
                scale(chunk, at, chunk, at, np.float32(whitening[row, o]))
                add_scaled(scores, group + lane, chunk, at, np.float32(residual[row, o]))
