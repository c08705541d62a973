"""How many standard errors a term must stand from zero, given how many like it were tried."""

from functools import cache
from math import comb, log

from scipy.special import ndtri_exp

from ..parameters.model import Key
from ..parameters.terms import Kind, Term

# The chance of any false term in a run. It is shared equally among three kinds of term (h_P, a_PP,
# a_PQ), then by weight, and then between strings of Z alone, which idle qubits favour, and the rest.
FALSE_TERM_RATE = 0.01
_Z_SHARE = 0.4
# Dephasing shared by two qubits is the likeliest correlated noise, and shows only faintly. On a large
# chip its test may spend this much more, but never stands below the floor.
_SHARED_DEPHASING_RATE = 0.015
_SHARED_DEPHASING_FLOOR = 4.5
# A term this many standard errors above its threshold is found 98 times in 100.
LIMIT_MARGIN = 2.0


def threshold(term: Key, width: int) -> float:
    if not isinstance(term, Term):
        return float(-ndtri_exp(log(FALSE_TERM_RATE / 5 / width)))
    usual = family_threshold(min(term.kind, Kind.REAL), len(term.support), width, term.only_z)
    if term.kind == Kind.REAL and term.only_z and len(term.left) == len(term.right) == 1:
        own = float(-ndtri_exp(log(_SHARED_DEPHASING_RATE / (width * (width - 1)))))
        return min(usual, max(own, _SHARED_DEPHASING_FLOOR))
    return usual


@cache
def family_threshold(kind: Kind, weight: int, width: int, only_z: bool = True) -> float:
    """The Bonferroni threshold of all terms of one kind that span `weight` qubits."""
    letters = 1 if only_z else 3
    strings, pairs = letters**weight, ((letters + 1) ** 2 - 1) ** weight - 3 * letters**weight
    # Rates are tested on one side; an off-diagonal entry has two parts.
    tails = {Kind.HAMILTONIAN: 2 * strings, Kind.RATE: strings, Kind.REAL: 2 * pairs}[kind]
    shares = [0.5 ** max(w - 3, 0) for w in range(1, width + 1)]
    chance = FALSE_TERM_RATE / 3 * shares[weight - 1] / sum(shares) * (_Z_SHARE if only_z else 1 - _Z_SHARE)
    return float(-ndtri_exp(log(chance) - log(comb(width, weight) * tails)))
