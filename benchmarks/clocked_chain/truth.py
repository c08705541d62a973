"""What the clocked chain really does: the errors of a layer, and the outcome of a circuit."""

from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from scipy.linalg import logm

from .density import ChainDensity, Record, gaussian_nodes, operator
from .device import Chain, ClockedDevice
from .operators import z_signs
from .schedule import Program, Step


def coherent_terms(device: ClockedDevice, layer: QuantumCircuit) -> dict[str, float]:
    """Each h_P of L = log(E U⁻¹) in radians, for a layer U of `cz` and `rzz` that runs as the channel E.

    E holds the idle evolution during the gates, at the mean of the slow detunings. An exchange in real frames has no
    fixed terms, and is left out. So are terms below 1e-9.
    """
    terms = {}
    for chain, qubits in zip(device.chains, device.qubits, strict=True):
        if chain.frequencies is not None:
            chain = replace(chain, gates={key: replace(own, swap=0.0) for key, own in chain.gates.items()})
        size = 2 ** len(chain)
        generator = logm(_error(chain, Program.of(layer, device.durations), qubits)).reshape((size,) * 4)
        # With traceless jumps, L(ρ) = Kρ + ρK† + Σ J ρ J† has this partial trace, and H = (K† − K)/2i.
        drift = np.einsum("ikjk->ij", generator) / size
        hamiltonian = (drift.conj().T - drift) / 2j
        for label in list(map("".join, product("IXYZ", repeat=len(chain))))[1:]:
            if abs(value := np.vdot(operator(label), hamiltonian).real / size) > 1e-9:
                terms["I" * (device.width - qubits.stop) + label + "I" * qubits.start] = float(value)
    return terms


def infidelity(device: ClockedDevice, layer: QuantumCircuit) -> float:
    """1 − process fidelity of such a layer, with every exchange."""
    program = Program.of(layer, device.durations)
    errors = (_error(chain, program, own) for chain, own in zip(device.chains, device.qubits, strict=True))
    return float(1 - np.prod([error.trace().real / len(error) for error in errors]))


def final_state(device: ClockedDevice, circuit: QuantumCircuit) -> NDArray[np.complex128]:
    """The density matrix that a circuit leaves of a device with one chain, whatever it has measured."""
    program = Program.of(circuit, device.durations)
    return np.sum([*_branches(device, program, list(program.steps(device.qubits[0]))).values()], axis=0)


def probabilities(device: ClockedDevice, circuit: QuantumCircuit) -> NDArray[np.float64]:
    """Of the classical bits as an integer, on a device with one chain."""
    (chain,) = device.chains
    program = Program.of(circuit, device.durations)
    steps = list(program.steps(device.qubits[0]))
    measurements = [step for step in steps if step.kind == "collapse" and step.name == "measure"]
    # The measurements of the last instant are read from the diagonal.
    last = [step for step in measurements if step.time == measurements[-1].time]
    earlier = [step for step in steps[: steps.index(last[-1])] if step not in last]

    found = np.zeros(2**circuit.num_clbits)
    final_bits = {program.bits[step.number]: step.qubits[0] for step in last}
    outcomes = (z_signs(len(chain))[:, list(final_bits.values())] < 0) @ (1 << np.array([*final_bits]))
    for record, state in _branches(device, program, earlier).items():
        before = sum(value << bit for bit, value in record if bit not in final_bits)
        np.add.at(found, before + outcomes, state.diagonal().real)
    for bit, qubit in {program.bits[step.number]: step.qubits[0] for step in measurements}.items():
        up, down = chain.readout[qubit]
        found = (np.array([[1 - up, down], [up, 1 - down]]) @ found.reshape(-1, 2, 2**bit)).ravel()
    return found.clip(0) / found.clip(0).sum()


def _branches(device: ClockedDevice, program: Program, steps: list[Step]) -> dict[Record, NDArray]:
    (chain,) = device.chains
    nodes, weights = gaussian_nodes(len(chain))
    density = ChainDensity(chain, nodes * chain.slow_noise)
    branches = density.evolved(density.prepared(), steps, program.angles, program.bits)
    # Single precision lets the trace wander by 1e-7 in each step.
    total = sum(state.trace() for state in branches.values()).real
    return {record: state / total @ weights for record, state in branches.items()}


def _error(chain: Chain, program: Program, qubits: range) -> NDArray[np.complex128]:
    """E U⁻¹ on density matrices whose rows are stacked."""
    signs = z_signs(len(chain))
    size = len(signs)
    steps = list(program.steps(qubits))
    if others := {step.name for step in steps} - {"cz", "rzz", ""}:
        raise ValueError(f"The layer may hold cz and rzz alone, not {sorted(others)}.")
    ideal = np.ones(size, complex)
    for step in steps:
        own = signs[:, step.qubits]
        if step.kind == "rotation":
            ideal *= np.exp(-0.5j * program.angles[step.number] * own.prod(axis=1))
        elif step.name == "cz":
            ideal *= np.where((own < 0).all(axis=1), -1, 1)
    undone = np.diag(np.outer(ideal.conj(), ideal).ravel()).reshape(size, size, -1)
    density = ChainDensity(chain, np.zeros((1, len(chain))), np.complex128)
    return density.evolved(undone, steps, program.angles, {})[Record()].reshape(size**2, -1)
