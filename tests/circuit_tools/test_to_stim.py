"""Twirled noise for Stim, against closed forms, Qiskit's Cliffords and the clocked chain's shots."""

from dataclasses import replace

import numpy as np
import pytest
import stim
from known_noise import NOISE, SILENT, only
from layer_oracle import circuit
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.quantum_info import Operator

from benchmarks import repetition_code
from benchmarks.clocked_chain import ClockedBackend, clocked_device
from benchmarks.exact_noise import exact_noise
from qiskit_lindblad._circuit_tools.twirled import to_stim
from qiskit_lindblad._data.device import Native
from qiskit_lindblad._prediction.noise import Linear


def measured(own, *qubits):
    own.add_register(ClassicalRegister(len(qubits)))
    own.measure(qubits, range(len(qubits)))
    return own


def chance_of_a_flip(noisy, record=-1):
    """Exactly, from Stim's error model."""
    noisy.append("DETECTOR", [stim.target_rec(record)])
    chances = [own.args_copy()[0] for own in noisy.detector_error_model() if own.type == "error"]
    return (1 - np.prod(1 - 2 * np.array(chances))) / 2


def test_without_noise_it_is_the_same_unitary():
    more = [Native("ecr", (1, 0)), Native("cx", (2, 1))]
    clock = replace(SILENT.clock, entries=(*SILENT.clock.entries, *((own, 64e-9) for own in more)))
    noise = replace(SILENT, clock=clock, errors={**SILENT.errors, **{own: {} for own in more}})
    gates = [("sx", 0), ("ecr", 1, 0), ("rz", -np.pi / 2, 1), ("cx", 2, 1), ("rzz", np.pi / 2, 1, 2)]
    plain = circuit(3, *gates, ("x", 2), ("cz", 1, 0), ("rz", 3 * np.pi, 0), ("sx", 1))
    matrix = to_stim(noise, plain).to_tableau().to_unitary_matrix(endian="little")
    assert Operator(matrix).equiv(Operator(plain), atol=1e-6)


def test_phases_add_up_and_echo_before_they_are_twirled():
    noise = only((None, "h", "Z", [0], 2e4), slow_hertz=5e3)
    half = ("delay", 996, 0)
    ramsey, echo = (
        circuit(3, ("sx", 0), half, middle, half, ("sx", 0)) for middle in (("rz", np.pi, 0), ("x", 0))
    )
    expected = (1 - np.cos(2 * 2e4 * 8e-6) * np.exp(-((2 * np.pi * 5e3 * 8e-6) ** 2) / 2)) / 2
    assert chance_of_a_flip(to_stim(noise, measured(ramsey, 0))) == pytest.approx(expected, rel=1e-4)
    assert chance_of_a_flip(to_stim(noise, measured(echo, 0))) < 1e-6


def test_a_certain_outcome_has_its_own_readout_error():
    noise = replace(SILENT, misreads=dict.fromkeys(range(3), (Linear(0.01), Linear(0.05))))
    noisy = to_stim(noise, measured(circuit(3, ("x", 1), ("sx", 2), ("barrier",)), 0, 1, 2))
    assert [own.gate_args_copy() for own in noisy if own.name == "M"] == [[0.01], [0.05], [0.03]]


def test_the_record_keeps_the_order_of_the_circuit_and_not_that_of_time():
    plain = QuantumCircuit(3, 3)
    plain.measure(0, 0)
    plain.x(2)
    plain.measure(2, 2)
    plain.x(2)
    plain.measure(2, 1)
    noisy = to_stim(SILENT, plain)
    assert noisy.compile_sampler().sample(1).tolist() == [[False, True, False]]


@pytest.mark.parametrize(
    ("gate", "words"), [(("rz", 0.3, 1), r"rz\(0.3\) on the qubits 1"), (("t", 0), "has t on")]
)
def test_other_gates_are_refused_by_name(gate, words):
    with pytest.raises(ValueError, match=words):
        to_stim(NOISE, circuit(3, ("sx", 0), gate))


@pytest.mark.slow
def test_a_repetition_code_has_the_detection_events_of_the_device():
    device = clocked_device(5, np.random.default_rng(0))
    true, ours = 0, 0
    for word in 0, 1:
        memory = repetition_code.memory(ClockedBackend(device), word)
        noisy = to_stim(exact_noise(device), memory)
        true += repetition_code.events(device, memory, noisy, word, 10_000)[0].mean(axis=0)
        sampler = repetition_code.with_detectors(noisy, memory)[0].compile_detector_sampler(seed=0)
        ours += sampler.sample(100_000).mean(axis=0)
    assert np.sqrt(np.mean((ours / true - 1) ** 2)) < 0.1
