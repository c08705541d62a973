"""What a layer of ideal Clifford gates makes of Pauli strings."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .labels import Pauli


class Action(NamedTuple):
    """U P U† = signs[i] · (string images[i]) on one or two positions, where i = first code + 4 × second code."""

    positions: tuple[int, ...]
    images: tuple[int, ...]
    signs: tuple[int, ...]

    @classmethod
    def identity(cls, position: int) -> Action:
        return cls((position,), (0, 1, 2, 3), (1, 1, 1, 1))

    def string(self, index: int) -> Pauli:
        codes = ((position, index >> 2 * place & 3) for place, position in enumerate(self.positions))
        return tuple(sorted((position, code) for position, code in codes if code))

    @property
    def order(self) -> int:
        """The repetitions that make it a Pauli."""
        images = self.images
        count = 1
        while images != tuple(range(len(images))):
            images = tuple(self.images[i] for i in images)
            count = count + 1
        return count


@dataclass(frozen=True)
class Clifford:
    """Actions that cover each position once."""

    actions: tuple[Action, ...]

    @cached_property
    def places(self) -> dict[int, tuple[int, int]]:
        """For each position, its action and its place in that."""
        return {q: (i, place) for i, own in enumerate(self.actions) for place, q in enumerate(own.positions)}

    @cached_property
    def order(self) -> int:
        return math.lcm(*(action.order for action in self.actions))

    def split(self, pauli: Pauli) -> dict[int, int]:
        """The string's index in each action that it touches."""
        indices: dict[int, int] = defaultdict(int)
        for position, code in pauli:
            action, place = self.places[position]
            indices[action] |= code << 2 * place
        return indices

    def image(self, pauli: Pauli) -> tuple[int, Pauli]:
        """U P U†, as a sign and a string."""
        parts = [(self.actions[action], index) for action, index in self.split(pauli).items()]
        letters = (letter for action, index in parts for letter in action.string(action.images[index]))
        return math.prod(action.signs[index] for action, index in parts), tuple(sorted(letters))

    def images(self, codes: NDArray) -> tuple[NDArray[np.uint8], NDArray[np.int8]]:
        """`image` for many strings `[..., position]` of Pauli codes at once: their images and their signs."""
        result = np.empty(codes.shape, np.uint8)
        signs = np.ones(codes.shape[:-1], np.int8)
        for action in self.actions:
            index = sum(codes[..., position] << 2 * place for place, position in enumerate(action.positions))
            image = np.take(action.images, index)
            signs *= np.array(action.signs, np.int8)[index]
            for place, position in enumerate(action.positions):
                result[..., position] = image >> 2 * place & 3
        return result, signs

    def orbit(self, pauli: Pauli) -> tuple[Pauli, ...]:
        """The strings that repeating the layer takes this one through, lightest first."""
        strings = [pauli]
        while (following := self.image(strings[-1])[1]) != pauli:
            strings.append(following)
        return tuple(sorted(strings, key=lambda string: (len(string), string)))
