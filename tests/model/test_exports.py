"""Exports evolve the same state as the Lindbladian, and calibrations come in as published."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.providers import QubitProperties
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, pauli_basis, random_density_matrix
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qutip_oracle import evolve
from scipy.linalg import expm

from benchmarks.models import random_sparse
from qiskit_lindblad import Lindbladian

MODEL = random_sparse(3, np.random.default_rng(5))
STATE = random_density_matrix(8, seed=1)
TIME = 8e-7


def test_superop():
    np.testing.assert_allclose(
        STATE.evolve(MODEL.to_superop(TIME)).data, evolve(MODEL, STATE.data, TIME), atol=1e-10
    )


def test_sparse_pauli_op():
    unitary = expm(-1j * TIME * MODEL.to_sparse_pauli_op().to_matrix())
    expected = evolve(Lindbladian(MODEL.hamiltonian), STATE.data, TIME)
    np.testing.assert_allclose(STATE.evolve(unitary).data, expected, atol=1e-10)
    assert not Lindbladian(num_qubits=2).to_sparse_pauli_op().to_matrix().any()


def test_qutip():
    hamiltonian, collapse = MODEL.to_qutip()
    start = qutip.Qobj(STATE.data, dims=hamiltonian.dims)
    final = qutip.mesolve(hamiltonian, start, [0, TIME], c_ops=collapse).final_state
    np.testing.assert_allclose(final.full(), STATE.evolve(MODEL.to_superop(TIME)).data, atol=1e-5)
    assert Lindbladian({"IZ": 1}).to_qutip() == (qutip.tensor(qutip.qeye(2), qutip.sigmaz()), [])


def test_a_missing_qutip_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "qutip", None)
    with pytest.raises(ImportError, match=r"qiskit-lindblad\[all\]"):
        MODEL.to_qutip()


def test_pauli_lindblad_map_is_the_twirled_generator():
    generator = MODEL.to_superop().data
    frames = [np.kron(p.conj(), p) for p in pauli_basis(3).to_matrix()]
    channel = expm(TIME * np.mean([frame @ generator @ frame for frame in frames], axis=0))
    expected = (channel @ STATE.data.ravel("F")).reshape(8, 8, order="F")
    state = STATE
    for letters, qubits, rate in MODEL.to_pauli_lindblad_map(TIME).to_sparse_list():
        chance = (1 - np.exp(-2 * rate)) / 2
        state = (1 - chance) * state + chance * state.evolve(Pauli(letters[::-1]), qubits)
    np.testing.assert_allclose(state.data, expected, atol=1e-10)
    assert Lindbladian({"ZZ": 1}).to_pauli_lindblad_map(1).num_qubits == 2


def test_noise_model():
    local = Lindbladian.from_t1_t2(
        [1e-6, 2e-6, 3e-6], [1e-6, 3e-6, 2e-6], hamiltonian={"IIY": 7e5, "ZII": 4e5}
    )
    coupled = local + Lindbladian({"IZZ": 1e5}, {("XXI", "XXI"): 1e5})
    with pytest.raises(ValueError, match="cannot hold the coupling IZZ"):
        coupled.to_noise_model()
    circuit = QuantumCircuit(3)
    circuit.set_density_matrix(STATE)
    circuit.delay(0.8, [0, 1], "us")
    circuit.delay(400, 2, "dt")
    circuit.save_density_matrix()
    for noise in local.to_noise_model(dt=2e-9), coupled.to_noise_model(dt=2e-9, drop_couplings=True):
        result = AerSimulator(method="density_matrix", noise_model=noise).run(circuit).result()
        np.testing.assert_allclose(
            result.data()["density_matrix"].data, evolve(local, STATE.data, TIME), atol=1e-8
        )


def test_from_backend_follows_the_order_of_qubits():
    backend = FakeManilaV2()
    model = Lindbladian.from_backend(backend, [3, 0, 2])
    shift = next(entry.value for entry in backend.properties().general if entry.name == "zz_23")
    assert dict(model.hamiltonian) == pytest.approx({"ZIZ": 2 * np.pi * shift * 1e9 / 4})
    published = backend.qubit_properties([3, 0, 2])
    assert (
        model.dissipator
        == Lindbladian.from_t1_t2([q.t1 for q in published], [q.t2 for q in published]).dissipator
    )


def test_from_backend_repairs_a_calibration():
    backend = GenericBackendV2(4, seed=1)
    published = [(None, 1.0), (1.0, None), (1.0, 3.0), (np.nan, 0)]
    backend.target.qubit_properties = [QubitProperties(t1, t2) for t1, t2 in published]
    with (
        pytest.warns(UserWarning, match=r"no T1 .*\[0, 1, 3\]"),
        pytest.warns(UserWarning, match=r"above 2 T1 .*\[2\]"),
    ):
        model = Lindbladian.from_backend(backend)
    assert model == Lindbladian.from_t1_t2([np.inf, 1, 1, np.inf], [1, 2, 2, np.inf])


def test_from_backend_splits_zz_names_by_the_coupling_map():
    backend = GenericBackendV2(113, coupling_map=[[17, 7], [11, 12], [1, 112]], seed=1)
    general = [SimpleNamespace(name=name, value=4e-6, unit="GHz") for name in ("zz_717", "zz_1112", "jq_717")]
    backend.properties = lambda: SimpleNamespace(general=general)
    with pytest.warns(UserWarning, match="unclear zz_1112"):
        model = Lindbladian.from_backend(backend, [7, 11, 12, 17])
    assert dict(model.hamiltonian) == pytest.approx({"ZIIZ": 2 * np.pi * 1e3})


def test_from_backend_refuses_bad_input():
    with pytest.raises(ValueError, match="Qubit 5 is out of range"):
        Lindbladian.from_backend(FakeManilaV2(), [5])
    with pytest.raises(TypeError, match="Qiskit backend"):
        Lindbladian.from_backend("fake_manila")
