"""The likelihood of one patch's joint outcomes, linearised at a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hadamard

from ..._pauli.labels import Pauli
from ..._pauli.packed import kernel
from ..forward.evolution import Response
from ..forward.readout import Readout, read_out
from ..forward.response import Forward
from ..vectors import LANES, add_scaled
from .patches import Patch

# Outcomes are weighted by 1 / (p + FLOOR). The estimate stays unbiased, and p may reach or cross zero.
FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class Marginal:
    """Arrays `[row, outcome]`, whitened: the score is jacobianᵀ residual, the information jacobianᵀ jacobian."""

    patch: Patch
    columns: NDArray[np.int64]
    jacobian: NDArray[np.float32]
    residual: NDArray[np.float64]
    # The variance of each residual, were the outcomes' counts independent.
    variance: NDArray[np.float64]
    probabilities: NDArray[np.float64]
    # The factor that whitened each entry.
    whitening: NDArray[np.float64]
    # Per row: Pearson's χ², and its mean and variance if the model is right.
    chi2: NDArray[np.float64]
    cost: float
    work: float

    def normal_equations(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The information matrix, and the score of each row."""
        size = len(self.columns)
        flat = self.jacobian.reshape(-1, self.jacobian.shape[2])
        scores = _row_scores(self.jacobian, self.residual)
        return gram(flat)[:size, :size], scores[:, :size]

    def score_covariance(self) -> NDArray[np.float64]:
        scaled = self.jacobian * np.sqrt(self.variance, dtype=np.float32)[:, :, None]
        return gram(scaled.reshape(-1, scaled.shape[2]))[: len(self.columns), : len(self.columns)]


def gram(matrix: NDArray) -> NDArray[np.float64]:
    """matrixᵀ matrix, summed in double precision over blocks so that long columns keep their accuracy."""
    total = np.zeros((matrix.shape[1],) * 2)
    for start in range(0, len(matrix), 4096):
        block = matrix[start : start + 4096]
        total += block.T @ block
    return total


def marginal(
    forward: Forward,
    patch: Patch,
    shots: NDArray[np.int64],
    parities: NDArray[np.float64],
    mapper: Callable = map,
) -> Marginal:
    """Compare the measured `parities` `[row, subset]` of `patch` with the forward model."""
    readout = Readout.of([forward.channels[qubit] for qubit in patch])
    tasks = _measured_observables(patch, forward.settings.bases)
    responses: list[Response] = list(mapper(lambda task: forward.respond(task[0], task[2]), tasks))

    columns = np.unique(np.concatenate([[-1], readout.columns, *(r.columns for r in responses)]))[1:]
    lane_of = np.full(len(forward.model.values) + 1, -1)
    lane_of[columns] = np.arange(len(columns))
    means = np.zeros(parities.shape)
    means[:, 0] = 1
    jacobian = np.zeros((*parities.shape, -(-len(columns) // LANES) * LANES), np.float32)
    for (_, subset, rows), response in zip(tasks, responses, strict=True):
        means[rows, subset] = response.means
        _scatter(jacobian, rows, subset, response.jacobian, lane_of[response.columns])
    read_out(readout, lane_of[readout.columns], means, jacobian)

    seen = parities @ hadamard(2 ** len(patch)) / 2 ** len(patch)
    residual, variance, whitening, chi2, cost = _compare(means, jacobian, seen, shots, readout.measured)
    work = sum(response.work for response in responses)
    return Marginal(patch, columns, jacobian, residual, variance, means, whitening, chi2, cost, work)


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
def _scatter(jacobian: NDArray, rows: NDArray, subset: int, block: NDArray, lanes: NDArray) -> None:
    for i in range(len(rows)):
        for j in range(len(lanes)):
            if lanes[j] >= 0:
                jacobian[rows[i], subset, lanes[j]] += block[i, j]


@kernel
def _row_scores(jacobian: NDArray, residual: NDArray) -> NDArray:
    rows, outcomes, lanes = jacobian.shape
    scores = np.zeros((rows, lanes), np.float32)
    for row in range(rows):
        for outcome in range(outcomes):
            for lane in range(0, lanes, LANES):
                start = (row * outcomes + outcome) * lanes + lane
                add_scaled(scores, row * lanes + lane, jacobian, start, np.float32(residual[row, outcome]))
    return scores


@kernel
def _compare(p: NDArray, jacobian: NDArray, seen: NDArray, shots: NDArray, measured: NDArray) -> tuple:
    """Weigh the frequencies `seen` against the probabilities `p`, and whiten `jacobian` in place."""
    rows, outcomes, lanes = jacobian.shape
    residual, variance, whitening = np.empty(p.shape), np.empty(p.shape), np.empty(p.shape)
    chi2, cost = np.zeros((rows, 3)), 0.0
    for row in range(rows):
        # Each qubit that was not measured splits an outcome into two halves.
        share = 1.0
        for j in range(measured.shape[1]):
            share *= 1.0 if measured[row, j] else 0.5
        for o in range(outcomes):
            floor, safe, found = FLOOR * share, max(p[row, o], 0.0), seen[row, o]
            weight = shots[row] / (safe + floor)
            root = np.sqrt(weight)
            residual[row, o], whitening[row, o] = root * (found - p[row, o]), root
            variance[row, o] = max(safe, floor / 10) / (safe + floor)
            cost += shots[row] * (safe - found - (found + floor) * np.log((safe + floor) / (found + floor)))
            cost += weight * min(p[row, o], 0.0) * (p[row, o] / 2 - found)
            expected = variance[row, o] * max(share - safe, 0.0)
            chi2[row, 0] += residual[row, o] ** 2
            chi2[row, 1] += expected
            chi2[row, 2] += 2 * variance[row, o] * expected + expected * share / (shots[row] * (safe + floor))
            for lane in range(lanes):
                jacobian[row, o, lane] *= np.float32(root)
    return residual, variance, whitening, chi2, cost
