"""The likelihood of one patch's joint outcomes, linearised at a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._pauli.labels import Pauli
from ..forward.response import Forward, Response
from ..kernels import LANES, add_scaled, kernel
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
    model, qubits = forward.model, list(patch)
    bases = np.ascontiguousarray(forward.settings.bases[:, qubits])
    tasks = _measured_observables(patch, bases)
    responses: list[Response] = list(mapper(lambda task: forward.respond(task[0], task[2]), tasks))

    apparatus = np.concatenate([*model.readout[:, qubits], model.slow[qubits]])
    dynamics = np.unique(np.concatenate([[model.offset], *(response.columns for response in responses)]))
    columns = np.concatenate([apparatus, dynamics])
    means = np.zeros(parities.shape)
    means[:, 0] = 1
    jacobian = np.zeros((*parities.shape, -(-len(columns) // LANES) * LANES), np.float32)
    for (_, subset, rows), response in zip(tasks, responses, strict=True):
        means[rows, subset] = response.means
        _scatter(
            jacobian,
            rows,
            subset,
            response.jacobian,
            len(apparatus) + np.searchsorted(dynamics, response.columns),
        )

    slow = np.stack([forward.coherence[:, qubits], forward.coherence_slope[:, qubits]])
    errors = model.values[apparatus[: 2 * len(patch)]]
    residual, variance, whitening, chi2, cost = _compare(
        means, jacobian, parities, shots, bases, errors, np.ascontiguousarray(slow)
    )
    work = sum(response.work for response in responses)
    return Marginal(patch, columns, jacobian, residual, variance, means, whitening, chi2, cost, work)


def _measured_observables(
    patch: Patch, bases: NDArray[np.uint8]
) -> list[tuple[Pauli, int, NDArray[np.int64]]]:
    """Each observable on the patch that some row measures, with its subset of the patch and those rows."""
    tasks: list[tuple[Pauli, int, NDArray[np.int64]]] = [((), 0, np.arange(len(bases)))]
    for j, qubit in enumerate(patch):
        for observable, subset, rows in list(tasks):
            codes = bases[rows, j]
            for code in (1, 2, 3):
                if len(chosen := rows[codes == code]):
                    tasks.append(((*observable, (qubit, code)), subset | 1 << j, chosen))
    return tasks[1:]


@kernel
def _scatter(jacobian: NDArray, rows: NDArray, subset: int, block: NDArray, lanes: NDArray) -> None:
    for i in range(len(rows)):
        for j in range(len(lanes)):
            jacobian[rows[i], subset, lanes[j]] = block[i, j]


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
def _compare(
    means: NDArray,
    jacobian: NDArray,
    parities: NDArray,
    shots: NDArray,
    bases: NDArray,
    errors: NDArray,
    slow: NDArray,
) -> tuple:
    """Turn `means` into outcome probabilities, one qubit at a time, and whiten `jacobian`, both in place.

    A qubit that was not measured counts as half a 0 and half a 1, in the data and the model alike.
    """
    rows, outcomes, lanes = jacobian.shape
    size, block = bases.shape[1], outcomes * lanes
    residual, variance, whitening = np.empty(means.shape), np.empty(means.shape), np.empty(means.shape)
    chi2, cost = np.zeros((rows, 3)), 0.0
    seen, buffers = np.empty(outcomes), np.empty((2, outcomes, lanes), np.float32)
    for row in range(rows):
        p, share = means[row], 1.0
        for o in range(outcomes):
            seen[o] = parities[row, o]
            for lane in range(lanes):
                buffers[0, o, lane] = jacobian[row, o, lane]
        for j in range(size):
            old, new = j & 1, 1 - (j & 1)
            for o in range(outcomes):
                for lane in range(lanes):
                    buffers[new, o, lane] = 0
            measured, transverse = bases[row, j] > 0, 0 < bases[row, j] < 3
            share *= 1.0 if measured else 0.5
            factor = slow[0, row, j] if transverse else 1.0
            contrast = (1 - errors[j] - errors[size + j]) / 2
            bias = (errors[size + j] - errors[j]) / 2 if measured else 0.0
            for zero in range(outcomes):
                if zero >> j & 1:
                    continue
                one, without, within = zero | 1 << j, p[zero], p[zero | 1 << j]
                seen[zero], seen[one] = (seen[zero] + seen[one]) / 2, (seen[zero] - seen[one]) / 2
                for o, sign in ((zero, 1.0), (one, -1.0)):
                    a, b = 0.5 + sign * bias, sign * contrast * factor
                    p[o] = a * without + b * within
                    for lane in range(0, lanes, LANES):
                        to = new * block + o * lanes + lane
                        add_scaled(buffers, to, buffers, old * block + zero * lanes + lane, np.float32(a))
                        add_scaled(buffers, to, buffers, old * block + one * lanes + lane, np.float32(b))
                    if measured:
                        buffers[new, o, j] = -sign * (without + factor * within) / 2
                        buffers[new, o, size + j] = sign * (without - factor * within) / 2
                    if transverse:
                        buffers[new, o, 2 * size + j] = sign * contrast * slow[1, row, j] * within
        for o in range(outcomes):
            floor = FLOOR * share
            safe = max(p[o], 0.0)
            weight = shots[row] / (safe + floor)
            root = np.sqrt(weight)
            residual[row, o], whitening[row, o] = root * (seen[o] - p[o]), root
            variance[row, o] = max(safe, floor / 10) / (safe + floor)
            cost += shots[row] * (
                safe - seen[o] - (seen[o] + floor) * np.log((safe + floor) / (seen[o] + floor))
            )
            cost += weight * min(p[o], 0.0) * (p[o] / 2 - seen[o])
            expected = variance[row, o] * max(share - safe, 0.0)
            chi2[row, 0] += residual[row, o] ** 2
            chi2[row, 1] += expected
            chi2[row, 2] += 2 * variance[row, o] * expected + expected * share / (shots[row] * (safe + floor))
            for lane in range(lanes):
                jacobian[row, o, lane] = np.float32(root) * buffers[size & 1, o, lane]
    return residual, variance, whitening, chi2, cost
