"""Delays and jobs whose shots contradict all the others, as after a fault of the controller."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._inference.observations import Observations
from .._inference.parameters.model import Model
from .._inference.search.scans.mean_field import MeanField

# A mean squared residual of the eigenvalues, beyond shot noise, that no drift or pulse error leaves: 0.045 rms.
_GROSS = 0.002
# The standard errors by which it must stand out.
_CERTAIN = 6.0
# A wrong model misfits everywhere, so spoilt groups are at most this share of all, and this many times worse.
_MOST_SPOILT = 0.2
_SUSPECT_GAP, _CONFIRMED_GAP = 3.0, 10.0
# Where the other jobs reproduce the prepared state this well, a job that has lost half of that is blank.
_CLEAR_CONTRAST = 0.7
_LEAST_JOBS = 3


class Excess(NamedTuple):
    """For each group of rows: its label, and the mean squared residual beyond shot noise, with its error."""

    labels: NDArray
    size: NDArray[np.float64]
    error: NDArray[np.float64]

    @classmethod
    def of(cls, model: Model, rows: Observations, labels: NDArray) -> "Excess":
        field, measured = MeanField.of(model, rows), rows.settings.by_qubit > 0
        variance = (1 - field.predicted**2).clip(0)
        # A residual counts for more where the outcome is nearly certain, within reason.
        weight = measured / np.maximum(variance, 0.1)
        excess = weight * (rows.shots * field.residual**2 - variance)
        noise = weight**2 * (2 * variance**2 + 4 * variance / rows.shots + 1e-4)
        distinct, group = np.unique(labels, return_inverse=True)
        shots = np.maximum(np.bincount(group, rows.shots * measured.sum(axis=0)), 1)
        size, spread = (np.bincount(group, part.sum(axis=0)) for part in (excess, noise))
        return cls(distinct, size / shots, np.sqrt(spread) / shots)

    @property
    def gross(self) -> NDArray[np.bool_]:
        return (self.size > _GROSS) & (self.size > _CERTAIN * self.error)

    @property
    def least(self) -> NDArray[np.float64]:
        """A lower confidence limit, so that a small group does not stand out by chance."""
        return np.maximum(self.size - 2 * self.error, _GROSS / _CONFIRMED_GAP)

    def suspects(self) -> NDArray:
        """The labels of the worst groups, down to the widest gap between one and the next."""
        order = np.argsort(-self.least)
        most = min(max(int(_MOST_SPOILT * len(order)), 1), len(order) - 2)
        gaps = [
            self.least[order[k]] / self.least[order[k + 1]]
            for k in range(most)
            if self.gross[order[: k + 1]].all()
        ]
        if not gaps or max(gaps) < _SUSPECT_GAP:
            return self.labels[:0]
        return self.labels[order[: int(np.argmax(gaps)) + 1]]

    def confirmed(self, kept: "Excess") -> NDArray:
        """The labels of those that contradict a model which was fitted to the `kept` groups alone."""
        usual = np.quantile(kept.least, 1 - _MOST_SPOILT)
        return self.labels[self.gross & (self.least > _CONFIRMED_GAP * usual)]


def blank_jobs(rows: Observations) -> NDArray[np.int64]:
    """The jobs whose outcomes do not follow the preparation where those of the other jobs do. It needs no model."""
    jobs, job = np.unique(rows.jobs, return_inverse=True)
    if len(jobs) < _LEAST_JOBS:
        return jobs[:0]
    ideal, rung = rows.evolution.ideal(rows.settings), np.unique(rows.times, return_inverse=True)[1]
    # The agreement with a perfect device, as `[sign, job, delay]`. Its mean over the signs is free of any bias.
    agreement, shots = np.zeros((2, 2, len(jobs), rung.max() + 1))
    for side, sign in enumerate((1, -1)):
        np.add.at(
            agreement[side], (job, rung), rows.shots * (sign * rows.means * (ideal == sign)).sum(axis=1)
        )
        np.add.at(shots[side], (job, rung), rows.shots * (ideal == sign).sum(axis=1))
    seen = (shots > 0).all(axis=0)
    shots = np.maximum(shots, 1)
    contrast = np.ma.masked_array((agreement / shots).mean(axis=0), ~seen)
    usual = np.ma.median(contrast, axis=0).filled(0)
    weights = (
        seen * (seen.sum(axis=0) >= _LEAST_JOBS) * (usual > _CLEAR_CONTRAST) * 4 / (1 / shots).sum(axis=0)
    )
    shortfall = (weights * (usual / 2 - contrast.filled(0))).sum(axis=1)
    return jobs[shortfall > 3 * np.sqrt(weights.sum(axis=1))]
