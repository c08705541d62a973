"""Sweeps that the model does not fit, and what they may still say.

The sweeps of a qubit share its readout errors, so one that misfits would drag the others with it. Its shots are
therefore weighted down by its χ² per degree of freedom, as in a quasi-likelihood.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from ..._forward.model import Model
from ..._inference.likelihood.linearisation import dispersion
from ..._inference.rows import Rows
from ..._inference.search.scans.mean_field import MeanField
from ..._noise.terms import Term
from ..._pauli.labels import Z
from ..._tuning import TUNING


def overdispersion(model: Model, rows: Rows, qubits: Iterable[int]) -> dict[int, NDArray[np.float64]]:
    """`Rows.overdispersion` of these qubits."""
    field = MeanField.of(model, rows)
    settings = rows.settings
    factors = {}
    for qubit in qubits:
        bases = settings.by_qubit[qubit]
        prepared = 2 * settings.axes[:, qubit] + settings.signs[:, qubit]
        sweep = np.unique(8 * (4 * settings.echoed[:, qubit] + bases) + prepared, return_inverse=True)[1]
        variance = np.maximum(rows.shot_variance(field.predicted[qubit]), 0.004)
        chi2 = rows.shots * field.residual[qubit] ** 2 / variance
        moments = [
            np.bincount(sweep, part * (bases > 0)) for part in (chi2, 1, 2 + 4 / (rows.shots * variance))
        ]
        factors[qubit] = np.maximum(dispersion(np.array(moments)), 1)[sweep]
    return factors


def unexplained_terms(model: Model, rows: Rows) -> Iterator[Term]:
    """The terms behind the sweeps that the model misses grossly, whose values then mean nothing."""
    field = MeanField.of(model, rows)
    for qubit, factors in rows.overdispersion.items():
        bases = rows.settings.by_qubit[qubit]
        means = rows.means[:, qubit]
        noise = rows.shot_variance(means) / np.maximum(rows.shots - 1, 1)
        own = [term for term in model.terms if qubit in term.support]
        along = bases == Z
        for chosen, terms in (along, own), (~along & (bases > 0), [term for term in own if term.only_z]):
            if (factors[chosen] > 1).any():
                weights = rows.shots[chosen]
                signal = np.cov(means[chosen], aweights=weights, bias=True) - np.average(
                    noise[chosen], weights=weights
                )
                if (
                    np.average((field.residual[qubit] ** 2 - noise)[chosen], weights=weights)
                    > TUNING.unexplained_variance * signal
                ):
                    yield from terms
