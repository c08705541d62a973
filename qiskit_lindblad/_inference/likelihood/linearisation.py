"""The composite likelihood: the sum of the patches' log-likelihoods, to second order about a model.

The score s and the Fisher information F are the sums of those in `marginals.py`. F is sparse, since a patch depends on
few parameters. Patches that overlap count the same shots several times, so the score's covariance V is not F. For a
patch that stands alone the model predicts V. For the others it is estimated as Σ_g s_g s_gᵀ, from the scores of
independent groups g of settings.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._forward.model import Model
from ..._kernels import kernel
from ..._tuning import TUNING
from ..covariance import sum_of_blocks
from ..prediction import Forward
from ..rows import Rows
from ..threads import threaded
from ..too_wide import trial
from .marginals import Marginal, gram, marginal
from .patches import Patch

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The negative log-likelihood `cost` near `model`, without priors."""

    model: Model
    patches: Sequence[Patch]
    window: float
    cost: float
    score: NDArray[np.float64]
    information: sparse.csc_array
    # The covariance of the score: predicted for patches that overlap no other, and for the rest,
    # whose joint statistics the forward model does not give, taken across groups of rows.
    predicted: sparse.csc_array
    sampled: NDArray[np.float32]
    # Per parameter, the most by which overlapping patches can raise its score's variance above its information.
    overlap: NDArray[np.float64]
    # Per patch: χ² with its mean and variance.
    chi2: NDArray[np.float64]
    # For each patch that overlaps no other, the log-likelihood's derivative by each probability.
    pulls: Mapping[Patch, NDArray[np.float64]]
    work: float
    is_provisional: bool
    # How far a probability may lie beyond 0 and 1 for free.
    chance_slack: float

    def score_covariance(self, directions: NDArray[np.float64]) -> NDArray[np.float64]:
        """The covariance of `directionsᵀ score`."""
        covariance = directions.T @ (self.predicted @ directions)
        if len(self.sampled):
            covariance += gram(self.sampled @ directions.astype(np.float32))
        return covariance

    def score_variances(
        self, directions: NDArray[np.float64], moved: NDArray[np.int64]
    ) -> NDArray[np.float64]:
        """The diagonal of `score_covariance`, for directions that are negligible beyond the parameters `moved`."""
        own = directions[moved]
        by_group = own.T.astype(np.float32) @ self.sampled.T[moved]
        return (own * (self.predicted[moved][:, moved] @ own)).sum(axis=0) + (by_group**2).sum(axis=1)

    def by_qubit(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each qubit, the largest of the `values` of its patches, and at least 1."""
        largest = np.ones(self.model.width)
        for patch, value in zip(self.patches, values, strict=True):
            np.maximum.at(largest, list(patch), value)
        return largest

    def dispersion(self) -> NDArray[np.float64]:
        """For each qubit, the largest `dispersion` of its patches."""
        return self.by_qubit(dispersion(self.chi2.T))


def dispersion(chi2: NDArray[np.float64]) -> NDArray[np.float64]:
    """A lower confidence limit on χ² over its mean, by which variances must grow."""
    observed, mean, variance = chi2
    return (observed - 2 * np.sqrt(variance)) / np.maximum(mean, 1)


def nuisance_discount(chi2: NDArray[np.float64]) -> float:
    """The factor by which a patch's misfit lowers the evidence for a nuisance parameter.

    Any parameter explains a little of a gross misfit. One that explains no real part of it only stands in.
    """
    factor = max(float(dispersion(chi2)), 1.0)
    if factor < TUNING.gross_misfit:
        return factor
    return max(factor, float(chi2[0] - chi2[1]) / TUNING.misfit_parts)


def map_marginals(
    function: Callable[[Marginal], _Result],
    model: Model,
    rows: Rows,
    patches: Sequence[Patch],
    whole: Callable[[Patch], bool] = lambda _: True,
) -> Iterator[_Result]:
    """Apply `function` to the marginal of each patch, which has its Jacobian if it is to be `whole`.

    Only a few are in memory at a time.
    """
    rows.work.charge(len(rows), len({qubit for patch in patches for qubit in patch}) / rows.width)
    forward = Forward(model, rows.settings, rows.tolerance, rows)

    def one(patch: Patch) -> _Result:
        mapper = threaded if len(patches) == 1 and len(patch) > 3 else map
        groups = 0 if whole(patch) else min(len(rows), TUNING.score_groups)
        return function(_marginal_of(rows, forward, patch, mapper, groups))

    return map(one, patches) if len(patches) == 1 else threaded(one, patches)


def _marginal_of(rows: Rows, forward: Forward, patch: Patch, mapper: Callable, groups: int) -> Marginal:
    shots = rows.effective_shots(patch)
    return marginal(forward, patch, shots, rows.parities(patch), mapper, groups, averaged=rows.is_averaged)


def cost_at(model: Model, rows: Rows, patches: Sequence[Patch]) -> float:
    """The negative log-likelihood alone, at a small part of the price of a `Linearisation`."""
    forward = Forward(
        model, rows.settings, TUNING.scan_coarseness * rows.tolerance, rows, differentiate=False
    )

    def one(patch: Patch) -> float:
        return _marginal_of(rows, forward, patch, map, 1).cost

    cost = sum(map(one, patches) if len(patches) == 1 else threaded(one, patches))
    return cost if np.isfinite(cost) else np.inf


def trial_cost(model: Model, rows: Rows, patches: Sequence[Patch]) -> float:
    """As `cost_at`, and infinite for a model that cannot be propagated."""
    with trial():
        return cost_at(model, rows, patches)
    return np.inf


class _Sums(NamedTuple):
    """One patch's part of a `Linearisation`."""

    columns: NDArray[np.int64]
    qubits: NDArray[np.int64]
    information: NDArray[np.float64]
    score: NDArray[np.float64]
    cost: float
    chi2: NDArray[np.float64]
    work: float
    # The scores `[column, group]` of a patch that overlaps others, or else its score's covariance and its pulls.
    sampled: NDArray[np.float32] | None = None
    predicted: NDArray[np.float64] | None = None
    pulls: NDArray[np.float64] | None = None

    @classmethod
    def of(cls, part: Marginal) -> _Sums:
        sums = cls(part.columns, part.qubits, *part.normal_equations(), part.cost, part.chi2, part.work)
        if len(part.jacobian):
            return sums._replace(predicted=part.score_covariance(), pulls=part.residual * part.whitening)
        return sums._replace(sampled=np.ascontiguousarray(part.scores.T))


def _recalled(model: Model, rows: Rows, patch: Patch) -> _Sums | None:
    """The sums of an overlapping patch, from the quadratic that was found at a nearby model."""
    if not (found := rows.cache.recall(patch, model, rows.window)):
        return None
    old, change = found
    step = change.step[old.columns]
    pushed = old.information @ step
    if len(change.fresh_on(old.qubits)) or not (
        change.size(old.columns) * np.sqrt(abs(step @ pushed)) <= TUNING.cached_error
    ):
        return None
    flips = step * change.chances[old.columns]
    if flips @ old.information @ flips > TUNING.cached_flips * np.sqrt(rows.shots.sum()):
        return None
    columns = change.columns[old.columns]
    saved = step @ (old.score - pushed / 2)
    kept = np.flatnonzero(columns >= 0)
    return old._replace(
        columns=columns[kept],
        information=old.information[np.ix_(kept, kept)],
        score=(old.score - pushed)[kept],
        cost=old.cost - saved,
        chi2=old.chi2 - [2 * saved, 0, 0],
        sampled=old.sampled if len(kept) == len(columns) else old.sampled[kept],
    )


def _patch_sums(model: Model, rows: Rows, patches: Sequence[Patch]) -> list[_Sums]:
    uses = Counter(qubit for patch in patches for qubit in patch)
    alone = {patch for patch in patches if all(uses[qubit] == 1 for qubit in patch)}
    known = {
        patch: sums for patch in patches if patch not in alone and (sums := _recalled(model, rows, patch))
    }
    if missing := [patch for patch in patches if patch not in known]:
        computed = map_marginals(_Sums.of, model, rows, missing, alone.__contains__)
        for patch, sums in zip(missing, computed, strict=True):
            known[patch] = sums
            if sums.sampled is not None:
                rows.cache.keep(patch, model, sums, sums.sampled.nbytes)
    return [known[patch] for patch in patches]


def _ties(model: Model, rows: Rows) -> Iterator[tuple[NDArray[np.int64], NDArray[np.float64]]]:
    """Each assumption as some parameters, and the slopes of a sum of them that is zero within one."""
    for weights, spread in rows.ties:
        yield np.array([model.index[term] for term in weights]), np.array([*weights.values()]) / spread


def patch_equations(part: Marginal, model: Model, rows: Rows) -> tuple[NDArray, NDArray]:
    """One patch's Fisher information and score, with the assumptions that bear on its parameters."""
    information, score = (array.copy() for array in part.normal_equations())
    place_of = {column: i for i, column in enumerate(part.columns.tolist())}
    for columns, slope in _ties(model, rows):
        if place_of.keys() >= set(columns.tolist()):
            places = [place_of[column] for column in columns.tolist()]
            information[np.ix_(places, places)] += np.outer(slope, slope)
            score[places] -= slope @ model.values[columns] * slope
    return information, score


def linearise(model: Model, rows: Rows, patches: Sequence[Patch]) -> Linearisation:
    parts = _patch_sums(model, rows, patches)
    size = len(model.values)
    score, roots, diagonal = np.zeros((3, size))
    overlapping = any(part.sampled is not None for part in parts)
    sampled = np.zeros((size, min(len(rows), TUNING.score_groups) if overlapping else 0), np.float32)
    for part in parts:
        score[part.columns] += part.score
        roots[part.columns] += np.sqrt(part.information.diagonal())
        diagonal[part.columns] += part.information.diagonal()
        if part.sampled is not None:
            _add_rows(sampled, part.columns, part.sampled)
    information = [(part.columns, part.information) for part in parts]
    covariance = [(part.columns, part.predicted) for part in parts if part.predicted is not None]
    costs = [part.cost for part in parts]
    for columns, slope in _ties(model, rows):
        distance = float(slope @ model.values[columns])
        score[columns] -= distance * slope
        costs.append(distance**2 / 2)
        for blocks in information, covariance:
            blocks.append((columns, np.outer(slope, slope)))
    return Linearisation(
        model,
        patches,
        rows.window,
        sum(costs),
        score,
        sum_of_blocks(information, size),
        sum_of_blocks(covariance, size),
        sampled.T,
        np.maximum(roots**2 / (diagonal + 1e-300), 1),
        np.array([part.chi2 for part in parts]),
        {patch: part.pulls for patch, part in zip(patches, parts, strict=True) if part.pulls is not None},
        sum(part.work for part in parts),
        rows.is_provisional,
        TUNING.calibration_slack if rows.is_averaged else TUNING.negligible_change,
    )


@kernel
def _add_rows(target: NDArray, places: NDArray, rows: NDArray) -> None:
    for i, place in enumerate(places):
        for j in range(rows.shape[1]):
            target[place, j] += rows[i, j]
