"""The best few of a scan's scores.

The exact test is dear, so each qubit gets a limited number of candidates. A significant one that is left out
is recorded.
"""

import numpy as np

from ..._forward.model import Model
from ..._noise.terms import Term
from ..._tuning import TUNING
from ..caps import Cap
from .thresholds import threshold


def strongest(model: Model, scores: dict[Term, float], margin: float, caps: set[Cap]) -> list[Term]:
    load = np.zeros(model.width, dtype=int)
    chosen = []
    for term in sorted(scores.keys() - set(model.terms), key=lambda term: (-scores[term], term)):
        excess = scores[term] - threshold(term, model.width)
        if excess > -margin and load[list(term.support)].max() < TUNING.per_kind:
            load[list(term.support)] += 1
            chosen.append(term)
        elif excess > 0:
            caps.add(Cap.CANDIDATES)
    return chosen
