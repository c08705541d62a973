"""What a fit leaves unexplained, and how far that could have moved each parameter.

A misfit biases a figure only through the settings that bear on it. So a failed test does not widen all of a qubit's
error bars. It adds to the covariance the shift that the misfit would cause, which `patch_tests.py` works out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from .._forward.model import Model
from .._inference.alternatives import weighing
from .._inference.likelihood.extra_covariance import ExtraCovariance
from .._inference.likelihood.linearisation import map_marginals
from .._inference.likelihood.patches import choose_patches
from .._inference.likelihood.posterior import Priors
from .._inference.rows import Rows
from .._noise.terms import Term
from .patch_tests import PatchTests
from .score_tests import Cause, Test

# The chance that a device which follows the model fails any test.
FALSE_ALARM_RATE = 0.01


@dataclass(frozen=True)
class Misfit:
    failed: tuple[Test, ...] = ()
    # Unexpected terms that the cause of a failed test explains better than they explain themselves.
    spurious: frozenset[Term] = frozenset()
    extra_covariances: tuple[ExtraCovariance, ...] = ()

    @property
    def tls_qubits(self) -> set[int]:
        """The qubits whose relaxation looks like that beside a resonant two-level system."""
        return {qubit for test in self.failed if test.cause == Cause.TLS for qubit in test.qubits}

    def excess(self, width: int, least_dof: int = 1) -> NDArray[np.float64]:
        """For each qubit, χ² per degree of freedom of its worst test."""
        factors = np.ones(width)
        for test in self.failed:
            np.maximum.at(factors, list(test.qubits), 1 if test.only else test.excess(least_dof))
        return factors


def find_misfit(model: Model, rows: Rows, priors: Priors, *, lines: bool = True) -> Misfit:
    """With `lines`, a qubit's spectrum may hold a second line."""
    patches = choose_patches(model, rows)
    # The tests vary the expected terms. A driven qubit is tested on those that it has.
    driven = rows.evolution.driven_qubits(model, max(rows.window, 1))
    wider = model.adding(term for term in rows.evolution.expected_terms() if driven.isdisjoint(term.support))
    run = PatchTests(wider, rows, patches, priors, lines=lines).run
    found = [own for of_patch in map_marginals(run, wider, rows, patches) for own in of_patch]
    tests = [test for test in found if isinstance(test, Test) and test.dof > 0]
    alternatives = [own for own in found if isinstance(own, weighing.Alternative)]
    extra_covariances = weighing.extra_covariances(weighing.weigh(alternatives))
    failed = []
    spurious = set[Term]()
    for test in tests:
        limit = chdtri(test.dof, FALSE_ALARM_RATE / len(tests))
        mimicked = {term for term, chi2 in test.explains if chi2 > limit}
        spurious.update(mimicked)
        if test.chi2 > limit or mimicked:
            failed.append(test)
        if test.chi2 > limit and test.bias is not None:
            # The misfit counts at its lower confidence limit, so that a chance alarm widens next to nothing.
            share = np.sqrt(1 - limit / test.chi2) if test.is_scatter else 1 - np.sqrt(limit / test.chi2)
            extra_covariances.append(ExtraCovariance(test.bias.keys, share * test.bias.root))
    return Misfit(tuple(failed), frozenset(spurious), tuple(extra_covariances))
