"""From shots to a tested optimum: a search, a refit or a fit of sweeps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._diagnostics.misfit import Misfit, find_misfit
from .._diagnostics.score_tests import Cause
from .._inference.caps import Cap
from .._inference.covariance import Covariance
from .._inference.forward.light_cone import LightConeError
from .._inference.likelihood.doubts import Doubt, added_covariance
from .._inference.likelihood.linearisation import linearise
from .._inference.likelihood.patches import choose_patches
from .._inference.likelihood.posterior import Posterior, optimise
from .._inference.observations import Observations
from .._inference.parameters.model import Key, Model
from .._inference.parameters.terms import Kind
from .._inference.search.ambiguities import Ambiguity, find_ambiguities, near_miss_doubts, skew_doubts
from .._inference.search.decay_shapes import Shapes
from .._inference.search.drift import Drift
from .._inference.search.driver import grow
from .._inference.search.fitter import Fitter
from .._inference.search.stage import Stage
from .._inference.sweeps.fitting import fit_sweeps
from .._inference.sweeps.scatter import overdispersion
from .._inference.tuning import TUNING


class Solution(NamedTuple):
    stage: Stage
    drift: Drift
    shapes: Shapes
    misfit: Misfit
    ambiguities: tuple[Ambiguity, ...] = ()

    def covariance(self, posterior: Posterior) -> Covariance:
        """The posterior's covariance, with all that the likelihood leaves in doubt."""
        doubts = [*self.drift.doubts, *self.shapes.doubts, *self.misfit.doubts]
        doubts += [ambiguity.doubt for ambiguity in self.ambiguities]
        return posterior.covariance() + added_covariance(doubts, posterior.model)


def solve(fitter: Fitter, model: Model) -> Solution:
    caps = set[Cap]()
    while True:
        try:
            stage = _climb(fitter, model)
            if stage.rows.work.is_spent:
                caps.add(Cap.WORK)
            solution = _check(fitter, stage)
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
    posterior, rows, drift, shapes = _polish(fitter, stage.posterior, stage.rows)
    misfit = find_misfit(posterior.model, rows, fitter.priors)
    if (
        not rows.drift
        and not rows.work.is_spent
        and not rows.evolution.stationary
        and any(t.cause == Cause.DRIFT for t in misfit.failed)
    ):
        # A layer has many terms that could drift, so they are followed only once a test has asked for it.
        posterior, rows, drift = fitter.follow_drift(posterior, rows, 1)
        if rows.drift:
            posterior, rows, drift, shapes = _polish(fitter, posterior, rows)
            misfit = find_misfit(posterior.model, rows, fitter.priors)
    model, first = posterior.model, misfit
    if fitter.add_terms:
        expected = set(rows.evolution.expected_terms())
        if false := [
            t for t in model.terms if t not in expected and misfit.spurious.intersection(t.companions())
        ]:
            posterior = fitter.settle(model.without(false), rows)
        doubts = [*drift.doubts, *shapes.doubts, *misfit.doubts]
        if doubts or misfit.failed:
            posterior = fitter.prune(posterior, rows, _widening(misfit, doubts, posterior))
    if posterior.model is not model:
        posterior, rows, drift, shapes = _polish(fitter, posterior, rows)
        misfit = find_misfit(posterior.model, rows, fitter.priors)
    if rows.ties and misfit.failed:
        posterior, rows, misfit = _discount(fitter, posterior, rows, misfit)
    # A pair of qubits is no longer tested once the false term that joined it is gone.
    lost = [test for test in first.failed if all(test.qubits != other.qubits for other in misfit.failed)]
    misfit = replace(misfit, failed=(*misfit.failed, *lost))
    if (patches := choose_patches(posterior.model, rows, final=True)) != posterior.local.patches:
        # The search went by pairs, and whole groups give smaller errors.
        posterior = optimise(linearise(posterior.optimum(), rows, patches), rows, fitter.priors)
    omitted = near_miss_doubts(fitter, posterior, rows, stage.near_misses)
    misfit = replace(misfit, doubts=(*misfit.doubts, *omitted, *skew_doubts(posterior, rows)))
    ambiguities = find_ambiguities(fitter, posterior, rows) if fitter.add_terms else []
    return Solution(replace(stage, posterior=posterior, rows=rows), drift, shapes, misfit, tuple(ambiguities))


def _discount(
    fitter: Fitter, posterior: Posterior, rows: Observations, misfit: Misfit
) -> tuple[Posterior, Observations, Misfit]:
    """Weight down the sweeps that misfit, in turns with the fit, since a bad one makes the good ones misfit too."""
    qubits = sorted({qubit for test in misfit.failed for qubit in test.qubits})
    for _ in range(TUNING.most_mendings):
        rows = rows.with_overdispersion(overdispersion(posterior.optimum(), rows, qubits))
        before = posterior
        posterior = optimise(posterior.optimum(), rows, fitter.priors, precise=True)
        if np.array_equal(before.optimum().values, posterior.model.values):
            break
    # The tests have failed all the same, and what is left under these weights is the misfit that can bias.
    return posterior, rows, replace(misfit, doubts=find_misfit(posterior.model, rows, fitter.priors).doubts)


def _widening(misfit: Misfit, doubts: list[Doubt], posterior: Posterior) -> dict[Key, float]:
    """The factor on each term's variance at which it must still stand out, against the misfit and all other doubts."""
    model = posterior.model
    mimicry = model.by_parameter(misfit.excess(model.width, TUNING.mimicry))
    own = 1 + added_covariance(doubts, model).diagonal / (posterior.whole.variances + 1e-300)
    # A wrong amplitude can mimic noise and transverse terms, but no shift of a frequency between sound qubits.
    sound = set(range(model.width)) - misfit.defects
    shifts = [
        t for t in model.terms if t.kind == Kind.HAMILTONIAN and t.only_z and sound.issuperset(t.support)
    ]
    factors = dict(zip(model.keys, np.maximum(mimicry, own).tolist(), strict=True))
    return factors | {term: float(own[model.index[term]]) for term in shifts}


def _polish(
    fitter: Fitter, posterior: Posterior, rows: Observations
) -> tuple[Posterior, Observations, Drift, Shapes]:
    drift = Drift()
    # Among a chip's many qubits some figure always moves, and each round costs seconds.
    is_large_chip = rows.width > TUNING.large_chip
    if rows.drift:
        enough = TUNING.large_gain if is_large_chip else 0.0
        posterior, rows, drift = fitter.follow_drift(posterior, rows, TUNING.most_mendings, enough)
    if rows.singly:
        # The pairs come in only now. Each pass over them takes seconds, so all changes go into one refit.
        needless = fitter.needless_flaws(posterior, rows)
        rows = replace(rows, singly=False)
        shapes = fitter.choose_shapes(posterior, rows)
        posterior = optimise(shapes.model.without(needless), rows, fitter.priors)
    else:
        posterior, shapes = fitter.shape_decays(posterior, rows)
        if rows.drift and shapes.changed and not is_large_chip:
            posterior, rows, drift = fitter.follow_drift(posterior, rows, TUNING.most_mendings)
        posterior = optimise(posterior.local, rows, fitter.priors, precise=True)
        # The tests that follow all read from the whole covariance.
        _ = posterior.whole
        posterior = fitter.shed(posterior, rows)
    if fitter.add_terms and (rows.drift or shapes.changed):
        # A term may only have stood in for what has been fitted since.
        posterior = fitter.prune(posterior, rows)
    return posterior, rows, drift, shapes
