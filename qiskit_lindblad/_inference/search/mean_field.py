"""Each qubit's predicted Bloch vector and residual: the ingredients of the scans over a whole chip."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..forward.response import Forward
from ..likelihood.linearisation import threaded
from ..observations import Observations
from ..parameters.model import Model


@dataclass(frozen=True, eq=False)
class MeanField:
    """Arrays `[qubit, row]` and `[qubit, axis, row]`."""

    rows: Observations
    forward: Forward
    bloch: NDArray[np.float32]
    # The predicted mean eigenvalue as read out is contrast × (Bloch component) + bias.
    contrast: NDArray[np.float64]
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
        forward = Forward(model, rows.settings, 3 * rows.tolerance, differentiate=False)
        everywhere = np.arange(len(rows))

        def follow(qubit: int) -> tuple[NDArray, set[int]]:
            responses = [forward.respond(((qubit, code),), everywhere) for code in (1, 2, 3)]
            vector = np.array([response.means for response in responses], dtype=np.float32)
            vector[:2] *= forward.coherence[:, qubit]
            acting = np.unique(np.concatenate([response.terms for response in responses]))
            return vector, {q for i in acting for q in model.terms[i].support}

        vectors, cones = zip(*threaded(follow, range(model.width)), strict=True)
        bloch = np.array(vectors)
        direction = (rows.settings.bases.T[:, None] == np.arange(1, 4)[:, None]).astype(np.float32)
        component = (bloch * direction).sum(axis=1)
        up, down = model.values[model.readout]
        contrast, measured = 1 - up - down, direction.sum(axis=1)
        predicted = ((contrast[:, None] * component + (down - up)[:, None]) * measured).astype(np.float32)
        weight = (contrast[:, None] * measured / np.maximum(1 - predicted**2, 0.03)).astype(np.float32)
        rotation = 2 * np.cross(bloch, direction, axis=1)
        flip = -2 * component[:, None] * (1 - direction)
        return cls(rows, forward, bloch, contrast, component, predicted, weight, rotation, flip, list(cones))

    @property
    def residual(self) -> NDArray[np.float64]:
        return self.rows.means.T - self.predicted

    @cached_property
    def pull(self) -> NDArray[np.float32]:
        """The log-likelihood's derivative by the measured component, times the delay."""
        return (self.weight * self.residual * self.rows.shots * self.rows.times).astype(np.float32)

    def field_scores(self) -> NDArray[np.float32]:
        """Each row's score for a field on one qubit along each axis, as if the field acted at the end."""
        return np.ascontiguousarray(self.pull[:, None] * self.rotation)
