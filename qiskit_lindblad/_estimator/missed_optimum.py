"""The qubits on which a fit knows that it has missed the optimum.

Error bars describe the curvature around one optimum, and no widening of them reaches another. So those qubits' figures
are undetermined. A misfit alone is no such sign, since a device that is not Markovian leaves one at the right optimum.
"""

from collections.abc import Collection

from .._diagnostics.score_tests import Test
from .._forward.model import Key, Model
from .._inference.caps import Cap
from .._inference.likelihood.linearisation import dispersion
from .._inference.search.aliasing import aliased_qubits
from .._inference.search.window_fit import WindowFit
from .._inference.time_scales import starts_late
from .._inference.too_wide import or_skipped
from .._tuning import TUNING

# The caps that end the way to the optimum.
_STOPS = frozenset({Cap.STEPS, Cap.ROUNDS, Cap.WORK})


def lost_qubits(fitted: WindowFit, failed: Collection[Test]) -> set[int]:
    """Those that misfit with an aliased signal, or grossly where the fit had no safe path to the optimum."""
    if not failed:
        return set()
    lost = set[int]()
    with or_skipped(Cap.CHECKS, fitted.rows.work.skipped):
        misfitting = {qubit for test in failed for qubit in test.qubits}
        lost |= misfitting & aliased_qubits(fitted.posterior.optimum(), fitted.rows)
    if fitted.caps & _STOPS or starts_late(fitted.rows):
        gross = (test for test in failed if test.is_scatter and test.excess() > TUNING.gross_misfit)
        blamed = {test.qubits[0] for test in gross if len(test.qubits) == 1}
        local = fitted.posterior.local
        for patch, excess in zip(local.patches, dispersion(local.chi2.T), strict=True):
            if excess > TUNING.gross_misfit:
                # A patch misfits as a whole. The qubits' own outcomes may tell whose fault that is.
                lost |= blamed.intersection(patch) or set(patch)
    return lost


def lost_parameters(model: Model, qubits: set[int]) -> list[Key]:
    """The rates and frequencies on these qubits. Their SPAM errors are seen before anything has moved."""
    keys = zip(model.keys, model.grows_with_time, strict=True)
    return [key for key, grows in keys if grows and not qubits.isdisjoint(key.support)]
