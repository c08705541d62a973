"""The shots that a run may spend, and how it spends them."""

from __future__ import annotations

import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .._data.shots import ShotData
from .._design.planner import Planner
from .._design.rounds import MINIMUM_SHOTS, Round
from .._formats.archive import PathLike
from .._formats.limits import check_size
from .._model.lindbladian import Lindbladian
from .._support.checks import check_count
from .._tuning import TUNING
from .processor import Processor
from .runner import Runner
from .workloads import Workload

# No further round is begun for less than this share of the budget.
_LEAST_SHARE = 0.01


@dataclass(frozen=True)
class _Spent(Round):
    """A round as it was run. Its `total` is what it took from the budget, lost and repeated jobs included."""

    paid: int

    @property
    def total(self) -> int:
        return self.paid


@dataclass
class Budget(ABC):
    """Making one checks the user's arguments."""

    shots: int
    seed: int | None

    def __post_init__(self) -> None:
        self.shots = check_count(self.shots, "shots")
        if self.shots < MINIMUM_SHOTS:
            raise ValueError(
                f"A budget of {self.shots:,} shots is too small: shots counts the whole run, and must be at "
                f"least {MINIMUM_SHOTS:,}."
            )
        if self.seed is not None:
            self.seed = check_count(self.seed, "seed", minimum=0)

    @property
    def least_shots(self) -> int:
        return MINIMUM_SHOTS

    @property
    @abstractmethod
    def workload(self) -> Workload: ...

    @abstractmethod
    def planner(self, runner: Runner) -> Planner: ...

    def prior(
        self, device: Processor, given: Lindbladian | None = None
    ) -> tuple[Lindbladian | None, list[str]]:
        """The model to rehearse and to forecast with, if there is one, and remarks on it."""
        return None, []

    def request(self) -> dict[str, Any]:
        """What a checkpoint must agree with."""
        return {"shots": self.shots}

    def check(self, device: Processor) -> None:
        outcomes = max((len(layer.measurements) for layer in self.workload.layers), default=0)
        check_size(self.shots, len(device.qubits), outcomes * TUNING.deepest)

    def remarks(self) -> tuple[str, ...]:
        """What the user has to know before the first shot."""
        return ()

    def runner(
        self,
        backend: Any,
        sampler: Any,
        qubits: Iterable[int] | None,
        checkpoint: PathLike | None,
        progress: bool | None,
    ) -> Runner:
        """A new or resumed run, checked against the device."""
        runner = Runner(
            backend,
            sampler,
            qubits,
            checkpoint,
            self.request(),
            seed=self.seed,
            fresh_seed=secrets.randbits(32),
            progress=progress,
            budget=self.shots,
            workload=self.workload,
        )
        self.check(runner.device)
        for remark in self.remarks():
            if remark not in runner.record.origin.notes:
                runner.record.warn(remark)
        return runner

    def spend(self, runner: Runner) -> ShotData:
        """Run round after round, each planned from the shots received and from what is left of the budget."""
        planner = self.planner(runner)
        record = runner.record
        done: list[Round] = []
        data = None
        while True:
            index = len(done)
            plan = None
            if self.shots - record.spent(index) > _LEAST_SHARE * self.shots:
                with runner.guard("The choice of the next round"):
                    plan = planner.next_round(done, data)
            # A round that was begun is finished, whatever the planner makes of today's data.
            if index < len(record.rounds):
                plan = record.stored(index)
            if plan is None:
                assert data is not None
                return data
            data = runner.run(index, plan)
            if index == len(record.rounds):
                return data
            done.append(
                _Spent(record.rounds[index], plan.shots, record.spent(index + 1) - record.spent(index))
            )
