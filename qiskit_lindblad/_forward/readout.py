"""From the means of a patch's Pauli strings to the probabilities of what is read.

On k qubits, p(o) = 2^−k Σ_S (−1)^(o·S) ⟨P_S⟩ over the subsets S. That Walsh–Hadamard transform goes qubit by qubit,
and each qubit's chances of a misread enter in its own step. Misreads of two qubits then move probability between
outcomes.
"""

from collections.abc import Callable, Container, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import Array2, Array3, subkernel
from .._noise.block import Channel, Varying
from .inputs import Inputs
from .vectors import LANES, add_scaled


class Readout(NamedTuple):
    """The chances `[row, qubit, bit]` of misreading, and derivatives `[row, source, bit]`; one row if all agree."""

    measured: Array2[np.bool_]
    misreads: Array3[np.float64]
    slopes: Array3[np.float32]
    # Each source's place in the patch.
    owners: NDArray[np.int64]
    # Misreads of two of the patch's qubits, as rows (place, place, their bits, the bits flipped), with chances.
    moves: Array2[np.int64]
    chances: NDArray[np.float64]
    # The parameter of each source, and then of each move.
    columns: NDArray[np.int64]

    @classmethod
    def of(
        cls, inputs: Inputs, patch: Sequence[int], ones: Callable[[int], NDArray[np.float64]]
    ) -> "Readout":
        """`ones` gives the share of each row's shots in which a qubit outside the patch read 1."""
        settings = inputs.settings
        place = {qubit: j for j, qubit in enumerate(patch)}
        channels = [inputs.channels[qubit] for qubit in patch]
        misreads = [_with_outsiders(inputs, channel, place, ones) for channel in channels]
        sources = [(j, *item) for j, varying in enumerate(misreads) for item in varying.slopes.items()]
        owners, columns, slopes = zip(*sources, strict=True)
        links = {
            link.entry: link
            for c in channels
            for link in c.links
            if place.keys() >= {*link.entry.nuisance.support}
        }
        moves = []
        for entry, before, after in links.values():
            j, k = (place[qubit] for qubit in entry.nuisance.support)
            old, new = (bits[0] << j | bits[1] << k for bits in (before, after))
            moves.append((j, k, old, old ^ new))

        def stack(arrays: Sequence[NDArray], dtype: type) -> NDArray:
            stacked: NDArray = np.empty((max(np.size(array) // 2 for array in arrays), len(arrays), 2), dtype)
            for i, array in enumerate(arrays):
                stacked[:, i] = array
            return stacked

        return cls(
            np.ascontiguousarray(settings.by_qubit[list(place)].T > 0),
            stack([varying.value for varying in misreads], np.float64),
            stack(slopes, np.float32),
            np.array(owners),
            np.array(moves, np.int64).reshape(-1, 4),
            np.array([entry.value for entry in links], dtype=float),
            np.array([*columns, *(entry.column for entry in links)]),
        )


def _with_outsiders(
    inputs: Inputs, channel: Channel, patch: Container[int], ones: Callable[[int], NDArray]
) -> Varying:
    """A qubit's misreads, with those that hang on a qubit outside the patch averaged over what that one read."""
    settings = inputs.settings
    states = inputs.states

    def by_row(array: NDArray) -> NDArray:
        return array if array.size == 2 else array[states.first + states.prepared[channel.qubit]]

    misreads = Varying(
        by_row(channel.misreads.value), {c: by_row(s) for c, s in channel.misreads.slopes.items()}
    )
    if channel.qubit in inputs.misread_drift:
        misreads.add(inputs.misread_drift[channel.qubit], {})
    for (nuisance, column, chance), before, after in channel.links:
        own = nuisance.support.index(channel.qubit)
        if (other := nuisance.support[1 - own]) not in patch and before[own] != after[own]:
            slope = np.zeros((len(settings), 2))
            share = ones(other)
            slope[:, before[own]] = (share if before[1 - own] else 1 - share) * (settings.bases[:, other] > 0)
            misreads.add(chance * slope, {column: slope})
    return misreads


@subkernel
def read_out(
    readout: Readout, lane_of: NDArray, means: NDArray, jacobian: NDArray, first: int, end: int
) -> None:
    """Convert `means` `[row, subset]` into probabilities `[row, outcome]`, and their `jacobian` too, in place.

    Only the rows from `first` to `end` are read, and `jacobian` holds just those. `lane_of` is each source's column.
    A qubit that was not measured counts as half a 0 and half a 1.
    """
    measured, misreads, slopes, owners = readout[:4]
    _, outcomes, lanes = jacobian.shape
    for row in range(first, end):
        here = row - first
        own = min(row, len(misreads) - 1)
        sloped = min(row, len(slopes) - 1)
        for j in range(measured.shape[1]):
            up = misreads[own, j, 0]
            down = misreads[own, j, 1]
            contrast = (1 - up - down) / 2
            bias = (down - up) / 2 if measured[row, j] else 0.0
            for zero in range(outcomes):
                if zero >> j & 1:
                    continue
                one = zero | 1 << j
                without = means[row, zero]
                within = means[row, one]
                means[row, zero] = (0.5 + bias) * without + contrast * within
                means[row, one] = without - means[row, zero]
                low = (here * outcomes + zero) * lanes
                high = (here * outcomes + one) * lanes
                for lane in range(0, lanes, LANES):
                    # (a, b) → (a', a − a') in place, with a' = (½ + bias) a + contrast b.
                    add_scaled(jacobian, high + lane, jacobian, high + lane, np.float32(-contrast - 1))
                    add_scaled(jacobian, high + lane, jacobian, low + lane, np.float32(0.5 - bias))
                    add_scaled(jacobian, low + lane, jacobian, high + lane, np.float32(-1))
                for k in range(len(owners) if measured[row, j] else 0):
                    if owners[k] == j:
                        gain = (
                            slopes[sloped, k, 1] * (without - within)
                            - slopes[sloped, k, 0] * (without + within)
                        ) / 2
                        jacobian[here, zero, lane_of[k]] += gain
                        jacobian[here, one, lane_of[k]] -= gain
        for k in range(len(readout.moves)):
            # These chances are so small that they leave the other derivatives as they are.
            a = readout.moves[k, 0]
            b = readout.moves[k, 1]
            bits = readout.moves[k, 2]
            flips = readout.moves[k, 3]
            for outcome in range(outcomes if measured[row, a] and measured[row, b] else 0):
                if outcome & (1 << a | 1 << b) == bits:
                    share = means[row, outcome]
                    lane = lane_of[len(owners) + k]
                    means[row, outcome] -= readout.chances[k] * share
                    means[row, outcome ^ flips] += readout.chances[k] * share
                    jacobian[here, outcome, lane] -= share
                    jacobian[here, outcome ^ flips, lane] += share
