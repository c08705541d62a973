"""The generator of one pattern averaged over its cycles, with which the derivatives are integrated.

It is exact to first order in the error of one cycle. Derivatives that are a few percent off leave a fit unbiased,
and cost a tenth of exact ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._pauli.packed import popcount, subkernel
from ..forward.light_cone import LightCone
from ..forward.taylor import STEP, Generator
from ..vectors import LANES
from .stepping import Stages


class Average(NamedTuple):
    """A cone's terms in one pattern. Term k has the `weights` on the `columns` from `starts[k]` to `starts[k + 1]`."""

    values: NDArray[np.float64]
    starts: NDArray[np.int64]
    columns: NDArray[np.int64]
    weights: NDArray[np.float64]


@subkernel
def average(cone: LightCone, stages: Stages, wanted: NDArray, lane: int, depth: int) -> Average:
    """The mean over so many cycles, with the weights of the parameters `wanted`."""
    period, most = stages.slopes.shape[1], 0
    for term in cone.terms:
        most += stages.starts[term + 1] - stages.starts[term]
    values, starts = np.zeros(len(cone.terms)), np.zeros(len(cone.terms) + 1, np.int64)
    columns, weights, shares, count = np.empty(most, np.int64), np.empty(most), np.empty(period), 0
    for cycle in range(period):
        shares[cycle] = (depth + period - 1 - cycle) // period / depth
    for k, term in enumerate(cone.terms):
        for stage in range(2 * period):
            values[k] += shares[stage // 2] * stages.values[stage, term, lane]
        for link in range(stages.starts[term], stages.starts[term + 1]):
            columns[count], weights[count] = stages.columns[link], 0.0
            for cycle in range(period):
                weights[count] += shares[cycle] * stages.slopes[link, cycle, lane]
            count += wanted[columns[count]] and abs(weights[count]) > 1e-14
        starts[k + 1] = count
    return Average(values, starts, columns, weights)


@subkernel
def reach(cone: LightCone, firsts: NDArray, mean: Average, seeds: NDArray, depth: int, least: float) -> tuple:
    """The strings that a value or a derivative of relative size `least` can reach, and each one's place among them.

    String s has the entries `firsts[s]:firsts[s + 1]`. The `seeds` are those that the measurement may lean towards.
    """
    strings, entries = cone.strings, cone.entries
    kept, place = np.empty(len(strings), np.int64), np.full(len(strings), -1)
    amplitude, slope = np.zeros(len(strings)), np.zeros(len(strings))
    for i, seed in enumerate(seeds):
        kept[i], place[seed], slope[seed] = seed, i, 1.0
    amplitude[0], count, done, weight = 1.0, len(seeds), 0, popcount(strings[0, 0] | strings[0, 1])
    while done < count:
        source = kept[done]
        done += 1
        for e in range(firsts[source], firsts[source + 1]):
            target, k = entries[e, 1], entries[e, 2]
            if target == source:
                continue
            # Half the angle, since amplitude takes time to arrive before it can go on.
            turn = min(abs(entries[e, 3] * mean.values[k]) * depth / (1 + (source > 0)), 1.0)
            moved = amplitude[source] if mean.starts[k + 1] > mean.starts[k] else 0.0
            amplitude[target] = max(amplitude[target], turn * amplitude[source])
            slope[target] = max(slope[target], moved, turn * max(slope[source], amplitude[source]))
            if place[target] < 0 and slope[target] > least:
                # Each further letter is seen by a third of the preparations.
                heavier = max(popcount(strings[target, 0] | strings[target, 1]) - weight, 0)
                if slope[target] ** 2 > least**2 * 3**heavier:
                    kept[count], place[target] = target, count
                    count += 1
    return kept[:count], place


@subkernel
def generator_on(
    cone: LightCone,
    firsts: NDArray,
    mean: Average,
    kept: NDArray,
    place: NDArray,
    leading: NDArray,
    parameters: int,
) -> tuple:
    """The `Generator` on the strings `kept`, and the parameter of each lane. The first lanes are `leading`."""
    entries, lane_of, most, room = cone.entries, np.full(parameters, -1, np.int32), 0, 0
    for source in kept:
        for e in range(firsts[source], firsts[source + 1]):
            most, room = most + 1, room + mean.starts[entries[e, 2] + 1] - mean.starts[entries[e, 2]]
    diagonal, links, strengths = np.zeros(len(kept)), np.empty((most, 2), np.uint32), np.empty(most)
    ends, factors, own = np.empty((room, 2), np.uint32), np.empty(room, np.float32), np.empty(room, np.uint32)
    columns, count, linked, sloped, norm = (
        np.empty(len(leading) + len(mean.columns), np.int64),
        len(leading),
        0,
        0,
        1e-100,
    )
    for lane, column in enumerate(leading):
        columns[lane] = column
    for i, source in enumerate(kept):
        total = 0.0
        for e in range(firsts[source], firsts[source + 1]):
            j, k = place[entries[e, 1]], entries[e, 2]
            if j < 0:
                continue
            strength = entries[e, 3] * mean.values[k]
            total += abs(strength)
            if i == j:
                diagonal[i] += strength
            elif abs(strength) > 1e-12:
                links[linked, 0], links[linked, 1], strengths[linked] = i, j, strength
                linked += 1
            for link in range(mean.starts[k], mean.starts[k + 1]):
                if lane_of[mean.columns[link]] < 0:
                    lane_of[mean.columns[link]], columns[count] = count, mean.columns[link]
                    count += 1
                ends[sloped, 0], ends[sloped, 1], own[sloped] = i, j, lane_of[mean.columns[link]]
                factors[sloped] = entries[e, 3] * mean.weights[link]
                sloped += 1
        norm = max(norm, total)
    for e in range(sloped):
        ends[e, 1] = ends[e, 1] * (-(-count // LANES) * LANES) + own[e]
    steady = np.empty((0, LANES), np.float32), np.empty((0, 2), np.uint32)
    parts = diagonal, links[:linked], strengths[:linked], ends[:sloped], factors[:sloped]
    return Generator(
        parts[0], parts[1], parts[2], parts[3], parts[4], count, STEP / norm, steady[0], steady[1]
    ), columns[:count]
