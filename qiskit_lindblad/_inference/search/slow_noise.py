"""Choosing the shape and rough size of each qubit's slow frequency noise."""

import numpy as np

from ..._pauli.labels import Z
from ..observations import Observations
from ..parameters.model import Model
from ..parameters.slow_noise import GAUSSIAN, TELEGRAPH, coherence, noisy
from ..parameters.terms import Kind, Term
from ..tuning import TUNING
from .scans.mean_field import MeanField


def reshape_slow_noise(model: Model, rows: Observations) -> Model | None:
    """Try both shapes over a grid of sizes, trading against dephasing. None if no qubit gains.

    A beating coherence has local minima in ν that a gradient step cannot leave.
    """
    flaws = noisy(model.flaws)
    if not flaws or not rows.window:
        return None
    field = MeanField.of(model.without(flaws), rows)
    edges = np.minimum((rows.times / rows.window * 200).astype(int), 199)
    bins = np.unique(edges, return_inverse=True)[1]
    times = np.bincount(bins, rows.times) / np.bincount(bins)
    grid = (np.geomspace(0.05, 30, 300) / rows.window) ** 2
    reshaped, residual = model, field.residual
    for flaw in flaws:
        (qubit,) = flaw.support
        signal = field.contrast[qubit] * field.component[qubit] * (rows.settings.bases[:, qubit] != Z)
        weight = rows.shots / np.maximum(
            1 - rows.means[:, qubit] ** 2 * (1 - 10 / (rows.shots + 10)) ** 4, 0.1
        )
        power = np.bincount(bins, weight * signal**2)
        overlap = np.bincount(bins, weight * signal * (signal + residual[qubit]))
        dephasing = model.index.get(Term(Kind.RATE, ((qubit, Z),)))
        rate = 0.0 if dephasing is None else model.values[dephasing]
        changes = np.append(0, np.linspace(-abs(rate) - 0.2 / rows.window, 1 / rows.window, 120))
        decay = np.exp(-2 * np.outer(times, changes[: 1 if dephasing is None else None]).clip(-20))

        variances = np.append(model.values[model.index[flaw]], grid)
        shapes = flaw.part, GAUSSIAN if flaw.part == TELEGRAPH else TELEGRAPH
        factors = np.array([coherence(shape, variances[:, None], times)[0] for shape in shapes])
        chi2 = (factors**2 * power) @ decay**2 - 2 * (factors * overlap) @ decay
        shape, size, change = np.unravel_index(np.argmin(chi2), chi2.shape)
        if chi2[shape, size, change] < chi2[0, 0].min() - TUNING.reshaping_gain:
            reshaped = reshaped.without([flaw]).adding([new := flaw._replace(part=shapes[shape])])
            reshaped.values[reshaped.index[new]] = variances[size]
            if dephasing is not None:
                reshaped.values[dephasing] += changes[change]
    return None if reshaped is model else reshaped
