"""The native gates that prepare, echo and measure a qubit with the fewest pulses."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import Target

from .._data.pulses import MEASURE, PREPARE
from .._data.settings import Settings

# A gate's name and its angles, where "a" and "b" stand for the two that a setting chooses.
NativeGates = tuple[tuple[Any, ...], ...]


@dataclass(frozen=True)
class NativePulses:
    """Gates with two angles that prepare any Pauli eigenstate from |0⟩, and that turn any basis into Z."""

    prepare: NativeGates
    measure: NativeGates

    def angles(self, settings: Settings) -> NDArray[np.float64]:
        """The parameter values `[setting, parameter]`: the four of position 0, then of position 1, ..."""
        prepare, measure = self._turns
        turns = np.concatenate([prepare[settings.axes - 1, settings.signs], measure[settings.bases]], axis=2)
        return turns.reshape(len(settings), -1) * (np.pi / 2)

    @cached_property
    def _turns(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Quarter turns by axis and sign for the preparation, and by basis for the measurement."""
        if self == STANDARD:
            # The model of pulse errors is built on exactly these angles.
            return PREPARE, MEASURE
        prepare = [[_smallest(self.prepare, "0", state) for state in pair] for pair in ("+-", "rl", "01")]
        # A qubit not measured is read in Z.
        return np.array(prepare), np.array([_smallest(self.measure, state, "0") for state in "0+r0"])


STANDARD = NativePulses(
    (("sx",), ("rz", "a"), ("sx",), ("rz", "b")),
    (("rz", "a"), ("sx",), ("rz", "b"), ("sx",)),
)
_CHOICES = (
    STANDARD,
    NativePulses((("r", "a", "b"),), (("r", "a", "b"),)),
    NativePulses((("rx", "a"), ("rz", "b")), (("rz", "b"), ("rx", "a"))),
    NativePulses((("ry", "a"), ("rz", "b")), (("rz", "b"), ("ry", "a"))),
    NativePulses((("u", "a", "b", 0),), (("u", "a", 0, "b"),)),
    NativePulses((("rx", "a"), ("ry", "b")), (("rx", "a"), ("ry", "b"))),
)
_ECHOES: tuple[NativeGates, ...] = (
    (("x",),),
    (("r", np.pi, 0),),
    (("rx", np.pi),),
    (("u", np.pi, -np.pi / 2, np.pi / 2),),
    (("sx",), ("sx",)),
    (("rz", np.pi / 2), ("ry", np.pi), ("rz", -np.pi / 2)),
)


def native_pulses(target: Target | None, qubits: Sequence[int]) -> NativePulses:
    """The first choice that all qubits have; failing that the standard one, for the transpiler to translate."""
    return next((p for p in _CHOICES if is_native(p.prepare + p.measure, target, qubits)), STANDARD)


def native_echo(target: Target | None, qubits: Sequence[int]) -> NativeGates:
    """Half a turn about X, chosen in the same way."""
    return next((gates for gates in _ECHOES if is_native(gates, target, qubits)), _ECHOES[0])


def native_paulis(target: Target | None, qubits: Sequence[int]) -> tuple[NativeGates, ...]:
    """The gates of each of the `PULSE_LETTERS` between two layers.

    X is made of `sx` where that is native. Its axis is then that of the preparations, and needs no calibration.
    """
    halves = (("sx",), ("sx",))
    turn = (("rz", np.pi),)
    flip = halves if is_native(halves, target, qubits) else native_echo(target, qubits)
    return (), flip, turn + flip, turn, (), turn + flip + turn, flip + turn, turn


def is_native(gates: NativeGates, target: Target | None, qubits: Sequence[int]) -> bool:
    if target is None:
        return True
    for name in {gate[0] for gate in gates}:
        if not all(target.instruction_supported(name, (qubit,)) for qubit in qubits):
            return False
        # A target may hold a rotation at one fixed angle only.
        operation = target.operation_from_name(name)
        angles = () if isinstance(operation, type) else operation.params
        if not all(isinstance(angle, ParameterExpression) for angle in angles):
            return False
    return True


def append(circuit: QuantumCircuit, gates: NativeGates, qubit: int, a: Any = None, b: Any = None) -> None:
    for name, *angles in gates:
        getattr(circuit, name)(*({"a": a, "b": b}.get(angle, angle) for angle in angles), qubit)


def _smallest(gates: NativeGates, start: str, end: str) -> tuple[int, int]:
    """The fewest quarter turns (a, b) with which the gates take one labelled state to another."""

    def arrives(turns: tuple[int, int]) -> bool:
        append(circuit := QuantumCircuit(1), gates, 0, *(np.pi / 2 * turn for turn in turns))
        return Statevector.from_label(start).evolve(Operator(circuit)).equiv(Statevector.from_label(end))

    pairs = itertools.product((0, 1, -1, 2), (0, 1, -1, 2))
    return min(filter(arrives, pairs), key=lambda turns: abs(turns[0]) + abs(turns[1]))
