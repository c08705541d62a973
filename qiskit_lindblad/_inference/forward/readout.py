"""From the means of a patch's Pauli strings to the probabilities of what is read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._pauli.packed import subkernel
from ..parameters.block import Channel
from ..vectors import LANES, add_scaled


class Readout(NamedTuple):
    """The chances `[row, qubit, bit]` of misreading, and their derivatives `[row, source, bit]`."""

    measured: NDArray[np.bool_]
    misreads: NDArray[np.float64]
    slopes: NDArray[np.float32]
    # Each source's place in the patch, and its parameter.
    owners: NDArray[np.int64]
    columns: NDArray[np.int64]

    @classmethod
    def of(cls, channels: Sequence[Channel]) -> "Readout":
        settings, misreads = channels[0].settings, [channel.misreads for channel in channels]
        sources = [(j, *item) for j, varying in enumerate(misreads) for item in varying.slopes.items()]
        owners, columns, slopes = zip(*sources, strict=True)

        def stack(arrays: Sequence[NDArray], dtype: type) -> NDArray:
            stacked: NDArray = np.empty((len(settings), len(arrays), 2), dtype)
            for i, array in enumerate(arrays):
                stacked[:, i] = array
            return stacked

        measured = np.ascontiguousarray(settings.bases[:, [channel.qubit for channel in channels]] > 0)
        values = stack([varying.value for varying in misreads], np.float64)
        return cls(measured, values, stack(slopes, np.float32), np.array(owners), np.array(columns))


@subkernel
def read_out(
    readout: Readout, lane_of: NDArray, means: NDArray, jacobian: NDArray, first: int, end: int
) -> None:
    """Turn `means` `[row, subset]` into probabilities `[row, outcome]`, and their `jacobian` too, in place.

    Only the rows from `first` to `end` are read. `lane_of` is each source's column.
    A qubit that was not measured counts as half a 0 and half a 1.
    """
    measured, misreads, slopes, owners, _ = readout
    _, outcomes, lanes = jacobian.shape
    for row in range(first, end):
        for j in range(measured.shape[1]):
            up, down = misreads[row, j, 0], misreads[row, j, 1]
            contrast, bias = (1 - up - down) / 2, (down - up) / 2 if measured[row, j] else 0.0
            for zero in range(outcomes):
                if zero >> j & 1:
                    continue
                one = zero | 1 << j
                without, within = means[row, zero], means[row, one]
                means[row, zero] = (0.5 + bias) * without + contrast * within
                means[row, one] = without - means[row, zero]
                low, high = (row * outcomes + zero) * lanes, (row * outcomes + one) * lanes
                for lane in range(0, lanes, LANES):
                    # (a, b) → (a', a − a') in place, with a' = (½ + bias) a + contrast b.
                    add_scaled(jacobian, high + lane, jacobian, high + lane, np.float32(-contrast - 1))
                    add_scaled(jacobian, high + lane, jacobian, low + lane, np.float32(0.5 - bias))
                    add_scaled(jacobian, low + lane, jacobian, high + lane, np.float32(-1))
                for k in range(len(owners) if measured[row, j] else 0):
                    if owners[k] == j:
                        gain = (
                            slopes[row, k, 1] * (without - within) - slopes[row, k, 0] * (without + within)
                        ) / 2
                        jacobian[row, zero, lane_of[k]] += gain
                        jacobian[row, one, lane_of[k]] -= gain
