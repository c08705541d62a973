"""Delays and jobs whose shots contradict all the others, as after a fault of the controller."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._forward.model import Model
from .._inference.rows import Rows
from .._inference.search.scans.mean_field import MeanField
from .._tuning import TUNING


class Excess(NamedTuple):
    """For each group of rows: its label, and the mean squared residual beyond shot noise, with its error."""

    labels: NDArray
    size: NDArray[np.float64]
    error: NDArray[np.float64]

    @classmethod
    def of(cls, model: Model, rows: Rows, labels: NDArray) -> "Excess":
        field = MeanField.of(model, rows)
        measured = rows.settings.by_qubit > 0
        variance = rows.shot_variance(field.predicted).clip(0)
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
        return (self.size > TUNING.gross_residual) & (self.size > TUNING.certain_score * self.error)

    @property
    def least(self) -> NDArray[np.float64]:
        """A lower confidence limit, so that a small group does not stand out by chance."""
        return np.maximum(self.size - 2 * self.error, TUNING.gross_residual / TUNING.confirmed_gap)

    def suspects(self) -> NDArray:
        """The labels of the worst groups, down to the widest gap between one and the next."""
        order = np.argsort(-self.least)
        most = min(max(int(TUNING.most_spoilt * len(order)), 1), len(order) - 2)
        gaps = [
            self.least[order[k]] / self.least[order[k + 1]]
            for k in range(most)
            if self.gross[order[: k + 1]].all()
        ]
        if not gaps or max(gaps) < TUNING.gross_misfit:
            return self.labels[:0]
        return self.labels[order[: int(np.argmax(gaps)) + 1]]

    def confirmed(self, kept: "Excess") -> NDArray:
        """The labels of those that contradict a model which was fitted to the `kept` groups alone."""
        # A misfit of the model fades with the signal, so each group is also held against those beside it.
        beside = np.argsort(np.abs(self.labels[:, None] - kept.labels), axis=1)[:, : 2 * TUNING.nearby_delays]
        usual = np.maximum(np.quantile(kept.least, 1 - TUNING.most_spoilt), kept.least[beside].max(axis=1))
        return self.labels[self.gross & (self.least > TUNING.confirmed_gap * usual)]


def blank_jobs(rows: Rows) -> NDArray[np.int64]:
    """The jobs whose outcomes do not follow the preparation where those of the other jobs do. It needs no model."""
    jobs, job = np.unique(rows.jobs, return_inverse=True)
    contrast, precision = _contrasts(rows, job, rows.evolution.ideal(rows.settings))
    seen = precision > 0
    usual = np.ma.median(np.ma.masked_array(contrast, ~seen), axis=0).filled(0)
    # Two jobs cannot say which is spoilt: with one of them blank, their median has no clear contrast.
    weights = precision * (usual > TUNING.clear_contrast)
    shortfall = (weights * (usual / 2 - contrast)).sum(axis=1)
    return jobs[shortfall > TUNING.clear_score * np.sqrt(weights.sum(axis=1))]


def blank_delays(rows: Rows) -> NDArray[np.float64]:
    """The delays at which the populations have lost half the contrast that they have just after. It needs no model.

    A fit that grows its window through such a delay loses its way there.
    """
    ideal = rows.evolution.steady_ideal(rows.settings)
    contrast, precision = (part[0] for part in _contrasts(rows, np.zeros(len(rows), int), ideal))
    times = np.unique(rows.times)[precision > 0]
    contrast = contrast[precision > 0]
    margin = TUNING.clear_score / np.sqrt(precision[precision > 0])
    least = np.pad(contrast - margin, TUNING.nearby_delays, constant_values=(1, 0))
    nearby = sliding_window_view(least, TUNING.nearby_delays).max(axis=1)
    # Contrast may fall at any rate, but only a drive brings it back.
    usual = np.minimum(nearby[: len(times)], nearby[TUNING.nearby_delays + 1 :])
    blank = (usual > TUNING.clear_contrast / 2) & (contrast + margin < usual / 2)
    return times[blank & (blank.sum() <= max(TUNING.most_spoilt * len(times), 1))]


def _contrasts(rows: Rows, groups: NDArray, ideal: NDArray) -> tuple[NDArray, NDArray]:
    """The agreement with the `ideal` outcomes, as `[group, delay]`, and its precision."""
    rung = np.unique(rows.times, return_inverse=True)[1]
    # The mean over the two signs is free of any bias of the readout.
    agreement, shots = np.zeros((2, 2, groups.max() + 1, rung.max() + 1))
    for side, sign in enumerate((1, -1)):
        expected = ideal == sign
        np.add.at(agreement[side], (groups, rung), rows.shots * sign * (rows.means * expected).sum(axis=1))
        np.add.at(shots[side], (groups, rung), rows.shots * expected.sum(axis=1))
    seen = (shots > 0).all(axis=0)
    shots = np.maximum(shots, 1)
    return (agreement / shots).mean(axis=0), seen * 4 / (1 / shots).sum(axis=0)
