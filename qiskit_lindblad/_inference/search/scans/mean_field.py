"""Each qubit's predicted Bloch vector and residual: the ingredients of the scans over a whole chip.

To first order, a term changes a qubit's outcome by a rotation or a flip of its Bloch vector, times the Bloch
components of the term's other qubits. With those arrays, a scan of all pairs or triples is a matrix product.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...._forward.model import Model
from ...._noise.terms import Term, idle_terms
from ...._tuning import TUNING
from ...prediction import Forward
from ...rows import Rows
from ...threads import threaded


@dataclass(eq=False)
class MeanField:
    """Arrays `[qubit, row]` and `[qubit, axis, row]`."""

    rows: Rows
    forward: Forward
    bloch: NDArray[np.float32]
    # The predicted mean eigenvalue as read out is contrast × (Bloch component) + bias.
    contrast: NDArray[np.float32]
    component: NDArray[np.float32]
    predicted: NDArray[np.float32]
    # contrast / (variance of one shot); zero where the qubit was not measured.
    weight: NDArray[np.float32]
    # How fast a rotation about each axis, and a flip about it, change the measured component.
    rotation: NDArray[np.float32]
    flip: NDArray[np.float32]
    # For each qubit, the qubits that share a term with what it spreads over.
    cones: list[set[int]]
    # What the scan of pairs has made of it.
    pair_scores: dict[Term, float] | None = None

    @classmethod
    def of(cls, model: Model, rows: Rows) -> MeanField:
        """The field of the last model asked for is kept, since several scans share it."""
        if rows.cache.latest is None or rows.cache.latest.forward.model is not model:
            rows.cache.latest = None
            rows.cache.latest = cls._of(model, rows)
        return rows.cache.latest

    @classmethod
    def _of(cls, model: Model, rows: Rows) -> MeanField:
        forward = Forward(
            model, rows.settings, TUNING.scan_coarseness * rows.tolerance, rows, differentiate=False
        )
        everywhere = np.arange(len(rows))

        bloch, rotation, flip = (np.empty((model.width, 3, len(rows)), np.float32) for _ in range(3))
        contrast, component, predicted, weight = np.empty((4, model.width, len(rows)), np.float32)
        bases = rows.settings.by_qubit

        def follow(q: int) -> set[int]:
            responses = forward.vector(q, [everywhere] * 3)
            bloch[q] = [response.means for response in responses]
            contrast[q], bias = forward.reading(q)
            direction = (bases[q] == np.arange(1, 4)[:, None]).astype(np.float32)
            measured = bases[q] > 0
            component[q] = (bloch[q] * direction).sum(axis=0)
            predicted[q] = (contrast[q] * component[q] + bias) * measured
            weight[q] = contrast[q] * measured / np.maximum(rows.shot_variance(predicted[q]), 0.03)
            rotation[q] = change_by_rotation(bloch[q], direction)
            flip[q] = change_by_flips(bloch[q], direction)
            acting = np.unique(np.concatenate([response.terms for response in responses]))
            return {qubit for i in acting.tolist() for qubit in model.supports[i]}

        cones = list(threaded(follow, range(model.width)))
        return cls(rows, forward, bloch, contrast, component, predicted, weight, rotation, flip, cones)

    @cached_property
    def residual(self) -> NDArray[np.float32]:
        return np.subtract(self.rows.means.T, self.predicted, dtype=np.float32, order="C")

    @cached_property
    def pull(self) -> NDArray[np.float32]:
        """The log-likelihood's derivative by the measured component, times the delay."""
        return (self.weight * self.residual * self.rows.shots * self.rows.times).astype(np.float32)

    def late_rows(self) -> NDArray[np.int64]:
        """The rows worth a costly scan: no term acts without a delay, and an echo cancels half of them."""
        return np.flatnonzero((self.rows.times > 0) & ~self.rows.settings.echoes)

    @cached_property
    def partners(self) -> NDArray[np.float32]:
        """The Bloch vectors that other qubits feel. An idle qubit's Z acts by its mean over the delay."""
        bloch = self.bloch.copy()
        rows = self.rows
        model = self.forward.model
        bloch[:, :2] *= rows.even
        values = np.append(model.values, 0)
        _, firsts, kind = np.unique(rows.circuits, return_index=True, return_inverse=True)
        counts = np.bincount(kind)
        for qubit in set(range(model.width)) - model.driven(1 / max(rows.window, 1e-12)):
            _, _, x, y, _, _ = (values[model.index.get(term, -1)] for term in idle_terms(qubit))
            halved = rows.settings.echoed[firsts, qubit]
            folds = max(2 * (x + y), 0) * rows.times[firsts] / (1 + halved) + 1e-9
            cache = -np.expm1(-folds) / folds * np.where(halved, -(1 + np.exp(-folds)) / 2, 1)
            # Relaxation adds the same to every row of a delay, as does the mean state. A detuning takes both up.
            start = (rows.settings.axes[:, qubit] == 3) * (1 - 2.0 * rows.settings.signs[:, qubit])
            bloch[qubit, 2] = (start - (np.bincount(kind, start) / (counts + 1))[kind]) * cache[kind]
        return bloch

    def field_scores(self) -> NDArray[np.float32]:
        """Each row's score for a field on one qubit along each axis, as if the field acted at the end."""
        scores = self.pull[:, None] * self.rotation
        scores[:, :2] *= self.rows.even
        return scores


def change_by_rotation(bloch: NDArray, direction: NDArray) -> NDArray:
    """How fast a field h = 1 along each axis changes direction · bloch. All three are `[axis, row]`."""
    return 2 * (bloch[[1, 2, 0]] * direction[[2, 0, 1]] - bloch[[2, 0, 1]] * direction[[1, 2, 0]])


def change_by_flips(bloch: NDArray, direction: NDArray) -> NDArray:
    """The same for a Pauli jump at the rate 1, which damps the two other components."""
    products = bloch * direction
    return -2 * (products.sum(axis=0) - products)
