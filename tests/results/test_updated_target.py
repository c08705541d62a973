"""Handing the measured figures to Qiskit's transpiler."""

import numpy as np
import pytest
from made_up import made_up, with_values
from one_qubit import counts
from places import FIXTURES
from qiskit import QuantumCircuit, transpile
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2

from qiskit_lindblad import LayerResult, Lindbladian, fit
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
    assert (
        target["cz"][gate.qubits].error == target["cz"][gate.qubits[::-1]].error == gate.average_error.value
    )


def test_a_wrong_backend_or_a_failed_fit_is_named():
    with pytest.raises(ValueError, match="lacks the measured 9"):
        made_up(TRUTH, qubits=(9, 1)).updated_target(FakeManilaV2())
    with pytest.raises(TypeError, match="BackendV2"):
        made_up(TRUTH).updated_target("ibm_fez")
    with pytest.warns(UserWarning, match="measured on other, not on fake_manila"):
        made_up(TRUTH, backend="other").updated_target(FakeManilaV2())
    with pytest.warns(UserWarning, match="The fit has failed.*Misfit"):
        made_up(TRUTH, warnings=["Misfit."]).updated_target(FakeManilaV2())
