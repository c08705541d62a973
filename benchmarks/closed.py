"""Closed systems of ten or so qubits whose terms do not commute, and exact shots from their state vectors."""

from itertools import combinations

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_lindblad import Lindbladian, ShotData
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._pauli.labels import X, Y, Z, to_label

from .models import PER_US, z_label

# The eigenvectors `[axis, sign, amplitude]` of X, Y and Z.
_EIGENVECTORS = np.array([[[1, 1], [1, -1]], [[1, 1j], [1, -1j]], [[2**0.5, 0], [0, 2**0.5]]]) / 2**0.5


def heisenberg_ladder(rng: np.random.Generator, rungs: int = 5) -> Lindbladian:
    """XX + YY + ZZ at 0.8 to 1.2 rad/µs on the legs and rungs, in Z fields of up to 1 rad/µs."""
    width = 2 * rungs
    edges = [(q, q + 1) for q in range(0, width, 2)] + [(q, q + 2) for q in range(width - 2)]
    terms = {z_label(width, q): rng.choice([-1, 1]) * rng.uniform(0.2, 1) * PER_US for q in range(width)}
    for a, b in edges:
        coupling = rng.uniform(0.8, 1.2) * PER_US
        terms |= {to_label([(a, code), (b, code)], width): coupling for code in (X, Y, Z)}
    return Lindbladian(terms)


def ions(rng: np.random.Generator, width: int = 10) -> Lindbladian:
    """XX at 1 rad/ms times distance^−1.2, in a Z field of about 1 rad/ms."""
    terms = {z_label(width, q): rng.uniform(0.9, 1.1) * 1e3 for q in range(width)}
    for a, b in combinations(range(width), 2):
        terms[to_label([(a, X), (b, X)], width)] = 1e3 * (b - a) ** -1.2
    return Lindbladian(terms)


def sample_closed(
    truth: Lindbladian, settings: Settings, shots: int, rng: np.random.Generator, readout_error: float
) -> ShotData:
    """`shots` shots of each setting under the Hamiltonian alone, by exact diagonalisation."""
    width = truth.num_qubits
    energies, vectors = np.linalg.eigh(SparsePauliOp.from_list(truth.hamiltonian.items()).to_matrix())
    states = np.ones((len(settings), 1), complex)
    for qubit in range(width):
        own = _EIGENVECTORS[settings.axes[:, qubit] - 1, settings.signs[:, qubit]]
        states = (own[:, :, None] * states[:, None]).reshape(len(settings), -1)
    states = (states @ vectors.conj() * np.exp(-1j * np.outer(settings.delays, energies))) @ vectors.T
    for qubit in range(width):
        turn = _EIGENVECTORS[settings.bases[:, qubit] - 1].conj()
        states = turn[:, None] @ states.reshape(len(settings), -1, 2, 2**qubit)
    chances = np.abs(states.reshape(len(settings), -1)) ** 2
    outcomes = np.array([rng.choice(len(row), shots, p=row / row.sum()) for row in chances])
    bits = (outcomes[:, :, None] >> np.arange(width) & 1).astype(bool)
    bits ^= rng.random(bits.shape) < readout_error
    return ShotData.from_arrays(settings.delays, settings.prep_labels(), settings.basis_labels(), bits)
