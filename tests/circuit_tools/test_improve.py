"""Improved circuits, judged by the clocked chain's own density matrices and by closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest
from known_noise import BACKEND, DEVICE, NOISE, SILENT, only
from layer_oracle import circuit
from places import FIXTURES
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import CXGate, ECRGate
from qiskit.quantum_info import Operator, process_fidelity
from qiskit.transpiler import PassManager
from small_device import CIRCUIT

from benchmarks import device_circuits
from benchmarks.clocked_chain import ClockedBackend, probabilities
from benchmarks.device_uses import decoupled_by_qiskit, true_infidelity, without_coherent_errors
from benchmarks.exact_noise import exact_noise
from qiskit_lindblad import DeviceModel, ImproveCircuit
from qiskit_lindblad._circuit_tools.errors import Errors
from qiskit_lindblad._circuit_tools.ideal import IdealCircuit
from qiskit_lindblad._circuit_tools.improving import improvement, scheduled
from qiskit_lindblad._circuit_tools.propagation import Propagation
from qiskit_lindblad._data.device import Native
from qiskit_lindblad._prediction.timeline import Timeline

CZ, X0, SX0 = ("cz", (0, 1)), ("x", (0,)), ("sx", (0,))


def improved(noise, plain, decouple=True):
    return improvement(noise, plain, decouple)


def example(kind):
    return device_circuits.transpiled(kind, ClockedBackend(DEVICE), np.random.default_rng(2))


def waiting(steps, qubits=(0,)):
    return circuit(3, ("sx", qubits), ("barrier",), ("delay", steps, qubits), ("barrier",), ("sx", qubits))


def angles(own, name):
    return [item.params[0] for item in own.data if item.name == name]


def starts(own, name, qubit):
    pairs = zip(own.data, own.op_start_times, strict=True)
    return [start for item, start in pairs if item.name == name and own.qubits[qubit] in item.qubits]


@pytest.mark.parametrize("kind", ["ghz", "trotter", "fourier"])
def test_the_true_device_gains_what_was_predicted(kind):
    plain = example(kind)
    found = improved(NOISE, plain)
    before, after = (true_infidelity(DEVICE, own, plain) for own in (plain, found.circuit))
    assert before - after > 0.6 * (before - true_infidelity(without_coherent_errors(DEVICE), plain, plain))
    assert found.gain == pytest.approx(before - after, rel=0.25)
    assert all(after < true_infidelity(DEVICE, own, plain) for own in decoupled_by_qiskit(plain, BACKEND))


def test_a_perfect_device_changes_nothing():
    plain = example("ghz")
    found = improved(SILENT, plain)
    assert (found.rz, found.rzz, found.pulses) == (0, 0, 0) and found.gain == 0
    assert Operator(found.circuit) == Operator(plain)


@pytest.mark.parametrize(("stderr", "expected"), [(0.001, [-0.06]), (0.005, [])])
def test_a_phase_is_undone_only_beyond_its_error_bar(stderr, expected):
    plain = circuit(3, ("sx", [0, 1]), *[("cz", 0, 1)] * 3, ("sx", 0))
    found = improved(only((CZ, "h", "Z", [0], 0.01), stderr=stderr), plain)
    assert angles(found.circuit, "rz") == pytest.approx(expected)


def test_zz_beside_a_qubit_in_one_is_a_phase():
    plain = circuit(3, ("x", 1), ("barrier",)).compose(waiting(1000))
    found = improved(only((None, "h", "ZZ", [0, 1], 2e4)), plain)
    assert angles(found.circuit, "rz") == pytest.approx([2 * 2e4 * 1008 * 4e-9])
    assert found.after < 1e-9 and not found.pulses


@pytest.mark.parametrize(("angle", "size", "expected"), [(0.6, 0.01, 0.58), (np.pi / 2, -0.01, np.pi / 2)])
def test_rzz_absorbs_zz_within_its_range(angle, size, expected):
    plain = circuit(3, ("sx", [0, 1]), ("cz", 0, 1), ("rzz", angle, 0, 1))
    found = improved(only((CZ, "h", "ZZ", [0, 1], size)), plain)
    assert angles(found.circuit, "rzz") == pytest.approx([expected], abs=3e-4)


def test_a_rotation_between_two_cz_absorbs_the_zz_of_a_wait():
    plain = circuit(3, ("h", [0, 1]), ("barrier",), ("delay", 5000, [0, 1]), ("barrier",), ("rzz", 0.9, 0, 1))
    plain = transpile(plain, ClockedBackend(DEVICE), initial_layout=range(3), optimization_level=1)
    found = improved(only((None, "h", "ZZ", [0, 1], 1e3)), plain, decouple=False)
    assert found.before == pytest.approx(0.02**2, rel=0.05) and found.after < 0.01 * found.before
    assert found.circuit.count_ops()["sx"] == plain.count_ops()["sx"]


def test_the_angles_around_two_pulses_absorb_their_over_rotation():
    plain = circuit(3, ("rz", 0.3, 0), ("sx", 0), ("rz", 1.4, 0), ("sx", 0), ("rz", -0.8, 0))
    found = improved(only((SX0, "h", "X", [0], 0.01)), plain).circuit
    faulty = QuantumCircuit(3)
    for item in found.data:
        faulty.append(item)
        faulty.rx(0.02 * (item.name == "sx"), 0)
    assert 1 - process_fidelity(Operator(faulty), Operator(plain)) < 1e-6


@pytest.mark.parametrize("gate", [CXGate(), ECRGate()], ids=str)
@pytest.mark.parametrize("qubits", [(0, 1), (1, 0)])
def test_errors_propagate_as_the_unitaries_say(gate, qubits):
    """On two qubits every string is followed, so the first order is exact."""
    native = Native(gate.name, qubits)
    noise = only((SX0, "h", "X", [0], 1e-3), (CZ, "h", "ZZ", [0, 1], 2e-3), (CZ, "h", "XY", [0, 1], -1e-3))
    clock = replace(noise.clock, entries=(*noise.clock.entries, (native, 64e-9)))
    noise = replace(noise, clock=clock, errors={**noise.errors, native: {}})
    rng = np.random.default_rng(0)
    plain, faulty = QuantumCircuit(2), QuantumCircuit(2)
    for _ in range(6):
        first, second = rng.uniform(-3, 3, 2)
        for own, size in (plain, 0), (faulty, 1e-3):
            own.sx([0, 1])
            own.rx(2 * size, 0) if size else None
            own.rz(first, 0)
            own.cz(0, 1)
            if size:
                own.rzz(4 * size, 0, 1)
                own.sdg(1), own.rxx(-2 * size, 0, 1), own.s(1)
            own.append(gate, qubits)
            own.rz(second, 1)
    local = scheduled(noise, plain)
    propagation = Propagation.of(IdealCircuit.of(local), Errors(local))
    left = propagation.left_by(propagation.sources)
    assert left @ left == pytest.approx(1 - process_fidelity(Operator(faulty), Operator(plain)), rel=0.02)


@pytest.mark.parametrize(("steps", "pulses"), [(100, 0), (2000, 2)])
def test_a_gap_is_decoupled_only_if_that_pays(steps, pulses):
    noise = only((X0, "a", "X", [0], 3e-4), slow_hertz=3e3)
    plain = waiting(steps)
    found = improved(noise, plain)
    assert found.pulses == pulses and improved(noise, plain, decouple=False).pulses == 0
    assert Operator(found.circuit).equiv(Operator(plain))
    assert starts(found.circuit, "barrier", 0) == [8, 8 + steps]
    assert improved(noise, found.circuit).pulses == 0


def test_a_qubit_in_its_ground_state_is_left_alone():
    plain = circuit(3, ("x", 0), ("x", 0), ("delay", 20_000, 0), ("sx", 0))
    assert improved(NOISE, plain).pulses == 0


@pytest.mark.parametrize("direction", [0.0, 0.7, 2.0])
def test_the_pulses_cancel_their_measured_error(direction):
    errors = (X0, "h", "X", [0], 0.02 * np.cos(direction)), (X0, "h", "Y", [0], 0.02 * np.sin(direction))
    found = improved(only(*errors, slow_hertz=1e3), waiting(1000))
    assert found.pulses == 2 and found.before > 1e-4 and found.after < 3e-6


def test_neighbours_are_staggered_on_the_grid():
    prices = ((("x", (qubit,)), "a", "X", [qubit], 3e-5) for qubit in (0, 1))
    noise = only((None, "h", "ZZ", [0, 1], 2e4), *prices, slow_hertz=3e3)
    noise = replace(noise, clock=replace(noise.clock, grid=8, shortest=16))
    found = improved(noise, waiting(2000, [0, 1]))
    assert found.pulses == 4 and found.after < 0.01 * found.before
    assert all(start % 8 == 0 for start in found.circuit.op_start_times)
    assert min(angles(found.circuit, "delay")) >= 8
    assert not {*starts(found.circuit, "x", 0)} & {*starts(found.circuit, "x", 1)}


def test_a_neighbour_is_decoupled_during_a_measurement():
    plain = QuantumCircuit(3, 2)
    plain.sx([0, 1])
    plain.barrier()
    plain.measure(1, 1)
    plain.barrier()
    plain.rz(np.pi, 0)
    plain.sx([0, 1])
    plain.barrier()
    plain.measure(0, 0)
    (chain,) = DEVICE.chains
    device = replace(DEVICE, chains=(replace(chain, zz={(0, 1): 60e3}),))
    found = improved(exact_noise(device), plain)
    assert all(8 <= start < 408 for start in starts(found.circuit, "x", 0)) and found.pulses == 2
    before, after = (probabilities(device, own)[1::2].sum() for own in (plain, found.circuit))
    assert before - after == pytest.approx(np.sin(np.pi / 2 * 60e3 * 1.6e-6) ** 2, rel=0.3)


def test_parameters_stay_open_and_gain_at_any_value():
    angle = Parameter("θ")
    plain = circuit(3, ("h", [0, 1]), *[("cx", 0, 1), ("rz", angle, 1), ("cx", 0, 1), ("delay", 300, 0)] * 4)
    plain = transpile(plain, ClockedBackend(DEVICE), initial_layout=range(3), optimization_level=1)
    found = improved(NOISE, plain).circuit
    assert found.parameters == plain.parameters and found.layout == plain.layout
    for value in 0.2, 2.5:
        meant = plain.assign_parameters([value])
        assert true_infidelity(DEVICE, found.assign_parameters([value]), meant) < true_infidelity(
            DEVICE, meant, meant
        )


def test_a_wide_circuit_is_judged_to_first_order(monkeypatch):
    plain = example("trotter")
    exact = improved(NOISE, plain)
    monkeypatch.setattr("qiskit_lindblad._circuit_tools.improving.simulated_measure", lambda local: None)
    found = improved(NOISE, plain)
    assert "too large" in found.measure and found.circuit == exact.circuit
    assert found.before == pytest.approx(exact.before, rel=0.4) and 0 < found.gain < 3 * exact.gain


def test_an_undetermined_qubit_leaves_the_gain_undetermined():
    found = improved(replace(NOISE, undetermined=frozenset({0})), waiting(4000))
    assert np.isnan(found.gain) and not found.pulses and "undetermined" in repr(found)
    json.dumps(found.circuit.metadata, allow_nan=False)


def test_what_cannot_be_improved_is_refused():
    boxed = QuantumCircuit(3)
    with boxed.box():
        boxed.sx(0)
    for plain, words in (
        (boxed, "has boxes"),
        (circuit(3, ("h", 0)), "Transpile"),
        (circuit(3), "does nothing"),
    ):
        with pytest.raises(ValueError, match=words):
            improved(NOISE, plain)


def test_the_pass_does_what_the_method_does():
    model = DeviceModel.load(FIXTURES / "device_model_v1.npz")
    plain = CIRCUIT.copy()
    manager = PassManager([ImproveCircuit(model)])
    found, direct = manager.run(plain), model.improve(plain)
    assert plain == CIRCUIT and not plain.metadata
    assert found == direct != plain and found.metadata == direct.metadata
    assert starts(found, "cz", 0) == starts(direct, "cz", 0)
    assert manager.property_set["improvement"].gain > 0
    ends = (Timeline.of(own, model._noise.clock).end for own in (plain, found))
    assert len(set(ends)) == 1
    with pytest.raises(TypeError, match="must be a DeviceModel"):
        ImproveCircuit(model.idle)
