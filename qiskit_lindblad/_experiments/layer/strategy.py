"""A repeated layer of gates. Its terms count per layer, and each rate is the sum over its Clifford orbit."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..._data.shots import ShotData
from ..._diagnostics import checks
from ..._diagnostics.diagnosis import Diagnosis
from ..._diagnostics.identifiability import design_gaps
from ..._diagnostics.limits import Limits
from ..._estimator.options import Options
from ..._estimator.solution import Estimates, Solution
from ..._estimator.strategy import Strategy
from ..._forward.model import Key, Model
from ..._inference.caps import Cap
from ..._inference.likelihood.extra_covariance import ExtraCovariance
from ..._inference.likelihood.linearisation import linearise
from ..._inference.likelihood.posterior import Posterior, optimise
from ..._inference.rows import Rows
from ..._inference.search.window_fit import WindowFit
from ..._inference.too_wide import or_skipped
from ..._model.lindbladian import Lindbladian
from ..._noise.decay import LEAKAGE, curves_among
from ..._noise.exchange import EXCHANGE
from ..._noise.slow_noise import noisy
from ..._noise.standard import PREPARATION, READOUT
from ..._noise.terms import Kind, Term, idle_terms
from ..._results.derived.terms import CLEAR
from ..._tuning import TUNING
from . import checks as layer_checks
from .exchange import exchange_covariances, open_pairs
from .limits import typical_limits
from .physical import physical_error
from .scan import LayerSearchSpace, layer_of, with_orbits


class LayerSearch(Strategy):
    takes_start = False

    def __init__(self, data: ShotData, options: Options) -> None:
        super().__init__(*options.begin(data, LayerSearchSpace(), search=True))
        self.layer = layer_of(self.fitter.rows)

    def complete(self, fitted: WindowFit, selected: tuple[Term, ...]) -> tuple[Posterior, Model]:
        posterior, optimum = self._with_carried_terms(fitted, selected)
        pairs = open_pairs(posterior, optimum, self.layer)
        return posterior, optimum.adding(key for pair in pairs for key in EXCHANGE.amplitude(pair))

    def _with_carried_terms(self, fitted: WindowFit, selected: tuple[Term, ...]) -> tuple[Posterior, Model]:
        posterior = fitted.posterior
        patches = posterior.local.patches
        priors = self.fitter.priors
        # A term is known only as well as it is told from the rest of its orbit, so that is carried.
        wider = posterior.optimum().adding(with_orbits(self.layer, list(selected)))
        if len(wider.terms) > len(posterior.model.terms):
            posterior = optimise(linearise(wider, fitted.rows, patches), fitted.rows, priors, precise=True)
        if self.fitter.dormant <= set(posterior.model.terms):
            return posterior, posterior.optimum()
        # One step from zero estimates these without bias, and cannot reach a false optimum.
        wider = posterior.optimum().adding(self.layer.expected_terms())
        with or_skipped(Cap.ALTERNATIVES, fitted.rows.work.skipped):
            local = linearise(wider, fitted.rows, patches)
            posterior = Posterior(local, *priors.around(wider, fitted.rows.window))
            return posterior, posterior.moved(posterior.step()[0])
        return posterior, posterior.optimum()

    def extra_covariances(
        self, model: Model, errors: NDArray[np.float64], rows: Rows
    ) -> list[ExtraCovariance]:
        extra = [*self._spam_exchanges(model, errors), *self._leakage_biases(model)]
        with or_skipped(Cap.ALTERNATIVES, rows.work.skipped):
            extra += exchange_covariances(model, rows, self.fitter.priors)
        return extra

    def _spam_exchanges(self, model: Model, errors: NDArray[np.float64]) -> Iterator[ExtraCovariance]:
        """Only damping tells preparation error from readout error.

        Where there is none, its estimate is noise that seems to tell them apart, and the prior is all that is known.
        """
        if PREPARATION in (*self.fitter.priors.known, *self.fitter.settled):
            return
        exchange = PREPARATION.spread * np.array([[1.0], [-1.0], [-1.0]])
        for qubit in sorted(set(range(model.width)) - self.layer.clifford.reset):
            damping = idle_terms(qubit)[-1]
            if damping not in model.index or abs(model.value(damping)) < CLEAR * errors[model.index[damping]]:
                yield ExtraCovariance([*PREPARATION.on(qubit), *READOUT.on(qubit)], exchange)

    def _leakage_biases(self, model: Model) -> Iterator[ExtraCovariance]:
        """The model does not know what a leaked qubit does to its partner.

        After k layers that concerns the share ℓk of the shots, and so can pass for an angle of order ℓ per layer.
        """
        places = self.layer.clifford.places
        for curve in curves_among(model.nuisances):
            if curve.block is LEAKAGE:
                leakage = model.value(curve.coefficients[0]) / model.value(curve.keys[0])
                gate = places[curve.support[0]][0]
                terms: list[Key] = [
                    term
                    for term in model.terms
                    if term.kind == Kind.HAMILTONIAN
                    and any(places[qubit][0] == gate for qubit in term.support)
                ]
                yield ExtraCovariance(terms, TUNING.leaked_coherence * leakage * np.eye(len(terms)))

    def lindbladian(self, estimates: Estimates, caps: set[Cap]) -> Lindbladian:
        model = estimates.model
        # Rates too weak to stand out still add up.
        kept = [term for term in model.terms if term in estimates.found or term.kind == Kind.RATE]
        return physical_error(model, estimates.covariance, kept, self.layer.clifford, caps)

    def detection_limits(self, solution: Solution, estimates: Estimates) -> Limits:
        by_weight = typical_limits(estimates.model, solution.rows, self.fitter.priors)
        return Limits({str(weight): limit for weight, limit in by_weight.items()}, {})

    def gaps(self, estimates: Estimates) -> list[Diagnosis]:
        clifford = self.layer.clifford
        return design_gaps(self.fitter.data._settings, clifford.measured | clifford.reset)

    def check_lengths(self, estimates: Estimates) -> Iterator[Diagnosis]:
        return layer_checks.check_depths(estimates.model, self.fitter.rows, self.fitter.priors.unit)

    def check_findings(
        self, solution: Solution, estimates: Estimates, lindbladian: Lindbladian
    ) -> Iterator[Diagnosis]:
        model = estimates.model
        slow = noisy(estimates.found_nuisances)
        if self.fitter.slow_noise:
            # Slow noise that was asked for is fitted on every qubit, also where there is none.
            slow = [nuisance for nuisance in slow if model.value(nuisance) > 0]
        yield from layer_checks.check_slow_noise(self.layer, {nuisance.support[0] for nuisance in slow})
        # Every layer's fit carries the errors of its pulses, so those are no news.
        unexpected = [nuisance for nuisance in estimates.found_nuisances if nuisance.block.searched]
        yield from checks.list_fitted_nuisances(model, unexpected, solution.drift.certain(model.width))
        yield from layer_checks.check_exchanges(model, solution.rows, self.fitter.rows)
        yield from layer_checks.check_gauge(self.layer)
        per_layer = estimates.without_unit(self.fitter.priors.unit)
        found = set(estimates.reported.terms)
        yield from layer_checks.check_orbits(per_layer.model, per_layer.covariance, found, self.layer)
