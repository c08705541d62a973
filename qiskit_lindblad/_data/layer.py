"""A layer of Clifford gates on physical qubits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit, quantum_info
from qiskit.circuit import Delay, Instruction
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError

from .._pauli.clifford import Action, Clifford
from .._pauli.labels import MATRICES, connected_components
from .._support.checks import check_count, check_qubits
from .._support.words import described

_STANDARD = get_standard_gate_name_mapping()
# These may stand beside a qubit's one real gate.
_VIRTUAL = ("rz", "delay")
# An angle typed to seven digits still counts as a quarter turn.
_ROUNDING = 1e-6


class Gate(NamedTuple):
    """One of Qiskit's standard gates, or a delay with its unit as the label."""

    name: str
    qubits: tuple[int, ...]
    params: tuple[float, ...] = ()
    label: str | None = None

    def operation(self) -> Instruction:
        if self.name == "delay":
            return Delay(int(self.params[0]) if self.label == "dt" else self.params[0], self.label)
        return _STANDARD[self.name].base_class(*self.params, label=self.label)

    def __str__(self) -> str:
        angles = f"({', '.join(f'{angle:.6g}' for angle in self.params)})" if self.params else ""
        return f"{self.name}{angles} on the qubits {list(self.qubits)}"


@dataclass(frozen=True)
class Layer:
    """The gates of a circuit on `width` qubits, which fall into Clifford blocks of one or two qubits."""

    gates: tuple[Gate, ...]
    width: int

    def __post_init__(self) -> None:
        for qubits, gates in self.blocks.items():
            wide = [gate for gate in gates if len(gate.qubits) > 1]
            if len(wide) > 1 and len(qubits) > 2:
                raise _overlap(wide)
            if len(qubits) > 2:
                raise ValueError(f"The layer has {wide[0]}, but its gates may act on one or two qubits only.")
            if _table(_local(gates, qubits), len(qubits)) is None:
                odd = next(g for g in gates if _table(_local([g], qubits), len(qubits)) is None)
                raise ValueError(f"The layer is not Clifford: it has {odd}.")

    @classmethod
    def of(cls, circuit: object, *, to_run: bool = False) -> Layer:
        """A layer that is `to_run` keeps every gate as it is, and has one on each qubit at most."""
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(f"layer must be a QuantumCircuit or a box instruction, not {described(circuit)}.")
        check_not_a_body(circuit)
        if circuit.parameters:
            raise ValueError(
                f"The layer is not Clifford: its parameter {circuit.parameters[0]} has no value."
            )
        gates = tuple(_gates(circuit, range(circuit.num_qubits), to_run))
        real = [gate for gate in gates if gate.name not in _VIRTUAL]
        if to_run and sum(len(gate.qubits) for gate in real) > len({q for gate in real for q in gate.qubits}):
            raise _overlap(real)
        layer = cls(gates, circuit.num_qubits)
        if to_run and all(gate.name == "rz" for gate in gates):
            raise ValueError("The layer has no gate that takes time. For idle qubits, use learn.")
        return layer

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Layer:
        width = check_count(stored["width"], "the layer's width", minimum=0)
        gates = []
        for name, qubits, params, label in stored["gates"]:
            gate = Gate(name, check_qubits(qubits, width), tuple(map(float, params)), label)
            known = name == "delay" or isinstance(_STANDARD.get(name), QiskitGate)
            if not known or (len(qubits), len(params)) != (
                _STANDARD[name].num_qubits,
                len(_STANDARD[name].params),
            ):
                raise ValueError(f"its layer has {gate}")
            gates.append(gate)
        return cls(tuple(gates), width)

    def stored(self) -> dict[str, Any]:
        """As JSON data."""
        return {
            "width": self.width,
            "gates": [[g.name, [*g.qubits], [*g.params], g.label] for g in self.gates],
        }

    @cached_property
    def qubits(self) -> tuple[int, ...]:
        """Those that have a gate."""
        return tuple(sorted({qubit for gate in self.gates for qubit in gate.qubits}))

    @cached_property
    def blocks(self) -> dict[tuple[int, ...], tuple[Gate, ...]]:
        """The gates by the qubits that they join, which are in the order of the first gate on two of them."""
        blocks = {}
        for group in connected_components(self.width, (gate.qubits for gate in self.gates)):
            if gates := tuple(gate for gate in self.gates if gate.qubits[0] in group):
                blocks[next((g.qubits for g in gates if len(g.qubits) == len(group)), tuple(group))] = gates
        return blocks

    def on(self, qubits: Sequence[int]) -> Clifford:
        """The layer's action where position i is `qubits[i]`. Blocks that lie wholly elsewhere are left out."""
        position = {qubit: i for i, qubit in enumerate(qubits)}
        actions = []
        for block, gates in self.blocks.items():
            if not position.keys().isdisjoint(block):
                check_within(gates, qubits)
                table = _table(_local(gates, block), len(block))
                assert table is not None
                actions.append(Action(tuple(position[qubit] for qubit in block), *table))
        actions += [Action.identity(position[qubit]) for qubit in position.keys() - set(self.qubits)]
        return Clifford(tuple(sorted(actions, key=lambda action: min(action.positions))))

    def append_to(self, circuit: QuantumCircuit) -> QuantumCircuit:
        for gate in self.gates:
            circuit.append(gate.operation(), gate.qubits)
        return circuit


def check_not_a_body(circuit: QuantumCircuit) -> None:
    """The body of a box numbers its qubits from 0, though they remember their places in the circuit around it."""
    for place, qubit in enumerate(circuit.qubits):
        # Qiskit has no public name for where a qubit came from.
        register = getattr(qubit, "_register", None)
        if register is not None and register not in circuit.qregs and qubit._index != place:
            raise ValueError(
                f"This circuit is the body of a box: its qubit {place} was qubit {qubit._index} outside. Give the "
                "box instruction itself, such as circuit.data[0], which knows the physical qubits."
            )


def check_within(gates: Sequence[Gate], qubits: Sequence[int]) -> None:
    for gate in gates:
        if missing := sorted(set(gate.qubits).difference(qubits)):
            raise ValueError(
                f"The layer has {gate}, but qubit {missing[0]} is not among those measured, {described(list(qubits))}."
            )


def _gates(circuit: QuantumCircuit, numbers: Sequence[int], to_run: bool) -> Iterator[Gate]:
    for item in circuit.data:
        operation = item.operation
        qubits = tuple(numbers[circuit.find_bit(q).index] for q in item.qubits)
        if item.name == "box":
            yield from _gates(operation.body, qubits, to_run)
        elif item.name == "delay":
            yield Gate("delay", qubits, (float(operation.duration),), operation.unit)
        elif item.is_standard_gate() and qubits:
            yield Gate(item.name, qubits, tuple(map(float, item.params)), item.label)
        elif item.name != "barrier" and qubits:
            try:
                parts = quantum_info.Clifford(operation).to_circuit()
            except (QiskitError, TypeError):
                raise ValueError(f"The layer is not Clifford: it has {Gate(item.name, qubits)}.") from None
            if to_run:
                raise ValueError(f"The layer has {Gate(item.name, qubits)}, which is not a native gate.")
            yield from _gates(parts, qubits, to_run)


def _overlap(gates: Sequence[Gate]) -> ValueError:
    pairs = ((a, b) for i, b in enumerate(gates) for a in gates[:i] if set(a.qubits) & set(b.qubits))
    first, second = min(pairs, key=lambda pair: set(pair[0].qubits) == set(pair[1].qubits))
    return ValueError(
        f"The layer's gates overlap: it has {first} and {second}. Learn each layer of gates on its own."
    )


def _local(gates: Sequence[Gate], qubits: tuple[int, ...]) -> tuple[Gate, ...]:
    return tuple(
        Gate(g.name, tuple(map(qubits.index, g.qubits)), g.params) for g in gates if g.name != "delay"
    )


@cache
def _table(gates: tuple[Gate, ...], width: int) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
    """The images and the signs of an `Action`, if the gates have one."""
    circuit = QuantumCircuit(width)
    for gate in gates:
        circuit.append(gate.operation(), gate.qubits)
    unitary = quantum_info.Operator(circuit).data
    paulis = reduce(np.kron, [MATRICES] * width)
    overlaps = np.einsum("jab,iba->ij", paulis, unitary @ paulis @ unitary.conj().T).real / 2**width
    if not np.abs(overlaps - overlaps.round()).max() <= _ROUNDING:
        return None
    return tuple(np.abs(overlaps).argmax(axis=1).tolist()), tuple(
        overlaps.round().sum(axis=1).astype(int).tolist()
    )
