"""What the likelihood analysis hands to a result."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .._inference.parameters.model import Key, Model
from .._model.lindbladian import Lindbladian


@dataclass(frozen=True, eq=False)
class Fit:
    """Everything that the likelihood analysis concludes."""

    model: Model
    # Of `model.values`, already widened under misfit; zero for a parameter held fixed.
    covariance: NDArray[np.float64]
    # The completely positive Lindbladian nearest to the estimates.
    lindbladian: Lindbladian
    # The longest delay fitted, in seconds.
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
    # What surely drifted: the `Figure`, the position, and the rms with its error.
    drift: tuple[tuple[str, int, float, float], ...] = ()
