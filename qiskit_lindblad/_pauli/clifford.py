"""What a layer of ideal gates makes of Pauli strings.

Each block of gates is written U = exp(−iK) C. The Clifford gate C only permutes the strings. The remainder K vanishes
for Clifford gates, and otherwise rotates strings into each other, as that of rzz(θ) does XI and YZ.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from .labels import MATRICES, Pauli, X, Y, Z

# A matrix element below this is rounding.
_NIL = 1e-9


class Action(NamedTuple):
    """C P C† = signs[i] · (string images[i]) on one or two positions, where i = first code + 4 × second code.

    `remainder` holds the coefficient of each string in K, and is empty for Clifford gates.
    """

    positions: tuple[int, ...]
    images: tuple[int, ...]
    signs: tuple[int, ...]
    remainder: tuple[float, ...] = ()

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

    @property
    def transfer(self) -> NDArray[np.float64]:
        """The Pauli transfer matrix T of the whole block: U P_i U† = Σ_j T[j, i] P_j."""
        permutation = np.eye(len(self.images))[:, self.images] * self.signs
        return _rotation(self.remainder) @ permutation if self.remainder else permutation

    def mixed_with(self, index: int) -> list[int]:
        """The other strings into which the remainder rotates this one."""
        if not self.remainder:
            return []
        return [
            j
            for j in np.flatnonzero(np.abs(_rotation(self.remainder)[:, index]) > _NIL).tolist()
            if j != index
        ]

    def relatives(self, index: int) -> list[int]:
        """All strings over which repeating the block spreads this one, in ascending order."""
        found = [index]
        for member in found:
            found += [
                j for j in dict.fromkeys([self.images[member], *self.mixed_with(member)]) if j not in found
            ]
        return sorted(found)


def transfer_matrix(unitary: NDArray[np.complex128]) -> NDArray[np.float64]:
    """T[j, i] = Tr(P_j U P_i U†) / d, on one or two qubits."""
    paulis = strings_on(len(unitary) // 2)
    return np.einsum("jab,iba->ji", paulis, unitary @ paulis @ unitary.conj().T).real / len(unitary)


def strings_on(width: int) -> NDArray[np.complex128]:
    """The matrices of all strings on so many qubits, in the order of their indices."""
    return reduce(np.kron, [MATRICES] * width)


@lru_cache(1024)
def _rotation(remainder: tuple[float, ...]) -> NDArray[np.float64]:
    width = 1 if len(remainder) == 4 else 2
    return transfer_matrix(expm(-1j * np.tensordot(remainder, strings_on(width), 1)))


@dataclass(frozen=True)
class Clifford:
    """Actions that cover each position once. `image` and `orbit` are those of their Clifford gates C.

    The positions that are `measured`, or else `reset`, have the identity as their action.
    """

    actions: tuple[Action, ...]
    measured: frozenset[int] = frozenset()
    reset: frozenset[int] = frozenset()

    @cached_property
    def places(self) -> dict[int, tuple[int, int]]:
        """For each position, its action and its place in that."""
        return {q: (i, place) for i, own in enumerate(self.actions) for place, q in enumerate(own.positions)}

    @cached_property
    def order(self) -> int:
        return math.lcm(*(action.order for action in self.actions))

    @cached_property
    def is_exact(self) -> bool:
        """Whether no block has a remainder."""
        return not any(action.remainder for action in self.actions)

    def split(self, pauli: Pauli) -> dict[int, int]:
        """The string's index in each action that it touches."""
        indices: dict[int, int] = defaultdict(int)
        for position, code in pauli:
            action, place = self.places[position]
            indices[action] |= code << 2 * place
        return indices

    def image(self, pauli: Pauli) -> tuple[int, Pauli]:
        """C P C†, as a sign and a string."""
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
        return _lightest_first(strings)

    def mixed_with(self, pauli: Pauli) -> list[Pauli]:
        """The strings into which the remainder of any one block rotates this one."""
        mixed = []
        for block, index in () if self.is_exact else self.split(pauli).items():
            action = self.actions[block]
            others = [letter for letter in pauli if letter[0] not in action.positions]
            mixed += [tuple(sorted([*others, *action.string(j)])) for j in action.mixed_with(index)]
        return mixed

    def relatives(self, pauli: Pauli) -> tuple[Pauli, ...]:
        """All strings over which repeating the layer spreads this one, lightest first. They include its orbit."""
        return _closure(
            pauli, lambda own: [self.image(own)[1], *self.mixed_with(own), *self._other_flips(own)]
        )

    def sharing(self, pauli: Pauli) -> tuple[Pauli, ...]:
        """The strings of whose rates only the sum can be amplified: its relatives, but for what a remainder rotates."""
        if not self.is_exact and any(map(self.mixed_with, self.orbit(pauli))):
            return _closure(pauli, self._other_flips)
        return self.relatives(pauli) if self.measured else self.orbit(pauli)

    def _other_flips(self, pauli: Pauli) -> list[Pauli]:
        """X and Y flip a measured qubit alike."""
        places = (i for i, (position, code) in enumerate(pauli) if position in self.measured and code != Z)
        return [(*pauli[:i], (pauli[i][0], X + Y - pauli[i][1]), *pauli[i + 1 :]) for i in places]


def _closure(pauli: Pauli, neighbours: Callable[[Pauli], list[Pauli]]) -> tuple[Pauli, ...]:
    found = [pauli]
    seen = {pauli}
    for member in found:
        fresh = set(neighbours(member)) - seen
        found += fresh
        seen |= fresh
    return _lightest_first(found)


def _lightest_first(strings: list[Pauli]) -> tuple[Pauli, ...]:
    return tuple(sorted(strings, key=lambda string: (len(string), string)))
