"""Sums of Pauli strings on a light cone, with their derivatives, integrated in time by Taylor steps.

The amplitudes obey a' = L† a, and their derivative d by a term with the matrix G obeys d' = L† d + G a. Each step sums
the Taylor series of both until it converges, and reads off every delay that lies within the step.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import subkernel
from .light_cone import LightCone
from .vectors import LANES, above, add_scaled, add_shifted, scale

# Radians per Taylor step: long steps are cheaper, and the cancellation still fits in float32.
STEP = 9.0
TIMES_PER_STEP = 8
_PRECISION = 1e-7
_SLOPE_PRECISION = 1e-4


class Generator(NamedTuple):
    """L† on a cone at given values of the terms, and the `entries` that give its derivatives."""

    diagonal: NDArray[np.float64]
    links: NDArray[np.uint32]  # source and target
    strengths: NDArray[np.float64]
    # The source string, and the place in the slopes that it adds to, with a factor; for so many `terms`.
    entries: NDArray[np.uint32]
    factors: NDArray[np.float32]
    terms: int
    longest_step: float
    # What each variant of the generator adds: to the diagonal, then along some of the links; and those links' ends.
    variants: NDArray[np.float32]
    variant_links: NDArray[np.uint32]


class Operators(NamedTuple):
    """Several sums of strings: the amplitudes `[sum, string]`, and their derivatives `[sum, string × lane]`."""

    amplitudes: NDArray[np.float64]
    slopes: NDArray[np.float32]


@subkernel
def blank_operators(size: int, lanes: int, count: int) -> Operators:
    return Operators(np.zeros((count, size)), np.zeros((count, size * lanes), np.float32))


@subkernel
def copy(source: Operators, i: int, target: Operators, j: int) -> None:
    for k in range(source.amplitudes.shape[1]):
        target.amplitudes[j, k] = source.amplitudes[i, k]
    block = source.slopes.shape[1]
    for k in range(0, block, LANES):
        scale(target.slopes, j * block + k, source.slopes, i * block + k, 1.0)


@subkernel
def assemble(cone: LightCone, values: NDArray, variants: NDArray, wanted: NDArray, lanes: int) -> Generator:
    """The terms `wanted` take the first lanes, and the `variants` `[term, lane]` of the generator the last."""
    entries = cone.entries
    count = 0
    norm = 1e-100
    largest = np.zeros(len(variants))
    for term in range(len(variants)):
        for lane in range(variants.shape[1]):
            largest[term] = max(largest[term], abs(variants[term, lane]))
    diagonal = np.zeros(len(cone.strings))
    column_sums = np.zeros(len(cone.strings))
    links = np.empty((len(entries), 2), np.uint32)
    strengths = np.zeros(len(entries))
    latest = np.full(len(cone.strings), -1)
    for e in range(len(entries)):
        source = entries[e, 0]
        target = entries[e, 1]
        strength = entries[e, 3] * values[cone.terms[entries[e, 2]]]
        column_sums[source] += abs(strength) + abs(entries[e, 3]) * largest[entries[e, 2]]
        norm = max(norm, column_sums[source])
        if source == target:
            diagonal[source] += strength
        elif strength:
            link, count = _link_for(links, latest, count, source, target)
            strengths[link] += strength
    added, added_links = _assemble_variants(cone, variants, largest)
    ends, factors, terms = _assemble_slopes(entries, wanted, lanes)
    return Generator(
        diagonal, links[:count], strengths[:count], ends, factors, terms, STEP / norm, added, added_links
    )


@subkernel
def _link_for(links: NDArray, latest: NDArray, count: int, source: int, target: int) -> tuple[int, int]:
    """The link from `source` to `target`, and the new count. Terms that join the same two strings share one."""
    if latest[target] < 0 or links[latest[target], 0] != source:
        links[count, 0] = source
        links[count, 1] = target
        latest[target] = count
        count += 1
    return latest[target], count


@subkernel
def _assemble_slopes(entries: NDArray, wanted: NDArray, lanes: int) -> tuple:
    ends = np.empty((len(entries), 2), np.uint32)
    factors = np.empty(len(entries), np.float32)
    lane_of = np.empty(len(wanted), np.int64)
    terms = 0
    count = 0
    for k in range(len(wanted)):
        lane_of[k] = terms
        terms += wanted[k]
    for e in range(len(entries)):
        if wanted[entries[e, 2]]:
            ends[count, 0] = entries[e, 0]
            ends[count, 1] = entries[e, 1] * lanes + lane_of[entries[e, 2]]
            factors[count] = entries[e, 3]
            count += 1
    return ends[:count], factors[:count], terms


@subkernel
def _assemble_variants(cone: LightCone, variants: NDArray, largest: NDArray) -> tuple:
    lanes = variants.shape[1]
    entries, count = (cone.entries, len(cone.strings)) if lanes else (cone.entries[:0], 0)
    added = np.zeros((count + len(entries), lanes), np.float32)
    ends = np.empty((count + len(entries), 2), np.uint32)
    for i in range(count):
        ends[i, 0] = ends[i, 1] = i
    latest = np.full(count, -1)
    for e in range(len(entries)):
        source = entries[e, 0]
        target = entries[e, 1]
        term = entries[e, 2]
        if largest[term]:
            row = np.int64(source)
            if source != target:
                row, count = _link_for(ends, latest, count, source, target)
            for lane in range(0, lanes, LANES):
                add_scaled(
                    added, row * lanes + lane, variants, term * lanes + lane, np.float32(entries[e, 3])
                )
    return added[:count], ends[:count]


@subkernel
def add_time_slopes(generator: Generator, operators: Operators, shifts: NDArray) -> None:
    """Waiting longer, by each of the `shifts`, adds L† applied to the first of the operators."""
    diagonal, links, strengths = generator[:3]
    amplitudes = operators.amplitudes[0]
    slopes = operators.slopes[0]
    lanes = len(slopes) // len(amplitudes)
    first_lane = generator.terms
    for k in range(len(shifts) if lanes else 0):
        for i in range(len(amplitudes)):
            slopes[i * lanes + first_lane + k] += shifts[k] * diagonal[i] * amplitudes[i]
        for e in range(len(links)):
            slopes[links[e, 1] * lanes + first_lane + k] += shifts[k] * strengths[e] * amplitudes[links[e, 0]]


@subkernel
def plan_step(times: NDArray, first: int, now: float, longest: float) -> tuple:
    """The times from `now` that one step reaches, and where the rows of each end. The last may have no rows."""
    outputs = np.empty(TIMES_PER_STEP + 1)
    ends = np.empty(TIMES_PER_STEP, np.int64)
    used = 0
    while first < len(times) and used < TIMES_PER_STEP and times[first] <= now + longest:
        time = times[first]
        while first < len(times) and times[first] == time:
            first += 1
        outputs[used] = time - now
        ends[used] = first
        used += 1
    outputs[used] = longest
    return outputs[: used + (first < len(times) and used < TIMES_PER_STEP)], ends[:used]


@subkernel
def wait(generator: Generator, current: Operators, time: float, spare: Operators) -> None:
    """Evolve the first of `current` by `time`."""
    steps = int(abs(time) / generator.longest_step) + 1
    for _ in range(steps):
        taylor_step(generator, current, np.full(1, time / steps), spare)
        copy(spare, 0, current, 0)


@subkernel
def taylor_step(generator: Generator, terms: Operators, outputs: NDArray, sums: Operators) -> None:
    """Evolve the first of `terms` by each time of `outputs` into `sums`. The two `terms` are used up."""
    size = terms.amplitudes.shape[1]
    block = terms.slopes.shape[1]
    span = max(abs(outputs[0]), abs(outputs[-1]), 1e-100)
    powers = np.ones(len(outputs))
    for m in range(len(outputs)):
        copy(terms, 0, sums, m)
    amplitudes, slopes = terms
    order = 0
    unfinished = 1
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
        for i in range(0, 0 if unfinished else block, LANES):
            unfinished |= above(slopes, new * block + i, negligible)


@subkernel
def _apply(generator: Generator, amplitudes: NDArray, slopes: NDArray, old: int, length: float) -> None:
    """Make the other of two operators length · L† times the operator `old`."""
    diagonal, links, strengths, entries, factors, _, _, variants, variant_links = generator
    new = 1 - old
    block = slopes.shape[1]
    lanes = block // len(diagonal)
    for i in range(len(diagonal)):
        amplitudes[new, i] = length * diagonal[i] * amplitudes[old, i]
        for lane in range(i * lanes, (i + 1) * lanes, LANES):
            scale(slopes, new * block + lane, slopes, old * block + lane, length * diagonal[i])
    for e in range(len(links)):
        source = links[e, 0]
        target = links[e, 1]
        strength = length * strengths[e]
        amplitudes[new, target] += strength * amplitudes[old, source]
        to = new * block + target * lanes
        start = old * block + source * lanes
        for lane in range(0, lanes, LANES):
            add_scaled(slopes, to + lane, slopes, start + lane, np.float32(strength))
    for e in range(len(entries)):
        slopes[new, entries[e, 1]] += factors[e] * np.float32(length * amplitudes[old, entries[e, 0]])
    # The last lanes hold each variant's exact difference d from the operator O: d' = L†d + ΔL†(O + d).
    last = variants.shape[1]
    for e in range(len(variants)):
        source = variant_links[e, 0]
        target = variant_links[e, 1]
        to = new * block + (target + 1) * lanes - last
        start = old * block + (source + 1) * lanes - last
        amplitude = amplitudes[old, source]
        for lane in range(0, last, LANES):
            add_shifted(slopes, to + lane, variants, e * last + lane, slopes, start + lane, amplitude, length)
