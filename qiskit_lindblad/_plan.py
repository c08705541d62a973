"""`plan`: what a run of `learn` would cost and achieve, without spending a shot."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ._data.boxes import read_layer
from ._data.boxing import Boxing
from ._data.steps import DELAY, MIXED
from ._design.forecast import Forecast, expected_figures, prior_model
from ._design.rounds import MINIMUM_SHOTS, Round
from ._execution.budget import Budget
from ._execution.ibm import BILLED_SESSION
from ._execution.processor import Processor
from ._execution.rehearsal import Rehearsal
from ._execution.templates import Templates
from ._experiments.circuit.budget import CircuitBudget
from ._experiments.device.budget import DeviceBudget
from ._experiments.idle.budget import IdleBudget
from ._experiments.layer.budget import LayerBudget
from ._fit import LikelihoodAnalysis
from ._formats.archive import PathLike
from ._inference.threads import thread_limit
from ._model.lindbladian import Lindbladian
from ._results.output import units
from ._results.output.document import Section, to_html, to_text
from ._support.checks import check_flag, check_positive
from ._support.mapping import FrozenMap
from ._support.progress import progress_bar
from ._support.words import counted, listed

_ROUNDS = {
    1: "1",
    2: "2 (a pilot, then the main round)",
    3: "3 (a pilot, a survey, then settings chosen from it)",
}


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The cost of a run and its expected error bars. It prints as a report.

    Attributes:
        backend: The backend's name, if there is one.
        qubits: The physical qubit at each position.
        rounds: The number of times that the run waits in a queue.
        jobs: The number of jobs.
        circuits: The number of circuits, counting each binding of a template.
        shots: The shots in all.
        seconds: The estimated processor time.
        quota: The seconds of processor time that the account has left, if that is limited and known.
        window: The longest delay of the main round in seconds, or its largest depth; an estimate where a pilot
            will decide it.
        notes: Remarks, such as the qubits left out.
    """

    backend: str | None
    qubits: tuple[int, ...]
    rounds: int
    jobs: int
    circuits: int
    shots: int
    seconds: float
    quota: float | None
    window: float
    notes: tuple[str, ...]
    _device: Processor
    _jobs: tuple[Round, ...]
    _prior: Lindbladian | None
    _precision: float | None
    _progress: bool | None
    _threads: int | None = None

    def pubs(self) -> Iterator[list[SamplerPub]]:
        """The circuits that would be sent, to inspect.

        Returns:
            For each job, its PUBs. An idle circuit's `metadata` has its "time", the "preps" and "bases" of its
            bindings, and any "echo", as `ShotData.from_primitive_result` takes them.
        """
        templates = Templates(self._device)
        return (templates.labelled_pubs(job.settings, job.shots) for job in self._jobs)

    @property
    def hamiltonian_errors(self) -> Mapping[str, float]:
        """The expected standard error of each h_P of the prior, in rad/s; empty without a prior."""
        return FrozenMap(self._errors.hamiltonian)

    @property
    def dissipator_errors(self) -> Mapping[tuple[str, str], complex]:
        """The expected standard error of each a_PQ of the prior, in 1/s; complex off the diagonal."""
        return FrozenMap(self._errors.dissipator)

    @property
    def shots_needed(self) -> int | None:
        """The budget that brings every expected error down to `precision`, if that was given."""
        if self._precision is None:
            return None
        worst = max(max(errors) for errors in self._errors_by_kind().values())
        if not math.isfinite(worst):
            raise ValueError(f"Delays up to {self.window:g} s cannot determine every term of the prior.")
        shots = max(math.ceil(self.shots * (worst / self._precision) ** 2), MINIMUM_SHOTS)
        # The forecast is good to two digits at best.
        unit = 10 ** (len(str(shots)) - 2)
        return -(-shots // unit) * unit

    def to_dict(self) -> dict[str, Any]:
        """The plan with the median and the largest expected error of each kind of term and figure, in SI units.

        Returns:
            JSON data.
        """
        record = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        errors = {
            kind: {name: value if math.isfinite(value) else None for name, value in _spread(values).items()}
            for kind, values in self._errors_by_kind().items()
        }
        lists = {"qubits": list(self.qubits), "notes": list(self.notes)}
        errors |= {
            name: {key: value if math.isfinite(value) else None for key, value in _spread(values).items()}
            for (name, _), values in self._errors.figures.items()
        }
        return record | lists | {"expected_errors": errors, "shots_needed": self.shots_needed}

    def __repr__(self) -> str:
        return to_text(self._sections())

    def _repr_html_(self) -> str:
        return to_html(self._sections())

    @cached_property
    def _errors(self) -> Forecast:
        if self._prior is None:
            return Forecast({}, {}, {})
        with progress_bar(self._progress, "Forecasting error bars", 1), thread_limit(self._threads):
            model = prior_model(self._prior, self._device.readout_errors())
            return expected_figures(model, [*self._waiting_jobs()])

    def _waiting_jobs(self) -> Iterator[Round]:
        for job in self._jobs:
            if job.settings.waits.any():
                yield Round(job.settings.take(job.settings.waits).of_one_kind(), job.shots)

    def _errors_by_kind(self) -> dict[str, list[float]]:
        kinds: dict[str, list[float]] = {}
        for label, error in self.hamiltonian_errors.items():
            kinds.setdefault(f"h_{label.replace('I', '')}", []).append(error)
        for pair, rate in self.dissipator_errors.items():
            name = ",".join(label.replace("I", "") for label in pair)
            kinds.setdefault(f"a_{name}", []).append(max(rate.real, rate.imag))
        return kinds

    def _sections(self) -> list[Section]:
        unit = self._device.workload.length_unit
        window = (DELAY if unit is MIXED else unit).show(self.window)
        longest = "longest delay" if unit in (DELAY, MIXED) else "deepest circuit"
        minutes = f" ({self.seconds / 60:,.1f} min)" if self.seconds >= 60 else ""
        cost = [
            ("qubits", listed(self.qubits)),
            ("rounds", _ROUNDS[self.rounds]),
            *((name, f"{getattr(self, name):,}") for name in ("jobs", "circuits", "shots")),
            (longest, window if self.rounds == 1 else f"about {window}, to be set from the first round"),
            ("processor time", f"about {self.seconds:,.0f} s{minutes}"),
        ]
        if self.quota is not None:
            cost.append(("quota left", f"{self.quota:,.0f} s"))
        owner = f" of {self.backend}" if self.backend else ""
        heading = f"Plan for {counted(len(self.qubits), 'qubit')}{owner}"
        sections = [Section(heading, [("", "planned"), *cost], self.notes)]
        if self._errors_by_kind():
            rows = [
                (name, str(len(errors)), *(units.show_number(own, si) for own in _spread(errors).values()))
                for (name, si), errors in self._errors.figures.items()
            ]
            remarks = ["They hold for a steady device. Slow noise and drift widen them."]
            if self._precision is not None:
                remarks.append(
                    f"Errors of at most {self._precision:g}/s in every term need about {self.shots_needed:,} shots."
                )
            sections.append(
                Section("Expected error bars", [("figure", "count", "median", "largest"), *rows], remarks)
            )
        return sections


def plan(
    backend: Any,
    qubits: Iterable[int] | None = None,
    *,
    shots: int = 1_000_000,
    seed: int | None = None,
    sampler: BaseSamplerV2 | None = None,
    max_time: float | None = None,
    echo: bool | None = None,
    checkpoint: PathLike | None = None,
    start: Lindbladian | None = None,
    slow_noise: bool | None = None,
    preparation_error: ArrayLike | None = None,
    progress: bool | None = None,
    threads: int | None = None,
    fit: bool = True,
    prior: Lindbladian | None = None,
    precision: float | None = None,
    layer: QuantumCircuit | CircuitInstruction | None = None,
    ideal: QuantumCircuit | CircuitInstruction | None = None,
    circuits: QuantumCircuit | Iterable[QuantumCircuit] | Iterable[CircuitInstruction] | None = None,
    device: bool = False,
) -> Plan:
    """Check the arguments of `learn` and report what it would do. Nothing is submitted or written.

    The error bars are forecast when they are first read.

    Args:
        backend: As in `learn`, like `qubits`, `shots`, `seed`, `sampler`, `max_time`, `echo`, `checkpoint`, `start`,
            `slow_noise`, `preparation_error`, `progress`, `threads` and `fit`.
        prior: The model expected on `qubits`. By default `start`, or else the backend's calibration.
        precision: A wanted standard error for every coefficient of the prior, in rad/s and 1/s.
            The plan is still that of all `shots`, and has `shots_needed`.
        layer: Plans `learn_layer` for this layer or box instead. Its error bars are not forecast.
        ideal: As in `learn_layer`.
        circuits: Likewise plans `learn_circuit` for these circuits or boxes.
        device: Plans `learn_device` instead, for the `qubits` and the `circuits`. Only the idle terms are forecast.

    Returns:
        The `Plan`, which prints as a report.

    Raises:
        ValueError: `learn` would refuse these arguments. A run beyond the quota is only noted.

    Example:
        >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
        >>> from qiskit_lindblad import plan
        >>> planned = plan(FakeManilaV2(), [0, 1], shots=50_000)
        >>> planned.rounds, planned.seconds < 60
        (2, True)
    """
    budget: Budget = IdleBudget(shots, seed, max_time, echo, start)
    idle = {"max_time": max_time, "echo": echo, "start": start, "prior": prior, "precision": precision}
    if layer is None:
        _refuse({"ideal": ideal}, "says what a layer should do, so it needs that layer too")
    if check_flag(device, "device"):
        others = {"layer": layer, "slow_noise": slow_noise, "preparation_error": preparation_error}
        _refuse(idle | others, "is no argument of learn_device, and cannot be given with device=True")
        budget = DeviceBudget.of(backend, sampler, qubits, circuits, shots, seed, checkpoint)
        qubits = budget.qubits
    elif circuits is not None:
        _refuse(idle, "applies to idle qubits, and cannot be given with circuits")
        others = {"layer": layer, "qubits": qubits, "preparation_error": preparation_error}
        _refuse(others, "is no argument of learn_circuit, and cannot be given with circuits")
        boxing = Boxing.of(circuits)
        budget = CircuitBudget(shots, seed, boxing.circuit, boxing.omissions)
        qubits = boxing.qubits
    elif layer is not None:
        _refuse(idle, "applies to idle qubits, and cannot be given with a layer")
        gates, box_qubits = read_layer(layer, to_run=True, ideal=ideal)
        budget = LayerBudget(shots, seed, gates)
        qubits = box_qubits if qubits is None else qubits
    wanted = None if precision is None else check_positive(precision, "precision")
    runner = budget.runner(backend, sampler, qubits, checkpoint, progress)
    processor = runner.device
    record = runner.record
    analysis = LikelihoodAnalysis(
        start=start, slow_noise=slow_noise, preparation_error=preparation_error, threads=threads
    )
    analysis._check_width(len(processor.qubits))
    prior, remarks = budget.prior(processor, prior)
    if prior is None and wanted is not None:
        raise ValueError(
            "precision needs a prior model, and the backend publishes no calibration: give prior."
        )

    with analysis._working():
        rehearsal = Rehearsal.of(runner, budget, prior)
    quota = runner.quota()
    jobs = rehearsal.jobs
    if refusal := rehearsal.refusal(quota):
        remarks.append(str(refusal))
    if quota is None and (reason := runner.unguarded_quota()):
        remarks.append(reason)
    if check_flag(fit, "fit") and runner.is_billed_while_idle():
        remarks.append(BILLED_SESSION)
    if received := sum(job.total for job in record.jobs if job.bits is not None):
        remarks.append(f"The checkpoint already holds {received:,} of these shots.")
    last = processor.aligned(rehearsal.rounds[-1].settings)
    return Plan(
        backend=record.origin.backend,
        qubits=processor.qubits,
        rounds=len(rehearsal.rounds),
        jobs=len(jobs),
        circuits=sum(len(job.settings) for job in jobs),
        shots=sum(job.total for job in jobs),
        seconds=sum(rehearsal.seconds),
        quota=quota,
        window=float(last.delays.max() if device else last.lengths.max()),
        notes=(*record.origin.notes, *remarks),
        _device=processor,
        _jobs=jobs,
        _prior=prior,
        _precision=wanted,
        _progress=progress,
        _threads=threads,
    )


def _refuse(arguments: Mapping[str, Any], reason: str) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"{name} {reason}.")


def _spread(errors: list[float]) -> dict[str, float]:
    return {"median": float(np.median(errors)), "largest": float(max(errors))}
