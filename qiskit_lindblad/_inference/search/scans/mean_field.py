"""Each qubit's predicted Bloch vector and residual: the ingredients of the scans over a whole chip."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ...._pauli.packed import action, letter, pack
from ...forward.response import Forward
from ...likelihood.linearisation import threaded
from ...observations import Observations
from ...parameters.model import Model
from ...parameters.terms import Kind
from ...tuning import TUNING


@dataclass(frozen=True, eq=False)
class MeanField:
    """Arrays `[qubit, row]` and `[qubit, axis, row]`."""

    rows: Observations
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

    @classmethod
    def of(cls, model: Model, rows: Observations) -> MeanField:
        forward = Forward(
            model, rows.settings, TUNING.scan_coarseness * rows.tolerance, rows, differentiate=False
        )
        everywhere = np.arange(len(rows))

        def follow(qubit: int) -> tuple[NDArray, set[int]]:
            responses = [forward.respond(((qubit, code),), everywhere) for code in (1, 2, 3)]
            vector = np.array([response.means for response in responses], dtype=np.float32)
            acting = np.unique(np.concatenate([response.terms for response in responses]))
            return vector, {q for i in acting for q in model.terms[i].support}

        vectors, cones = zip(*threaded(follow, range(model.width)), strict=True)
        bloch = np.array(vectors)
        direction = (rows.settings.bases.T[:, None] == np.arange(1, 4)[:, None]).astype(np.float32)
        component = (bloch * direction).sum(axis=1)
        contrast, bias = np.array([forward.reading(q) for q in range(model.width)], np.float32).swapaxes(0, 1)
        measured = direction.sum(axis=1)
        predicted = (contrast * component + bias) * measured
        weight = contrast * measured / np.maximum(1 - predicted**2, 0.03)
        rotation, flip = (change_under(kind, bloch, direction) for kind in (Kind.HAMILTONIAN, Kind.RATE))
        return cls(rows, forward, bloch, contrast, component, predicted, weight, rotation, flip, list(cones))

    @property
    def residual(self) -> NDArray[np.float64]:
        return self.rows.means.T - self.predicted

    @cached_property
    def pull(self) -> NDArray[np.float32]:
        """The log-likelihood's derivative by the measured component, times the delay."""
        return (self.weight * self.residual * self.rows.shots * self.rows.times).astype(np.float32)

    def late_rows(self) -> NDArray[np.int64]:
        """The rows worth a costly scan: signals grow with time, and an echo cancels half of the terms."""
        rows = self.rows
        return np.flatnonzero((rows.times >= rows.window * TUNING.early_share) & ~rows.settings.echoes)

    def partners(self) -> NDArray[np.float32]:
        """The Bloch vectors that other qubits feel. A short-lived qubit's Z acts only until it has decayed."""
        bloch, rows, rates = self.bloch.copy(), self.rows, self.forward.model.speeds()[1]
        for qubit in np.flatnonzero(rates * rows.window > TUNING.decayed):
            folds = rates[qubit] * rows.times + 1e-9
            start = (rows.settings.axes[:, qubit] == 3) * (1 - 2.0 * rows.settings.signs[:, qubit])
            bloch[qubit, 2] = start * -np.expm1(-folds) / folds
        return bloch

    def field_scores(self) -> NDArray[np.float32]:
        """Each row's score for a field on one qubit along each axis, as if the field acted at the end."""
        return np.ascontiguousarray(self.pull[:, None] * self.rotation)


def change_under(kind: Kind, bloch: NDArray, direction: NDArray) -> NDArray:
    """How fast a one-qubit term along each axis changes direction · bloch. All three are `[..., axis, row]`."""
    change = np.zeros_like(bloch)
    for axis, seen in product(range(3), repeat=2):
        factor, x, z = action(int(kind), *pack(axis + 1, 0), 0, 0, *pack(seen + 1, 0))
        if factor:
            change[..., axis, :] += factor * direction[..., seen, :] * bloch[..., letter(x, z, 0) - 1, :]
    return change
