"""From a first model to an optimum that has been tested.

The search of `_inference/search/driver.py` gives the first `Solution`, and each of the `STAGES` runs once on it, in
order. A stage that changes the model tests it again.

A fit stops by one rule, that of `_inference/work.py`. Once its budget is spent it adds nothing more to the model, and
the stages only finish and test what it has.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._diagnostics.misfit import Misfit, find_misfit
from .._diagnostics.score_tests import Cause
from .._forward.model import Key
from .._inference.caps import Cap
from .._inference.likelihood.extra_covariance import ExtraCovariance, added_variances
from .._inference.likelihood.linearisation import linearise
from .._inference.likelihood.patches import choose_patches
from .._inference.likelihood.posterior import Posterior, optimise
from .._inference.search.ambiguities import find_ambiguities, skew_covariances
from .._inference.search.drift import Drift
from .._inference.search.lines import doubtful_lines, needless_lines
from .._inference.shortcuts import shortcuts
from .._inference.too_wide import or_skipped, trial
from .._noise.terms import Kind
from .._tuning import TUNING
from .solution import Solution
from .strategy import Strategy


def solve(strategy: Strategy) -> Solution:
    """If a light cone outgrows its limit, everything starts again on a shorter window."""
    every = strategy.fitter
    caps = frozenset[Cap]()
    while True:
        with trial() as attempt:
            solution = _run_stages(strategy)
        if not attempt.error:
            break
        rows = strategy.fitter.rows
        shorter = rows.until(min(rows.window, 1) / TUNING.least_growth)
        if not shorter.times.any():
            raise attempt.error
        shorter.work.skipped.clear()
        strategy.fitter = replace(every, rows=shorter)
        caps = frozenset({Cap.WINDOW})
    # The verdict compares the shots that were fitted with all.
    strategy.fitter = every
    return replace(solution, caps=solution.caps | caps)


def _run_stages(strategy: Strategy) -> Solution:
    solution = Solution.untested(strategy.find_optimum())
    if solution.rows.work.is_spent:
        solution = replace(solution, caps=solution.caps | {Cap.WORK})
    strategy.fitter.report("checking the fit")
    for stage in STAGES:
        solution = stage(strategy, solution)
    if solution.posterior.unfinished:
        solution = replace(solution, caps=solution.caps | {Cap.STEPS})
    return solution


def polish(strategy: Strategy, solution: Solution) -> Solution:
    """The precise optimum, with the drift and the nuisance parameters that belong to it."""
    fitter = strategy.fitter
    posterior = solution.posterior
    rows = solution.rows
    drift = Drift()
    is_rough = shortcuts(rows.width).rough_drift
    if rows.drift:
        enough = TUNING.large_gain if is_rough else 0.0
        posterior, rows, drift = fitter.follow_drift(posterior, rows, TUNING.most_alternations, enough)
    if lines := needless_lines(posterior):
        posterior = optimise(posterior.optimum().without(lines), rows, fitter.priors)
    selection = fitter.final_selection(posterior.optimum(), rows, solution.near_misses)
    if rows.singly:
        # The pairs come in only now. Each pass over them takes seconds, so all changes go into one refit.
        rows = rows.by_pairs()
        posterior = optimise(selection.model, rows, fitter.priors)
    else:
        if selection.changed:
            posterior = optimise(selection.model, rows, fitter.priors)
        if selection.changed and rows.drift and not is_rough:
            posterior, rows, drift = fitter.follow_drift(posterior, rows, TUNING.most_alternations)
        posterior = optimise(posterior.local, rows, fitter.priors, precise=True)
    if fitter.add_terms and (rows.drift or selection.changed):
        # A term may only have stood in for what has been fitted since.
        posterior = fitter.eliminate(posterior, rows)
    return replace(solution, posterior=posterior, rows=rows, drift=drift, selection=selection)


def check_residuals(strategy: Strategy, solution: Solution) -> Solution:
    fitter = strategy.fitter
    lines = fitter.slow_noise is not False
    return replace(
        solution, misfit=find_misfit(solution.posterior.model, solution.rows, fitter.priors, lines=lines)
    )


def follow_drift(strategy: Strategy, solution: Solution) -> Solution:
    """If the search has not, and a test asks for it."""
    rows = solution.rows
    if rows.drift or rows.evolution.always_fits_drift or rows.work.is_spent:
        return solution
    if not any(test.cause == Cause.DRIFT for test in solution.misfit.failed):
        return solution
    posterior, rows, _ = strategy.fitter.follow_drift(solution.posterior, rows, 1)
    return _retested(strategy, replace(solution, posterior=posterior, rows=rows)) if rows.drift else solution


def drop_false_terms(strategy: Strategy, solution: Solution) -> Solution:
    """Those that may only stand in for a misfit or for an alternative, which then shows in full."""
    fitter = strategy.fitter
    if not fitter.add_terms:
        return solution
    posterior = solution.posterior
    rows = solution.rows
    misfit = solution.misfit
    model = posterior.model
    unexpected = set(model.terms) - set(rows.evolution.expected_terms())
    if false := [term for term in unexpected if misfit.spurious.intersection(term.companions())]:
        posterior = fitter.optimise(model.without(false), rows)
    extra = [
        *solution.drift.extra_covariances,
        *solution.selection.rival_covariances,
        *misfit.extra_covariances,
    ]
    if extra or misfit.failed:
        posterior = fitter.eliminate(posterior, rows, _widening(misfit, extra, posterior))
    if posterior.model is model:
        return solution

    # A term that is no longer certain may still be there.
    dropped = [term for term in model.terms if term in unexpected and term not in posterior.model.index]
    doubts = *solution.near_misses, *dropped
    again = _retested(strategy, replace(solution, posterior=posterior, near_misses=doubts))
    # A pair of qubits is no longer tested once the false term that joined it is gone.
    tested = {test.qubits for test in again.misfit.failed}
    failed = *again.misfit.failed, *(test for test in misfit.failed if test.qubits not in tested)
    return replace(again, misfit=replace(again.misfit, failed=failed), near_misses=solution.near_misses)


def reweight(strategy: Strategy, solution: Solution) -> Solution:
    """With less weight on the shots that misfit, where the strategy can tell those from the rest."""
    misfit = solution.misfit
    if not (misfit.failed and (weighted := strategy.reweight(solution.posterior, solution.rows, misfit))):
        return solution
    posterior, rows = weighted
    again = _retested(strategy, replace(solution, posterior=posterior, rows=rows))
    # The tests have failed all the same. What is left under these weights is the misfit that can bias.
    return replace(again, misfit=replace(misfit, extra_covariances=again.misfit.extra_covariances))


def fit_whole_groups(strategy: Strategy, solution: Solution) -> Solution:
    """The search may have gone by pairs, and whole groups give smaller errors."""
    posterior = solution.posterior
    patches = choose_patches(posterior.model, solution.rows, final=True)
    if patches == posterior.local.patches:
        return solution
    start = linearise(posterior.optimum(), solution.rows, patches)
    return replace(solution, posterior=optimise(start, solution.rows, strategy.fitter.priors))


def find_what_stays_open(strategy: Strategy, solution: Solution) -> Solution:
    """What the curvature at the optimum does not show: a skewed likelihood, lookalike terms and open signs."""
    rows = solution.rows
    misfitting = {qubit for test in solution.misfit.failed for qubit in test.qubits}
    extra = (*solution.misfit.extra_covariances, *doubtful_lines(solution.posterior.model, misfitting))
    with or_skipped(Cap.ALTERNATIVES, rows.work.skipped):
        extra += tuple(skew_covariances(solution.posterior, rows))
    ambiguities = (
        find_ambiguities(strategy.fitter, solution.posterior, rows) if strategy.fitter.add_terms else []
    )
    return replace(
        solution, misfit=replace(solution.misfit, extra_covariances=extra), ambiguities=tuple(ambiguities)
    )


STAGES: tuple[Callable[[Strategy, Solution], Solution], ...] = (
    polish,
    check_residuals,
    follow_drift,
    drop_false_terms,
    reweight,
    fit_whole_groups,
    find_what_stays_open,
)


def _retested(strategy: Strategy, solution: Solution) -> Solution:
    return check_residuals(strategy, polish(strategy, solution))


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
