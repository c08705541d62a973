"""The pieces of the protocol of arXiv:2603.05492, each usable alone. Units are SI."""

from ._protocol.chebyshev import chebyshev_nodes, derivative_error_bounds, derivative_weights
from ._protocol.design import Design, Probe
from ._protocol.graph import DualGraph, dual_graph, norm_bound
from ._protocol.probes import shadow_estimates
from ._protocol.rates import TimeSeries, pauli_rates
from ._protocol.resolution import grid_warning, lower_bound_instances
from ._protocol.schedules import Schedule, coefficient_schedule, structure_schedule

__all__ = [
    "Design",
    "DualGraph",
    "Probe",
    "Schedule",
    "TimeSeries",
    "chebyshev_nodes",
    "coefficient_schedule",
    "derivative_error_bounds",
    "derivative_weights",
    "dual_graph",
    "grid_warning",
    "lower_bound_instances",
    "norm_bound",
    "pauli_rates",
    "shadow_estimates",
    "structure_schedule",
]
