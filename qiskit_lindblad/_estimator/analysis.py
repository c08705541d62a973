"""The likelihood analysis, for every kind of experiment.

1. `without_spoilt` leaves out the delays and jobs that contradict the rest. It calls step 2 for each trial.
   For averaged signals, `with_noise` repeats it until their noise is known.
   If the fit fails on a qubit that then turns out to be on a TLS, all begins again without that qubit.
2. `solve` finds the optimum and tests it, in the stages of `solving.py`.
3. `_estimate` gives the final values, their covariance, and the parameters to report.
4. `_diagnose` runs the checks, whose findings become the verdict.

Whatever depends on the kind of data is left to a `Strategy`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._data.shots import ShotData
from .._diagnostics import checks
from .._diagnostics.diagnosis import Diagnosis, warning
from .._diagnostics.limits import Limits
from .._diagnostics.sentences import Topic
from .._diagnostics.wording import Wording
from .._forward.model import Key
from .._inference.caps import INCOMPLETE, Cap
from .._inference.likelihood.extra_covariance import added_covariance
from .._inference.too_wide import or_skipped
from .._results.fit_record import Fit
from .averaged import with_noise
from .missed_optimum import lost_parameters, lost_qubits
from .options import Options
from .screening import Attempt, without_spoilt
from .selection import loose_directions, terms_set_aside
from .solution import Estimates, Solution
from .solving import solve
from .strategy import Strategy


def analyse(data: ShotData, options: Options, strategy_for: Callable[[ShotData, Options], Strategy]) -> Fit:
    def attempt(shots: ShotData) -> Attempt:
        strategy = strategy_for(shots, options)
        return Attempt(strategy, solve(strategy))

    noise = None
    if data._averages is None:
        (strategy, solution), spoilt = without_spoilt(data, attempt)
    else:
        (strategy, solution), spoilt, noise = with_noise(data, attempt)
    fitter = strategy.fitter
    unit = fitter.priors.unit

    lost = lost_qubits(solution, solution.misfit.failed)
    if not options.tls_suspects and (suspects := frozenset(lost | solution.misfit.tls_qubits)):
        # In few shots, the test without a model can miss a TLS that then breaks the fit.
        wary = replace(options, tls_suspects=suspects)
        if strategy_for(fitter.data, wary).fitter.set_aside.qubits > fitter.set_aside.qubits:
            return analyse(data, wary, strategy_for)
    estimates, chi2_per_dof = _estimate(strategy, solution, lost)
    physical = estimates.without_unit(unit)
    caps = set(solution.caps)
    lindbladian = strategy.lindbladian(physical, caps)

    gaps = strategy.gaps(estimates)
    limits = Limits({}, {})
    # A search that stopped short rules nothing out.
    if fitter.add_terms and not (gaps or lost or caps & INCOMPLETE):
        with or_skipped(Cap.LIMITS, caps):
            limits = strategy.detection_limits(solution, estimates)
    caps |= solution.rows.work.skipped

    diagnoses = [*spoilt.diagnoses(data), *gaps, *_diagnose(strategy, solution, estimates, caps)]
    diagnoses += [warning(Topic.OPTIMUM_MISSED, lost)] if lost else []
    diagnoses += strategy.check_findings(solution, estimates, lindbladian)
    if noise is not None:
        diagnoses.append(noise.diagnosis(data))
    wording = Wording(data.qubits, data._settings.length_unit, takes_start=strategy.takes_start)

    return Fit(
        physical.model,
        physical.covariance,
        lindbladian,
        window=solution.rows.window * unit,
        chi2_per_dof=chi2_per_dof,
        warnings=(*data._origin.warnings, *(wording.sentence(found) for found in diagnoses if found.warns)),
        notes=tuple(wording.sentence(found) for found in diagnoses if not found.warns),
        detection_limits={name: limit / unit for name, limit in limits.worst.items()},
        local_limits={name: limit / unit for name, limit in limits.local.items()},
        carried=frozenset(physical.model.keys) - physical.found,
        affected=tuple(sorted({position for found in diagnoses for position in found.affected})),
        drift=solution.drift.record(estimates.model, unit),
        loose=physical.loose,
        swept=bool(fitter.narrow),
        point_errors=None if noise is None else noise.errors,
    )


def _estimate(strategy: Strategy, solution: Solution, lost: set[int]) -> tuple[Estimates, float]:
    """The estimates, and their χ² per degree of freedom."""
    # The Wald tests below all read from the whole covariance.
    _ = solution.posterior.whole
    terms = strategy.selected_terms(solution.posterior)
    unreported = solution.selection.doubtful | strategy.fitter.priors.measured.keys()
    nuisances = [key for key in solution.posterior.model.nuisances if key not in unreported]

    posterior, optimum = strategy.complete(solution, terms)
    # The figures that depend on an alternative get its uncertainty through its own parameters.
    carried = dict(solution.selection.carried) | solution.drift.carried
    optimum = optimum.setting({key: value for key, value in carried.items() if key not in optimum.index})
    covariance = solution.covariance(posterior, optimum)
    if extra := strategy.extra_covariances(optimum, np.sqrt(covariance.diagonal), solution.rows):
        covariance += added_covariance(extra, optimum)
    errors = np.sqrt(covariance.diagonal)
    missed = lost_parameters(optimum, lost)
    unknown = [
        *terms_set_aside(strategy.fitter, optimum),
        *missed,
        *strategy.open_parameters(optimum, errors, solution.rows),
    ]
    estimates = Estimates(
        solution.drift.adjusted(optimum),
        covariance,
        loose_directions(posterior, optimum, errors, unknown, strategy.fitter.priors.measured),
        frozenset[Key]([*terms, *nuisances]),
        frozenset(missed),
    )
    return strategy.reportable(estimates), posterior.chi2_per_dof()


def _diagnose(
    strategy: Strategy, solution: Solution, estimates: Estimates, caps: set[Cap]
) -> Iterator[Diagnosis]:
    fitter = strategy.fitter
    unit = fitter.priors.unit
    used = solution.rows
    yield from checks.check_readout(estimates.model)
    yield from checks.check_set_aside(fitter.set_aside, used.width)
    yield from checks.check_misfit(
        solution.misfit.failed,
        used,
        unit,
        searched=fitter.add_terms,
        slow_tested=fitter.slow_noise is not False,
    )
    yield from strategy.check_lengths(estimates)
    yield from checks.check_caps(caps, used, fitter.rows, unit)
    yield from checks.check_near_misses(solution.near_misses)
    yield from checks.check_ambiguities(solution.ambiguities)
    if fitter.add_terms:
        yield from checks.check_scarcity(fitter.data._settings, int(fitter.rows.shots.sum()))
