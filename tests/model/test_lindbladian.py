"""The Lindbladian's conventions, against QuTiP and closed forms."""

import pickle

import numpy as np
import pytest
import qutip
from qiskit.quantum_info import DensityMatrix, Operator, Pauli, SparsePauliOp
from qutip_oracle import liouvillian, pauli

from benchmarks.models import generic4, random_sparse, transmon4
from qiskit_lindblad import Lindbladian


@pytest.mark.parametrize("width", [1, 2, 3])
def test_generator_matches_qutip(width):
    model = random_sparse(width, np.random.default_rng(width))
    assert any(rate.imag for rate in model.dissipator.values())
    np.testing.assert_allclose(model.to_superop().data, liouvillian(model).full(), atol=1e-6)
    np.testing.assert_allclose(
        model.to_superop(4e-7).data, (4e-7 * liouvillian(model)).expm().full(), atol=1e-10
    )


def test_jumps_with_an_identity_part_match_qutip():
    jumps = [({"II": 0.3 - 0.8j, "XZ": 1, "IY": 0.2 + 0.5j}, 2.0), ({"ZI": 1j, "II": 0.4}, 0.7)]
    model = Lindbladian.from_jumps(jumps, hamiltonian={"XZ": 0.9, "YI": -0.3})
    collapse = [rate**0.5 * sum(c * pauli(p) for p, c in jump.items()) for jump, rate in jumps]
    expected = qutip.liouvillian(0.9 * pauli("XZ") - 0.3 * pauli("YI"), collapse)
    np.testing.assert_allclose(model.to_superop().data, expected.full(), atol=1e-12)


def test_t1_and_t2_are_decay_times():
    model = Lindbladian.from_t1_t2([50e-6, np.inf], [30e-6, 80e-6], hamiltonian={"IZ": 1e4})
    assert model.dissipator["IX", "IY"] == pytest.approx(-1j / (4 * 50e-6))
    channel = model.to_superop(20e-6)
    excited, plus = (DensityMatrix.from_label(label).evolve(channel) for label in ("11", "++"))
    assert excited.probabilities([0])[1] == pytest.approx(np.exp(-20 / 50))
    assert excited.probabilities([1])[1] == pytest.approx(1)
    assert plus.expectation_value(Pauli("IY")) == pytest.approx(np.exp(-20 / 30) * np.sin(0.4))
    assert plus.expectation_value(Pauli("XI")) == pytest.approx(np.exp(-20 / 80))


@pytest.mark.parametrize("model", [transmon4(), generic4(), random_sparse(5, np.random.default_rng(0))])
def test_jump_operators_rebuild_the_model(model):
    jumps = model.jump_operators()
    rebuilt = Lindbladian.from_jumps(jumps, hamiltonian=model.to_sparse_pauli_op())
    assert dict(rebuilt.hamiltonian) == dict(model.hamiltonian)
    assert dict(rebuilt.dissipator) == pytest.approx(dict(model.dissipator))
    assert [rate for _, rate in jumps] == sorted((rate for _, rate in jumps), reverse=True)
    np.testing.assert_allclose([np.linalg.norm(jump.coeffs) for jump, _ in jumps], 1)


def test_equal_models_however_written():
    upper = Lindbladian({"Z": 2}, {("X", "X"): 1, ("Y", "Y"): 1, ("X", "Y"): -0.5j})
    terms = SparsePauliOp(["Z", "I", "Z"], [1.5, 7, 0.5])
    lower = Lindbladian(terms, {("Y", "X"): 0.5j, ("Y", "Y"): 1, ("X", "X"): 1, ("Z", "Z"): 0})
    assert upper == lower == pickle.loads(pickle.dumps(upper)) == eval(repr(upper))
    assert hash(upper) == hash(lower)
    assert upper + Lindbladian({"Z": -2}) == Lindbladian(dissipator=upper.dissipator) != upper
    with pytest.raises(TypeError):
        upper.hamiltonian["Z"] = 1


def test_components_keep_the_qubit_order():
    model = Lindbladian({"XIIZ": 1}, {("IYII", "IYII"): 2})
    assert model._components() == {
        (0, 3): Lindbladian({"XZ": 1}),
        (1,): Lindbladian(num_qubits=1),
        (2,): Lindbladian(dissipator={("Y", "Y"): 2}),
    }


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Lindbladian(), "needs num_qubits"),
        (lambda: Lindbladian(num_qubits=0), "at least 1"),
        (lambda: Lindbladian({"ZA": 1}), "'ZA' must consist of"),
        (lambda: Lindbladian({3: 1}), "must be a string"),
        (lambda: Lindbladian([1, 2]), "Expected a Pauli label"),
        (lambda: Lindbladian({"Z": 1, "ZZ": 1}), "has 2 qubits; expected 1"),
        (lambda: Lindbladian({"Z": 1}, num_qubits=2), "has 1 qubit; expected 2"),
        (lambda: Lindbladian({"Z": 1j}), "not Hermitian"),
        (lambda: Lindbladian({"Z": np.nan}), "finite number"),
        (lambda: Lindbladian({"Z": "1"}), "finite number"),
        (lambda: Lindbladian(dissipator=[("Z", "Z")]), "must map pairs"),
        (lambda: Lindbladian(dissipator={"ZZ": 1}), "pair of Pauli labels"),
        (lambda: Lindbladian(dissipator={("I", "Z"): 1}), "holds the identity"),
        (lambda: Lindbladian(dissipator={("Z", "Z"): 1j}), "not Hermitian"),
        (lambda: Lindbladian(dissipator={("X", "Y"): 1j, ("Y", "X"): 1j}), "not Hermitian"),
        (lambda: Lindbladian(dissipator={("Z", "Z"): -1}), "not positive"),
        (lambda: Lindbladian(dissipator={("X", "X"): 1, ("X", "Y"): 0.1}), "not positive"),
        (lambda: Lindbladian.from_jumps(["Z"]), r"pair \(operator, rate\)"),
        (lambda: Lindbladian.from_jumps([("Z", -1)]), "rate must be zero or positive"),
        (lambda: Lindbladian.from_t1_t2([1, 1], [1]), "one value per qubit"),
        (lambda: Lindbladian.from_t1_t2([1, 0], [1, 1]), "Qubit 1 needs a positive"),
        (lambda: Lindbladian.from_t1_t2(1, 2.1), "above 2 T1"),
        (lambda: Lindbladian({"Z": 1}) + Lindbladian({"ZZ": 1}), "Cannot add"),
        (lambda: Lindbladian({"Z": 1}).to_superop(-1), "time must be"),
        (lambda: Lindbladian(num_qubits=7).to_superop(), "at most 6"),
        (lambda: Lindbladian(num_qubits=17).to_qutip(), "at most 16"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_matrices_are_taken_in_qiskits_order_at_any_scale(scale):
    rng = np.random.default_rng(2)
    jump, root = rng.normal(size=(2, 4, 4)) + 1j * rng.normal(size=(2, 4, 4))
    hamiltonian = root + root.conj().T
    model = Lindbladian.from_jumps([(scale**0.5 * jump, 0.7)], hamiltonian=Operator(scale * hamiltonian))
    expected = qutip.liouvillian(qutip.Qobj(hamiltonian), [0.7**0.5 * qutip.Qobj(jump)]).full()
    np.testing.assert_allclose(model.to_superop().data / scale, expected, atol=1e-10)


def test_a_lowering_matrix_is_relaxation_and_a_pauli_keeps_its_sign():
    lowering = np.array([[0, 1], [0, 0]])
    assert Lindbladian.from_jumps([(lowering, 4.0)]) == Lindbladian.from_t1_t2(0.25, 0.5)
    assert Lindbladian(Pauli("-XZ")).hamiltonian == {"XZ": -1}
    assert Lindbladian(np.zeros((4, 4))) == Lindbladian(num_qubits=2)


@pytest.mark.parametrize(
    "matrix", [np.eye(3), np.ones(4), np.ones((2, 4)), np.array(1), np.full((2, 2), np.nan)]
)
def test_other_arrays_are_refused(matrix):
    with pytest.raises(ValueError, match="A matrix"):
        Lindbladian(matrix)


def test_the_terms_print_pickle_and_combine_like_dictionaries():
    terms = Lindbladian({"Z": 2}).hamiltonian
    assert repr(pickle.loads(pickle.dumps(terms))) == "{'Z': 2.0}"
    assert (terms | {"Z": 3, "X": 1}, {"Z": 3} | terms) == ({"Z": 3, "X": 1}, {"Z": 2})


def test_an_infinite_t2_means_no_dephasing_beyond_relaxation():
    assert Lindbladian.from_t1_t2(1e-4, np.inf) == Lindbladian.from_jumps([({"X": 0.5, "Y": 0.5j}, 1e4)])
