"""Probe selection for one diagonal block of the design matrix.

The probe (Q, O) sees h_D and the a_PR with P R ∝ D only if O Q ∝ D, and it sees either the real or
the imaginary part of each, according to whether O commutes with D. So the matrix falls into sectors
(D, parity). Within one, up to a sign per row and a factor per column, the entry of O and a_PR is

    s(O, P) − [O commutes with D],    s = +1 if O and P commute, and −1 otherwise.

Here a Pauli is an integer with two bits per qubit, so that s is a parity of shared bits.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from .._pauli.labels import Pauli, X, Y, Z

# A block whose ν is this low is not worth improving.
_GOOD_CONDITIONING = 1.0


def to_bits(pauli: Iterable[tuple[int, int]]) -> int:
    return sum(code << 2 * position for position, code in pauli)


def from_bits(bits: int) -> Pauli:
    positions = sorted({(bit.bit_length() - 1) // 2 for bit in _each_bit(bits)})
    return tuple((position, (bits >> 2 * position) & 3) for position in positions)


class Sector:
    """The columns with the product `difference`, seen by observables of one parity against it.

    `lefts` holds each column's P, or 0 for h_D; `patches` holds their supports.
    """

    def __init__(self, difference: int, odd: bool, lefts: list[int], patches: set[tuple[int, ...]]) -> None:
        self._difference = difference
        self._odd = odd
        self._lefts = lefts
        self._patches = patches

    def entries(self, observables: list[int]) -> NDArray[np.float64]:
        """The block `[observable, column]`, before the signs of its rows and the factors of its columns."""
        parities = ((dual & left).bit_count() & 1 for dual in map(_dual, observables) for left in self._lefts)
        crossed = np.fromiter(parities, np.int8).reshape(len(observables), -1)
        return self._odd - 2.0 * crossed

    def select(self, *, overdetermined: bool) -> list[int]:
        """Observables that give the block full rank. With h_D among the columns, its pre-pass probe leads."""
        chosen = self._peel()
        if overdetermined:
            return list(dict.fromkeys([*chosen, *self._light_observables()]))
        return self._exchange(chosen) if len(chosen) > 1 else chosen

    def _peel(self) -> list[int]:
        """As many observables as columns, independent by construction and each within a column's patch.

        Take the bits in turn, and drop each from every column that stays distinct without it. Probes
        without that bit then fix the sum of each pair of columns that differ only there, and probes
        with it fix the difference: the system is block triangular, as in the paper's peeling of
        patches, and no rank test is needed. The patterns left are light, of log₂(columns) bits at most.
        """
        # P and P·D give the same column up to a sign, and D's lowest bit is kept to set the parity.
        pivot = self._difference & -self._difference
        patterns = [left ^ self._difference if left & pivot else left for left in self._lefts]
        if not self._odd:
            patterns.append(0)  # stands for the constant in the entries
        holders = defaultdict(list)
        for index, pattern in enumerate(patterns):
            for bit in _each_bit(pattern):
                holders[bit].append(index)
        present = set(patterns)
        for bit in sorted(holders):
            for index in holders[bit]:
                if patterns[index] ^ bit not in present:
                    present.remove(patterns[index])
                    patterns[index] ^= bit
                    present.add(patterns[index])
        duals = [p | pivot * ((p & self._difference).bit_count() % 2 != self._odd) for p in sorted(patterns)]
        return [_dual(dual) for dual in duals if dual]

    def _exchange(self, chosen: list[int]) -> list[int]:
        """Swap in light probes while the determinant grows, and keep the set of the lowest ν met."""
        heaviest = max(map(self._weight, chosen))
        spare = [o for o in self._light_observables() if self._weight(o) <= heaviest]
        pool = list(dict.fromkeys(chosen + spare))
        size = len(chosen)
        if len(pool) == size:
            return chosen
        rows = self.entries(pool)
        inverse = np.linalg.inv(rows[:size])
        # Putting a probe in a place multiplies the determinant by gains[probe, place].
        gains = rows @ inverse
        fixed = int(0 in self._lefts)
        best = chosen
        lowest = np.linalg.norm(inverse, np.inf)
        current = list(chosen)
        while lowest > _GOOD_CONDITIONING:
            # Rounded, so that ties break alike on every machine.
            probe, place = divmod(int(np.abs(gains[:, fixed:]).round(4).argmax()), size - fixed)
            place += fixed
            if abs(gains[probe, place]) < 1.01:
                break
            change = (gains[probe] - (np.arange(size) == place)) / gains[probe, place]
            gains -= np.outer(gains[:, place], change)
            inverse -= np.outer(inverse[:, place], change)
            current[place] = pool[probe]
            if (conditioning := np.linalg.norm(inverse, np.inf)) < lowest - 1e-6:
                best = list(current)
                lowest = conditioning
        return best

    def _light_observables(self) -> Iterator[int]:
        """The observables of weight 1 and 2 within a patch that belong to this sector."""
        sites = {part for patch in self._patches for size in (1, 2) for part in combinations(patch, size)}
        for part in sorted(sites, key=lambda part: (len(part), part)):
            for codes in product((X, Y, Z), repeat=len(part)):
                observable = to_bits(zip(part, codes, strict=True))
                if (_dual(observable) & self._difference).bit_count() % 2 == self._odd:
                    yield observable

    def _weight(self, observable: int) -> int:
        """w(O) + w(Q), which sets what a probe costs in shadows."""
        return len(from_bits(observable)) + len(from_bits(observable ^ self._difference))


def _each_bit(bits: int) -> Iterator[int]:
    while bits:
        yield bits & -bits
        bits &= bits - 1


def _dual(bits: int) -> int:
    """Swap each qubit's two bits: Paulis anticommute when one shares an odd number with the other's dual."""
    low = (1 << 2 * (bits.bit_length() // 2 + 1)) // 3
    return (bits & low) << 1 | (bits >> 1) & low
