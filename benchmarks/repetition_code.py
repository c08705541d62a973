"""A bit-flip code of distance 3 on a clocked chain of five: detection events and decoding, by Stim's noise."""

import argparse
from pathlib import Path

import numpy as np
import pymatching
import stim
from numpy.typing import NDArray
from qiskit import QuantumCircuit, transpile

from qiskit_lindblad import DeviceModel, learn_device
from qiskit_lindblad._circuit_tools.twirled import to_stim
from qiskit_lindblad._prediction.calibration import calibrated_noise

from .clocked_chain import ClockedBackend, ClockedDevice, ClockedSampler
from .device import draw

DATA, CHECKS = [0, 2, 4], [1, 3]
ROUNDS = 4
SHOTS = 200_000


def memory(backend: ClockedBackend, word: int) -> QuantumCircuit:
    circuit = QuantumCircuit(5, 2 * ROUNDS + 3)
    circuit.x(DATA) if word else None
    for round_ in range(ROUNDS):
        circuit.barrier()
        circuit.cx(DATA[:-1], CHECKS)
        circuit.cx(DATA[1:], CHECKS)
        circuit.barrier()
        circuit.measure(CHECKS, [2 * round_, 2 * round_ + 1])
        circuit.reset(CHECKS)
    circuit.barrier()
    circuit.measure(DATA, range(2 * ROUNDS, 2 * ROUNDS + 3))
    return transpile(circuit, backend, initial_layout=range(5), optimization_level=1)


def with_detectors(noisy: stim.Circuit, circuit: QuantumCircuit) -> tuple[stim.Circuit, list[int]]:
    """Also the classical bit of each measurement."""
    order = [circuit.find_bit(item.clbits[0]).index for item in circuit.data if item.clbits]
    last = 2 * ROUNDS
    groups = [[bit, bit - 2][: 1 + (bit > 1)] for bit in range(last)]
    groups += [[last - 2 + check, last + check, last + check + 1] for check in range(2)]
    whole = noisy.copy()
    for name, bits in [*(("DETECTOR", own) for own in groups), ("OBSERVABLE_INCLUDE", [last])]:
        whole.append(
            name, [stim.target_rec(order.index(bit) - len(order)) for bit in bits], [0] * (name != "DETECTOR")
        )
    return whole, order


def events(
    device: ClockedDevice, circuit: QuantumCircuit, noisy: stim.Circuit, seed: int, shots: int
) -> tuple[NDArray, NDArray]:
    """The device's detection events and logical flips."""
    whole, order = with_detectors(noisy, circuit)
    bits = ClockedSampler(device, seed).run([circuit], shots=shots).result()[0].data.c.to_bool_array("little")
    return whole.compile_m2d_converter().convert(
        measurements=bits[:, order].copy(), separate_observables=True
    )


def code_figures(seed: int, options: argparse.Namespace) -> str:
    device = draw(5, seed)
    backend = ClockedBackend(device)
    circuits = [memory(backend, word) for word in (0, 1)]
    file = options.keep and Path(options.keep, f"code-{seed}-{options.shots}.npz")
    if file and file.exists():
        model = DeviceModel.load(file)
    else:
        sampler = ClockedSampler(device, [seed, 0])
        model = learn_device(backend, circuits=circuits, sampler=sampler, shots=options.shots, seed=seed)
        model.save(file) if file else None
    calibration = calibrated_noise(backend.target, model._noise.qubits, model._noise.clock)

    true_rates, rates, failures = [], [], []
    for word, circuit in enumerate(circuits):
        noisy = model.to_stim(circuit), to_stim(calibration, circuit)
        detected, flipped = events(device, circuit, noisy[0], seed + word, SHOTS)
        wholes = [with_detectors(own, circuit)[0] for own in noisy]
        true_rates.append(detected.mean(axis=0))
        rates.append(
            [own.compile_detector_sampler(seed=seed).sample(5 * SHOTS).mean(axis=0) for own in wholes]
        )
        graphs = (
            own.detector_error_model(decompose_errors=True, ignore_decomposition_failures=True)
            for own in wholes
        )
        failures.append(
            [np.mean(pymatching.Matching(own).decode_batch(detected) != flipped) for own in graphs]
        )
    misses = np.sqrt(np.mean((np.mean(rates, axis=0) / np.mean(true_rates, axis=0) - 1) ** 2, axis=1))
    logical = np.mean(failures, axis=0)
    return (
        f"detection rates are off by {misses[0]:.1%} rms, and by {misses[1]:.1%} with the calibration; logical errors "
        f"{logical[0]:.5f} and {logical[1]:.5f}, each ± {np.sqrt(logical[0] / (2 * SHOTS)):.5f}"
    )
