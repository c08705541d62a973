"""The tests of a finished fit, patch by patch.

χ² over all settings hides a systematic error among its many degrees of freedom. So each patch is also asked whether
a parameter wants another value in other jobs, at other delays or beside an excited neighbour, and whether readout is
correlated. These are score tests of a few degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from .._forward.drift import PARTS, Figure
from .._forward.model import Key, Model
from .._inference.alternatives.patch_noise import (
    Batches,
    Modulation,
    noise_of_qubit,
    noise_of_shift,
    weak_line,
)
from .._inference.alternatives.weighing import Alternative
from .._inference.likelihood.marginals import Marginal, gram
from .._inference.likelihood.patches import Patch
from .._inference.likelihood.posterior import Priors
from .._inference.rows import Rows
from .._inference.search.aliasing import reversal_chi2
from .._noise.decay import RELAXATION_DECAY, Curve
from .._noise.second_line import LINES
from .._noise.standard import READOUT
from .._noise.terms import Kind, idle_terms
from .._pauli.labels import Z
from .._tuning import TUNING
from .score_tests import Cause, Judge, Test, Trend


class PatchTests:
    """A qubit's own tests run in one of its patches alone."""

    def __init__(
        self, model: Model, rows: Rows, patches: Sequence[Patch], priors: Priors, *, lines: bool
    ) -> None:
        self.model = model
        self.rows = rows
        self.home = {qubit: patch for patch in patches for qubit in patch}
        self.prior = priors.around(model, rows.window)
        # The terms that are no finding of their own. Their qubit's tests cover them.
        self.plain = {term for term in rows.evolution.expected_terms() if term.kind == Kind.RATE}
        self.plain.update(term for term in model.terms if term.is_idle)
        # The qubits that may have a second line which the fit lacks.
        lined = {nuisance.support[0] for nuisance in model.nuisances if nuisance.block in LINES}
        free = set(range(model.width)) - rows.evolution.driven_qubits(model, max(rows.window, 1))
        self.unlined = free - lined if lines and rows.evolution.precesses_freely else set()
        times, self.rung = np.unique(rows.times, return_inverse=True)
        if len(times) > TUNING.tested_delays:
            self.rung = self.rung * TUNING.tested_delays // len(times)
        self.delay = np.minimum(rows.times, 1.5)
        epoch = np.unique(rows.timeline.epochs // PARTS, return_inverse=True)[1]
        epoch = epoch * min(TUNING.tested_epochs, epoch.max() + 1) // (epoch.max() + 1)
        self.epoch = epoch

        self.batches = Batches(rows)

        self.by_job: Trend = Cause.DRIFT, epoch[:, None] == np.arange(1, epoch.max() + 1)
        self.by_delay: Trend = (
            Cause.NON_MARKOVIAN,
            np.column_stack([self.delay, self.delay**2, rows.settings.echoes]),
        )
        # Where the fit can follow a qubit's drift, it has, and nothing is left to test.
        followed = (rows.evolution.always_fits_drift or bool(rows.drift)) and self.batches.jobs_mix_delays
        self.jumps = [] if followed else [self.by_job]
        self.slopes: list[Trend] = [] if followed else [(Cause.DRIFT, epoch[:, None])]
        self.slopes.append((Cause.NON_MARKOVIAN, self.delay[:, None]))

    def run(self, part: Marginal) -> list[Test | Alternative]:
        """The patch's tests, and the noise that it may have without failing any."""
        judge = Judge(part, self.model, self.rows, self.prior, self.plain)
        tests: list[Test | Alternative] = [self._all_settings(judge)]
        for place, qubit in enumerate(part.patch):
            if self.home[qubit] == part.patch:
                tests += [
                    *self._of_qubit(judge, qubit),
                    self._cells(judge, place),
                    self._reversal(judge, place),
                ]
        for term, _, _ in judge.suspects:
            if term.is_zz and self.rows.evolution.precesses_freely:
                by_batch = Modulation.of(judge, self._base(part, term), self.batches)
                tests += noise_of_shift(judge, by_batch, self.batches)
            trends = [self.by_job, self.by_delay]
            drift, other = judge.modulated(self._base(part, term), term.support, trends, vetoing=False)
            tests += [replace(drift, only=term), other]
        for j, k in combinations(range(len(part.patch)), 2):
            tests.append(judge.confused(j, k, self.rows.settings.by_qubit))
        return tests

    def _base(self, part: Marginal, *keys: Key) -> NDArray[np.float32]:
        """The sum of these parameters, as weights on the patch's columns."""
        return np.isin(part.columns, [self.model.index.get(key, -1) for key in keys]).astype(np.float32)

    def _of_qubit(self, judge: Judge, qubit: int) -> Iterator[Test | Alternative]:
        part = judge.part
        settings = self.rows.settings
        detuning, dephasing, x, y, _, asymmetry = idle_terms(qubit)
        precessing, fading, flipping = (self._base(part, *keys) for keys in ([detuning], [dephasing], [x, y]))
        relaxing = flipping - self._base(part, asymmetry)
        bases = {Figure.DETUNING: precessing, Figure.DEPHASING: fading, Figure.RELAXATION: relaxing}
        by_batch = {figure: Modulation.of(judge, base, self.batches) for figure, base in bases.items()}
        for figure, base in bases.items():
            tests = judge.modulated(base, (qubit,), [*self.jumps, self.by_delay, *self.slopes])
            yield from self._beyond_scatter(tests, by_batch[figure])
        tests = judge.modulated(flipping, (qubit,), [*self.jumps, self.by_delay])
        yield from self._beyond_scatter(tests, by_batch[Figure.RELAXATION])
        yield from noise_of_qubit(judge, by_batch, self.batches, qubit)
        if qubit in self.unlined:
            yield from weak_line(judge, by_batch, self.batches, qubit)
        if (variance := Curve(RELAXATION_DECAY, (qubit,)).coefficients[0]) in judge.keys:
            # No mixture of rates has a negative variance. Relaxation that starts slowly is a coherent exchange.
            yield judge.negative(Cause.TLS, variance, self.model.value(variance))
        # A coherence follows its neighbours' populations, so it misfits where one of those does.
        partners = self.rows.evolution.steady_partners(self.model, qubit)
        beside = [(Cause.UNKNOWN, self._excited(other)[:, None]) for other in partners]
        yield from judge.modulated(fading, (qubit,), beside, vetoing=False)
        up, down = (self._base(part, key) for key in READOUT.on(qubit))
        for base, key in zip((up, down), READOUT.on(qubit), strict=True):
            yield from judge.modulated(
                base, (qubit,), self._jumps_of_chance(part, base, self.model.value(key))
            )
        # A leaked qubit reads 1 in every basis, and leaks from |1⟩.
        across = self.delay * (settings.by_qubit[qubit] != Z)
        leaked = np.column_stack([across, across * self._excited(qubit)])
        yield from judge.modulated(up - down, (qubit,), [(Cause.LEAKAGE, leaked)])

    def _beyond_scatter(self, tests: Iterable[Test], by_batch: Modulation) -> Iterator[Test]:
        """What differs between batches by chance is no trend. So χ² counts in units of that, as in an F-test."""
        chi2, dof = by_batch.scatter(self.batches.kinds)
        are_repeated = dof >= TUNING.least_samples
        if not are_repeated:
            # The batches can then only be held against the fitted curve, and a trend is a part of their scatter.
            chi2, dof = by_batch.scatter(np.zeros_like(self.batches.kinds))
        for test in tests:
            left, free = (chi2, dof) if are_repeated else (chi2 - test.chi2, dof - test.dof)
            yield replace(test, chi2=test.chi2 / max(left / free, 1)) if free > 0 else test

    def _jumps_of_chance(self, part: Marginal, base: NDArray, chance: float) -> list[Trend]:
        """`jumps` for a small chance p, among the parts of the run that expect enough events for a χ² test.

        n shots have the Fisher information n/p on it, and n p events.
        """
        if not self.jumps:
            return []
        information = ((part.jacobian[:, :, : len(base)] @ base) ** 2).sum(axis=1)
        events = np.bincount(self.epoch, information) * chance**2
        # Fewer events could not even fall short by a certain score. The other parts count with the first of these.
        tested = np.flatnonzero(events >= TUNING.certain_score**2)[1:]
        return [(Cause.DRIFT, self.epoch[:, None] == tested)] if len(tested) else []

    def _excited(self, qubit: int) -> NDArray[np.float64]:
        """The share of each row's delay that the qubit would spend in |1⟩ if it did not relax."""
        settings = self.rows.settings
        return np.where(
            (settings.axes[:, qubit] == Z) & ~settings.echoed[:, qubit], settings.signs[:, qubit], 0.5
        )

    def _all_settings(self, judge: Judge) -> Test:
        part = judge.part
        observed, mean, variance = part.chi2
        bias = None
        if observed > mean + TUNING.noise_score * np.sqrt(variance):
            bias = judge.scatter_bias(part.scores, part.score_covariance())
        # A χ² distribution with the same mean and variance.
        scale = 2 * mean / max(variance, 1e-300)
        return Test(Cause.UNKNOWN, part.patch, observed * scale, mean * scale, bias=bias, is_scatter=True)

    def _reversal(self, judge: Judge, place: int) -> Test:
        part = judge.part
        eigenvalues = 1 - 2 * (np.arange(part.residual.shape[1]) >> place & 1)
        qubit = part.patch[place]
        chi2 = reversal_chi2(self.rows, qubit, part.probabilities @ eigenvalues)
        return Test(Cause.ALIASING, (qubit,), float(chi2.max()), 1)

    def _cells(self, judge: Judge, place: int) -> Test:
        """One qubit's residuals, pooled by delay, echo, preparation and basis."""
        part = judge.part
        settings = self.rows.settings
        qubit = part.patch[place]
        eigenvalues = 1 - 2 * (np.arange(part.residual.shape[1]) >> place & 1)
        predicted = part.probabilities @ eigenvalues
        shots = self.rows.effective_shots(part.patch) * (settings.by_qubit[qubit] > 0)
        prepared = 2 * (settings.axes[:, qubit] - 1) + settings.signs[:, qubit]
        cell = 32 * (2 * self.rung + settings.echoed[:, qubit]) + 8 * settings.by_qubit[qubit] + prepared
        total = np.bincount(cell, shots * (self.rows.means[:, qubit] - predicted))
        variance = np.bincount(cell, shots * np.maximum(self.rows.shot_variance(predicted), 0.004))
        # Cells that expect only a few flips are too far from Gaussian.
        usable = np.flatnonzero(variance > 40)
        if not len(usable):
            return Test(Cause.UNKNOWN, (qubit,), 0, 0)
        standard = total[usable] / np.sqrt(variance[usable])
        chi2 = float(standard @ standard)
        dof = len(usable)
        bias = None
        if chi2 > dof + TUNING.noise_score * np.sqrt(2 * dof):
            weights = (eigenvalues / part.whitening * shots[:, None]).astype(np.float32)
            slopes = np.zeros((len(variance), judge.size))
            np.add.at(slopes, cell, np.einsum("ro,roc->rc", weights, part.jacobian)[:, : judge.size])
            slopes = slopes[usable] / np.sqrt(variance[usable, None])
            bias = judge.scatter_bias(slopes * standard[:, None], gram(slopes))
        times = self.rows.times[self.rung == np.argmax(np.bincount(usable // 64, standard**2 - 1))]
        time = times.mean() if len(times) else None
        return Test(Cause.UNKNOWN, (qubit,), chi2, dof, time=time, bias=bias, is_scatter=True)
