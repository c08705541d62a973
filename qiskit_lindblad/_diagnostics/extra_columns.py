"""Columns that a test adds to a patch's Jacobian, without ever being stored.

Each kernel returns their products with the Jacobian's columns, with each other, and with the residual.
"""

import numpy as np
from numpy.typing import NDArray

from .._forward.vectors import LANES, add_scaled, fill, nonzero
from .._kernels import Array2, Array3, kernel, subkernel

# Rows that are summed in single precision.
_RUN = 256


@kernel
def modulations(
    jacobian: Array3[np.float32],
    residual: Array2[np.float64],
    weights: NDArray[np.float32],
    functions: Array2[np.float32],
) -> tuple:
    """A sum of the Jacobian's columns with these `weights`, times each of the `functions` `[row, function]`."""
    rows, outcomes, lanes = jacobian.shape
    count = functions.shape[1]
    cross = np.zeros((count, lanes))
    own = np.zeros((count, count))
    score = np.zeros(count)
    run = np.zeros((count, lanes), np.float32)
    along = np.empty(lanes, np.float32)
    used = nonzero(weights)
    for row in range(rows):
        power = pull = 0.0
        for lane in range(0, lanes, LANES):
            fill(along, lane, 0.0)
        for o in range(outcomes):
            value = np.float32(0)
            for column in used:
                value += weights[column] * jacobian[row, o, column]
            power = power + float(value * value)
            pull = pull + value * residual[row, o]
            for lane in range(0, lanes, LANES):
                add_scaled(along, lane, jacobian, (row * outcomes + o) * lanes + lane, value)
        for f in range(count if power else 0):
            if functions[row, f]:
                score[f] += functions[row, f] * pull
                for g in range(count):
                    own[f, g] += functions[row, f] * functions[row, g] * power
                for lane in range(0, lanes, LANES):
                    add_scaled(run, f * lanes + lane, along, lane, functions[row, f])
        if row % _RUN == 0 or row == rows - 1:
            _flush(run, cross)
    return cross, own, score


@kernel
def confusions(
    jacobian: Array3[np.float32],
    residual: Array2[np.float64],
    chances: Array2[np.float64],
    whitening: Array2[np.float64],
    measured: NDArray[np.bool_],
    j: int,
    k: int,
) -> tuple:
    """Reading the bits j and k as b where they are a. The column 4a + b is empty for a = b."""
    rows, outcomes, lanes = jacobian.shape
    # What the outcomes with the bits a bring to those with the bits b.
    moved = np.zeros((16, lanes))
    pulls = np.zeros(16)
    squares = np.zeros((4, 4, 4))
    run = np.zeros((16, lanes), np.float32)
    bits = (0, 1 << j, 1 << k, 1 << j | 1 << k)
    for row in range(rows):
        for rest in range(outcomes):
            # `rest` holds the outcomes of the other qubits.
            if rest & bits[3] or not measured[row]:
                continue
            for b in range(4):
                target = rest | bits[b]
                for a in range(4):
                    value = chances[row, rest | bits[a]] * whitening[row, target]
                    pulls[4 * a + b] += value * residual[row, target]
                    for c in range(4):
                        squares[b, a, c] += value * chances[row, rest | bits[c]] * whitening[row, target]
                    for lane in range(0, lanes, LANES):
                        add_scaled(
                            run,
                            (4 * a + b) * lanes + lane,
                            jacobian,
                            (row * outcomes + target) * lanes + lane,
                            np.float32(value),
                        )
        if row % _RUN == 0 or row == rows - 1:
            _flush(run, moved)
    cross = np.zeros((16, lanes))
    own = np.zeros((16, 16))
    score = np.zeros(16)
    for i in range(16):
        a = i // 4
        b = i % 4
        score[i] = pulls[i] - pulls[5 * a]
        for lane in range(lanes):
            cross[i, lane] = moved[i, lane] - moved[5 * a, lane]
        for other in range(16):
            c = other // 4
            d = other % 4
            gained = ((b == d) - (b == c)) * squares[b, a, c]
            lost = ((a == d) - (a == c)) * squares[a, a, c]
            own[i, other] = gained - lost
    return cross, own, score


KERNELS = (modulations, confusions)


@subkernel
def _flush(run: NDArray, total: NDArray) -> None:
    for i in range(run.shape[0]):
        for j in range(run.shape[1]):
            total[i, j] += run[i, j]
            run[i, j] = 0
