"""The steps of the likelihood analysis."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._data.shots import ShotData
from .._diagnostics import verdict
from .._diagnostics.detection_limits import Limits, detection_limits
from .._diagnostics.identifiability import aliasing_note, delay_gaps, design_gaps, sweep_remarks
from .._diagnostics.phrases import Remark
from .._diagnostics.resolution import grid_warning
from .._inference.caps import INCOMPLETE
from .._inference.covariance import Covariance
from .._inference.parameters.block import Flaw
from .._inference.parameters.model import Key, Model
from .._inference.parameters.slow_noise import SLOW_NOISE
from .._inference.parameters.terms import Kind
from .._inference.positivity import nearest_lindbladian
from .._inference.search.fitter import Fitter
from .._inference.sweeps.coverage import narrow_qubits
from .._inference.sweeps.first_guess import Guess
from .._inference.sweeps.fitting import for_sweeps
from .._model.lindbladian import Lindbladian
from .._results.fit_record import Fit, spread
from . import findings
from .echo_times import echo_times
from .screening import without_spoilt
from .solving import Solution, solve


def analyse(
    data: ShotData,
    *,
    start: Lindbladian | None,
    search: bool,
    slow_noise: bool | None,
    preparation_error: NDArray[np.float64] | None,
    report: Callable[[str], None],
) -> Fit:
    def attempt(shots: ShotData) -> _Attempt:
        narrow = narrow_qubits(shots._settings)
        waited = bool(shots._settings.times.any())
        # In sweeps a search could only invent terms.
        swept = search and waited and narrow.mean() >= 0.5
        fitter, model = Fitter.begin(
            shots,
            search=search and waited and not swept,
            start=start,
            slow_noise=slow_noise,
            preparation_error=preparation_error,
            report=report,
        )
        fitter = replace(fitter, narrow=frozenset(np.flatnonzero(narrow).tolist()))
        guess = None
        if swept:
            fitter, model, guess = for_sweeps(fitter, model)
        return _Attempt(fitter, solve(fitter, model), guess)

    solved, spoilt = without_spoilt(data, attempt)
    return _Analysis(solved, search=search).fit(spoilt.remarks(data))


class _Attempt(NamedTuple):
    fitter: Fitter
    solution: Solution
    # Only sweeps start from a guess.
    guess: Guess | None


class _Analysis:
    """A solved fit in the units of its window, and what is to be said about it."""

    def __init__(self, attempt: _Attempt, *, search: bool) -> None:
        fitter, solution, guess = attempt
        self.fitter = fitter
        self.guess = guess
        self.search = search
        self.slow_noise = bool(fitter.slow_noise)
        self.stage, drift, self.shapes, self.misfit, self.ambiguities = solution
        posterior, self.caps = self.stage.posterior, set(self.stage.caps)
        self.model = model = drift.settled(posterior.optimum())
        self.covariance = solution.covariance(posterior)
        self.drift, self.errors = drift, np.sqrt(self.covariance.diagonal)
        self.loose = findings.loose_directions(fitter, self.stage, self.errors, guess)

        terms = list(model.terms)
        if guess:
            terms = findings.found_in_sweeps(model, self.covariance, self.loose)
        elif fitter.add_terms:
            terms = list(findings.found_by_search(posterior, fitter.rows.evolution.expected_terms()))
        self.found = frozenset[Key]([*terms, *findings.found_flaws(fitter, posterior, self.shapes)])
        self.reported = model.keeping(key for key in model.keys if key in self.found)
        resonant = set(findings.terms_set_aside(fitter, model))
        self.undetermined = [
            term
            for i, term in enumerate(model.terms)
            if term not in resonant and spread(self.covariance, self.loose, [i], [1]) == np.inf
        ]
        data = fitter.data
        self.gaps = design_gaps(data._settings, data.qubits) if search or self.undetermined else []

    def fit(self, earlier: Sequence[Remark]) -> Fit:
        model, unit, posterior = self.model, self.fitter.priors.unit, self.stage.posterior
        scales = model.scales(unit)
        final, covariance = (
            model.with_values(model.values / scales),
            self.covariance.scaled(1 / scales),
        )
        lindbladian = self._lindbladian(final, covariance)
        remarks = [*earlier, *self._remarks(lindbladian)]
        limits = self._limits()
        fit = Fit(
            final,
            covariance,
            lindbladian,
            self.stage.rows.window * unit,
            posterior.chi2_per_dof(),
            tuple(remark.text for remark in remarks if remark.warns),
            tuple(remark.text for remark in remarks if not remark.warns),
            {name: limit / unit for name, limit in limits.worst.items()},
            local_limits={name: limit / unit for name, limit in limits.local.items()},
            carried=frozenset(model.keys) - self.found,
            affected=tuple(sorted({position for remark in remarks for position in remark.positions})),
            drift=self.drift.record(model, unit),
            loose=self.loose / scales,
            swept=bool(self.fitter.narrow),
        )
        times = echo_times(fit, self.fitter, self.shapes)
        return replace(
            fit, echo_times={position: (time.value, time.stderr) for position, time in times.items()}
        )

    def _lindbladian(self, final: Model, covariance: Covariance) -> Lindbladian:
        """The terms found, made positive. Sweeps may know a sum of rates and no part of it, so they keep all rates."""
        kept = [t for t in final.terms if t in self.found or (self.guess and t.kind != Kind.HAMILTONIAN)]
        columns = [final.index[term] for term in kept]
        return nearest_lindbladian(
            final.keeping(kept), covariance.take(np.array(columns, np.int64)), self.caps
        )

    def _limits(self) -> Limits:
        # A search that stopped short rules nothing out.
        hidden = len(self.fitter.resonances.hosts) == self.model.width
        if not self.fitter.add_terms or hidden or self.gaps or self.caps & INCOMPLETE:
            return Limits({}, {})
        model, rows = self.model, self.stage.rows
        live, widening = (
            sorted(set(np.flatnonzero(~verdict.dead_qubits(model)).tolist()) - self.fitter.resonances.hosts),
            self.misfit.excess(model.width),
        )
        return detection_limits(model, self.errors, self.found, rows, self.fitter.priors, live, widening)

    def _remarks(self, lindbladian: Lindbladian) -> Iterator[Remark]:
        fitter, model, used = self.fitter, self.model, self.stage.rows
        data, qubits, unit, searched = fitter.data, fitter.data.qubits, fitter.priors.unit, fitter.add_terms
        # That sweeps leave gaps is what they are, unless their delays cannot show any rate.
        narrow = self.guess or not self.search
        yield from map(Remark, delay_gaps(data._settings) if narrow else self.gaps)
        if not self.search:
            yield from (Remark(gap, warns=False) for gap in self.gaps)
        yield from verdict.readout_remarks(model, qubits)
        yield from verdict.resonance_warnings(fitter.resonances.hosts, qubits)
        slow_tested, failed = fitter.test_slow or self.slow_noise, self.misfit.failed
        yield from verdict.misfit_warnings(
            failed, used, unit, qubits, searched=searched, slow_tested=slow_tested
        )
        # A rate that only a prior holds says nothing about the window.
        timed = self.reported if self.guess else model
        yield from verdict.window_remarks(timed, fitter.rows, unit, qubits, moving=bool(self.reported.terms))
        yield from verdict.cap_remarks(self.caps, used, fitter.rows, unit)
        yield from verdict.near_miss_warnings(self.stage.near_misses, qubits)
        yield from verdict.ambiguity_notes(self.ambiguities, qubits)
        yield from verdict.scarcity_remarks(data._settings, data.total_shots) if searched else ()
        flaws = [key for key in self.found if isinstance(key, Flaw)]
        flaws = [flaw for flaw in flaws if flaw.block is not SLOW_NOISE or self._notable(flaw)]
        yield from verdict.flaw_remarks(self.reported, flaws, self.drift.certain(model.width), qubits)

        delays = data._settings.times[data._settings.times > 0]
        if (
            len(delays)
            and not self.guess
            and (text := grid_warning(lindbladian, data._origin.time_step, delays.min()))
        ):
            yield Remark(text)
        if text := aliasing_note(delays):
            yield Remark(text, warns=False)
        if searched and not self.reported.terms:
            yield verdict.nothing_seen(data, used.window * unit)
        if self.guess:
            determined = [term for term in self.reported.terms if term not in self.undetermined]
            yield from sweep_remarks(
                self.guess,
                determined,
                qubits,
                decays=findings.shows_decoherence(model, self.covariance, self.loose),
            )
        elif self.undetermined:
            # A fast detuning averages a_XX − a_YY away, which leaves T1 and T2 as well known as ever.
            grave = [t for t in self.undetermined if not t.is_idle or t.kind == Kind.HAMILTONIAN]
            positions = (position for term in grave for position in term.support)
            yield verdict.about(
                verdict.describe_undetermined(self.undetermined, qubits), positions, len(qubits)
            )

    def _notable(self, flaw: Flaw) -> bool:
        """Slow noise that was asked for is fitted on every qubit, also where there is none."""
        column = self.model.index[flaw]
        return not self.slow_noise or self.model.values[column] > 3 * self.errors[column]
