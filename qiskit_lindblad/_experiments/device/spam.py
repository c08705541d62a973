"""Preparation and readout errors, from all parts of a run.

Idle qubits hardly tell the two apart, and a circuit feels them differently. An entangling gate does: it copies one
qubit's value to the other, so a wrong preparation is read twice, and a wrong reading once. With each sum of the gate's
rates shared evenly, that puts the SPAM errors in the gauge of those rates.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._inference.covariance import Covariance, sum_of_blocks
from ..._inference.known import Known
from ..._noise.standard import PREPARATION, READOUT
from ..._results.fit_record import Fit


def with_spam_of(idle: Fit, layers: Sequence[tuple[Fit, Known]]) -> Fit:
    """The idle fit, with what each layer's fit has added to its prior on each qubit's three SPAM errors.

    With the gains I of precision and η of precision times shift, the shift is (C⁻¹ + Σ I)⁻¹ Σ η.
    """
    values = idle.model.values.copy()
    is_kept = np.ones(len(values))
    blocks = []
    for position in range(idle.model.width):
        keys = [*PREPARATION.on(position), *READOUT.on(position)]
        columns = idle.model.places(keys)
        own = idle.covariance.block(columns)
        if not (np.isfinite(own).all() and own.diagonal().all()):
            continue
        precision = np.linalg.pinv(own)
        pull = np.zeros(3)
        for fit, known in layers:
            places = fit.model.places(keys)
            centres, errors = np.transpose([known.values[key] for key in keys])
            gains = _gains(fit.model.values[places] - centres, fit.covariance.block(places), errors)
            precision = precision + gains[0]
            pull = pull + gains[1]
        covariance = np.linalg.pinv(precision)
        values[columns] += covariance @ pull
        is_kept[columns] = 0
        blocks.append((columns, covariance))
    return replace(
        idle,
        model=idle.model.with_values(values),
        covariance=idle.covariance.scaled(is_kept) + Covariance.of(sum_of_blocks(blocks, len(values))),
        loose=None if idle.loose is None else idle.loose * is_kept,
    )


def _gains(shift: NDArray, covariance: NDArray, prior: NDArray) -> tuple[NDArray, NDArray]:
    """I and η of a posterior over independent priors with these widths. Where it is no narrower, there are none."""
    if not (np.isfinite(covariance).all() and covariance.diagonal().all()):
        return np.zeros((3, 3)), np.zeros(3)
    variances, axes = np.linalg.eigh(covariance / prior / prior[:, None])
    is_narrower = (variances > 0) & (variances < 1)
    variances = variances[is_narrower]
    axes = axes[:, is_narrower] / prior[:, None]
    return axes * (1 / variances - 1) @ axes.T, axes / variances @ axes.T @ shift
