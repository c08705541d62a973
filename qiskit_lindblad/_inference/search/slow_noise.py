"""Choosing the shape and rough size of each qubit's slow frequency noise."""

import numpy as np

from ..._pauli.labels import Z
from ..forward.response import coherence_factors
from ..observations import Observations
from ..parameters.model import Kind, Model, Shape, Term
from .mean_field import MeanField

# χ² by which another shape or size must win, so that noise does not toggle it.
_CLEARLY = 4.0


def reshape_slow_noise(model: Model, rows: Observations) -> Model | None:
    """Try both shapes over a grid of sizes, trading against dephasing. None if no qubit gains.

    A beating coherence has local minima in ν that a gradient step cannot leave.
    """
    noisy = [qubit for qubit, shape in enumerate(model.shapes) if shape]
    if not noisy or not rows.window:
        return None
    field = MeanField.of(model.with_shapes(dict.fromkeys(noisy, Shape.NONE)), rows)
    edges = np.minimum((rows.times / rows.window * 200).astype(int), 199)
    bins = np.unique(edges, return_inverse=True)[1]
    times = np.bincount(bins, rows.times) / np.bincount(bins)
    grid = (np.geomspace(0.05, 30, 300) / rows.window) ** 2
    values, shapes, residual = model.values.copy(), {}, field.residual
    for qubit in noisy:
        signal = field.contrast[qubit] * field.component[qubit] * (rows.settings.bases[:, qubit] != Z)
        weight = rows.shots / np.maximum(
            1 - rows.means[:, qubit] ** 2 * (1 - 10 / (rows.shots + 10)) ** 4, 0.1
        )
        power = np.bincount(bins, weight * signal**2)
        overlap = np.bincount(bins, weight * signal * (signal + residual[qubit]))
        dephasing = model.index.get(Term(Kind.RATE, ((qubit, Z),)))
        rate = 0.0 if dephasing is None else values[dephasing]
        changes = np.append(0, np.linspace(-abs(rate) - 0.2 / rows.window, 1 / rows.window, 120))
        decay = np.exp(-2 * np.outer(times, changes[: 1 if dephasing is None else None]).clip(-20))

        variances = np.append(values[model.slow[qubit]], grid)
        options = (model.shapes[qubit], Shape(3 - model.shapes[qubit]))
        factors = np.array(
            [coherence_factors(np.array(shape), variances[:, None], times)[0] for shape in options]
        )
        chi2 = (factors**2 * power) @ decay**2 - 2 * (factors * overlap) @ decay
        shape, size, change = np.unravel_index(np.argmin(chi2), chi2.shape)
        if chi2[shape, size, change] < chi2[0, 0].min() - _CLEARLY:
            shapes[qubit], values[model.slow[qubit]] = options[shape], variances[size]
            if dephasing is not None:
                values[dephasing] += changes[change]
    return model.with_values(values).with_shapes(shapes) if shapes else None
