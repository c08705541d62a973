"""The coherent terms of a layer of the clocked chain."""

import numpy as np
from qiskit import QuantumCircuit
from scipy.linalg import logm

from .device import ClockedDevice
from .evolution import operator, pauli_basis, pauli_labels, transfer_matrix
from .schedule import Program, Tick, steps


def coherent_terms(device: ClockedDevice, layer: QuantumCircuit) -> dict[str, float]:
    """Each h_P of L = log(E U⁻¹) in radians, for a layer U of `cz` that runs as the channel E.

    E holds the idle evolution during the gates, at the mean of the slow detunings. Terms below 1e-9 are left out.
    """
    if set(layer.count_ops()) != {"cz"}:
        raise ValueError(f"The layer may hold cz alone, not {sorted(layer.count_ops())}.")
    terms = {}
    for chain, qubits in zip(device.chains, device.qubits, strict=True):
        length = len(chain)
        size = 2**length
        channel = np.eye(size**2)
        signs = np.ones(size)
        for step in steps(Program.of(layer).before, qubits):
            channel = transfer_matrix(chain, step) @ channel
            if not isinstance(step, Tick):
                a, b = (operator(("Z", (qubit,)), length).diagonal().real for qubit in step.qubits)
                signs *= (1 + a + b - a * b) / 2
        basis = pauli_basis(length)
        ideal = (basis.conj() * np.kron(signs, signs) @ basis.T).real
        generator = (basis.T @ logm(channel @ ideal.T) @ basis.conj()).reshape((size,) * 4)
        # With traceless jumps, L(ρ) = Kρ + ρK† + Σ J ρ J† has this partial trace, and H = (K† − K)/2i.
        drift = np.einsum("ikjk->ij", generator) / size
        hamiltonian = (drift.conj().T - drift) / 2j
        values = (basis.conj() @ hamiltonian.ravel()).real / np.sqrt(size)
        for label, value in list(zip(pauli_labels(length), values, strict=True))[1:]:
            if abs(value) > 1e-9:
                terms["I" * (device.width - qubits.stop) + label + "I" * qubits.start] = float(value)
    return terms
