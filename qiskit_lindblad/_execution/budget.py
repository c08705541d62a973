"""The budget of `learn` and `plan`, checked against a processor."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.shots import check_size
from .._design.planner import FEWEST_STEPS, IdlePlanner, Planner
from .._design.rounds import MINIMUM_SHOTS
from .._formats.archive import PathLike
from .._support.checks import check_count, check_positive
from .runner import Runner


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
            runner.device.check_window(self.max_time, steps=FEWEST_STEPS)
        return runner

    def planner(self, runner: Runner) -> Planner:
        rng = np.random.default_rng(runner.record.origin.seed)
        return IdlePlanner(len(runner.device.qubits), self.shots, self.max_time, runner.device, rng)
