"""The efficient score: what the shots say about some candidates, once the model's own parameters have adjusted.

Split the parameters into those that the model has, m, and the candidates, c, which stand at zero. With the score s,
the Fisher information F, and H = F_mm + Λ for the priors' precision Λ,

    R = −H⁻¹ F_mc,        s̃ = s_c + Rᵀ s_m,        F̃ = F_cc + F_cm R.

Fitting the candidates would give them the values c = F̃⁻¹ s̃, and would move the model's parameters by R c.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._forward.model import Model
from ..likelihood.linearisation import patch_equations
from ..likelihood.marginals import Marginal, inverse_with_priors
from ..likelihood.posterior import Posterior
from ..rows import Rows


class EfficientScore(NamedTuple):
    """s̃, F̃, and the `shifts` R as `[parameter, candidate]`."""

    score: NDArray[np.float64]
    information: NDArray[np.float64]
    shifts: NDArray[np.float64]


def efficient_score(
    score: NDArray, information: NDArray, coupling: NDArray, model_score: NDArray, solve: Callable
) -> EfficientScore:
    """From s_c, F_cc, the `coupling` F_mc and s_m. `solve` multiplies by H⁻¹. The diagonal of F_cc gives that of F̃."""
    shifts = -solve(coupling)
    lost = coupling.T @ shifts if information.ndim == 2 else (coupling * shifts).sum(axis=0)
    return EfficientScore(score + shifts.T @ model_score, information + lost, shifts)


def of_held_parameters(posterior: Posterior, columns: NDArray[np.int64]) -> EfficientScore:
    """For parameters that the posterior holds at zero. The shifts cover all parameters, and are 1 for themselves."""
    local = posterior.local
    information = local.information[:, columns].toarray()
    efficient = efficient_score(
        local.score[columns],
        information[columns],
        information[posterior.free],
        posterior.score,
        posterior.solve,
    )
    shifts = np.zeros(information.shape)
    shifts[posterior.free] = efficient.shifts
    shifts[columns, np.arange(len(columns))] = 1
    return efficient._replace(shifts=shifts)


class PatchFit:
    """One patch's normal equations, against which further columns of its Jacobian are scored.

    `prior` holds the centre and the precision of every parameter of the model.

    Attributes:
        inverse: H⁻¹.
        step: What the patch alone would add to its parameters.
        inside: The places of the parameters whose qubits are all in the patch. Only those does it see well.
        keys: Those parameters.
    """

    def __init__(self, part: Marginal, model: Model, rows: Rows, prior: tuple[NDArray, NDArray]) -> None:
        self.part = part
        self.size = len(part.columns)
        self.information, score = patch_equations(part, model, rows)
        centre, precision = (array[part.columns] for array in prior)
        self.inverse = inverse_with_priors(self.information, precision)
        pull = np.where(np.isfinite(precision), precision, 0) * (model.values[part.columns] - centre)
        self._score = score - pull
        self.step = self.inverse @ self._score
        supports = (model.supports[column] for column in part.columns.tolist())
        self.inside = np.flatnonzero([set(support) <= set(part.patch) for support in supports])
        self.keys = [model.keys[column] for column in part.columns[self.inside].tolist()]

    def efficient(self, score: NDArray, information: NDArray, cross: NDArray) -> EfficientScore:
        """For columns whose products with the patch's own are `cross` `[column, parameter]`."""
        return efficient_score(
            score, information, cross[:, : self.size].T, self._score, self.inverse.__matmul__
        )
