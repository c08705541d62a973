"""What limits how fast a Lindbladian moves: its norm and its dual interaction graph."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

from .._model.lindbladian import Lindbladian, check_lindbladian
from .._pauli.labels import connected_components, from_label, support, to_label
from .candidates import check_candidates

_MAX_EXACT_QUBITS = 10


@dataclass(frozen=True)
class DualGraph:
    """The dual interaction graph: a vertex per component, and an edge where two supports overlap.

    Attributes:
        components: A label for each h_P, and a pair for each a_PQ; (P, Q) and (Q, P) both count.
        supports: The positions on which each acts.
        degree: The largest degree 𝔡.
        hamiltonian_locality: k_H, the largest weight of a Hamiltonian term; 0 without any.
        dissipator_locality: k_D, the largest joint support of a pair; 0 without any.
    """

    components: tuple[str | tuple[str, str], ...] = field(repr=False)
    supports: tuple[tuple[int, ...], ...] = field(repr=False)
    degree: int
    hamiltonian_locality: int
    dissipator_locality: int

    @property
    def sparsity(self) -> int:
        """The number M of components."""
        return len(self.components)

    def adjacency(self) -> sparse.csr_array:
        """The edges.

        Returns:
            The boolean adjacency matrix, in the order of `components`.
        """
        above = sparse.triu(_overlaps(self.supports), 1, format="csr")
        return (above + above.T).tocsr()


def dual_graph(
    terms: Lindbladian | Iterable[str], dissipator_pairs: Iterable[tuple[str, str]] = (), /
) -> DualGraph:
    """The dual interaction graph of a model or of candidates.

    Args:
        terms: A `Lindbladian`, or the labels P of the h_P.
        dissipator_pairs: Beside labels, the pairs (P, Q) of the a_PQ.

    Returns:
        The `DualGraph`.

    Example:
        >>> from qiskit_lindblad import protocol
        >>> protocol.dual_graph(["IZZ", "ZZI", "IIX"]).degree
        2
    """
    if isinstance(terms, Lindbladian):
        if dissipator_pairs:
            raise ValueError("Give a Lindbladian alone, or Hamiltonian labels with dissipator pairs.")
        dissipator_pairs = terms.dissipator
        terms = terms.hamiltonian
        if not (terms or dissipator_pairs):
            return DualGraph((), (), 0, 0, 0)
    _, labels, pairs = check_candidates(terms, dissipator_pairs)
    ordered = (*pairs, *((q, p) for p, q in pairs if p != q))
    coherent = [support(from_label(label)) for label in labels]
    dissipative = [support(from_label(p), from_label(q)) for p, q in ordered]
    # Components on one patch share their neighbours, and patches are far fewer.
    patches = Counter(coherent + dissipative)
    met = _overlaps(list(patches)) @ np.array(list(patches.values()))
    return DualGraph(
        (*labels, *ordered),
        (*coherent, *dissipative),
        int(met.max()) - 1,
        max(map(len, coherent), default=0),
        max(map(len, dissipative), default=0),
    )


def norm_bound(lindbladian: Lindbladian) -> float:
    """Λ = Δ(H) + 2 Σ |a_PQ| in 1/s; the k-th derivative of every Pauli error rate is at most Λ^k.

    The spectral range Δ is exact for coupled groups of up to 10 qubits, and 2 Σ |h_P| for larger ones.

    Args:
        lindbladian: The model.

    Returns:
        Λ.

    Example:
        >>> from qiskit_lindblad import Lindbladian, protocol
        >>> protocol.norm_bound(Lindbladian({"Z": 3}, {("X", "X"): 1}))
        8.0
    """
    check_lindbladian(lindbladian)
    total = sum(abs(rate) * (2 if p == q else 4) for (p, q), rate in lindbladian.dissipator.items())
    terms = {from_label(label): value for label, value in lindbladian.hamiltonian.items()}
    for group in connected_components(lindbladian.num_qubits, map(support, terms)):
        local = {position: i for i, position in enumerate(group)}
        inside = {pauli: value for pauli, value in terms.items() if pauli[0][0] in local}
        if len(group) > _MAX_EXACT_QUBITS or len(inside) < 2:
            total += 2 * sum(map(abs, inside.values()))
            continue
        labels = [to_label(((local[q], code) for q, code in pauli), len(group)) for pauli in inside]
        total += np.ptp(np.linalg.eigvalsh(SparsePauliOp(labels, list(inside.values())).to_matrix()))
    return float(total)


def _overlaps(supports: Sequence[tuple[int, ...]]) -> sparse.csr_array:
    """Whether each two supports meet, itself included."""
    positions = np.array([position for patch in supports for position in patch], dtype=np.int64)
    starts = np.cumsum([0, *map(len, supports)])
    shape = len(supports), positions.max(initial=0) + 1
    incidence = sparse.csr_array((np.ones(len(positions), dtype=bool), positions, starts), shape)
    return incidence @ incidence.T
