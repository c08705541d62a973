"""The likelihood analysis, from shots to a `Fit`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._data.shots import ShotData
from .._inference.forward.light_cone import MAX_STRINGS, LightConeError
from .._inference.likelihood.patches import MAX_REGISTER
from .._inference.likelihood.posterior import READOUT_GUESS, Posterior, Priors, optimise
from .._inference.observations import Observations
from .._inference.parameters.model import Fit, Kind, Model, Shape
from .._inference.positivity import nearest_lindbladian
from .._inference.search.driver import Search, Stage
from .._model.lindbladian import Lindbladian
from . import verdict
from .detection_limits import detection_limits
from .identifiability import aliasing_note, design_gaps, has_one_preparation
from .misfit import Misfit, find_misfit
from .resolution import grid_warning

# Variances taken across rows need this many rows, so fewer settings are split.
_MIN_ROWS = 4000
# Spreading a misfit's χ² over this many degrees of freedom asks a term to gain about three times that χ².
_MIMICRY = 8


def estimate(
    data: ShotData,
    *,
    start: Lindbladian | None,
    search: bool,
    slow_noise: bool | None,
    preparation_error: NDArray[np.float64] | None,
    report: Callable[[str], None],
) -> Fit:
    width, unit, qubits = data.num_qubits, _time_unit(data), data.qubits
    rows = Observations.from_data(data, unit=unit, min_rows=_MIN_ROWS * (width > MAX_REGISTER))
    model = _first_model(start or Lindbladian(num_qubits=width), unit, bool(slow_noise), preparation_error)
    priors = Priors(unit, dict(zip(model.terms, model.values, strict=False)), preparation_error is not None)
    # From one state a search could only invent terms.
    searching = search and rows.window > 0 and not has_one_preparation(data._settings)
    fitter = Search(data, rows, priors, searching, searching and slow_noise is None, report)
    calibrate_only = search and not searching and not model.terms
    while True:
        try:
            stage, posterior, misfit = _solve(fitter, model, calibrate_only=calibrate_only)
            break
        except LightConeError:
            # A fit right at the limit can cross it in its last steps.
            shorter = fitter.rows.until(0.8 * min(fitter.rows.window, 1))
            if not shorter.times.any():
                raise
            fitter = replace(fitter, rows=shorter)
    stage = replace(stage, limited=stage.limited or fitter.rows is not rows)

    model, used = posterior.optimum(), stage.rows
    widening = misfit.widening(width)
    covariance = posterior.covariance(model.by_parameter(widening)) / np.outer(*[model.scales(unit)] * 2)
    final = model.with_values(model.values / model.scales(unit))
    lindbladian = nearest_lindbladian(final, covariance)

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
    if stage.limited or (used.shots.sum() < 0.97 * data.total_shots and not calibrate_only):
        (warnings if stage.limited else notes).append(_left_out(stage, rows, unit))

    live = np.flatnonzero(~verdict.dead_qubits(model)).tolist()
    limits = detection_limits(model, used, priors, live, widening) if searching and not gaps else {}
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
        np.quantile(data._settings.times[waited], 0.95, weights=data.shots[waited], method="inverted_cdf")
    )


def _first_model(
    start: Lindbladian, unit: float, slow_noise: bool, preparation_error: NDArray | None
) -> Model:
    model = Model.from_lindbladian(start).in_units(unit)
    model = model.with_terms(companion for term in model.terms for companion in term.companions())
    model = model.with_shapes(dict.fromkeys(range(model.width), Shape.GAUSSIAN if slow_noise else Shape.NONE))
    model.values[model.readout] = READOUT_GUESS
    if preparation_error is not None:
        model.values[model.preparation] = preparation_error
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
        kept = [term for term in model.terms if misfit.spurious.isdisjoint(term.companions())]
        if len(kept) < len(model.terms):
            posterior = fitter.settle(model.with_terms(kept), rows)
        posterior = fitter.prune(posterior, rows, misfit=misfit.widening(model.width, _MIMICRY))
    if posterior.model is not model:
        posterior = optimise(posterior.local, rows, fitter.priors, precise=True)
        misfit = find_misfit(posterior.model, rows, fitter.priors)
    # A pair of qubits is no longer tested once the false term that joined it is gone.
    lost = [test for test in first.failed if all(test.qubits != other.qubits for other in misfit.failed)]
    return posterior, replace(misfit, failed=(*misfit.failed, *lost))


def _left_out(stage: Stage, rows: Observations, unit: float) -> str:
    share = 1 - stage.rows.shots.sum() / rows.shots.sum()
    window = f"{stage.rows.window * unit * 1e6:.3g} µs"
    if not stage.limited:
        return f"The {share:.1%} of the shots with delays beyond {window} were not fitted: they would add little."
    return (
        f"The window was shortened to {window}, leaving out {share:.0%} of the shots: beyond it a light cone outgrows "
        f"{MAX_STRINGS} Pauli strings, or oscillates too often to follow. "
        "Shorter delays would make use of every shot."
    )
