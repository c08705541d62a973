"""An observable carried back through the errors of every cycle, exactly.

The errors of one period are a short list of stages, which then repeats. Each stage's exponential is applied by a short
Taylor series. The patterns of pulses differ only in signs, so they run side by side in the lanes of one vector.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import Array2, Array3, subkernel
from ..light_cone import LightCone
from ..vectors import LANES, add_scaled, add_shifted, scale

# In radians. The terms of a longer piece's series would cancel beyond what single precision holds over many cycles.
_LONGEST_PIECE = 3.0
_HIGHEST_ORDER = 40


class Stages(NamedTuple):
    """One period in the toggling frame, counted back: the errors of the last cycle's pulses, of its layer, and so on.

    Gates that are not Clifford add their remainder as a third stage of each cycle.
    """

    # As `[stage, term, lane]`, and the largest size among the lanes.
    values: Array3[np.float32]
    sizes: Array2[np.float64]
    per_cycle: int


class _Matrices(NamedTuple):
    """Each stage's generator on a cone: its diagonal `[stage, string × lane]` and its other elements."""

    diagonal: NDArray[np.float32]
    # Offsets of the source, the target and the value, and a factor. In the order k of Taylor's series, stage s needs
    # only `ends[s, 0]:ends[s, k]`, since a weak element times several others is negligible.
    links: NDArray[np.int32]
    ends: NDArray[np.int64]
    # Each is applied in so many equal pieces, by Taylor's series of such an order.
    pieces: NDArray[np.int64]
    orders: NDArray[np.int64]


@subkernel
def step_back(cone: LightCone, stages: Stages, start: NDArray, depths: NDArray, tolerance: float) -> NDArray:
    """The amplitudes `[depth, string × lane]` that the ascending `depths` make of those in `start`."""
    lanes = stages.values.shape[2]
    size = len(cone.strings)
    matrices = _assemble(cone, stages, tolerance / max(depths[-1], 1))
    reached = np.empty((len(depths), size * lanes), np.float32)
    work = np.empty((3, size * lanes), np.float32)
    for i in range(size * lanes):
        work[0, i] = start[i // lanes]
    now = done = 0
    for place, depth in enumerate(depths):
        for step in range(stages.per_cycle * done, stages.per_cycle * depth):
            stage = step % len(stages.values)
            for _ in range(matrices.pieces[stage]):
                now = _exponentiate(matrices, stages.values, stage, work, now)
        done = depth
        for i in range(0, size * lanes, LANES):
            scale(reached, place * size * lanes + i, work, now * size * lanes + i, 1.0)
    return reached


@subkernel
def _assemble(cone: LightCone, stages: Stages, precision: float) -> _Matrices:
    """`precision` is the error that one stage may have."""
    count, terms, lanes = stages.values.shape
    size = len(cone.strings)
    entries = cone.entries
    diagonal = np.zeros((count, size * lanes), np.float32)
    links = np.empty((count * len(entries), 4), np.int32)
    ends = np.zeros((count, _HIGHEST_ORDER + 1), np.int64)
    strengths = np.empty(len(entries))
    pieces = np.ones(count, np.int64)
    orders = np.zeros(count, np.int64)
    for stage in range(count):
        ends[stage, 0] = ends[stage - 1, 1] if stage else 0
        is_link = np.zeros(len(entries), np.bool_)
        decay = np.zeros(size)
        squares = np.zeros(size)
        sums = np.zeros(size)
        for e in range(len(entries)):
            source = entries[e, 0]
            target = entries[e, 1]
            term = cone.terms[entries[e, 2]]
            factor = entries[e, 3]
            strength = abs(factor) * stages.sizes[stage, term]
            value = (stage * terms + term) * lanes
            if source == target and strength:
                decay[source] += strength
                for lane in range(0, lanes, LANES):
                    to = (stage * size + source) * lanes + lane
                    add_scaled(diagonal, to, stages.values, value + lane, np.float32(factor))
            elif strength > precision / 4:
                is_link[e] = True
                strengths[e] = strength
                squares[source] += strength**2
                sums[source] += strength
        # Errors add up at random, but the rotations of a remainder commute from gate to gate.
        is_remainder = stage % stages.per_cycle == 2
        norm = 0.0
        for i in range(size):
            norm = max(norm, decay[i] + (sums[i] if is_remainder else np.sqrt(squares[i])))
        pieces[stage] = 1 + int(norm / _LONGEST_PIECE)
        norm /= pieces[stage]
        left_out = norm
        # An element that acts first in the order k counts norm^(k − 1) / k! times its strength.
        weights = np.ones(_HIGHEST_ORDER + 2)
        while left_out > precision and orders[stage] < _HIGHEST_ORDER:
            orders[stage] += 1
            left_out *= norm / (orders[stage] + 1)
            weights[orders[stage] + 1] = left_out / norm

        used = ends[stage, 0]
        for order in range(max(orders[stage], 1), 0, -1):
            for e in range(len(entries)):
                if is_link[e] and strengths[e] * weights[order] > precision / 4:
                    is_link[e] = False
                    links[used, 0] = entries[e, 0] * lanes
                    links[used, 1] = entries[e, 1] * lanes
                    links[used, 2] = (stage * terms + cone.terms[entries[e, 2]]) * lanes
                    links[used, 3] = entries[e, 3]
                    used += 1
            ends[stage, order] = used
    return _Matrices(diagonal, links, ends, pieces, orders)


@subkernel
def _exponentiate(matrices: _Matrices, values: NDArray, stage: int, work: NDArray, first: int) -> int:
    """Apply one piece of a stage to `work[first]` by Horner's rule, and return the row that holds the result."""
    diagonal, links, ends, pieces, orders = matrices
    block = work.shape[1]
    lanes = values.shape[2]
    old = first
    for order in range(orders[stage], 0, -1):
        new = (first + 1 + (order & 1)) % 3
        to = new * block
        start = old * block
        share = np.float32(1 / order / pieces[stage])
        for i in range(0, block, LANES):
            scale(work, to + i, work, first * block + i, 1.0)
            add_shifted(work, to + i, diagonal, stage * block + i, work, start + i, 0.0, share)
        for lane in range(0, lanes, LANES):
            for e in range(np.uint64(ends[stage, 0]), np.uint64(ends[stage, order])):
                source = start + links[e, 0] + lane
                target = to + links[e, 1] + lane
                add_shifted(
                    work,
                    target,
                    values,
                    links[e, 2] + lane,
                    work,
                    source,
                    0.0,
                    share * np.float32(links[e, 3]),
                )
        old = new
    return old
