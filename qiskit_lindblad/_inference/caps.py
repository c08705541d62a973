"""The limits at which a fit stops short.

Every loop of the search is bounded, so that no data can make it run for ever. Whatever reaches a bound records its
`Cap`, and the verdict names it. Skipped work is thus never silent.
"""

from enum import Enum, auto


class Cap(Enum):
    STEPS = auto()  # the optimiser had not converged
    ROUNDS = auto()  # the search was still adding terms
    WORK = auto()  # the budget of work was spent
    CANDIDATES = auto()  # terms that stood out in a scan were never tested
    WINDOW = auto()  # a light cone kept the window from covering the bulk of the shots
    TRIPLES = auto()  # the three-qubit scan covered ZZZ alone
    TRIPLE_BLOCKS = auto()  # and only within blocks of qubits
    LAYER_TRIPLES = auto()  # the same as TRIPLES, in the scan of a layer
    ALTERNATIVES = auto()  # a light cone kept weak terms, lookalikes or pulse errors out of the error bars
    CHECKS = auto()  # or it prevented a look for another optimum, or for spoilt shots
    LIMITS = auto()  # or the detection limits
    PROJECTION = auto()  # the search for the nearest positive model had not converged


# A search that stopped at one of these rules nothing out.
INCOMPLETE = frozenset({Cap.STEPS, Cap.ROUNDS, Cap.WORK, Cap.CANDIDATES})
