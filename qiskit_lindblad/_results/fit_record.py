"""What the likelihood analysis hands to a result."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._forward.model import Key, Model
from .._inference.covariance import Covariance
from .._model.lindbladian import Lindbladian

# A figure is undetermined if the `loose` directions give this share of its variance. The number belongs to the file
# format: a saved result must keep the error bars that it was saved with.
ASSUMED_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Fit:
    """Everything that the likelihood analysis concludes."""

    model: Model
    # Of `model.values`, already widened under misfit; zero for a parameter held fixed.
    covariance: Covariance
    # The completely positive Lindbladian nearest to the estimates.
    lindbladian: Lindbladian
    # The longest sequence fitted: a delay in seconds, or a depth.
    window: float
    chi2_per_dof: float
    # Sentences, with physical qubit numbers. A warning fails the verdict; a note does not.
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    # The size above which the search would have found a term: "Z", "ZZ" and "ZZZ" as h in rad/s,
    # "Z,Z" as a_PQ of two qubits' Z in 1/s. Empty without a search.
    detection_limits: Mapping[str, float]
    # The same limits for each qubit, or as a matrix for each pair.
    local_limits: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    # The parameters that were fitted for the sake of the error bars, without being found.
    carried: frozenset[Key] = frozenset()
    # The positions that a warning or a note finds fault with.
    affected: tuple[int, ...] = ()
    # What surely drifted: the `Figure`, the position or the term's index, and the rms with its error.
    drift: tuple[tuple[str, int, float, float], ...] = ()
    # Rows L such that |L w|² is the variance of w · `model.values` that no data stand behind.
    loose: NDArray[np.float64] | None = None
    # Whether some qubit was only swept, so that the data may leave its chances free to wander past 0 and 1.
    swept: bool = False
    # By position, the echo times with their errors that a file of version 3 holds beside its model.
    echo_times: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    # For averaged signals, the standard error that each setting's P(1) was fitted with.
    point_errors: NDArray[np.float64] | None = None


def spread(
    covariance: Covariance, loose: NDArray | None, rows: Sequence[int] | NDArray, gradient: ArrayLike
) -> float:
    """The standard error of a function with this gradient by these rows; infinite if the data leave it open."""
    slope = np.asarray(gradient, dtype=float)
    used = np.asarray(rows, dtype=int)[slope != 0]
    block = covariance.block(used)
    slope = slope[slope != 0]
    if not np.isfinite(block).all():
        return math.inf
    variance = max(slope @ block @ slope, 0)
    assumed = 0 if loose is None else np.sum((loose[:, used] @ slope) ** 2)
    return math.inf if assumed > ASSUMED_SHARE * variance else math.sqrt(variance)
