"""A circuit without errors, as each qubit sees it.

A qubit's time falls into segments, between the instructions that do not commute with its Z. All phases within a segment
add up, and one `rz` undoes them. Its state is followed as a Bloch vector. That is exact while the qubit is not
entangled, and is never pure where the true state is mixed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Gate
from qiskit.quantum_info import Operator, pauli_basis

from .._pauli.labels import Z
from .._prediction.local import LocalNoise
from .._prediction.timeline import Timed, Timeline

_MEASUREMENT = np.diag([1.0, 0, 0, 1])
_RESET = np.outer([1.0, 0, 0, 1], [1, 0, 0, 0])
_ROUNDING = 1e-9


class Step(NamedTuple):
    """One of a timeline's `acting` instructions, at the instant when it acts.

    Attributes:
        transfer: Its Pauli transfer matrix, with the first qubit lowest. That is a mean over any open angle.
        is_unitary: Whether that matrix is a rotation.
        ends: The positions whose segments it ends.
    """

    time: float
    place: int
    item: Timed
    positions: tuple[int, ...]
    transfer: NDArray[np.float64]
    is_unitary: bool
    ends: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Segments:
    """Those of one qubit.

    Attributes:
        edges: The times before, between and after them.
        polarisations: The qubit's ⟨Z⟩ in each.
        flips: Whether each ends with Z → −Z, which echoes the phases so far.
        collapses: Whether each ends with a measurement or a reset.
    """

    edges: NDArray[np.float64]
    polarisations: NDArray[np.float64]
    flips: NDArray[np.bool_]
    collapses: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.flips)

    def at(self, times: NDArray[np.float64]) -> NDArray[np.intp]:
        return np.searchsorted(self.edges[1:-1], times)

    @cached_property
    def is_certain(self) -> NDArray[np.bool_]:
        """Whether the qubit is in |0⟩ or in |1⟩."""
        return np.abs(self.polarisations) > 1 - _ROUNDING

    @cached_property
    def stretches(self) -> NDArray[np.intp]:
        """For each segment, the number of its stretch. Segments that only flips part belong to one."""
        return np.append(0, np.cumsum(~self.flips[:-1]))

    @cached_property
    def signs(self) -> NDArray[np.intp]:
        return 1 - 2 * (np.append(0, np.cumsum(self.flips[:-1])) % 2)

    @cached_property
    def variances(self) -> NDArray[np.float64]:
        """A phase h in a segment costs h² times this. It is 1 − ⟨Z⟩², or nothing just before a measurement."""
        return (1 - self.polarisations**2) * ~self.collapses[~self.flips][self.stretches]


@dataclass(frozen=True, eq=False)
class IdealCircuit:
    """`steps` is in the order of time, and `segments` by position."""

    timeline: Timeline
    steps: list[Step]
    segments: list[Segments]

    @classmethod
    def of(cls, local: LocalNoise) -> IdealCircuit:
        steps = sorted(_step(local, place, item) for place, item in enumerate(local.timeline.acting))
        vectors = [_RESET[:, 0]] * len(local.qubits)
        # For each position: a segment's end, ⟨Z⟩, and whether it ends with a flip or a collapse.
        rows: list[list[tuple]] = [[] for _ in local.qubits]
        for time, _, item, positions, transfer, _, ends in steps:
            for position in ends:
                index = Z * 4 ** positions.index(position)
                is_flip = transfer[index, index] < _ROUNDING - 1
                rows[position].append((time, vectors[position][Z], is_flip, item.measures or item.resets))
            if len(positions) == 1:
                vectors[positions[0]] = transfer @ vectors[positions[0]]
            else:
                first, second = positions
                joint = transfer @ np.outer(vectors[second], vectors[first]).ravel()
                vectors[first] = joint[:4]
                vectors[second] = joint[::4]
        segments = []
        for own, vector in zip(rows, vectors, strict=True):
            times, *others = map(
                np.array, zip(*own, (local.timeline.end, vector[Z], False, False), strict=True)
            )
            segments.append(Segments(np.append(0, times), *others))
        return cls(local.timeline, steps, segments)


def _step(local: LocalNoise, place: int, item: Timed) -> Step:
    positions = tuple(local.positions[qubit] for qubit in item.qubits)
    middle = round((item.start + item.end) / 2, 15)
    if item.measures or item.resets:
        transfer = _RESET if item.resets else _MEASUREMENT
        return Step(
            item.start if item.measures else middle, place, item, positions, transfer, False, positions
        )
    if len(positions) > 2:
        raise ValueError(f"The circuit has {item.native}, but a gate may act on two qubits at most.")
    is_open = item.operation.is_parameterized()
    transfer = _transfer(item.operation, is_open)
    ends = tuple(
        p for p, index in zip(positions, (Z, 4 * Z), strict=False) if transfer[index, index] < 1 - _ROUNDING
    )
    return Step(middle, place, item, positions, transfer, not is_open, ends)


def _transfer(gate: Gate, is_open: bool) -> NDArray[np.float64]:
    if gate.name == "rz":
        if is_open:
            return _MEASUREMENT
        cosine = math.cos(gate.params[0])
        sine = math.sin(gate.params[0])
        return np.array([[1, 0, 0, 0], [0, cosine, -sine, 0], [0, sine, cosine, 0], [0, 0, 0, 1.0]])
    angles = tuple(None if getattr(own, "parameters", None) else float(own) for own in gate.params)
    return (
        _mean_transfer(gate.base_class, angles)
        if not gate.mutable or angles
        else _of_matrix(Operator(gate).data)
    )


@lru_cache(1 << 14)
def _mean_transfer(kind: Any, angles: tuple[float | None, ...]) -> NDArray[np.float64]:
    """Four values of an open angle give its mean exactly."""
    choices = product(*(np.arange(4) * np.pi / 2 if own is None else [own] for own in angles))
    return np.mean([_of_matrix(kind(*own).to_matrix()) for own in choices], axis=0)


def _of_matrix(unitary: NDArray[np.complex128]) -> NDArray[np.float64]:
    """T_PQ = tr(P U Q U†) / d."""
    paulis = _paulis(len(unitary).bit_length() - 1)
    images = unitary @ paulis @ unitary.conj().T
    return (np.einsum("pij,qji->pq", paulis, images).real / len(unitary)).round(14)


@lru_cache
def _paulis(width: int) -> NDArray[np.complex128]:
    return pauli_basis(width).to_matrix(array=True)
