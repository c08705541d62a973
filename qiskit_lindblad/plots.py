"""Matplotlib pictures of results.

Each function draws on `ax`, or on a new figure, and returns the axes. Those with several panels take and return a
`figure` instead.
"""

from ._plots.chip import plot_chip
from ._plots.coefficients import plot_coefficients
from ._plots.curves import plot_fit
from ._plots.history import plot_history
from ._plots.kossakowski import plot_kossakowski
from ._plots.rates import plot_pauli_rates
from ._plots.sweeps import plot_sweeps

__all__ = [
    "plot_chip",
    "plot_coefficients",
    "plot_fit",
    "plot_history",
    "plot_kossakowski",
    "plot_pauli_rates",
    "plot_sweeps",
]
