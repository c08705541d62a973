"""Qubits and terms as the verdict names them: by physical number, and briefly on a large chip."""

from collections.abc import Iterable, Sequence

from .._inference.parameters.model import Kind, Term
from .._support.words import listed, pauli_name


def name_qubits(positions: Iterable[int], qubits: Sequence[int]) -> str:
    *rest, last = sorted({qubits[position] for position in positions})
    if not rest:
        return f"qubit {last}"
    return f"qubits {listed(rest)} and {last}" if len(rest) < 8 else f"qubits {listed([*rest, last], 8)}"


def name_terms(terms: Iterable[Term], qubits: Sequence[int]) -> list[str]:
    """Distinct names; the two parts of an off-diagonal entry share one."""
    names: dict[str, None] = {}
    for term in terms:
        left, right = (
            pauli_name(tuple((qubits[q], c) for q, c in p)) for p in (term.left, term.right or term.left)
        )
        names[f"h[{left}]" if term.kind == Kind.HAMILTONIAN else f"a[{left}, {right}]"] = None
    return list(names)
