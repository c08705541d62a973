"""The terms that are easily mistaken for a given one."""

from itertools import product

from ..._pauli.labels import X, Y, Z
from ..parameters.terms import Term

# A heavier term has too many lookalikes to test.
_MOST_WEIGHT = 4


def lookalikes(terms: list[Term]) -> list[Term]:
    """The terms that differ from these only by fewer Z, or by X for Y."""
    found = []
    for term in terms:
        if term.right or len(term.left) > _MOST_WEIGHT:
            continue
        options = [[(q, Z), None] if code == Z else [(q, X), (q, Y)] for q, code in term.left]
        strings = (tuple(filter(None, letters)) for letters in product(*options))
        found += [Term(term.kind, pauli) for pauli in strings if pauli]
    return list(dict.fromkeys(found))
