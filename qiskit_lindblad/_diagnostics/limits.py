"""How large a term could be without having been found."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Limits(NamedTuple):
    """By family: the largest limit of a term not found, and the limits `[qubit]` or `[qubit, qubit]`.

    A qubit's limit for ZZZ is that with two typical partners.
    """

    worst: dict[str, float]
    local: dict[str, NDArray[np.float64]]
