"""The likelihood analysis of a repeated layer."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._data.shots import ShotData
from .._diagnostics import layer_verdict, verdict
from .._diagnostics.identifiability import design_gaps
from .._diagnostics.layer_limits import typical_limits
from .._diagnostics.phrases import Remark
from .._inference.caps import INCOMPLETE, Cap
from .._inference.layers.cycles import Cycles
from .._inference.layers.rule import physical_error
from .._inference.layers.scan import with_images
from .._inference.likelihood.linearisation import linearise
from .._inference.likelihood.posterior import Posterior, optimise
from .._inference.parameters.block import Flaw
from .._inference.parameters.model import Key
from .._inference.parameters.slow_noise import SLOW_NOISE, noisy
from .._inference.parameters.terms import Kind
from .._inference.search.fitter import Fitter
from .._results.fit_record import Fit
from . import findings
from .screening import without_spoilt
from .solving import Solution, solve


class _Attempt(NamedTuple):
    fitter: Fitter
    solution: Solution


def analyse_layer(
    data: ShotData,
    *,
    start: None,
    search: bool,
    slow_noise: bool | None,
    preparation_error: NDArray[np.float64] | None,
    report: Callable[[str], None],
) -> Fit:
    """The `Fit` counts per layer, and its rates are the sums that `Cycles` describes."""

    def attempt(shots: ShotData) -> _Attempt:
        fitter, model = Fitter.begin(
            shots, slow_noise=slow_noise, preparation_error=preparation_error, report=report
        )
        return _Attempt(fitter, solve(fitter, model))

    (fitter, solution), spoilt = without_spoilt(data, attempt)
    stage, drift, shapes, misfit, ambiguities = solution
    posterior, rows, cycles, unit = stage.posterior, stage.rows, stage.rows.evolution, fitter.priors.unit
    assert isinstance(cycles, Cycles)
    terms = findings.found_by_search(posterior, cycles.expected_terms())
    found = frozenset[Key]([*terms, *findings.found_flaws(fitter, posterior, shapes)])
    # A term is known only as well as it is told from its images, so those are carried.
    wider = posterior.optimum().adding(with_images(cycles, list(terms)))
    if len(wider.terms) > len(posterior.model.terms):
        local = linearise(wider, rows, posterior.local.patches)
        posterior = optimise(local, rows, fitter.priors, precise=True)
    model = posterior.optimum()
    if not fitter.dormant <= set(model.terms):
        # One step from zero estimates them without bias, and cannot reach a false optimum.
        wider = model.adding(cycles.expected_terms())
        local = linearise(wider, rows, posterior.local.patches)
        posterior = Posterior(local, *fitter.priors.around(wider, rows.window))
        model = posterior.moved(posterior.step()[0])
    model = drift.settled(model)
    caps = set(stage.caps)
    qubits = data.qubits
    scales = model.scales(unit)
    final = model.with_values(model.values / scales)
    covariance = solution.covariance(posterior).scaled(1 / scales)
    errors = np.sqrt(covariance.diagonal) * scales
    # Rates too weak to stand out still add up.
    kept = [term for term in model.terms if term in found or term.kind == Kind.RATE]
    lindbladian, gaps = (
        physical_error(final, covariance, kept, cycles.clifford, caps),
        design_gaps(data._settings, qubits),
    )

    def remarks() -> Iterator[Remark]:
        yield from spoilt.remarks(data)
        yield from map(Remark, gaps)
        yield from verdict.readout_remarks(model, qubits)
        yield from layer_verdict.dead_gate_remarks(fitter.dead_gates, qubits)
        yield from verdict.misfit_warnings(
            misfit.failed, rows, unit, qubits, searched=True, slow_tested=slow_noise is not False
        )
        yield from layer_verdict.depth_warnings(model, fitter.rows, unit)
        yield from verdict.cap_remarks(caps - {Cap.TRIPLES}, rows, fitter.rows, unit)
        yield from layer_verdict.triple_notes(caps)
        yield from verdict.near_miss_warnings(stage.near_misses, qubits)
        yield from verdict.ambiguity_notes(ambiguities, qubits)
        yield from verdict.scarcity_remarks(data._settings, data.total_shots)
        flaws = [key for key in found if isinstance(key, Flaw)]
        slow = {f.support[0] for f in noisy(flaws) if final.values[model.index[f]] > 0 or not slow_noise}
        yield from layer_verdict.slow_noise_remarks(slow, cycles, qubits)
        unexpected = [flaw for flaw in flaws if flaw.block.searched and flaw.block is not SLOW_NOISE]
        yield from verdict.flaw_remarks(model, unexpected, drift.certain(model.width), qubits)
        yield from layer_verdict.gauge_notes(cycles)
        yield from layer_verdict.lookalike_notes(final, covariance, terms, cycles, qubits)

    said = [layer_verdict.in_depths(remark) for remark in remarks()]
    # A search that stopped short rules nothing out.
    thorough = not (gaps or caps & INCOMPLETE)
    limits = typical_limits(model, rows, fitter.priors) if thorough else {}
    return Fit(
        final,
        covariance,
        lindbladian,
        round(rows.window * unit),
        posterior.chi2_per_dof(),
        tuple(remark.text for remark in said if remark.warns),
        tuple(remark.text for remark in said if not remark.warns),
        {str(weight): limit / unit for weight, limit in limits.items()},
        carried=frozenset(model.keys) - found,
        affected=tuple(sorted({position for remark in said for position in remark.positions})),
        drift=drift.record(model, unit),
        loose=findings.loose_directions(fitter, replace(stage, posterior=posterior), errors, None) / scales,
    )
