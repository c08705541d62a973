"""An observable on its light cone, with its derivatives, integrated in time by Taylor steps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._pauli.packed import kernel, subkernel
from ..vectors import LANES, add_scaled
from .light_cone import LightCone
from .overlap import States, add_overlaps, sources_of

# Radians per Taylor step: long steps are cheaper, and the cancellation still fits in float32.
_STEP = 9.0
_TIMES_PER_STEP = 8
_PRECISION = 1e-7
_SLOPE_PRECISION = 1e-5


class _Generator(NamedTuple):
    """L† on a cone at given values of the terms, and the `entries` that give its derivatives."""

    diagonal: NDArray[np.float64]
    links: NDArray[np.uint32]  # source and target
    strengths: NDArray[np.float64]
    entries: NDArray[np.int32]
    longest_step: float


class _Operators(NamedTuple):
    """Several sums of strings: the amplitudes `[sum, string]`, and their derivatives `[sum, string × lane]`."""

    amplitudes: NDArray[np.float64]
    slopes: NDArray[np.float32]


@kernel
def propagate(
    cone: LightCone,
    tree: NDArray,
    values: NDArray,
    shifts: NDArray,
    states: States,
    rows: NDArray,
    times: NDArray,
    lanes: int,
) -> tuple:
    """Return ⟨O(t)⟩ for the settings `rows`, which ascend in time, the Jacobian, and its sources of `states`.

    The Jacobian `[row, column]` starts with the `lanes`: the cone's terms, the parameters that move all
    times by `shifts`, and padding. It ends with the sources.
    """
    size = len(cone.strings)
    generator = _assemble(cone, values, lanes > 0)
    sources = sources_of(states, cone.qubits, cone.strings)
    used = len(cone.terms) + len(shifts) if lanes else 0
    means, jacobian = np.zeros(len(rows)), np.zeros((len(rows), max(lanes, used + len(sources))), np.float32)

    current, reached = _operators(2, size, lanes), _operators(_TIMES_PER_STEP + 1, size, lanes)
    current.amplitudes[0, 0] = 1.0
    _add_time_slopes(generator, current, len(cone.terms), shifts)
    now, first = 0.0, np.int64(0)
    while first < len(rows):
        outputs, ends = _plan_step(times, rows, first, now, generator.longest_step)
        _taylor_step(generator, current, outputs, reached)
        for m, end in enumerate(ends):
            part = slice(first, end)
            amplitudes, slopes = reached.amplitudes[m], reached.slopes[m]
            add_overlaps(
                tree,
                cone.qubits,
                states,
                sources,
                amplitudes,
                slopes,
                rows[part],
                means[part],
                jacobian[part],
            )
            first = end
        _copy(reached, len(outputs) - 1, current, 0)
        now += outputs[-1]
    return means, jacobian, sources


@subkernel
def _operators(count: int, size: int, lanes: int) -> _Operators:
    return _Operators(np.zeros((count, size)), np.zeros((count, size * lanes), np.float32))


@subkernel
def _copy(source: _Operators, i: int, target: _Operators, j: int) -> None:
    for k in range(source.amplitudes.shape[1]):
        target.amplitudes[j, k] = source.amplitudes[i, k]
    for k in range(source.slopes.shape[1]):
        target.slopes[j, k] = source.slopes[i, k]


@subkernel
def _assemble(cone: LightCone, values: NDArray, differentiate: bool) -> _Generator:
    entries, count, norm = cone.entries, 0, 1e-100
    diagonal, column_sums = np.zeros(len(cone.strings)), np.zeros(len(cone.strings))
    links, strengths = np.empty((len(entries), 2), np.uint32), np.empty(len(entries))
    for e in range(len(entries)):
        source, target, strength = (
            entries[e, 0],
            entries[e, 1],
            entries[e, 3] * values[cone.terms[entries[e, 2]]],
        )
        column_sums[source] += abs(strength)
        norm = max(norm, column_sums[source])
        if source == target:
            diagonal[source] += strength
        elif strength:
            links[count, 0], links[count, 1], strengths[count] = source, target, strength
            count += 1
    return _Generator(
        diagonal, links[:count], strengths[:count], entries[: len(entries) * differentiate], _STEP / norm
    )


@subkernel
def _add_time_slopes(generator: _Generator, operators: _Operators, first_lane: int, shifts: NDArray) -> None:
    """Waiting longer adds L† applied to the first of the operators."""
    diagonal, links, strengths, _, _ = generator
    amplitudes, slopes = operators.amplitudes[0], operators.slopes[0]
    lanes = len(slopes) // len(amplitudes)
    for k in range(len(shifts) if lanes else 0):
        for i in range(len(amplitudes)):
            slopes[i * lanes + first_lane + k] += shifts[k] * diagonal[i] * amplitudes[i]
        for e in range(len(links)):
            slopes[links[e, 1] * lanes + first_lane + k] += shifts[k] * strengths[e] * amplitudes[links[e, 0]]


@subkernel
def _plan_step(times: NDArray, rows: NDArray, first: int, now: float, longest: float) -> tuple:
    """The times from `now` that one step reaches, and where the rows of each end. The last may have no rows."""
    outputs, ends = np.empty(_TIMES_PER_STEP + 1), np.empty(_TIMES_PER_STEP, np.int64)
    used = 0
    while first < len(rows) and used < _TIMES_PER_STEP and times[rows[first]] <= now + longest:
        time = times[rows[first]]
        while first < len(rows) and times[rows[first]] == time:
            first += 1
        outputs[used], ends[used] = time - now, first
        used += 1
    outputs[used] = longest
    return outputs[: used + (first < len(rows) and used < _TIMES_PER_STEP)], ends[:used]


@subkernel
def _taylor_step(generator: _Generator, terms: _Operators, outputs: NDArray, sums: _Operators) -> None:
    """Evolve the first of `terms` by each time of `outputs` into `sums`. The two `terms` are used up."""
    size, block = terms.amplitudes.shape[1], terms.slopes.shape[1]
    span, powers = max(abs(outputs[0]), abs(outputs[-1]), 1e-100), np.ones(len(outputs))
    for m in range(len(outputs)):
        _copy(terms, 0, sums, m)
    amplitudes, slopes = terms
    order, unfinished = 0, 1
    while unfinished:
        order += 1
        new = order & 1
        _apply(generator, amplitudes, slopes, 1 - new, span / order)
        for m in range(len(outputs)):
            powers[m] *= outputs[m] / span
            for i in range(size):
                sums.amplitudes[m, i] += powers[m] * amplitudes[new, i]
            for i in range(0, block if abs(powers[m]) > _PRECISION / 100 else 0, LANES):
                add_scaled(sums.slopes, m * block + i, slopes, new * block + i, np.float32(powers[m]))
        unfinished = 0
        for i in range(size):
            unfinished += abs(amplitudes[new, i]) > _PRECISION
        # A derivative can oscillate fast while the value stands still.
        negligible = np.float32(_SLOPE_PRECISION * span)
        for i in range(0 if unfinished else block):
            unfinished += abs(slopes[new, i]) > negligible


@subkernel
def _apply(generator: _Generator, amplitudes: NDArray, slopes: NDArray, old: int, scale: float) -> None:
    """Make the other of two operators scale · L† times the operator `old`."""
    diagonal, links, strengths, entries, _ = generator
    new, block = 1 - old, slopes.shape[1]
    lanes = block // len(diagonal)
    for i in range(block):
        slopes[new, i] = 0
    for i in range(len(diagonal)):
        amplitudes[new, i] = scale * diagonal[i] * amplitudes[old, i]
        for lane in range(i * lanes, (i + 1) * lanes, LANES):
            add_scaled(
                slopes, new * block + lane, slopes, old * block + lane, np.float32(scale * diagonal[i])
            )
    for e in range(len(links)):
        source, target, strength = links[e, 0], links[e, 1], scale * strengths[e]
        amplitudes[new, target] += strength * amplitudes[old, source]
        to, start = new * block + target * lanes, old * block + source * lanes
        for lane in range(0, lanes, LANES):
            add_scaled(slopes, to + lane, slopes, start + lane, np.float32(strength))
    for e in range(len(entries)):
        slopes[new, entries[e, 1] * lanes + entries[e, 2]] += (
            scale * entries[e, 3] * amplitudes[old, entries[e, 0]]
        )
