"""Handing the measured figures to Qiskit's transpiler."""

import numpy as np
import pytest
from made_up import made_up, with_values
from one_qubit import counts
from places import FIXTURES
from qiskit import QuantumCircuit, transpile
from qiskit.providers import QubitProperties
from qiskit.quantum_info import Pauli, average_gate_fidelity
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2

from qiskit_lindblad import LayerResult, Lindbladian, LindbladSampler, fit, learn_layer
from qiskit_lindblad._noise.standard import READOUT

TRUTH = Lindbladian.from_t1_t2(
    [100e-6, 50e-6], [80e-6, 60e-6], hamiltonian={"IZ": np.pi * 5e3, "ZI": 1.0, "ZZ": np.pi / 2 * 40e3}
)


def figures(target, qubit):
    own = target.qubit_properties[qubit]
    return own.t1, own.t2, own.frequency, target["measure"][qubit,].error


def test_the_copy_has_the_measured_figures_and_the_backend_keeps_its_own():
    backend = FakeManilaV2()
    published = [figures(backend.target, qubit) for qubit in range(5)]
    target = made_up(TRUTH, qubits=(3, 1)).updated_target(backend)
    t1, t2, frequency, readout = figures(target, 3)
    # A backend's readout error counts a wrong preparation that is read rightly too.
    assert (t1, t2, readout) == pytest.approx((100e-6, 80e-6, 0.002 * 0.985 + 0.998 * 0.015))
    # With its neighbour in 0, the qubit lies Δ + ζ/2 below its frame.
    assert frequency - published[3][2] == pytest.approx(-25e3, abs=1)
    assert figures(target, 1)[:2] == pytest.approx((50e-6, 60e-6))
    assert figures(target, 0) == published[0]
    assert [figures(backend.target, qubit) for qubit in range(5)] == published


def test_what_a_sweep_does_not_determine_stays_as_published():
    backend = FakeManilaV2()
    result = fit(counts(["1Z"]))
    t1, *others = figures(result.updated_target(backend), 0)
    assert t1 == result.t1_decay[0].value and tuple(others) == figures(backend.target, 0)[1:]


def test_the_transpiler_avoids_a_qubit_that_has_gone_bad():
    backend = FakeManilaV2()
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.measure_all()

    def chosen(target):
        return transpile(
            circuit, target=target, optimization_level=2, seed_transpiler=1
        ).layout.final_index_layout()[0]

    best = chosen(backend.target)
    result = made_up(Lindbladian.from_t1_t2(100e-6, 80e-6), qubits=(best,))
    values = result._fit.model.values.copy()
    values[result._fit.model.columns(READOUT)] = 0.3
    assert chosen(with_values(result, values).updated_target(backend)) != best


@pytest.mark.filterwarnings("ignore:The result was measured on", "ignore:The fit has failed")
def test_a_layer_sets_the_errors_of_its_gates():
    result = LayerResult.load(FIXTURES / "layer_result_v2.npz")
    [gate] = [gate for gate in result.gates.values() if gate.name == "cz"]
    target = result.updated_target(FakeFez())
    # As IBM does, it counts a random Clifford gate on each qubit, of which 20 in 24 have a pulse.
    pulses = sum(3 / 2 * target["sx"][qubit,].error for qubit in gate.qubits)
    assert target["cz"][gate.qubits].error == target["cz"][gate.qubits[::-1]].error
    assert target["cz"][gate.qubits].error == pytest.approx(
        gate.average_error.value + 4 / 5 * 20 / 24 * pulses
    )


def laid_out(target):
    circuit = QuantumCircuit(2)
    for _ in range(10):
        circuit.sx([0, 1]), circuit.cx(0, 1), circuit.barrier()
    circuit.measure_all()
    return transpile(
        circuit, target=target, optimization_level=3, seed_transpiler=1
    ).layout.final_index_layout()


def test_a_short_t1_raises_the_errors_of_its_gates_and_steers_the_transpiler():
    backend = FakeManilaV2()
    qubit = laid_out(backend.target)[0]
    target = made_up(Lindbladian.from_t1_t2(3e-6, 4e-6), qubits=(qubit,)).updated_target(backend)
    published = backend.target["sx"][qubit,]
    old = backend.target.qubit_properties[qubit]
    before, after = (
        1 - average_gate_fidelity(thermal_relaxation_error(t1, t2, published.duration))
        for t1, t2 in ((old.t1, old.t2), (3e-6, 4e-6))
    )
    assert target["sx"][qubit,].error == pytest.approx(max(published.error - before, 0) + after, rel=1e-3)
    assert qubit not in laid_out(target)


def test_a_published_t2_does_not_stay_above_twice_the_new_t1():
    backend = FakeManilaV2()
    backend.target.qubit_properties = [QubitProperties(1e-3, 1e-3)] * 5
    t1, t2, *_ = figures(fit(counts(["1Z"])).updated_target(backend), 0)
    assert t2 == 2 * t1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fit has failed")
def test_a_dead_gate_gets_the_error_one():
    backend = FakeManilaV2()
    pair = laid_out(backend.target)
    layer = QuantumCircuit(5)
    layer.cx(*pair)
    jumps = [Pauli("I" * (4 - qubit) + p + "I" * qubit) for qubit in pair for p in "XYZ"]
    sampler = LindbladSampler(Lindbladian.from_jumps((jump, 0.5) for jump in jumps), layer=layer, seed=1)
    target = learn_layer(backend, layer, pair, sampler=sampler, shots=10_000, seed=1).updated_target(backend)
    assert target["cx"][tuple(pair)].error == 1
    assert laid_out(target) != pair


def test_a_wrong_backend_or_a_failed_fit_is_named():
    with pytest.raises(ValueError, match="lacks the measured 9"):
        made_up(TRUTH, qubits=(9, 1)).updated_target(FakeManilaV2())
    with pytest.raises(TypeError, match="BackendV2"):
        made_up(TRUTH).updated_target("ibm_fez")
    with pytest.warns(UserWarning, match="measured on other, not on fake_manila"):
        made_up(TRUTH, backend="other").updated_target(FakeManilaV2())
    with pytest.warns(UserWarning, match="The fit has failed.*Misfit"):
        made_up(TRUTH, warnings=["Misfit."]).updated_target(FakeManilaV2())
