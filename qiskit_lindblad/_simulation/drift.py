"""Drift: the device's clock, and which shots of a job fall into which slice of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from .._model.lindbladian import Lindbladian

Drift = Callable[[int, int], Lindbladian]
ReadoutDrift = Callable[[int, int], ArrayLike]
DEFAULT_SLICES = 8


@dataclass
class History:
    """What a device has done so far. Copies of a sampler or a backend are the same device, and share it."""

    shots: int = 0
    jobs: int = 0
    warned: bool = False

    def __deepcopy__(self, memo: dict) -> History:
        return self


def pieces(
    count: int, shots: int, before: int, total: int, slices: int, interleaved: bool
) -> Iterator[tuple[int, range, range]]:
    """Cut `count` settings of `shots` each into blocks (slice, settings, shots).

    The job has `total` shots in equal slices. If it runs in order, `before` of them come first.
    """
    if interleaved:
        before = 0
        total = shots
        firsts = np.zeros((count, 1), dtype=int)
    else:
        firsts = before + shots * np.arange(count)[:, None]
    # A shot belongs to the slice that holds its middle.
    edges = (np.ceil(np.arange(slices + 1) * total / slices - 0.5).astype(int) - firsts).clip(0, shots)
    for index in range(slices):
        row = 0
        for (low, high), same in groupby(edges[:, index : index + 2].tolist()):
            length = len(list(same))
            if high > low:
                yield index, range(row, row + length), range(low, high)
            row += length
