"""A layer of gates on physical qubits, and the Clifford operation that it is meant to be."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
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
# An angle typed to seven digits still counts as a quarter turn.
_ROUNDING = 1e-6
# Gates whose process fidelity to the ideal ones is lower have faded before the first depth that amplifies anything.
_LEAST_FIDELITY = 0.9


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
    """The gates of a circuit on `width` qubits, which fall into blocks of one or two qubits.

    `ideal` is what they should do, if that is not what they say.
    """

    gates: tuple[Gate, ...]
    width: int
    ideal: tuple[Gate, ...] | None = None

    def __post_init__(self) -> None:
        for qubits in self.blocks:
            if len(qubits) > 2:
                raise _too_wide([gate for gate in self._every_gate if gate.qubits[0] in qubits])

    @classmethod
    def of(
        cls, circuit: object, *, to_run: bool = False, ideal: object = None, learned: bool = True
    ) -> Layer:
        """The layer of a circuit.

        Args:
            to_run: Whether to keep every gate as it is, for a processor.
            learned: Whether it must be Clifford, as one that is only simulated need not.
        """
        gates = _read(circuit, "layer", to_run)
        assert isinstance(circuit, QuantumCircuit)
        layer = cls(gates, circuit.num_qubits)
        if ideal is not None:
            intended = _read(ideal, "ideal", False)
            layer = cls(gates, max([layer.width, *(max(gate.qubits) + 1 for gate in intended)]), intended)
        if learned:
            layer._check_clifford()
        if to_run and all(gate.name == "rz" for gate in gates):
            raise ValueError("The layer has no gate that takes time. For idle qubits, use learn.")
        return layer

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Layer:
        width = check_count(stored["width"], "the layer's width", minimum=0)
        ideal = _restored(stored["ideal"], width) if "ideal" in stored else None
        layer = cls(_restored(stored["gates"], width), width, ideal)
        layer._check_clifford()
        return layer

    def stored(self) -> dict[str, Any]:
        """As JSON data."""
        parts = {"gates": self.gates} | ({} if self.ideal is None else {"ideal": self.ideal})
        lists = {
            key: [[g.name, [*g.qubits], [*g.params], g.label] for g in own] for key, own in parts.items()
        }
        return {"width": self.width} | lists

    @cached_property
    def qubits(self) -> tuple[int, ...]:
        """Those that have a gate."""
        return tuple(sorted({qubit for gate in self.gates for qubit in gate.qubits}))

    @cached_property
    def blocks(self) -> dict[tuple[int, ...], tuple[Gate, ...]]:
        """The gates by the qubits that they join, which are in the order of the first gate on two of them."""
        every = self._every_gate
        blocks = {}
        for group in connected_components(self.width, (gate.qubits for gate in every)):
            if own := [gate for gate in every if gate.qubits[0] in group]:
                qubits = next((gate.qubits for gate in own if len(gate.qubits) == len(group)), tuple(group))
                blocks[qubits] = tuple(gate for gate in self.gates if gate.qubits[0] in group)
        return blocks

    def intended(self, block: tuple[int, ...]) -> tuple[Gate, ...]:
        """The ideal gates of one of the `blocks`."""
        if self.ideal is None:
            return self.blocks[block]
        return tuple(gate for gate in self.ideal if gate.qubits[0] in block)

    def unitary(self, block: tuple[int, ...]) -> NDArray[np.complex128]:
        """What the gates of one of the `blocks` really do, with its first qubit as the lowest bit."""
        return _unitary(_local(self.blocks[block], block), len(block))

    def on(self, qubits: Sequence[int]) -> Clifford:
        """The ideal action where position i is `qubits[i]`. Blocks that lie wholly elsewhere are left out."""
        position = {qubit: i for i, qubit in enumerate(qubits)}
        actions = []
        for block, gates in self.blocks.items():
            if not position.keys().isdisjoint(block):
                check_within([*gates, *self.intended(block)], qubits)
                action = action_of(self.intended(block), block)
                assert action is not None
                actions.append(action._replace(positions=tuple(position[qubit] for qubit in block)))
        actions += [Action.identity(position[qubit]) for qubit in position.keys() - set().union(*self.blocks)]
        return Clifford(tuple(sorted(actions, key=lambda action: min(action.positions))))

    @property
    def _every_gate(self) -> tuple[Gate, ...]:
        return self.gates + (self.ideal or ())

    def _check_clifford(self) -> None:
        for block in self.blocks:
            gates = self.intended(block)
            if action_of(gates, block) is None:
                odd = next(gate for gate in gates if action_of([gate], block) is None)
                if self.ideal is not None:
                    raise ValueError(f"ideal is not Clifford: it has {odd}.")
                raise ValueError(
                    f"The layer is not Clifford: it has {odd}. If it is meant to be, give the Clifford layer as ideal=."
                )
            overlap = np.vdot(_unitary(_local(gates, block), len(block)), self.unitary(block))
            if (fidelity := abs(overlap) ** 2 / 4 ** len(block)) < _LEAST_FIDELITY:
                raise ValueError(
                    f"On the qubits {list(block)} the layer is far from ideal: "
                    f"their process fidelity is {fidelity:.2f}."
                )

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
    """A delay on any other qubit only pads a schedule."""
    for gate in gates:
        if gate.name == "delay":
            continue
        if missing := sorted(set(gate.qubits).difference(qubits)):
            raise ValueError(
                f"The layer has {gate}, but qubit {missing[0]} is not among those measured, {described(list(qubits))}."
            )


def action_of(gates: Sequence[Gate], qubits: tuple[int, ...]) -> Action | None:
    """What these gates make of the strings on one or two `qubits`, if they are Clifford together."""
    table = _table(_local(gates, qubits), len(qubits))
    return None if table is None else Action(qubits, *table)


def _read(circuit: object, name: str, to_run: bool) -> tuple[Gate, ...]:
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"{name} must be a QuantumCircuit or a box instruction, not {described(circuit)}.")
    check_not_a_body(circuit)
    if circuit.parameters:
        raise ValueError(f"The layer is not Clifford: its parameter {circuit.parameters[0]} has no value.")
    return tuple(_gates(circuit, range(circuit.num_qubits), to_run))


def _restored(entries: Any, width: int) -> tuple[Gate, ...]:
    gates = []
    for name, qubits, params, label in entries:
        gate = Gate(name, check_qubits(qubits, width), tuple(map(float, params)), label)
        known = name == "delay" or isinstance(_STANDARD.get(name), QiskitGate)
        if not known or (len(qubits), len(params)) != (
            _STANDARD[name].num_qubits,
            len(_STANDARD[name].params),
        ):
            raise ValueError(f"its layer has {gate}")
        gates.append(gate)
    return tuple(gates)


def _gates(circuit: QuantumCircuit, numbers: Sequence[int], to_run: bool) -> Iterator[Gate]:
    for item in circuit.data:
        operation = item.operation
        qubits = tuple(numbers[circuit.find_bit(q).index] for q in item.qubits)
        if item.name == "box":
            yield from _gates(operation.body, qubits, to_run)
        elif item.is_control_flow():
            raise ValueError(
                f"The layer has control flow ({item.name}), so it is not the same in every shot."
            )
        elif item.name == "delay" and operation.unit == "expr":
            raise ValueError(
                f"The layer has a stretch or another open delay on qubit {qubits[0]}, whose length only the service "
                "would know. Give it a fixed length."
            )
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


def _too_wide(gates: Sequence[Gate]) -> ValueError:
    """The error for gates that join more than two qubits."""
    wide = [gate for gate in gates if len(gate.qubits) > 1]
    for gate in wide:
        if len(gate.qubits) > 2:
            return ValueError(f"The layer has {gate}, but its gates may act on one or two qubits only.")
    first, second = next((a, b) for a, b in combinations(wide, 2) if len({*a.qubits, *b.qubits}) == 3)
    return ValueError(
        f"The layer's gates overlap: it has {first} and {second}, which join three qubits. "
        "Learn each layer on its own, or all of them with learn_circuit."
    )


def _local(gates: Sequence[Gate], qubits: tuple[int, ...]) -> tuple[Gate, ...]:
    return tuple(
        Gate(g.name, tuple(map(qubits.index, g.qubits)), g.params) for g in gates if g.name != "delay"
    )


@cache
def _unitary(gates: tuple[Gate, ...], width: int) -> NDArray[np.complex128]:
    circuit = QuantumCircuit(width)
    for gate in gates:
        circuit.append(gate.operation(), gate.qubits)
    return quantum_info.Operator(circuit).data


@cache
def _table(gates: tuple[Gate, ...], width: int) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
    """The images and the signs of an `Action`, if the gates have one."""
    unitary = _unitary(gates, width)
    paulis = reduce(np.kron, [MATRICES] * width)
    overlaps = np.einsum("jab,iba->ij", paulis, unitary @ paulis @ unitary.conj().T).real / 2**width
    if not np.abs(overlaps - overlaps.round()).max() <= _ROUNDING:
        return None
    return tuple(np.abs(overlaps).argmax(axis=1).tolist()), tuple(
        overlaps.round().sum(axis=1).astype(int).tolist()
    )
