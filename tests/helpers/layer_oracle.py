"""Repeated noisy layers by density matrices, from `qiskit.quantum_info` alone."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator, Pauli, SparsePauliOp, SuperOp
from scipy.linalg import expm, logm

from qiskit_lindblad import Lindbladian, LindbladSampler, learn_layer


def circuit(width, *gates):
    measures = any(gate[0] == "measure" for gate in gates)
    layer = QuantumCircuit(width, 1) if measures else QuantumCircuit(width)
    for name, *arguments in gates:
        getattr(layer, name)(*arguments)
    return layer


def channel(error):
    """exp(L), built from the equation of the conventions."""
    one, total = np.eye(2**error.num_qubits), 0
    for label, value in error.hamiltonian.items():
        p = Pauli(label).to_matrix()
        total = total - 1j * value * (np.kron(one, p) - np.kron(p.T, one))
    lower = {(q, p): np.conj(rate) for (p, q), rate in error.dissipator.items()}
    for (left, right), rate in (lower | dict(error.dissipator)).items():
        p, q = Pauli(left).to_matrix(), Pauli(right).to_matrix()
        total = total + rate * (np.kron(q.T, p) - (np.kron(one, q @ p) + np.kron((q @ p).T, one)) / 2)
    return SuperOp(expm(total + 0 * np.kron(one, one)))


def final_state(layer, error, between, prep, depth):
    """After `depth` times the layer, its error and the channel `between`."""
    cycle = SuperOp(Operator(layer)).compose(channel(error)).compose(between)
    return DensityMatrix.from_label(prep).evolve(SuperOp(np.linalg.matrix_power(cycle.data, depth)))


def random_error(width, rng, size=0.01):
    labels = ["".join(rng.choice(list("IXYZ"), width)) for _ in range(12)]
    jumps = [
        ({p: 1, q: 0.5j}, size * rng.random() / 4) for p, q in zip(labels[6::2], labels[7::2], strict=True)
    ]
    damping = Lindbladian.from_t1_t2([3 / size] * width, [3 / size] * width)
    return damping + Lindbladian.from_jumps(jumps, hamiltonian={p: size * rng.normal() for p in labels[:6]})


def error_of(real, ideal):
    """Some damping, and the coherent error that makes the `ideal` circuit the `real` one."""
    generator = 1j * logm(Operator(real).data @ Operator(ideal).adjoint().data)
    terms = {label: h.real for label, h in SparsePauliOp.from_operator(generator, atol=1e-7).to_list()}
    width = real.num_qubits
    return Lindbladian.from_t1_t2([400] * width, [300] * width, hamiltonian=terms)


def learned(layer, error, **options):
    sampler = LindbladSampler(error, layer=layer, readout_error=0.01)
    return learn_layer(None, layer, sampler=sampler, **{"shots": 60_000, "seed": 1} | options)
