"""Qubits and terms as the verdict names them: by physical number, and briefly on a large chip."""

from collections.abc import Iterable, Sequence

from .._inference.parameters.terms import Term
from .._support.words import listed


def name_qubits(positions: Iterable[int], qubits: Sequence[int]) -> str:
    *rest, last = sorted({qubits[position] for position in positions})
    if not rest:
        return f"qubit {last}"
    return f"qubits {listed(rest)} and {last}" if len(rest) < 8 else f"qubits {listed([*rest, last], 8)}"


def name_terms(terms: Iterable[Term], qubits: Sequence[int]) -> list[str]:
    """Distinct names; the two parts of an off-diagonal entry share one."""
    return list(dict.fromkeys(term.named(qubits).removeprefix("Re ").removeprefix("Im ") for term in terms))
