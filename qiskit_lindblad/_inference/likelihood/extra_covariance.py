"""Uncertainty that the likelihood does not hold, to be added to a fit's covariance.

A misfit, a drift or a curve that was left out could each have moved the estimates along a few directions. The check
that knows of it returns those directions, and so widens only the figures that it can bias.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._forward.model import Key, Model
from ..covariance import Covariance, sum_of_blocks


class ExtraCovariance(NamedTuple):
    """Adds R Rᵀ to the covariance of some parameters, for the `root` R `[parameter, direction]`."""

    keys: list[Key]
    root: NDArray[np.float64]


def added_covariance(extra_covariances: Iterable[ExtraCovariance], model: Model) -> Covariance:
    size = len(model.values)
    roots = list(_within(model, extra_covariances))
    if sum(len(columns) ** 2 for columns, _ in roots) <= size**2:
        return Covariance.of(sum_of_blocks([(columns, root @ root.T) for columns, root in roots], size))
    # A chip's thousands of blocks overlap, and side by side they would take far more memory than their sum.
    total = np.zeros((size, size))
    for columns, root in roots:
        total[np.ix_(columns, columns)] += root @ root.T
    return Covariance.of(total)


def added_variances(extra_covariances: Iterable[ExtraCovariance], model: Model) -> NDArray[np.float64]:
    """The diagonal of `added_covariance`."""
    variances = np.zeros(len(model.values))
    for columns, root in _within(model, extra_covariances):
        variances[columns] += (root**2).sum(axis=1)
    return variances


def _within(
    model: Model, extra_covariances: Iterable[ExtraCovariance]
) -> Iterator[tuple[NDArray[np.int64], NDArray[np.float64]]]:
    """Each root's rows for the parameters that the model has, and their columns in it."""
    for keys, root in extra_covariances:
        columns = np.array([model.index.get(key, -1) for key in keys], np.int64)
        yield columns[columns >= 0], root[columns >= 0]
