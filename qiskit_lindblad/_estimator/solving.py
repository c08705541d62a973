"""From a first model to an optimum that has been tested."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._diagnostics.misfit import Misfit, find_misfit
from .._diagnostics.score_tests import Cause
from .._forward.light_cone import LightConeError
from .._forward.model import Key
from .._inference.alternatives.selection import Selection
from .._inference.caps import Cap
from .._inference.likelihood.extra_covariance import ExtraCovariance, added_variances
from .._inference.likelihood.linearisation import linearise
from .._inference.likelihood.patches import choose_patches
from .._inference.likelihood.posterior import Posterior, optimise
from .._inference.observations import Observations
from .._inference.search.ambiguities import find_ambiguities, skew_covariances
from .._inference.search.drift import Drift
from .._inference.search.fitter import Fitter
from .._inference.search.lines import needless_lines
from .._inference.search.stage import Stage
from .._noise.terms import Kind, Term
from .._tuning import TUNING
from .solution import Solution
from .strategy import Strategy


def solve(strategy: Strategy) -> Solution:
    """If a light cone outgrows its limit, everything starts again on a shorter window."""
    fitter = strategy.fitter
    caps = set[Cap]()
    while True:
        try:
            stage = strategy.find_optimum(fitter)
            if stage.rows.work.is_spent:
                caps.add(Cap.WORK)
            solution = _check(strategy, fitter, stage)
            break
        except LightConeError:
            shorter = fitter.rows.until(min(fitter.rows.window, 1) / TUNING.least_growth)
            if not shorter.times.any():
                raise
            fitter = replace(fitter, rows=shorter)
            caps = {Cap.WINDOW}
    if solution.stage.posterior.unfinished:
        caps.add(Cap.STEPS)
    if solution.selection.is_partial:
        caps.add(Cap.ALTERNATIVES)
    return solution._replace(stage=replace(solution.stage, caps=solution.stage.caps | caps))


class _Tested(NamedTuple):
    """A precise optimum, with all that might be there beside it, and the tests of its residuals."""

    posterior: Posterior
    rows: Observations
    drift: Drift
    selection: Selection
    misfit: Misfit
    near_misses: tuple[Term, ...]

    @classmethod
    def of(
        cls, fitter: Fitter, posterior: Posterior, rows: Observations, missed: tuple[Term, ...]
    ) -> "_Tested":
        posterior, rows, drift, selection = _polish(fitter, posterior, rows, missed)
        misfit = find_misfit(posterior.model, rows, fitter.priors, lines=fitter.slow_noise is not False)
        return cls(posterior, rows, drift, selection, misfit, missed)


def _check(strategy: Strategy, fitter: Fitter, stage: Stage) -> Solution:
    fitter.report("checking the fit")
    first = _with_drift_if_needed(fitter, _Tested.of(fitter, stage.posterior, stage.rows, stage.near_misses))
    tested = _without_false_terms(fitter, first) if fitter.add_terms else first
    posterior, rows, drift, selection, misfit, _ = _reweighted(strategy, fitter, tested)
    # A pair of qubits is no longer tested once the false term that joined it is gone.
    lost = [
        test for test in first.misfit.failed if all(test.qubits != other.qubits for other in misfit.failed)
    ]

    patches = choose_patches(posterior.model, rows, final=True)
    if patches != posterior.local.patches:
        # The search went by pairs, and whole groups give smaller errors.
        posterior = optimise(linearise(posterior.optimum(), rows, patches), rows, fitter.priors)

    misfit = replace(
        misfit,
        failed=(*misfit.failed, *lost),
        extra_covariances=(*misfit.extra_covariances, *skew_covariances(posterior, rows)),
    )
    ambiguities = find_ambiguities(fitter, posterior, rows) if fitter.add_terms else []
    return Solution(
        replace(stage, posterior=posterior, rows=rows), drift, selection, misfit, tuple(ambiguities)
    )


def _with_drift_if_needed(fitter: Fitter, tested: _Tested) -> _Tested:
    """Follow the drift now, if the search has not and a test asks for it."""
    rows = tested.rows
    if rows.drift or rows.evolution.always_fits_drift or rows.work.is_spent:
        return tested
    if not any(test.cause == Cause.DRIFT for test in tested.misfit.failed):
        return tested
    posterior, rows, _ = fitter.follow_drift(tested.posterior, rows, 1)
    return _Tested.of(fitter, posterior, rows, tested.near_misses) if rows.drift else tested


def _reweighted(strategy: Strategy, fitter: Fitter, tested: _Tested) -> _Tested:
    """With less weight on the shots that misfit, where the strategy can tell those from the rest."""
    if not (
        tested.misfit.failed and (weighted := strategy.reweight(tested.posterior, tested.rows, tested.misfit))
    ):
        return tested
    again = _Tested.of(fitter, *weighted, tested.near_misses)
    # The tests have failed all the same. What is left under these weights is the misfit that can bias.
    return again._replace(misfit=replace(tested.misfit, extra_covariances=again.misfit.extra_covariances))


def _without_false_terms(fitter: Fitter, tested: _Tested) -> _Tested:
    """Drop the terms that may only stand in for a misfit or for an alternative, which then shows in full."""
    posterior, rows, drift, selection, misfit, near_misses = tested
    model = posterior.model
    unexpected = set(model.terms) - set(rows.evolution.expected_terms())
    if false := [term for term in unexpected if misfit.spurious.intersection(term.companions())]:
        posterior = fitter.optimise(model.without(false), rows)
    extra_covariances = [*drift.extra_covariances, *selection.rival_covariances, *misfit.extra_covariances]
    if extra_covariances or misfit.failed:
        posterior = fitter.eliminate(posterior, rows, _widening(misfit, extra_covariances, posterior))
    if posterior.model is model:
        return tested
    # A term that is no longer certain may still be there.
    dropped = [term for term in model.terms if term in unexpected and term not in posterior.model.index]
    return _Tested.of(fitter, posterior, rows, (*near_misses, *dropped))


def _widening(
    misfit: Misfit, extra_covariances: list[ExtraCovariance], posterior: Posterior
) -> dict[Key, float]:
    """The factor on each term's variance at which it must still stand out, given the misfit and extra covariances."""
    model = posterior.model
    mimicry = model.by_parameter(misfit.excess(model.width, TUNING.mimicry))
    own = 1 + added_variances(extra_covariances, model) / (posterior.whole.variances + 1e-300)
    # A wrong amplitude can mimic noise and transverse terms, but no shift of a frequency between sound qubits.
    sound = set(range(model.width)) - misfit.tls_qubits
    shifts = [
        t for t in model.terms if t.kind == Kind.HAMILTONIAN and t.only_z and sound.issuperset(t.support)
    ]
    factors = dict(zip(model.keys, np.maximum(mimicry, own).tolist(), strict=True))
    return factors | {term: float(own[model.index[term]]) for term in shifts}


def _polish(
    fitter: Fitter, posterior: Posterior, rows: Observations, near_misses: tuple[Term, ...]
) -> tuple[Posterior, Observations, Drift, Selection]:
    """The precise optimum, with the drift and the nuisance parameters that belong to it."""
    drift = Drift()
    # Among a chip's many qubits some figure always moves, and each round costs seconds.
    is_large_chip = rows.width > TUNING.large_chip
    if rows.drift:
        enough = TUNING.large_gain if is_large_chip else 0.0
        posterior, rows, drift = fitter.follow_drift(posterior, rows, TUNING.most_alternations, enough)
    if lines := needless_lines(posterior):
        posterior = optimise(posterior.optimum().without(lines), rows, fitter.priors)
    selection = fitter.final_selection(posterior.optimum(), rows, near_misses)
    if rows.singly:
        # The pairs come in only now. Each pass over them takes seconds, so all changes go into one refit.
        rows = replace(rows, singly=False)
        posterior = optimise(selection.model, rows, fitter.priors)
    else:
        if selection.changed:
            posterior = optimise(selection.model, rows, fitter.priors)
        if selection.changed and rows.drift and not is_large_chip:
            posterior, rows, drift = fitter.follow_drift(posterior, rows, TUNING.most_alternations)
        posterior = optimise(posterior.local, rows, fitter.priors, precise=True)
    if fitter.add_terms and (rows.drift or selection.changed):
        # A term may only have stood in for what has been fitted since.
        posterior = fitter.eliminate(posterior, rows)
    return posterior, rows, drift, selection
