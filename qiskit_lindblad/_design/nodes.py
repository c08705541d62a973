"""Where the delays of a round lie."""

import numpy as np
from numpy.typing import NDArray

from .._support.checks import check_count, check_positive


def chebyshev_nodes(max_time: float, degree: int) -> NDArray[np.float64]:
    """The `degree` + 1 Gauss–Chebyshev nodes between 0 and `max_time`, in ascending order."""
    count = check_count(degree, "degree") + 1
    return check_positive(max_time, "max_time") * np.sin(np.pi * (np.arange(count) + 0.5) / (2 * count)) ** 2
