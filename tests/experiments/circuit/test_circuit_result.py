"""The report and the files of a circuit's result."""

import json
import pickle

import numpy as np
import pytest
from layer_oracle import circuit
from matplotlib.figure import Figure
from places import FIXTURES
from qiskit import QuantumCircuit
from samplomatic import InjectNoise, Twirl

from qiskit_lindblad import CircuitResult, LayerResult, LindbladResult, ShotData, plots


def test_the_report_names_the_costliest_layer_gate_and_term(chain):
    record = chain.result.to_dict()
    json.dumps(record, allow_nan=False)
    layer, gate, term = (record["costs"][kind][0] for kind in ("layer", "gate", "term"))
    assert (layer["layer"], layer["boxes"], gate["name"]) == (1, 3, "cx 3, 2")
    assert sum(own["share"] for own in record["costs"]["layer"]) == pytest.approx(1)
    assert gate["rate"]["value"] == pytest.approx(0.03 + 4 * 2e-3, abs=4 * gate["rate"]["stderr"])
    # Stim lists the chances from IX to ZZ, with the gate's first qubit first.
    label = [a + b for a in "IXYZ" for b in "IXYZ"][1 + chain.noise[3, 2].argmax()]
    name = " ".join(
        f"{letter}{qubit}" for letter, qubit in zip(label[::-1], (2, 3), strict=True) if letter != "I"
    )
    assert f"a[{name}]" in term["name"]
    assert all(own["name"] in chain.result.summary() for own in (layer, gate, term))
    assert len(chain.result.to_dataframe()) > 10 and "<table>" in chain.result._repr_html_()


def test_the_chip_s_picture_colours_each_gate_by_its_share(chain):
    ax = plots.plot_chip(chain.result, ax=Figure().subplots())
    shares = sorted(100 * cost["share"] for cost in chain.result.to_dict()["costs"]["gate"][:2])
    assert np.allclose(sorted(ax.collections[0].get_array()), shares)


def test_a_result_comes_back_whole(chain, tmp_path):
    file = tmp_path / "noise.npz"
    for noise in chain.result, chain.result.with_ideal_preparation():
        noise.save(file)
        for again in CircuitResult.load(file), pickle.loads(pickle.dumps(noise)):
            assert again.to_dict() == noise.to_dict()
    assert ShotData.load(file).total_shots == noise.data.total_shots
    for other in LayerResult, LindbladResult:
        with pytest.raises(ValueError, match=r"CircuitResult\.load"):
            other.load(file)
    noise.layers[1].save(file)
    assert LayerResult.load(file).infidelity == noise.layers[1].infidelity
    with pytest.raises(ValueError, match=r"LayerResult\.load"):
        CircuitResult.load(file)


def test_the_stored_file_of_version_1_keeps_opening():
    noise = CircuitResult.load(FIXTURES / "circuit_result_v1.npz")
    assert noise.qubits == (0, 1, 2) and noise.data._settings.twirled.any()
    assert [box.operation.annotations[1].site.value for box, _ in noise.layer_noise_model] == ["after"] * 3
    for layer, (_, channel) in zip(noise.layers, noise.layer_noise_model, strict=False):
        assert layer.infidelity.value == pytest.approx(0.05, rel=0.25)
        assert channel.rates.sum() == pytest.approx(0.05, rel=0.25)


def test_a_box_of_a_layer_that_was_not_learned_is_refused_and_a_measurement_gets_the_readout(chain):
    boxes = QuantumCircuit(5, 2)
    with boxes.box([Twirl(), InjectNoise("end")]):
        boxes.measure([3, 1], [0, 1])
    rates = chain.result.to_mitigation_noise(boxes)["end"].rates
    assert np.array_equal(rates, chain.result.readout_map.rates[[0, 2]])
    with boxes.box([Twirl(), InjectNoise("wide")]):
        boxes.noop(0)
        boxes.cz(1, 2)
    with pytest.warns(UserWarning, match="qubits 0, which were not measured"):
        chain.result.to_mitigation_noise(boxes)
    with boxes.box([Twirl(), InjectNoise("other")]):
        boxes.compose(circuit(5, ("cx", 1, 2)), inplace=True)
    with pytest.raises(ValueError, match=r"'other', with \{'cx': 1\}, holds none"), pytest.warns(UserWarning):
        chain.result.to_mitigation_noise(boxes)
