"""A Lindbladian, sparse in the Pauli basis."""

from __future__ import annotations

import cmath
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from numbers import Complex
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from qiskit.providers import BackendV2
from qiskit.quantum_info import Operator, Pauli, PauliLindbladMap, SparsePauliOp, SuperOp
from scipy import linalg, sparse

from .._pauli.labels import X, Y, Z, check_label, connected_components, from_label, support, to_label
from .._support.checks import check_count, check_positive, check_qubits
from .._support.mapping import FrozenMap
from .._support.words import described
from . import calibration, exports
from .kossakowski import blocks, check_positive_semidefinite

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel
    from qutip import Qobj

_PauliSum: TypeAlias = SparsePauliOp | Pauli | Operator | np.ndarray | Mapping[str, complex] | str
MAX_DENSE_QUBITS = 6
_PICKLE_VERSION = 1


class Lindbladian:
    """A generator of Markovian dynamics, sparse in the Pauli basis. It is immutable, and models add with `+`. ::

        dρ/dt = −i Σ h_P [P, ρ] + Σ a_PQ (P ρ Q − ½ {Q P, ρ})

    As the error of a gate layer, its terms count per layer in place of per second.

    Args:
        hamiltonian: h_P in rad/s by Pauli label (qubit 0 rightmost), or a `SparsePauliOp` or a matrix.
        dissipator: a_PQ in 1/s by pair of labels. Giving (P, Q) implies its conjugate (Q, P).
        num_qubits: The width; needed only when there are no terms.

    Raises:
        ValueError: The labels differ in width, an h_P is complex, or a_PQ is not positive semidefinite.

    Example:
        >>> from qiskit_lindblad import Lindbladian
        >>> model = Lindbladian({"ZZ": 5e4}) + Lindbladian(dissipator={("IZ", "IZ"): 2e3})
        >>> model.hamiltonian, model.dissipator
        ({'ZZ': 50000.0}, {('IZ', 'IZ'): 2000.0})
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    def __init__(
        self,
        hamiltonian: _PauliSum | None = None,
        dissipator: Mapping[tuple[str, str], complex] | None = None,
        *,
        num_qubits: int | None = None,
    ) -> None:
        terms = {} if hamiltonian is None else _pauli_sum(hamiltonian)
        pairs = {} if dissipator is None else dissipator
        if not isinstance(pairs, Mapping):
            raise TypeError(f"dissipator must map pairs of Pauli labels to rates, not {described(pairs)}.")
        for key in pairs:
            if not (isinstance(key, tuple) and len(key) == 2):
                raise ValueError(f"A dissipator key must be a pair of Pauli labels, not {key!r}.")
        self._num_qubits = _common_width([*terms, *(label for key in pairs for label in key)], num_qubits)
        self._hamiltonian = _real_terms(terms)
        self._dissipator = _upper_triangle(pairs)
        check_positive_semidefinite(self._dissipator)

    @classmethod
    def from_jumps(
        cls, jumps: Iterable[tuple[_PauliSum, float]], *, hamiltonian: _PauliSum | None = None
    ) -> Lindbladian:
        """Build Σ γ (J ρ J† − ½ {J†J, ρ}). An identity part of J moves into the Hamiltonian.

        Args:
            jumps: Pairs (J, γ) with γ in 1/s. J is a label, a mapping from labels to amplitudes, a `SparsePauliOp`
                or a matrix.
            hamiltonian: As in the constructor.

        Returns:
            The model.

        Raises:
            ValueError: A rate is negative, or the widths differ.

        Example:
            >>> from qiskit_lindblad import Lindbladian
            >>> Lindbladian.from_jumps([({"IZ": 1, "ZI": 1}, 1e3)]).dissipator["IZ", "ZI"].real
            1000.0
        """
        terms = defaultdict(complex, {} if hamiltonian is None else _pauli_sum(hamiltonian))
        pairs: dict[tuple[str, str], complex] = defaultdict(complex)
        labels = list(terms)
        for jump in jumps:
            if not (isinstance(jump, tuple | list) and len(jump) == 2):
                raise ValueError(f"A jump must be a pair (operator, rate), not {described(jump)}.")
            amplitudes = _pauli_sum(jump[0])
            rate = check_positive(jump[1], "A jump's rate", allow_zero=True)
            labels += amplitudes
            shift = sum(amplitudes.pop(label) for label in list(amplitudes) if _is_identity(label))
            for p, left in amplitudes.items():
                terms[p] -= rate * (shift.conjugate() * left).imag
                for q, right in amplitudes.items():
                    pairs[p, q] += rate * left * right.conjugate()
        return cls(terms, pairs, num_qubits=_common_width(labels, None))

    @classmethod
    def from_t1_t2(
        cls,
        t1: float | Sequence[float],
        t2: float | Sequence[float],
        *,
        hamiltonian: _PauliSum | None = None,
    ) -> Lindbladian:
        """Relaxation to |0⟩ and dephasing, with ::

            a_XX = a_YY = i a_XY = 1/(4 T1),    a_ZZ = 1/(2 T2) − 1/(4 T1)

        Args:
            t1: Seconds, from qubit 0 up. `inf` means no relaxation.
            t2: The same. `inf` means no dephasing beyond that of relaxation.
            hamiltonian: As in the constructor.

        Returns:
            The model.

        Raises:
            ValueError: A time is not positive, or a T2 is above 2 T1.

        Example:
            >>> from qiskit_lindblad import Lindbladian
            >>> Lindbladian.from_t1_t2(100e-6, 100e-6).dissipator["Z", "Z"]
            2500.0
        """
        t1s = np.atleast_1d(np.asarray(t1, dtype=float))
        t2s = np.atleast_1d(np.asarray(t2, dtype=float))
        if t1s.ndim != 1 or t1s.shape != t2s.shape:
            raise ValueError(
                f"t1 and t2 need one value per qubit, but have shapes {t1s.shape} and {t2s.shape}."
            )
        pairs: dict[tuple[str, str], complex] = {}
        for qubit, (one, two) in enumerate(zip(t1s, t2s, strict=True)):
            if not (one > 0 and two > 0):
                raise ValueError(f"Qubit {qubit} needs a positive T1 and T2, not {one:g} s and {two:g} s.")
            if np.inf > two > 2 * one * (1 + 1e-12):
                raise ValueError(f"Qubit {qubit} has T2 = {two:g} s above 2 T1 = {2 * one:g} s.")
            x, y, z = (to_label([(qubit, code)], len(t1s)) for code in (X, Y, Z))
            pairs[x, x] = pairs[y, y] = 0.25 / one
            pairs[x, y] = -0.25j / one
            pairs[z, z] = max(0.5 / two - 0.25 / one, 0)
        return cls(hamiltonian, pairs, num_qubits=len(t1s))

    @classmethod
    def from_backend(cls, backend: BackendV2, qubits: Iterable[int] | None = None) -> Lindbladian:
        """The T1, T2 and ZZ shifts that a backend publishes.

        With a warning, a missing T1 or T2 adds no decay, and a T2 above 2 T1 is lowered to it.
        A published ZZ value ζ is read as E11 − E10 − E01 + E00, so that h_ZZ = 2πζ/4.

        Args:
            backend: A real or a fake backend.
            qubits: The physical qubit at each position; all by default.

        Returns:
            The model.

        Example:
            >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
            >>> from qiskit_lindblad import Lindbladian
            >>> Lindbladian.from_backend(FakeManilaV2(), [0, 1]).num_qubits
            2
        """
        if not isinstance(backend, BackendV2):
            raise TypeError(f"Expected a Qiskit backend, not {described(backend)}.")
        chosen = check_qubits(range(backend.num_qubits) if qubits is None else qubits, backend.num_qubits)
        terms = {
            to_label([(i, Z), (j, Z)], len(chosen)): np.pi / 2 * shift
            for (i, j), shift in calibration.zz_shifts(backend, chosen).items()
        }
        return cls.from_t1_t2(*calibration.coherence_times(backend, chosen), hamiltonian=terms)

    @property
    def num_qubits(self) -> int:
        """The width of every label."""
        return self._num_qubits

    @property
    def hamiltonian(self) -> Mapping[str, float]:
        """The non-zero h_P, in rad/s."""
        return FrozenMap(self._hamiltonian)

    @property
    def dissipator(self) -> Mapping[tuple[str, str], complex]:
        """The non-zero a_PQ with P <= Q as strings, in 1/s. The diagonal is real."""
        return FrozenMap(self._dissipator)

    def jump_operators(self) -> list[tuple[SparsePauliOp, float]]:
        """Diagonalise the dissipator.

        Returns:
            Pairs (J, γ), fastest first. J's amplitudes have unit norm.

        Example:
            >>> from qiskit_lindblad import Lindbladian
            >>> [round(rate) for _, rate in Lindbladian.from_t1_t2(1e-4, 2e-4).jump_operators()]
            [5000]
        """
        jumps = []
        for labels, matrix in blocks(self._dissipator):
            rates, vectors = np.linalg.eigh(matrix)
            for rate, vector in zip(rates, vectors.T, strict=True):
                if rate > 1e-12 * rates[-1]:
                    lead = vector[np.argmax(np.abs(vector).round(9))]
                    operator = SparsePauliOp(labels, vector * abs(lead) / lead).chop(1e-12)
                    jumps.append((operator, float(rate)))
        return sorted(jumps, key=lambda jump: -jump[1])

    def to_sparse_pauli_op(self) -> SparsePauliOp:
        """The Hamiltonian. For the dissipator, see `jump_operators`.

        Returns:
            Σ h_P P, in rad/s.
        """
        return SparsePauliOp.from_list(list(self._hamiltonian.items()), num_qubits=self._num_qubits)

    def to_superop(self, time: float | None = None) -> SuperOp:
        """The dynamics as a dense matrix.

        Args:
            time: In seconds; 1 for the error of one layer.

        Returns:
            The channel exp(time · L), or the generator L itself if `time` is None.

        Raises:
            ValueError: There are more than 6 qubits.

        Example:
            >>> from qiskit_lindblad import Lindbladian
            >>> print(Lindbladian.from_t1_t2(1e-4, 1e-4).to_superop(5e-5).is_cptp())
            True
        """
        if self._num_qubits > MAX_DENSE_QUBITS:
            raise ValueError(f"A SuperOp holds at most {MAX_DENSE_QUBITS} qubits, not {self._num_qubits}.")
        generator = self._generator().toarray()
        if time is None:
            return SuperOp(generator)
        return SuperOp(linalg.expm(check_positive(time, "time", allow_zero=True) * generator))

    def to_pauli_lindblad_map(self, time: float) -> PauliLindbladMap:
        """The Pauli channel with the rates a_PP · time, as under fast Pauli twirling of the delay.

        Twirling drops the Hamiltonian and every a_PQ with P ≠ Q, so relaxation no longer favours |0⟩.

        Args:
            time: In seconds.

        Returns:
            The map, on the same positions.
        """
        seconds = check_positive(time, "time", allow_zero=True)
        rates = [(p, rate.real * seconds) for (p, q), rate in self._dissipator.items() if p == q]
        return PauliLindbladMap.from_list(rates, num_qubits=self._num_qubits)

    def to_noise_model(self, *, dt: float | None = None, drop_couplings: bool = False) -> NoiseModel:
        """An Aer noise model in which each delay evolves its own qubit, exactly.

        Args:
            dt: The length in seconds of the delay unit "dt".
            drop_couplings: Whether to leave out the terms on several qubits. `LindbladSimulator` runs them all.

        Returns:
            The noise model.

        Raises:
            ValueError: There is such a term, and it may not be dropped.
        """
        step = None if dt is None else check_positive(dt, "dt")
        local = exports.local_terms(self._hamiltonian, self._dissipator, drop_couplings)
        parts = Lindbladian(*local, num_qubits=self._num_qubits)._components()
        return exports.noise_model({qubits: part.to_superop for qubits, part in parts.items()}, step)

    def to_qutip(self) -> tuple[Qobj, list[Qobj]]:
        """The model for `qutip.mesolve`, with time in seconds. Qubit 0 is the last tensor factor.

        Returns:
            `H` and `c_ops`.
        """
        return exports.qutip_operators(self.to_sparse_pauli_op(), self.jump_operators())

    def _generator(self) -> sparse.csr_array:
        """L on column-stacked density matrices."""
        one = sparse.eye_array(2**self._num_qubits)
        total = sparse.csr_array((4**self._num_qubits,) * 2, dtype=complex)
        for label, value in self._hamiltonian.items():
            p = Pauli(label).to_matrix(sparse=True)
            total += -1j * value * (sparse.kron(one, p) - sparse.kron(p.T, one))
        lower = {(q, p): value.conjugate() for (p, q), value in self._dissipator.items()}
        for (left, right), rate in (lower | self._dissipator).items():
            p = Pauli(left).to_matrix(sparse=True)
            q = Pauli(right).to_matrix(sparse=True)
            total += rate * (
                sparse.kron(q.T, p) - (sparse.kron(one, q @ p) + sparse.kron((q @ p).T, one)) / 2
            )
        return total.tocsr()

    def _components(self, joined: Iterable[tuple[int, ...]] = ()) -> dict[tuple[int, ...], Lindbladian]:
        """The groups of qubits that evolve independently, each with its Lindbladian. Gates have `joined` some."""
        keys = [*((label,) for label in self._hamiltonian), *self._dissipator]
        supports = {key: support(*map(from_label, key)) for key in keys}
        groups = [
            tuple(group) for group in connected_components(self._num_qubits, [*supports.values(), *joined])
        ]
        group_of = {qubit: group for group in groups for qubit in group}
        terms: dict[tuple[int, ...], dict] = {group: {} for group in groups}
        pairs: dict[tuple[int, ...], dict] = {group: {} for group in groups}
        for key, qubits in supports.items():
            group = group_of[qubits[0]]
            short = tuple("".join(label[-1 - qubit] for qubit in reversed(group)) for label in key)
            if len(key) == 1:
                terms[group][short[0]] = self._hamiltonian[key[0]]
            else:
                pairs[group][short] = self._dissipator[key[0], key[1]]
        return {group: Lindbladian(terms[group], pairs[group], num_qubits=len(group)) for group in groups}

    def __add__(self, other: Lindbladian) -> Lindbladian:
        if not isinstance(other, Lindbladian):
            return NotImplemented
        if other.num_qubits != self.num_qubits:
            raise ValueError(f"Cannot add Lindbladians on {self.num_qubits} and {other.num_qubits} qubits.")
        terms = dict(self._hamiltonian)
        pairs = dict(self._dissipator)
        for label, value in other.hamiltonian.items():
            terms[label] = terms.get(label, 0) + value
        for pair, rate in other.dissipator.items():
            pairs[pair] = pairs.get(pair, 0) + rate
        return Lindbladian(terms, pairs, num_qubits=self.num_qubits)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lindbladian) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self._num_qubits, *self._hamiltonian.items(), *self._dissipator.items()))

    def __getstate__(self) -> tuple:
        return _PICKLE_VERSION, self._hamiltonian, self._dissipator, self._num_qubits

    def __setstate__(self, state: tuple) -> None:
        if state[0] > _PICKLE_VERSION:
            raise ValueError(f"This Lindbladian has the newer format {state[0]}. Upgrade qiskit-lindblad.")
        _, self._hamiltonian, self._dissipator, self._num_qubits = state

    def __repr__(self) -> str:
        terms = self._hamiltonian
        pairs = self._dissipator
        if len(terms) + len(pairs) > 40:
            return f"<Lindbladian on {self.num_qubits} qubits: {len(terms)} h_P, {len(pairs)} a_PQ>"
        return f"Lindbladian(hamiltonian={terms}, dissipator={pairs}, num_qubits={self.num_qubits})"


def check_lindbladian(value: object, name: str = "the model") -> Lindbladian:
    if not isinstance(value, Lindbladian):
        raise TypeError(
            f"Expected a Lindbladian as {name}, such as result.lindbladian, not {described(value)}."
        )
    return value


def _is_identity(label: str) -> bool:
    return not label.strip("I")


def _number(value: object, key: object) -> complex:
    if not isinstance(value, Complex) or not cmath.isfinite(value):
        raise ValueError(f"The coefficient of {key!r} must be a finite number, not {value!r}.")
    return complex(value)


def _pauli_sum(operator: _PauliSum) -> dict[str, complex]:
    if isinstance(operator, str):
        items = [(operator, 1 + 0j)]
    elif isinstance(operator, SparsePauliOp | Pauli):
        items = SparsePauliOp(operator).to_list()
    elif isinstance(operator, Operator | np.ndarray):
        items = _decomposed(np.asarray(operator, dtype=complex))
    elif isinstance(operator, Mapping):
        items = list(operator.items())
    else:
        raise TypeError(
            f"Expected a Pauli label, a mapping from labels, a SparsePauliOp or a matrix, not {described(operator)}."
        )
    total: dict[str, complex] = defaultdict(complex)
    for label, value in items:
        total[check_label(label)] += _number(value, label)
    return dict(total)


def _decomposed(matrix: np.ndarray) -> list[tuple[str, complex]]:
    size = len(matrix) if matrix.ndim else 0
    if matrix.shape != (size, size) or size < 2 or size & (size - 1):
        raise ValueError(f"A matrix on n qubits must be 2ⁿ × 2ⁿ, not of shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise ValueError(f"A matrix must be finite, but it holds {matrix[~np.isfinite(matrix)][0]}.")
    # Qiskit's tolerance is absolute, and would drop the terms of a small operator.
    scale = np.abs(matrix).max() or 1.0
    terms = SparsePauliOp.from_operator(matrix / scale, atol=1e-13, rtol=0).to_list()
    return [(label, scale * value) for label, value in terms] or [("I" * (size.bit_length() - 1), 0j)]


def _common_width(labels: list[str], width: int | None) -> int:
    if width is None and not labels:
        raise ValueError("A Lindbladian without terms needs num_qubits.")
    width = len(check_label(labels[0])) if width is None else check_count(width, "num_qubits")
    for label in labels:
        check_label(label, width)
    return width


def _real_terms(terms: Mapping[str, complex]) -> dict[str, float]:
    scale = max(map(abs, terms.values()), default=0)
    for label, value in terms.items():
        if abs(value.imag) > 1e-12 * scale:
            raise ValueError(f"The Hamiltonian is not Hermitian: {label!r} has the coefficient {value}.")
    return {p: value.real for p, value in sorted(terms.items()) if value.real and not _is_identity(p)}


def _upper_triangle(pairs: Mapping[tuple[str, str], complex]) -> dict[tuple[str, str], complex]:
    values = {(str(p), str(q)): _number(value, (p, q)) for (p, q), value in pairs.items()}
    scale = max(map(abs, values.values()), default=0)
    upper: dict[tuple[str, str], complex] = {}
    for (p, q), value in values.items():
        if _is_identity(p) or _is_identity(q):
            raise ValueError(f"The dissipator key {(p, q)!r} holds the identity; use Lindbladian.from_jumps.")
        mirror = values.get((q, p), value.conjugate())
        if abs(value - mirror.conjugate()) > 1e-12 * scale:
            raise ValueError(
                f"The dissipator is not Hermitian: a[{p}, {q}] = {value}, a[{q}, {p}] = {mirror}."
            )
        if value:
            upper[min(p, q), max(p, q)] = value.real if p == q else value if p < q else value.conjugate()
    return dict(sorted(upper.items()))
