"""Where an observable starts on its way back through a layer's cycles.

Faulty pulses tilt the measured Pauli string towards others. For the derivatives, the remainders of gates that are not
Clifford then rotate it, for all cycles at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import subkernel
from ..._pauli.packed import letter
from ..light_cone import LightCone
from ..rotations import Rotations
from .frames import Frames

# A tilt's derivative is about 1 where it is of first order, and about a pulse's error elsewhere.
_LEAST_TILT = 0.1


class Seeds(NamedTuple):
    """The strings of a cone that matter at the start, and the amplitudes of all."""

    strings: NDArray[np.int64]
    amplitudes: NDArray[np.float64]
    # The derivatives `[seed, parameter]` of their amplitudes, and those parameters.
    tilts: NDArray[np.float64]
    tilting: NDArray[np.int64]


class WithinGates(NamedTuple):
    """The strings of a cone that lie on the `blocks` of its observable, and their `indices` `[string, block]`."""

    strings: NDArray[np.int64]
    blocks: NDArray[np.int64]
    indices: NDArray[np.int64]


@subkernel
def measured(cone: LightCone, weight: int, rotations: Rotations) -> Seeds:
    """The seeds of an observable on the cone's first `weight` slots."""
    strings = cone.strings
    count = 0
    seeds = np.empty(3**weight, np.int64)
    for slot in range(weight):
        count += rotations.starts[cone.qubits[slot] + 1] - rotations.starts[cone.qubits[slot]]
    amplitudes = np.zeros(len(strings))
    tilts = np.zeros((len(seeds), count))
    tilting = np.empty(count, np.int64)
    found = 0
    for i in range(len(strings)):
        if strings[i, 0] | strings[i, 1] != (1 << weight) - 1:
            continue
        value = 1.0
        first = 0
        moves = False
        for k in range(count):
            tilts[found, k] = 1.0
        for slot in range(weight):
            qubit = cone.qubits[slot]
            new = letter(strings[i, 0], strings[i, 1], slot) - 1
            old = letter(strings[0, 0], strings[0, 1], slot) - 1
            value = value * rotations.matrices[qubit, new, old]
            own = rotations.starts[qubit + 1] - rotations.starts[qubit]
            for k in range(count):
                if first <= k < first + own:
                    tilts[found, k] *= rotations.slopes[rotations.starts[qubit] + k - first, new, old]
                    tilting[k] = rotations.columns[rotations.starts[qubit] + k - first]
                else:
                    tilts[found, k] *= rotations.matrices[qubit, new, old]
            first += own
        for k in range(count):
            moves |= abs(tilts[found, k]) > _LEAST_TILT
        amplitudes[i] = value
        seeds[found] = i
        found += i == 0 or moves
    return Seeds(seeds[:found], amplitudes, tilts[:found], tilting)


@subkernel
def within_gates(cone: LightCone, frames: Frames, weight: int) -> WithinGates:
    """For an observable on the cone's first `weight` slots."""
    blocks = np.empty(weight, np.int64)
    count = 0
    # Each slot's place among those blocks, or −1.
    places = np.full(len(cone.qubits), -1)
    inside = 0
    for slot, qubit in enumerate(cone.qubits):
        for place in range(count):
            if blocks[place] == frames.blocks[qubit]:
                places[slot] = place
        if places[slot] < 0 and slot < weight:
            blocks[count] = frames.blocks[qubit]
            places[slot] = count
            count += 1
        if places[slot] >= 0:
            inside |= 1 << slot

    strings = np.empty(len(cone.strings), np.int64)
    indices = np.zeros((len(cone.strings), count), np.int64)
    found = 0
    for i in range(len(cone.strings)):
        x = cone.strings[i, 0]
        z = cone.strings[i, 1]
        if (x | z) & ~inside == 0:
            strings[found] = i
            for slot, qubit in enumerate(cone.qubits):
                if places[slot] >= 0:
                    indices[found, places[slot]] |= letter(x, z, slot) << 2 * frames.places[qubit]
            found += 1
    return WithinGates(strings[:found], blocks[:count], indices[:found])


@subkernel
def rotated(seeds: Seeds, within: WithinGates, rotations: NDArray, places: NDArray, least: float) -> Seeds:
    """The seeds after the `rotations[places[block]]` of their blocks, down to amplitudes of `least`."""
    count = len(within.strings)
    amplitudes = np.zeros(len(seeds.amplitudes))
    tilts = np.zeros((count, len(seeds.tilting)))
    seed = 0
    for source in range(count):
        amplitude = seeds.amplitudes[within.strings[source]]
        # Both lists ascend.
        is_seed = seed < len(seeds.strings) and seeds.strings[seed] == within.strings[source]
        for target in range(count if amplitude or is_seed else 0):
            factor = 1.0
            for k, block in enumerate(within.blocks):
                new = within.indices[target, k]
                old = within.indices[source, k]
                if places[block] >= 0:
                    factor *= rotations[places[block], new, old]
                elif new != old:
                    factor = 0.0
            amplitudes[within.strings[target]] += factor * amplitude
            for k in range(len(seeds.tilting) if is_seed and factor else 0):
                tilts[target, k] += factor * seeds.tilts[seed, k]
        seed += is_seed

    strings = np.empty(count, np.int64)
    kept = 0
    for i in range(count):
        matters = i == 0 or abs(amplitudes[within.strings[i]]) > least
        for k in range(len(seeds.tilting)):
            matters |= abs(tilts[i, k]) > _LEAST_TILT
            tilts[kept, k] = tilts[i, k]
        strings[kept] = within.strings[i]
        kept += matters
    return Seeds(strings[:kept], amplitudes, tilts[:kept], seeds.tilting)
