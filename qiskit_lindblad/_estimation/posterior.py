"""Weak priors, Gauss–Newton steps and the sandwich covariance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from .light_cone import LightConeError
from .linearisation import Linearisation, linearise
from .model import Kind, Model, Term
from .observations import Observations
from .patches import choose_patches

READOUT_GUESS = 0.02
_READOUT_SPREAD = 0.2
_PREPARATION_SPREAD = 0.02
_GATE_TIME = 100e-9
_MAX_STEPS = 30


@dataclass(frozen=True)
class Priors:
    """Gaussian priors that matter only where the data say nothing. The window is about one `unit` long."""

    unit: float
    start: Mapping[Term, float] = field(default_factory=dict)
    preparation_known: bool = False

    def around(self, model: Model) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The centre and precision of each parameter; the precision is infinite for one held fixed."""
        count = len(model.terms)
        centre, spread = np.zeros(len(model.values)), 1 + np.abs(model.values)
        centre[:count] = [self.start.get(term, 0.0) for term in model.terms]
        spread[:count] += [2 * (term.kind == Kind.HAMILTONIAN) for term in model.terms]
        centre[model.readout], spread[model.readout] = READOUT_GUESS, _READOUT_SPREAD
        spread[model.preparation] = 0 if self.preparation_known else _PREPARATION_SPREAD
        spread[model.slow] = (10 + spread[model.slow]) * np.array(model.shapes, dtype=bool)
        spread[model.offset] = np.clip(_GATE_TIME / self.unit, 0.005, 0.2)
        return centre, np.divide(1, spread**2, out=np.full(len(spread), np.inf), where=spread > 0)


class Posterior:
    """A linearised likelihood together with its priors, over the parameters `free`."""

    def __init__(
        self, local: Linearisation, centre: NDArray[np.float64], precision: NDArray[np.float64]
    ) -> None:
        self.local, self.model = local, local.model
        self.free = np.flatnonzero(np.isfinite(precision))
        self.precision = precision[self.free]
        distance = (local.model.values - centre)[self.free]
        self.cost = local.cost + self.precision @ distance**2 / 2
        self.score = local.score[self.free] - self.precision * distance
        self.information = local.information[self.free][:, self.free]

    def solve(self, vectors: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._factors.solve(vectors)

    def step(self, damping: float = 0.0) -> NDArray[np.float64]:
        """The Gauss–Newton step of the free parameters; `damping` holds back the loosely determined most."""
        return (self._factorise(damping) if damping else self._factors).solve(self.score)

    def moved(self, step: NDArray[np.float64]) -> Model:
        values = self.model.values.copy()
        values[self.free] += step
        return self.model.with_values(values)

    def score_covariance(self, directions: NDArray[np.float64]) -> NDArray[np.float64]:
        """As `Linearisation.score_covariance`, with the priors counted as one more measurement."""
        rooted = np.sqrt(self.precision)[:, None] * directions[self.free]
        return self.local.score_covariance(directions) + rooted.T @ rooted

    def responses(self, columns: NDArray[np.int64]) -> NDArray[np.float64]:
        """These columns of the inverse information, with zeros for the fixed parameters."""
        result = np.zeros((len(self.model.values), len(columns)))
        result[self.free] = self.solve((self.free[:, None] == columns).astype(float))
        return result

    def covariance(self) -> NDArray[np.float64]:
        """The sandwich covariance of all parameters."""
        return self.score_covariance(self.responses(np.arange(len(self.model.values))))

    @cached_property
    def _factors(self) -> SuperLU:
        return self._factorise(0.0)

    def _factorise(self, damping: float) -> SuperLU:
        # The relative ridge covers the single precision of the Jacobian.
        ridge = self.precision * (1 + damping) + 3e-7 * self.information.diagonal()
        matrix = (self.information + sparse.diags_array(ridge)).tocsc()
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def optimise(model: Model, rows: Observations, priors: Priors, *, precise: bool = False) -> Posterior:
    """Climb to the nearest maximum by Levenberg–Marquardt.

    Raises:
        LightConeError: if `model` itself cannot be propagated over the window.
    """
    patches, prior = choose_patches(model.width, model.terms), priors.around(model)
    best = Posterior(linearise(model, rows, patches), *prior)
    # In squared standard errors, summed over the parameters.
    enough = (1 + len(best.free) / 100) * (0.02 if precise else 2)
    damping = 0.0
    for _ in range(_MAX_STEPS):
        step = best.step(damping)
        while _too_far(best, step, rows.window):
            damping = max(10 * damping, 1.0)
            step = best.step(damping)
        if step @ best.score < enough:
            break
        try:
            trial = Posterior(linearise(best.moved(step), rows, patches), *prior)
        except LightConeError:
            trial = best
        if trial.cost < best.cost:
            best, damping = trial, damping / 30 * (damping > 1)
        elif step @ best.score < 10 * enough * (1 + 10 * precise):
            break  # what is left is the roughness of the truncated basis
        else:
            # A failed step is at least halved, however well its parameters seem determined.
            length = step @ best.score
            while best.step(damping) @ best.score > length / 2:
                damping = max(10 * damping, 1.0)
    return best


def _too_far(posterior: Posterior, step: NDArray[np.float64], window: float) -> bool:
    """Whether a step leaves the range in which the linearisation means anything."""
    model, moved = posterior.model, posterior.moved(step)
    change, count = np.abs(moved.values - model.values), len(model.terms)
    reach = np.maximum(0.7 / max(window, 1e-12), 0.5 * np.abs(model.values[:count]))
    return bool(
        (change[:count] > reach).any()
        or np.abs(moved.values[model.preparation] - model.values[model.preparation]).max() > 0.1
    )
