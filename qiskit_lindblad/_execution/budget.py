"""The shots that a run may spend, and how it spends them."""

from __future__ import annotations

import math
import secrets
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.boxes import BoxedCircuit
from .._data.layer import Layer
from .._data.shots import ShotData
from .._design.circuit import CircuitPlanner
from .._design.forecast import prior_model
from .._design.layers import LayerPlanner
from .._design.planner import IdlePlanner, Planner
from .._design.rounds import MINIMUM_SHOTS, Round
from .._formats.archive import PathLike
from .._formats.limits import check_size
from .._model.lindbladian import Lindbladian, check_lindbladian
from .._support.checks import check_count, check_flag, check_positive
from .._support.words import counted
from .._tuning import TUNING
from .processor import Processor
from .runner import Runner
from .workloads import IDLING, Repeating, RepeatingBoxes, Workload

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
        check_size(self.shots, len(device.qubits))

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
        return LayerPlanner(origin, self.layer, self.shots, rng, _typical_error(runner.device, self.layer))


@dataclass
class CircuitBudget(Budget):
    """The arguments of `learn_circuit`."""

    circuit: BoxedCircuit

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

    def planner(self, runner: Runner) -> Planner:
        errors = [_typical_error(runner.device, layer) for layer in self.circuit.layers]
        return CircuitPlanner(runner.record.origin, self.shots, errors)


def _typical_error(device: Processor, layer: Layer) -> float:
    """The median over the layer's blocks of the errors that the backend reports for their gates, or 0."""
    sums = [sum(gate.error or 0 for gate in device.gate_properties(own)) for own in layer.blocks.values()]
    return float(np.median([total for total in sums if total] or [0]))
