"""The arguments of `learn`, checked."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._design.forecast import prior_model
from ..._design.planner import Planner
from ..._execution.budget import Budget
from ..._execution.processor import Processor
from ..._execution.runner import Runner
from ..._execution.workloads import IDLING, Workload
from ..._model.lindbladian import Lindbladian, check_lindbladian
from ..._support.checks import check_flag, check_positive
from ..._tuning import TUNING
from .planning.planner import IdlePlanner


@dataclass
class IdleBudget(Budget):
    """The arguments of `learn`."""

    max_time: float | None = None
    echo: bool | None = None
    start: Lindbladian | None = None
    precision: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_time is not None:
            self.max_time = check_positive(self.max_time, "max_time")
        if self.echo is not None:
            self.echo = check_flag(self.echo, "echo")
        if self.precision is not None:
            self.precision = check_positive(self.precision, "precision")

    @property
    def workload(self) -> Workload:
        return IDLING

    def request(self) -> dict[str, Any]:
        return super().request() | {"max_time": self.max_time, "echo": self.echo}

    def check(self, device: Processor) -> None:
        super().check(device)
        if self.max_time is not None:
            device.check_window(self.max_time, steps=TUNING.fewest_steps)

    def planner(self, runner: Runner) -> Planner:
        device = runner.device
        origin = runner.record.origin
        prior = self.prior(device)[0]
        if prior is None and self.max_time is not None and self.precision is not None:
            raise ValueError(
                "With max_time there is a single round, so precision needs a model to forecast with, and the "
                "backend publishes no calibration: give start, or leave out max_time."
            )
        return IdlePlanner(
            len(device.qubits),
            self.shots,
            self.max_time,
            self.echo,
            device,
            np.random.default_rng(origin.seed),
            self.precision,
            None if prior is None else prior_model(prior, device.readout_errors()),
            origin.coupled_positions(),
        )

    def prior(
        self, device: Processor, given: Lindbladian | None = None
    ) -> tuple[Lindbladian | None, list[str]]:
        """The model `given`, or else the start, or else the backend's calibration."""
        prior = self.start if given is None else given
        remarks = []
        if prior is not None:
            if check_lindbladian(prior, "prior").num_qubits != len(device.qubits):
                raise ValueError(
                    f"prior has {prior.num_qubits} qubits, but the run has {len(device.qubits)}."
                )
        elif device.backend is not None and math.isfinite(device.lifetime):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                prior = Lindbladian.from_backend(device.backend, device.qubits)
            remarks = ["The forecast assumes the backend's calibration.", *(str(w.message) for w in caught)]
        if prior is None or not (prior.hamiltonian or prior.dissipator):
            return None, ["There is no prior model and no calibration, so error bars cannot be forecast."]
        return prior, remarks
