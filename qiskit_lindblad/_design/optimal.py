"""Optimal design: how often to run each setting of a pool, so that the figures wanted get the smallest errors.

With w_r runs of setting r, whose whitened Jacobian is J_r, the Fisher information is

    F(w) = F_known + Σ_r w_r J_rᵀ J_r.

A criterion such as Σ_f gᶠᵀ F⁻¹ gᶠ, for figures with the gradients gᶠ, falls by |J_r R|² with one more run of r, where
R = F⁻¹ [g¹ g² …]. The multiplicative algorithm scales each w_r by that gain, until all gains in use are equal.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._inference.likelihood.marginals import Marginal, gram


class Slopes(NamedTuple):
    """One patch's whitened Jacobian `[setting, outcome, column]`, by the parameters `columns`."""

    columns: NDArray[np.int64]
    jacobian: NDArray[np.float32]

    @classmethod
    def of(cls, part: Marginal) -> "Slopes":
        return cls(part.columns, np.ascontiguousarray(part.jacobian[:, :, : len(part.columns)]))


def fisher_information(patches: Sequence[Slopes], runs: NDArray, size: int) -> NDArray[np.float64]:
    """That of so many `runs` of each setting, on `size` parameters."""
    information = np.zeros((size, size))
    roots = np.sqrt(runs, dtype=np.float32)[:, None, None]
    for columns, jacobian in patches:
        information[np.ix_(columns, columns)] += gram((jacobian * roots).reshape(-1, len(columns)))
    return information


class OptimalDesign:
    """The `runs` of each setting, which keep their sum. `criterion` gives R for a Fisher information."""

    def __init__(
        self,
        patches: Sequence[Slopes],
        known: NDArray,
        runs: NDArray,
        criterion: Callable[[NDArray], NDArray],
    ) -> None:
        self.runs = runs.astype(float)
        self._total = self.runs.sum()
        self._patches = patches
        self._known = known
        self._criterion = criterion

    def update(self) -> None:
        information = self._known + fisher_information(self._patches, self.runs, len(self._known))
        responses = self._criterion(information).astype(np.float32)
        gains = np.zeros(len(self.runs))
        for columns, jacobian in self._patches:
            effects = (jacobian.reshape(-1, len(columns)) @ responses[columns]).reshape(len(gains), -1)
            gains += np.einsum("rf,rf->r", effects, effects)
        self.runs *= gains
        # Numbers too small for single precision would slow every product down.
        self.drop(self.runs < 1e-12 * self.runs.max())

    def drop(self, settings: NDArray[np.bool_]) -> None:
        """Give the runs of these settings to the others."""
        self.runs[settings] = 0
        self.runs *= self._total / self.runs.sum()

    def draw(self, offset: float = 0.5, uniform_share: float = 0.0) -> NDArray[np.int64]:
        """Each run's setting, by systematic sampling from an `offset` between 0 and 1."""
        runs = (1 - uniform_share) * self.runs + uniform_share * self.runs.mean()
        marks = np.arange(round(self._total)) + offset
        return np.searchsorted(runs.cumsum(), marks).clip(max=len(runs) - 1)
