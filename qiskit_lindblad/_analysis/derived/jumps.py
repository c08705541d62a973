"""The dissipator as jump operators, with errors on their rates and names in words."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import SparsePauliOp
from scipy.special import ndtri

from ..._estimation.model import Kind, Term
from ..._pauli import LETTERS, Pauli, connected_components, support, to_label
from ..estimate import Estimate, scaled
from .terms import RESOLVED, Terms

# A sum of products of X, Y, Z, σ⁻ and σ⁺, each product as (qubit, symbol) pairs.
_Formula = dict[tuple[tuple[int, str], ...], complex]
# A jump's amplitudes on the Paulis of its block, and its rate.
_Part = tuple[NDArray[np.complex128], Estimate[float]]

_LOWER, _RAISE = "σ⁻", "σ⁺"
_LADDER: dict[str, dict[str, complex]] = {"X": {_LOWER: 1, _RAISE: 1}, "Y": {_LOWER: -1j, _RAISE: 1j}}
_WORDS = {_LOWER: "relaxation", _RAISE: "excitation", "Z": "dephasing", "X": "bit flips", "Y": "bit flips"}
# Amplitudes relative to the largest: those that decide a jump's name, and those that its formula shows.
_NAMED, _SHOWN = 0.25, 0.1


@dataclass(frozen=True)
class Jump:
    """One summand γ (J ρ J† − ½ {J†J, ρ}) of the dissipator.

    Attributes:
        description: What it does, such as "relaxation" or "collective dephasing".
        formula: The main part of J on physical qubits, such as "σ⁻3" or "Z1 + Z3".
        qubits: The physical qubits in `formula`.
        operator: J, on positions. The first amplitude of `formula` is 1, so relaxation has the rate 1/T1.
        rate: γ in 1/s.
    """

    description: str
    formula: str
    qubits: tuple[int, ...]
    operator: SparsePauliOp
    rate: Estimate[float]


def jump_operators(terms: Terms) -> tuple[Jump, ...]:
    """The jumps whose rates differ from zero, fastest first."""
    paulis = terms.paulis()
    number = {pauli: i for i, pauli in enumerate(paulis)}
    links = ((number[term.left], number[term.right]) for term in terms.index if term.right)
    # Pure relaxation leaves every qubit an eigenvalue that is truly zero; none may pass by chance.
    threshold = max(RESOLVED, -ndtri(0.01 / max(len(paulis), 1)))
    jumps = []
    for part in connected_components(len(paulis), links):
        block = _Block(terms, [paulis[i] for i in part], threshold)
        jumps += [_jump(terms.qubits, block.paulis, vector, rate) for vector, rate in block.decompose()]
    return tuple(sorted(jumps, key=lambda jump: -jump.rate.value))


class _Block:
    """Paulis that off-diagonal entries tie together, with their part of the Kossakowski matrix."""

    def __init__(self, terms: Terms, paulis: list[Pauli], threshold: float) -> None:
        self.terms, self.paulis, self.threshold = terms, paulis, threshold
        self.pairs = [(i, j) for j in range(len(paulis)) for i in range(j)]
        self.matrix = terms.kossakowski(paulis)

    def decompose(self) -> list[_Part]:
        """Jumps are not unique: prefer local noise plus shared noise to eigenvectors that mix the two."""
        vectors = np.linalg.eigh(self.matrix)[1].T
        parts = self._resolved([(v, self._rate(np.outer(v.conj(), v))) for v in vectors])
        if len(parts) > 1 and len(support(*self.paulis)) > 1:
            pairwise = list(self._pairwise())
            if all(rate.value > -RESOLVED * rate.stderr for _, rate in pairwise):
                return self._resolved(pairwise)
        return parts

    def _pairwise(self) -> Iterator[_Part]:
        """One jump per off-diagonal entry, and what then remains of each diagonal entry."""
        units = np.eye(len(self.paulis), dtype=complex)
        remainders = [np.diag(unit) for unit in units]
        for i, j in self.pairs:
            if self.matrix[i, j]:
                phase = self.matrix[j, i] / abs(self.matrix[i, j])
                half = np.outer(units[i], units[j]) * phase / 2
                modulus = half + half.conj().T
                yield units[i] + phase * units[j], self._rate(modulus)
                remainders[i], remainders[j] = remainders[i] - modulus, remainders[j] - modulus
        yield from zip(units, map(self._rate, remainders), strict=True)

    def _rate(self, weights: NDArray[np.complex128]) -> Estimate[float]:
        """Σ weights[i, j] a_ij, for Hermitian weights. It is also the rate's first-order change."""
        linear = {Term(Kind.RATE, p): weights[i, i].real for i, p in enumerate(self.paulis)}
        for i, j in self.pairs:
            linear[Term(Kind.REAL, self.paulis[i], self.paulis[j])] = 2 * weights[i, j].real
            linear[Term(Kind.IMAG, self.paulis[i], self.paulis[j])] = -2 * weights[i, j].imag
        return self.terms.combine(linear)

    def _resolved(self, parts: list[_Part]) -> list[_Part]:
        rounding = 1e-12 * np.abs(self.matrix).max()
        return [(v, rate) for v, rate in parts if rate.value > max(self.threshold * rate.stderr, rounding)]


def _jump(qubits: tuple[int, ...], paulis: list[Pauli], vector: NDArray, rate: Estimate[float]) -> Jump:
    formula: _Formula = {
        tuple((q, LETTERS[code]) for q, code in pauli): complex(amplitude)
        for pauli, amplitude in zip(paulis, vector, strict=True)
    }
    for qubit in support(*paulis):
        ladder = _with_ladder(formula, qubit)
        if len(_above(ladder, _NAMED)) < len(_above(formula, _NAMED)):
            formula = ladder
    main = _above(formula, _SHOWN)
    lead = next(iter(main.values()))
    labels = [to_label(((qubits.index(q), code) for q, code in pauli), len(qubits)) for pauli in paulis]
    return Jump(
        _describe(_above(formula, _NAMED)),
        " ".join(_summand(product, value / lead) for product, value in main.items()).removeprefix("+ "),
        tuple(sorted({q for product in main for q, _ in product})),
        SparsePauliOp(labels, vector / lead).chop(1e-12),
        scaled(rate, abs(lead) ** 2),
    )


def _with_ladder(formula: _Formula, qubit: int) -> _Formula:
    """The same operator with one qubit's X and Y written as σ⁻ and σ⁺."""
    rewritten: _Formula = defaultdict(complex)
    for product, amplitude in formula.items():
        factors = dict(product)
        if factors.get(qubit) not in _LADDER:
            rewritten[product] += amplitude
            continue
        for symbol, weight in _LADDER[factors[qubit]].items():
            rewritten[tuple((factors | {qubit: symbol}).items())] += amplitude * weight
    return rewritten


def _above(formula: _Formula, fraction: float) -> _Formula:
    """The products of at least `fraction` of the largest amplitude, largest first."""
    largest = max(map(abs, formula.values()))
    ordered = sorted(formula.items(), key=lambda item: (-round(abs(item[1]) / largest, 6), item[0]))
    return {product: value for product, value in ordered if abs(value) >= fraction * largest}


def _summand(product: tuple[tuple[int, str], ...], amplitude: complex) -> str:
    name = " ".join(f"{symbol}{qubit}" for qubit, symbol in product)
    parts = [(x, unit) for x, unit in ((amplitude.real, ""), (amplitude.imag, "i")) if abs(x) > _SHOWN / 2]
    if len(parts) == 2:
        return f"+ ({amplitude.real:.2f}{amplitude.imag:+.2f}i) {name}"
    [(size, unit)] = parts
    factor = f"{abs(size):.2f}".replace("1.00", "") + unit
    return " ".join(filter(None, ["+" if size > 0 else "-", factor, name]))


def _describe(formula: _Formula) -> str:
    words = {_WORDS[symbol] for product in formula for _, symbol in product}
    qubits = {qubit for product in formula for qubit, _ in product}
    word = words.pop() if len(words) == 1 else "noise"
    if len(qubits) == 1:
        return "noise along a tilted axis" if word == "noise" else word
    if all(len(product) == 1 for product in formula):
        return f"collective {word}"
    if len(formula) == 1 and sorted(symbol for _, symbol in next(iter(formula))) == sorted((_LOWER, _RAISE)):
        return "incoherent hopping"
    return f"{len(qubits)}-qubit {word}"
