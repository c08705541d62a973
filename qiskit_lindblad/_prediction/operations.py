"""A circuit with its errors written into it.

A gate acts at the middle of its time, and its further error follows at once. The idle terms act all the time. Each of
them adds up until an instruction comes with which it does not commute, and so do an instruction's phases on other
qubits during its time. A measurement collapses its qubit at its start.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import Operator

from .._data.device import Native
from .._noise.terms import Kind, Term
from .._pauli.labels import Z
from .local import LocalNoise, Values
from .timeline import VIRTUAL, Timed

# Idle terms that do not commute take turns after a rotation by at most this many radians.
_LONGEST_TURN = 0.05
_MOST_TURNS = 2000
# No backend says when an instruction resets, or acts on other qubits. This is the rms of an even spread over its time.
_TIMING_DOUBT = 12**-0.5
# A superoperator on so many qubits has 256 rows.
_MOST_QUBITS = 4


@dataclass(frozen=True, eq=False)
class Effect:
    """Terms on the same few positions, with their values `[term, variant]`."""

    qubits: tuple[int, ...]
    terms: tuple[Term, ...]
    values: NDArray[np.float64]

    @cached_property
    def keeps_z(self) -> bool:
        """Whether it commutes with every rotation about Z, as relaxation and dephasing do."""
        return all(term.only_z or term.is_idle for term in self.terms)


class Ideal(NamedTuple):
    qubits: tuple[int, ...]
    operation: Any
    matrix: NDArray[np.complex128]


class Evolve(NamedTuple):
    """exp(weight · L), for the effect's generator L."""

    effect: Effect
    weight: float


class Phases(NamedTuple):
    """exp(−i Σ h Z_S), with the h of each set S of positions in each variant."""

    angles: dict[tuple[int, ...], NDArray[np.float64]]


class Swap(NamedTuple):
    """exp(−i (z |01⟩⟨10| + h.c.)), with the z of each variant."""

    qubits: tuple[int, ...]
    amplitudes: NDArray[np.complex128]


class Collapse(NamedTuple):
    """A measurement into a classical bit, or into none if that is −1; or a reset if it is None."""

    qubit: int
    clbit: int | None


Operation = Ideal | Evolve | Phases | Swap | Collapse


class NoisyCircuit(NamedTuple):
    """`finals` holds the position that each classical bit reads at the end, and `sources` that of every bit."""

    width: int
    operations: list[Operation]
    finals: dict[int, int]
    sources: dict[int, int]
    values: Values

    @property
    def recorded(self) -> list[int]:
        """The classical bits that keep an outcome from within the circuit."""
        return sorted(self.sources.keys() - self.finals.keys())


def noisy_circuit(
    local: LocalNoise, values: Values, rng: np.random.Generator, *, least_phase: float = 0.0
) -> NoisyCircuit:
    """Between pulses that follow each other, a ZZ phase below `least_phase` radians waits for the next."""
    return _Writer(local, values, rng, least_phase).written()


class _Writer:
    def __init__(
        self, local: LocalNoise, values: Values, rng: np.random.Generator, least_phase: float
    ) -> None:
        self._local = local
        self._values = values
        self._rng = rng
        self._least_phase = least_phase
        self._operations: list[Operation] = []

        # By owner: the ZZ shifts and other strings of Z, and the effects of all other terms.
        self._shifts = defaultdict[Native | None, dict[tuple[int, ...], NDArray]](dict)
        self._effects = defaultdict[Native | None, list[Effect]](list)
        self._sort_terms()
        self._touching = defaultdict[int, list[Effect]](list)
        for effect in self._effects[None]:
            for qubit in effect.qubits:
                self._touching[qubit].append(effect)
        self._strings = defaultdict[int, list[tuple[int, ...]]](list)
        for string in dict.fromkeys(string for own in self._shifts.values() for string in own):
            for qubit in string:
                self._strings[qubit].append(string)
        # Up to when each idle effect or string has been written, and the instructions since then on each string.
        self._written = defaultdict[Any, float](float)
        self._running = defaultdict[tuple[int, ...], list[Timed]](list)
        self._lateness = _TIMING_DOUBT * self._draw()
        self._owed = defaultdict[tuple[int, ...], Any](float)

    def _sort_terms(self) -> None:
        local = self._local
        groups = defaultdict[tuple, dict[Term, NDArray]](dict)
        for (owner, term, _), row in zip(local.parts, self._values.terms, strict=True):
            own = {local.positions[qubit] for qubit in owner.qubits} if owner else set()
            is_inside = own.issuperset(term.support)
            if (
                term.kind == Kind.HAMILTONIAN
                and term.only_z
                and (owner or len(term.left) > 1)
                and not is_inside
            ):
                self._shifts[owner][term.support] = row
            elif len(term.support) <= _MOST_QUBITS:
                groups[owner, tuple(sorted(own)) if is_inside else term.support][term] = row
            else:
                qubits = [local.qubits[position] for position in term.support]
                raise ValueError(
                    f"The model has a term on the qubits {qubits}, and no engine takes one so wide."
                )
        for position, detunings in enumerate(self._values.detunings):
            field = Term(Kind.HAMILTONIAN, ((position, Z),))
            groups[None, (position,)][field] = groups[None, (position,)].get(field, 0) + detunings / 2
        for (owner, qubits), terms in groups.items():
            self._effects[owner].append(Effect(qubits, tuple(terms), np.array([*terms.values()])))

    def written(self) -> NoisyCircuit:
        local = self._local
        timeline = local.timeline
        finals: dict[int, int] = {}
        sources: dict[int, int] = {}
        everyone = tuple(range(len(local.qubits)))
        for time, place, action in sorted([*self._events(), *self._turns()]):
            if action == "turn":
                self._catch_up(everyone, time)
                continue
            item = timeline.acting[place]
            qubits = tuple(local.positions[qubit] for qubit in item.qubits)
            if action in ("measure", "read") and item.clbits:
                sources[item.clbits[0]] = qubits[0]
                finals.pop(item.clbits[0], None)
            if action == "read":
                finals[item.clbits[0]] = qubits[0]
            getattr(self, f"_{action}")(item, qubits, time)
        self._catch_up(everyone, timeline.end)
        return NoisyCircuit(len(everyone), self._operations, finals, sources, self._values)

    def _events(self) -> Iterator[tuple[float, int, str]]:
        """(time, place, the method that writes it)."""
        timeline = self._local.timeline
        for place, item in enumerate(timeline.acting):
            middle = round((item.start + item.end) / 2, 15)
            if item.native in self._shifts and timeline.is_followed(place):
                yield item.start, place, "begin"
            if item.measures:
                yield item.start, place, "read" if place in timeline.finals else "measure"
            if item.resets:
                yield middle, place, "reset"
            if not (item.measures or item.resets):
                yield middle, place, "gate"
            elif timeline.is_followed(place):
                yield min(item.end, timeline.end), place, "trail"

    def _turns(self) -> Iterator[tuple[float, int, str]]:
        """Relaxation does not commute with ZZ, nor a transverse term with much at all."""
        rates = [*self._shifts[None].values()]
        if not all(effect.keeps_z for effect in self._effects[None]):
            rates += [effect.values for effect in self._effects[None]]
        end = self._local.timeline.end
        count = min(
            math.ceil(max((abs(own).max() for own in rates), default=0) * end / _LONGEST_TURN), _MOST_TURNS
        )
        return (
            (round(end * (turn + 0.5) / count, 15), -1, "turn") for turn in range(count if count > 1 else 0)
        )

    # --- The instructions

    def _begin(self, item: Timed, qubits: tuple[int, ...], time: float) -> None:
        for string in self._shifts[item.native]:
            self._running[string].append(item)

    def _gate(self, item: Timed, qubits: tuple[int, ...], time: float) -> None:
        matrix, is_diagonal = _matrix(item.operation)
        if not is_diagonal:
            self._add_phases(qubits, time, self._least_phase)
        self._add_effects(qubits, time, every=item.name not in VIRTUAL)
        self._operations.append(Ideal(qubits, item.operation, matrix))
        self._trail(item, qubits, time)

    def _measure(self, item: Timed, qubits: tuple[int, ...], time: float) -> None:
        self._catch_up(qubits, time)
        self._operations.append(Collapse(qubits[0], item.clbits[0] if item.clbits else -1))

    def _read(self, item: Timed, qubits: tuple[int, ...], time: float) -> None:
        """The qubit keeps its value for the end, so nothing acts on it alone any more."""
        self._catch_up(qubits, time)
        self._written |= dict.fromkeys(self._touching[qubits[0]], math.inf)

    def _reset(self, item: Timed, qubits: tuple[int, ...], time: float) -> None:
        later = _TIMING_DOUBT * (item.end - item.start) * self._draw()
        for sign in 1, -1:
            for string in self._strings[qubits[0]]:
                self._owed[string] = self._owed[string] + sign * later * self._shifts[None].get(string, 0)
            if sign > 0:
                self._catch_up(qubits, time)
                self._operations.append(Collapse(qubits[0], None))

    def _trail(self, item: Timed, qubits: tuple[int, ...], time: float) -> None:
        """The error that an instruction brings."""
        native = item.native
        for effect in self._effects.get(native, ()):
            if not any(
                self._written[own] == math.inf for qubit in effect.qubits for own in self._touching[qubit]
            ):
                self._operations.append(Evolve(effect, 1.0))
        if (size := self._local.noise.swaps.get(native)) and self._values.mixing.any():
            self._operations.append(
                Swap(qubits, np.asarray(size * (self._draw() + 1j * self._draw()) / 2**0.5, complex))
            )

    def _draw(self) -> NDArray[np.float64]:
        return self._rng.standard_normal(len(self._values.mixing)) @ self._values.mixing

    # --- The idle terms

    def _catch_up(self, qubits: tuple[int, ...], time: float) -> None:
        self._add_phases(qubits, time, 0.0)
        self._add_effects(qubits, time, every=True)

    def _add_phases(self, qubits: tuple[int, ...], time: float, least: float) -> None:
        angles = {}
        for string in dict.fromkeys(string for qubit in qubits for string in self._strings[qubit]):
            angle = self._owed[string] + (time - self._written[string]) * self._shifts[None].get(string, 0.0)
            for item in self._running[string]:
                share = self._done(item, time) - self._done(item, self._written[string])
                angle = angle + share * self._shifts[item.native][string]
            if np.abs(angle).max() > least:
                self._running[string] = [item for item in self._running[string] if item.end > time]
                angles[string] = angle
                self._written[string] = time
                self._owed[string] = 0.0
        if angles:
            self._operations.append(Phases(angles))

    def _done(self, item: Timed, time: float) -> NDArray[np.float64]:
        """The share of its phases that has acted by then. Their pace changes linearly, to make up the lateness."""
        share = min(max((time - item.start) / max(item.end - item.start, 1e-15), 0), 1)
        return share - 6 * self._lateness * share * (1 - share)

    def _add_effects(self, qubits: tuple[int, ...], time: float, *, every: bool) -> None:
        for effect in dict.fromkeys(effect for qubit in qubits for effect in self._touching[qubit]):
            if time > self._written[effect] and (every or not effect.keeps_z):
                self._operations.append(Evolve(effect, round(time - self._written[effect], 15)))
                self._written[effect] = time


def _matrix(operation: Any) -> tuple[NDArray[np.complex128], bool]:
    """A gate's matrix, and whether it is diagonal."""
    if operation.name == "rz":
        return np.diag(np.exp(0.5j * float(operation.params[0]) * np.array([-1, 1]))), True
    if not operation.params and operation.name in _KNOWN:
        return _KNOWN[operation.name]
    matrix = Operator(operation).data
    found = matrix, np.count_nonzero(matrix.round(12)) == np.count_nonzero(matrix.diagonal().round(12))
    if not operation.params and not operation.mutable:
        _KNOWN[operation.name] = found
    return found


# The standard gates without angles that have been met.
_KNOWN: dict[str, tuple[NDArray[np.complex128], bool]] = {}
