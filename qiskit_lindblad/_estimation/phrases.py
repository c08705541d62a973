"""Qubits and terms as the verdict names them: by physical number, and briefly on a large chip."""

from collections.abc import Iterable, Sequence

from .._pauli import LETTERS, Pauli
from .model import Kind, Term

_SHOWN = 8


def listing(items: Sequence[str]) -> str:
    if len(items) > _SHOWN:
        return f"{', '.join(items[:_SHOWN])} and {len(items) - _SHOWN} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def name_qubits(positions: Iterable[int], qubits: Sequence[int]) -> str:
    numbers = [str(qubit) for qubit in sorted({qubits[position] for position in positions})]
    return f"qubit{'s' * (len(numbers) > 1)} {listing(numbers)}"


def name_term(term: Term, qubits: Sequence[int]) -> str:
    def spell(pauli: Pauli) -> str:
        return " ".join(f"{LETTERS[code]}{qubits[position]}" for position, code in pauli)

    if term.kind == Kind.HAMILTONIAN:
        return f"h[{spell(term.left)}]"
    return f"a[{spell(term.left)}, {spell(term.right or term.left)}]"
