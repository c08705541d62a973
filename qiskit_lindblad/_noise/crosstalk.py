"""Misreads that involve two qubits.

Each parameter is the chance that one pair of bits is read as another, on top of each qubit's own readout error.
"P(11|01)" is the chance of reading 1, 1 where they are 0, 1. Left out, these would pass for correlated noise.
"""

from collections.abc import Sequence

from .._data.scaled_settings import ScaledSettings
from .block import Block, Channel, Entry, Link, Nuisance


class _PairMisreads(Block):
    spread = 0.05
    typical = 0.003

    def __init__(self, name: str, description: str, chance: float, *parts: str) -> None:
        self.chance = chance
        self.name = name
        self.description = description
        self.parts = parts

    def candidates(
        self, width: int, pairs: Sequence[tuple[int, ...]], settings: ScaledSettings
    ) -> list[list[Nuisance]]:
        return [self.on(*pair) for pair in pairs]

    def act(self, channel: Channel, entries: Sequence[Entry]) -> None:
        for entry in entries:
            after, before = (tuple(map(int, bits)) for bits in entry.nuisance.part[2:-1].split("|"))
            channel.links.append(Link(entry, before, after))


# What a neighbour in 1 adds to a qubit's own chances of being misread.
CROSSTALK = _PairMisreads(
    "crosstalk", "readout crosstalk", 0.5, "P(11|01)", "P(01|11)", "P(11|10)", "P(10|11)"
)
JOINT_MISREADS = _PairMisreads(
    "joint_misreads", "correlated misread", 0.0, "P(11|00)", "P(00|11)", "P(10|01)", "P(01|10)"
)
