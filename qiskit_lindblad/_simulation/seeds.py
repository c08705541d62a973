"""Random streams that repeat for the same seed, and are otherwise independent."""

from __future__ import annotations

import threading

import numpy as np

from .._support.checks import check_count

_COUNTING = threading.Lock()


class Stream:
    """Hands out independent generators, in a sequence fixed by the seeds that are not None."""

    def __init__(self, *seeds: int | None) -> None:
        self.seeds = tuple(check_count(seed, "seed", minimum=0) for seed in seeds if seed is not None)
        # The count tells (1,) from (1, 0), which SeedSequence would pad to the same words.
        self._sequence = np.random.SeedSequence([len(self.seeds), *self.seeds] if self.seeds else None)
        self._repeats: dict[int, int] = {}

    def __setstate__(self, state: dict) -> None:
        # A pickle of an earlier release has no count.
        vars(self).update({"_repeats": {}} | state)

    def next(self) -> np.random.Generator:
        return np.random.default_rng(self._sequence.spawn(1)[0])

    def for_content(self, digest: int) -> np.random.Generator:
        """A generator that depends on what is run and on how often that was, but not on what else has run.

        Samplers start their jobs in threads, whose order is chance.
        """
        with _COUNTING:
            repeats = self._repeats.get(digest, 0)
            self._repeats[digest] = repeats + 1
        child = np.random.SeedSequence(self._sequence.entropy, spawn_key=(repeats,))
        return np.random.default_rng([*np.random.default_rng(child).integers(2**63, size=2), digest])

    def __deepcopy__(self, memo: dict) -> Stream:
        # The runtime's sampler copies its backend for each job; copied streams would repeat their shots.
        return self
