"""Made-up backends, and a wrapper that makes a real sampler fail in the ways that a service does."""

import itertools
from types import SimpleNamespace

import numpy as np
from qiskit.circuit import Delay, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2, Options, QubitProperties
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError, RuntimeJobFailureError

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


def experiment(qubits=(0, 1), *, settings=24, shots=10, delays=(0, 1e-6, 3e-5), seed=1):
    drawn = Settings.random(np.resize(delays, settings), len(qubits), np.random.default_rng(seed))
    return IdleExperiment(qubits, drawn, shots, seed=seed)


def same_shots(left, right):
    return (
        (left.qubits, left.preps, left.bases) == (right.qubits, right.preps, right.bases)
        and np.array_equal(left.times, right.times)
        and np.array_equal(left.shots, right.shots)
        and np.array_equal(left._packed, right._packed)
    )


class Faulty(BaseSamplerV2):
    """Passes jobs to `inner`; `faults` names what befalls the n-th one. It counts the shots charged."""

    def __init__(self, inner, faults=None, *, service=True):
        self.inner, self.faults = inner, dict(faults or {})
        self.options = SimpleNamespace(environment=SimpleNamespace(job_tags=["mine"]))
        self.submitted, self.events, self.calls = [], [], 0
        if service:
            self.service = SimpleNamespace(
                job=lambda job_id: next(job for job in self.submitted if job.job_id() == job_id),
                jobs=lambda job_tags: [job for job in self.submitted if job_tags[0] in job.tags],
            )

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
        job.shots, job.tags = sum(pub.size * pub.shots for pub in pubs), self.options.environment.job_tags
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
        fault, self.fault = self.fault, None
        if fault == "dropped":
            raise ConnectionError("connection reset")
        if fault == "interrupted":
            raise KeyboardInterrupt
        return self.inner.result()
