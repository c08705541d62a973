"""The experiment and its analysis for Qiskit Experiments, which the extra `experiments` installs."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2, Options

from ._data.settings import Settings
from ._data.shots import ShotData
from ._design.rounds import main_round
from ._execution.backends import is_third_party
from ._execution.device_sampler import DeviceSampler
from ._execution.experiment import IdleExperiment
from ._execution.processor import Processor
from ._execution.samplers import bypass_warning, resolve, safe_sampler
from ._experiments.idle.planning.echoes import colour_patterns, with_some_echoes
from ._experiments.idle.result import LindbladResult
from ._fit import fit
from ._formats.experiment_data import measured_at
from ._model.lindbladian import Lindbladian
from ._old_pickles import current_fit
from ._support.checks import check_count, check_positive, check_qubits
from ._support.optional import require
from .plots import plot_coefficients, plot_fit

require("qiskit_experiments", "experiments")

from qiskit_experiments.database_service import Qubit  # noqa: E402
from qiskit_experiments.framework import (  # noqa: E402
    AnalysisResultData,
    ArtifactData,
    BaseAnalysis,
    BaseExperiment,
    ExperimentData,
)
from qiskit_experiments.framework.matplotlib import get_non_gui_ax  # noqa: E402
from uncertainties import ufloat  # noqa: E402

__all__ = ["LindbladAnalysis", "LindbladExperiment"]

_SHOTS = 100
_MINIMUM_SETTINGS = 100
_FIT_OPTIONS = {"start": None, "search": True, "slow_noise": None, "preparation_error": None}
_UNVERIFIED = (
    "These shots may not be from {}: Qiskit Experiments' usual sampler simulates the calibration of a "
    "backend that is not IBM's. Run a composite experiment with backend_run=True, and leave out sampler=."
)


class LindbladExperiment(BaseExperiment):
    """Random product preparations and measurements of idle qubits, as one bound circuit per setting.

    Some of the longer delays have an echo, so that T2 is measured apart from slow frequency noise.

    It runs alone and inside `BatchExperiment` and `ParallelExperiment`. Each circuit takes the run option
    `shots`: 100 by default, but a composite experiment uses its own. A composite reaches a third party's
    device only if it is run with `backend_run=True`.

    Args:
        physical_qubits: The qubit at each position.
        max_time: The longest delay in seconds. There is no pilot to find it.
        backend: The backend to run on.
        num_settings: The number of circuits.
        seed: Fixes the settings. By default one is drawn and kept in the experiment options.

    Example:
        >>> from qiskit_lindblad.adapter import LindbladExperiment
        >>> experiment = LindbladExperiment([0, 1], max_time=50e-6, num_settings=100, seed=1)
        >>> len(experiment.circuits())
        100
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        max_time: float,
        *,
        backend: BackendV2 | None = None,
        num_settings: int = 1000,
        seed: int | None = None,
    ) -> None:
        super().__init__(check_qubits(physical_qubits), analysis=LindbladAnalysis(), backend=backend)
        seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed
        self.set_experiment_options(max_time=max_time, num_settings=num_settings, seed=seed)
        self._checked_options()

    def circuits(self) -> list[QuantumCircuit]:
        """One circuit per setting, on the backend's timing grid, with the setting in its metadata.

        Returns:
            The bound circuits.
        """
        window, count, seed = self._checked_options()
        device = Processor(self.backend, self.physical_qubits)
        device.check()
        device.check_window(window)
        rng = np.random.default_rng(seed)
        rounds = list[Settings]()
        while (drawn := sum(map(len, rounds))) < count:
            rounds.append(main_round(self.num_qubits, _SHOTS * count, window, rng, piloted=False).settings)
        # Mixing the delays keeps drift from posing as dynamics. The order ignores the seed, so that
        # experiments in parallel wait equally long.
        rows = np.random.default_rng(0).permutation(drawn)[:count]
        colours = colour_patterns(self.num_qubits, device.origin(seed).coupled_positions())
        settings = device.aligned(
            with_some_echoes(Settings.concatenate(rounds).take(rows), colours), latest=window
        )
        return IdleExperiment(range(self.num_qubits), settings, _SHOTS)._bound_circuits(gates_of=device)

    def _run_jobs(
        self, circuits: list[QuantumCircuit], sampler: BaseSamplerV2 | None = None, **run_options: Any
    ) -> list:
        if not is_third_party(self.backend):
            return super()._run_jobs(circuits, sampler=sampler, **run_options)
        shots = run_options.pop("shots", None) or _SHOTS
        if sampler is None or self._backend_run:
            # Classified bits are every device's default, and not all know the option that asks for them.
            options = {name: value for name, value in run_options.items() if name != "meas_level"}
            sampler = DeviceSampler(self.backend, options)
        sampler = safe_sampler(resolve(self.backend, sampler)[1])
        if doubt := bypass_warning(self.backend, sampler):
            warnings.warn(doubt, stacklevel=3)
        for circuit in circuits:
            circuit.metadata = circuit.metadata | {"measured": doubt is None}
        size = self._max_circuits(self.backend) or len(circuits)
        return [sampler.run(circuits[i : i + size], shots=shots) for i in range(0, len(circuits), size)]

    def _checked_options(self) -> tuple[float, int, int]:
        options = self.experiment_options
        return (
            check_positive(options.max_time, "max_time"),
            check_count(options.num_settings, "num_settings", minimum=_MINIMUM_SETTINGS),
            check_count(options.seed, "seed", minimum=0),
        )

    @classmethod
    def _default_experiment_options(cls) -> Options:
        return Options(**super()._default_experiment_options(), max_time=None, num_settings=None, seed=None)

    @classmethod
    def _default_run_options(cls) -> Options:
        return Options(**super()._default_run_options(), shots=_SHOTS)

    def _metadata(self) -> dict[str, Any]:
        origin = Processor(self.backend, self.physical_qubits).origin(self.experiment_options.seed)
        facts = {name: getattr(origin, name) for name in ("backend", "seed", "coupling", "time_step")}
        return super()._metadata() | {"origin": facts, "third_party": is_third_party(self.backend)}


class LindbladAnalysis(BaseAnalysis):
    """Runs `fit` on the counts of a `LindbladExperiment`.

    The options `start`, `search`, `slow_noise` and `preparation_error` go to `fit`. The analysis results are
    "T1", "T2" and "detuning" for each qubit and "ZZ" for each coupled pair found. The artifact
    "lindblad_result" holds the whole `LindbladResult`. Unless the option `plot` is False, a figure shows the terms
    and the fit.

    Example:
        >>> from qiskit_lindblad.adapter import LindbladExperiment
        >>> experiment = LindbladExperiment([0, 1], max_time=50e-6, num_settings=100, seed=1)
        >>> experiment.analysis.set_options(slow_noise=True, plot=False)
        >>> experiment.analysis.options.slow_noise
        True
    """

    @classmethod
    def _default_options(cls) -> Options:
        return Options(**super()._default_options(), **_FIT_OPTIONS, plot=True)

    def set_options(self, **fields: Any) -> None:
        """Set options of the analysis.

        Args:
            **fields: Their values by name.
        """
        if isinstance(start := fields.get("start"), Lindbladian):
            fields["start"] = _StoredModel(start.hamiltonian, start.dissipator, num_qubits=start.num_qubits)
        super().set_options(**fields)

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list, list]:
        options = {name: self.options[name] for name in _FIT_OPTIONS}
        data = _shot_data(experiment_data)
        measured = _was_measured(experiment_data)
        if not measured:
            warnings.warn(doubt := _UNVERIFIED.format(data.backend), stacklevel=2)
            data = replace(data, _origin=replace(data._origin, notes=(doubt,)))
        result = fit(data, progress=False, **options)
        figures = [_figure(result)] if self.options.plot else []
        stored = _StoredResult(result._fit, result.data)
        return [*_table(result, measured), ArtifactData(name="lindblad_result", data=stored)], figures


class _StoredModel(Lindbladian):
    """A model that Qiskit Experiments can write as JSON."""

    def __json_encode__(self) -> dict[str, Any]:
        rates = [[*pair, rate.real, rate.imag] for pair, rate in self.dissipator.items()]
        return {"hamiltonian": dict(self.hamiltonian), "dissipator": rates, "num_qubits": self.num_qubits}

    @classmethod
    def __json_decode__(cls, content: dict[str, Any]) -> Lindbladian:
        rates = {(p, q): complex(real, imag) for p, q, real, imag in content["dissipator"]}
        return cls(content["hamiltonian"], rates, num_qubits=content["num_qubits"])


class _StoredResult(LindbladResult):
    """A result that `ExperimentData.save` can write; one artifact that it cannot would lose them all."""

    def __init__(self, fit: Any, data: ShotData) -> None:
        super().__init__(current_fit(fit, data), data)

    def __json_encode__(self) -> bytes:
        with TemporaryDirectory() as folder:
            self.save(path := Path(folder, "result.npz"))
            return path.read_bytes()

    @classmethod
    def __json_decode__(cls, content: bytes) -> LindbladResult:
        with TemporaryDirectory() as folder:
            (path := Path(folder, "result.npz")).write_bytes(content)
            return cls.load(path)


def _was_measured(experiment_data: ExperimentData) -> bool:
    """False if a sampler may have simulated a third party's device; a composite does not tell its parts."""

    def from_device(record: dict[str, Any]) -> bool:
        from_sampler = "memory" in record and record.get("meas_return") == "single"
        return record["metadata"].get("measured", not from_sampler)

    return not experiment_data.metadata.get("third_party") or all(map(from_device, experiment_data.data()))


def _shot_data(experiment_data: ExperimentData) -> ShotData:
    records = experiment_data.data()
    metadata = experiment_data.metadata
    for index, record in enumerate(records):
        if "counts" not in record or not {"time", "prep", "basis"} <= set(record.get("metadata", ())):
            raise ValueError(f"Circuit {index} has no counts, or is not from a LindbladExperiment.")
    times, preps, bases = (
        [record["metadata"][key] for record in records] for key in ("time", "prep", "basis")
    )
    # Jobs are numbered as submitted; their results may have arrived in any order.
    owners = [record.get("job_id") for record in records]
    jobs = [job for job in dict.fromkeys([*experiment_data.job_ids, *owners]) if job in owners]
    data = ShotData.from_counts(
        times,
        preps,
        bases,
        [record["counts"] for record in records],
        qubits=metadata.get("physical_qubits"),
        jobs=[jobs.index(owner) for owner in owners],
        echoes=[record["metadata"].get("echo", False) for record in records],
    )
    facts: dict[str, Any] = dict(metadata.get("origin", {}), measured_at=measured_at(experiment_data))
    if facts.get("coupling") is not None:
        facts["coupling"] = tuple(map(tuple, facts["coupling"]))
    return replace(data, _origin=replace(data._origin, job_ids=tuple(filter(None, jobs)), **facts))


def _figure(result: LindbladResult) -> Any:
    """The terms, beside the shots of the qubit with the shortest T2."""
    figure = get_non_gui_ax().figure
    figure.clear()
    figure.set(size_inches=(12, 4.5), layout_engine="constrained")
    left, right = figure.subplots(1, 2)
    plot_coefficients(result, ax=left)
    plot_fit(result, qubit=min(result.t2, key=lambda qubit: result.t2[qubit].value), ax=right)
    return figure


def _table(result: LindbladResult, measured: bool) -> Iterator[AnalysisResultData]:
    quality = result.quality
    figures = [("T1", "s", result.t1), ("T2", "s", result.t2), ("detuning", "Hz", result.detuning)]
    rows = [(name, unit, [qubit], x) for name, unit, values in figures for qubit, x in values.items()]
    rows += [("ZZ", "Hz", list(pair), x) for pair, x in result.zz.items()]
    for name, unit, qubits, estimate in rows:
        if not 0 < estimate.stderr < np.inf:
            continue  # not fitted, or not determined
        yield AnalysisResultData(
            name,
            ufloat(estimate.value, estimate.stderr),
            chisq=quality.chi2_per_dof,
            quality="good" if quality.ok and measured else "bad",
            device_components=list(map(Qubit, qubits)),
            extra={"unit": unit},
        )
