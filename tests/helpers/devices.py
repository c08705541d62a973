"""Made-up backends, and a wrapper that makes a real sampler fail in the ways that a connection does."""

import itertools
from collections import Counter

import numpy as np
from qiskit.circuit import Delay, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2, JobStatus, JobV1, Options, QubitProperties
from qiskit.result import Result
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError, RuntimeJobFailureError

from qiskit_lindblad import LindbladSampler
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._execution.experiment import IdleExperiment


class ThirdParty(BackendV2):
    """A chain of ideal qubits with any target. It insists on native circuits, and counts them."""

    def __init__(
        self,
        width=4,
        gates=("sx", "rz", "cz"),
        *,
        dt=1e-9,
        delay=True,
        max_circuits=None,
        readout=None,
        dead=(),
        times=None,
        **timing,
    ):
        super().__init__(name="third_party")
        known = [QubitProperties(*(times or {}).get(q, (1e-4, 8e-5))) for q in range(width)]
        self._target = Target(num_qubits=width, dt=dt, qubit_properties=known, **timing)
        alive = [q for q in range(width) if q not in dead]
        standard = get_standard_gate_name_mapping()
        for name in gates:
            pairs = standard[name].num_qubits == 2
            places = itertools.pairwise(alive) if pairs else [(q,) for q in alive]
            duration = 0 if name == "rz" else 48e-9
            self._target.add_instruction(
                standard[name], dict.fromkeys(places, InstructionProperties(duration))
            )
        errors = {(q,): InstructionProperties(960e-9, (readout or {}).get(q, 0.01)) for q in alive}
        self._target.add_instruction(standard["measure"], errors)
        if delay:
            self._target.add_instruction(Delay(Parameter("t")), {(q,): None for q in range(width)})
        self._max_circuits, self.calls = max_circuits, []

    @property
    def target(self):
        return self._target

    @property
    def max_circuits(self):
        return self._max_circuits

    @classmethod
    def _default_options(cls):
        return Options(shots=1024)

    def run(self, circuits, **options):
        for circuit in circuits:
            assert_native(circuit, self.target)
        self.calls.append(len(circuits))
        return AerSimulator().run(circuits, **options)


def assert_native(circuit, target):
    rules = target.timing_constraints()
    assert circuit.num_qubits == target.num_qubits
    for item in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        assert item.name == "barrier" or target.instruction_supported(item.name, qubits)
        if item.name == "delay" and target.dt is not None:
            length = item.operation.duration
            assert item.operation.unit == "dt"
            assert length % rules.pulse_alignment == length % rules.acquire_alignment == 0
            assert length % rules.granularity == 0
            assert length == 0 or length >= rules.min_length


class Killed(BaseException):
    """The end of the process, which no `except Exception` catches."""


class ThirdPartySimulator(ThirdParty):
    @classmethod
    def _default_options(cls):
        return Options(shots=1024, seed_simulator=None)


class Remote(ThirdParty):
    """A provider's device whose qubits follow `truth`. Its memory is binary text, and its ids are its own.

    `faults` maps a job's index to the errors that its `result()` raises in turn.
    """

    def __init__(self, truth, *, retrieves=True, longest=np.inf, memory=True, **target):
        super().__init__(truth.num_qubits, **{"gates": ("r", "cz"), "dt": None} | target)
        self.sampler, self.longest, self.memory = LindbladSampler(truth, seed=1, dt=self.dt), longest, memory
        self.jobs, self.faults, self.events, self.sent = {}, {}, [], []
        self.spent = 0
        if retrieves:
            self.retrieve_job = lambda job_id: self.jobs[job_id]

    def run(self, circuits, shots, **options):
        self.sent.append(options)
        for circuit in circuits:
            assert_native(circuit, self.target)
        if max(circuit.metadata.get("time", 0) for circuit in circuits) > self.longest:
            raise ValueError("The circuit's duration exceeds the limit of this device.")
        memories = [
            pub.data.meas.get_bitstrings() for pub in self.sampler.run(circuits, shots=shots).result()
        ]
        data = [
            {"counts": Counter(memory)} | ({"memory": memory} if self.memory else {}) for memory in memories
        ]
        job = RemoteJob(self, f"remote-{len(self.calls)}", data, self.faults.get(len(self.calls), []))
        self.calls.append(len(circuits))
        self.jobs[job.job_id()], self.spent = job, self.spent + shots * len(circuits)
        self.events.append("submit")
        job.headers = [{"metadata": c.metadata, "memory_slots": c.num_clbits} for c in circuits]
        return job


class RemoteJob(JobV1):
    def __init__(self, backend, job_id, data, faults):
        super().__init__(backend, job_id)
        self.data, self.faults = data, list(faults)

    def submit(self):
        raise AssertionError("The backend has submitted it.")

    def status(self):
        return JobStatus.DONE

    def result(self):
        self.backend().events.append("wait")
        if self.faults:
            raise self.faults.pop(0)
        results = [
            {"shots": sum(data["counts"].values()), "success": True, "data": data, "header": header}
            for data, header in zip(self.data, self.headers, strict=False)
        ]
        facts = {"backend_name": "third_party", "backend_version": "1", "job_id": self.job_id()}
        return Result.from_dict(facts | {"success": True, "results": results})


def assert_true_to_settings(data):
    """On still qubits, whatever is measured along its prepared axis keeps its sign, unless an echo flips it."""
    settings = data._settings
    expected = settings.signs ^ (settings.echoed & (settings.axes > 1))
    sure = np.repeat(settings.axes == settings.bases, data.shots, axis=0)
    assert sure.sum() > data.total_shots / 5
    assert (data._unpack(data._packed) == np.repeat(expected, data.shots, axis=0))[sure].all()


def experiment(qubits=(0, 1), *, settings=24, shots=10, delays=(0, 1e-6, 3e-5), seed=1, echoes=False):
    times, rng = np.resize(delays, settings), np.random.default_rng(seed)
    drawn = Settings.random(times, len(qubits), rng, echoes=np.resize(echoes, settings))
    return IdleExperiment(qubits, drawn, shots, seed=seed)


def same_shots(left, right):
    return (
        (left.qubits, left.preps, left.bases) == (right.qubits, right.preps, right.bases)
        and np.array_equal(left.times, right.times)
        and np.array_equal(left.echoed, right.echoed)
        and np.array_equal(left.shots, right.shots)
        and np.array_equal(left._packed, right._packed)
    )


class Faulty(BaseSamplerV2):
    """Passes jobs to `inner`; `faults` names what befalls the n-th one. It counts the shots charged.

    It has no service, so a job outlives a call only in this process. A dropped connection stays down until
    `reconnect`.
    """

    def __init__(self, inner, faults=None):
        self.inner, self.faults = inner, dict(faults or {})
        self.submitted, self.events, self.calls = [], [], 0

    def reconnect(self):
        for job in self.submitted:
            job.fault = None if job.fault == "dropped" else job.fault

    @property
    def spent(self):
        return sum(job.shots for job in self.submitted if job.status() == "DONE")

    def run(self, pubs, *, shots=None):
        fault = self.faults.get(self.calls)
        self.calls += 1
        if fault == "refused":
            raise ConnectionError("no route")
        inner = self.inner.run(pubs, shots=shots)
        inner.result()
        job = FaultyJob(inner, fault, self.events)
        job.shots, job.pubs = sum(pub.size * pub.shots for pub in pubs), pubs
        self.submitted.append(job)
        self.events.append("submit")
        if fault == "unanswered":
            raise ConnectionError("the answer was lost")
        return job


class FaultyJob:
    def __init__(self, inner, fault, events):
        self.inner, self.fault, self.events = inner, fault, events

    def job_id(self):
        return self.inner.job_id()

    def status(self):
        return {"failed": "ERROR", "cancelled": "CANCELLED"}.get(self.fault, "DONE")

    def result(self):
        self.events.append("wait")
        if self.fault == "failed":
            raise RuntimeJobFailureError("Error code 9999; internal error")
        if self.fault == "cancelled":
            raise RuntimeInvalidStateError("Job was cancelled.")
        if self.fault == "dropped":
            raise ConnectionError("connection reset")
        if self.fault == "interrupted":
            self.fault = None
            raise KeyboardInterrupt
        return self.inner.result()
