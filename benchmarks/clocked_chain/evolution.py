"""The exact evolution of one chain, as Pauli transfer matrices.

A state is the row of its expectations ⟨P⟩, with qubit 0 as the fastest index. States come as `[node, circuit, P]`.
The nodes are values of the slow detunings, and their weighted sum is the mean over shots.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, reduce
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Parameter
from scipy.linalg import expm

from .device import PULSE_ANGLES, TICK, TICKS, Chain, PauliString
from .schedule import Instruction, Step, Tick

_PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


class ChainEvolution:
    """Single precision is good to 1e-4 in a probability after a thousand ticks."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        nodes, self._weights = gaussian_nodes(len(chain))
        self._slow_detunings = nodes * chain.slow_noise
        self._matrices: dict[Step, NDArray[np.float32]] = {}

    def prepared(self, circuits: int) -> NDArray[np.float32]:
        state = _kron(np.array([1, 0, 0, 1 - 2 * flip]) for flip in self.chain.preparation)
        return np.tile(state.astype(np.float32), (len(self._weights), circuits, 1))

    def evolved(
        self, states: NDArray[np.float32], steps: Sequence[Step], angles: Mapping[Parameter, NDArray]
    ) -> NDArray[np.float32]:
        """`angles` holds each parameter's value in each circuit."""
        for step in steps:
            if isinstance(step, Tick) or step.name == "cz":
                states = states @ self._matrix(step)
            elif step.name == "rz":
                states = _turned(states, step.qubits[0], angles.get(step.angle, step.angle))
        return states

    def propagator(self, steps: Sequence[Step]) -> NDArray[np.float32]:
        """`[node, P, Q]`, which multiplies states from the right."""
        identity = np.eye(4 ** len(self.chain), dtype=np.float32)
        return self.evolved(np.tile(identity, (len(self._weights), 1, 1)), steps, {})

    def probabilities(self, states: NDArray[np.float32]) -> NDArray[np.float64]:
        """`[circuit, outcome]`, with readout errors."""
        # P(bit) = (1 ± ⟨Z⟩)/2, before it is misread.
        ideal = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2
        reading = _kron(np.array([[1 - up, down], [up, 1 - down]]) @ ideal for up, down in self.chain.readout)
        chances = (np.tensordot(self._weights, states, 1) @ reading.T).clip(0)
        return chances / chances.sum(axis=1, keepdims=True)

    def _matrix(self, step: Step) -> NDArray[np.float32]:
        if step not in self._matrices:
            matrix = transfer_matrix(self.chain, step).T.astype(np.float32)
            if isinstance(step, Tick):
                matrix = self._slow_kicks(step).transpose(0, 2, 1) @ matrix
            self._matrices[step] = matrix
        return self._matrices[step]

    def _slow_kicks(self, tick: Tick) -> NDArray[np.float32]:
        """The slow detunings δ during a tick, in the interaction picture of its pulses: R(0)⁻¹ R(δ) on each qubit.

        That leaves out their commutators with ZZ and with decay during a pulse, which are below 1e-6 rad.
        """
        drives = np.zeros((len(self.chain), 3))
        for name, (qubit, *_), _ in tick.running:
            if name in PULSE_ANGLES:
                drives[qubit] = _pulse_vector(self.chain, name, qubit)
        phases = 2 * np.pi * TICK * self._slow_detunings[..., None] * (0, 0, 1)
        kicks = _rotations(-drives) @ _rotations(drives + phases)
        return np.array([_kron(own) for own in kicks], np.float32)


def transfer_matrix(chain: Chain, step: Step) -> NDArray[np.float64]:
    """Of a tick without slow noise, or of the error that follows a `cz`."""
    length = len(chain)
    if isinstance(step, Instruction):
        error = chain.gates[step.qubits]
        jumps = [np.sqrt(rate) * operator(pauli, length) for pauli, rate in error.rates.items()]
        return expm(_generator(_sum(error.hamiltonian, length), jumps))

    # H t = t Σ π f Z + t Σ (π/2) ζ ZZ
    terms = {("Z", (qubit,)): np.pi * hertz for qubit, hertz in enumerate(chain.detunings)}
    terms |= {("ZZ", pair): np.pi / 2 * hertz for pair, hertz in chain.zz.items()}
    hamiltonian = TICK * _sum(terms, length)
    jumps = []
    for qubit, (t1, t2) in enumerate(zip(chain.t1, chain.t2, strict=True)):
        x, y, z = (operator((letter, (qubit,)), length) for letter in "XYZ")
        jumps += [np.sqrt(TICK / t1) * (x + 1j * y) / 2, np.sqrt(TICK * (1 / t2 - 1 / (2 * t1)) / 2) * z]
    for name, qubits, _ in step.running:
        if name == "cz":
            # |11⟩ gains the phase π at an even pace.
            both_excited = np.all([operator(("Z", (qubit,)), length) == -1 for qubit in qubits], axis=0)
            hamiltonian = hamiltonian + np.pi / TICKS[name] * both_excited
        else:
            paulis = np.array([operator((letter, qubits), length) for letter in "XYZ"])
            hamiltonian = hamiltonian + np.tensordot(_pulse_vector(chain, name, qubits[0]) / 2, paulis, 1)
            jumps += list(np.sqrt(chain.pulses[name, qubits[0]].infidelity / 3) * paulis)
    return expm(_generator(hamiltonian, jumps))


def gaussian_nodes(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Points `[node, variable]` and weights with every moment up to the fifth of so many standard normal variables.

    On each axis this is the Gauss–Hermite rule of three points. At 3 kHz and 256 cycles, a qubit's coherence is off by
    5e-4.
    """
    axes = np.sqrt(3) * np.eye(count)
    weighted = [(np.zeros(count), 1 + count * (count - 7) / 18)]
    weighted += [(sign * axis, (4 - count) / 18) for axis in axes for sign in (1, -1)]
    weighted += [(s * a + t * b, 1 / 36) for a, b in combinations(axes, 2) for s in (1, -1) for t in (1, -1)]
    nodes, weights = zip(*((node, weight) for node, weight in weighted if weight), strict=True)
    return np.array(nodes), np.array(weights)


def operator(pauli: PauliString, length: int) -> NDArray[np.complex128]:
    letters = dict(zip(pauli[1], pauli[0], strict=True))
    return _kron(_PAULIS[letters.get(qubit, "I")] for qubit in range(length)).astype(complex)


def pauli_labels(length: int) -> list[str]:
    """In the order of a state's entries, with qubit 0 on the right."""
    return ["".join(letters) for letters in product("IXYZ", repeat=length)]


@cache
def pauli_basis(length: int) -> NDArray[np.complex128]:
    """Rows vec(P)/√d, which are orthonormal. vec stacks a matrix's rows."""
    qubits = tuple(range(length))
    rows = [operator((label[::-1], qubits), length).ravel() for label in pauli_labels(length)]
    return np.array(rows) / np.sqrt(2**length)


def _generator(hamiltonian: NDArray, jumps: Sequence[NDArray]) -> NDArray[np.float64]:
    """L(ρ) = Kρ + ρK† + Σ J ρ J†, with K = −iH − ½ Σ J†J. Here vec(A ρ B†) = (A ⊗ B*) vec(ρ)."""
    identity = np.eye(len(hamiltonian))
    drift = -1j * hamiltonian - sum(jump.conj().T @ jump for jump in jumps) / 2
    pairs = [(drift, identity), (identity, drift), *((jump, jump) for jump in jumps)]
    left, right = map(np.array, zip(*pairs, strict=True))
    superoperator = np.tensordot(left, right.conj(), (0, 0)).transpose(0, 2, 1, 3)
    basis = pauli_basis(len(identity).bit_length() - 1)
    return (basis.conj() @ superoperator.reshape(basis.shape) @ basis.T).real


def _sum(terms: Mapping[PauliString, float], length: int) -> NDArray[np.complex128]:
    return sum(
        (value * operator(pauli, length) for pauli, value in terms.items()), np.zeros((2**length,) * 2)
    )


def _pulse_vector(chain: Chain, name: str, qubit: int) -> NDArray[np.float64]:
    return chain.pulses[name, qubit].rotation + np.array([PULSE_ANGLES[name], 0, 0])


def _rotations(vectors: NDArray[np.float64]) -> NDArray[np.float64]:
    """One qubit's transfer matrices of exp(−i v·σ/2)."""
    generators = np.zeros((*vectors.shape[:-1], 4, 4))
    generators[..., 1:, 1:] = np.cross(np.eye(3), vectors[..., None, :])
    return expm(generators)


def _turned(states: NDArray[np.float32], qubit: int, angles: NDArray | float) -> NDArray[np.float32]:
    """After `rz`, by one angle or by one for each circuit."""
    before = states.reshape(*states.shape[:2], -1, 4, 4**qubit)
    cos, sin = (np.reshape(part(angles), (-1, 1, 1)).astype(np.float32) for part in (np.cos, np.sin))
    x, y = before[..., 1, :], before[..., 2, :]
    after = before.copy()
    after[..., 1, :] = cos * x - sin * y
    after[..., 2, :] = sin * x + cos * y
    return after.reshape(states.shape)


def _kron(factors: Iterable[NDArray]) -> NDArray:
    """From qubit 0 on."""
    return reduce(lambda lower, upper: np.kron(upper, lower), factors)
