"""The dissipator as jump operators, with errors on their rates and names in words."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import SparsePauliOp
from scipy.special import ndtri

from ..._noise.terms import Kind, Term
from ..._pauli.labels import Pauli, connected_components, support, to_label
from ..._results.derived.terms import CLEAR, RESOLVED, Terms
from ..._results.error_bars import Estimate
from .formulas import Formula

_Vector = NDArray[np.complex128]
# A jump's amplitudes on the Paulis of its block, and its rate.
_Part = tuple[_Vector, Estimate[float]]


@dataclass(frozen=True)
class Jump:
    """One summand γ (J ρ J† − ½ {J†J, ρ}) of the dissipator.

    Attributes:
        description: What it does, such as "relaxation" or "collective dephasing".
        formula: The part of J that stands out of the noise, such as "σ⁻3" or "Z1 + Z3".
        qubits: The physical qubits in `formula`.
        operator: J, on positions. The first amplitude of `formula` is 1, so relaxation has the rate 1/T1.
        rate: γ in 1/s.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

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
        jumps += _Block(terms, [paulis[i] for i in part], threshold).jumps()
    return tuple(sorted(jumps, key=lambda jump: -jump.rate.value))


class _Block:
    """Paulis that off-diagonal entries tie together, with their part of the Kossakowski matrix."""

    def __init__(self, terms: Terms, paulis: list[Pauli], threshold: float) -> None:
        self.terms = terms
        self.paulis = paulis
        self.threshold = threshold
        self.pairs = [(i, j) for j in range(len(paulis)) for i in range(j)]
        self.matrix = terms.kossakowski(paulis)
        self.rates, self.vectors = np.linalg.eigh(self.matrix)
        inside = {*paulis, ()}
        entries = {t for q in support(*paulis) for t in terms.on(q) if t.kind != Kind.HAMILTONIAN}
        self.error = max(terms.estimate(t).stderr for t in entries if {t.left, t.right} <= inside)

    def jumps(self) -> list[Jump]:
        """Jumps are not unique: prefer local noise plus shared noise to eigenvectors that mix the two."""
        parts = self._resolved([(v, self._rate(np.outer(v.conj(), v))) for v in self.vectors.T])
        if len(parts) > 1 and len(support(*self.paulis)) > 1:
            pairwise = list(self._pairwise())
            if all(rate.value > -RESOLVED * rate.stderr for _, rate in pairwise):
                return [self._jump(*part, eigen=False) for part in self._resolved(pairwise)]
        return [self._jump(*part, eigen=True) for part in parts]

    def _jump(self, vector: _Vector, rate: Estimate[float], *, eigen: bool) -> Jump:
        # An amplitude is an entry of the matrix divided by the rate.
        formula = Formula(self.paulis, vector, CLEAR * self.error / rate.value)
        lead = formula.lead @ vector
        qubits = self.terms.qubits
        labels = [to_label(((qubits.index(q), code) for q, code in p), len(qubits)) for p in self.paulis]
        size = float(abs(lead) ** 2)
        error = self._turning_error(vector, rate.value, formula.lead) if eigen else size * rate.stderr
        operator = SparsePauliOp(labels, vector / lead).chop(1e-12)
        return Jump(formula.words, str(formula), formula.qubits, operator, Estimate(size * rate.value, error))

    def _turning_error(self, vector: _Vector, rate: float, lead: _Vector) -> float:
        """The error of rate · |lead · vector|², where noise also turns the eigenvector toward the others."""
        gaps = rate - self.rates
        # Eigenvectors closer than the noise mix fully and no further; a vector's own gap is zero.
        mixing = gaps / (gaps**2 + self.error**2 + (1e-6 * rate) ** 2)
        amplitude = lead @ vector
        turn = self.vectors @ (mixing * (lead @ self.vectors).conj())
        weights = np.outer((abs(amplitude) ** 2 * vector + 2 * rate * amplitude * turn).conj(), vector)
        return self._rate((weights + weights.conj().T) / 2).stderr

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
                remainders[i] -= modulus
                remainders[j] -= modulus
        yield from zip(units, map(self._rate, remainders), strict=True)

    def _rate(self, weights: NDArray) -> Estimate[float]:
        """Σ weights[i, j] a_ij, for Hermitian weights. It is also the rate's first-order change."""
        linear = {Term(Kind.RATE, p): weights[i, i].real for i, p in enumerate(self.paulis)}
        for i, j in self.pairs:
            linear[Term(Kind.REAL, self.paulis[i], self.paulis[j])] = 2 * weights[i, j].real
            linear[Term(Kind.IMAG, self.paulis[i], self.paulis[j])] = -2 * weights[i, j].imag
        return self.terms.combine(linear)

    def _resolved(self, parts: list[_Part]) -> list[_Part]:
        rounding = 1e-12 * np.abs(self.matrix).max()
        return [(v, rate) for v, rate in parts if rate.value > max(self.threshold * rate.stderr, rounding)]
