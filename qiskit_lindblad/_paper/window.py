"""The window within which a polynomial gives a derivative at t = 0 without much bias."""

import numpy as np

from .._design.nodes import chebyshev_nodes
from .._model.lindbladian import Lindbladian
from .._support.checks import check_count, check_positive
from .chebyshev import derivative_weights
from .graph import norm_bound

# The products Λτ that are tried. A polynomial follows about one radian per degree.
_ANGLES = np.geomspace(1e-4, 100, 600)


def longest_window(
    model: Lindbladian | float, *, degree: int = 3, order: int = 1, bias: float = 0.01
) -> float:
    """The longest `max_time` at which interpolation changes a derivative by at most the share `bias`.

    A signal is a sum of oscillations and decays that are no faster than Λ. This finds the window for both kinds at
    Λ itself. A longer window has less noise, and a bias that the error bars do not hold.

    Args:
        model: A guess at the Lindbladian, or Λ in 1/s. A single term h_P has Λ = 2 |h_P|. A whole chip's bound grows
            with its width, so give that of a few neighbouring qubits.
        degree: The degree of the experiment.
        order: 1 for coefficient learning, and 2 for structure learning.
        bias: The relative error allowed.

    Returns:
        The window in seconds.

    Example:
        >>> from qiskit_lindblad import Lindbladian, protocol
        >>> print(f"{protocol.longest_window(Lindbladian({'X': 1e6})) * 1e6:.2f} µs")
        0.48 µs
    """
    rate = check_positive(norm_bound(model) if isinstance(model, Lindbladian) else model, "The model's rate")
    if order not in (1, 2):
        raise ValueError(f"order must be 1 or 2, not {order!r}.")
    nodes = chebyshev_nodes(1.0, check_count(degree, "degree", minimum=order))
    too_long = relative_bias(_ANGLES, nodes, degree, order) > check_positive(bias, "bias")
    # Rounding errors spoil the very shortest windows of a high degree.
    if too_long.all():
        raise ValueError(
            f"No window of degree {degree} has a bias below {bias:g}. Allow more, or raise the degree."
        )
    # Among those, a single one can be good by chance. So it takes the end of the longest stretch.
    starts, ends = np.flatnonzero(np.diff(too_long, prepend=True, append=True)).reshape(-1, 2).T
    return float(_ANGLES[ends[np.argmax(ends - starts)] - 1] / rate)


def relative_bias(rates: np.ndarray, times: np.ndarray, degree: int, order: int) -> np.ndarray:
    """For each rate Λ, the larger relative error of the derivative of exp(iΛt) and of exp(−Λt)."""
    weights = derivative_weights(times, order=order, degree=degree)
    exponents = np.outer([1j, -1], rates)
    estimates = np.exp(exponents[..., None] * times) @ weights
    return np.abs(estimates / exponents**order - 1).max(axis=0)
