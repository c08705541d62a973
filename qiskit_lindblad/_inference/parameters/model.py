"""The parameters of a fit: Lindbladian terms, then the errors of the apparatus."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._model.lindbladian import Lindbladian
from ..._pauli.labels import Pauli, X, Y, Z, connected_components, from_label, support, to_label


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
        return support(self.left, self.right)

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
    def is_idle(self) -> bool:
        """Whether this is a qubit's detuning, dephasing or relaxation."""
        return len(self.left) == 1 and self in idle_terms(self.left[0][0])


def idle_terms(qubit: int) -> tuple[Term, ...]:
    """What every idle qubit is expected to have: detuning, dephasing and relaxation."""
    x, y, z = (((qubit, code),) for code in (X, Y, Z))
    return Term(Kind.HAMILTONIAN, z), Term(Kind.RATE, z), *Term(Kind.IMAG, x, y).companions()


class Shape(IntEnum):
    """How a qubit's frequency varies from shot to shot."""

    NONE = 0
    GAUSSIAN = 1  # coherence factor exp(−v t² / 2)
    TELEGRAPH = 2  # coherence factor cos(√v t)


@dataclass(frozen=True, eq=False)
class Model:
    """A point in parameter space, in SI units unless rescaled by `in_units`.

    `values` holds, in order: the terms; each qubit's P(1|0); its P(0|1); its preparation flip
    probability; the variance v of its slow frequency noise in (rad/s)²; and the time offset.
    """

    width: int
    terms: tuple[Term, ...]
    values: NDArray[np.float64]
    shapes: tuple[Shape, ...]

    @classmethod
    def from_terms(cls, width: int, terms: Mapping[Term, float]) -> Model:
        """A model with perfect apparatus."""
        values = np.concatenate([list(terms.values()), np.zeros(4 * width + 1)])
        return cls(width, tuple(terms), values, (Shape.NONE,) * width)

    @classmethod
    def from_lindbladian(cls, lindbladian: Lindbladian) -> Model:
        terms = {Term(Kind.HAMILTONIAN, from_label(p)): h for p, h in lindbladian.hamiltonian.items()}
        for (p, q), rate in lindbladian.dissipator.items():
            if p == q:
                terms[Term(Kind.RATE, from_label(p))] = rate.real
            else:
                terms[Term(Kind.REAL, from_label(p), from_label(q))] = rate.real
                terms[Term(Kind.IMAG, from_label(p), from_label(q))] = rate.imag
        return cls.from_terms(lindbladian.num_qubits, terms)

    @cached_property
    def index(self) -> dict[Term, int]:
        return {term: i for i, term in enumerate(self.terms)}

    @property
    def readout(self) -> NDArray[np.int64]:
        """Indices `[2, qubit]` of P(1|0) and P(0|1) in `values`."""
        return len(self.terms) + np.arange(2 * self.width).reshape(2, -1)

    @property
    def preparation(self) -> NDArray[np.int64]:
        return len(self.terms) + 2 * self.width + np.arange(self.width)

    @property
    def slow(self) -> NDArray[np.int64]:
        return len(self.terms) + 3 * self.width + np.arange(self.width)

    @property
    def offset(self) -> int:
        return len(self.values) - 1

    def scales(self, unit: float) -> NDArray[np.float64]:
        """The factors that turn `values` into those for times counted in multiples of `unit`."""
        scales = np.ones(len(self.values))
        scales[: len(self.terms)], scales[self.slow], scales[self.offset] = unit, unit**2, 1 / unit
        return scales

    def in_units(self, unit: float) -> Model:
        return self.with_values(self.values * self.scales(unit))

    def with_values(self, values: NDArray[np.float64]) -> Model:
        return replace(self, values=values)

    def with_terms(self, terms: Iterable[Term]) -> Model:
        """The same apparatus with these terms; new ones start at zero."""
        listed = tuple(dict.fromkeys(terms))
        kept = [self.values[self.index[term]] if term in self.index else 0.0 for term in listed]
        return replace(self, terms=listed, values=np.concatenate([kept, self.values[len(self.terms) :]]))

    def with_shapes(self, shapes: Mapping[int, Shape]) -> Model:
        values = self.values.copy()
        values[self.slow[[qubit for qubit, shape in shapes.items() if not shape]]] = 0
        return replace(
            self, values=values, shapes=tuple(shapes.get(q, old) for q, old in enumerate(self.shapes))
        )

    def speeds(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """For each qubit, a bound on how fast it moves, and the mean decay rate of its Bloch components."""
        motion, decay = np.zeros((2, self.width))
        for term, value in zip(self.terms, self.values, strict=False):
            motion[list(term.support)] += 2 * abs(value) * (not term.right)
            decay[list(term.support)] += 4 / 3 * value * (term.kind == Kind.RATE)
        # Qubits that exchange their states decay together.
        mixing = (t.support for t in self.terms if t.kind == Kind.HAMILTONIAN and not t.only_z)
        for group in connected_components(self.width, mixing):
            decay[group] = decay[group].mean()
        return motion, decay.clip(0)

    def by_parameter(self, per_qubit: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each parameter, the largest value among its qubits."""
        terms = [max(per_qubit[qubit] for qubit in term.support) for term in self.terms]
        return np.concatenate([terms, np.tile(per_qubit, 4), [per_qubit.min()]])

    def coefficients(
        self, values: NDArray[np.float64] | None = None
    ) -> tuple[dict[str, float], dict[tuple[str, str], complex]]:
        """Arrange `values` (or any vector like it) as h_P and a_PQ by label."""
        hamiltonian: dict[str, float] = {}
        dissipator: dict[tuple[str, str], complex] = {}
        for term, value in zip(
            self.terms, (self.values if values is None else values).tolist(), strict=False
        ):
            left = to_label(term.left, self.width)
            if term.kind == Kind.HAMILTONIAN:
                hamiltonian[left] = value
            elif term.kind == Kind.RATE:
                dissipator[left, left] = value
            else:
                key = left, to_label(term.right, self.width)
                dissipator[key] = dissipator.get(key, 0j) + (value if term.kind == Kind.REAL else 1j * value)
        return dict(sorted(hamiltonian.items())), dict(sorted(dissipator.items()))


@dataclass(frozen=True, eq=False)
class Fit:
    """Everything that the likelihood analysis concludes."""

    model: Model
    # Of `model.values`, already widened under misfit; zero for a parameter held fixed.
    covariance: NDArray[np.float64]
    # The completely positive Lindbladian nearest to the estimates.
    lindbladian: Lindbladian
    # The longest delay fitted, in seconds.
    window: float
    chi2_per_dof: float
    # Sentences, with physical qubit numbers. A warning fails the verdict; a note does not.
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    # The size above which the search would have found a term: "Z", "ZZ" and "ZZZ" as h in rad/s,
    # "Z,Z" as a_PQ of two qubits' Z in 1/s. Empty without a search.
    detection_limits: Mapping[str, float]
