"""The pieces of the protocol of arXiv:2603.05492, each usable alone. Units are SI."""

from ._design.nodes import chebyshev_nodes
from ._diagnostics.resolution import grid_warning
from ._paper.chebyshev import ErrorBounds, derivative_error_bounds, derivative_weights
from ._paper.design import Design, Probe
from ._paper.graph import DualGraph, dual_graph, norm_bound
from ._paper.lower_bound import LowerBoundInstances, lower_bound_instances
from ._paper.probes import shadow_estimates
from ._paper.rates import TimeSeries, pauli_rates
from ._paper.schedules import Schedule, coefficient_schedule, structure_schedule
from ._paper.window import longest_window

__all__ = [
    "Design",
    "DualGraph",
    "ErrorBounds",
    "LowerBoundInstances",
    "Probe",
    "Schedule",
    "TimeSeries",
    "chebyshev_nodes",
    "coefficient_schedule",
    "derivative_error_bounds",
    "derivative_weights",
    "dual_graph",
    "grid_warning",
    "longest_window",
    "lower_bound_instances",
    "norm_bound",
    "pauli_rates",
    "shadow_estimates",
    "structure_schedule",
]
