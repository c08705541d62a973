"""The matrices of a chain's steps. Qubit 0 is the lowest bit of a basis state."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from .device import DT, PULSE_ANGLES, Chain, PauliString
from .schedule import Step

PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


def z_signs(length: int) -> NDArray[np.int64]:
    """`[state, qubit]`."""
    return 1 - 2 * (np.arange(2**length)[:, None] >> np.arange(length) & 1)


def phases(chain: Chain, step: Step) -> NDArray[np.float64]:
    """The angles θ of the diagonal exp(−iθ) of an idle step or an error."""
    signs = z_signs(len(chain))
    if step.kind == "error":
        terms = chain.gates[step.name, step.qubits].hamiltonian.items()
        return sum((h * signs[:, qubits].prod(axis=1) for (_, qubits), h in terms), np.zeros(len(signs)))
    # H = Σ π f Z + Σ (π/2) ζ ZZ
    energies = np.pi * signs @ chain.detunings
    for pair, hertz in chain.zz.items():
        energies = energies + np.pi / 2 * hertz * signs[:, pair].prod(axis=1)
    # |11⟩ gains the phase π at an even pace.
    gates = sum(np.pi * share * (signs[:, pair] < 0).all(axis=1) for pair, share in step.gates)
    return energies * step.size * DT + gates


def pulse(chain: Chain, step: Step) -> NDArray[np.complex128]:
    vector = chain.pulses[step.name, step.qubits[0]].rotation + np.array([PULSE_ANGLES[step.name], 0, 0])
    return expm(-0.5j * step.size * np.tensordot(vector, [PAULIS[axis] for axis in "XYZ"], 1))


def jumps(chain: Chain, step: Step) -> dict[PauliString, float]:
    """The rates of the Pauli jumps of a pulse or an error."""
    if step.kind == "error":
        return chain.gates[step.name, step.qubits].rates
    rate = step.size * chain.pulses[step.name, step.qubits[0]].infidelity / 3
    return {(axis, step.qubits): rate for axis in "XYZ"}


def swap(chain: Chain, step: Step) -> complex:
    """The z of an error's exchange at the step's time, before any `rz`."""
    amplitude = chain.gates[step.name, step.qubits].swap
    if chain.frequencies is None or not amplitude:
        return amplitude
    a, b = chain.frequencies[list(step.qubits)]
    return amplitude * np.exp(2j * np.pi * (b - a) * step.time * DT)
