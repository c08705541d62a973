"""What is left of a circuit's coherent errors at its end, to first order.

An error exp(−i h P) moves through the ideal gates as its Pauli string does. The sum Σ e_P P of all, carried to the end,
costs the process infidelity Σ e_P². Only strings on one qubit or on a coupled pair are followed. A part that spreads
further is counted at once, as if it never met another error.

The coefficients between two gates are the nodes x of a sparse triangular system, x = T x + s, with the errors as its
sources s. A block of nodes holds X, Y and Z of a qubit, or the nine products of a pair. One-qubit gates need no nodes,
since they only turn the frame in which a qubit's letters are written.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from .errors import Errors, Phase, String
from .ideal import IdealCircuit, Step

_SAME = np.eye(3)
# Where the strings of a gate's first qubit, of its second and of both lie in its transfer matrix.
_ORDER = np.array([1, 2, 3, 4, 8, 12, *(a + 4 * b for a in (1, 2, 3) for b in (1, 2, 3))])
_SWAPPED = np.arange(16).reshape(4, 4).T.ravel()
# A letter's nodes within a block, for each letter of the partner: alone, first of a pair, and second.
_SIDES = np.arange(3)[None], np.arange(9).reshape(3, 3).T, np.arange(9).reshape(3, 3)


@dataclass(frozen=True, eq=False)
class Propagation:
    """A knob is an angle that costs no pulse: an h_Z in each segment, position by position, and then each `rzz`'s h_ZZ.

    Attributes:
        phases: The error that stands at each knob, and which that knob undoes exactly.
        sources: All other errors, by node.
        entanglers: The places of the `rzz`.
    """

    phases: NDArray[np.float64]
    sources: NDArray[np.float64]
    entanglers: list[int]
    _knobs: sparse.csr_array
    _system: Any
    _outputs: NDArray[np.intp]

    @classmethod
    def of(cls, circuit: IdealCircuit, errors: Errors) -> Propagation:
        return _Builder(circuit, errors).built()

    def left_by(self, sources: NDArray[np.float64]) -> NDArray[np.float64]:
        """The e_P."""
        return self._system.solve(sources)[self._outputs]

    def left_by_knobs(self, angles: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.left_by(self._knobs @ angles)

    def transposed(self, left: NDArray[np.float64]) -> NDArray[np.float64]:
        """The transpose of `left_by_knobs`."""
        nodes = np.zeros(len(self.sources))
        nodes[self._outputs] = left.ravel()
        return self._knobs.T @ self._system.solve(nodes, "T")


class _Builder:
    def __init__(self, circuit: IdealCircuit, errors: Errors) -> None:
        self._circuit = circuit
        self._errors = errors
        self._phases = errors.phases(circuit)
        width = len(circuit.segments)
        pairs: set[String] = {string for string in self._phases if len(string) == 2}
        pairs.update(tuple(sorted(step.positions)) for step in circuit.steps if len(step.positions) == 2)

        self._size = 0
        self._outputs: list[int] = []
        self._blocks = {
            qubits: self._new(qubits) for qubits in [*((q,) for q in range(width)), *sorted(pairs)]
        }
        self._pairs = defaultdict[int, list[String]](list)
        for pair in sorted(pairs):
            for position in pair:
                self._pairs[position].append(pair)
        # Row i of a frame is the letter i of the present, in the letters of the qubit's blocks.
        self._frames = [_SAME] * width

        # What follows is only listed on the way, and computed for all entries at once.
        self._links: tuple[list, ...] = [], [], []
        self._gate_links: list[tuple] = []
        self._segment_ends: list[list[tuple]] = [[] for _ in range(width)]
        self._pair_ends = defaultdict[String, list[tuple]](list)
        self._entanglers: dict[int, tuple] = {}
        self._rotations: tuple[list, ...] = [], []

    def built(self) -> Propagation:
        timeline = self._circuit.timeline
        for step in self._circuit.steps:
            for position in step.ends:
                self._end_segment(position, step.time)
            if step.place not in timeline.finals:
                (self._one_qubit if len(step.positions) == 1 else self._two_qubits)(step)
                self._add_rotations(step)
        for position in range(len(self._frames)):
            self._end_segment(position, timeline.end)
        for qubits, first in self._blocks.items():
            self._outputs += range(first, first + 3 ** len(qubits))

        system = sparse.eye_array(self._size, format="csc") - self._transfers()
        factors = splu(system, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
        phases, sources = self._sources()
        return Propagation(
            phases, sources, [*self._entanglers], self._knobs(), factors, np.array(self._outputs)
        )

    # --- Through the circuit

    def _new(self, qubits: String, *, is_output: bool = False) -> int:
        first = self._size
        self._size += 3 ** len(qubits)
        self._outputs += range(first, self._size) if is_output else ()
        return first

    def _end_segment(self, position: int, time: float) -> None:
        self._segment_ends[position].append((self._blocks[position,], self._frames[position][2]))
        for pair in self._pairs[position]:
            if pair in self._phases:
                self._pair_ends[pair].append((time, *self._along_z(pair)))

    def _along_z(self, pair: String) -> tuple:
        return self._blocks[pair], self._frames[pair[0]][2], self._frames[pair[1]][2]

    def _one_qubit(self, step: Step) -> None:
        (position,) = step.positions
        kept = step.transfer[1:, 1:]
        if step.is_unitary:
            self._frames[position] = kept @ self._frames[position]
            return
        for pair in self._pairs[position]:
            self._link(pair, position, kept, _lost(kept))
        if step.item.resets:
            self._blocks[position,] = self._new((position,))
        elif step.item.measures:
            # A phase of a measured qubit does no harm.
            self._link((position,), position, 0 * kept, _lost(kept))
        else:
            self._link((position,), position, kept, _lost(kept))
        self._frames[position] = _SAME

    def _two_qubits(self, step: Step) -> None:
        pair = first, second = tuple(sorted(step.positions))
        transfer = step.transfer if pair == step.positions else step.transfer[np.ix_(_SWAPPED, _SWAPPED)]
        kept = transfer[_ORDER][:, _ORDER]
        if step.item.name == "rzz" and step.is_unitary:
            self._entanglers[step.place] = self._along_z(pair)

        for position, own in (first, kept[:3, :3]), (second, kept[3:6, 3:6]):
            for other in self._pairs[position]:
                if other != pair:
                    self._link(other, position, own, _lost(own))
        parts = (first,), (second,), pair
        before = [self._blocks[own] for own in parts], self._frames[first], self._frames[second]
        if not step.is_unitary:
            self._gate_links.append((self._size, _lost(kept), *before))
            for own in parts:
                self._new(own, is_output=True)
        self._gate_links.append((self._size, kept, *before))
        self._blocks |= {own: self._new(own) for own in parts}
        self._frames[first] = self._frames[second] = _SAME

    def _link(self, qubits: String, position: int, kept: NDArray, lost: NDArray) -> None:
        """The position's letters go on by the matrix `kept`, and leave the followed strings by `lost`."""
        links = self._links[len(qubits) - 1 + qubits.index(position)]
        before = self._blocks[qubits], self._frames[position]
        links.append((self._new(qubits, is_output=True), lost, *before))
        self._blocks[qubits] = self._new(qubits)
        links.append((self._blocks[qubits], kept, *before))

    def _add_rotations(self, step: Step) -> None:
        if step.item.end == step.item.start:
            return
        for pauli, size in self._errors.of(step.item.native).rotations.items():
            if (block := self._blocks.get(tuple([position for position, _ in pauli]))) is not None:
                axes = [self._frames[position][code - 1] for position, code in pauli]
                self._rotations[len(pauli) - 1].append((size, block, *axes))

    # --- The arrays

    def _transfers(self) -> sparse.csc_array:
        entries = []
        for side, links in zip(_SIDES, self._links, strict=True):
            if links:
                targets, matrices, origins, frames = _columns(links)
                for nodes in side:
                    entries.append((matrices @ frames, targets[:, None] + nodes, origins[:, None] + nodes))
        if self._gate_links:
            targets, matrices, origins, first, second = _columns(self._gate_links)
            frames = np.zeros_like(matrices)
            frames[:, :3, :3], frames[:, 3:6, 3:6] = first, second
            frames[:, 6:, 6:] = np.einsum("nij,nkl->nikjl", first, second).reshape(-1, 9, 9)
            columns = np.hstack([origins[:, [part]] + np.arange(size) for part, size in enumerate((3, 3, 9))])
            entries.append((matrices @ frames, targets[:, None] + np.arange(15), columns))
        found = sparse.csc_array((self._size, self._size))
        for matrices, rows, columns in entries:
            link, row, column = np.nonzero(np.abs(matrices) > 1e-12)
            found += sparse.csc_array(
                (matrices[link, row, column], (rows[link, row], columns[link, column])), found.shape
            )
        return found

    def _knobs(self) -> sparse.csr_array:
        kinds = [end for own in self._segment_ends for end in own], [*self._entanglers.values()]
        return sparse.hstack([self._placed(*_columns(own)) for own in kinds if own], format="csr")

    def _placed(self, blocks: NDArray, *axes: NDArray) -> sparse.csr_array:
        """`[node, entry]`, for strings that are given by their block and each letter's axis."""
        values = axes[0] if len(axes) == 1 else (axes[0][:, :, None] * axes[1][:, None]).reshape(-1, 9)
        entries, nodes = np.nonzero(values)
        return sparse.csr_array(
            (values[entries, nodes], (blocks[entries] + nodes, entries)), (self._size, len(blocks))
        )

    def _sources(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        segments = self._circuit.segments
        phases = [_between(self._phases, (position,), own.edges) for position, own in enumerate(segments)]
        strings = [_columns(own) for own in self._rotations if own]
        couplings = []
        for pair, ends in self._pair_ends.items():
            times, *where = _columns(ends)
            edges = np.append(0, times)
            sizes = _between(self._phases, pair, edges)
            middles = (edges[:-1] + times) / 2
            # Beside a qubit in |0⟩ or |1⟩, ZZ is a phase of the other.
            for position, other in pair, pair[::-1]:
                at = segments[other].at(middles)
                is_certain = segments[other].is_certain[at]
                own = sizes * is_certain * segments[other].polarisations[at]
                np.add.at(phases[position], segments[position].at(middles), own)
                sizes = sizes * ~is_certain
            couplings.append((sizes, *where))
        strings += [[*map(np.concatenate, zip(*couplings, strict=True))]] if couplings else []
        sources = sum((self._placed(*where) @ sizes for sizes, *where in strings), np.zeros(self._size))
        felt = (own * ~segments[position].is_certain for position, own in enumerate(phases))
        return np.concatenate([*felt, np.zeros(len(self._entanglers))]), sources


def _between(
    phases: Mapping[String, Phase], string: String, edges: NDArray[np.float64]
) -> NDArray[np.float64]:
    return np.diff(phases[string].until(edges)) if string in phases else np.zeros(len(edges) - 1)


def _columns(rows: list[tuple]) -> list[NDArray]:
    return [np.array(column) for column in zip(*rows, strict=True)]


def _lost(kept: NDArray[np.float64]) -> NDArray[np.float64]:
    """E with EᵀE = 1 − KᵀK, so that no part of an error vanishes."""
    return _lost_of(kept.tobytes(), len(kept))


@lru_cache(1024)
def _lost_of(kept: bytes, size: int) -> NDArray[np.float64]:
    _, values, vectors = np.linalg.svd(np.frombuffer(kept).reshape(size, size))
    return np.sqrt((1 - values**2).round(12).clip(0))[:, None] * vectors
