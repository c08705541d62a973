"""Counts, lists and Paulis as messages and reports spell them."""

from collections.abc import Sequence

from .._pauli.labels import LETTERS, Pauli, from_label


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' if count != 1 else ''}"


def listed(items: Sequence[object], most: int = 10) -> str:
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most} more" if len(items) > most else "")


def described(value: object) -> str:
    """A wrong argument for a message: itself if that is short, and otherwise its type."""
    text = repr(value)
    return text if len(text) <= 80 and "\n" not in text else f"an object of type {type(value).__name__}"


def pauli_name(pauli: Pauli) -> str:
    """Such as `X1 Z3`."""
    return " ".join(f"{LETTERS[code]}{qubit}" for qubit, code in pauli)


def label_name(label: str, qubits: Sequence[int]) -> str:
    """The `pauli_name` of a label whose position i is the physical qubit `qubits[i]`."""
    return pauli_name(tuple(sorted((qubits[position], code) for position, code in from_label(label))))


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves "SPAM" and "ZZ" as they are."""
    return text[:1].upper() + text[1:]
