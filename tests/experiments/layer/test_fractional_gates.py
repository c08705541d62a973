"""Layers whose gates are not Clifford."""

import numpy as np
import pytest
from devices import ThirdParty, assert_native
from layer_oracle import channel, circuit, learned
from qiskit.circuit import Gate
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import Operator, Pauli, process_fidelity, random_unitary
from qiskit.transpiler import InstructionProperties

from qiskit_lindblad import CircuitResult, LayerResult, Lindbladian, LindbladSampler, learn_circuit, plan
from qiskit_lindblad._data.layer import Layer
from qiskit_lindblad._experiments.layer.patterns import VIRTUAL, choose_patterns
from qiskit_lindblad._pauli.clifford import strings_on
from qiskit_lindblad._pauli.labels import to_label

DAMPING = Lindbladian.from_t1_t2([300, 400], [250, 500])


def assert_learned(result, error):
    assert result.quality.ok and result.hamiltonian_terms.keys() == error.hamiltonian.keys()
    for label, found in result.hamiltonian_terms.items():
        assert found.value == pytest.approx(error.hamiltonian[label], abs=4 * found.stderr)
    infidelity = 1 - process_fidelity(channel(error))
    assert result.infidelity.value == pytest.approx(infidelity, abs=4 * result.infidelity.stderr)
    assert result.infidelity.stderr < 0.05 * infidelity
    for labels, found in result.rate_sums.items():
        true = sum(error.dissipator.get((label, label), 0).real for label in labels)
        assert found.value == pytest.approx(true, abs=4.5 * found.stderr) and found.stderr < 1e-3


def exchange(name="exchange"):
    gate = Gate(name, 2, [])
    gate.definition = circuit(2, ("append", XXPlusYYGate(0.7), [0, 1]), ("cp", 0.2, 0, 1))
    return gate


@pytest.mark.slow
@pytest.mark.parametrize(
    "gates",
    [
        [("rzz", 0.3, 0, 1)],
        [("rzz", np.pi / 2 - 0.01, 0, 1)],
        [("cz", 0, 1), ("rz", 0.1, 0)],
        [("append", exchange(), [1, 0])],
    ],
    ids=["rzz", "nearly a quarter turn", "a small rz", "custom"],
)
def test_the_error_after_the_gates_is_learned_and_stored(gates, tmp_path):
    error = DAMPING + Lindbladian({"IX": 0.006, "ZZ": -0.005, "YX": 0.004}, {("ZY", "ZY"): 0.003})
    result = learned(circuit(2, *gates), error)
    assert_learned(result, error)

    result.save(tmp_path / "layer.npz")
    stored = LayerResult.load(tmp_path / "layer.npz")
    assert stored.to_dict() == result.to_dict()
    assert Operator(stored.corrected_layer()).equiv(Operator(result.corrected_layer()))
    with pytest.raises(ValueError, match="Pauli noise of Clifford layers only"):
        result.to_pauli_lindblad_map()


@pytest.mark.slow
def test_crosstalk_that_both_gates_average_away_is_found():
    layer = circuit(4, ("rzz", 0.3, 0, 1), ("rzz", 0.5, 2, 3))
    error = Lindbladian.from_t1_t2([150] * 4, [120] * 4, hamiltonian={"IYXI": 0.006})
    assert_learned(learned(layer, error), error)


@pytest.mark.parametrize("polish", [False, True])
def test_all_gates_are_reversed_in_the_same_patterns(polish):
    layer = circuit(7, ("rzz", 0.3, 0, 1), ("rzz", 1.2, 2, 3), ("rzz", 0.05, 4, 5), ("sx", 6))
    patterns = choose_patterns(Layer.of(layer).on(range(7)), np.random.default_rng(0), polish=polish)
    flips = np.isin(patterns & 3, (1, 2))
    reverses = flips[:, 0:6:2] != flips[:, 1:6:2]
    assert reverses[VIRTUAL : VIRTUAL + 8].all() and reverses.sum() == 3 * 8


@pytest.mark.parametrize("seed", range(5))
def test_a_block_maps_strings_as_its_unitary_does(seed):
    angle = np.random.default_rng(seed).uniform(-7, 7)
    for gates in [("unitary", random_unitary(4, seed), [0, 1])], [("cp", angle, 0, 1), ("ry", angle, 1)]:
        layer = circuit(2, *gates)
        (action,) = Layer.of(layer).on(range(2)).actions
        unitary = Operator(layer).data
        for index in range(16):
            pauli = Pauli(to_label(action.string(index), 2)).to_matrix()
            image = np.tensordot(action.transfer[:, index], strings_on(2), 1)
            assert image == pytest.approx(unitary @ pauli @ unitary.conj().T, abs=1e-9)


def test_a_custom_gate_of_the_target_is_sent_as_it_is_and_an_opaque_one_needs_its_ideal():
    backend = ThirdParty(2)
    opaque = Gate("pulse", 2, [])
    for gate in exchange(), opaque:
        backend.target.add_instruction(gate, {(0, 1): InstructionProperties(5e-8)})
    with pytest.raises(ValueError, match=r"neither a matrix nor a definition. Say what the layer should do"):
        plan(backend, layer=circuit(2, ("append", opaque, [0, 1])))
    with pytest.raises(ValueError, match="not native"):
        plan(backend, layer=circuit(2, ("append", exchange("other"), [0, 1])))
    for gate, ideal in (exchange(), None), (opaque, circuit(2, ("rzz", 0.4, 0, 1))):
        planned = plan(backend, layer=circuit(2, ("append", gate, [0, 1])), ideal=ideal, shots=4000)
        sent = max((pub.circuit for pub in next(planned.pubs())), key=len)
        assert_native(sent, backend.target)
        assert sent.count_ops()[gate.name] == sent.metadata["depth"]


@pytest.mark.parametrize(
    "entry",
    [
        ["mine", [0], [], None, [[1, 0], [0, 0], [0, 0], [2, 0]]],
        ["mine", [0], [], None, [[1, 0]]],
        ["rzz", [0, 1], [float("inf")], None],
        ["measure", [0, 1], [], None],
    ],
    ids=["not unitary", "too short", "infinite", "two qubits"],
)
def test_a_stored_gate_that_cannot_be_is_refused(entry):
    with pytest.raises(ValueError, match="its layer has"):
        Layer.restored({"width": 2, "gates": [entry]})


@pytest.mark.slow
def test_a_circuit_that_cannot_be_twirled_spends_all_shots_on_its_layers_and_has_no_maps(tmp_path):
    layers = [circuit(2, ("rzz", 0.3, 0, 1)), circuit(2, ("measure", 1, 0))]
    errors = [DAMPING + Lindbladian({"ZZ": size}) for size in (0.01, -0.02)]
    whole = circuit(2, ("sx", 0), ("rzz", 0.3, 0, 1), ("measure", 1, 0), ("rzz", 0.3, 0, 1))
    sampler = LindbladSampler(errors, layer=layers)
    noise = learn_circuit(None, whole, sampler=sampler, shots=40_000, seed=1)
    assert noise.quality.ok and not noise.data._settings.twirled.any() and noise.data.total_shots > 39_000
    for layer, size in zip(noise.layers, (0.01, -0.02), strict=True):
        assert layer.hamiltonian_terms["ZZ"].value == pytest.approx(size, abs=5e-4)
    for name in "layer_noise_model", "readout_map", "sampling_overhead":
        with pytest.raises(ValueError, match=r"no maps for error mitigation: a layer has rzz\(0.3\)"):
            getattr(noise, name)

    noise.save(tmp_path / "noise.npz")
    stored = CircuitResult.load(tmp_path / "noise.npz")
    assert stored.to_dict() == noise.to_dict() and "measure(1)" in str(stored)
    assert (stored.to_dataframe().quantity == "infidelity").sum() == 2
    assert stored.layers[1].data.mid_circuit_bits(-1).shape[2] == 1
