"""The rounds of `learn` and `plan` on a given device."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.shots import check_size
from .._design.rounds import LONGEST, MINIMUM_SHOTS, SHORTEST, Round, main_round, pilot_round
from .._formats.archive import PathLike
from .._support.checks import check_count, check_positive
from .processor import Processor
from .runner import Runner

# Delays that a fit needs to tell apart within its window.
_FEWEST_STEPS = 4


@dataclass(frozen=True)
class Budget:
    shots: int
    max_time: float | None
    seed: int | None

    @classmethod
    def checked(cls, shots: int, max_time: float | None, seed: int | None) -> "Budget":
        total = check_count(shots, "shots")
        if total < MINIMUM_SHOTS:
            raise ValueError(
                f"A budget of {total:,} shots is too small: shots counts the whole run, and must be at "
                f"least {MINIMUM_SHOTS:,}."
            )
        return cls(
            total,
            None if max_time is None else check_positive(max_time, "max_time"),
            None if seed is None else check_count(seed, "seed", minimum=0),
        )

    def runner(
        self,
        backend: Any,
        sampler: Any,
        qubits: Iterable[int] | None,
        checkpoint: PathLike | None,
        progress: bool | None,
    ) -> Runner:
        """A new or resumed run, checked against the device."""
        request = {"shots": self.shots, "max_time": self.max_time}
        fresh = secrets.randbits(32)
        runner = Runner(
            backend, sampler, qubits, checkpoint, request, seed=self.seed, fresh_seed=fresh, progress=progress
        )
        check_size(self.shots, len(runner.device.qubits))
        if self.max_time is not None:
            runner.device.check_window(self.max_time, steps=_FEWEST_STEPS)
        return runner

    def pilot(self, device: Processor, rng: np.random.Generator) -> Round:
        shortest = max(SHORTEST, device.shortest)
        longest = max(LONGEST, 64 * shortest)
        return pilot_round(len(device.qubits), self.shots, rng, shortest=shortest, longest=longest)

    def main(self, device: Processor, rng: np.random.Generator, window: float, *, spent: int = 0) -> Round:
        """The round that spends what the pilot left."""
        window = max(window, _FEWEST_STEPS * device.shortest)
        plan = main_round(len(device.qubits), self.shots - spent, window, rng, piloted=self.max_time is None)
        return replace(plan, settings=device.aligned(plan.settings, latest=window))
