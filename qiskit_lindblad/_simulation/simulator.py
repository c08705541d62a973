"""An Aer simulator whose delays run a Lindbladian."""

from __future__ import annotations

import copy
import hashlib
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData
from qiskit_aer import AerError, AerJob, AerSimulator
from qiskit_aer.noise import NoiseModel

from .._model.lindbladian import Lindbladian
from .._support.checks import check_count
from .batch import Batch
from .density import with_channels
from .direct import ShapeError
from .gate_noise import GateNoise
from .options import DEVICE_OPTIONS, lists_device_options
from .sampler import LindbladSampler
from .seeds import Stream
from .transfer import Bindings

_NAME = "lindblad_simulator"
_Task = tuple[QuantumCircuit, tuple[Batch, tuple[int, ...]] | None]


class LindbladSimulator(AerSimulator):
    """An `AerSimulator` of the Lindbladian's width, on which every qubit evolves while any delay runs.

    Gates start as soon as their qubits are free. Circuits that `LindbladSampler` accepts are sampled
    directly, at any width that it accepts. Any other circuit runs on Aer's density-matrix method, with at
    most 6 qubits in each connected group, and without slow noise, drift or readout that involves two qubits.

    Args:
        lindbladian: What the qubits do as time passes. Position i is qubit i.
        readout_error: The chance of misreading a bit: a number, one per qubit, or an array `[qubit, 2]`
            of (P(1|0), P(0|1)).
        preparation_error: The chance of starting in |1⟩: a number, or one per qubit.
        slow_noise: As in `LindbladSampler`, like `pulse_error`, `x_error`, `pulse_infidelity`, `pulse_duration`,
            `readout_crosstalk`, `correlated_readout`, `drift`, `readout_drift`, `drift_interval`, `interleaved` and
            `exchange`.
        noise_model: Further noise of the gates and the readout.
        seed: Fixes the shots of the whole sequence of runs. Every circuit and job is independent.
        dt: The backend's time step in seconds; without one, delays need a unit such as "us".
        layer: A layer of gates whose error the Lindbladian is, or several, as `LindbladSampler` describes. Only
            circuits that repeat one can run then, and without a `noise_model`.
        **aer_options: Options of `AerSimulator`.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0), circuit.delay(5, 0, unit="ms"), circuit.measure_all()
        >>> backend = LindbladSimulator(Lindbladian.from_t1_t2(100e-6, 80e-6))
        >>> backend.run(circuit, shots=100).result().get_counts()
        {'0': 100}
    """

    @lists_device_options
    def __init__(
        self,
        lindbladian: Lindbladian | Sequence[Lindbladian],
        *,
        noise_model: NoiseModel | None = None,
        seed: int | None = None,
        dt: float | None = None,
        **aer_options: Any,
    ) -> None:
        device_options = {name: aer_options.pop(name) for name in DEVICE_OPTIONS if name in aer_options}
        self._sampler = LindbladSampler(lindbladian, seed=seed, dt=dt, **device_options)
        self._option_stream: Stream | None = None
        super().__init__(**{"method": "density_matrix", "noise_model": noise_model, **aer_options})
        self.name = _NAME

    @classmethod
    def from_backend(cls, backend: Any, **options: Any) -> LindbladSimulator:
        """A simulator of `Lindbladian.from_backend(backend)`.

        Args:
            backend: A real or a fake backend.
            **options: Those of the constructor.

        Returns:
            The simulator, with the backend's time step.
        """
        return cls(Lindbladian.from_backend(backend), **{"dt": backend.dt, **options})

    def configuration(self) -> Any:
        """Aer's description of the backend.

        Returns:
            The configuration, with the Lindbladian's width and the time step.
        """
        configuration = super().configuration()
        configuration.backend_name = _NAME
        configuration.n_qubits = self._sampler._device.width
        if self._sampler._dt is not None:
            configuration.dt = self._sampler._dt
        return configuration

    def set_option(self, key: str, value: Any) -> None:
        """Set one of Aer's options.

        Args:
            key: Its name. Setting `seed_simulator` starts a new sequence of runs.
            value: Its value.
        """
        self._check_option(key, value)
        if key == "seed_simulator":
            self._option_stream = None if value is None else Stream(*self._sampler._stream.seeds, value)
        super().set_option(key, value)
        self.name = _NAME

    def run(
        self,
        circuits: QuantumCircuit | Iterable[QuantumCircuit],
        parameter_binds: Sequence[Mapping[Parameter, ArrayLike]] | None = None,
        **run_options: Any,
    ) -> AerJob:
        """Run circuits as `AerSimulator.run` does.

        Args:
            circuits: One or several.
            parameter_binds: For each circuit, the values of its parameters.
            **run_options: Aer's, such as `shots` and `memory`.

        Returns:
            A job that is already done.

        Raises:
            ValueError: A circuit cannot be simulated.
        """
        start = time.perf_counter()
        listed = [circuits] if isinstance(circuits, QuantumCircuit) else list(circuits)
        tables = list(parameter_binds) if parameter_binds else [{}] * len(listed)
        if len(tables) != len(listed):
            raise ValueError(f"parameter_binds has {len(tables)} entries for {len(listed)} circuits.")
        bindings = [_bindings(circuit, table) for circuit, table in zip(listed, tables, strict=True)]
        for key, value in run_options.items():
            self._check_option(key, value)
        options = {key: self.options.get(key) for key in ("shots", "memory", "noise_model")}
        options |= {key: value for key, value in run_options.items() if value is not None}
        options["shots"] = check_count(options["shots"], "shots")
        noise = GateNoise(options["noise_model"])
        options["noise_model"] = noise.with_readout(self._sampler._device.readout.error)
        rng = self._generator(options.pop("seed_simulator", None), listed, bindings)

        tasks = [task for pair in zip(listed, bindings, strict=True) for task in self._tasks(*pair, noise)]
        direct = [work for _, work in tasks if work is not None]
        experiments = len(tasks) + sum(len(batch.lengths) - 1 for batch, _ in direct)
        span = self._sampler._device.start_job(experiments * options["shots"], direct)
        results = []
        for circuit, work in tasks:
            if work is None:
                results.append(self._run_aer(circuit, options, rng))
            else:
                batch, read = work
                packed = span.sample(batch, options["shots"], rng, read)
                results += [_experiment(circuit, shots, read, options["memory"]) for shots in packed]
        job_id = str(uuid.uuid4())
        result = Result(
            backend_name=self.name,
            backend_version=self.backend_version,
            job_id=job_id,
            success=True,
            results=results,
            date=datetime.now().isoformat(),
            status="COMPLETED",
            metadata={},
            time_taken=time.perf_counter() - start,
        )
        job = AerJob(self, job_id, lambda *_: result, circuits=listed)
        job.submit()
        return job

    def _direct_sampler(self) -> LindbladSampler | None:
        """A sampler with the same statistics that needs no bound circuits, if there is one."""
        noise = GateNoise(self.options.noise_model)
        # Whatever a subclass or a patch adds to `run` must not be bypassed.
        if not noise.is_local or getattr(self.run, "__func__", None) is not LindbladSimulator.run:
            return None
        sampler = copy.copy(self._sampler)
        sampler._noise = noise
        sampler._stream = self._option_stream or sampler._stream
        return sampler

    def _generator(
        self, seed: int | None, circuits: list[QuantumCircuit], bindings: list[Bindings]
    ) -> np.random.Generator:
        if seed is None or seed == self.options.seed_simulator:
            stream = self._option_stream or self._sampler._stream
        else:
            stream = Stream(*self._sampler._stream.seeds, seed)
        # Seeded samplers pass one seed for all their jobs, so what is run must enter the stream too.
        return stream.for_content(_digest(circuits, bindings))

    def _tasks(self, circuit: QuantumCircuit, table: Bindings, noise: GateNoise) -> list[_Task]:
        """The circuit with its settings and the qubits that it reads, or else bound circuits for Aer."""
        device = self._sampler._device
        count = max(map(len, table.values()), default=1)
        bound = (
            circuit.assign_parameters({p: values[i] for p, values in table.items()}) for i in range(count)
        )
        if table and any(item.is_parameterized() for item in circuit.get_instructions("delay")):
            return [task for each in bound for task in self._tasks(each, {}, noise)]
        reason = "The noise model has errors that only Aer can apply."
        if noise.is_local:
            try:
                return [(circuit, self._sampler._batch(circuit, table, count, noise))]
            except ShapeError as error:
                reason = str(error)
        if flaws := device.per_shot_flaws:
            raise ValueError(f"Only direct sampling can simulate {' and '.join(flaws)}. {reason}")
        # One call each: within a call, Aer gives circuits and shots neighbouring seeds, which can overlap.
        return [(each, None) for each in bound]

    def _run_aer(self, circuit: QuantumCircuit, options: dict, rng: np.random.Generator) -> ExperimentResult:
        noisy = with_channels(circuit, self._sampler._device, self._sampler._dt)
        result = super().run(noisy, **options, seed_simulator=int(rng.integers(2**62))).result()
        if not result.success:
            raise AerError(f"Aer could not run the circuit {circuit.name!r}: {result.status}")
        return result.results[0]

    def _check_option(self, key: str, value: Any) -> None:
        if key == "method" and value not in ("density_matrix", "automatic"):
            raise ValueError(f"A Lindbladian needs method='density_matrix', not {value!r}.")
        if key == "noise_model" and not isinstance(value, NoiseModel | None):
            raise TypeError(f"noise_model must be an Aer NoiseModel, not {value!r}.")
        if key == "noise_model" and value is not None and self._sampler._device.layers:
            raise ValueError(
                "With layer=, the Lindbladian is the whole error of the gates. Leave out noise_model."
            )


def _bindings(circuit: QuantumCircuit, table: Mapping[Parameter, ArrayLike]) -> Bindings:
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"Expected a QuantumCircuit, not {circuit!r}.")
    if missing := [parameter.name for parameter in circuit.parameters if parameter not in table]:
        raise ValueError(f"The circuit {circuit.name!r} has no values for its parameters {missing}.")
    bindings = {parameter: np.ravel(table[parameter]).astype(float) for parameter in circuit.parameters}
    if len(lengths := {len(values) for values in bindings.values()}) > 1:
        raise ValueError(
            f"The parameters of {circuit.name!r} have unequal numbers of values: {sorted(lengths)}."
        )
    return bindings


def _digest(circuits: list[QuantumCircuit], bindings: list[Bindings]) -> int:
    """A hash of what is run, which is the same in every process."""
    digest = hashlib.sha256()
    for circuit, table in zip(circuits, bindings, strict=True):
        for item in circuit.data:
            numbers = [p for p in item.params if isinstance(p, int | float | complex | np.ndarray)]
            qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
            digest.update(repr((item.name, qubits, numbers)).encode())
        for values in table.values():
            digest.update(values.tobytes())
    return int.from_bytes(digest.digest())


def _experiment(
    circuit: QuantumCircuit, packed: NDArray[np.uint8], read: tuple[int, ...], memory: bool
) -> ExperimentResult:
    """Packed shots `[shot, byte]` in the form of Aer's results."""
    raw = packed.tobytes()
    size = packed.shape[1]
    outcomes = []
    if max(read, default=-1) >= 0:
        outcomes = [hex(int.from_bytes(raw[i : i + size], "little")) for i in range(0, len(raw), size)]
    data = ExperimentResultData(
        counts=dict(Counter(outcomes)) or None, memory=outcomes if memory and outcomes else None
    )
    header = {
        "name": circuit.name,
        "n_qubits": circuit.num_qubits,
        "memory_slots": circuit.num_clbits,
        "qreg_sizes": [[register.name, register.size] for register in circuit.qregs],
        "creg_sizes": [[register.name, register.size] for register in circuit.cregs],
        "metadata": circuit.metadata,
    }
    return ExperimentResult(
        len(packed), True, data, status="DONE", header=header, metadata={"method": "direct"}
    )
