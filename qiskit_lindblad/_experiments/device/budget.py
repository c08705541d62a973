"""The arguments of `learn_device`, checked."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.device import DeviceRun
from ..._design.planner import Planner
from ..._execution.budget import Budget
from ..._execution.processor import Processor
from ..._execution.run_record import RunRecord
from ..._execution.runner import Runner
from ..._execution.samplers import resolve
from ..._execution.workloads import WholeDevice, Workload
from ..._formats.archive import PathLike, check_path
from ..._model.lindbladian import Lindbladian
from ..._prediction.timeline import Timeline, listed_circuits, used_qubits
from ..._support.words import counted
from ..._tuning import TUNING
from ..idle.budget import IdleBudget
from ..layer.budget import typical_error
from ..layer.planner import LayerPlanner
from .layers import device_run
from .planner import DevicePlanner

# A search needs these, with a twentieth to spare for rounding to whole settings.
_LEAST_PART = TUNING.least_shots * 21 // 20


@dataclass
class DeviceBudget(Budget):
    """The arguments of `learn_device`."""

    run: DeviceRun
    qubits: tuple[int, ...]
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        backend: Any,
        sampler: Any,
        qubits: Iterable[int] | None,
        circuits: object,
        shots: int,
        seed: int | None,
        checkpoint: PathLike | None,
    ) -> DeviceBudget:
        """By default it takes the qubits of the circuits, or else all that can be used."""
        if (described := resolve(backend, sampler)[0]) is None:
            raise ValueError(
                "A model of a device needs the backend, which says how long its instructions take."
            )
        given = [] if circuits is None else listed_circuits(circuits)
        begun = checkpoint and RunRecord.stored_origin(check_path(checkpoint, "checkpoint"))
        if qubits is None and given:
            qubits = used_qubits(given)
        # Today's calibration must not change the qubits or the layers of a run that has begun.
        stored = begun.device if begun else None
        device = Processor(described, begun.qubits if begun and stored and qubits is None else qubits)
        run, remarks = device_run(device, [Timeline.of(circuit, device.clock()) for circuit in given])
        if begun and stored and begun.qubits == device.qubits and _names(stored) == _names(run):
            run = stored
        return cls(shots, seed, run, device.qubits, (*device.notes, *remarks))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shots < self.least_shots:
            raise ValueError(
                f"A budget of {self.shots:,} shots is too small for idle qubits and "
                f"{counted(len(self.run.layers), 'layer')}: shots counts the whole run, and must be at least "
                f"{self.least_shots:,}."
            )

    @property
    def least_shots(self) -> int:
        return _LEAST_PART * len(self.run.shares)

    @property
    def workload(self) -> Workload:
        return WholeDevice(self.run)

    def remarks(self) -> tuple[str, ...]:
        return self.notes

    def prior(
        self, device: Processor, given: Lindbladian | None = None
    ) -> tuple[Lindbladian | None, list[str]]:
        return self._idle.prior(device, given)

    def planner(self, runner: Runner) -> Planner:
        origin = runner.record.origin
        _, *streams = np.random.default_rng(origin.seed).spawn(len(self.run.shares))
        layers = [
            LayerPlanner(origin, layer, shots, rng, typical_error(runner.device, layer))
            for layer, shots, rng in zip(self.run.layers, self._parts[1:], streams, strict=True)
        ]
        return DevicePlanner(self._idle.planner(runner), layers)

    @property
    def _parts(self) -> list[int]:
        """The shots of idling and of each layer. What is too small for a search is raised, at the others' cost."""
        wanted = self.shots * np.array(self.run.shares) / sum(self.run.shares)
        above = (wanted - _LEAST_PART).clip(0)
        return (
            (_LEAST_PART + above * (self.shots - self.least_shots) // max(above.sum(), 1))
            .astype(int)
            .tolist()
        )

    @property
    def _idle(self) -> IdleBudget:
        return IdleBudget(self._parts[0], self.seed)


def _names(run: DeviceRun) -> set[str]:
    return {gate.name for layer in run.layers for gate in layer.gates}
