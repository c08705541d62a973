"""Derivatives at t = 0 from samples in time, by Chebyshev interpolation."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray

from .._support.checks import check_count, check_positive


class ErrorBounds(NamedTuple):
    """Worst-case errors of an estimated derivative.

    Attributes:
        bias: From the interpolation.
        noise: From the errors of the samples.
    """

    bias: float
    noise: float


def derivative_weights(times: ArrayLike, *, order: int = 1, degree: int | None = None) -> NDArray[np.float64]:
    """Weights α such that α · f(times) estimates the derivative of f at t = 0.

    They hold for any times, such as delays that a backend has rounded, and equal the paper's closed
    form at exact nodes.

    Args:
        times: The sampling times.
        order: Which derivative.
        degree: The degree of the least-squares polynomial; by default it interpolates.

    Returns:
        One weight per time.

    Example:
        >>> from qiskit_lindblad import protocol
        >>> protocol.derivative_weights([0, 1, 2]).round(6).tolist()
        [-1.5, 2.0, -0.5]
    """
    samples = np.asarray(times, dtype=float)
    if samples.ndim != 1 or not np.all(np.isfinite(samples) & (samples >= 0)):
        raise ValueError(f"times must be a list of finite times that are not negative, not {times!r}.")
    order = check_count(order, "order")
    distinct = len(np.unique(samples))
    degree = max(distinct - 1, order) if degree is None else check_count(degree, "degree", minimum=order)
    if distinct <= degree:
        raise ValueError(f"Degree {degree} needs {degree + 1} distinct times, but there are {distinct}.")
    window = samples.max()
    return derivative_at_zero(window, degree, order) @ np.linalg.pinv(basis(samples, window, degree))


def derivative_error_bounds(
    *,
    order: int,
    max_time: float,
    degree: int,
    node_accuracy: float,
    rate: float,
    factorial: bool = False,
) -> ErrorBounds:
    """The bias and noise bounds of the first or second derivative at exact Chebyshev nodes.

    With F a bound on the derivative r + 1::

        order 1:  bias = 2 (r+1)² τ^r F / r!                          noise = 5 r³ ε / (2 τ)
        order 2:  bias = ⅔ (r+1)² ((r+1)² − 1) τ^(r−1) F / (r−1)!     noise = r⁵ ε / τ²

    Args:
        order: 1 or 2.
        max_time: The window τ.
        degree: The degree r, at least 2.
        node_accuracy: The error ε of each sample.
        rate: The k-th derivative is at most this to the power k.
        factorial: Whether that bound has a further factor k!.

    Returns:
        The `ErrorBounds`.

    Example:
        >>> from qiskit_lindblad import protocol
        >>> protocol.derivative_error_bounds(order=1, max_time=1, degree=2, node_accuracy=0.5, rate=1).noise
        10.0
    """
    if order not in (1, 2):
        raise ValueError(f"order must be 1 or 2, not {order!r}.")
    r = check_count(degree, "degree", minimum=2)
    window = check_positive(max_time, "max_time")
    accuracy = check_positive(node_accuracy, "node_accuracy", allow_zero=True)
    # In logarithms, since rate^(r+1) overflows in SI units.
    log_remainder = (r + 1) * math.log(check_positive(rate, "rate") * window) - math.lgamma(r + 2 - order)
    with np.errstate(over="ignore"):
        remainder = float(np.exp(log_remainder + factorial * math.lgamma(r + 2))) / window**order
    if order == 1:
        return ErrorBounds(2 * (r + 1) ** 2 * remainder, 2.5 * r**3 * accuracy / window)
    return ErrorBounds(2 / 3 * (r + 1) ** 2 * r * (r + 2) * remainder, r**5 * accuracy / window**2)


def basis(times: NDArray[np.float64], window: float, degree: int) -> NDArray:
    """The Chebyshev polynomials of the interval [0, window], as `[time, polynomial]`."""
    return chebyshev.chebvander(2 * times / window - 1, degree)


def derivative_at_zero(window: float, degree: int, order: int) -> NDArray[np.float64]:
    """The derivative at t = 0 of each polynomial of `basis`."""
    slopes = chebyshev.chebder(np.eye(degree + 1), order, scl=2 / window)
    return (-1.0) ** np.arange(len(slopes)) @ slopes
