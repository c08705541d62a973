"""How many standard errors a term must stand from zero, given how many like it could have been reported.

It is a weighted Bonferroni correction. The chance of a false term is shared among families of terms, and evenly within
each. The few light terms that physics favours thus need less evidence than the many heavy ones.
"""

from functools import cache
from math import comb, log

from scipy.special import ndtri_exp

from ..._noise.terms import Kind, Term

# The chance of any false term in a run, on any number of qubits. It is shared out by the number of letters that
# spell a term, then equally among h_P, a_PP and a_PQ, and then equally between strings of Z alone and the rest.
FALSE_TERM_RATE = 0.01
# A term this many standard errors above its threshold is found 98 times in 100.
LIMIT_MARGIN = 2.0


def threshold(term: Term, width: int) -> float:
    return family_threshold(min(term.kind, Kind.REAL), len(term.left) + len(term.right), width, term.only_z)


@cache
def family_threshold(kind: Kind, letters: int, width: int, only_z: bool = True) -> float:
    """The Bonferroni threshold of all terms of one kind whose P and Q have this many letters together."""
    sizes: dict[tuple[Kind, bool], int] = {
        (k, z): _tails(k, letters, width, z) for k in Kind if k != Kind.IMAG for z in (True, False)
    }
    families = sum(size > 0 for size in sizes.values())
    total = sum(_share(count) for count in range(1, 2 * width + 1))
    chance = FALSE_TERM_RATE * _share(letters) / total / families
    return float(-ndtri_exp(log(chance) - log(max(sizes[kind, only_z], 1))))


def _share(letters: int) -> float:
    """Physics couples pairs, and each further letter is rarer. Single letters are so few that they need little."""
    return 0.25 if letters == 1 else 1 / (letters - 1) ** 2


def _tails(kind: Kind, letters: int, width: int, only_z: bool) -> int:
    """The ways to be wrong: a rate is tested on one side, and an off-diagonal entry has two parts."""

    def count(choices: int) -> int:
        strings = [comb(width, weight) * choices**weight for weight in range(letters + 1)]
        if kind != Kind.REAL:
            return strings[letters] * (2 if kind == Kind.HAMILTONIAN else 1)
        ordered = sum(strings[weight] * strings[letters - weight] for weight in range(1, letters))
        return 2 * (ordered - (0 if letters % 2 else strings[letters // 2]))

    return count(1) if only_z else count(3) - count(1)
