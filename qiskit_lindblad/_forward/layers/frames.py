"""The ideal cycle of a layer and its Pauli pulses, for all patterns of pulses side by side.

Errors are followed in the toggling frame of the ideal cycles, counted back from the measurement. There an observable
stands still but for the errors, and each error term runs through its Clifford orbit: P, U P U†, U² P U†², and so on.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import Array3, Array4, subkernel
from ..._pauli.clifford import Clifford
from ..._pauli.packed import letter, pack
from ..vectors import LANES


class Frames(NamedTuple):
    """Tables by `[cycles, block, string of the block]`, over one period. A pattern is a lane."""

    # By qubit: its block, its place in that, and the other qubit there or −1.
    blocks: NDArray[np.int64]
    places: NDArray[np.int64]
    partners: NDArray[np.int64]
    # What so many cycles make of a string, and its sign in each lane.
    images: Array3[np.int64]
    signs: Array4[np.int8]
    # The sign `[block, string, lane]` that the pulses alone give it.
    flips: Array3[np.int8]

    @classmethod
    def of(cls, clifford: Clifford, patterns: NDArray[np.uint8]) -> "Frames":
        width = patterns.shape[1]
        count = len(clifford.actions)
        padded = np.pad(patterns & 3, [(0, -len(patterns) % LANES), (0, 0)])
        step = np.tile(np.arange(16), (count, 1))
        sign = np.ones((count, 16), np.int8)
        flips = np.ones((count, 16, len(padded)), np.int8)
        partners = np.full(width, -1)
        for block, action in enumerate(clifford.actions):
            step[block, : len(action.images)] = action.images
            sign[block, : len(action.signs)] = action.signs
            for place, qubit in enumerate(action.positions):
                codes = (np.arange(16) >> 2 * place & 3)[:, None]
                pulses = padded[:, qubit]
                flips[block] *= np.where((codes > 0) & (pulses > 0) & (codes != pulses), -1, 1).astype(
                    np.int8
                )
            if len(action.positions) == 2:
                partners[list(action.positions)] = action.positions[::-1]
        images = [np.tile(np.arange(16), (count, 1))]
        signs = [np.ones_like(flips)]
        each = np.arange(count)[:, None]
        # After `order` cycles the ideal circuit is a Pauli, and after twice as many the identity.
        for _ in range(2 * clifford.order - 1):
            images.append(step[each, images[-1]])
            signs.append(signs[-1] * sign[each, images[-2], None] * flips[each, images[-1]])
        blocks, places = np.array([clifford.places[qubit] for qubit in range(width)]).T.copy()
        return cls(blocks, places, partners, np.array(images), np.array(signs), flips)

    @property
    def period(self) -> int:
        return len(self.images)


@subkernel
def with_partners(frames: Frames, qubits: NDArray) -> tuple:
    """The qubits followed by the rest of their blocks, and the slot of each one's partner or −1."""
    slots = np.empty(2 * len(qubits), np.int64)
    mates = np.full(2 * len(qubits), -1)
    count = len(qubits)
    for j in range(len(qubits)):
        slots[j] = qubits[j]
    for j in range(len(qubits)):
        partner = frames.partners[qubits[j]]
        for k in range(len(qubits)):
            if qubits[k] == partner:
                mates[j] = k
        if partner >= 0 and mates[j] < 0:
            slots[count] = partner
            mates[j] = count
            mates[count] = j
            count += 1
    return slots[:count], mates[:count]


@subkernel
def at_preparation(frames: Frames, qubits: NDArray, mates: NDArray, strings: NDArray, depth: int) -> tuple:
    """Strings at the measurement, as they are before `depth` ideal cycles; and their signs `[string, lane]`."""
    back = -depth % len(frames.images)
    lanes = frames.flips.shape[2]
    signs = np.ones((len(strings), lanes), np.int8)
    if back == 0:
        return strings, signs
    moved = np.zeros((len(strings), 2), np.int64)
    for j, qubit in enumerate(qubits):
        block = frames.blocks[qubit]
        mate = mates[j]
        # A block is mapped as a whole, at its first qubit.
        if frames.places[qubit]:
            continue
        for i in range(len(strings)):
            index = letter(strings[i, 0], strings[i, 1], j)
            index += 4 * letter(strings[i, 0], strings[i, 1], mate) if mate >= 0 else 0
            if index:
                image = frames.images[back, block, index]
                x, z = pack(image & 3, j)
                other_x, other_z = pack(image >> 2, max(mate, 0))
                moved[i, 0] |= x | other_x
                moved[i, 1] |= z | other_z
                for lane in range(lanes):
                    signs[i, lane] *= frames.signs[back, block, index, lane]
    return moved, signs
