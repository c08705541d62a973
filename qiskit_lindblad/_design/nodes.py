"""Where the delays of a round lie."""

import numpy as np
from numpy.typing import NDArray

from .._support.checks import check_count, check_positive


def chebyshev_nodes(max_time: float, degree: int) -> NDArray[np.float64]:
    """The Gauss–Chebyshev nodes τ sin²(π (2k + 1) / (4r + 4)), for k from 0 to r.

    Args:
        max_time: The window τ.
        degree: The degree r.

    Returns:
        The r + 1 nodes, in ascending order.

    Example:
        >>> from qiskit_lindblad import protocol
        >>> protocol.chebyshev_nodes(1.0, 2).round(3).tolist()
        [0.067, 0.5, 0.933]
    """
    count = check_count(degree, "degree") + 1
    return check_positive(max_time, "max_time") * np.sin(np.pi * (np.arange(count) + 0.5) / (2 * count)) ** 2
