"""The clocked chain's true numbers in the form of a model's noise, so that predictions are tested without a fit."""

import numpy as np
from scipy.linalg import expm, logm

from qiskit_lindblad._data.device import Native
from qiskit_lindblad._execution.processor import Processor
from qiskit_lindblad._noise.terms import Kind, Term, idle_terms
from qiskit_lindblad._prediction.noise import DeviceNoise, Linear, SlowDetuning

from .clocked_chain import ClockedBackend
from .clocked_chain.device import PULSE_ANGLES
from .clocked_chain.operators import PAULIS


def term(kind, letters, qubits):
    return Term(kind, tuple(zip(qubits, map("IXYZ".index, letters), strict=True)))


def pulse_terms(name, error, qubit):
    axes = np.array([PAULIS[axis] for axis in "XYZ"])
    ideal = np.array([PULSE_ANGLES[name], 0, 0])
    real, meant = (expm(-0.5j * np.tensordot(vector, axes, 1)) for vector in (ideal + error.rotation, ideal))
    hamiltonian = 1j * logm(real @ meant.conj().T)
    terms = {
        term(Kind.HAMILTONIAN, axis, [qubit]): np.trace(PAULIS[axis] @ hamiltonian).real / 2 for axis in "XYZ"
    }
    return terms | {term(Kind.RATE, axis, [qubit]): error.infidelity / 3 for axis in "XYZ"}


def gate_terms(error, qubits, first):
    terms = {
        term(kind, letters, [first + qubit for qubit in own]): size
        for kind, sizes in ((Kind.HAMILTONIAN, error.hamiltonian), (Kind.RATE, error.rates))
        for (letters, own), size in sizes.items()
    }
    if error.swap:
        terms |= {term(Kind.HAMILTONIAN, letters, qubits): error.swap.real / 2 for letters in ("XX", "YY")}
    return terms


def exact_noise(device):
    """For a device whose exchange follows the frames."""
    idle, errors, preparation, misreads, slow = {}, {}, {}, {}, {}
    for chain, qubits in zip(device.chains, device.qubits, strict=True):
        first = qubits.start
        for own, qubit in enumerate(qubits):
            field, dephasing, x, y, _, imaginary = idle_terms(qubit)
            quarter = 1 / (4 * chain.t1[own])
            idle |= {field: np.pi * chain.detunings[own], dephasing: 1 / (2 * chain.t2[own]) - quarter}
            idle |= {x: quarter, y: quarter, imaginary: -quarter}
            preparation[qubit] = Linear(chain.preparation[own])
            misreads[qubit] = tuple(map(Linear, chain.readout[own]))
            slow[qubit] = SlowDetuning(gaussian=Linear((2 * np.pi * chain.slow_noise[own]) ** 2))
        for (a, b), hertz in chain.zz.items():
            idle[term(Kind.HAMILTONIAN, "ZZ", (first + a, first + b))] = np.pi / 2 * hertz
        for (name, own), error in chain.pulses.items():
            errors[Native(name, (first + own,))] = pulse_terms(name, error, first + own)
        for (name, own), error in chain.gates.items():
            placed = tuple(first + qubit for qubit in own)
            errors[Native(name, placed)] = gate_terms(error, placed, first)

    def linear(terms):
        return {key: Linear(float(size)) for key, size in terms.items()}

    return DeviceNoise(
        tuple(range(device.width)),
        Processor(ClockedBackend(device, fractional=["rzz"]), None).clock(),
        linear(idle),
        {native: linear(terms) for native, terms in errors.items()},
        preparation,
        misreads,
        slow=lambda qubit, seconds: slow[qubit],
    )
