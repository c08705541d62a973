"""Boxes: their qubits, their layers, and which of them a map is for."""

import numpy as np
import pytest
from devices import ThirdParty
from layer_oracle import circuit
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from samplomatic import InjectNoise, Twirl

from qiskit_lindblad import Lindbladian, LindbladSampler, fit_layer, learn_layer, plan
from qiskit_lindblad._data.boxing import Boxing
from qiskit_lindblad._experiments.layer import exports
from qiskit_lindblad._inference.caps import Cap


def boxed(width, *gates, idle=(), annotations=None):
    whole = QuantumCircuit(width, 1)
    with whole.box([Twirl(), InjectNoise("layer")] if annotations is None else annotations):
        whole.noop(*idle)
        for name, *arguments in gates:
            getattr(whole, name)(*arguments)
    return whole


def gates_of(layer):
    return [(gate.name, *gate.qubits) for gate in layer.gates]


def test_a_box_is_planned_on_its_physical_qubits_and_its_body_is_refused():
    backend = ThirdParty(14)
    box = boxed(14, ("cz", 10, 11), idle=[13]).data[0]
    planned = plan(backend, layer=box, shots=4000)
    assert planned.qubits == (10, 11, 13)
    sent = max((pub.circuit for pub in next(planned.pubs())), key=len)
    assert {tuple(sent.find_bit(q).index for q in item.qubits) for item in sent.get_instructions("cz")} == {
        (10, 11)
    }
    with pytest.raises(ValueError, match=r"body of a box: its qubit 0 was qubit 1[013]"):
        plan(backend, layer=box.operation.body)
    with pytest.raises(TypeError, match="Give the instruction"):
        plan(backend, layer=box.operation)


def test_only_a_twirled_box_loses_the_gates_that_its_dressing_absorbs():
    gates = ("rx", Parameter("t"), 0), ("sx", 2), ("cz", 0, 1), ("rz", np.pi, 1)
    assert gates_of(Boxing.of(boxed(3, *gates)).circuit.layers[0]) == [("cz", 0, 1), ("rz", 1)]
    right = boxed(3, ("cz", 0, 1), ("sx", 0), annotations=[Twirl(dressing="right")])
    assert gates_of(Boxing.of(right).circuit.layers[0]) == [("cz", 0, 1)]
    plain = boxed(3, ("sx", 2), ("cz", 0, 1), annotations=[]).data[0]
    layer = plan(ThirdParty(3), layer=plain, shots=4000)._device.workload.layer
    assert sorted(gates_of(layer)) == [("cz", 0, 1), ("sx", 2)]


def test_circuits_share_their_layers_and_a_list_keeps_its_order():
    first = circuit(4, ("cz", 0, 1), ("cz", 1, 2), ("cz", 1, 0), ("cz", 2, 1), ("cz", 0, 1), ("sx", 3))
    first.measure_all()
    boxing = Boxing.of([first, circuit(4, ("cz", 0, 1))])
    assert boxing.qubits == (0, 1, 2, 3)
    assert [set(layer.qubits) for layer in boxing.circuit.layers] == [{0, 1}, {1, 2}]
    assert [(box.layer, box.qubits, box.counts) for box in boxing.circuit.boxes] == [
        (0, (0, 1), (1, 1)),
        (1, (0, 1, 2), (2, 0)),
        (0, (0, 1, 2), (2, 0)),
    ]
    listed = Boxing.of(boxing.instructions[::-1] * 2).circuit
    assert [box.layer for box in listed.boxes] == [0, 1, 0] * 2


def with_branch():
    whole = QuantumCircuit(2, 1)
    whole.cz(0, 1)
    with whole.if_test((0, 1)):
        whole.x(0)
    return whole


@pytest.mark.parametrize(
    ("circuits", "words"),
    [
        ([], "is empty"),
        ("circuit.qasm", "not 'circuit.qasm'|holds 'circuit.qasm'"),
        ([circuit(2, ("cz", 0, 1)), boxed(2, ("cz", 0, 1)).data[0]], "either circuits or boxes"),
        ([(circuit(2, ("cz", 0, 1)), "ZZ")], "either circuits or boxes"),
        (circuit(2, ("sx", 0)), "no layer of two-qubit gates"),
        (with_branch(), "control flow"),
        (boxed(3, ("cz", 0, 1)).compose(circuit(3, ("cz", 1, 2))), "outside them"),
        (circuit(2, ("cx", 0, 1)), "not native"),
        (circuit(3, ("ccz", 0, 1, 2), ("cz", 0, 1)), "ccz"),
    ],
    ids=range(9),
)
def test_wrong_circuits_are_refused_before_any_shot(circuits, words):
    with pytest.raises((ValueError, TypeError), match=words):
        plan(ThirdParty(4), circuits=circuits)


@pytest.fixture(scope="module")
def quarter_turn():
    box = boxed(3, ("rzz", np.pi / 2, 0, 1), idle=[2]).data[0]
    sampler = LindbladSampler(Lindbladian({}, {("IZZ", "IZZ"): 0.05, ("XII", "XII"): 0.02}), layer=box)
    data = learn_layer(None, box, sampler=sampler, shots=20_000, seed=1, fit=False)
    return fit_layer(data, box)


def test_a_box_with_the_layer_s_gates_gets_its_map_whatever_its_dressing(quarter_turn):
    for idle, total in ((), 0.05), ((2,), 0.07):
        box = boxed(3, ("sx", 0), ("rzz", np.pi / 2, 1, 0), idle=idle)
        assert quarter_turn.to_mitigation_noise(box)["layer"].rates.sum() == pytest.approx(total, rel=0.15)


@pytest.mark.parametrize(
    "gates",
    [
        [("rzz", 0.1, 0, 1)],
        *(
            [("rzz", np.pi / 2, 0, 1), other]
            for other in (
                ("measure", 2, 0),
                ("reset", 2),
                ("delay", 20, 2, "us"),
                ("sx", 1),
                ("rzz", np.pi / 2, 0, 1),
            )
        ),
    ],
    ids=str,
)
def test_no_other_box_gets_the_layer_s_map(quarter_turn, gates):
    with pytest.raises(ValueError, match="None of the boxes"):
        quarter_turn.to_mitigation_noise(boxed(3, *gates))


def test_an_export_says_when_its_projection_failed(quarter_turn, monkeypatch):
    def unfinished(model, covariance, caps):
        caps.add(Cap.PROJECTION)
        return Lindbladian(num_qubits=3)

    monkeypatch.setattr(exports, "nearest_lindbladian", unfinished)
    with pytest.warns(UserWarning, match=r"in doubt.*did not converge"):
        quarter_turn.to_pauli_lindblad_map()
