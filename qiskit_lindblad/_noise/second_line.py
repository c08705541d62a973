"""A second line in a qubit's spectrum, as from an unmeasured neighbour that is sometimes excited.

A share w of the shots precesses faster by Δ, which multiplies the coherence by 1 − w + w exp(iΔt). Unlike dephasing,
that factor has a phase and comes back.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .block import NEAR_CERTAIN, Block, Channel, Entry

SHARE = "second_line_share"
OFFSET = "second_line_offset"


def line_factor(share: float, offset: float, times: NDArray) -> NDArray[np.complex128]:
    """The factor on a coherence when this share of the shots precesses faster by `offset`, in rad/s."""
    return 1 - share + share * np.exp(1j * offset * times)


class _SecondLine(Block):
    """The qubit's detuning lies the share `origin` of the way from the main line to the second. An echo undoes it."""

    parts = (SHARE, OFFSET)
    shape = (-1, 2)
    intrinsic = loose = True
    finding = "a second line in the spectrum"
    # A qubit of a chip has neighbours that are not measured, and a transmon is excited in 1 to 3% of the shots.
    chance = NEAR_CERTAIN
    typical = 0.015

    def __init__(self, name: str, origin: float) -> None:
        self.name = name
        self.origin = origin

    def powers(self, keys: Sequence) -> NDArray:
        return np.array([int(key.part == OFFSET) for key in keys])

    def spreads(self, keys: Sequence, values: NDArray, window: float, unit: float) -> NDArray:
        return np.where(self.powers(keys), 6 / window + 3 * np.abs(values), 1.0)

    def reach(self, values: NDArray, window: float) -> NDArray:
        return np.resize([0.2, 1 / max(window, 1e-12)], len(values))

    def act(self, channel: Channel, entries: Sequence[Entry]) -> None:
        share, offset = entries
        times = channel.settings.times * channel.settings.exposure(channel.qubit)
        phasor = np.exp(1j * offset.value * times)
        frame = np.exp(-1j * self.origin * offset.value * times)
        factor = frame * line_factor(share.value, offset.value, times)
        slopes = {
            share.column: frame * (phasor - 1),
            offset.column: 1j * times * (frame * share.value * phasor - self.origin * factor),
        }
        channel.scale_coherence(factor, slopes)


SECOND_LINE = _SecondLine("second_line", 0.0)
# Charge parity, whose two values were not quite equally frequent.
UNEVEN_PAIR = _SecondLine("uneven_pair", 0.5)
LINES = (SECOND_LINE, UNEVEN_PAIR)
