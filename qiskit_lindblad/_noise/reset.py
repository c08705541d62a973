"""A reset that fails more often after a shot that ended in 1.

A job loops over its circuits, and neighbouring circuits share their delay. So this error follows the delay, and
would pass for relaxation.
"""

from collections.abc import Sequence

from .._data.scaled_settings import ScaledSettings
from .block import Block, Nuisance


class _Reset(Block):
    """The further chance of starting in 1 after a 1. The preparation error stays the mean over all shots.

    It differs between settings that are otherwise alike, so `_forward/inputs.py` applies it.
    """

    name = "reset"
    parts = ("reset_error",)
    spread = 0.05
    description = "imperfect reset"
    one_sided = True
    # A pause of a few T1 between the shots leaves a few percent, and an active reset less.
    chance = 0.5
    typical = 0.02

    def candidates(
        self, width: int, pairs: Sequence[tuple[int, ...]], settings: ScaledSettings
    ) -> list[list[Nuisance]]:
        return [] if settings.preceding_ones is None else [self.on(qubit) for qubit in range(width)]

    def reach(self, values: object, window: float) -> float:
        return 0.1


RESET = _Reset()
