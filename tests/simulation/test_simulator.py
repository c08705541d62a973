"""LindbladSimulator through backend.run and the three samplers."""

import copy
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Delay, Parameter
from qiskit.circuit.library import RXGate, SGate, XGate
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import PTM, DensityMatrix
from qiskit_aer import AerError, noise
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Sampler as RuntimeSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qutip_oracle import assert_drawn_from, evolve

from benchmarks.models import chip, random_sparse
from qiskit_lindblad import Lindbladian, LindbladSimulator
from qiskit_lindblad._simulation.gate_noise import GateNoise

MODEL = random_sparse(3, np.random.default_rng(7))


def runtime_sampler(backend, seed):
    sampler = RuntimeSampler(mode=backend)
    if seed is not None:
        sampler.options.simulator.seed_simulator = seed
    return sampler


SAMPLERS = {
    "qiskit": lambda backend, seed: BackendSamplerV2(backend=backend, options={"seed_simulator": seed}),
    "aer": lambda backend, seed: AerSampler.from_backend(backend, seed=seed),
    "runtime": runtime_sampler,
}


def gates(angle, entangle):
    circuit = QuantumCircuit(3)
    circuit.sx([0, 2])
    circuit.rx(angle, 1)
    if entangle:
        circuit.cx(2, 1)
    return circuit


def experiment(angle, entangle, time=0.6):
    circuit = gates(angle, entangle)
    circuit.delay(time, unit="us")
    circuit.sx([0, 1])
    circuit.measure_all()
    return circuit


def histogram(counts):
    return np.array([counts.get(f"{outcome:03b}", 0) for outcome in range(8)])


@pytest.mark.parametrize("entangle", [False, True])
@pytest.mark.parametrize("path", SAMPLERS)
def test_samplers_match_qutip(path, entangle):
    angles = [0.0, np.pi / 2, np.pi]
    sampler = SAMPLERS[path](LindbladSimulator(MODEL), 3)
    pub = (experiment(Parameter("a"), entangle), np.array(angles)[:, None])
    shots = sampler.run([pub], shots=8000).result()[0].data.meas
    last = QuantumCircuit(3)
    last.sx([0, 1])
    states = [DensityMatrix(evolve(MODEL, DensityMatrix(gates(a, entangle)).data, 6e-7)) for a in angles]
    expected = [state.evolve(last).probabilities() for state in states]
    assert_drawn_from([histogram(shots.get_counts(i)) for i in range(3)], expected)


def test_staggered_delays_share_one_clock():
    circuit = gates(0.4, entangle=True)
    circuit.delay(500, 0, "ns")
    circuit.h(0)
    circuit.delay(0.2, 1, "us")
    circuit.y(1)
    circuit.cx(0, 2)
    circuit.delay(100, 2, "dt")
    circuit.save_density_matrix()
    found = LindbladSimulator(MODEL, dt=3e-9).run(circuit).result().data()["density_matrix"]

    second, third = QuantumCircuit(3), QuantumCircuit(3)
    second.y(1)
    third.h(0)
    third.cx(0, 2)
    state = DensityMatrix(np.diag(np.eye(8)[0]))
    for step, time in (gates(0.4, entangle=True), 2e-7), (second, 3e-7), (third, 3e-7):
        state = DensityMatrix(evolve(MODEL, state.evolve(step).data, time))
    np.testing.assert_allclose(found.data, state.data, atol=1e-9)


def test_feed_forward_waits_for_its_measurement():
    circuit = QuantumCircuit(2, 2)
    circuit.delay(1, 0, "us")
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.measure(1, 1)
    backend = LindbladSimulator(Lindbladian({"IX": np.pi / 2 * 1e6}))
    assert backend.run(circuit, shots=20).result().get_counts() == {"11": 20}
    with circuit.if_test((0, 1)):
        circuit.delay(1, 0, "us")
    with pytest.raises(ValueError, match="delay inside 'if_else'"):
        backend.run(circuit)


def test_direct_sampling_agrees_with_aer_under_all_errors():
    model = Lindbladian.from_t1_t2([1e-6] * 3, [1e-6] * 3, hamiltonian={"IIY": 1e6}).to_noise_model()
    model._custom_noise_passes.append(noise.RelaxationNoisePass([2e-6] * 3, [1e-6] * 3, op_types=Delay))
    model.add_all_qubit_quantum_error(noise.amplitude_damping_error(0.2), "sx")
    model.add_quantum_error(noise.depolarizing_error(0.3, 1), "sx", [2], warnings=False)
    model.add_quantum_error(noise.amplitude_damping_error(0.3), "measure", [1])
    model.add_quantum_error(noise.pauli_error([("X", 0.2), ("I", 0.8)]), "delay", [0])
    model.add_all_qubit_readout_error([[0.95, 0.05], [0.2, 0.8]])
    model.add_readout_error([[0.7, 0.3], [0.0, 1.0]], [2], warnings=False)
    untouched = copy.deepcopy(model)
    errors = {"readout_error": [[0.1, 0.02], [0, 0], [0.03, 0.2]], "preparation_error": [0.1, 0.2, 0.05]}
    backend = LindbladSimulator(MODEL, noise_model=model, seed=1, **errors)
    direct = experiment(1.0, entangle=False, time=0.3)
    general = QuantumCircuit(3)
    general.rzz(0, 0, 1)
    result = backend.run([direct, direct.compose(general, front=True)], shots=200_000).result()
    assert [entry.metadata["method"] for entry in result.results] == ["direct", "density_matrix"]
    hook = backend._direct_sampler().run([direct], shots=200_000).result()[0].data.meas.get_counts()
    reference = histogram(result.get_counts(1))
    for counts in map(histogram, (result.get_counts(0), hook)):
        assert abs((counts - reference) / np.sqrt(counts + reference)).max() < 4.5
    assert model == untouched


@pytest.mark.parametrize(
    "error",
    [
        noise.PauliLindbladError(["X", "Y"], [0.3, 0.1]),
        noise.PauliError(["I", "Y"], [0.7, 0.3]),
        noise.thermal_relaxation_error(1, 0.5, 0.4, 0.2),
        noise.coherent_unitary_error(RXGate(0.4).to_matrix()).compose(noise.amplitude_damping_error(0.3)),
        noise.QuantumError([([(RXGate(0.7), [0]), (SGate(), [0])], 0.6), (XGate(), 0.4)]),
    ],
)
def test_each_kind_of_aer_error_is_read(error):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(error, "sx")
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.1, 2), "cx")
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    gates = GateNoise(model)
    assert gates.is_local
    np.testing.assert_allclose(
        gates.channel(circuit.data[0], 0), [PTM(error.to_quantumchannel())], atol=1e-12
    )


def test_an_aer_without_the_list_of_passes_is_named():
    model = noise.NoiseModel()
    del model._custom_noise_passes
    with pytest.raises(RuntimeError, match=r"qiskit-aer 0\.\d+.* keeps the noise of delays"):
        GateNoise(model)


def test_an_unknown_noise_pass_goes_through_aer():
    model = noise.NoiseModel()
    model._custom_noise_passes.append(
        noise.LocalNoisePass(lambda *_: XGate(), op_types=Delay, method="prepend")
    )
    backend = LindbladSimulator(Lindbladian(num_qubits=1), noise_model=model)
    circuit = QuantumCircuit(1)
    circuit.delay(0.5, unit="us")
    circuit.measure_all()
    assert backend._direct_sampler() is None
    assert backend.run(circuit, shots=9).result().get_counts() == {"1": 9}


def test_a_subclass_is_not_bypassed():
    class Counting(LindbladSimulator):
        def run(self, circuits, **options):
            return super().run(circuits, **options)

    assert Counting(MODEL)._direct_sampler() is None


def test_a_whole_chip_transpiles_and_runs():
    backend = LindbladSimulator(chip(np.random.default_rng(0)), seed=1)
    assert backend.num_qubits == 156
    assert backend.target.instruction_supported("delay", (155,))
    circuit = QuantumCircuit(156)
    circuit.x([0, 100])
    circuit.delay(1, unit="ps")
    circuit.measure_all()
    result = backend.run(transpile(circuit, backend), shots=5, memory=True).result()
    assert result.get_memory() == [f"{1 + 2**100:0156b}"] * 5
    circuit.cx(0, 1)
    with pytest.raises(ValueError, match="density matrix of 156 connected qubits"):
        backend.run(circuit)


def test_a_narrow_circuit_on_a_wide_model_of_small_groups():
    model = Lindbladian({"Z" + "I" * 38 + "Z": np.pi / 2 * 1e6, "I" * 20 + "XX" + "I" * 18: 1e6})
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.delay(1, 0, "us")
    circuit.cx(0, 1)
    circuit.h(0)
    circuit.measure_all()
    assert LindbladSimulator(model).run(circuit, shots=9).result().get_counts() == {"01": 9}


def test_a_delay_may_be_a_parameter():
    time = Parameter("t")
    circuit = QuantumCircuit(1)
    circuit.delay(time, unit="us")
    circuit.measure_all()
    job = LindbladSimulator(Lindbladian({"X": np.pi / 2 * 1e6})).run(circuit, [{time: [1, 2]}], shots=9)
    assert job.result().get_counts() == [{"1": 9}, {"0": 9}]


@pytest.mark.parametrize("entangle", [False, True])
@pytest.mark.parametrize("seeds", [(1, None), (None, 1)])
@pytest.mark.parametrize("path", SAMPLERS)
def test_seeds_repeat_and_pubs_and_jobs_are_independent(path, seeds, entangle):
    def draws():
        sampler = SAMPLERS[path](LindbladSimulator(Lindbladian(num_qubits=3), seed=seeds[0]), seeds[1])
        # A seed on the sampler means that the same job gives the same shots.
        jobs = [[0.5, 0.5], [0.5, 0.7 if seeds[1] else 0.5]]
        results = [
            sampler.run([experiment(1.0, entangle, t) for t in job], shots=60).result() for job in jobs
        ]
        return [pub.data.meas.array.tobytes() for result in results for pub in result]

    first = draws()
    assert first == draws()
    assert len({first[0], first[1], first[3]}) == 3
    assert seeds[1] or len(set(first)) == 4


def test_a_seed_for_one_run_repeats_it():
    backend, circuit = LindbladSimulator(MODEL), experiment(1.0, entangle=False)
    memories = [backend.run(circuit, seed_simulator=s, memory=True).result().get_memory() for s in (0, 0, 1)]
    assert memories[0] == memories[1] != memories[2]


def test_copies_keep_the_model():
    backend, circuit = LindbladSimulator(MODEL, readout_error=0.1), experiment(1.0, entangle=False)
    twins = [backend, copy.deepcopy(backend), pickle.loads(pickle.dumps(backend))]
    counts = [twin.run(circuit, seed_simulator=1).result().get_counts() for twin in twins]
    assert counts[0] == counts[1] == counts[2]


def test_from_backend_runs_the_calibration():
    device = FakeManilaV2()
    backend = LindbladSimulator.from_backend(device, seed=1)
    circuit = QuantumCircuit(5, 1)
    circuit.x(3)
    circuit.delay(round(device.qubit_properties(3).t1 / device.dt), 3)
    circuit.measure(3, 0)
    assert backend.dt == device.dt
    assert backend.run(circuit, shots=20_000).result().get_counts()["1"] / 20_000 == pytest.approx(
        1 / np.e, abs=0.015
    )


def test_bad_input_is_refused():
    backend = LindbladSimulator(MODEL)
    with pytest.raises(TypeError, match="Expected a Lindbladian"):
        LindbladSimulator({"Z": 1.0})
    with pytest.raises(TypeError, match="NoiseModel"):
        LindbladSimulator(MODEL, noise_model="ibm")
    with pytest.raises(ValueError, match="statevector"):
        LindbladSimulator(MODEL, method="statevector")
    with pytest.raises(ValueError, match=r"parameters \['a'\]"):
        backend.run(experiment(Parameter("a"), entangle=False))
    with pytest.raises(ValueError, match="shots"):
        backend.run(experiment(0, entangle=False), shots=0)
    with pytest.raises(AerError, match="memory"):
        LindbladSimulator(Lindbladian(num_qubits=24)).run(ghz(24))


def ghz(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.cx(0, range(1, width))
    circuit.measure_all()
    return circuit


def test_a_seed_fixes_each_job_s_shots_in_whatever_order_the_jobs_start():
    circuits = []
    for microseconds in 10, 20, 30:
        circuits.append(waiting := QuantumCircuit(1))
        waiting.x(0)
        waiting.delay(microseconds, 0, unit="us")
        waiting.measure_all()

    def shots(order):
        backend = LindbladSimulator(Lindbladian.from_t1_t2(30e-6, 30e-6), seed=1)
        return [backend.run(circuits[i], shots=200, memory=True).result().get_memory() for i in order]

    first, second, third, first_again = shots([0, 1, 2, 0])
    assert shots([2, 0, 0, 1]) == [third, first, first_again, second]
    assert first != first_again
