"""Fitted terms on physical qubits, and linear combinations of them with their errors."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ..._forward.model import Key, Model
from ..._inference.covariance import Covariance
from ..._noise.terms import Kind, Term
from ..._pauli.labels import Pauli, X, Y, Z
from ..error_bars import Estimate
from ..fit_record import spread

Weights = Mapping[Term, float]

RESOLVED = 3.0
"""A figure nearer to zero than this many standard errors is not told apart from zero."""

CLEAR = 5.0
"""The standard errors to show a detail for which a chip offers hundreds of chances."""


class Terms:
    """The terms of `model` and their covariance, with physical qubit numbers in place of positions.

    The terms in `hidden` count as not fitted. What rests on the `loose` directions has an infinite error.
    """

    def __init__(
        self,
        model: Model,
        covariance: Covariance,
        qubits: Sequence[int],
        hidden: Container[Key] = (),
        loose: NDArray | None = None,
    ) -> None:
        moved = [term.relabelled(qubits) for term in model.terms]
        signs = np.ones(len(model.values))
        signs[: len(moved)] = [sign for _, sign in moved]
        self.qubits = tuple(qubits)
        self.index = {term: i for i, (term, _) in enumerate(moved) if model.terms[i] not in hidden}
        # Both go on to the apparatus, in the model's order.
        self.values = model.values * signs
        self.covariance = covariance.scaled(signs)
        self.values.flags.writeable = False
        self._loose = None if loose is None else loose * signs
        self._acting: dict[int, list[Term]] = defaultdict(list)
        for term in self.index:
            for qubit in term.support:
                self._acting[qubit].append(term)

    def on(self, qubit: int) -> list[Term]:
        """The terms that act on `qubit`."""
        return self._acting.get(qubit, [])

    def linear(self, rows: Sequence[int] | NDArray, weights: Sequence[float]) -> Estimate[float]:
        """A weighted sum of entries of `values`."""
        return Estimate(
            float(self.values[list(rows)] @ weights), spread(self.covariance, self._loose, rows, weights)
        )

    def combine(self, weights: Weights) -> Estimate[float]:
        """A weighted sum of terms; those not fitted count as zero."""
        fitted = [term for term in weights if term in self.index]
        return self.linear([self.index[term] for term in fitted], [weights[term] for term in fitted])

    def estimate(self, term: Term) -> Estimate[float]:
        return self.combine({term: 1})

    def paulis(self) -> list[Pauli]:
        """The Paulis of the dissipator, in the order that their labels would have."""
        noise = (term for term in self.index if term.kind != Kind.HAMILTONIAN)
        return sorted({p for term in noise for p in (term.left, term.right) if p}, key=lambda p: p[::-1])

    def kossakowski(self, paulis: Sequence[Pauli]) -> NDArray[np.complex128]:
        """The matrix a_PQ on some of `paulis()`, in their order."""
        matrix = np.zeros((len(paulis),) * 2, dtype=complex)
        for j, right in enumerate(paulis):
            matrix[j, j] = self._value(Term(Kind.RATE, right))
            for i, left in enumerate(paulis[:j]):
                entry = complex(*(self._value(Term(kind, left, right)) for kind in (Kind.REAL, Kind.IMAG)))
                matrix[i, j] = entry
                matrix[j, i] = entry.conjugate()
        return matrix

    def relaxation(self, qubit: int) -> Weights:
        """1/T1: twice the rates of the Paulis that anticommute with the qubit's Z."""
        return {term: 2 for term, code in self._rates(qubit) if code != Z}

    def decoherence(self, qubit: int) -> Weights:
        """1/T2: the mean of the decay rates of the qubit's X and Y."""
        return {term: 2 if code == Z else 1 for term, code in self._rates(qubit)}

    def _value(self, term: Term) -> float:
        return self.values[self.index[term]] if term in self.index else 0.0

    def _rates(self, qubit: int) -> list[tuple[Term, int]]:
        return [(term, dict(term.left)[qubit]) for term in self.on(qubit) if term.kind == Kind.RATE]


def local_noise(qubit: int) -> tuple[Term, Term, Term, Term]:
    """The terms of relaxation and dephasing: a_XX, a_YY, a_ZZ and Im a_XY."""
    x, y, z = (((qubit, code),) for code in (X, Y, Z))
    return Term(Kind.RATE, x), Term(Kind.RATE, y), Term(Kind.RATE, z), Term(Kind.IMAG, x, y)


def z_weight(term: Term) -> int:
    """The weight of a Hamiltonian term made of Z alone, and 0 for any other term."""
    return len(term.left) * (term.kind == Kind.HAMILTONIAN and all(code == Z for _, code in term.left))


def hertz(term: Term) -> float:
    """The factor from h_P to the frequency quoted: the detuning, the ZZ shift, or else h_P / 2π."""
    return {1: 2, 2: 4}.get(z_weight(term), 1) / (2 * math.pi)


def reading_order(term: Term) -> tuple:
    """A sort key: the Hamiltonian before the dissipator, and light terms before heavy ones."""
    return term.kind != Kind.HAMILTONIAN, len(term.support), term.support, term.right, term.kind, term.left
