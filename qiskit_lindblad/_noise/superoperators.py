"""The terms as matrices, on a few qubits.

A density matrix is the vector of its stacked rows. So the low bits of an index are those of its column.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._pauli.labels import MATRICES, Pauli
from .terms import Kind, Term


@lru_cache(4096)
def generator(term: Term, sign: int, width: int) -> sparse.coo_array:
    """`sign` units of the term, on density matrices whose rows are stacked: vec(A ρ B) = (A ⊗ Bᵀ) vec(ρ)."""
    one = np.eye(2**width)
    p = pauli_matrix(term.left, width)
    q = pauli_matrix(term.right or term.left, width)

    def dissipator(left: NDArray, right: NDArray) -> NDArray:
        return np.kron(left, right.T) - (np.kron(right @ left, one) + np.kron(one, (right @ left).T)) / 2

    if term.kind == Kind.HAMILTONIAN:
        return sparse.coo_array(-1j * (np.kron(p, one) - np.kron(one, p.T)))
    forward, backward = {Kind.RATE: (1, 0), Kind.REAL: (1, 1), Kind.IMAG: (1j, -1j)}[term.kind]
    return sparse.coo_array(sign * (forward * dissipator(p, q) + backward * dissipator(q, p)))


def pauli_matrix(pauli: Pauli, width: int) -> NDArray[np.complex128]:
    matrix = np.ones((1, 1), complex)
    for qubit in range(width):
        matrix = np.kron(MATRICES[dict(pauli).get(qubit, 0)], matrix)
    return matrix
