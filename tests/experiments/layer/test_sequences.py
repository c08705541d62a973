"""Layers that are sequences of gates, are scheduled, or are meant to be other gates than they say."""

import numpy as np
import pytest
from devices import ThirdParty, assert_native
from layer_oracle import circuit, error_of, learned
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import CPhaseGate, RXGate, RZXGate, RZZGate
from qiskit.quantum_info import SuperOp, average_gate_fidelity
from scipy.stats import chi2

from qiskit_lindblad import LayerResult, Lindbladian, LindbladSampler, fit_layer, learn_layer, plan

ANGLE = 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "gate", "extra", "after"),
    [
        ([], ("sx", 0), RXGate(ANGLE), []),
        ([], ("x", 0), RXGate(ANGLE), []),
        ([("sx", 1)], ("cz", 1, 0), CPhaseGate(ANGLE), [("sx", 1), ("rz", np.pi / 2, 1)]),
        ([], ("ecr", 1, 0), RZXGate(ANGLE), []),
        ([], ("rzz", 0.3, 1, 0), RZZGate(ANGLE), []),
        ([], ("rx", 1.0, 0), RXGate(ANGLE), []),
    ],
    ids=["sx", "x", "cz in a sequence", "ecr", "rzz", "rx"],
)
def test_a_gate_that_rotates_too_far_shows_its_angle(before, gate, extra, after):
    width = extra.num_qubits
    layer = circuit(width, *before, gate, *after)
    # `ecr` is a rotation about ZX and then an `x`, so the extra angle comes first.
    real = circuit(width, *before, ("append", extra, list(gate[-width:])), gate, *after)
    error = error_of(real, layer)
    (found,) = learned(layer, error).gates.values()
    assert found.angle.value == pytest.approx(ANGLE, abs=4 * found.angle.stderr)
    assert found.angle.stderr < 0.05 * ANGLE
    published = 1 - average_gate_fidelity(SuperOp(error.to_superop(1.0)))
    assert found.average_error.value == pytest.approx(published, abs=4 * found.average_error.stderr)


@pytest.mark.slow
def test_a_transpiled_cx_beside_a_decoupled_spectator_is_one_layer():
    backend = ThirdParty(3, ("sx", "x", "rz", "cz"))
    layer = transpile(circuit(3, ("cx", 0, 1)), backend, initial_layout=range(3))
    layer.compose(circuit(3, *[("delay", 32, 2), ("x", 2)] * 2), inplace=True)
    error = Lindbladian({"IZI": 0.01}, {("ZII", "ZII"): 0.01, ("IXX", "IXX"): 0.02})
    sampler = LindbladSampler(error, layer=layer)
    result = learn_layer(backend, layer, sampler=sampler, shots=60_000, seed=1)
    assert result.quality.ok and list(result.hamiltonian_terms) == ["IZI"]
    assert result.gates[(2,)].angle is None
    assert result.infidelity.value == pytest.approx(0.0298, abs=4 * result.infidelity.stderr)
    assert result.error_per_layered_gate.value == pytest.approx(4 / 5 * result.infidelity.value)


@pytest.mark.slow
def test_a_corrected_layer_is_measured_against_the_original_and_keeps_its_promise(tmp_path):
    layer = circuit(2, ("cz", 0, 1))
    error = Lindbladian.from_t1_t2([400, 500], [300, 350], hamiltonian={"IZ": 0.04, "ZI": -0.03})
    first = learned(layer, error, shots=90_000)
    corrected = first.corrected_layer()
    again = learned(corrected, error, ideal=layer, shots=90_000, seed=2)
    assert again.infidelity.value == pytest.approx(first.corrected_infidelity.value, rel=0.07)
    assert again.infidelity.value < 0.7 * first.infidelity.value
    assert all(abs(phase.value) < 2e-3 for phase in again.gates[0, 1].phases.values())

    again.save(tmp_path / "again.npz")
    stored = LayerResult.load(tmp_path / "again.npz")
    assert stored.to_dict() == again.to_dict() and stored.data._origin.layer.ideal is not None
    with pytest.raises(ValueError, match="needs that layer too"):
        fit_layer(stored.data, ideal=layer)


@pytest.mark.parametrize(
    ("ideal", "words"),
    [
        (circuit(3, ("cx", 0, 1)), "far from ideal"),
        (circuit(3, ("cz", 0, 1), ("x", 2)), r"qubits \[2\] the layer is far from ideal"),
        (circuit(3, ("cz", 0, 1), ("reset", 2)), "other measurements or resets"),
        (circuit(3, ("cz", 1, 2)), "join three qubits"),
        ("cz", "ideal must be a QuantumCircuit"),
    ],
    ids=range(5),
)
def test_a_wrong_ideal_is_refused(ideal, words):
    with pytest.raises((ValueError, TypeError), match=words):
        plan(ThirdParty(3), layer=circuit(3, ("cz", 0, 1)), ideal=ideal)


def test_a_scheduled_layer_loses_its_padding_and_gets_delays_on_the_grid():
    backend = ThirdParty(5, dead=[4], pulse_alignment=16)
    padding = [("delay", 101, 2), ("delay", 0.1, 3, "us"), ("delay", 101, 4)]
    layer = circuit(5, ("sx", 0), ("cz", 0, 1), ("sx", 0), *padding)
    for qubits, lengths in ([0, 1, 2], {96}), (None, {96}), ([0, 1], set()):
        planned = plan(backend, qubits, layer=layer, shots=4000)
        sent = max((pub.circuit for pub in next(planned.pubs())), key=len)
        assert_native(sent, backend.target)
        assert {item.operation.duration for item in sent.get_instructions("delay")} == lengths
        assert any("101 dt to 96 dt" in note for note in planned.notes) == bool(lengths)
    device = planned._device
    assert device.layer_duration(device.workload.layers[0].gates) == pytest.approx(3 * 48e-9)


def test_a_stretch_and_control_flow_are_refused():
    stretched = circuit(3, ("cz", 0, 1))
    stretched.delay(stretched.add_stretch("gap"), 2)
    branching = QuantumCircuit(2, 1)
    with branching.if_test((0, 1)):
        branching.cz(0, 1)
    for layer, words in (stretched, "stretch"), (branching, "control flow"):
        with pytest.raises(ValueError, match=words):
            plan(ThirdParty(3), layer=layer)


@pytest.mark.slow
def test_pulse_errors_too_small_to_list_do_not_bias_the_terms_that_the_settings_were_chosen_for():
    layer = circuit(1, ("id", 0))
    error = Lindbladian({"Z": -0.014}, {("Z", "Z"): 0.01})
    sampler = LindbladSampler(error, layer=layer, readout_error=0.02, pulse_error=(-0.005, 0.0))
    found = [learn_layer(None, layer, sampler=sampler, seed=seed).hamiltonian_terms["Z"] for seed in range(5)]
    assert sum(((h.value + 0.014) / h.stderr) ** 2 for h in found) < chi2.isf(1e-3, 5)
