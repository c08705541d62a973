"""Idle qubits in T1, Ramsey and echo sweeps. A search could only invent terms, so the expected ones are fitted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._data.shots import ShotData
from ..._diagnostics.diagnosis import Diagnosis
from ..._diagnostics.identifiability import length_gaps
from ..._diagnostics.misfit import Misfit
from ..._estimator.options import Options
from ..._estimator.solution import Estimates, Solution
from ..._estimator.strategy import Strategy
from ..._forward.model import Key, Model
from ..._inference.likelihood.posterior import Posterior, optimise
from ..._inference.rows import Rows
from ..._inference.search.fitter import Fitter
from ..._inference.search.thresholds import threshold
from ..._inference.search.window_fit import WindowFit
from ..._inference.sweep_coverage import narrow_qubits
from ..._model.lindbladian import Lindbladian
from ..._noise.decay import ECHO_DECAY, RELAXATION_DECAY
from ..._noise.standard import PREPARATION, READOUT
from ..._noise.terms import Kind, Term, idle_terms
from ..._pauli.labels import X, Y
from ..._results.derived.terms import RESOLVED
from ..._results.fit_record import spread
from ..._tuning import TUNING
from ..idle import checks as idle_checks
from ..idle.scans.proposals import IdleSearchSpace
from ..idle.strategy import IdleRefit, IdleSearch
from .checks import check_sides, check_sweeps
from .fitting import fit_sweeps, for_sweeps
from .scatter import overdispersion, unexplained_terms


def idle_strategy(data: ShotData, options: Options) -> Strategy:
    """The most that these settings allow, of what the options ask for."""
    narrow = narrow_qubits(data._settings)
    may_search = options.search and bool(data._settings.delays.any())
    is_swept = may_search and narrow.mean() >= 0.5
    space = IdleSearchSpace(options.tls_suspects)
    fitter, start = options.begin(data, space, search=may_search and not is_swept)
    fitter = replace(fitter, narrow=frozenset(np.flatnonzero(narrow).tolist()))
    if is_swept:
        return Sweeps(fitter, start)
    return IdleSearch(fitter, start) if may_search else IdleRefit(fitter, start)


class Sweeps(IdleRefit):
    def __init__(self, fitter: Fitter, start: Model) -> None:
        fitter, start, self.guess = for_sweeps(fitter, start)
        # By convention, the T1 or the echo time of a sweep is that of one exponential.
        super().__init__(replace(fitter, assumed=frozenset({RELAXATION_DECAY, ECHO_DECAY})), start)

    def find_optimum(self) -> WindowFit:
        return fit_sweeps(self.fitter, self.start)

    def reweight(self, posterior: Posterior, rows: Rows, misfit: Misfit) -> tuple[Posterior, Rows]:
        """The weights and the fit alternate, since a bad sweep makes the good ones misfit too."""
        priors = self.fitter.priors
        qubits = sorted({qubit for test in misfit.failed for qubit in test.qubits})
        for _ in range(TUNING.most_alternations):
            rows = rows.with_overdispersion(overdispersion(posterior.optimum(), rows, qubits))
            before = posterior
            posterior = optimise(posterior.optimum(), rows, priors, precise=True)
            if np.array_equal(before.optimum().values, posterior.model.values):
                break
        return posterior, rows

    def open_parameters(self, model: Model, errors: NDArray[np.float64], rows: Rows) -> list[Key]:
        # Without its sign a frequency enters by its square, which is half as many errors from zero.
        faint = [
            term
            for term in self.guess.signless
            if abs(model.value(term)) < 2 * TUNING.clear_score * errors[model.index[term]]
        ]
        assumed = [
            model.keys[column]
            for block in (PREPARATION, READOUT)
            for column in model.columns(block).ravel()
            if errors[column] > TUNING.assumed_error * block.spread
        ]
        unexplained = unexplained_terms(model, rows) if rows.overdispersion else ()
        return [*sorted({*self.guess.ambiguous, *faint}), *assumed, *unexplained]

    def reportable(self, estimates: Estimates) -> Estimates:
        """The terms that are determined and significant. A qubit's four terms of relaxation count as one."""
        model = estimates.model

        def stands_out(*terms: Term) -> bool:
            size, error = _sum_of(estimates, dict.fromkeys(terms, 1.0))
            size = size if terms[0].one_sided else abs(size)
            return size > threshold(terms[0], model.width) * error

        relaxations = [idle_terms(qubit)[2:] for qubit in range(model.width)]
        others = set(model.terms).difference(*relaxations)
        terms = [term for own in relaxations if stands_out(*own[:2]) for term in own]
        terms += [companion for term in others if stands_out(term) for companion in term.companions()]
        return replace(estimates, found=frozenset([*terms, *estimates.found_nuisances]))

    def gaps(self, estimates: Estimates) -> list[Diagnosis]:
        """That sweeps leave gaps is what they are, unless their delays cannot show any rate."""
        return length_gaps(self.fitter.data._settings)

    def check_lengths(self, estimates: Estimates) -> Iterator[Diagnosis]:
        # A rate that only a prior holds says nothing about the window.
        model = estimates.reported
        return idle_checks.check_window(
            model, self.fitter.rows, self.fitter.priors.unit, moving=bool(model.terms)
        )

    def check_findings(
        self, solution: Solution, estimates: Estimates, lindbladian: Lindbladian
    ) -> Iterator[Diagnosis]:
        yield from self._check_nuisances(solution, estimates)
        settings = self.fitter.data._settings
        if np.isin(settings.bases, (X, Y)).any():
            yield from idle_checks.check_spacing(settings.delays)
        undetermined = self._undetermined(estimates)
        determined = [term for term in estimates.reported.terms if term not in undetermined]
        yield from check_sweeps(self.guess, determined, decays=_shows_decoherence(estimates))
        yield from check_sides(estimates.model, solution.rows, estimates.found, self.fitter.priors.unit)

    def _physical_terms(self, estimates: Estimates) -> list[Term]:
        """Sweeps may know a sum of rates and no part of it, so they keep all rates."""
        return [
            term for term in estimates.model.terms if term in estimates.found or term.kind != Kind.HAMILTONIAN
        ]


def _shows_decoherence(estimates: Estimates) -> bool:
    """Whether any 1/T2 = a_XX + a_YY + 2 a_ZZ stands out, as it can where none of its parts does."""
    for qubit in range(estimates.model.width):
        _, dephasing, x, y, _, _ = idle_terms(qubit)
        rate, error = _sum_of(estimates, {dephasing: 2, x: 1, y: 1})
        if rate > RESOLVED * error:
            return True
    return False


def _sum_of(estimates: Estimates, weights: dict[Term, float]) -> tuple[float, float]:
    """A weighted sum of terms, and its standard error."""
    columns = [estimates.model.index[term] for term in weights]
    factors = np.array(list(weights.values()))
    value = float(estimates.model.values[columns] @ factors)
    return value, spread(estimates.covariance, estimates.loose, columns, factors)
