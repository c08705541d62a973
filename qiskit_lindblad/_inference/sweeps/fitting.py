"""Fitting the expected terms to sweeps."""

from dataclasses import replace

import numpy as np

from ..._pauli.labels import Z
from ..forward.idle import Idle
from ..observations import Observations, Tie
from ..parameters.drift import Timeline
from ..parameters.model import Model
from ..parameters.terms import Term, idle_terms
from ..search.driver import Stage, finish
from ..search.fitter import Fitter
from ..search.scans.mean_field import MeanField
from .coverage import probed_pairs
from .first_guess import Guess, first_guess

# In e-foldings over the window: far below what a sweep resolves, and far above the Jacobian's rounding.
_SYMMETRY = 0.003
# The usual rate of excitation, as a share of the rate of relaxation. Data that show more overrule it.
_HEAT = 0.05
# An rms misfit of a mean eigenvalue that only a wrong model leaves, however many shots there are.
_GROSS_MISFIT = 0.07


def for_sweeps(fitter: Fitter, model: Model) -> tuple[Fitter, Model, Guess]:
    """The fitter with what sweeps have to assume, and the model to start from."""
    rows = fitter.rows
    assert isinstance(rows.evolution, Idle)
    evolution = replace(rows.evolution, coupled=probed_pairs(rows.settings, rows.evolution.coupled))
    guess = first_guess(rows, evolution.coupled, fitter.priors.start)
    model = model.adding(evolution.expected_terms())
    for term, value in guess.values.items():
        model.values[model.index[term]] = value
    ties = []
    for _, _, x, y, skew, asymmetry in map(idle_terms, range(model.width)):
        heat = _HEAT * max(4 * guess.values[x], 0.3)
        ties += [
            Tie({x: 1, y: -1}, _SYMMETRY),
            Tie({skew: 1}, _SYMMETRY),
            Tie({x: 1, y: 1, asymmetry: 2}, heat),
        ]
    # Each sweep is a job of its own, so drift could only stand in for a wrong shape.
    rows = replace(rows, evolution=evolution, ties=tuple(ties), timeline=Timeline.steady(len(rows)))
    return replace(fitter, rows=rows), model, guess


def fit_sweeps(fitter: Fitter, model: Model) -> Stage:
    fitter.announce("fitting", model, fitter.rows)
    return finish(fitter, Stage(fitter.settle(model, fitter.rows), fitter.rows))


def unexplained_terms(model: Model, rows: Observations) -> set[Term]:
    """The terms behind the curves that the model misses grossly, whose values then mean nothing."""
    residual, terms = MeanField.of(model, rows).residual, set()
    excess = residual**2 - (1 - rows.means.T**2) / np.maximum(rows.shots - 1, 1)
    for qubit in range(model.width):
        bases, own = rows.settings.bases[:, qubit], [term for term in model.terms if qubit in term.support]
        for chosen, blamed in ((bases == Z), own), ((bases != Z) & (bases > 0), [t for t in own if t.only_z]):
            noise = 5 * np.sqrt(2 * chosen.sum()) / max(rows.shots[chosen].sum(), 1)
            if (
                chosen.any()
                and np.average(excess[qubit, chosen], weights=rows.shots[chosen]) > _GROSS_MISFIT**2 + noise
            ):
                terms.update(blamed)
    return terms
