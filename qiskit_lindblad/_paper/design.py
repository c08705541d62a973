"""The patchwise design matrix, which maps coefficients to the derivatives of probes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from .._pauli.labels import Pauli, connected_components, from_label, multiply, support, to_label
from .._support.words import described
from .candidates import Candidates, check_candidates
from .sectors import Sector, from_bits, to_bits


class Probe(NamedTuple):
    """The function f(t) = 2⁻ⁿ tr(O e^{tL}(Q)), given by the Pauli labels Q and O.

    Attributes:
        input: Q.
        observable: O.
    """

    input: str
    observable: str


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Probes whose derivatives at t = 0 are d = C x, for the real coefficients x.

    Attributes:
        matrix: C, with a row per probe and a column per parameter.
        probes: The rows: the Hamiltonian pre-pass, then the patchwise probes.
        parameters: The columns: ("h", P), then ("re", (P, P)), ("re", (P, Q)) and ("im", (P, Q)).
        conditioning: ν, the largest absolute row sum of the inverse of C, or of its pseudoinverse.
    """

    matrix: sparse.csr_array
    probes: tuple[Probe, ...]
    parameters: tuple[tuple[str, str | tuple[str, str]], ...]
    conditioning: float
    _inverse: sparse.csr_array

    @property
    def num_qubits(self) -> int:
        """The width of every label."""
        return len(self.probes[0].observable)

    def solve(self, derivatives: ArrayLike) -> tuple[dict[str, float], dict[tuple[str, str], complex]]:
        """Solve d = C x.

        Args:
            derivatives: One per probe.

        Returns:
            The h_P by label and the a_PQ by pair, in the units of the derivatives.
        """
        values = np.asarray(derivatives, dtype=float)
        if values.shape != (len(self.probes),):
            raise ValueError(
                f"Expected one derivative per probe ({len(self.probes)}), not shape {values.shape}."
            )
        return self._arrange(self._inverse @ values)

    def _arrange(self, vector: NDArray) -> tuple[dict[str, float], dict[tuple[str, str], complex]]:
        hamiltonian: dict[str, float] = {}
        dissipator: dict[tuple[str, str], complex] = {}
        for (part, key), value in zip(self.parameters, vector.tolist(), strict=True):
            if isinstance(key, str):
                hamiltonian[key] = value
            else:
                dissipator[key] = value if part == "re" else complex(dissipator[key].real, value)
        return hamiltonian, dissipator

    def __repr__(self) -> str:
        return (
            f"<Design on {self.num_qubits} qubits: {len(self.probes):,} probes for "
            f"{len(self.parameters):,} parameters, ν = {self.conditioning:.3g}>"
        )


class _Column(NamedTuple):
    place: int
    left: Pauli
    patch: tuple[int, ...]
    # The entry at the probe (Q, O) is factor · φ times the sector's entry, where D O = φ Q.
    factor: complex


def patchwise_design(
    hamiltonian_labels: Iterable[str],
    dissipator_pairs: Iterable[tuple[str, str]],
    *,
    overdetermined: bool = False,
) -> Design:
    """Choose probes on the candidates' patches that determine every coefficient.

    The cost does not grow exponentially with the weight of a term, and the result is deterministic.

    Args:
        hamiltonian_labels: The P of each h_P to learn.
        dissipator_pairs: The (P, Q) of each a_PQ to learn; a pair with P ≠ Q is two real parameters.
            List (P, P) too. Terms that the device has and the candidates lack bias the result.
        overdetermined: Add every probe on a term's patch that sees it with an observable of weight
            1 or 2. By default the matrix is square.

    Returns:
        The `Design`.

    Raises:
        ValueError: A label is wrong, or there are no candidates.

    Example:
        >>> from qiskit_lindblad import patchwise_design
        >>> patchwise_design(["ZZ"], [("IZ", "IZ")]).matrix.shape
        (2, 2)
    """
    candidates = check_candidates(hamiltonian_labels, dissipator_pairs)
    mixed = [pair for pair in candidates.pairs if pair[0] != pair[1]]
    parameters: tuple[tuple[str, str | tuple[str, str]], ...] = (
        *(("h", label) for label in candidates.labels),
        *(("re", pair) for pair in candidates.pairs if pair[0] == pair[1]),
        *((part, pair) for part in ("re", "im") for pair in mixed),
    )
    probes: list[Probe] = []
    prepass: list[int] = []
    columns: list[int] = []
    blocks = []
    inverses = []
    for difference, odd, members in _sectors(candidates, parameters):
        sector = Sector(
            to_bits(difference), odd, [to_bits(m.left) for m in members], {m.patch for m in members}
        )
        observables = sector.select(overdetermined=overdetermined)
        if not members[0].left:
            prepass.append(len(probes))
        phases = []
        for observable in map(from_bits, observables):
            phase, prepared = multiply(difference, observable)
            phases.append(phase)
            probes.append(Probe(to_label(prepared, candidates.width), to_label(observable, candidates.width)))
        # Phases and factors are all real or all imaginary; one factor i from each gives the sign.
        signs = np.array(phases)
        factors = np.array([member.factor for member in members])
        signs, factors = (-signs.imag, factors.imag) if odd else (signs.real, factors.real)
        block = signs[:, None] * sector.entries(observables) * factors
        blocks.append(block)
        inverses.append(np.linalg.inv(block) if len(block) == len(members) else np.linalg.pinv(block))
        columns += [member.place for member in members]

    rows = np.concatenate([prepass, np.setdiff1d(np.arange(len(probes)), prepass)]).astype(np.int64)
    order = np.argsort(columns)
    return Design(
        _block_diagonal(blocks)[rows][:, order],
        tuple(probes[row] for row in rows),
        parameters,
        max(float(np.abs(inverse).sum(axis=1).max()) for inverse in inverses),
        _block_diagonal(inverses)[order][:, rows],
    )


def _sectors(
    candidates: Candidates, parameters: Iterable[tuple[str, str | tuple[str, str]]]
) -> Iterator[tuple[Pauli, bool, list[_Column]]]:
    """Group the columns by the product D of their Paulis, and by the parity of the probes that see them."""
    paulis = {label: from_label(label) for label in {*candidates.labels}.union(*candidates.pairs)}
    sectors = defaultdict(list)
    for index, (part, key) in enumerate(parameters):
        left, right = ((), paulis[key]) if isinstance(key, str) else (paulis[key[0]], paulis[key[1]])
        phase, difference = multiply(right, left)
        factor = phase * (2 if part == "re" else 2j) if difference else 1
        sectors[difference, bool(factor.imag)].append(_Column(index, left, support(left, right), factor))
    # The rates a_PP all have D = I, but those on separate groups of qubits do not meet.
    rates = sectors.pop(((), False), [])
    for (difference, odd), members in sectors.items():
        yield difference, odd, members
    for group in map(set, connected_components(candidates.width, (rate.patch for rate in rates))):
        if members := [rate for rate in rates if rate.patch[0] in group]:
            yield (), False, members


def _block_diagonal(blocks: list[NDArray[np.float64]]) -> sparse.csr_array:
    """Assemble dense blocks, without the rounding errors that stand for zeros."""
    return sparse.block_diag([sparse.coo_array(block * (abs(block) > 1e-12)) for block in blocks], "csr")


def check_design(design: object) -> Design:
    if not isinstance(design, Design):
        raise TypeError(f"design must come from patchwise_design, not {described(design)}.")
    return design
