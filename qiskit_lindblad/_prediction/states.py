"""Aer's runs of a noisy circuit: its exact density matrix, or single trajectories.

Both are vectors to Aer, and all that lies between two entangling steps is multiplied out before it gets them. A
density matrix has a bit for each qubit's column, then one for each row, and then one for each outcome that is kept.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from .._noise.superoperators import generator, pauli_matrix
from .._noise.terms import Kind, idle_terms
from .._pauli.labels import Pauli, X, Y, Z
from .operations import Collapse, Effect, Evolve, Ideal, NoisyCircuit, Phases, Swap

# Relaxation is a damping with this chance, at a rate that is so much higher. A trajectory then needs its state only
# for those rare events, and their surplus dephasing is 4% of 1/T1.
_DAMPING = 0.25
_DAMPED = [
    np.diag([1, (1 - _DAMPING) ** 0.5]).astype(complex),
    np.array([[0, _DAMPING**0.5], [0, 0]], complex),
]
_FLIP = np.array([[0, 1], [1, 0]], complex)
# More qubits in one diagonal would cost more to build than to apply.
_WIDEST_DIAGONAL = 4


class _Call(NamedTuple):
    """A method of Aer's state, on some bits, with its argument for each variant."""

    method: str
    bits: list[int]
    arguments: Any


class _Fuser(ABC):
    """Turns operations into calls."""

    def __init__(self, circuit: NoisyCircuit) -> None:
        self.circuit = circuit
        self.count = len(circuit.values)
        self.calls: list[_Call] = []
        # What each qubit still has to get, and the qubits for which that commutes with their Z.
        self._pending: dict[int, NDArray] = {}
        self._keeping_z = set[int]()

    def fused(self) -> list[_Call]:
        for qubit, chances in enumerate(self.circuit.values.preparation):
            self._add((qubit,), self.flips(chances))
        for operation in self.circuit.operations:
            match operation:
                case Ideal(qubits, gate, matrix):
                    self._add(qubits, self.lifted(matrix[None]), keeps_z=gate.name == "rz")
                case Evolve(effect, weight):
                    self.evolve(effect, weight)
                case Phases(angles):
                    self._add_phases(angles)
                case Swap(qubits, amplitudes):
                    self._add(qubits, self.lifted(_swaps(amplitudes)))
                case Collapse():
                    self.collapse(operation)
        self._flush(*self._pending)
        return self.calls

    @abstractmethod
    def bits(self, qubits: tuple[int, ...]) -> list[int]: ...

    @abstractmethod
    def lifted(self, matrices: NDArray) -> NDArray:
        """What unitaries, or their diagonals, do to the vector."""

    @abstractmethod
    def joined(self, low: NDArray, high: NDArray) -> NDArray:
        """The matrices of two single qubits as one on both."""

    @abstractmethod
    def flips(self, chances: NDArray) -> NDArray: ...

    @abstractmethod
    def evolve(self, effect: Effect, weight: float) -> None: ...

    @abstractmethod
    def collapse(self, operation: Collapse) -> None: ...

    def _add(self, qubits: tuple[int, ...], matrices: NDArray, *, keeps_z: bool = False) -> None:
        if len(qubits) == 1:
            (qubit,) = qubits
            if not keeps_z:
                self._keeping_z.discard(qubit)
            elif qubit not in self._pending:
                self._keeping_z.add(qubit)
            self._pending[qubit] = matrices @ self._pending[qubit] if qubit in self._pending else matrices
            return
        if len(qubits) > 2:
            self._flush(*qubits)
        elif any(qubit in self._pending for qubit in qubits):
            one = self.lifted(np.eye(2)[None])
            matrices = matrices @ self.joined(*(self._pending.pop(qubit, one) for qubit in qubits))
        bits = self.bits(qubits)
        if self.calls and self.calls[-1][:2] == ("apply_unitary", bits):
            matrices = matrices @ self.calls.pop().arguments
        self.calls.append(_Call("apply_unitary", bits, matrices))

    def _add_phases(self, angles: dict[tuple[int, ...], NDArray]) -> None:
        qubits = tuple(sorted({qubit for string in angles for qubit in string}))
        if len(qubits) > _WIDEST_DIAGONAL and len(angles) > 1:
            for string, own in angles.items():
                self._add_phases({string: own})
            return
        self._flush(*(qubit for qubit in qubits if qubit not in self._keeping_z))
        masks = [sum(1 << qubits.index(qubit) for qubit in string) for string in angles]
        signs = 1.0 - 2 * (np.bitwise_count(np.arange(2 ** len(qubits)) & np.array(masks)[:, None]) & 1)
        diagonals = np.exp(-1j * (np.array([*angles.values()]).T @ signs))
        self.calls.append(_Call("apply_diagonal", self.bits(qubits), self.lifted(diagonals)))

    def _flush(self, *qubits: int) -> None:
        for qubit in qubits:
            if qubit in self._pending:
                self.calls.append(_Call("apply_unitary", self.bits((qubit,)), self._pending.pop(qubit)))


class _Densities(_Fuser):
    def __init__(self, circuit: NoisyCircuit) -> None:
        super().__init__(circuit)
        self._channels: dict[tuple[Effect, float], NDArray] = {}
        self._generators: dict[Effect, NDArray] = {}

    def bits(self, qubits: tuple[int, ...]) -> list[int]:
        return [*qubits, *(self.circuit.width + qubit for qubit in qubits)]

    def lifted(self, matrices: NDArray) -> NDArray:
        if matrices.ndim == 2:
            return (matrices[:, :, None] * matrices.conj()[:, None]).reshape(len(matrices), -1)
        return _kron(matrices, matrices.conj())

    def joined(self, low: NDArray, high: NDArray) -> NDArray:
        order = [0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15]
        return _kron(high, low)[:, order][:, :, order]

    def flips(self, chances: NDArray) -> NDArray:
        return np.eye(4) + chances[:, None, None] * (self.lifted(_FLIP[None]) - np.eye(4))

    def evolve(self, effect: Effect, weight: float) -> None:
        if effect not in self._generators:
            places = {qubit: place for place, qubit in enumerate(effect.qubits)}
            parts = [generator(*term.relabelled(places), len(places)).toarray() for term in effect.terms]
            self._generators[effect] = np.tensordot(effect.values.T, parts, 1)
        if (effect, weight) not in self._channels:
            self._channels[effect, weight] = expm(weight * self._generators[effect])
        self._add(effect.qubits, self._channels[effect, weight], keeps_z=effect.keeps_z)

    def collapse(self, operation: Collapse) -> None:
        qubit, clbit = operation
        recorded = self.circuit.recorded
        if clbit not in recorded:
            matrix = np.zeros((1, 4, 4))
            matrix[0, [0, 0 if clbit is None else 3], [0, 3]] = 1
            self._add((qubit,), matrix)
            return
        # Whatever the bit held, it now holds the value of the row and the column.
        matrix = np.zeros((1, 8, 8))
        matrix[0, [0, 0, 7, 7], [0, 4, 3, 7]] = 1
        self._flush(qubit)
        bits = [*self.bits((qubit,)), 2 * self.circuit.width + recorded.index(clbit)]
        self.calls.append(_Call("apply_unitary", bits, matrix))


class _Trajectories(_Fuser):
    """Off-diagonal noise other than relaxation is left out, as under a Pauli twirl."""

    def __init__(self, circuit: NoisyCircuit, rng: np.random.Generator | None) -> None:
        super().__init__(circuit)
        self._rng = rng
        self._unravelled: dict[Effect, tuple] = {}
        self._unitaries: dict[tuple[Effect, float], NDArray] = {}

    def bits(self, qubits: tuple[int, ...]) -> list[int]:
        return list(qubits)

    def lifted(self, matrices: NDArray) -> NDArray:
        return matrices

    def joined(self, low: NDArray, high: NDArray) -> NDArray:
        return _kron(high, low)

    def flips(self, chances: NDArray) -> NDArray:
        is_flipped = self._rng.random(self.count) < chances if self._rng else np.zeros(1, bool)
        return np.where(is_flipped[:, None, None], _FLIP, np.eye(2))

    def evolve(self, effect: Effect, weight: float) -> None:
        if effect not in self._unravelled:
            self._unravelled[effect] = _unravelled(effect)
        energies, vectors, jumps, rates, dampings = self._unravelled[effect]
        if (effect, weight) not in self._unitaries:
            turned = vectors * np.exp(-1j * weight * energies)[:, None]
            self._unitaries[effect, weight] = turned @ vectors.conj().swapaxes(1, 2)
        matrices = self._unitaries[effect, weight]
        counts = self._rng.poisson(weight * rates) if self._rng else np.zeros((0, 0), int)
        if odd := np.argwhere(counts[: len(jumps)] & 1).tolist():
            matrices = matrices.copy()
            for jump, variant in odd:
                matrices[variant] = jumps[jump] @ matrices[variant]
        self._add(effect.qubits, matrices, keeps_z=effect.keeps_z and not odd)
        for (qubit, kraus), own in zip(dampings, counts[len(jumps) :], strict=False):
            if own.any():
                self._flush(qubit)
                self.calls.append(_Call("apply_kraus", [qubit], [[kraus] * count for count in own]))

    def collapse(self, operation: Collapse) -> None:
        self._flush(operation.qubit)
        self.calls.append(_Call("collapse", [operation.qubit], operation.clbit))


def _unravelled(effect: Effect) -> tuple:
    """The eigensystem of each Hamiltonian, the Pauli jumps, the rates of those and of the dampings, and those."""
    places = {qubit: place for place, qubit in enumerate(effect.qubits)}

    def matrix(pauli: Pauli) -> NDArray:
        return pauli_matrix(tuple((places[qubit], code) for qubit, code in pauli), len(places))

    values = dict(zip(effect.terms, effect.values, strict=True))
    hamiltonian = np.zeros((effect.values.shape[1], *(2 ** len(places),) * 2), complex)
    for term in (term for term in values if term.kind == Kind.HAMILTONIAN):
        hamiltonian += values[term][:, None, None] * matrix(term.left)
    rates = defaultdict[Pauli, Any](float, {t.left: own for t, own in values.items() if t.kind == Kind.RATE})
    dampings = []
    damping_rates = []
    for qubit in (qubit for qubit in places if idle_terms(qubit)[-1] in values):
        # Im a_XY = −1/(4 T1) takes as much of the rates of X and of Y.
        imaginary = values[idle_terms(qubit)[-1]]
        dampings.append(
            (qubit, _DAMPED if imaginary.mean() < 0 else [_FLIP @ own @ _FLIP for own in _DAMPED])
        )
        damping_rates.append(4 * abs(imaginary) / _DAMPING)
        surplus = damping_rates[-1] * (1 - (1 - _DAMPING) ** 0.5) / 2 - abs(imaginary)
        for code, taken in (X, abs(imaginary)), (Y, abs(imaginary)), (Z, surplus):
            rates[(qubit, code),] = rates[(qubit, code),] - taken
    every = np.reshape([*rates.values(), *damping_rates], (-1, len(hamiltonian))).clip(0)
    return *np.linalg.eigh(hamiltonian), [*map(matrix, rates)], every, dampings


def densities(circuit: NoisyCircuit) -> Iterator[NDArray[np.complex128]]:
    """For each variant, ρ `[recorded outcomes, row, column]`."""
    calls = _Densities(circuit).fused()
    size = 2**circuit.width
    for variant in range(len(circuit.values)):
        with _aer_state(2 * circuit.width + len(circuit.recorded), 0) as state:
            for method, bits, arguments in calls:
                getattr(state, method)(bits, arguments[variant % len(arguments)])
            vector = np.array(state.move_to_ndarray())
        yield vector.reshape(-1, size, size)


def trajectories(
    circuit: NoisyCircuit, rng: np.random.Generator, *, jumping: bool = True
) -> Iterator[tuple[int, NDArray[np.complex128]]]:
    """For each variant, the recorded outcomes as an integer, and the final state.

    Without `jumping` only the coherent errors act, and all variants meet the same luck in their measurements.
    """
    calls = _Trajectories(circuit, rng if jumping else None).fused()
    recorded = circuit.recorded
    seeds = rng.integers(2**31, size=len(circuit.values) if jumping else 1)
    for variant in range(len(circuit.values)):
        outcomes = {}
        with _aer_state(circuit.width, int(seeds[variant % len(seeds)])) as state:
            for method, bits, arguments in calls:
                if method == "apply_kraus":
                    for kraus in arguments[variant]:
                        state.apply_kraus(bits, kraus)
                elif method != "collapse":
                    getattr(state, method)(bits, arguments[variant % len(arguments)])
                elif arguments is None:
                    state.apply_reset(bits)
                else:
                    outcomes[arguments] = state.apply_measure(bits)
            vector = np.array(state.move_to_ndarray())
        yield sum(outcomes[clbit] << place for place, clbit in enumerate(recorded)), vector


@contextmanager
def _aer_state(bits: int, seed: int) -> Iterator[Any]:
    from qiskit_aer.quantum_info.states.aer_state import AerState

    state = AerState(method="statevector", fusion_enable=False, seed_simulator=seed)
    try:
        state.allocate_qubits(bits)
        state.initialize()
        yield state
    finally:
        state.close()


def _kron(high: NDArray, low: NDArray) -> NDArray:
    product = high[:, :, None, :, None] * low[:, None, :, None, :]
    return product.reshape(len(product), high.shape[1] * low.shape[1], -1)


def _swaps(amplitudes: NDArray[np.complex128]) -> NDArray[np.complex128]:
    matrices = np.tile(np.eye(4, dtype=complex), (len(amplitudes), 1, 1))
    moved = amplitudes * np.sinc(abs(amplitudes) / np.pi)
    matrices[:, 1, 1] = matrices[:, 2, 2] = np.cos(abs(amplitudes))
    matrices[:, 2, 1] = -1j * moved
    matrices[:, 1, 2] = -1j * moved.conj()
    return matrices
