"""From shots to a tested optimum: a search, a refit or a fit of sweeps."""

from dataclasses import replace
from typing import NamedTuple

from .._diagnostics.misfit import Misfit, find_misfit
from .._inference.caps import Cap
from .._inference.forward.light_cone import LightConeError
from .._inference.likelihood.linearisation import linearise
from .._inference.likelihood.patches import choose_patches
from .._inference.likelihood.posterior import Posterior, optimise
from .._inference.observations import Observations
from .._inference.parameters.model import Model
from .._inference.search.drift import Drift
from .._inference.search.driver import Stage, grow
from .._inference.search.fitter import Fitter
from .._inference.sweeps.fitting import fit_sweeps
from .._inference.tuning import TUNING


class Solution(NamedTuple):
    stage: Stage
    drift: Drift
    misfit: Misfit


def solve(fitter: Fitter, model: Model) -> Solution:
    caps = set[Cap]()
    while True:
        try:
            solution = _check(fitter, _climb(fitter, model))
            break
        except LightConeError:
            shorter = fitter.rows.until(TUNING.retreat * min(fitter.rows.window, 1))
            if not shorter.times.any():
                raise
            fitter, caps = replace(fitter, rows=shorter), {Cap.WINDOW}
    caps |= {Cap.STEPS} if solution.stage.posterior.unfinished else set()
    return solution._replace(stage=replace(solution.stage, caps=solution.stage.caps | caps))


def _climb(fitter: Fitter, model: Model) -> Stage:
    if fitter.rows.ties:
        return fit_sweeps(fitter, model)
    if fitter.add_terms:
        return grow(fitter, model)
    # Trust the start first: short windows alone may say too little to keep even its signs.
    direct = grow(fitter, model, at_once=True)
    if direct.posterior.local.dispersion().max() == 1:
        return direct
    grown = grow(fitter, model)
    return grown if _excess(grown) < _excess(direct) / 2 else direct


def _excess(stage: Stage) -> float:
    observed, expected, _ = stage.posterior.local.chi2.sum(axis=0)
    return observed / expected - 1


def _check(fitter: Fitter, stage: Stage) -> Solution:
    """Polish and test the fit, and drop the terms that only stand in for misfit, which then shows in full."""
    fitter.report("checking the fit")
    posterior, rows, drift = _polish(fitter, stage.posterior, stage.rows)
    model = posterior.model
    first = misfit = find_misfit(model, rows, fitter.priors)
    if fitter.add_terms and misfit.failed:
        expected = set(rows.evolution.expected_terms())
        if false := [
            t for t in model.terms if t not in expected and misfit.spurious.intersection(t.companions())
        ]:
            posterior = fitter.settle(model.without(false), rows)
        posterior = fitter.prune(posterior, rows, misfit.widening(model.width, TUNING.mimicry))
    if posterior.model is not model:
        posterior, rows, drift = _polish(fitter, posterior, rows)
        misfit = find_misfit(posterior.model, rows, fitter.priors)
    # A pair of qubits is no longer tested once the false term that joined it is gone.
    lost = [test for test in first.failed if all(test.qubits != other.qubits for other in misfit.failed)]
    misfit = replace(misfit, failed=(*misfit.failed, *lost))
    if (patches := choose_patches(posterior.model, rows, final=True)) != posterior.local.patches:
        # The search went by pairs, and whole groups give smaller errors.
        posterior = optimise(linearise(posterior.optimum(), rows, patches), rows, fitter.priors)
    return Solution(replace(stage, posterior=posterior, rows=rows), drift, misfit)


def _polish(
    fitter: Fitter, posterior: Posterior, rows: Observations
) -> tuple[Posterior, Observations, Drift]:
    drift = Drift()
    if rows.drift:
        posterior, rows, drift = fitter.follow_drift(posterior, rows, TUNING.most_mendings)
    posterior = optimise(posterior.local, rows, fitter.priors, precise=True)
    # The tests that follow all read from the whole covariance.
    _ = posterior.whole
    return fitter.shed(posterior, rows), rows, drift
