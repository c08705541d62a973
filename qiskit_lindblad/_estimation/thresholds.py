"""How many standard errors a term must stand from zero, given how many like it were tried."""

from functools import cache
from math import comb, log

from scipy.special import ndtri_exp

from .model import Kind, Term

# The chance of any false term in a run. Each kind of term gets a third of it, which is shared out by weight.
FALSE_TERM_RATE = 0.02


def threshold(term: Term, width: int) -> float:
    return family_threshold(min(term.kind, Kind.REAL), len(term.support), width)


@cache
def family_threshold(kind: Kind, weight: int, width: int) -> float:
    """The Bonferroni threshold of all terms of one kind that span `weight` qubits."""
    shares = [0.5 ** max(w - 3, 0) for w in range(1, width + 1)]
    # Rates are tested on one side; an off-diagonal entry has two parts.
    tails = {
        Kind.HAMILTONIAN: 2 * 3**weight,
        Kind.RATE: 3**weight,
        Kind.REAL: 2 * (15**weight - 3 ** (weight + 1)),
    }
    chance = log(FALSE_TERM_RATE / 3 * shares[weight - 1] / sum(shares))
    return float(-ndtri_exp(chance - log(comb(width, weight) * tails[kind])))


def slow_noise_threshold(width: int) -> float:
    return float(-ndtri_exp(log(FALSE_TERM_RATE / 5 / width)))
