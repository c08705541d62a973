"""IQM's real backend and client, with the server behind them replaced in this process."""

from types import SimpleNamespace
from uuid import UUID, uuid4

import numpy as np
import pytest

pytest.importorskip("iqm.qiskit_iqm", reason="iqm-client needs an older Qiskit; .ci/run installs both")

from devices import Killed, assert_true_to_settings, experiment
from exa.common.errors.iqm_error import NotFoundError, RateLimitError
from iqm.iqm_client import CircuitCompilationOptions, DDMode, IQMClient
from iqm.qiskit_iqm import IQMFakeAdonis
from iqm.qiskit_iqm.iqm_provider import IQMBackend
from iqm.qiskit_iqm.qiskit_to_iqm import MeasurementKey, deserialize_instructions
from iqm.station_control.client.job_trackers import CircuitJobTracker
from iqm.station_control.interface.models.jobs_new import JobData
from qiskit.primitives import BackendSamplerV2

from qiskit_lindblad import Lindbladian, LindbladSampler, learn
from qiskit_lindblad._execution import dispatch

T1S, T2S = [40e-6, 1, 30e-6, 1, 50e-6], [30e-6, 1, 25e-6, 1, 45e-6]
# Qubit 2 is the centre of the star.
TRUTH = Lindbladian.from_t1_t2(T1S, T2S, hamiltonian={"IIZIZ": np.pi / 2 * 20e3, "ZIIII": np.pi * 8e3})
STILL = Lindbladian(num_qubits=5)
QUBITS = [4, 0, 2]
ARCHITECTURE = IQMFakeAdonis().architecture
pytestmark = pytest.mark.filterwarnings("error:Unknown backend option")


class Server:
    """Runs the client's jobs on qubits that follow `truth`, and refuses circuits above a multiple of `t2`."""

    client = SimpleNamespace(quantum_computer="adonis")

    def __init__(self, truth, t2=np.inf):
        self.sampler, self.t2 = LindbladSampler(truth, readout_error=0.02 * (truth is TRUTH), seed=1), t2
        self.jobs, self.spent, self.faults = {}, 0, []

    def backend(self):
        return IQMBackend(IQMClient(executor=self, storage=self))

    def get_dynamic_quantum_architecture(self, _):
        return ARCHITECTURE

    def submit_job(self, definition, use_timeslot):
        job = SimpleNamespace(definition=definition, polls=0, shots=None)
        multiple = (
            2 if definition.max_circuit_duration_over_t2 is None else definition.max_circuit_duration_over_t2
        )
        if not multiple or max(map(idle_time, definition.circuits)) <= multiple * self.t2:
            job.shots = self._measured(definition)
            self.spent += definition.shots * len(definition.circuits)
        self.jobs[name := uuid4()] = job
        waiting = JobData(id=name, type="circuit", status="waiting")
        return CircuitJobTracker(job_data=waiting, _payload=definition, _executor=self)

    def get_job(self, name):
        if self.faults and (fault := self.faults.pop(0)):
            raise fault
        if (job := self.jobs.get(name)) is None:
            raise NotFoundError("Job not found")
        job.polls += 1
        state = "waiting" if job.polls < 2 else "completed" if job.shots else "failed"
        refusal = {
            "source": "iqm-station-control",
            "message": "Circuit duration exceeds the limit set by T2.",
        }
        return JobData(id=name, type="circuit", status=state, errors=[refusal] * (state == "failed"))

    def get_job_payload(self, name, job_type):
        return self.jobs[name].definition

    def get_artifact_measurements(self, name):
        return self.jobs[name].shots

    def _measured(self, definition):
        indices = {name: index for index, name in enumerate(ARCHITECTURE.qubits)}
        circuits = [
            deserialize_instructions(circuit.instructions, indices) for circuit in definition.circuits
        ]
        results = self.sampler.run(circuits, shots=definition.shots).result()
        return [
            {key: bits[:, [MeasurementKey.from_string(key).clbit_idx]].tolist() for key in keys(circuit)}
            for circuit, result in zip(definition.circuits, results, strict=True)
            for bits in [result.data.meas.to_bool_array("little").astype(int)]
        ]


def keys(circuit):
    return [item.args["key"] for item in circuit.instructions if item.name == "measure"]


def idle_time(circuit):
    delays = [item for item in circuit.instructions if item.name == "delay"]
    return sum(item.args["duration"] for item in delays if item.locus == delays[0].locus)


def test_three_qubits_are_recovered():
    server = Server(TRUTH, t2=25e-6)
    with pytest.warns(UserWarning, match="refused longer circuits"):
        result = learn(server.backend(), QUBITS, shots=100_000, seed=1)
    assert result.quality.ok
    assert set(result.hamiltonian_terms) == {"ZZI", "IIZ"}
    pairs = [(result.t1[q], T1S[q]) for q in QUBITS] + [(result.t2[q], T2S[q]) for q in QUBITS]
    for found, true in [*pairs, (result.zz[0, 2], 20e3), (result.detuning[4], 8e3)]:
        assert abs(found.value - true) < 4 * found.stderr < 0.4 * true
    assert 99_000 < result.data.total_shots == server.spent <= 100_000
    assert list(map(UUID, result.data.job_ids)) == [name for name, job in server.jobs.items() if job.shots]


def test_preparation_echo_and_measurement_take_one_pulse_each():
    server = Server(STILL)
    assert_true_to_settings(data := experiment(QUBITS, echoes=[False, True]).run(server.backend()))
    (job,) = server.jobs.values()
    pulses = [sum(item.name == "prx" for item in circuit.instructions) for circuit in job.definition.circuits]
    assert sorted(pulses) == sorted(3 * (2 + data.echoes))


def test_a_killed_run_fetches_its_jobs_and_writes_off_a_deleted_one(rounds, file):
    server = Server(STILL)
    arguments = {"shots": 2_000, "checkpoint": file, "fit": False}
    server.faults = [RateLimitError("slow down"), *[None] * 2 * (rounds - 1), Killed()]
    with pytest.raises(Killed):
        learn(server.backend(), QUBITS, **arguments)
    dispatch.IN_FLIGHT.clear()
    name, deleted = server.jobs.popitem()
    with pytest.warns(UserWarning, match=f"Job {name} is lost"):
        data = learn(server.backend(), QUBITS, **arguments)
    assert 1_960 < data.total_shots + deleted.definition.shots * len(deleted.shots) == server.spent <= 2_000
    assert_true_to_settings(data)


def test_the_user_can_lift_the_limit_on_the_duration_but_not_fill_the_delays():
    def sampler(**options):
        compilation = {"circuit_compilation_options": CircuitCompilationOptions(**options)}
        return BackendSamplerV2(backend=server.backend(), options={"run_options": compilation})

    server = Server(STILL, t2=1e-6)
    assert_true_to_settings(experiment(QUBITS).run(sampler(max_circuit_duration_over_t2=0)))
    with pytest.raises(ValueError, match="Dynamical decoupling"):
        experiment(QUBITS).run(sampler(dd_mode=DDMode.ENABLED))


def test_a_sampler_that_would_corrupt_the_shots_is_refused():
    class Counting(BackendSamplerV2):
        pass

    server = Server(STILL)
    with pytest.raises(ValueError, match="as hexadecimal"):
        experiment(QUBITS).run(Counting(backend=server.backend()))
    assert not server.jobs


def test_the_adapter_measures_the_device():
    from qiskit_lindblad.adapter import LindbladExperiment

    server = Server(TRUTH)
    data = (
        LindbladExperiment([2, 0], 40e-6, num_settings=200, seed=1).run(server.backend()).block_for_results()
    )
    result = data.artifacts("lindblad_result").data
    assert abs(result.zz[0, 2].value - 20e3) < 4 * result.zz[0, 2].stderr < 0.4 * 20e3
    (job,) = server.jobs.values()
    # Each qubit has a pulse at either end, and one of the two an echo.
    assert max(sum(item.name == "prx" for item in c.instructions) for c in job.definition.circuits) == 5
    assert server.spent == result.data.total_shots == 20_000
