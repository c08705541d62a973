"""The terms that are easily mistaken for a given one.

A detuning rotates X into Y, and a qubit that mostly stays in |0⟩ makes its Z look like the identity. Such lookalikes
have to compete with any term that is about to be added.
"""

from itertools import product

from ..._noise.terms import Term
from ..._pauli.labels import X, Y, Z
from ..._tuning import TUNING


def lookalikes(terms: list[Term]) -> list[Term]:
    """The terms that differ from these only by fewer Z, or by X for Y."""
    found = []
    for term in terms:
        if term.right or len(term.left) > TUNING.heavy_weight:
            continue
        options = [[(q, Z), None] if code == Z else [(q, X), (q, Y)] for q, code in term.left]
        strings = (tuple(filter(None, letters)) for letters in product(*options))
        found += [Term(term.kind, pauli) for pauli in strings if pauli]
    return list(dict.fromkeys(found))
