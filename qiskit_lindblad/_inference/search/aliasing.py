"""Finding and leaving a wrong optimum.

An aliased frequency fits the long delays, and is off by a large angle in a few short ones. Those hold too few shots
to show in χ². So the outcomes m of each delay and pulse pattern are projected on their prediction p:

    z = Σ n (p − m) p / √(Σ n p²).

By Hoeffding's inequality the tail of z is at most Gaussian, however few the shots n. Where a signal is reversed, the
model is fitted anew with all its frequencies from zero, through growing windows. Failing that, the delays up to the
reversed one are fitted from other starts, and the best of those is carried up to the whole window.

A chip cannot afford those fits. It tries the commonest wrong optimum alone: the qubit's rotations in the other sense.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._forward.model import Model
from ..._tuning import TUNING
from ..caps import Cap
from ..likelihood.posterior import Posterior, Priors, optimise
from ..rows import Rows
from ..shortcuts import shortcuts
from ..time_scales import growing_windows
from ..too_wide import or_skipped
from .scans.mean_field import MeanField
from .starts import frequency_axes, is_frequency

# Other starts lie this far off in h·t: half way to the next optimum, which is π away.
_OFFSET = np.pi / 2


def reversal_chi2(rows: Rows, qubit: int, predicted: NDArray[np.float64]) -> NDArray[np.float64]:
    """A qubit's z² in each of `rows.circuits`, less what the largest among so many reaches by chance."""
    shots = rows.effective_shots([qubit]) * (rows.settings.by_qubit[qubit] > 0)
    power = np.bincount(rows.circuits, shots * predicted**2) + 1e-9
    loss = np.bincount(rows.circuits, shots * (predicted - rows.means[:, qubit]) * predicted)
    squares = loss**2 / power * (loss > TUNING.least_reversed_share * power)
    return np.maximum(squares - 2 * np.log(len(power)), 0)


def aliased_qubits(model: Model, rows: Rows) -> set[int]:
    """The qubits whose signal is reversed at one delay, and follows the prediction again at longer ones.

    A frequency that wanders, or a beat, spoils the longer delays too.
    """
    predicted = MeanField.of(model, rows).predicted
    aliased = set()
    for qubit, delay in _first_reversals(predicted, rows).items():
        shots = rows.effective_shots([qubit]) * (rows.settings.by_qubit[qubit] > 0) * (rows.times > delay)
        power = shots @ predicted[qubit] ** 2
        overlap = shots @ (predicted[qubit] * rows.means[:, qubit])
        if overlap - TUNING.least_reversed_share * power > np.sqrt(TUNING.reversal * power):
            aliased.add(qubit)
    return aliased


def _first_reversals(predicted: NDArray, rows: Rows) -> dict[int, float]:
    """The qubits with a reversed signal, each with the shortest delay that shows it."""
    found = {}
    for qubit in range(rows.width):
        chi2 = reversal_chi2(rows, qubit, predicted[qubit])
        if len(delays := rows.times[(chi2[rows.circuits] > TUNING.reversal) & (rows.times > 0)]):
            found[qubit] = float(delays[0])
    return found


def leave_alias(posterior: Posterior, rows: Rows, priors: Priors) -> Posterior:
    """A clearly better optimum if a signal is reversed and there is one, or else `posterior` itself."""
    one_start = shortcuts(rows.width).one_other_start
    if not rows.window or (one_start and rows.is_provisional):
        return posterior
    with or_skipped(Cap.CHECKS, rows.work.skipped):
        reversals = _first_reversals(MeanField.of(posterior.optimum(), rows).predicted, rows)
        if not reversals:
            return posterior
        # A term that is left out has no slope at zero once its angle is large, so no score test would admit it.
        expected = filter(is_frequency, rows.evolution.expected_terms())
        model = posterior.optimum().adding(key for key in expected if reversals.keys() & key.support)
        starts = _other_optima(model, rows, min(reversals.values()), priors)
        for start in [_mirrored(model, set(reversals))] if one_start else starts:
            other = optimise(start, rows, priors)
            if other.least_cost() < posterior.least_cost() - TUNING.certain_gain / 2:
                return other
    return posterior


def _mirrored(model: Model, qubits: set[int]) -> Model:
    """With the opposite sign of each frequency that acts on one of these qubits alone."""
    chosen = [is_frequency(key) and len(key.support) == 1 and key.support[0] in qubits for key in model.keys]
    return model.with_values(np.where(chosen & model.grows_with_time, -model.values, model.values))


def _other_optima(model: Model, rows: Rows, delay: float, priors: Priors) -> Iterator[Model]:
    """Optima of the same parameters, which the path of the search may have passed by."""
    # A term that was admitted late found its part already taken by others. From rest, all compete on equal terms.
    at_rest = model.with_values(np.where([*map(is_frequency, model.keys)], 0, model.values))
    yield _carried_up(at_rest, rows, min(growing_windows(rows)[0], delay), priors)
    if not rows.work.is_spent:
        best = _best_of_starts(model, _provisional(rows, delay), priors)
        yield _carried_up(best.optimum(), rows, delay, priors)


def _carried_up(model: Model, rows: Rows, window: float, priors: Priors) -> Model:
    """The model after fits of ever longer windows, from this one to the last before the whole."""
    while window < rows.window:
        model = optimise(model, _provisional(rows, window), priors).optimum()
        window = max(2 * window, rows.times[np.searchsorted(rows.times, window, side="right")])
    return model


def _provisional(rows: Rows, window: float) -> Rows:
    return replace(rows.until(window), is_provisional=True)


def _best_of_starts(model: Model, rows: Rows, priors: Priors) -> Posterior:
    """A short window can bend a wrong optimum until no signal is reversed, so that is no reason to stop."""
    best = optimise(model, rows, priors)
    for start in _starts(best, rows.window):
        if rows.work.is_spent:
            break
        best = min(best, optimise(start, rows, priors), key=Posterior.least_cost)
    return best


def _starts(posterior: Posterior, window: float) -> Iterator[Model]:
    """All frequencies reversed, and then an offset to either side along each of their least certain axes."""
    model = posterior.optimum()
    columns, _, axes = frequency_axes(posterior)
    mirrored = model.values.copy()
    mirrored[columns] *= -1
    yield model.with_values(mirrored)
    for axis in axes.T[::-1][: TUNING.most_peaks]:
        for sign in (1, -1):
            values = model.values.copy()
            values[columns] += sign * _OFFSET / window * axis
            yield model.with_values(values)
