"""The gates of a layer as plain data, and what a block of them does."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit, quantum_info
from qiskit.circuit import Delay, Instruction
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from scipy.linalg import schur

from .._pauli.clifford import Action, strings_on, transfer_matrix
from .._support.checks import check_qubits

_STANDARD = get_standard_gate_name_mapping()
# An angle typed to seven digits still counts as a quarter turn.
_ROUNDING = 1e-6
# IBM numbers the variants that are meant for the middle of a circuit, as in `measure_2`.
_MEASUREMENT = re.compile(r"measure(_\w+)?")
# `measure_reset` does both.
_RESET = re.compile(r"(measure_)?reset(_\w+)?")
# On IBM's chips a tunable coupler makes these, with no drive.
_COUPLER_GATES = ("cz", "rzz")
# A chip has a few hundred blocks.
_KEPT_BLOCKS = 4096


class Gate(NamedTuple):
    """A gate on physical qubits, a measurement, a reset, or a delay with its unit as the label.

    `matrix` is None for Qiskit's standard gates. A custom gate has its elements row by row, or none if it is opaque.
    """

    name: str
    qubits: tuple[int, ...]
    params: tuple[float, ...] = ()
    label: str | None = None
    matrix: tuple[complex, ...] | None = None

    @classmethod
    def restored(cls, entry: Any, width: int) -> Gate:
        name, qubits, params, label, *custom = entry
        gate = cls(name, check_qubits(qubits, width), tuple(map(float, params)), label)
        if custom:
            gate = gate._replace(matrix=tuple(complex(real, imaginary) for real, imaginary in custom[0]))
        if not gate.is_valid():
            raise ValueError(f"its layer has {gate}")
        return gate

    @staticmethod
    def custom(operation: Any, qubits: tuple[int, ...]) -> Gate:
        """Of an operation that is none of Qiskit's standard gates."""
        return _custom(operation, qubits)

    def stored(self) -> list[Any]:
        """As JSON data."""
        custom = [] if self.matrix is None else [[[value.real, value.imag] for value in self.matrix]]
        return [self.name, [*self.qubits], [*self.params], self.label, *custom]

    @property
    def is_custom(self) -> bool:
        return self.matrix is not None

    @property
    def is_opaque(self) -> bool:
        return self.matrix == ()

    @property
    def measures(self) -> bool:
        return self.matrix is None and bool(_MEASUREMENT.fullmatch(self.name))

    @property
    def resets(self) -> bool:
        return self.matrix is None and bool(_RESET.fullmatch(self.name))

    @property
    def collapses(self) -> bool:
        """Whether it leaves its qubit without coherence."""
        return self.measures or self.resets

    @property
    def uses_coupler(self) -> bool:
        """Whether a tunable coupler may make it, whose exchange ignores the qubits' frames."""
        return self.name in _COUPLER_GATES

    def operation(self) -> Instruction:
        if self.collapses:
            return _STANDARD.get(self.name) or Instruction(self.name, 1, int(self.measures), [])
        if self.name == "delay":
            return Delay(int(self.params[0]) if self.label == "dt" else self.params[0], self.label)
        if self.matrix is None:
            return _STANDARD[self.name].base_class(*self.params, label=self.label)
        width = len(self.qubits)
        custom = QiskitGate(self.name, width, list(self.params), self.label)
        if self.is_opaque:
            return custom
        unitary = UnitaryGate(np.reshape(self.matrix, (2**width, 2**width)), self.label)
        custom.definition = QuantumCircuit(width).compose(unitary)
        return unitary if self.name == unitary.name else custom

    def __str__(self) -> str:
        angles = f"({', '.join(f'{angle:.6g}' for angle in self.params)})" if self.params else ""
        return f"{self.name}{angles} on the qubits {list(self.qubits)}"

    def is_valid(self) -> bool:
        if not all(map(math.isfinite, self.params)):
            return False
        if self.matrix is not None:
            size = 2 ** len(self.qubits)
            if not isinstance(self.name, str) or len(self.matrix) not in (0, size**2):
                return False
            return self.is_opaque or quantum_info.Operator(np.reshape(self.matrix, (size, size))).is_unitary()
        if self.collapses:
            return (len(self.qubits), len(self.params)) == (1, 0)
        known = _STANDARD.get(self.name)
        if not isinstance(known, QiskitGate | Delay):
            return False
        return (len(self.qubits), len(self.params)) == (known.num_qubits, len(known.params))


def gates_of(circuit: QuantumCircuit, numbers: Sequence[int], *, to_run: bool) -> Iterator[Gate]:
    """The circuit's gates, with its qubit i as `numbers[i]`. Unless they are `to_run`, wide ones are taken apart."""
    for item in circuit.data:
        operation = item.operation
        qubits = tuple(numbers[circuit.find_bit(q).index] for q in item.qubits)
        if item.name == "barrier" or not qubits:
            continue
        if item.name == "box":
            yield from gates_of(operation.body, qubits, to_run=to_run)
        elif item.is_control_flow():
            raise ValueError(
                f"The layer has control flow ({item.name}), so it is not the same in every shot."
            )
        elif item.name == "delay":
            yield _delay(operation, qubits)
        elif Gate(item.name, qubits).collapses and not isinstance(operation, QiskitGate):
            yield _checked(Gate(item.name, qubits))
        elif item.is_standard_gate():
            yield _checked(Gate(item.name, qubits, tuple(map(float, item.params)), item.label))
        elif not to_run and (parts := _parts(operation)) is not None:
            yield from gates_of(parts, qubits, to_run=False)
        else:
            yield _custom(operation, qubits)


def append_gates(circuit: QuantumCircuit, gates: Sequence[Gate], clbits: Sequence[Any]) -> QuantumCircuit:
    """The measurements among them write to the `clbits` in turn."""
    unused = iter(clbits)
    for gate in gates:
        circuit.append(gate.operation(), gate.qubits, [next(unused)] if gate.measures else [])
    return circuit


def _angles_of(params: Sequence[Any]) -> tuple[float, ...]:
    """Those of a gate's parameters that are real numbers, unlike the matrix of a `unitary`."""
    return tuple(float(value) for value in params if isinstance(value, Real))


def unitary_of(gates: Sequence[Gate], qubits: tuple[int, ...]) -> NDArray[np.complex128]:
    """The product of the unitary ones among these gates, with the first of the `qubits` as the lowest bit."""
    return _unitary(_local(gates, qubits), len(qubits))


def action_of(gates: Sequence[Gate], qubits: tuple[int, ...]) -> Action:
    """What these gates make of the strings on one or two `qubits`."""
    return _action(_local(gates, qubits), len(qubits))._replace(positions=qubits)


def _checked(gate: Gate) -> Gate:
    if not gate.is_valid():
        raise ValueError(f"The layer has {gate}, which is not a unitary gate.")
    return gate


def _delay(operation: Delay, qubits: tuple[int, ...]) -> Gate:
    if operation.unit == "expr":
        raise ValueError(
            f"The layer has a stretch or another open delay on qubit {qubits[0]}, whose length only the service "
            "would know. Give it a fixed length."
        )
    return Gate("delay", qubits, (float(operation.duration),), operation.unit)


def _parts(operation: Any) -> QuantumCircuit | None:
    """Standard gates for an instruction that is Clifford, or that is defined on more than two qubits."""
    try:
        return quantum_info.Clifford(operation).to_circuit()
    except (QiskitError, TypeError):
        return getattr(operation, "definition", None) if operation.num_qubits > 2 else None


def _custom(operation: Any, qubits: tuple[int, ...]) -> Gate:
    angles = _angles_of(getattr(operation, "params", ()))
    gate = Gate(operation.name, qubits, angles, getattr(operation, "label", None), ())
    if len(qubits) > 2:
        return gate
    try:
        return _checked(gate._replace(matrix=tuple(quantum_info.Operator(operation).data.ravel().tolist())))
    except (QiskitError, TypeError):
        if isinstance(operation, QiskitGate):
            return gate
        raise ValueError(f"The layer has {gate}, which is not a unitary gate.") from None


def _local(gates: Sequence[Gate], qubits: tuple[int, ...]) -> tuple[Gate, ...]:
    acting = (gate for gate in gates if gate.name != "delay" and not gate.collapses)
    return tuple(gate._replace(qubits=tuple(map(qubits.index, gate.qubits)), label=None) for gate in acting)


@lru_cache(_KEPT_BLOCKS)
def _unitary(gates: tuple[Gate, ...], width: int) -> NDArray[np.complex128]:
    circuit = QuantumCircuit(width)
    for gate in gates:
        circuit.append(gate.operation(), gate.qubits)
    return quantum_info.Operator(circuit).data


@lru_cache(_KEPT_BLOCKS)
def _action(gates: tuple[Gate, ...], width: int) -> Action:
    """U = exp(−iK) C, where C is whichever is nearer to U: the gates with their angles rounded, or the identity."""
    unitary = _unitary(gates, width)
    if _is_clifford(unitary):
        return _permutation(unitary)
    rounded = _unitary(tuple(own for gate in gates for own in _rounded(gate, width)), width)
    clifford = max(np.eye(2**width, dtype=complex), rounded, key=lambda c: round(abs(np.vdot(c, unitary)), 9))
    return _permutation(clifford)._replace(remainder=hamiltonian_of(unitary @ clifford.conj().T))


def _rounded(gate: Gate, width: int) -> tuple[Gate, ...]:
    """The gate with its angles at the nearest quarter or half turns, if that is Clifford; and else no gate."""
    for step in math.pi / 2, math.pi:
        near = (gate._replace(params=tuple(step * round(angle / step) for angle in gate.params)),)
        if _is_clifford(_unitary(near, width)):
            return near
    return ()


def _is_clifford(unitary: NDArray[np.complex128]) -> bool:
    transfer = transfer_matrix(unitary)
    return bool(np.abs(transfer - transfer.round()).max() <= _ROUNDING)


def _permutation(clifford: NDArray[np.complex128]) -> Action:
    transfer = transfer_matrix(clifford).round().astype(int)
    positions = tuple(range(len(clifford) // 2))
    return Action(
        positions, tuple(np.abs(transfer).argmax(axis=0).tolist()), tuple(transfer.sum(axis=0).tolist())
    )


def hamiltonian_of(unitary: NDArray[np.complex128]) -> tuple[float, ...]:
    """The coefficients k_P for which exp(−i Σ k_P P) is this unitary, up to a global phase."""
    diagonal, basis = schur(unitary, output="complex")
    phases = np.angle(diagonal.diagonal())
    # The branch cut goes into the widest gap between the eigenphases, which keeps K small.
    ordered = np.sort(phases)
    gaps = np.diff(ordered, append=ordered[0] + 2 * np.pi)
    cut = ordered[gaps.argmax()] + gaps.max() / 2
    energies = -((phases - cut) % (2 * np.pi))
    hamiltonian = (basis * (energies - energies.mean())) @ basis.conj().T
    coefficients = np.einsum("pab,ba->p", strings_on(len(unitary) // 2), hamiltonian).real / len(unitary)
    return tuple((coefficients.round(12) + 0.0).tolist())
