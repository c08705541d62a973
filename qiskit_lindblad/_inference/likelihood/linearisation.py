"""The sum of the patches' likelihoods: sparse normal equations, and the covariance of their score."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse  # noqa: F401 (loads the BLAS that `_BLAS` must see)
from threadpoolctl import ThreadpoolController

from ..forward.response import Forward
from ..observations import Observations
from ..parameters.model import Model
from .marginals import Marginal, gram, marginal
from .patches import Patch

# Rows are independent, so their scores can be pooled into this many groups to bound the memory.
_SCORE_GROUPS = 8192
_BLAS = ThreadpoolController()

_Item = TypeVar("_Item")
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

    def score_covariance(self, directions: NDArray[np.float64]) -> NDArray[np.float64]:
        """The covariance of `directionsᵀ score`."""
        covariance = directions.T @ (self.predicted @ directions)
        if len(self.sampled):
            covariance += gram(self.sampled @ directions.astype(np.float32))
        return covariance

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


def single_threaded_blas() -> AbstractContextManager:
    """The matrices are small and many; BLAS threads would only spin against ours."""
    return _BLAS.limit(limits=1, user_api="blas")


def threaded(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """`map` over the cores, for kernels that release the GIL."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # NumPy keeps its handling of overflow per thread.
    errors = partial(np.seterr, **np.geterr())
    with single_threaded_blas(), ThreadPoolExecutor(min(cores, 8), initializer=errors) as pool:
        yield from pool.map(function, items)


def map_marginals(
    function: Callable[[Marginal], _Result], model: Model, rows: Observations, patches: Sequence[Patch]
) -> Iterator[_Result]:
    """Apply `function` to the marginal of each patch; only a few are in memory at a time."""
    forward = Forward(model, rows.settings, rows.tolerance, rows)

    def one(patch: Patch) -> _Result:
        mapper = threaded if len(patches) == 1 and len(patch) > 3 else map
        return function(marginal(forward, patch, rows.shots, rows.parities(patch), mapper))

    return map(one, patches) if len(patches) == 1 else threaded(one, patches)


def linearise(model: Model, rows: Observations, patches: Sequence[Patch]) -> Linearisation:
    uses = Counter(qubit for patch in patches for qubit in patch)

    def reduce(part: Marginal) -> tuple:
        alone = all(uses[qubit] == 1 for qubit in part.patch)
        predicted = part.score_covariance() if alone else None
        summary = (
            part.cost,
            part.work,
            part.chi2,
            part.residual * part.whitening if alone else None,
        )
        return part.columns, *part.normal_equations(), part.scores, predicted, summary

    size = len(model.values)
    score, roots, diagonal = np.zeros((3, size))
    sampled = np.zeros((size, min(len(rows), _SCORE_GROUPS) if max(uses.values()) > 1 else 0), np.float32)
    information, covariance, summaries = [], [], []
    for columns, matrix, total, scores, predicted, summary in map_marginals(reduce, model, rows, patches):
        score[columns] += total
        roots[columns] += np.sqrt(matrix.diagonal())
        diagonal[columns] += matrix.diagonal()
        information.append((columns, matrix))
        summaries.append(summary)
        if predicted is not None:
            covariance.append((columns, predicted))
            continue
        for start in range(0, len(rows), _SCORE_GROUPS):
            block = scores[:, start : start + _SCORE_GROUPS]
            sampled[columns, : block.shape[1]] += block
    costs, works, chi2, pulls = zip(*summaries, strict=True)
    for weights, spread in rows.ties:
        columns, slope = (
            np.array([model.index[term] for term in weights]),
            np.array([*weights.values()]) / spread,
        )
        distance = slope @ model.values[columns]
        score[columns] -= distance * slope
        costs += (distance**2 / 2,)
        for blocks in information, covariance:
            blocks.append((columns, np.outer(slope, slope)))
    return Linearisation(
        model,
        patches,
        rows.window,
        sum(costs),
        score,
        _assemble(information, size),
        _assemble(covariance, size),
        sampled.T,
        np.maximum(roots**2 / (diagonal + 1e-300), 1),
        np.array(chi2),
        {patch: pull for patch, pull in zip(patches, pulls, strict=True) if pull is not None},
        sum(works),
    )


def _assemble(blocks: list[tuple[NDArray[np.int64], NDArray[np.float64]]], size: int) -> sparse.csc_array:
    if not blocks:
        return sparse.csc_array((size, size))
    left = np.concatenate([np.repeat(columns, len(columns)) for columns, _ in blocks])
    right = np.concatenate([np.tile(columns, len(columns)) for columns, _ in blocks])
    values = np.concatenate([matrix.ravel() for _, matrix in blocks])
    return sparse.csc_array((values, (left, right)), shape=(size, size))
