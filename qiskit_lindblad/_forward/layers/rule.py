"""Which terms a layer's fit determines, and how its sums of rates become single rates.

Repeating a layer measures only the sum of the rates over each Clifford orbit. A Lindbladian needs them one by one, so
by rule the members share their sum evenly, unless complete positivity asks for another split.
"""

from ..._noise.terms import Kind, Term
from ..._pauli.clifford import Clifford
from ..._pauli.labels import Z
from ..model import Model


def is_hidden(term: Term, layer: Clifford) -> bool:
    """Whether a measurement or a reset leaves the term no effect of its own.

    A measured qubit is a classical bit. It can control a rotation of other qubits, be flipped, and relax. Its Z in a
    jump is a sign, which cancels, and a rotation about X or Y acts only in second order, as a flip. A reset qubit
    keeps nothing.
    """
    if not layer.reset.isdisjoint(term.support):
        return True
    if layer.measured.isdisjoint(term.support):
        return False
    codes = [code for position, code in term.left if position in layer.measured]
    if term.kind == Kind.HAMILTONIAN:
        return set(codes) != {Z} or len(codes) == len(term.left)
    if term.kind == Kind.RATE:
        return Z in codes
    return not (term.kind == Kind.IMAG and term.is_idle)


def is_pinned(term: Term, layer: Clifford) -> bool:
    """Whether the term is hidden, or is a rate for which the lightest of those that it shares a sum with stands."""
    return is_hidden(term, layer) or (term.kind == Kind.RATE and layer.sharing(term.left)[0] != term.left)


def shared_evenly(model: Model, terms: list[Term], clifford: Clifford) -> dict[Term, tuple[int, float]]:
    """The terms, with the Clifford orbits of the rates. Each has its column in the model and its share of that."""
    shares: dict[Term, tuple[int, float]] = {}
    for term in terms:
        orbit = clifford.sharing(term.left) if term.kind == Kind.RATE else (term.left,)
        if (lightest := term._replace(left=orbit[0])) in model.index:
            shares |= {term._replace(left=pauli): (model.index[lightest], 1 / len(orbit)) for pauli in orbit}
        else:
            shares[term] = model.index[term], 0.0
    return shares
