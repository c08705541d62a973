"""Random streams that repeat for the same seed, and are otherwise independent."""

from __future__ import annotations

import numpy as np

from .._support.checks import check_count


class Stream:
    """Hands out independent generators, in a sequence fixed by the seeds that are not None."""

    def __init__(self, *seeds: int | None) -> None:
        self.seeds = tuple(check_count(seed, "seed", minimum=0) for seed in seeds if seed is not None)
        # The count tells (1,) from (1, 0), which SeedSequence would pad to the same words.
        self._sequence = np.random.SeedSequence([len(self.seeds), *self.seeds] if self.seeds else None)

    def next(self) -> np.random.Generator:
        return np.random.default_rng(self._sequence.spawn(1)[0])

    def __deepcopy__(self, memo: dict) -> Stream:
        # The runtime's sampler copies its backend for each job; copied streams would repeat their shots.
        return self
