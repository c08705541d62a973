"""The composite likelihood with weak Gaussian priors, and its maximisation.

With the score s, the Fisher information F and the priors' precision Λ about θ₀, the Gauss–Newton step is

    δ = (F + Λ)⁻¹ (s − Λ (θ − θ₀)).

Its squared length in standard errors, δᵀ (F + Λ) δ, is the χ² that it is expected to gain. The priors matter only
where the data say nothing, and a figure that rests on them is reported as undetermined.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from ..._forward.light_cone import LightConeError
from ..._forward.model import Key, Model
from ..._noise.block import Block
from ..._noise.terms import Term
from ..._tuning import TUNING
from ..covariance import Covariance
from ..rows import Rows
from ..shortcuts import shortcuts
from ..too_wide import trial
from .linearisation import Linearisation, dispersion, linearise
from .patches import choose_patches
from .penalty import PositivityPenalty, factorise
from .sandwich import Sandwich

# The prior's width for a pinned term. It stays a parameter, since others may count it among their companions.
_PINNED = 1e-6


@dataclass(frozen=True)
class Priors:
    """Gaussian priors that matter only where the data say nothing. The window is about one `unit` long."""

    unit: float
    start: Mapping[Term, float] = field(default_factory=dict)
    # Blocks whose values are given.
    known: tuple[Block, ...] = ()
    # Tells the terms that stay at zero.
    pinned: Callable[[Term], bool] | None = None
    # In windows shorter than the unit, no rate or frequency is expected to exceed this, until the data say so.
    largest_term: float = np.inf
    # The centre and the width of each parameter that another experiment has measured.
    measured: Mapping[Key, tuple[float, float]] = field(default_factory=dict)

    def around(self, model: Model, window: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The centre and precision of each parameter; the precision is infinite for one held fixed."""
        centre, spread, keys = *np.zeros((2, len(model.values))), model.keys
        for block, part in model.blocks.items():
            centre[part] = block.centre
            if block not in self.known:
                spread[part] = block.spreads(keys[part], model.values[part], min(window or 1, 1), self.unit)
        centre[: len(model.terms)] = [self.start.get(term, 0.0) for term in model.terms]
        if window < 1 and self.largest_term < np.inf:
            grows = model.grows_with_time
            spread[grows] = np.minimum(spread[grows], self.largest_term + np.abs(model.values[grows]))
        for key, (value, error) in self.measured.items():
            if (column := model.index.get(key)) is not None:
                centre[column], spread[column] = value, error
        if self.pinned:
            spread[[i for i, term in enumerate(model.terms) if self.pinned(term)]] = _PINNED
        return centre, np.divide(1, spread**2, out=np.full(len(spread), np.inf), where=spread > 0)


class Posterior:
    """A linearised likelihood together with its priors, over the parameters `free`."""

    # Whether the optimiser stopped at a cap, away from the optimum.
    unfinished = False

    def __init__(
        self, local: Linearisation, centre: NDArray[np.float64], precision: NDArray[np.float64]
    ) -> None:
        self.local = local
        self.model = local.model
        self.free = np.flatnonzero(np.isfinite(precision))
        self.precision = precision[self.free]
        distance = (local.model.values - centre)[self.free]
        self._penalty = PositivityPenalty(
            local.model, local.window, precision > 0.5 / _PINNED**2, local.chance_slack
        )
        violations = self._penalty.at(local.model.values)[0]
        self.cost = local.cost + float(self.precision @ distance**2 + violations @ violations) / 2
        self.score = local.score[self.free] - self.precision * distance
        self._information = local.information[self.free][:, self.free]

    def solve(self, vectors: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._factors.solve(vectors)

    def step(self, damping: NDArray[np.float64] | float = 0.0) -> tuple[NDArray[np.float64], float]:
        """The Gauss–Newton step of the free parameters, and its squared length in standard errors.

        `damping` holds back the loosely determined parameters most.
        """
        return self._damped_step(damping) if np.any(damping) else self._full_step

    @cached_property
    def _full_step(self) -> tuple[NDArray[np.float64], float]:
        return self._damped_step(0.0)

    def _damped_step(self, damping: NDArray[np.float64] | float) -> tuple[NDArray[np.float64], float]:
        matrix = self._matrix(damping)
        factors = factorise(matrix) if np.any(damping) else self._factors
        return self._penalty.constrain(self.model.values, self.free, matrix, factors, self.score)

    def converged(self, length: float, *, precise: bool) -> bool:
        """Whether a step of this squared length is too small to be worth an evaluation."""
        limit = (1 + len(self.free) / 100) * (TUNING.precise_step if precise else TUNING.rough_step)
        if self.local.is_provisional:
            limit = max(limit, TUNING.precise_step * len(self.free))
        return length < limit * self._dispersion

    @cached_property
    def _dispersion(self) -> float:
        """The factor by which a misfit of the whole fit widens the variances."""
        return max(float(dispersion(self.local.chi2.sum(axis=0))), 1.0)

    def is_safe(self, step: NDArray[np.float64]) -> bool:
        """Whether a step is so linear that it can be taken unseen."""
        return shortcuts(self.model.width).unchecked_steps and self.is_linear(step / TUNING.safe_share)

    def optimum(self) -> Model:
        """The model after one more step, if that is small enough to take unseen."""
        return self._optimum

    def least_cost(self) -> float:
        """The cost without priors that is expected at the `optimum`."""
        return self.local.cost - float((self.optimum().values - self.model.values) @ self.local.score) / 2

    def chi2_per_dof(self) -> float:
        observed, expected, _ = self.local.chi2.sum(axis=0)
        return float(observed / max(expected - len(self.free), expected / 2, 1e-300))

    def is_linear(self, step: NDArray[np.float64]) -> bool:
        """Whether a step stays within the range in which the linearisation means anything."""
        return bool((np.abs(step) <= self._reach).all())

    def bounded_step(self, longest: float) -> tuple[NDArray[np.float64], float]:
        """The `step`, damped until it is linear and its squared length is at most `longest`."""
        damping = np.zeros(len(self.free))
        step, length = self.step()
        while (length > longest or not self.is_linear(step)) and damping.max() < 1e15:
            whole = not shortcuts(self.model.width).local_damping or self.is_linear(step)
            held = (np.abs(step) > self._reach) | whole
            damping[held] = np.maximum(4 * damping[held], 1.0)
            step, length = self.step(damping)
        return step, length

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

    def sandwich(self, columns: NDArray[np.int64]) -> Sandwich:
        if "whole" in vars(self):
            return self.whole.take(columns)
        precision = np.zeros(len(self.model.values))
        precision[self.free] = self.precision
        return Sandwich.of(self.local, precision, self.responses, columns)

    @cached_property
    def whole(self) -> Sandwich:
        """The `sandwich` of all parameters. Once it is known, the others are read from it."""
        return self.sandwich(np.arange(len(self.model.values)))

    def covariance(self) -> Covariance:
        return self.whole.data + self.whole.prior

    def loose_directions(self, measured: Iterable[Key] = ()) -> NDArray[np.float64]:
        """Rows L such that |L w|² is the variance of the sum w · parameters that only the loose priors hold.

        The priors of the `measured` parameters are another experiment's results.
        """
        model = self.model
        loose = np.concatenate([model.columns(block).ravel() for block in model.blocks if block.loose])
        loose = loose[~np.isin(loose, model.places(measured))]
        held = np.zeros(len(model.values))
        held[self.free] = self._ridge(0.0)
        loose = loose[held[loose] * self.whole.inverse.diagonal[loose] > TUNING.least_prior_share]
        return np.sqrt(held[loose])[:, None] * self.responses(loose).T

    @cached_property
    def _reach(self) -> NDArray[np.float64]:
        model = self.model
        reach = np.empty(len(self.model.values))
        for block, part in model.blocks.items():
            reach[part] = block.reach(model.values[part], self.local.window)
        return reach[self.free]

    @cached_property
    def _optimum(self) -> Model:
        step, length = self.step()
        small = self.converged(length, precise=False) and self.is_linear(step)
        return self.moved(step) if small or self.is_safe(step) else self.model

    @cached_property
    def _factors(self) -> SuperLU:
        return factorise(self._matrix(0.0))

    def _matrix(self, damping: NDArray[np.float64] | float) -> sparse.csc_array:
        return self._information + sparse.diags_array(self._ridge(damping))

    def _ridge(self, damping: NDArray[np.float64] | float) -> NDArray[np.float64]:
        # The relative part covers the single precision of the Jacobian.
        return self.precision * (1 + damping) + 3e-7 * self._information.diagonal()


def optimise(start: Model | Linearisation, rows: Rows, priors: Priors, *, precise: bool = False) -> Posterior:
    """Climb to the nearest maximum by Levenberg–Marquardt. The result says if that stayed `unfinished`.

    Raises:
        LightConeError: if the start itself cannot be propagated over the window.
    """
    if isinstance(start, Model):
        start = linearise(start, rows, choose_patches(start, rows))
    patches = start.patches
    prior = priors.around(start.model, rows.window)
    best = Posterior(start, *prior)
    if not np.isfinite(best.cost + best.score.sum() + start.information.diagonal().sum()):
        raise LightConeError("The model grows without bound within the window.")
    # Bounds on the squared length of a step: the longest allowed, and the shortest that any point has asked for.
    longest = shortest = np.inf
    failures = 0
    for _ in range(TUNING.most_failures if rows.work.is_spent else TUNING.most_steps):
        step, length = best.step()
        shortest = min(shortest, length)
        if best.converged(length, precise=precise) or (not precise and best.is_safe(step)):
            break
        step, length = best.bounded_step(longest)
        moved = best
        with trial():
            moved = Posterior(linearise(best.moved(step), rows, patches), *prior)
        # An approximate Jacobian has its root a little off the least cost, and the root is the estimate.
        # Only a point nearer than all before counts, or the two aims could alternate for ever.
        nearer = moved.cost < best.cost + length and moved.step()[1] < shortest / 2
        if moved.cost < best.cost or nearer:
            stalled = not nearer and best.converged(4 * (best.cost - moved.cost), precise=precise)
            best = moved
            longest = 4 * longest
            failures = 0
        else:
            longest = length / 4
            failures = failures + 1
            # Near the optimum, a failure is the roughness of the truncated basis.
            stalled = failures > TUNING.most_failures or best.converged(length / 4, precise=False)
        if stalled:
            break
    else:
        failures = TUNING.most_failures + 1
    best.unfinished = failures > TUNING.most_failures and not best.converged(best.step()[1], precise=False)
    return best
