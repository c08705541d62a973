"""Candidate supports, as users give them."""

from collections.abc import Iterable
from typing import NamedTuple

from .._pauli.labels import check_label
from .._support.words import described


class Candidates(NamedTuple):
    """Distinct labels of one width, in the order given; each pair is sorted."""

    width: int
    labels: tuple[str, ...]
    pairs: tuple[tuple[str, str], ...]


def check_candidates(
    hamiltonian_labels: Iterable[str], dissipator_pairs: Iterable[tuple[str, str]]
) -> Candidates:
    for name, value in ("hamiltonian_labels", hamiltonian_labels), ("dissipator_pairs", dissipator_pairs):
        if isinstance(value, str) or not isinstance(value, Iterable):
            raise TypeError(f"{name} must be a list, not {described(value)}.")
    labels = list(hamiltonian_labels)
    pairs = list(dissipator_pairs)
    for pair in pairs:
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise ValueError(f"A dissipator candidate must be a pair of Pauli labels, not {pair!r}.")
    everything = [*labels, *(label for pair in pairs for label in pair)]
    if not everything:
        raise ValueError("There are no candidates: give a Hamiltonian label or a dissipator pair.")
    width = len(check_label(everything[0]))
    for label in everything:
        if not check_label(label, width).strip("I"):
            raise ValueError(f"The identity {str(label)!r} cannot be a candidate; it has no effect.")
    return Candidates(
        width,
        tuple(dict.fromkeys(map(str, labels))),
        tuple(dict.fromkeys((str(min(pair)), str(max(pair))) for pair in pairs)),
    )
