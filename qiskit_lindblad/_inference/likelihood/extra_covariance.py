"""Uncertainty that the likelihood does not hold, to be added to a fit's covariance.

A misfit, a drift or a curve that was left out could each have moved the estimates along a few directions. The check
that knows of it returns those directions, and so widens only the figures that it can bias.
"""

from collections.abc import Iterable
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
    blocks = []
    for keys, root in extra_covariances:
        kept = root[[key in model.index for key in keys]]
        columns = np.array([model.index[key] for key in keys if key in model.index], np.int64)
        blocks.append((columns, kept @ kept.T))
    return Covariance.of(sum_of_blocks(blocks, len(model.values)))
