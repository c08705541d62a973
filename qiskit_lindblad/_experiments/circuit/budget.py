"""The arguments of `learn_circuit`, checked."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..._data.boxes import BoxedCircuit
from ..._design.planner import Planner
from ..._design.rounds import MINIMUM_SHOTS
from ..._execution.budget import Budget
from ..._execution.runner import Runner
from ..._execution.workloads import RepeatingBoxes, Workload
from ..._support.words import counted
from ..._tuning import TUNING
from ..layer.budget import typical_error
from .planner import CircuitPlanner


@dataclass
class CircuitBudget(Budget):
    """The arguments of `learn_circuit`."""

    circuit: BoxedCircuit
    omissions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shots < self.least_shots:
            raise ValueError(
                f"A budget of {self.shots:,} shots is too small for {counted(len(self.circuit.layers), 'layer')}: "
                f"shots counts the whole run, and must be at least {self.least_shots:,}."
            )

    @property
    def least_shots(self) -> int:
        """Each layer needs those of `learn_layer`, and its twirled boxes theirs."""
        return math.ceil(len(self.circuit.layers) * MINIMUM_SHOTS / (1 - TUNING.twirled_share))

    @property
    def workload(self) -> Workload:
        return RepeatingBoxes(self.circuit)

    def remarks(self) -> tuple[str, ...]:
        if reason := self.circuit.untwirlable:
            return (
                *self.omissions,
                f"This run will give no maps for the Estimator's error mitigation: {reason}.",
            )
        return self.omissions

    def planner(self, runner: Runner) -> Planner:
        errors = [typical_error(runner.device, layer) for layer in self.circuit.layers]
        return CircuitPlanner(runner.record.origin, self.shots, errors)
