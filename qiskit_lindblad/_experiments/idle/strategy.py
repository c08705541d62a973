"""Idle qubits in settings that are varied enough: a search for the terms, or a refit of given ones."""

from collections.abc import Iterator

import numpy as np

from ..._diagnostics import checks
from ..._diagnostics.diagnosis import Diagnosis
from ..._diagnostics.identifiability import design_gaps, length_gaps
from ..._diagnostics.limits import Limits
from ..._diagnostics.resolution import check_grid
from ..._estimator.selection import terms_set_aside
from ..._estimator.solution import Estimates, Solution
from ..._estimator.strategy import Strategy
from ..._inference.caps import Cap
from ..._inference.likelihood.posterior import Posterior
from ..._inference.positivity import nearest_lindbladian
from ..._inference.search.driver import fit_windows
from ..._inference.search.window_fit import WindowFit
from ..._model.lindbladian import Lindbladian
from ..._noise.slow_noise import noisy
from ..._noise.terms import Term
from ..._results.derived.terms import RESOLVED
from . import checks as idle_checks
from .limits import detection_limits


class IdleSearch(Strategy):
    def lindbladian(self, estimates: Estimates, caps: set[Cap]) -> Lindbladian:
        model = estimates.model
        kept = self._physical_terms(estimates)
        columns = np.array([model.index[term] for term in kept], np.int64)
        return nearest_lindbladian(model.keeping(kept), estimates.covariance.take(columns), caps)

    def detection_limits(self, solution: Solution, estimates: Estimates) -> Limits:
        model = estimates.model
        hosts = self.fitter.set_aside.qubits
        if len(hosts) == model.width:
            return Limits({}, {})
        live = sorted(set(np.flatnonzero(~checks.dead_qubits(model)).tolist()) - hosts)
        errors = np.sqrt(estimates.covariance.diagonal)
        widening = solution.misfit.excess(model.width)
        rows = solution.rows
        return detection_limits(model, errors, estimates.found, rows, self.fitter.priors, live, widening)

    def check_lengths(self, estimates: Estimates) -> Iterator[Diagnosis]:
        moving = bool(estimates.reported.terms)
        return idle_checks.check_window(
            estimates.model, self.fitter.rows, self.fitter.priors.unit, moving=moving
        )

    def check_findings(
        self, solution: Solution, estimates: Estimates, lindbladian: Lindbladian
    ) -> Iterator[Diagnosis]:
        data = self.fitter.data
        delays = data._settings.delays
        yield from self._check_nuisances(solution, estimates)
        if delays.any():
            yield from check_grid(lindbladian, data._origin.time_step, delays[delays > 0].min())
        yield from idle_checks.check_spacing(delays)
        if self.fitter.add_terms and not estimates.reported.terms:
            yield idle_checks.nothing_seen(data, solution.rows.window * self.fitter.priors.unit)
        yield from idle_checks.check_undetermined(self._undetermined(estimates), data.num_qubits)

    def _physical_terms(self, estimates: Estimates) -> list[Term]:
        """The terms that make up `lindbladian`."""
        return list(estimates.reported.terms)

    def _undetermined(self, estimates: Estimates) -> list[Term]:
        """Apart from the terms that were set aside or lost, which have a warning of their own."""
        set_aside = {*terms_set_aside(self.fitter, estimates.model), *estimates.lost}
        return [
            term
            for term in estimates.model.terms
            if term not in set_aside and not estimates.is_determined(term)
        ]

    def _check_nuisances(self, solution: Solution, estimates: Estimates) -> Iterator[Diagnosis]:
        model = estimates.model
        slow = noisy(estimates.found_nuisances)
        if self.fitter.slow_noise:
            # Slow noise that was asked for is fitted on every qubit, also where there is none.
            errors = np.sqrt(estimates.covariance.diagonal)
            slow = [
                nuisance
                for nuisance in slow
                if model.value(nuisance) > RESOLVED * errors[model.index[nuisance]]
            ]
        yield from idle_checks.check_slow_noise(
            estimates.reported, {nuisance.support[0] for nuisance in slow}
        )
        yield from checks.list_fitted_nuisances(
            model, estimates.found_nuisances, solution.drift.certain(model.width)
        )


class IdleRefit(IdleSearch):
    """Exactly the terms of the start are fitted."""

    def find_optimum(self) -> WindowFit:
        # Trust the start first: short windows alone may say too little to keep even its signs.
        direct = fit_windows(self.fitter, self.start, at_once=True)
        if direct.posterior.local.dispersion().max() == 1:
            return direct
        grown = fit_windows(self.fitter, self.start)
        return grown if _excess_chi2(grown) < _excess_chi2(direct) / 2 else direct

    def selected_terms(self, posterior: Posterior) -> tuple[Term, ...]:
        return posterior.model.terms

    def gaps(self, estimates: Estimates) -> list[Diagnosis]:
        """Given terms need no complete design. Its gaps are only notes on why some stay undetermined."""
        settings = self.fitter.data._settings
        gaps = length_gaps(settings)
        if self._undetermined(estimates):
            gaps += [gap._replace(warns=False) for gap in design_gaps(settings) if gap not in gaps]
        return gaps


def _excess_chi2(fitted: WindowFit) -> float:
    """As a share of the χ² that is expected."""
    observed, expected, _ = fitted.posterior.local.chi2.sum(axis=0)
    return observed / expected - 1
