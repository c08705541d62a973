"""The nuisance parameters that every fit has: the SPAM errors, and the time that the gates take.

Readout error shrinks and shifts every outcome, and preparation error shrinks the initial state. Relaxation tells the
two apart, since it ends in the same state however it began.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from .block import Block, Channel, Entry, Nuisance, Varying

_GATE_TIME = 100e-9


class _Readout(Block):
    name = "readout"
    parts = ("P(1|0)", "P(0|1)")
    shape = (2, -1)
    centre = 0.02
    spread = 0.2
    loose = True
    chances = True

    def arrange(self, chosen: Iterable[Nuisance], width: int) -> list[Nuisance]:
        return [Nuisance(self, part, (qubit,)) for part in self.parts for qubit in range(width)]

    def reach(self, values: NDArray, window: float) -> float:
        # The probabilities are linear in it, but their weights are not.
        return 0.5

    def act(self, channel: Channel, entries: Sequence[Entry]) -> None:
        up, down = entries
        channel.misreads.add([up.value, down.value], {up.column: [1, 0], down.column: [0, 1]})


class _Preparation(Block):
    """The chance of preparing the opposite state."""

    name = "preparation"
    parts = ("preparation_error",)
    spread = 0.02
    chances = True

    def arrange(self, chosen: Iterable[Nuisance], width: int) -> list[Nuisance]:
        return [nuisance for qubit in range(width) for nuisance in self.on(qubit)]

    def reach(self, values: NDArray, window: float) -> float:
        return 0.1

    def act(self, channel: Channel, entries: Sequence[Entry]) -> None:
        channel.state.multiply(1 - 2 * entries[0].value, {entries[0].column: -2})


class _Offset(Block):
    name = "offset"
    parts = ("time_offset",)
    power = -1

    def arrange(self, chosen: Iterable[Nuisance], width: int) -> list[Nuisance]:
        return self.on()

    def spreads(self, keys: Sequence, values: NDArray, window: float, unit: float) -> float:
        return float(np.clip(_GATE_TIME / unit, 0.005, 0.2))

    def lengthen(self, delay: Varying, entries: Sequence[Entry]) -> None:
        delay.add(entries[0].value, {entries[0].column: 1.0})


READOUT = _Readout()
PREPARATION = _Preparation()
OFFSET = _Offset()
