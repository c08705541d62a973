"""The Lindbladian's terms, as real parameters.

    dρ/dt = −i Σ h_P [P, ρ] + Σ a_PQ (P ρ Q − ½ {Q P, ρ})

The matrix a is Hermitian, so its parameters are the rates a_PP and the two parts of each a_PQ above the diagonal.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._pauli.labels import Pauli, X, Y, Z, check_label, from_label, support, to_label
from .._support.words import pauli_name
from .block import Block

# The prior's width, in radians or e-foldings over the window.
TERM_SPREAD = 3.0
# A fit asks for the same supports many thousand times.
_support = lru_cache(1 << 16)(support)


class Kind(IntEnum):
    HAMILTONIAN = 0  # h_P
    RATE = 1  # a_PP
    REAL = 2  # Re a_PQ
    IMAG = 3  # Im a_PQ


class Term(NamedTuple):
    """One real coefficient. `right` is empty for h_P and a_PP; otherwise left's label sorts first."""

    kind: Kind
    left: Pauli
    right: Pauli = ()

    @classmethod
    def off_diagonal(cls, kind: Kind, p: Pauli, q: Pauli) -> Term:
        return cls(kind, *sorted((p, q), key=lambda pauli: pauli[::-1]))

    @property
    def support(self) -> tuple[int, ...]:
        return _support(self.left, self.right)

    @property
    def one_sided(self) -> bool:
        return self.kind == Kind.RATE

    def named(self, qubits: Sequence[int] | None = None) -> str:
        """Such as `h[Z0 Z3]`, `a[X1, X1]` or `Im a[X1, Y1]`, with position i as `qubits[i]`."""
        term = self if qubits is None else self.relabelled(qubits)[0]
        if term.kind == Kind.HAMILTONIAN:
            return f"h[{pauli_name(term.left)}]"
        part = {Kind.REAL: "Re ", Kind.IMAG: "Im "}.get(term.kind, "")
        return f"{part}a[{pauli_name(term.left)}, {pauli_name(term.right or term.left)}]"

    def relabelled(self, numbers: Sequence[int] | Mapping[int, int]) -> tuple[Term, int]:
        """The term with qubit q renamed `numbers[q]`, and the sign that its value takes on."""
        left, right = (tuple(sorted((numbers[q], code) for q, code in p)) for p in (self.left, self.right))
        moved = Term.off_diagonal(self.kind, left, right) if right else Term(self.kind, left)
        return moved, -1 if self.kind == Kind.IMAG and moved.left != left else 1

    def companions(self) -> tuple[Term, ...]:
        """The terms fitted along with this one: a_PQ is complex, and non-zero only if a_PP and a_QQ are."""
        if not self.right:
            return (self,)
        parts = (Term(kind, self.left, self.right) for kind in (Kind.REAL, Kind.IMAG))
        return (Term(Kind.RATE, self.left), Term(Kind.RATE, self.right), *parts)

    @property
    def only_z(self) -> bool:
        return all(code == Z for _, code in self.left + self.right)

    @property
    def is_zz(self) -> bool:
        """Whether this is the ZZ shift of a pair."""
        return self.kind == Kind.HAMILTONIAN and len(self.left) == 2 and self.only_z

    @property
    def is_idle(self) -> bool:
        """Whether this is a qubit's detuning, dephasing or relaxation."""
        return len(self.left) == 1 and self in idle_terms(self.left[0][0])


@cache
def idle_terms(qubit: int) -> tuple[Term, ...]:
    """What every idle qubit is expected to have: detuning, dephasing and relaxation."""
    x, y, z = (((qubit, code),) for code in (X, Y, Z))
    return Term(Kind.HAMILTONIAN, z), Term(Kind.RATE, z), *Term(Kind.IMAG, x, y).companions()


def zz_term(a: int, b: int) -> Term:
    return Term(Kind.HAMILTONIAN, ((min(a, b), Z), (max(a, b), Z)))


class _Terms(Block):
    """Their effect is the evolution, which `forward` differentiates."""

    name = "terms"
    parts = ("h", "a", "re", "im")
    power = 1
    loose = intrinsic = True

    def labels(self, keys: Sequence, qubits: Sequence[int]) -> list[str]:
        return [term.named(qubits) for term in keys]

    def spreads(self, keys: Sequence, values: NDArray, window: float, unit: float) -> NDArray:
        return TERM_SPREAD / window + np.abs(values)

    def reach(self, values: NDArray, window: float) -> NDArray:
        return np.maximum(0.7 / max(window, 1e-12), 0.5 * np.abs(values))

    def store(self, keys: Sequence, width: int) -> dict[str, Any]:
        return {self.name: [[self.parts[t.kind], *(to_label(p, width) for p in t[1:] if p)] for t in keys]}

    def restore(self, header: Mapping[str, Any], width: int) -> list:
        terms = []
        for name, *labels in header[self.name]:
            paulis = [from_label(check_label(label, width)) for label in labels]
            count = 2 if name in ("re", "im") else 1
            if (
                name not in self.parts
                or len(labels) != count
                or labels != sorted(set(labels))
                or not all(paulis)
            ):
                raise ValueError(f"{[name, *labels]!r} is not a term")
            terms.append(Term(Kind(self.parts.index(name)), *paulis))
        if len(set(terms)) < len(terms):
            raise ValueError("it lists a term twice")
        return terms


TERMS = _Terms()
