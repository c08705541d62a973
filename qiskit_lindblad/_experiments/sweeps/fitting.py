"""Fitting the expected terms to sweeps.

Sweeps cannot tell a_XX from a_YY, and rarely show the temperature. So the fit is told, as further measurements with
their own errors, that noise is symmetric about Z and that the qubits are cold. Data that show otherwise overrule it.
"""

import math
from dataclasses import replace

from ..._forward.drift import Timeline
from ..._forward.idle import Idle
from ..._forward.model import Model
from ..._inference.rows import Tie
from ..._inference.search.driver import finish
from ..._inference.search.fitter import Fitter
from ..._inference.search.window_fit import WindowFit
from ..._inference.sweep_coverage import probed_pairs
from ..._inference.work import WorkBudget
from ..._noise.calibration import CALIBRATION, SIGNAL
from ..._noise.terms import idle_terms
from ..._tuning import TUNING
from .first_guess import Guess, echoed_pairs, first_guess
from .readings import choose_among_rivals, couple_split_lines


def for_sweeps(fitter: Fitter, model: Model) -> tuple[Fitter, Model, Guess]:
    """The fitter with what sweeps have to assume, and the model to start from."""
    rows = fitter.rows
    assert isinstance(rows.evolution, Idle)
    coupled = rows.evolution.coupled
    start = fitter.priors.start
    pairs = {*probed_pairs(rows.settings, coupled), *echoed_pairs(rows, coupled)}
    evolution = replace(rows.evolution, coupled=tuple(sorted(pairs)))
    guess = first_guess(rows, evolution.coupled, start, lines=fitter.slow_noise is not False)
    model = model.adding(evolution.expected_terms()).setting(guess.values)
    if (averages := fitter.data._averages) is not None:
        model = model.adding((CALIBRATION if averages.is_calibrated else SIGNAL).needed(rows.settings))
    ties = []
    for _, _, x, y, skew, asymmetry in map(idle_terms, range(model.width)):
        heat = TUNING.usual_heating * max(4 * guess.values[x], 0.3)
        ties += [
            Tie({x: 1, y: -1}, TUNING.assumed_symmetry),
            Tie({skew: 1}, TUNING.assumed_symmetry),
            Tie({x: 1, y: 1, asymmetry: 2}, heat),
        ]
    # Each sweep is a job of its own, so drift could only stand in for a wrong shape.
    # So could a reset error, since a sweep's neighbouring circuits are nearly alike.
    settings = replace(rows.settings, preceding_ones=None)
    timeline = Timeline.steady(len(rows))
    # There is no search to bound, and comparing readings takes many cheap passes.
    work = WorkBudget(len(rows), earned=math.inf)
    rows = replace(
        rows,
        settings=settings,
        evolution=evolution,
        ties=tuple(ties),
        timeline=timeline,
        work=work,
        independent_groups=True,
    )
    fitter = replace(fitter, rows=rows)
    model = choose_among_rivals(fitter, model, guess)
    return fitter, couple_split_lines(fitter, model, guess), guess


def fit_sweeps(fitter: Fitter, model: Model) -> WindowFit:
    fitter.announce("fitting", model, fitter.rows)
    return finish(fitter, WindowFit(fitter.optimise(model, fitter.rows), fitter.rows))
