"""Other readings of a term on many qubits.

Pairs of qubits see a heavy Hamiltonian term h_P at first order only in the rare settings that suit all its letters.
In all others they see the flips sin²(ht), which have no sign and at first look like those of a jump P. So h, −h and
a_PP are three optima, and no step leads from one to another.
"""

import numpy as np

from ..._forward.model import Model
from ..._noise.terms import Kind, Term
from ..._tuning import TUNING
from ..caps import Cap
from ..likelihood.linearisation import linearise, trial_cost
from ..likelihood.posterior import Posterior, Priors, optimise
from ..rows import Rows
from ..shortcuts import shortcuts
from ..too_wide import or_skipped


def heavy_terms(model: Model, rows: Rows) -> list[Term]:
    """Those whose reading is in doubt. Plenty of shots show the first order."""
    if shortcuts(rows.width).plenty_of_shots or not rows.window:
        return []
    is_register = rows.width <= rows.evolution.widest_register
    return (
        [] if is_register else [t for t in model.terms if not t.right and len(t.left) >= TUNING.heavy_weight]
    )


def best_reading(posterior: Posterior, rows: Rows, priors: Priors) -> Posterior:
    """The fit with each heavy term read in the way that fits best, or `posterior` itself if none changes."""
    for term in heavy_terms(posterior.model, rows):
        model = posterior.optimum()
        patches = posterior.local.patches
        if term not in model.index or not (readings := _other_readings(model, term, rows)):
            continue
        costs = [trial_cost(reading, rows, patches) for reading in readings]
        # The other sign needs no refit to be judged.
        if term.kind == Kind.HAMILTONIAN and min(costs) >= trial_cost(model, rows, patches):
            continue
        with or_skipped(Cap.CHECKS, rows.work.skipped):
            # Costs compare only on the same patches, and a Hamiltonian term may call for others than a jump.
            other = optimise(linearise(readings[int(np.argmin(costs))], rows, patches), rows, priors)
            if other.least_cost() < posterior.least_cost():
                posterior = optimise(other.optimum(), rows, priors)
    return posterior


def _other_readings(model: Model, term: Term, rows: Rows) -> list[Model]:
    value = model.value(term)
    if term.kind == Kind.HAMILTONIAN:
        return [model.setting({term: -value})]
    coherent = Term(Kind.HAMILTONIAN, term.left)
    if value <= 0 or coherent in model.index or any(term in t.companions() for t in model.terms if t.right):
        return []
    # Both flip equally often at the delay that says most about a small rate: sin²(ht) = (1 − exp(−2at))/2.
    time = np.average(rows.times, weights=rows.shots * rows.times)
    size = np.arcsin(np.sqrt(-np.expm1(-2 * value * time) / 2)) / time
    return [model.without([term]).setting({coherent: sign * size}) for sign in (1, -1)]
