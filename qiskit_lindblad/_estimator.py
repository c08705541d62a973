"""The likelihood analysis, from shots to a `Fit`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._data.shots import ShotData
from ._diagnostics import verdict
from ._diagnostics.detection_limits import Limits, detection_limits
from ._diagnostics.identifiability import aliasing_note, design_gaps, has_one_preparation
from ._diagnostics.misfit import Misfit, find_misfit
from ._diagnostics.phrases import Remark
from ._diagnostics.resolution import grid_warning
from ._inference.caps import Cap
from ._inference.forward.light_cone import LightConeError
from ._inference.likelihood.patches import choose_patches
from ._inference.likelihood.posterior import Posterior, optimise
from ._inference.observations import Observations
from ._inference.parameters.block import Flaw
from ._inference.parameters.drift import Figure
from ._inference.parameters.model import Key, Model
from ._inference.parameters.slow_noise import SLOW_NOISE
from ._inference.parameters.terms import Kind, Term
from ._inference.positivity import nearest_lindbladian
from ._inference.search.drift import Drift
from ._inference.search.driver import Stage, grow
from ._inference.search.fitter import Fitter
from ._inference.search.flaws import standing_out, weigh_flaws
from ._inference.search.significance import drop_insignificant
from ._inference.tuning import TUNING
from ._model.lindbladian import Lindbladian
from ._results.fit_record import Fit

# The chance, for each kind, of reporting a flaw that is not there.
_FALSE_FLAW_RATE = 0.002


class _Solution(NamedTuple):
    stage: Stage
    drift: Drift
    misfit: Misfit


def analyse(
    data: ShotData,
    *,
    start: Lindbladian | None,
    search: bool,
    slow_noise: bool | None,
    preparation_error: NDArray[np.float64] | None,
    report: Callable[[str], None],
) -> Fit:
    # From one state a search could only invent terms.
    searching = search and bool(data._settings.times.any()) and not has_one_preparation(data._settings)
    fitter, model = Fitter.begin(
        data,
        start=start,
        search=searching,
        slow_noise=slow_noise,
        preparation_error=preparation_error,
        report=report,
    )
    stage, drift, misfit = _solve_within_limits(fitter, model, calibrate_only=search and not model.terms)
    posterior, used, unit, qubits = stage.posterior, stage.rows, fitter.priors.unit, data.qubits
    model, caps = posterior.optimum(), set(stage.caps)
    covariance = posterior.covariance(misfit.by_parameter(model))
    drift.widen(covariance, model)
    errors, scales = np.sqrt(covariance.diagonal()), model.scales(unit)
    covariance /= np.outer(scales, scales)
    final, found = model.with_values(model.values / scales), _found(fitter, posterior)
    reported = final.keeping(key for key in final.keys if key in found)
    kept = [final.index.get(key, 0) for key in reported.terms]
    lindbladian = nearest_lindbladian(reported, covariance[np.ix_(kept, kept)], caps)

    undetermined, drifts = posterior.undetermined(), drift.certain(model.width)
    gaps = design_gaps(data._settings, qubits) if search or undetermined else []
    flaws = [
        key for key in found if isinstance(key, Flaw) and (key.block is not SLOW_NOISE or not slow_noise)
    ]
    slow_tested = fitter.test_slow or bool(slow_noise)
    remarks = [
        *map(Remark, gaps),
        *verdict.dead_qubit_remarks(model, qubits),
        *verdict.misfit_warnings(
            misfit.failed, used, unit, qubits, searched=searching, slow_tested=slow_tested
        ),
        *verdict.window_remarks(model, fitter.rows, unit, qubits, moving=bool(reported.terms)),
        *verdict.cap_remarks(caps, used, fitter.rows if model.terms else used, unit),
        *verdict.near_miss_warnings(stage.near_misses, qubits),
        *(verdict.scarcity_warnings(data._settings, data.total_shots) if searching else ()),
        *verdict.flaw_remarks(reported, flaws, drifts, qubits),
        *_delay_remarks(data, lindbladian, used.window * unit if searching and not reported.terms else None),
        *_undetermined_remarks(undetermined, qubits, gaps=bool(gaps)),
    ]

    limits = Limits({}, {})
    # A search that stopped short rules nothing out.
    if searching and not gaps and caps <= {Cap.WINDOW, Cap.PROJECTION}:
        live = np.flatnonzero(~verdict.dead_qubits(model)).tolist()
        limits = detection_limits(
            model, errors, found, used, fitter.priors, live, misfit.widening(model.width)
        )
    observed, expected, _ = posterior.local.chi2.sum(axis=0)
    return Fit(
        final,
        covariance,
        lindbladian,
        used.window * unit,
        float(observed / max(expected - len(posterior.free), expected / 2, 1e-300)),
        tuple(remark.text for remark in remarks if remark.warns),
        tuple(remark.text for remark in remarks if not remark.warns),
        {name: limit / unit for name, limit in limits.worst.items()},
        local_limits={name: limit / unit for name, limit in limits.local.items()},
        carried=frozenset(final.keys) - found,
        affected=tuple(sorted({position for remark in remarks for position in remark.positions})),
        drift=tuple(
            (figure.value, qubit, wander.rms / scale, wander.error / scale)
            for (figure, qubit), wander in drifts.items()
            for scale in [1 if figure in (Figure.UP, Figure.DOWN) else unit]
        ),
    )


def _solve_within_limits(fitter: Fitter, model: Model, *, calibrate_only: bool) -> _Solution:
    caps = set[Cap]()
    while True:
        try:
            solution = _check(fitter, _solve(fitter, model, calibrate_only=calibrate_only))
            break
        except LightConeError:
            shorter = fitter.rows.until(TUNING.retreat * min(fitter.rows.window, 1))
            if not shorter.times.any():
                raise
            fitter, caps = replace(fitter, rows=shorter), {Cap.WINDOW}
    caps |= {Cap.STEPS} if solution.stage.posterior.unfinished else set()
    return solution._replace(stage=replace(solution.stage, caps=solution.stage.caps | caps))


def _solve(fitter: Fitter, model: Model, *, calibrate_only: bool) -> Stage:
    if calibrate_only:
        # With no dynamics to explain them, later shots would only spoil the readout calibration.
        first = fitter.rows.until(fitter.rows.times[0])
        return Stage(fitter.settle(model, first), first)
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


def _check(fitter: Fitter, stage: Stage) -> _Solution:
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
    if choose_patches(posterior.model) != posterior.local.patches:
        # The search went by pairs, and whole groups give smaller errors.
        posterior = optimise(posterior.optimum(), replace(rows, coarse=False), fitter.priors)
    return _Solution(replace(stage, posterior=posterior, rows=rows), drift, misfit)


def _polish(
    fitter: Fitter, posterior: Posterior, rows: Observations
) -> tuple[Posterior, Observations, Drift]:
    drift = Drift()
    if rows.drift:
        posterior, rows, drift = fitter.follow_drift(posterior, rows, TUNING.most_mendings)
    posterior = optimise(posterior.local, rows, fitter.priors, precise=True)
    # The tests that follow all read from the whole covariance.
    posterior.covariance()
    return fitter.shed(posterior, rows), rows, drift


def _found(fitter: Fitter, posterior: Posterior) -> frozenset[Key]:
    """The parameters to report. The others are carried for the sake of the error bars."""
    model, expected = posterior.model, set(fitter.rows.evolution.expected_terms())
    unexpected = set(model.terms) - expected if fitter.add_terms else set(model.terms)
    significant = drop_insignificant(posterior, np.ones(len(model.values)), unexpected) or model
    evidence = weigh_flaws(posterior, fitter.searched_blocks)
    certain = {block: standing_out(found, model.width, _FALSE_FLAW_RATE) for block, found in evidence.items()}
    flaws = [flaw for flaw in model.flaws if flaw.block not in certain or flaw.support in certain[flaw.block]]
    return frozenset([*significant.terms, *flaws])


def _delay_remarks(data: ShotData, lindbladian: Lindbladian, still_until: float | None) -> Iterator[Remark]:
    delays = data._settings.times[data._settings.times > 0]
    if len(delays) and (text := grid_warning(lindbladian, data._origin.time_step, delays.min())):
        yield Remark(text)
    if text := aliasing_note(delays):
        yield Remark(text, warns=False)
    if still_until:
        text = f"No term shows within {still_until * 1e6:.3g} µs. Slower dynamics need longer delays."
        yield Remark(text, warns=False)


def _undetermined_remarks(terms: list[Term], qubits: tuple[int, ...], *, gaps: bool) -> Iterator[Remark]:
    if terms:
        # A fast detuning averages a_XX − a_YY away, which leaves T1 and T2 as well known as ever.
        grave = [term for term in terms if gaps or not term.is_idle or term.kind == Kind.HAMILTONIAN]
        positions = (position for term in grave for position in term.support)
        yield verdict.about(verdict.describe_undetermined(terms, qubits), positions, len(qubits))
