"""The paper's quantities straight from their definitions, with QuTiP and qiskit.quantum_info."""

import numpy as np
from qiskit.quantum_info import Chi, Pauli, SuperOp, pauli_basis
from qutip_oracle import liouvillian
from scipy import linalg

from qiskit_lindblad import Lindbladian


def random_labels(width, count, rng):
    labels = set()
    while len(labels) < min(count, 4**width - 1):
        labels |= {"".join(rng.choice(list("IIXYZ"), width))} - {"I" * width}
    return [str(label) for label in rng.permutation(sorted(labels))]


def random_model(width, rng, scale=1.0):
    """A few terms of any weight with a full complex Kossakowski matrix; no coefficient exceeds `scale`."""
    labels = random_labels(width, 3, rng)
    root = rng.normal(size=(3, 2)) + 1j * rng.normal(size=(3, 2))
    matrix = root @ root.conj().T
    matrix *= scale * rng.uniform(0.1, 1) / np.abs(matrix).max()
    return Lindbladian(
        {label: scale * rng.uniform(-1, 1) for label in random_labels(width, 4, rng)},
        {(p, q): matrix[i, j] for i, p in enumerate(labels) for j, q in enumerate(labels)},
    )


def generator(model):
    return liouvillian(model).full()


def chi_diagonal(superoperator):
    """χ_PP by label, of any map on column-stacked matrices."""
    chi = Chi(SuperOp(superoperator))
    labels = pauli_basis(chi.num_qubits).to_labels()
    return dict(zip(labels, np.diag(chi.data).real / 2**chi.num_qubits, strict=True))


def rates_at(model, time):
    return chi_diagonal(linalg.expm(time * generator(model)))


def probe_value(superoperator, probe):
    """2⁻ⁿ tr(O Φ(Q))."""
    prepared, observable = (Pauli(label).to_matrix().ravel("F") for label in probe)
    return (observable.conj() @ superoperator @ prepared).real / 2 ** len(probe[0])


def wide_probe_values(model, probe, times):
    """The same under exp(tL) by a Taylor series on sparse matrices, for more qubits than a SuperOp holds."""

    def matrix(label):
        return Pauli(label).to_matrix(sparse=True)

    entries = {(q, p): np.conj(rate) for (p, q), rate in model.dissipator.items()} | dict(model.dissipator)
    commutators = [(-1j * h, matrix(p)) for p, h in model.hamiltonian.items()]
    sandwiches = [(rate, matrix(p), matrix(q)) for (p, q), rate in entries.items()]
    state, observable = map(matrix, probe)
    series = []
    for order in range(1, 16):
        series.append((observable @ state).diagonal().sum().real / state.shape[0])
        change = sum(c * (p @ state - state @ p) for c, p in commutators)
        change += sum(c * (p @ state @ q - (q @ p @ state + state @ q @ p) / 2) for c, p, q in sandwiches)
        state = change / order
    return np.polynomial.polynomial.polyval(times, series)


def real_parameters(design, model):
    """The model's coefficients in the order of the design's columns."""
    values = {**model.hamiltonian, **model.dissipator}
    return np.array(
        [(np.imag if part == "im" else np.real)(values.get(key, 0)) for part, key in design.parameters]
    )
