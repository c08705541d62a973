"""A model's parameters as terms of the toggling frame.

Each parameter moves some terms in each cycle of the period, with a sign for each pattern of pulses. The derivatives
need the mean of that over a circuit's cycles. For Clifford gates it follows from the same signs, and for others from
`ideal_cycles.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._noise.block import Nuisance
from ..._noise.terms import Kind, Term
from ..._pauli.clifford import Clifford
from ..._pauli.labels import OPPOSITE, Pauli, X, Y
from ..._tuning import TUNING
from ..light_cone import TermTable
from ..model import Key, Model
from .frames import Frames
from .ideal_cycles import IdealCycles
from .rule import is_hidden, is_pinned

# Terms, each with its slopes `[slot, lane]`. A slot is a cycle of the period, or for a mean one of the depths.
Effects = list[tuple[Term, NDArray[np.float32]]]
_KEPT_MODELS = 8


class Links(NamedTuple):
    """Which parameter moves which term of the toggling frame, sorted by those terms."""

    terms: NDArray[np.int64]
    columns: NDArray[np.int64]
    # Whether the link acts with the layer, or else with the pulses.
    in_layer: NDArray[np.bool_]
    slopes: NDArray[np.float32]

    def values(self, parameters: NDArray, count: int) -> NDArray[np.float32]:
        """`[slot, stage, term, lane]` for so many terms. Stage 0 is that of the pulses, and 1 that of the layer."""
        places = 2 * self.terms + self.in_layer, np.arange(len(self.terms))
        weights = sparse.csr_array((parameters[self.columns], places), shape=(2 * count, len(self.terms)))
        values = (weights @ self.slopes.reshape(len(self.terms), -1)).reshape(
            count, 2, *self.slopes.shape[1:]
        )
        return np.ascontiguousarray(values.transpose(2, 1, 0, 3), np.float32)


class LinkedModel(NamedTuple):
    """The terms of the toggling frame, of which the `remainders` come first, and their links."""

    table: TermTable
    by_cycle: Links
    averaged: Links


class TogglingFrame:
    """Of a layer with the `patterns` `[pattern, qubit]` of Pauli pulses, for circuits of the ascending `depths`."""

    def __init__(self, clifford: Clifford, patterns: NDArray[np.uint8], depths: NDArray[np.int64]) -> None:
        self.clifford = clifford
        self.frames = Frames.of(clifford, patterns)
        self.ideal = IdealCycles(clifford, self.frames, depths)
        signs = np.where(np.isin(patterns & 3, (X, Y)), np.where(patterns & OPPOSITE, -1, 1), 0)
        # The sign `[lane, qubit]` of each real pulse, or 0. Z is only a change of frame.
        self.drives = np.pad(signs, [(0, self.frames.flips.shape[2] - len(signs)), (0, 0)])
        self._by_cycle: dict[Key, Effects] = {}
        self._averaged: dict[Key, Effects] = {}
        self._models: dict[tuple[Key, ...], LinkedModel] = {}

    @cached_property
    def remainders(self) -> dict[Term, NDArray[np.float64]]:
        """The terms of the gates' remainders K, with their values `[cycle, lane]`."""
        values: dict[Term, NDArray[np.float64]] = {}
        for action in self.clifford.actions:
            for index in np.flatnonzero(action.remainder).tolist():
                for term, signs in self.images(
                    Term(Kind.HAMILTONIAN, action.string(index)), in_layer=True
                ).items():
                    values[term] = values.get(term, 0) + action.remainder[index] * signs
        return values

    def shares(self, depths: NDArray[np.int64]) -> NDArray[np.float64]:
        """`[depth, slot]`: the weights with which the slots of the averaged links make the mean at each depth."""
        if not self.clifford.is_exact:
            assert np.isin(depths, self.ideal.depths).all()
            return 1.0 * (depths[:, None] == self.ideal.depths)
        period = self.frames.period
        counts = np.maximum(depths, 1)[:, None]
        return (counts + period - 1 - np.arange(period)) // period / counts

    def steady_shares(self, deepest: int) -> NDArray[np.float64]:
        """The `shares` of a deep circuit of whole periods, which leave what is amplified."""
        if self.clifford.is_exact:
            return np.full(self.frames.period, 1 / self.frames.period)
        depths = self.ideal.depths[self.ideal.depths <= max(deepest, self.ideal.depths[0])]
        whole = depths[(depths % self.frames.period == 0) & (depths > 0)]
        return self.shares((whole if len(whole) else depths)[-1:])[0]

    def linked(self, model: Model) -> LinkedModel:
        if (linked := self._models.get(model.keys)) is None:
            numbers = {term: number for number, term in enumerate(self.remainders)}
            by_cycle = _links(model, self.by_cycle, numbers)
            averaged = by_cycle if self.clifford.is_exact else _links(model, self.averaged, numbers)
            linked = LinkedModel(TermTable.of(tuple(numbers), model.width), by_cycle, averaged)
            if len(self._models) > _KEPT_MODELS:
                self._models.clear()
            self._models[model.keys] = linked
        return linked

    def by_cycle(self, key: Key) -> Effects:
        """The terms that a parameter moves in each cycle of the period."""
        if key not in self._by_cycle:
            self._by_cycle[key] = self._effects(key, self.images, 0.0)
        return self._by_cycle[key]

    def averaged(self, key: Key) -> Effects:
        """The terms that it moves in the mean generators, given the `shares`."""
        if self.clifford.is_exact:
            return self.by_cycle(key)
        if key not in self._averaged:
            self._averaged[key] = self._effects(key, self.ideal.mean, TUNING.layer_least_weight)
        return self._averaged[key]

    def images(self, term: Term, *, in_layer: bool) -> dict[Term, NDArray[np.float64]]:
        """A term's Clifford orbit over a period: each member's sign `[cycle, lane]`, or 0 in the others' cycles."""
        frames = self.frames
        images = dict[Term, NDArray]()
        signs = np.ones((frames.period, frames.flips.shape[2]))
        for pauli in () if term.kind == Kind.RATE else (term.left, term.right):
            for block, index in self.clifford.split(pauli).items():
                signs *= frames.signs[:, block, index] * (frames.flips[block, index] if in_layer else 1)
        left: Pauli = term.left
        right: Pauli = term.right
        for cycle, sign in enumerate(signs):
            image = Term.off_diagonal(term.kind, left, right) if right else Term(term.kind, left)
            swapped = term.kind == Kind.IMAG and image.left != left
            images.setdefault(image, np.zeros_like(signs))[cycle] = -sign if swapped else sign
            left, right = (self.clifford.image(pauli)[1] for pauli in (left, right))
        return images

    def _effects(self, key: Key, transformed: Callable[..., dict[Term, NDArray]], least: float) -> Effects:
        """Terms whose slopes stay below the share `least` of the largest are left out."""
        total: dict[Term, NDArray] = {}
        for part, weight in self._parts(key):
            for term, slopes in transformed(part, in_layer=isinstance(key, Term)).items():
                total[term] = total.get(term, 0) + weight * slopes
        sizes = {term: np.abs(slopes).max() for term, slopes in total.items()}
        floor = least * max(sizes.values(), default=0)
        return [(term, slopes.astype(np.float32)) for term, slopes in total.items() if sizes[term] > floor]

    def _parts(self, key: Key) -> Iterator[tuple[Term, NDArray | float]]:
        if isinstance(key, Nuisance):
            parts = key.block.between(key, self.drives)
            yield from (part for part in parts if not is_hidden(part[0], self.clifford))
        elif not is_pinned(key, self.clifford):
            sharing = self.clifford.sharing(key.left) if key.kind == Kind.RATE else (key.left,)
            yield from ((key._replace(left=pauli), 1 / len(sharing)) for pauli in sharing)


def _links(model: Model, effects: Callable[[Key], Effects], numbers: dict[Term, int]) -> Links:
    """`numbers` gains the terms that it lacks."""
    found = [
        (numbers.setdefault(term, len(numbers)), column, isinstance(key, Term), slopes)
        for column, key in enumerate(model.keys)
        for term, slopes in effects(key)
    ]
    return Links(*map(np.array, zip(*sorted(found, key=lambda link: link[:2]), strict=True)))
