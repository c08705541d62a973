"""Tests of the fit, patch by patch.

χ² over all settings hides a systematic error among its many degrees of freedom. So each patch is also
asked whether a parameter wants to change from job to job or with the delay, and whether readout is
correlated: score tests of a few degrees of freedom, with all the patch's parameters free to adjust.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from .._inference.likelihood.linearisation import map_marginals
from .._inference.likelihood.marginals import Marginal, held_inverse
from .._inference.likelihood.patches import Patch, choose_patches
from .._inference.likelihood.posterior import Priors
from .._inference.observations import Observations
from .._inference.parameters.drift import PARTS
from .._inference.parameters.model import Model
from .._inference.parameters.standard import READOUT
from .._inference.parameters.terms import Kind, Term, idle_terms
from .._pauli.labels import Z
from .extra_columns import confusions, modulations

# The chance that a device which follows the model fails any test.
FALSE_ALARM_RATE = 0.02
# The usual faults of a transmon get this many shares of it, where any other test gets one.
_USUAL = 20
_EPOCHS = 6
_TIME_BINS = 24


class Cause(Enum):
    DRIFT = auto()
    NON_MARKOVIAN = auto()
    LEAKAGE = auto()
    CORRELATED_READOUT = auto()
    UNKNOWN = auto()


@dataclass(frozen=True)
class Test:
    cause: Cause
    qubits: tuple[int, ...]
    chi2: float
    dof: float
    shares: int = 1
    # The delay that fits worst, where the test can tell.
    time: float | None = None
    # Unexpected terms that this cause would explain better than they explain themselves, with its χ² in their absence.
    explains: tuple[tuple[Term, float], ...] = ()
    # The one term in doubt, where the others on its qubits are not.
    only: Term | None = None

    def excess(self, least_dof: int = 1) -> float:
        return 1 + (self.chi2 - self.dof) / max(self.dof, least_dof)


@dataclass(frozen=True)
class Misfit:
    failed: tuple[Test, ...]
    spurious: frozenset[Term]

    def widening(self, width: int, least_dof: int = 1) -> NDArray[np.float64]:
        """The factor on the variances of each qubit: χ² per degree of freedom of its worst test."""
        factors = np.ones(width)
        for test in self.failed:
            np.maximum.at(factors, list(test.qubits), 1 if test.only else test.excess(least_dof))
        return factors

    def by_parameter(self, model: Model) -> NDArray[np.float64]:
        factors = model.by_parameter(self.widening(model.width))
        for test in self.failed:
            if test.only and test.only in model.index:
                factors[model.index[test.only]] = max(factors[model.index[test.only]], test.excess())
        return factors


def find_misfit(model: Model, rows: Observations, priors: Priors) -> Misfit:
    patches = choose_patches(model, rows)
    wider = model.adding(rows.evolution.expected_terms())
    home = {qubit: patch for patch in patches for qubit in patch}
    probes = _Probes(wider, rows, home, priors.around(wider, rows.window)[1])
    tests = [
        test for found in map_marginals(probes.run, wider, rows, patches) for test in found if test.dof > 0
    ]
    failed, spurious, shares = [], set[Term](), sum(test.shares for test in tests)
    for test in tests:
        limit = chdtri(test.dof, FALSE_ALARM_RATE * test.shares / shares)
        mimicked = {term: chi2 for term, chi2 in test.explains if chi2 > limit}
        spurious.update(mimicked)
        if test.chi2 > limit or mimicked:
            failed.append(test)
    return Misfit(tuple(failed), frozenset(spurious))


class _Probes:
    """The tests of one patch. A qubit's own tests run in its `home` patch alone."""

    def __init__(self, model: Model, rows: Observations, home: dict[int, Patch], precision: NDArray) -> None:
        self.model, self.rows, self.home, self.precision = model, rows, home, precision
        # The terms that are no finding of their own. Their qubit's tests cover them.
        self.plain = {term for term in rows.evolution.expected_terms() if term.kind == Kind.RATE}
        self.plain.update(term for term in model.terms if term.is_idle)
        self.supports = [set(term.support) for term in model.terms]
        times, self.rung = np.unique(rows.times, return_inverse=True)
        if len(times) > _TIME_BINS:
            self.rung = self.rung * _TIME_BINS // len(times)
        self.delay = np.minimum(rows.times, 1.5)
        epoch = np.unique(rows.timeline.epochs // PARTS, return_inverse=True)[1]
        epoch = epoch * min(_EPOCHS, epoch.max() + 1) // (epoch.max() + 1)
        self.trends = [
            (Cause.DRIFT, (epoch[:, None] == np.arange(1, epoch.max() + 1)).astype(np.float32)),
            (Cause.NON_MARKOVIAN, self.delay[:, None] ** [1, 2]),
        ]
        # Where the fit can follow a qubit's drift, it has, and nothing is left to test.
        followed = rows.evolution.stationary and rows.timeline.shows_drift(rows.times)
        self.own_trends = self.trends[followed:]
        self.steady = [
            (Cause.DRIFT, epoch[:, None].astype(float)),
            (Cause.NON_MARKOVIAN, self.delay[:, None]),
        ][followed:]

    def run(self, part: Marginal) -> list[Test]:
        model, judge = self.model, _Judge(part, self.model, self.precision, self.plain)
        observed, mean, variance = part.chi2
        # A χ² distribution with the same mean and variance.
        scale = 2 * mean / max(variance, 1e-300)
        tests = [Test(Cause.UNKNOWN, part.patch, observed * scale, mean * scale)]

        def column(*indices: int) -> NDArray[np.float32]:
            return (part.columns[:, None] == indices).sum(axis=1, dtype=np.float32)

        for j, qubit in enumerate(part.patch):
            if self.home[qubit] != part.patch:
                continue
            detuning, dephasing, x, y, _, asymmetry = (model.index[term] for term in idle_terms(qubit))
            up, down = (column(index) for index in model.columns(READOUT)[:, qubit])
            for base in (column(detuning), column(dephasing), column(x, y) - column(asymmetry)):
                found, count = (
                    list(judge.modulated(base, (qubit,), self.own_trends + self.steady)),
                    len(self.steady),
                )
                tests += found[:count] + [replace(test, shares=_USUAL) for test in found[count:]]
            tests += judge.modulated(column(x, y), (qubit,), self.own_trends)
            for base in (up, down):
                tests += judge.modulated(base, (qubit,), self.own_trends[:-1])
            # A leaked qubit reads 1 in every basis, and leaks from |1⟩.
            settings = self.rows.settings
            excited = np.where(
                (settings.axes[:, qubit] == Z) & ~settings.echoes, settings.signs[:, qubit], 0.5
            )
            leaked = (self.delay * (settings.by_qubit[qubit] != Z))[:, None] * excited[:, None] ** [0, 1]
            tests += judge.modulated(up - down, (qubit,), [(Cause.LEAKAGE, leaked)])
            tests.append(self._cells(part, j))
        for i in (
            i for i in part.columns.tolist() if i < len(model.terms) and self.supports[i] <= set(part.patch)
        ):
            if (term := model.terms[i]) not in self.plain:
                drift, *others = judge.modulated(column(i), term.support, self.trends, vetoing=False)
                tests += [replace(drift, only=term), *others]
        for j, k in combinations(range(len(part.patch)), 2):
            tests.append(judge.confused(j, k, self.rows.settings.by_qubit))
        return tests

    def _cells(self, part: Marginal, j: int) -> Test:
        """One qubit's residuals, pooled by delay, preparation and basis."""
        settings, qubit = self.rows.settings, part.patch[j]
        predicted = part.probabilities @ (1 - 2 * (np.arange(part.residual.shape[1]) >> j & 1))
        shots = self.rows.shots * (settings.by_qubit[qubit] > 0)
        cell = (
            32 * (2 * self.rung + settings.echoes)
            + 8 * settings.by_qubit[qubit]
            + 2 * settings.axes[:, qubit]
            - 2
            + settings.signs[:, qubit]
        )
        total = np.bincount(cell, shots * (self.rows.means[:, qubit] - predicted))
        variance = np.bincount(cell, shots * np.maximum(1 - predicted**2, 0.004))
        # Cells that expect only a few flips are too far from Gaussian.
        usable = np.flatnonzero(variance > 40)
        if not len(usable):
            return Test(Cause.UNKNOWN, (qubit,), 0, 0)
        chi2 = total[usable] ** 2 / variance[usable]
        worst = np.argmax(np.bincount(usable // 64, chi2 - 1))
        times = self.rows.times[self.rung == worst]
        return Test(
            Cause.UNKNOWN, (qubit,), chi2.sum(), len(usable), time=times.mean() if len(times) else None
        )


class _Judge:
    """Score tests of extra columns beside a patch's own."""

    def __init__(self, part: Marginal, model: Model, precision: NDArray, plain: set[Term]) -> None:
        self.part, self.size = part, len(part.columns)
        information, score = part.normal_equations()
        self.inverse = held_inverse(information, precision[part.columns])
        self.step = self.inverse @ score
        self.suspects = [
            (model.terms[column], i, model.values[column] + self.step[i])
            for i, column in enumerate(part.columns)
            if column < len(model.terms) and model.terms[column] not in plain
            # Only a patch that holds all of a term sees it well enough to overrule it.
            if set(model.terms[column].support) <= set(part.patch)
        ]

    def modulated(
        self,
        base: NDArray,
        qubits: tuple[int, ...],
        trends: list[tuple[Cause, NDArray]],
        *,
        vetoing: bool = True,
    ) -> Iterator[Test]:
        """Test the sum of columns with the weights `base`, times each set of functions `[row, function]`."""
        if not trends:
            return
        functions = np.concatenate([own for _, own in trends], axis=1, dtype=np.float32)
        (cross, own, score), end = modulations(self.part.jacobian, self.part.residual, base, functions), 0
        cross = cross[:, : self.size]
        for cause, trend in trends:
            part = slice(end, end := end + trend.shape[1])
            yield self._test(cause, qubits, own[part, part], cross[part], score[part], vetoing)

    def confused(self, j: int, k: int, bases: NDArray[np.uint8]) -> Test:
        """Test the twelve ways to misread one outcome of two qubits as another, in the rows that measured both."""
        part = self.part
        measured = (bases[part.patch[j]] > 0) & (bases[part.patch[k]] > 0)
        cross, own, score = confusions(
            part.jacobian, part.residual, part.probabilities, part.whitening, measured, j, k
        )
        qubits = part.patch[j], part.patch[k]
        return self._test(Cause.CORRELATED_READOUT, qubits, own, cross[:, : self.size], score, True)

    def _test(
        self,
        cause: Cause,
        qubits: tuple[int, ...],
        own: NDArray,
        cross: NDArray,
        score: NDArray,
        vetoing: bool,
    ) -> Test:
        norms = np.sqrt(own.diagonal() + 1e-30)
        response = cross @ self.inverse
        sizes, directions = np.linalg.eigh((own - response @ cross.T) / np.outer(norms, norms))
        distinct = sizes > 1e-3
        whiten = (directions[:, distinct] / np.sqrt(sizes[distinct])).T / norms
        standard, leverage = whiten @ (score - cross @ self.step), whiten @ response
        chi2, dof, explains = float(standard @ standard), len(standard), []
        for term, i, value in self.suspects if vetoing else ():
            alone = value**2 / self.inverse[i, i]
            beside = (value - leverage[:, i] @ standard) ** 2 / (
                self.inverse[i, i] + leverage[:, i] @ leverage[:, i]
            )
            if set(qubits) <= set(term.support) and alone > 9 > beside and chi2 - dof > beside + 3:
                explains.append((term, chi2 + alone - beside))
        return Test(cause, qubits, chi2, dof, explains=tuple(explains))
