"""A layer of gates on physical qubits, and the operation that it is meant to be."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import ClassicalRegister, QuantumCircuit

from .._pauli.clifford import Action, Clifford
from .._pauli.labels import connected_components
from .._support.checks import check_count
from .._support.words import described
from .gates import Gate, action_of, append_gates, gates_of, unitary_of

# The classical register of the outcomes that a layer measures.
MID_REGISTER = "mid"
# Gates whose process fidelity to the ideal ones is lower have faded before the first depth that amplifies anything.
_LEAST_FIDELITY = 0.9
# These do nothing to a qubit without coherence.
_BESIDE_MEASUREMENTS = ("delay", "id", "rz")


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
            self._check_collapses(qubits)
            self._check_ideal(qubits)

    @classmethod
    def of(cls, circuit: object, *, to_run: bool = False, ideal: object = None) -> Layer:
        """The layer of a circuit. One that is `to_run` keeps every gate as it is, for a processor."""
        gates = _read(circuit, "layer", to_run)
        assert isinstance(circuit, QuantumCircuit)
        if to_run and all(gate.name == "rz" for gate in gates):
            raise ValueError("The layer has no gate that takes time. For idle qubits, use learn.")
        if ideal is None:
            return cls(gates, circuit.num_qubits)
        intended = _read(ideal, "ideal", False)
        width = max([circuit.num_qubits, *(max(gate.qubits) + 1 for gate in intended)])
        return cls(gates, width, intended)

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Layer:
        width = check_count(stored["width"], "the layer's width", minimum=0)
        gates, ideal = (
            tuple(Gate.restored(entry, width) for entry in own)
            for own in (stored["gates"], stored.get("ideal", ()))
        )
        return cls(gates, width, ideal if "ideal" in stored else None)

    def stored(self) -> dict[str, Any]:
        """As JSON data."""
        parts = {"gates": self.gates} | ({} if self.ideal is None else {"ideal": self.ideal})
        return {"width": self.width} | {key: [gate.stored() for gate in own] for key, own in parts.items()}

    @cached_property
    def is_clifford(self) -> bool:
        """Whether it is made of Clifford gates and delays, with no measurement or reset."""
        return self.beyond_clifford is None

    @cached_property
    def beyond_clifford(self) -> Gate | None:
        """A gate that keeps the layer from being Clifford."""
        for block in self.blocks:
            gates = self.intended(block)
            for gate in gates:
                if gate.collapses or (
                    action_of(gates, block).remainder and action_of([gate], block).remainder
                ):
                    return gate
        return None

    @cached_property
    def measurements(self) -> tuple[int, ...]:
        """The qubit of each measurement, in their order."""
        return tuple(gate.qubits[0] for gate in self.gates if gate.measures)

    @cached_property
    def reset_qubits(self) -> frozenset[int]:
        return frozenset(gate.qubits[0] for gate in self.gates if gate.resets)

    @property
    def needs_version_3(self) -> bool:
        """Whether it is more than the standard Clifford gates that the earlier formats hold."""
        return self.ideal is not None or not self.is_clifford or any(gate.is_custom for gate in self.gates)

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
        return unitary_of(self.blocks[block], block)

    def on(self, qubits: Sequence[int]) -> Clifford:
        """The ideal action where position i is `qubits[i]`. Blocks that lie wholly elsewhere are left out."""
        position = {qubit: i for i, qubit in enumerate(qubits)}
        actions = []
        for block, gates in self.blocks.items():
            if not position.keys().isdisjoint(block):
                check_within([*gates, *self.intended(block)], qubits)
                action = action_of(self.intended(block), block)
                actions.append(action._replace(positions=tuple(position[qubit] for qubit in block)))
        actions += [Action.identity(position[qubit]) for qubit in position.keys() - set().union(*self.blocks)]
        reset = frozenset(position[qubit] for qubit in self.reset_qubits if qubit in position)
        measured = frozenset(position[qubit] for qubit in self.measurements if qubit in position)
        return Clifford(
            tuple(sorted(actions, key=lambda action: min(action.positions))), measured - reset, reset
        )

    def check_lasts_on(self, qubits: Sequence[int]) -> None:
        if self.reset_qubits.issuperset(qubits):
            raise ValueError(
                f"The layer resets all of the qubits {described(list(qubits))}, so none of its errors adds up. "
                "Measure their neighbours too."
            )

    @property
    def _every_gate(self) -> tuple[Gate, ...]:
        return self.gates + (self.ideal or ())

    def _check_collapses(self, block: tuple[int, ...]) -> None:
        """A qubit that is measured or reset must keep its Z, so that it can be followed as a classical bit."""
        own, intended = (
            [gate for gate in gates if gate.collapses] for gates in (self.blocks[block], self.intended(block))
        )
        if [gate.resets for gate in own] != [gate.resets for gate in intended]:
            raise ValueError(
                f"On the qubits {list(block)}, ideal has other measurements or resets than the layer."
            )
        for gate in self._every_gate if own else ():
            if gate.qubits[0] in block and not gate.collapses and gate.name not in _BESIDE_MEASUREMENTS:
                raise ValueError(
                    f"The layer has both {own[0]} and {gate}. Learn the gates of a measured or reset qubit as a "
                    "layer of their own."
                )

    def _check_ideal(self, block: tuple[int, ...]) -> None:
        intended = self.intended(block)
        for gate in intended:
            if gate.is_opaque:
                hint = " Say what the layer should do with ideal=." if self.ideal is None else ""
                raise ValueError(f"The layer has {gate}, which has neither a matrix nor a definition.{hint}")
        if self.ideal is None or any(gate.is_opaque for gate in self.blocks[block]):
            return
        overlap = np.vdot(unitary_of(intended, block), self.unitary(block))
        if (fidelity := abs(overlap) ** 2 / 4 ** len(block)) < _LEAST_FIDELITY:
            raise ValueError(
                f"On the qubits {list(block)} the layer is far from ideal: "
                f"their process fidelity is {fidelity:.2f}."
            )

    def append_to(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit gains a register for the outcomes of the measurements, if there are any."""
        register = ClassicalRegister(len(self.measurements), MID_REGISTER)
        if register.size:
            circuit.add_register(register)
        return append_gates(circuit, self.gates, list(register))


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


def _read(circuit: object, name: str, to_run: bool) -> tuple[Gate, ...]:
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"{name} must be a QuantumCircuit or a box instruction, not {described(circuit)}.")
    check_not_a_body(circuit)
    if circuit.parameters:
        raise ValueError(f"The layer's parameter {circuit.parameters[0]} has no value. Assign it one.")
    return tuple(gates_of(circuit, range(circuit.num_qubits), to_run=to_run))
