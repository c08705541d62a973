"""A jump operator as people write it, such as σ⁻3 or Z1 + Z3, and what to call it."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..._pauli.labels import LETTERS, Pauli, support

# A product of X, Y, Z, σ⁻ and σ⁺, as (qubit, symbol) pairs.
_Product = tuple[tuple[int, str], ...]
# Each product's amplitude is the scalar product of its row with the amplitudes on the Paulis.
_Basis = dict[_Product, NDArray[np.complex128]]

_LOWER = "σ⁻"
_RAISE = "σ⁺"
_LADDER: dict[str, dict[str, complex]] = {"X": {_LOWER: 1, _RAISE: 1}, "Y": {_LOWER: -1j, _RAISE: 1j}}
_WORDS = {_LOWER: "relaxation", _RAISE: "excitation", "Z": "dephasing", "X": "bit flips", "Y": "bit flips"}
# Amplitudes relative to the largest: those that decide the name, those shown, and those shown however noisy.
_NAMED = 0.25
_SHOWN = 0.1
_ALWAYS = 0.7


class Formula:
    """The operator Σ vector[i] · paulis[i], without the relative amplitudes under `noise`.

    Attributes:
        lead: The row that gives the largest amplitude, by which all are divided.
    """

    def __init__(self, paulis: Sequence[Pauli], vector: NDArray[np.complex128], noise: float) -> None:
        self._vector = vector
        self._noise = min(noise, _ALWAYS)
        rows = zip(paulis, np.eye(len(paulis), dtype=complex), strict=True)
        basis = {tuple((q, LETTERS[code]) for q, code in pauli): row for pauli, row in rows}
        for qubit in support(*paulis):
            ladder = _with_ladder(basis, qubit)
            if self._spread(ladder) < 0.99 * self._spread(basis):
                basis = ladder
        self._named = self._above(basis, _NAMED)
        self._shown = self._above(basis, _SHOWN)
        self.lead = basis[next(iter(self._shown))]

    @property
    def qubits(self) -> tuple[int, ...]:
        return tuple(sorted({qubit for product in self._shown for qubit, _ in product}))

    @property
    def words(self) -> str:
        products = list(self._named)
        words = {_WORDS[symbol] for product in products for _, symbol in product}
        qubits = {qubit for product in products for qubit, _ in product}
        word = words.pop() if len(words) == 1 else "noise"
        if len(qubits) == 1:
            return "noise along a tilted axis" if word == "noise" else word
        if all(len(product) == 1 for product in products):
            return f"collective {word}"
        if len(products) == 1 and sorted(symbol for _, symbol in products[0]) == sorted((_LOWER, _RAISE)):
            return "incoherent hopping"
        return f"{len(qubits)}-qubit {word}"

    def __str__(self) -> str:
        return " ".join(self._summand(*item) for item in self._shown.items()).removeprefix("+ ")

    def _spread(self, basis: _Basis) -> float:
        """The square root of the effective number of products."""
        sizes = np.abs(np.array(list(basis.values())) @ self._vector)
        return sizes.sum() / np.linalg.norm(sizes)

    def _above(self, basis: _Basis, fraction: float) -> dict[_Product, complex]:
        """The relative amplitudes of at least `fraction`, largest first."""
        amplitudes = {product: complex(row @ self._vector) for product, row in basis.items()}
        largest = max(map(abs, amplitudes.values()))
        order = sorted(amplitudes, key=lambda p: (-round(abs(amplitudes[p]) / largest, 6), p))
        relative = {product: amplitudes[product] / amplitudes[order[0]] for product in order}
        return {product: x for product, x in relative.items() if abs(x) >= max(fraction, self._noise)}

    def _summand(self, product: _Product, amplitude: complex) -> str:
        name = " ".join(f"{symbol}{qubit}" for qubit, symbol in product)
        if min(abs(amplitude.real), abs(amplitude.imag)) > max(_SHOWN / 2, self._noise):
            return f"+ ({amplitude.real:.2f}{amplitude.imag:+.2f}i) {name}"
        part, unit = max((amplitude.real, ""), (amplitude.imag, "i"), key=lambda item: abs(item[0]))
        factor = f"{abs(amplitude):.2f}".replace("1.00", "") + unit
        return " ".join(filter(None, ["+" if part > 0 else "-", factor, name]))


def _with_ladder(basis: _Basis, qubit: int) -> _Basis:
    """The basis with one qubit's X and Y written as σ⁻ and σ⁺."""
    rewritten: dict[_Product, list] = defaultdict(list)
    for product, row in basis.items():
        factors = dict(product)
        if factors.get(qubit) not in _LADDER:
            rewritten[product].append(row)
            continue
        for symbol, weight in _LADDER[factors[qubit]].items():
            rewritten[tuple((factors | {qubit: symbol}).items())].append(weight * row)
    return {product: np.sum(rows, axis=0) for product, rows in rewritten.items()}
