"""The arguments of `learn_layer`, checked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._data.layer import Layer
from ..._design.planner import Planner
from ..._execution.budget import Budget
from ..._execution.processor import Processor
from ..._execution.runner import Runner
from ..._execution.workloads import Repeating, Workload
from .planner import LayerPlanner


@dataclass
class LayerBudget(Budget):
    """The arguments of `learn_layer`."""

    layer: Layer

    @property
    def workload(self) -> Workload:
        return Repeating(self.layer)

    def planner(self, runner: Runner) -> Planner:
        origin = runner.record.origin
        rng = np.random.default_rng(origin.seed)
        return LayerPlanner(origin, self.layer, self.shots, rng, typical_error(runner.device, self.layer))


def typical_error(device: Processor, layer: Layer) -> float:
    """The median over the layer's blocks of the errors that the backend reports for their gates, or 0."""
    sums = [sum(gate.error or 0 for gate in device.gate_properties(own)) for own in layer.blocks.values()]
    return float(np.median([total for total in sums if total] or [0]))
