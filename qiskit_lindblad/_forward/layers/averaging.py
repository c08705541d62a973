"""The generator of one pattern averaged over its cycles, with which the derivatives are integrated.

It is exact to first order in the error of one cycle. Derivatives that are a few percent off leave a fit unbiased,
and cost a tenth of exact ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import Array2, Array3, Array5, subkernel
from ..._pauli.packed import popcount
from ..light_cone import LightCone
from ..taylor import STEP, Generator
from ..vectors import LANES, nonzero

# What rounding leaves of a slope that averages to zero.
_NO_WEIGHT = 1e-8


class Averages(NamedTuple):
    """The mean generator at the depth of a rung is the sum of its slots, weighted by `shares[rung]`."""

    # As `[slot, term, lane]`.
    values: Array3[np.float32]
    # Term t moves with the parameters `columns[starts[t]:starts[t + 1]]`, by the `slopes[link, slot, lane]`.
    starts: NDArray[np.int64]
    columns: NDArray[np.int64]
    slopes: Array3[np.float32]
    shares: Array2[np.float64]
    # `IdealCycles.rotations` by rung, which an observable meets first; and each block's place in them, or −1.
    rotations: Array5[np.float32]
    rotated: NDArray[np.int64]


class Average(NamedTuple):
    """A cone's terms in one pattern. Term k has the `weights` on the `columns` from `starts[k]` to `starts[k + 1]`."""

    values: NDArray[np.float64]
    starts: NDArray[np.int64]
    columns: NDArray[np.int64]
    weights: NDArray[np.float64]


@subkernel
def average(cone: LightCone, averages: Averages, wanted: NDArray, pattern: int, rung: int) -> Average:
    """The mean at one depth, with the weights of the parameters `wanted`."""
    shares = averages.shares[rung]
    slots = nonzero(shares)
    most = 0
    for term in cone.terms:
        most += averages.starts[term + 1] - averages.starts[term]
    values = np.zeros(len(cone.terms))
    starts = np.zeros(len(cone.terms) + 1, np.int64)
    columns = np.empty(most, np.int64)
    weights = np.empty(most)
    count = 0
    for k, term in enumerate(cone.terms):
        for slot in slots:
            values[k] += shares[slot] * averages.values[slot, term, pattern]
        for link in range(averages.starts[term], averages.starts[term + 1]):
            columns[count] = averages.columns[link]
            weights[count] = 0.0
            for slot in slots:
                weights[count] += shares[slot] * averages.slopes[link, slot, pattern]
            count += wanted[columns[count]] and abs(weights[count]) > _NO_WEIGHT
        starts[k + 1] = count
    return Average(values, starts, columns, weights)


@subkernel
def reach(
    cone: LightCone, firsts: NDArray, mean: Average, seeds: NDArray, start: NDArray, depth: int, least: float
) -> tuple:
    """The strings that a value or a derivative of relative size `least` can reach, and each one's place among them.

    String s has the entries `firsts[s]:firsts[s + 1]`. The `seeds` are those that the measurement may lean towards,
    and `start` holds every string's amplitude in it.
    """
    strings = cone.strings
    entries = cone.entries
    kept = np.empty(len(strings), np.int64)
    place = np.full(len(strings), -1)
    amplitude = np.zeros(len(strings))
    slope = np.zeros(len(strings))
    # The mean square of a string's effect on the outcome, per unit of its amplitude.
    seen = np.zeros(len(strings))
    for i, seed in enumerate(seeds):
        kept[i] = seed
        place[seed] = i
        slope[seed] = 1.0
        seen[seed] = 1.0
        amplitude[seed] = abs(start[seed])
    count = len(seeds)
    done = 0
    weight = popcount(strings[0, 0] | strings[0, 1])
    while done < count:
        source = kept[done]
        done += 1
        for e in range(firsts[source], firsts[source + 1]):
            target = entries[e, 1]
            k = entries[e, 2]
            if target == source:
                continue
            # Half the angle, since amplitude takes time to arrive before it can go on.
            angle = min(abs(entries[e, 3] * mean.values[k]) * depth / (1 + (source > 0)), 1.0)
            moved = amplitude[source] if mean.starts[k + 1] > mean.starts[k] else 0.0
            amplitude[target] = max(amplitude[target], angle * amplitude[source])
            slope[target] = max(slope[target], moved, angle * max(slope[source], amplitude[source]))
            # Each further letter is seen by a third of the preparations. A heavy string is thus hardly ever seen
            # itself, but it rotates back into its source.
            heavier = max(popcount(strings[target, 0] | strings[target, 1]) - weight, 0)
            seen[target] = max(seen[target], 3.0**-heavier, angle**2 * seen[source])
            if place[target] < 0 and slope[target] ** 2 * seen[target] > least**2:
                kept[count] = target
                place[target] = count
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
    entries = cone.entries
    lane_of = np.full(parameters, -1, np.int32)
    most = 0
    room = 0
    for source in kept:
        for e in range(firsts[source], firsts[source + 1]):
            most = most + 1
            room = room + mean.starts[entries[e, 2] + 1] - mean.starts[entries[e, 2]]
    diagonal = np.zeros(len(kept))
    links = np.empty((most, 2), np.uint32)
    strengths = np.empty(most)
    ends = np.empty((room, 2), np.uint32)
    factors = np.empty(room, np.float32)
    own = np.empty(room, np.uint32)
    columns = np.empty(len(leading) + len(mean.columns), np.int64)
    count = len(leading)
    linked = 0
    sloped = 0
    norm = 1e-100
    for lane, column in enumerate(leading):
        columns[lane] = column
    for i, source in enumerate(kept):
        total = 0.0
        for e in range(firsts[source], firsts[source + 1]):
            j = place[entries[e, 1]]
            k = entries[e, 2]
            if j < 0:
                continue
            strength = entries[e, 3] * mean.values[k]
            total += abs(strength)
            if i == j:
                diagonal[i] += strength
            elif abs(strength) > 1e-12:
                links[linked, 0] = i
                links[linked, 1] = j
                strengths[linked] = strength
                linked += 1
            for link in range(mean.starts[k], mean.starts[k + 1]):
                if lane_of[mean.columns[link]] < 0:
                    lane_of[mean.columns[link]] = count
                    columns[count] = mean.columns[link]
                    count += 1
                ends[sloped, 0] = i
                ends[sloped, 1] = j
                own[sloped] = lane_of[mean.columns[link]]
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
