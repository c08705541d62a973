"""The likelihood analysis, from shots to a `Fit`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ._data.shots import ShotData
from ._diagnostics import verdict
from ._diagnostics.detection_limits import detection_limits
from ._diagnostics.identifiability import aliasing_note, design_gaps, has_one_preparation
from ._diagnostics.misfit import Misfit, find_misfit
from ._diagnostics.resolution import grid_warning
from ._inference.caps import Cap
from ._inference.forward.light_cone import LightConeError
from ._inference.likelihood.patches import MAX_REGISTER
from ._inference.likelihood.posterior import Posterior, Priors, optimise
from ._inference.observations import Observations
from ._inference.parameters.model import Model
from ._inference.parameters.slow_noise import slow_flaw
from ._inference.parameters.standard import PREPARATION, READOUT
from ._inference.parameters.terms import Kind
from ._inference.positivity import nearest_lindbladian
from ._inference.search.driver import Search, Stage
from ._inference.tuning import TUNING
from ._model.lindbladian import Lindbladian
from ._results.fit_record import Fit


def analyse(
    data: ShotData,
    *,
    start: Lindbladian | None,
    search: bool,
    slow_noise: bool | None,
    preparation_error: NDArray[np.float64] | None,
    report: Callable[[str], None],
) -> Fit:
    width, unit, qubits = data.num_qubits, _time_unit(data), data.qubits
    rows = Observations.from_data(data, unit=unit, min_rows=TUNING.least_rows * (width > MAX_REGISTER))
    model = _first_model(start or Lindbladian(num_qubits=width), unit, bool(slow_noise), preparation_error)
    priors = Priors(
        unit,
        dict(zip(model.terms, model.values, strict=False)),
        (PREPARATION,) * (preparation_error is not None),
    )
    # From one state a search could only invent terms.
    searching = search and rows.window > 0 and not has_one_preparation(data._settings)
    fitter = Search(data, rows, priors, searching, searching and slow_noise is None, report)
    calibrate_only = search and not searching and not model.terms
    while True:
        try:
            stage, posterior, misfit = _solve(fitter, model, calibrate_only=calibrate_only)
            break
        except LightConeError:
            shorter = fitter.rows.until(TUNING.retreat * min(fitter.rows.window, 1))
            if not shorter.times.any():
                raise
            fitter = replace(fitter, rows=shorter)
    caps = {*stage.caps, *[Cap.WINDOW] * (fitter.rows is not rows), *[Cap.STEPS] * posterior.unfinished}

    model, used = posterior.optimum(), stage.rows
    widening = misfit.widening(width)
    covariance = posterior.covariance(model.by_parameter(widening)) / np.outer(*[model.scales(unit)] * 2)
    final = model.with_values(model.values / model.scales(unit))
    lindbladian = nearest_lindbladian(final, covariance, caps)

    undetermined = posterior.undetermined()
    gaps = design_gaps(data._settings, qubits) if search or undetermined else []
    delays = data._settings.times[data._settings.times > 0]
    slow_tested = fitter.test_slow or bool(slow_noise)
    warnings = [
        *gaps,
        *verdict.dead_qubit_warnings(model, qubits),
        *verdict.misfit_warnings(
            misfit.failed, used, unit, qubits, searched=searching, slow_tested=slow_tested
        ),
        *verdict.slow_noise_warnings(final, np.sqrt(covariance.diagonal()), qubits, asked=bool(slow_noise)),
        *verdict.window_warnings(model, rows, unit, qubits),
        *verdict.cap_warnings(caps, used, rows, unit),
        *verdict.near_miss_warnings(stage.near_misses, qubits),
        *(verdict.scarcity_warnings(data._settings, data.total_shots) if searching else ()),
        grid_warning(lindbladian, data._origin.time_step, delays.min()) if len(delays) else None,
    ]
    notes = [aliasing_note(delays)]
    if searching and not model.terms:
        notes.append(
            f"No term shows within {used.window * unit * 1e6:.3g} µs. Slower dynamics need longer delays."
        )
    if undetermined:
        # A fast detuning averages a_XX − a_YY away, which leaves T1 and T2 as well known as ever.
        harmless = not gaps and all(term.is_idle and term.kind != Kind.HAMILTONIAN for term in undetermined)
        (notes if harmless else warnings).append(verdict.describe_undetermined(undetermined, qubits))
    if Cap.WINDOW not in caps and not calibrate_only:
        notes += verdict.left_out_notes(used, rows, unit)
    if Cap.PROJECTION in caps:
        notes.append("result.lindbladian is completely positive, but may not be the nearest such model.")

    live = np.flatnonzero(~verdict.dead_qubits(model)).tolist()
    # A search that stopped short rules nothing out.
    complete = searching and not gaps and caps <= {Cap.WINDOW, Cap.PROJECTION}
    limits = detection_limits(model, used, priors, live, widening) if complete else {}
    observed, expected, _ = posterior.local.chi2.sum(axis=0)
    return Fit(
        final,
        covariance,
        lindbladian,
        used.window * unit,
        float(observed / max(expected - len(posterior.free), expected / 2, 1e-300)),
        tuple(filter(None, warnings)),
        tuple(filter(None, notes)),
        {name: limit / unit for name, limit in limits.items()},
    )


def _time_unit(data: ShotData) -> float:
    """The delay below which nearly all the shots that waited lie."""
    waited = data._settings.times > 0
    if not waited.any():
        return 1e-6
    return float(
        np.quantile(
            data._settings.times[waited], TUNING.unit_share, weights=data.shots[waited], method="inverted_cdf"
        )
    )


def _first_model(
    start: Lindbladian, unit: float, slow_noise: bool, preparation_error: NDArray | None
) -> Model:
    model = Model.from_lindbladian(start).in_units(unit)
    model = model.adding(companion for term in model.terms for companion in term.companions())
    model = model.adding(map(slow_flaw, range(model.width * slow_noise)))
    model[READOUT][:] = READOUT.centre
    if preparation_error is not None:
        model[PREPARATION][:] = preparation_error
    return model


def _solve(fitter: Search, model: Model, *, calibrate_only: bool) -> tuple[Stage, Posterior, Misfit]:
    if calibrate_only:
        # With no dynamics to explain them, later shots would only spoil the readout calibration.
        first = fitter.rows.until(fitter.rows.times[0])
        stage = Stage(fitter.settle(model, first), first)
    else:
        stage = fitter.grow(model) if fitter.add_terms else _refit(fitter, model)
    fitter.report("checking the fit")
    return stage, *_purge(fitter, stage)


def _refit(fitter: Search, model: Model) -> Stage:
    """Trust the start first: short windows alone may say too little to keep even its signs."""
    direct = fitter.grow(model, at_once=True)
    if direct.posterior.local.dispersion().max() == 1:
        return direct
    grown = fitter.grow(model)
    return grown if _excess(grown) < _excess(direct) / 2 else direct


def _excess(stage: Stage) -> float:
    observed, expected, _ = stage.posterior.local.chi2.sum(axis=0)
    return observed / expected - 1


def _purge(fitter: Search, stage: Stage) -> tuple[Posterior, Misfit]:
    """Test the fit, and drop the terms that only stand in for misfit, which then shows in full."""
    posterior, rows = stage.posterior, stage.rows
    posterior = optimise(posterior.local, rows, fitter.priors, precise=True)
    model = posterior.model
    first = misfit = find_misfit(model, rows, fitter.priors)
    if fitter.add_terms and misfit.failed:
        if false := [term for term in model.terms if misfit.spurious.intersection(term.companions())]:
            posterior = fitter.settle(model.without(false), rows)
        posterior = fitter.prune(posterior, rows, misfit=misfit.widening(model.width, TUNING.mimicry))
    if posterior.model is not model:
        posterior = optimise(posterior.local, rows, fitter.priors, precise=True)
        misfit = find_misfit(posterior.model, rows, fitter.priors)
    # A pair of qubits is no longer tested once the false term that joined it is gone.
    lost = [test for test in first.failed if all(test.qubits != other.qubits for other in misfit.failed)]
    return posterior, replace(misfit, failed=(*misfit.failed, *lost))
