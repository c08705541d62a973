"""Finding and leaving a wrong optimum.

An aliased frequency fits the long delays, and is off by a large angle in a few short ones. Those hold too few shots
to show in χ². So the outcomes m of each delay and pulse pattern are projected on their prediction p:

    z = Σ n (p − m) p / √(Σ n p²).

By Hoeffding's inequality the tail of z is at most Gaussian, however few the shots n. Where a signal is reversed, the
delays up to that one are fitted from other starts, and the best of those is carried up to the whole window again.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._tuning import TUNING
from ..forward.light_cone import LightConeError
from ..likelihood.posterior import Posterior, Priors, optimise
from ..observations import Observations
from ..parameters.model import Model
from .scans.mean_field import MeanField
from .starts import frequency_axes

# Other starts lie this far off in h·t: half way to the next optimum, which is π away.
_OFFSET = np.pi / 2


def reversal_chi2(rows: Observations, qubit: int, predicted: NDArray[np.float64]) -> NDArray[np.float64]:
    """A qubit's z² in each of `rows.circuits`, less what the largest among so many reaches by chance."""
    shots = rows.effective_shots([qubit]) * (rows.settings.by_qubit[qubit] > 0)
    power = np.bincount(rows.circuits, shots * predicted**2) + 1e-9
    loss = np.bincount(rows.circuits, shots * (predicted - rows.means[:, qubit]) * predicted)
    squares = loss**2 / power * (loss > TUNING.least_reversed_share * power)
    return np.maximum(squares - 2 * np.log(len(power)), 0)


def leave_alias(posterior: Posterior, rows: Observations, priors: Priors) -> Posterior:
    """A clearly better optimum if a signal is reversed and there is one, or else `posterior` itself."""
    if rows.width > TUNING.large_chip or not rows.window:
        return posterior
    with suppress(LightConeError):
        delay = _first_reversal(posterior.optimum(), rows)
        if delay is None:
            return posterior
        best = _best_of_starts(posterior.optimum(), _provisional(rows, delay), priors)
        while delay < rows.window:
            delay = max(2 * delay, rows.times[np.searchsorted(rows.times, delay, side="right")])
            longer = rows if delay >= rows.window else _provisional(rows, delay)
            best = optimise(best.optimum(), longer, priors)
        best = optimise(best.optimum(), rows, priors)
        if best.least_cost() < posterior.least_cost() - TUNING.wrong_minimum / 2:
            return best
    return posterior


def _first_reversal(model: Model, rows: Observations) -> float | None:
    predicted = MeanField.of(model, rows).predicted
    chi2 = np.max([reversal_chi2(rows, qubit, predicted[qubit]) for qubit in range(rows.width)], axis=0)
    delays = rows.times[(chi2[rows.circuits] > TUNING.reversal) & (rows.times > 0)]
    return float(delays[0]) if len(delays) else None


def _provisional(rows: Observations, window: float) -> Observations:
    return replace(rows.until(window), is_provisional=True)


def _best_of_starts(model: Model, rows: Observations, priors: Priors) -> Posterior:
    """Try starts until one leaves no signal reversed."""
    best = optimise(model, rows, priors)
    for start in _starts(best, rows.window):
        if rows.work.is_spent or _first_reversal(best.optimum(), rows) is None:
            break
        best = min(best, optimise(start, rows, priors), key=Posterior.least_cost)
    return best


def _starts(posterior: Posterior, window: float) -> Iterator[Model]:
    """All frequencies at zero, and then an offset to either side along each of their least certain axes."""
    model = posterior.optimum()
    columns, _, axes = frequency_axes(posterior)
    at_rest = model.values.copy()
    at_rest[columns] = 0
    yield model.with_values(at_rest)
    for axis in axes.T[::-1][: TUNING.most_alias_axes]:
        for sign in (1, -1):
            values = model.values.copy()
            values[columns] += sign * _OFFSET / window * axis
            yield model.with_values(values)
