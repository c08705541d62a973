"""The calibration of averaged sweeps.

An averaged signal is scaled to P(1) by calibration points, which are as noisy as any other point and are taken anew
for each sweep. So the levels that stand for 0 and 1 differ between a qubit's sweeps. The readout errors hold those of
its first kind of sweep, and these parameters how far the others depart from them.

A signal without calibration points has free levels in every kind of sweep.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .._data.scaled_settings import ScaledSettings
from .._pauli.labels import Z
from .block import Block, Channel, Entry, Nuisance

_KINDS = ("ramsey", "echo")


class _Calibration(Block):
    name = "calibration"
    parts = tuple(f"{kind}_level_{bit}" for kind in _KINDS for bit in (0, 1))
    # The noise of a single point is rarely larger.
    spread = 0.1

    def needed(self, settings: ScaledSettings) -> Iterator[Nuisance]:
        for qubit in range(settings.width):
            has_populations = (settings.by_qubit[qubit] == Z).any()
            kinds = [kind for kind in _KINDS if _rows_of(kind, settings, qubit).any()]
            for kind in kinds if has_populations else kinds[1:]:
                yield from (key for key in self.on(qubit) if key.part.startswith(kind))

    def reach(self, values: NDArray, window: float) -> float:
        return 0.5

    def act(self, channel: Channel, entries: Sequence[Entry]) -> None:
        for entry in entries:
            kind, _, bit = entry.nuisance.part.split("_")
            slope = np.outer(
                _rows_of(kind, channel.settings, channel.qubit), np.arange(2) == int(bit)
            ).astype(float)
            channel.misreads.add(entry.value * slope, {entry.column: slope})


class _Signal(_Calibration):
    name = "signal"
    parts = tuple(f"{kind}_signal_{bit}" for kind in ("population", *_KINDS) for bit in (0, 1))
    # The signal was scaled to about one, so this leaves it free.
    spread = 10.0
    loose = True

    def needed(self, settings: ScaledSettings) -> Iterator[Nuisance]:
        keys = (key for qubit in range(settings.width) for key in self.on(qubit))
        return (key for key in keys if _rows_of(key.part.split("_")[0], settings, key.support[0]).any())


def _rows_of(kind: str, settings: ScaledSettings, qubit: int) -> NDArray[np.bool_]:
    bases = settings.bases[:, qubit]
    if kind == "population":
        return bases == Z
    return (bases > 0) & (bases != Z) & (settings.echoed[:, qubit] == (kind == "echo"))


CALIBRATION = _Calibration()
SIGNAL = _Signal()
