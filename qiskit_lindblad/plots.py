"""Matplotlib pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from ._plots.chip import plot_chip
from ._plots.coefficients import plot_coefficients
from ._plots.curves import plot_fit
from ._plots.kossakowski import plot_kossakowski
from ._plots.rates import plot_pauli_rates

__all__ = ["plot_chip", "plot_coefficients", "plot_fit", "plot_kossakowski", "plot_pauli_rates"]
