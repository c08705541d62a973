"""Kinds of circuits that users run, transpiled for a chain."""

from collections.abc import Callable

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import QFTGate, efficient_su2, quantum_volume
from qiskit.providers import BackendV2


def ghz(width: int, rng: np.random.Generator) -> QuantumCircuit:
    """A GHZ state that waits, and is measured along X."""
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.cx(range(width - 1), range(1, width))
    circuit.barrier()
    circuit.delay(8 * int(rng.integers(100, 300)))
    circuit.barrier()
    circuit.h(range(width))
    return circuit


def trotter(width: int, rng: np.random.Generator, steps: int | None = None) -> QuantumCircuit:
    """The Ising chain in a transverse field."""
    circuit = QuantumCircuit(width)
    coupling, field = rng.uniform(0.3, 0.8, 2)
    for _ in range(steps or int(rng.integers(5, 12))):
        circuit.rx(field, range(width))
        for first in (*range(0, width - 1, 2), *range(1, width - 1, 2)):
            circuit.rzz(coupling, first, first + 1)
    return circuit


def fourier(width: int, rng: np.random.Generator) -> QuantumCircuit:
    """The transform of a periodic state, which has one outcome."""
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    number = rng.integers(2**width)
    for qubit in range(width):
        circuit.p(-2 * np.pi * number * 2.0 ** (qubit - width), qubit)
    circuit.append(QFTGate(width), range(width))
    return circuit


def ansatz(width: int, rng: np.random.Generator) -> QuantumCircuit:
    circuit = efficient_su2(width, reps=int(rng.integers(3, 9)))
    return circuit.assign_parameters(rng.uniform(-np.pi, np.pi, circuit.num_parameters))


def volume(width: int, rng: np.random.Generator) -> QuantumCircuit:
    return quantum_volume(width, 6, seed=int(rng.integers(2**31)))


def mirror(width: int, rng: np.random.Generator) -> QuantumCircuit:
    """Random layers and their inverse, with up to 200 two-qubit gates."""
    circuit = efficient_su2(width, reps=int(rng.integers(40, 101)) // (width - 1), entanglement="pairwise")
    circuit = circuit.assign_parameters(rng.uniform(-np.pi, np.pi, circuit.num_parameters))
    inverse = circuit.inverse()
    circuit.barrier()
    return circuit.compose(inverse)


KINDS: dict[str, Callable[[int, np.random.Generator], QuantumCircuit]] = {
    own.__name__: own for own in (ghz, trotter, fourier, ansatz, volume, mirror)
}


def transpiled(kind: str, backend: BackendV2, rng: np.random.Generator) -> QuantumCircuit:
    """Without measurements."""
    width = backend.num_qubits
    circuit = transpile(
        KINDS[kind](width, rng), backend, optimization_level=2, seed_transpiler=int(rng.integers(2**31))
    )
    circuit.name = kind
    return circuit
