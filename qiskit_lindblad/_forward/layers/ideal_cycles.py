"""The ideal cycles of a layer that is not Clifford, and the mean of an error over them.

The cycle V = P U has no period then, and spreads a string over its relatives. To first order in L, k cycles are

    V^k exp(k M),   M = (1/k) Σ_{m=1..k} V^−m L V^m,

so each depth has its own mean generator M. The kernel works in the toggling frame of the Clifford gates C, which
differs from this one by the signed permutation (P C)^k.
"""

from __future__ import annotations

from functools import cached_property, reduce
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ..._data.scaled_settings import ScaledSettings
from ..._noise.terms import Kind, Term
from ..._pauli.clifford import Clifford
from ..._pauli.labels import Pauli
from ..._tuning import TUNING
from .frames import Frames


class IdealCycles:
    """For the ascending `depths`, in every lane."""

    def __init__(self, clifford: Clifford, frames: Frames, depths: NDArray[np.int64]) -> None:
        self._clifford = clifford
        self._frames = frames
        self.depths = depths
        # No cycle has no mean, and needs none.
        self._counts = np.maximum(depths, 1)
        self._paths: dict[tuple[int, int], NDArray[np.float32]] = {}
        self.rotated_blocks = [block for block, action in enumerate(clifford.actions) if action.remainder]

    def mean(self, term: Term, *, in_layer: bool) -> dict[Term, NDArray[np.float64]]:
        """The terms of M for an error L = `term`, each with its weights `[depth, lane]`."""
        lefts, left, left_frame = self._spread(term.left, in_layer)
        if term.kind == Kind.HAMILTONIAN:
            sums = np.cumsum(left, axis=0)[self._counts - 1]
            weights = np.einsum("dlab,dlb->adl", left_frame, sums) / self._counts[:, None]
            return {Term(term.kind, pauli): own for pauli, own in zip(lefts, weights, strict=True)}

        rights, right, right_frame = self._spread(term.right or term.left, in_layer)
        starts = np.append(0, self._counts[:-1])
        parts = [
            left[first:end].transpose(1, 2, 0) @ right[first:end].transpose(1, 0, 2)
            for first, end in zip(starts, self._counts, strict=True)
        ]
        matrix = left_frame @ np.cumsum(parts, axis=0) @ right_frame.swapaxes(2, 3)
        matrix /= self._counts[:, None, None, None]
        terms: dict[Term, NDArray[np.float64]] = {}
        for a, b in np.argwhere(np.abs(matrix).max(axis=(0, 1)) > TUNING.layer_least_weight / len(lefts)):
            image, factor = _entry(term.kind, lefts[a], rights[b])
            if factor:
                terms[image] = terms.get(image, 0) + factor * matrix[:, :, a, b].astype(float)
        return terms

    @cached_property
    def rotations(self) -> NDArray[np.float32]:
        """`[depth, lane, rotated block, to, from]`: what the remainders of all cycles make of an observable."""
        lanes = self._frames.flips.shape[2]
        tables = np.zeros((len(self.depths), lanes, len(self.rotated_blocks), 16, 16), np.float32)
        for place, block in enumerate(self.rotated_blocks):
            every = list(range(len(self._clifford.actions[block].images)))
            tables[:, :, place, : len(every), : len(every)] = self._frame(block, every) @ self._backward(
                block
            )
        return tables

    def states(
        self, block: int, settings: ScaledSettings, rungs: NDArray, lanes: NDArray
    ) -> NDArray[np.float64]:
        """`[setting, string]`: the expectation of each of a block's strings after the ideal cycles."""
        prepared = np.ones((len(settings), 1))
        for position in self._clifford.actions[block].positions:
            own = np.eye(4)[settings.axes[:, position]] * (1 - 2.0 * settings.signs[:, position, None])
            own[:, 0] = 1
            prepared = (own[:, :, None] * prepared[:, None]).reshape(len(settings), -1)
        return np.einsum("si,sij->sj", prepared, self._backward(block)[rungs, lanes])

    def _one_back(self, block: int) -> NDArray[np.float64]:
        """`[lane, to, from]` for Q → V† Q V."""
        transfer = self._clifford.actions[block].transfer
        return transfer.T * self._frames.flips[block, : len(transfer)].T[:, None]

    def _backward(self, block: int) -> NDArray[np.float64]:
        """`[depth, lane, to, from]` for Q → V^−k Q V^k."""
        step = self._one_back(block)
        return np.array([np.linalg.matrix_power(step, depth) for depth in self.depths.tolist()])

    def _frame(self, block: int, strings: list[int]) -> NDArray[np.float32]:
        """`[depth, lane, to, from]` for Q → (P C)^k Q (P C)^−k, among some of the block's strings."""
        cycles = self.depths % self._frames.period
        is_image = self._frames.images[cycles, block][:, None, strings] == np.array(strings)[:, None]
        signs = self._frames.signs[cycles, block][:, strings].swapaxes(1, 2)
        return (is_image[:, None] * signs[:, :, None]).astype(np.float32)

    def _spread(self, pauli: Pauli, in_layer: bool) -> tuple[list[Pauli], NDArray, NDArray]:
        """A string's relatives, their amplitudes `[m − 1, lane, relative]` in V^−m Q V^m, and their `_frame`."""
        strings = []
        paths = []
        frames = []
        for block, index in self._clifford.split(pauli).items():
            action = self._clifford.actions[block]
            relatives = action.relatives(index)
            strings.append([action.string(relative) for relative in relatives])
            path = self._path(block, relatives)[..., relatives.index(index)]
            # The layer's error has the pulses after it.
            paths.append(path * self._frames.flips[block, index][:, None] if in_layer else path)
            frames.append(self._frame(block, relatives))
        joined = [tuple(sorted(letter for part in parts for letter in part)) for parts in product(*strings)]
        return joined, reduce(_outer, paths), reduce(_kron, frames)

    def _path(self, block: int, relatives: list[int]) -> NDArray[np.float32]:
        """`[m − 1, lane, to, from]` for every m up to the last depth."""
        key = block, relatives[0]
        if key not in self._paths:
            powers = self._one_back(block)[None, :, relatives][..., relatives]
            while len(powers) < self._counts[-1]:
                powers = np.concatenate([powers, powers @ powers[-1]])
            self._paths[key] = powers[: self._counts[-1]].astype(np.float32)
        return self._paths[key]


def _outer(first: NDArray, second: NDArray) -> NDArray:
    return (first[..., None] * second[..., None, :]).reshape(*first.shape[:-1], -1)


def _kron(first: NDArray, second: NDArray) -> NDArray:
    size = first.shape[-1] * second.shape[-1]
    return np.einsum("dlab,dlxy->dlaxby", first, second).reshape(*first.shape[:2], size, size)


def _entry(kind: Kind, p: Pauli, q: Pauli) -> tuple[Term, float]:
    """What the product of the amplitudes of P and Q adds to, and with which factor.

    With the amplitudes l and r of a term's two strings, its matrix a is l lᵀ for a rate, l rᵀ + r lᵀ for a real part,
    and i (l rᵀ − r lᵀ) for an imaginary part.
    """
    if p == q:
        return Term(Kind.RATE, p), {Kind.RATE: 1, Kind.REAL: 2, Kind.IMAG: 0}[kind]
    if kind == Kind.IMAG:
        image = Term.off_diagonal(kind, p, q)
        return image, 1 if image.left == p else -1
    return Term.off_diagonal(Kind.REAL, p, q), 0.5 if kind == Kind.RATE else 1
