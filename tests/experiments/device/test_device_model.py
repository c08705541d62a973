"""The model of a device: its fit against the clocked chain's truth, and all that it can do."""

import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from layer_oracle import circuit
from places import FIXTURES
from qiskit.circuit import Parameter
from qiskit.quantum_info import Pauli
from small_device import BACKEND, CIRCUIT, DEVICE, run

from benchmarks.clocked_chain import ClockedSampler, final_state, probabilities
from qiskit_lindblad import DeviceModel, LayerResult, LindbladResult, ShotData, history, learn_device, plots
from qiskit_lindblad._data.layer import Layer
from qiskit_lindblad._experiments.device.copying import _copies
from qiskit_lindblad._experiments.device.sharing import known_to_layer
from qiskit_lindblad._noise.between import INTERLEAVED
from qiskit_lindblad._noise.exchange import TYPICAL_SWAP
from qiskit_lindblad._tuning import TUNING

FILE = FIXTURES / "device_model_v1.npz"
(CHAIN,) = DEVICE.chains


@pytest.fixture(scope="module")
def model():
    return DeviceModel.load(FILE)


def assert_true(model):
    assert model.quality.ok
    assert {name for name, _ in model.gates} == {"sx", "x", "cz", "rzz", "measure"}
    found = model.probabilities(CIRCUIT)
    assert (abs(found.value - probabilities(DEVICE, CIRCUIT)) < 4 * found.stderr + 1e-3).all()
    assert found.stderr.max() < 0.04
    # Idle qubits alone leave it open to a percent at this budget.
    for qubit, error in model.preparation_error.items():
        assert abs(error.value - CHAIN.preparation[qubit]) < 4 * error.stderr < 0.015
    # The gate's own phases are what is left without the idle dynamics.
    (terms,) = (own for native, own in model._noise.errors.items() if native.name == "cz")
    for term, size in terms.items():
        if true := CHAIN.gates["cz", (0, 1)].hamiltonian.get(("Z" * len(term.support), term.support)):
            own = model._noise.estimate(size)
            assert term.named()[0] != "h" or not term.only_z or abs(own.value - true) < 4 * own.stderr < 0.004


@pytest.mark.slow
def test_a_run_learns_what_its_circuit_holds(tmp_path):
    model = run()
    assert_true(model)
    changed = model.compare(DeviceModel.load(FILE))
    assert not changed.changes


def test_a_stored_model_opens_whole(model):
    assert_true(model)
    assert ShotData.load(FILE).total_shots == model.data.total_shots
    for other in LindbladResult, LayerResult:
        with pytest.raises(ValueError, match="DeviceModel"):
            other.load(FILE)
    with pytest.raises(ValueError, match="no model of a device"):
        DeviceModel.load(FIXTURES / "result_v4.npz")


def test_saving_and_pickling_keep_every_prediction(model, tmp_path):
    model.save(tmp_path / "model.npz")
    for copy in DeviceModel.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model)):
        assert repr(copy) == repr(model)
        assert np.array_equal(copy.probabilities(CIRCUIT), model.probabilities(CIRCUIT))


def test_an_observable_with_parameters(model):
    own = circuit(2, ("sx", 0), ("sx", 1), ("cz", 0, 1), ("rz", Parameter("angle"), 0), ("delay", 2000, 0))
    found = model.predict(own, "ZY", [0.4])
    truth = np.trace(Pauli("ZY").to_matrix() @ final_state(DEVICE, own.assign_parameters([0.4]))).real
    assert abs(found.value - truth) < 4 * found.stderr < 0.15


def test_it_samples_explains_and_validates(model):
    assert model.sampler(1).run([CIRCUIT], shots=10).result()[0].data.c.num_bits == 3
    assert 0 < model.error_budget(CIRCUIT).total < 0.5
    assert model.validate(BACKEND, CIRCUIT, sampler=ClockedSampler(DEVICE, 2)).ok
    with pytest.raises(ValueError, match="reset 0, whose error was not learned"):
        model.predict(circuit(2, ("reset", 0)), "IZ")


@pytest.mark.slow
def test_reports_records_and_pictures(model, tmp_path):
    assert "cz 0, 1" in repr(model) and "T2 echo" in model._repr_html_()
    assert len(json.loads(json.dumps(model.to_dict(), allow_nan=False))["gates"]) == len(model.gates)
    frame = model.to_dataframe()
    assert model.gates["cz", (0, 1)].infidelity.value in frame.value.values
    assert model.idle.t1_decay[0].value in frame.value.values
    assert plots.plot_chip(model) is not None
    model.save(tmp_path / "page.html")
    assert "data:image" in (tmp_path / "page.html").read_text("utf-8")


def test_a_model_has_not_changed_from_itself(model):
    assert not model.compare(model).changes
    assert not history([model, model]).changed.any()
    with pytest.raises(TypeError, match="DeviceModel"):
        model.compare(model.idle)


def test_the_target_gets_times_and_gate_errors(model):
    target = model.updated_target(BACKEND)
    assert target.qubit_properties[0].t1 == model.idle.t1_decay[0].value
    assert target["x"][0,].error == model.gates["x", (0,)].average_error.value


@pytest.mark.parametrize("name", ["cz", "cx", "ecr"])
def test_a_copying_setting_has_certain_outcomes_of_which_one_needs_both_qubits(name):
    layer = circuit(2, (name, 0, 1))
    (action,) = Layer.of(layer).on((0, 1)).actions
    assert _copies(action)
    for axes, bases in _copies(action):
        first, second = ("IXYZ"[code] for code in axes)
        sources = [Pauli(label).evolve(layer) for label in ("I" + "IXYZ"[bases[0]], "IXYZ"[bases[1]] + "I")]
        labels = {source.to_label().lstrip("-") for source in sources}
        assert second + first in labels and labels <= {second + first, "I" + first, second + "I"}


def test_a_failed_fit_of_sx_is_not_handed_on(model):
    def pulsed_qubits(of_sx):
        known = known_to_layer(model._run, 1, model.idle._fit, of_sx)
        return {key.support for key in known.values if key.block is INTERLEAVED}

    of_sx = model.layers[0]._fit
    assert pulsed_qubits(of_sx) == {(0,), (1,)} and pulsed_qubits(replace(of_sx, affected=(1,))) == {(0,)}


def test_an_unseen_swap_counts_as_a_typical_one_at_most(model):
    assert model._noise.swaps and all(0 < size <= TYPICAL_SWAP for size in model._noise.swaps.values())


def test_a_layers_pilot_that_is_taken_several_times_has_new_settings_each_time(monkeypatch):
    monkeypatch.setattr(TUNING, "large_chip", 0)
    data = learn_device(BACKEND, shots=30_000, seed=1, sampler=ClockedSampler(DEVICE, 1), fit=False)
    shallow = data._of_layer(2)
    rows = np.flatnonzero(shallow.times == 4)
    assert len({(shallow.preps[row], shallow.bases[row]) for row in rows}) > 2 * TUNING.pilot_pairs[0]


def test_the_shots_of_a_device_show_their_delays_and_their_depths(model):
    assert re.fullmatch(r"<ShotData: 59,967 shots .*, 0 to [\d.]+ µs and depths 0 to 256>", repr(model.data))


@pytest.mark.parametrize("missing", ["idle_values", "layer_1_header", "layer_3_covariance", "shots_waits"])
def test_a_file_that_lacks_a_part_is_refused_by_its_name(missing, tmp_path):
    with np.load(FILE) as arrays:
        np.savez(tmp_path / "model.npz", **{name: arrays[name] for name in arrays if name != missing})
    with pytest.raises(ValueError, match=missing.removesuffix("_header")):
        DeviceModel.load(tmp_path / "model.npz")
