"""The budget of `learn` and `plan`, checked against a processor."""

import math
import secrets
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.layer import Layer
from .._data.shots import ShotData, check_size
from .._design.forecast import prior_model
from .._design.layers import LayerPlanner
from .._design.planner import FEWEST_STEPS, IdlePlanner, Planner
from .._design.rounds import MINIMUM_SHOTS, Round
from .._formats.archive import PathLike
from .._model.lindbladian import Lindbladian, check_lindbladian
from .._support.checks import check_count, check_flag, check_positive
from .processor import Processor
from .runner import Runner

# No further round is begun for less than this share of the budget.
_LEAST_SHARE = 0.01


@dataclass(frozen=True)
class _Spent(Round):
    """A round as it was run. Its `total` is what it took from the budget, lost and repeated jobs included."""

    paid: int

    @property
    def total(self) -> int:
        return self.paid


@dataclass(frozen=True)
class Budget:
    shots: int
    max_time: float | None
    seed: int | None
    echo: bool | None = None
    start: Lindbladian | None = None
    precision: float | None = None
    layer: Layer | None = None

    @classmethod
    def checked(
        cls,
        shots: int,
        max_time: float | None,
        seed: int | None,
        echo: bool | None,
        start: Lindbladian | None = None,
        precision: float | None = None,
    ) -> "Budget":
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
            None if echo is None else check_flag(echo, "echo"),
            start,
            None if precision is None else check_positive(precision, "precision"),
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
        request = {"shots": self.shots, "max_time": self.max_time, "echo": self.echo}
        runner = Runner(
            backend,
            sampler,
            qubits,
            checkpoint,
            request,
            seed=self.seed,
            fresh_seed=secrets.randbits(32),
            progress=progress,
            budget=self.shots,
            layer=self.layer,
        )
        check_size(self.shots, len(runner.device.qubits))
        if self.max_time is not None:
            runner.device.check_window(self.max_time, steps=FEWEST_STEPS)
        return runner

    def planner(self, runner: Runner) -> Planner:
        device, origin = runner.device, runner.record.origin
        if self.layer is not None:
            errors = [gate.error for gate in device.layer_properties() if gate.error]
            return LayerPlanner(
                origin, self.shots, np.random.default_rng(origin.seed), float(np.median(errors or [0]))
            )
        # A single round has no fit to go by.
        prior = None if self.max_time is None else choose_prior(self.start, device)[0]
        if prior is None and self.max_time is not None and self.precision is not None:
            raise ValueError(
                "With max_time there is a single round, so precision needs a model to forecast with, and the "
                "backend publishes no calibration: give start, or leave out max_time."
            )
        place = {qubit: i for i, qubit in enumerate(device.qubits)}
        return IdlePlanner(
            len(place),
            self.shots,
            self.max_time,
            self.echo,
            device,
            np.random.default_rng(origin.seed),
            self.precision,
            None if prior is None else prior_model(prior, device.readout_errors()),
            tuple(
                (min(place[a], place[b]), max(place[a], place[b])) for a, b in origin.coupled_pairs() or ()
            ),
        )

    def spend(self, runner: Runner) -> ShotData:
        """Run round after round, each planned from the shots received and from what is left of the budget."""
        planner, record = self.planner(runner), runner.record
        done: list[Round] = []
        data = None
        while True:
            index, plan = len(done), None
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
            done.append(
                _Spent(record.rounds[index], plan.shots, record.spent(index + 1) - record.spent(index))
            )


def choose_prior(prior: Lindbladian | None, device: Processor) -> tuple[Lindbladian | None, list[str]]:
    """The model to forecast with, if any has terms, and remarks on it."""
    remarks = []
    if prior is not None:
        if check_lindbladian(prior, "prior").num_qubits != len(device.qubits):
            raise ValueError(f"prior has {prior.num_qubits} qubits, but the run has {len(device.qubits)}.")
    elif device.backend is not None and math.isfinite(device.lifetime):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            prior = Lindbladian.from_backend(device.backend, device.qubits)
        remarks = ["The forecast assumes the backend's calibration.", *(str(w.message) for w in caught)]
    if prior is None or not (prior.hamiltonian or prior.dissipator):
        return None, ["There is no prior model and no calibration, so error bars cannot be forecast."]
    return prior, remarks
