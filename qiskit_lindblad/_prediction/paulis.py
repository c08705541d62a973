"""An observable of a wide circuit, carried backwards by pauli-prop.

That engine has rotations and Pauli noise. Relaxation also turns a share of Z into the identity, as does a reset, so
the circuit is cut where those act. Off-diagonal noise other than relaxation is left out.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import Operator, PauliList, SparsePauliOp

from .._data.gates import hamiltonian_of
from .._noise.terms import Kind
from .._pauli.clifford import Action
from .._pauli.labels import Pauli, X, Z
from .operations import Collapse, Evolve, Ideal, NoisyCircuit, Phases

# A jump at this rate leaves nothing of what it anticommutes with.
_CERTAIN = 20.0
# A push is moved past rotations by errors, but not past those of gates.
_SMALL_TURN = 0.05


class _Rotation(NamedTuple):
    """exp(−i h P), with one h or one for each variant."""

    pauli: Pauli
    sizes: NDArray[np.float64]


class _Jumps(NamedTuple):
    paulis: list[Pauli]
    rates: NDArray[np.float64]


class _Push(NamedTuple):
    """A qubit's Z gains this multiple of the identity, and is then kept or not."""

    qubit: int
    sizes: NDArray[np.float64]
    keeps: bool = True


class PauliCircuit:
    def __init__(self, circuit: NoisyCircuit) -> None:
        self._width = circuit.width
        self._preparation = circuit.values.preparation
        # Stretches of the engine's steps, last first, each with the pushes that come before it in time.
        self._stretches: list[tuple[list[_Rotation | _Jumps], list[_Push]]] = [([], [])]
        pushed = set[int]()
        for step in reversed([step for operation in circuit.operations for step in _steps(operation)]):
            # A push can wait for as long as nothing turns its qubit's Z. A reset cannot.
            if isinstance(step, _Rotation) and np.abs(step.sizes).max() > _SMALL_TURN:
                is_due = any(qubit in pushed and code != Z for qubit, code in step.pauli)
            else:
                is_due = any(not push.keeps for push in self._stretches[-1][1][-1:])
            if is_due:
                self._stretches.append(([], []))
                pushed.clear()
            if isinstance(step, _Push):
                self._stretches[-1][1].append(step)
                pushed.add(step.qubit)
            else:
                self._stretches[-1][0].append(step)
        self._rows: dict[Pauli, NDArray[np.bool_]] = {}

    def expectation(self, observable: SparsePauliOp, variant: int, most_terms: int, least: float) -> float:
        """Terms below `least` are dropped, and all but the `most_terms` largest."""
        from pauli_prop import propagate_through_rotation_gates

        for steps, pushes in self._stretches:
            if steps:
                gates = self._gates(steps[::-1], variant)
                # Qiskit stores real coefficients as complex, of which the engine warns.
                with warnings.catch_warnings(action="ignore", category=np.exceptions.ComplexWarning):
                    observable, _ = propagate_through_rotation_gates(
                        observable, gates, most_terms, least, "h"
                    )
            observable = _pushed(observable, pushes, variant, least)
        paulis = observable.paulis
        polarisations = np.where(paulis.z, 1 - 2 * self._preparation[:, variant], 1.0).prod(axis=1)
        return float(observable.coeffs.real @ (polarisations * ~paulis.x.any(axis=1)))

    def _gates(self, steps: list[_Rotation | _Jumps], variant: int) -> Any:
        from pauli_prop.propagation import NoisyRotationGates

        gates = NoisyRotationGates([], [], [], [], [], [])
        for step in steps:
            if not step[1][..., variant % step[1].shape[-1]].any():
                continue
            if isinstance(step, _Rotation):
                gates.gates.append(self._row(step.pauli))
                gates.qargs.append([tuple(qubit for qubit, _ in step.pauli)])
                gates.thetas.append(2 * float(step.sizes[variant % len(step.sizes)]))
            else:
                gates.generators.append([*map(self._row, step.paulis)])
                gates.qargs.append([tuple(qubit for qubit, _ in pauli) for pauli in step.paulis])
                gates.rates.append(step.rates[:, variant % step.rates.shape[1]].tolist())
            gates.gate_types.append(isinstance(step, _Jumps))
        return gates

    def _row(self, pauli: Pauli) -> NDArray[np.bool_]:
        if pauli not in self._rows:
            row = self._rows[pauli] = np.zeros(2 * self._width, bool)
            for qubit, code in pauli:
                row[qubit] = code != Z
                row[self._width + qubit] = code != X
        return self._rows[pauli]


def _steps(operation: Any) -> Iterator[_Rotation | _Jumps | _Push]:
    match operation:
        case Ideal(qubits, gate, matrix):
            yield from _rotations(qubits, gate, matrix)
        case Phases(angles):
            yield from (
                _Rotation(tuple((qubit, Z) for qubit in string), own) for string, own in angles.items()
            )
        case Collapse(qubit, clbit):
            yield _Jumps([((qubit, Z),)], np.full((1, 1), _CERTAIN))
            yield from [_Push(qubit, np.ones(1), keeps=False)] * (clbit is None)
        case Evolve(effect, weight):
            values = dict(zip(effect.terms, weight * effect.values, strict=True))
            yield from (_Rotation(t.left, own) for t, own in values.items() if t.kind == Kind.HAMILTONIAN)
            if rates := {term.left: own for term, own in values.items() if term.kind == Kind.RATE}:
                yield _Jumps([*rates], np.array([*rates.values()]))
            for term, own in values.items():
                if term.kind == Kind.IMAG and term.is_idle:
                    yield _Push(term.support[0], -4 * own)


def _rotations(qubits: tuple[int, ...], gate: Any, matrix: NDArray) -> Iterator[_Rotation]:
    """A gate whose Hamiltonian has strings that do not commute is taken by its definition."""
    if gate.name == "rz":
        yield _Rotation(((qubits[0], Z),), np.array([float(gate.params[0]) / 2]))
        return
    strings = Action(qubits, (), ())
    terms = {
        strings.string(index): size
        for index, size in enumerate(_hamiltonian(matrix.tobytes()))
        if index and size
    }
    letters = [dict(pauli) for pauli in terms]
    if all(
        sum(p[qubit] != q[qubit] for qubit in p.keys() & q.keys()) % 2 == 0 for p in letters for q in letters
    ):
        yield from (_Rotation(pauli, np.array([size])) for pauli, size in terms.items())
        return
    for item in gate.definition.data:
        own = tuple(qubits[gate.definition.find_bit(qubit).index] for qubit in item.qubits)
        yield from _rotations(own, item.operation, Operator(item.operation).data)


@lru_cache(256)
def _hamiltonian(matrix: bytes) -> tuple[float, ...]:
    elements = np.frombuffer(matrix, complex)
    return hamiltonian_of(elements.reshape(math.isqrt(len(elements)), -1))


def _pushed(observable: SparsePauliOp, pushes: list[_Push], variant: int, least: float) -> SparsePauliOp:
    z = observable.paulis.z
    x = observable.paulis.x
    coefficients = observable.coeffs.real
    for qubit, sizes, keeps in pushes:
        is_along = z[:, qubit] & ~x[:, qubit]
        gained = coefficients * sizes[variant % len(sizes)]
        rows = np.flatnonzero(is_along & (np.abs(gained) > least))
        kept = slice(None) if keeps else ~is_along
        new = z[rows]
        new[:, qubit] = False
        z = np.vstack([z[kept], new])
        x = np.vstack([x[kept], x[rows]])
        coefficients = np.append(coefficients[kept], gained[rows])
    if not (pushes and len(coefficients)):
        return observable if not pushes else 0 * observable
    return SparsePauliOp(PauliList.from_symplectic(z, x), coefficients, ignore_pauli_phase=True, copy=False)
