"""The exchange of a tunable coupler, which ignores the qubits' frames.

`rz` only moves the phase of later pulses. A coupler swaps |01⟩ and |10⟩ whatever that phase is, so in layer k the
circuit sees

    H_k = z exp(i (k α − φ_a + φ_b)) |01⟩⟨10| + h.c.

Here |z| is the swap angle, and φ is the sum of a qubit's `rz` so far. The advance α is the qubits' frequency difference
times the length of a cycle, so it has one value for the cycles without real pulses and one for those with.
"""

from collections.abc import Iterable, Sequence

from numpy.typing import NDArray

from .block import NEAR_CERTAIN, Block, Nuisance

# The rms of each part of z. A calibration leaves swaps of 2 to 30 mrad, which cost a gate 5e-4 of its fidelity.
TYPICAL_SWAP = 0.006
LARGE_SWAP = 0.03


class _Exchange(Block):
    """A pair without the advances is not fitted. It has z = 0, and only carries the uncertainty of z."""

    name = "exchange"
    parts = "exchange_real", "exchange_imaginary", "exchange_advance", "exchange_advance_with_pulses"
    power = 1
    unit = "rad"
    chance = NEAR_CERTAIN
    # It has a scan of its own.
    searched = False

    def amplitude(self, pair: Sequence[int]) -> list[Nuisance]:
        return self.on(*pair)[:2]

    def advances(self, pair: Sequence[int]) -> list[Nuisance]:
        return self.on(*pair)[2:]

    def fitted_pairs(self, nuisances: Iterable[Nuisance]) -> list[tuple[int, ...]]:
        return [own.support for own in nuisances if own.block is self and own.part == self.parts[2]]

    def spreads(self, keys: Sequence, values: NDArray, window: float, unit: float) -> list[float]:
        # Any advance is as likely as another, and a swap of a radian is another gate.
        return [unit * (1.0 if key.part in self.parts[:2] else 10.0) for key in keys]

    def reach(self, values: NDArray, window: float) -> float:
        return 1 / (window or 1.0)


EXCHANGE = _Exchange()
