"""Matplotlib pictures of results.

Each function draws on `ax`, or on a new figure, and returns the axes. Those with several panels take and return a
`figure` instead.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ._experiments.circuit.result import CircuitResult
from ._experiments.device.result import DeviceModel
from ._experiments.idle.plots.coefficients import draw_coefficients
from ._experiments.idle.plots.curves import draw_fit
from ._experiments.idle.plots.kossakowski import draw_kossakowski
from ._experiments.idle.plots.sweeps import draw_sweeps
from ._experiments.idle.result import LindbladResult
from ._experiments.layer.depths import draw_depths
from ._experiments.layer.result import LayerResult
from ._model.lindbladian import Lindbladian
from ._paper.plots import plot_pauli_rates
from ._plots.canvas import axes, check_measured, check_type
from ._plots.chip import draw_chip
from ._plots.chip_colours import colouring
from ._plots.history import plot_history

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = [
    "plot_chip",
    "plot_coefficients",
    "plot_fit",
    "plot_history",
    "plot_kossakowski",
    "plot_pauli_rates",
    "plot_sweeps",
]


def plot_chip(
    result: LindbladResult | LayerResult | CircuitResult | DeviceModel,
    *,
    color_by: str | Mapping[Any, Any] | None = None,
    positions: Mapping[int, tuple[float, float]] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the qubits with their ZZ shifts as coloured links, and the unexpected terms in red.

    For a layer the links are its gates, coloured by their infidelity, and its crosstalk is red. For a circuit they
    are the gates of all layers, coloured by their share of its noise. For a device they are its gates too.

    Args:
        result: What to draw.
        color_by: Another figure to colour by: "t1_decay", "t2_echo", "t2_star", "t1", "t2", "detuning", "spam_error",
            "readout_error" or "preparation_error"; for gates also "infidelity", "gate_error" or "angle". Or your own
            numbers, by qubit or by pair. A qubit or link whose figure is undetermined has no colour.
        positions: (x, y) by physical qubit. By default they follow from the coupling map, or else from
            the couplings found.
        ax: The axes to draw on.

    Returns:
        The axes.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn
        >>> backend = LindbladSimulator(Lindbladian.from_t1_t2(100e-6, 80e-6))
        >>> result = learn(backend, shots=20_000, seed=1)
        >>> from matplotlib.figure import Figure
        >>> from qiskit_lindblad import plots
        >>> plots.plot_chip(result, ax=Figure().subplots()).figure.savefig("chip.png")
    """
    check_type(result, LindbladResult, LayerResult, CircuitResult, DeviceModel)
    is_usual = color_by is None or (color_by == "zz" and isinstance(result, LindbladResult))
    colours = None if is_usual else colouring(result, result._gate_owners(), color_by)  # type: ignore[arg-type]
    return draw_chip(result, result._links(), colours, positions=positions, ax=ax)


def plot_fit(
    result: LindbladResult | LayerResult,
    *,
    qubit: int | None = None,
    max_time: float | None = None,
    echo: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one qubit's data as measured, with the fit, and the residuals below them.

    For idle qubits these are the mean eigenvalues of three pairs of preparation and basis, against the delay. Where
    the other qubits' states vary from point to point, dashes mark the fitted values, and a faint curve is the
    average over those states. For a layer it is the chance of the ideal outcome, against the depth.

    Args:
        result: What to draw.
        qubit: The physical qubit; by default the first.
        max_time: The longest delay to show, in seconds. By default the few shots far beyond the rest,
            such as a pilot's, are left out.
        echo: Whether to draw the settings that echo this qubit, or the others. By default the others, if any
            measure it. Settings in which an echo undoes its ZZ shifts get curves of their own.
        ax: The axes to draw on. The residuals take the lowest quarter of its place.

    Returns:
        The axes.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn
        >>> backend = LindbladSimulator(Lindbladian.from_t1_t2(100e-6, 80e-6))
        >>> result = learn(backend, shots=20_000, seed=1)
        >>> from matplotlib.figure import Figure
        >>> from qiskit_lindblad import plots
        >>> plots.plot_fit(result, ax=Figure().subplots()).figure.savefig("curves.png")
    """
    check_type(result, LindbladResult, LayerResult)
    if isinstance(result, LindbladResult):
        return draw_fit(result, qubit=qubit, max_time=max_time, echo=echo, ax=ax)
    if max_time is not None or echo is not None:
        raise ValueError("max_time and echo apply to idle qubits, and cannot be given for a layer.")
    return draw_depths(result, 0 if qubit is None else check_measured(qubit, result), axes(ax, (7.5, 4.8)))


def plot_sweeps(
    result: LindbladResult,
    *,
    qubit: int | None = None,
    max_time: float | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw a panel each for one qubit's T1, Ramsey and echo data: P(1) as measured, the fit, and the residuals.

    Where the other qubits' states vary from point to point, dashes mark the fitted values, and a faint curve is the
    average over those states. Settings in which an echo undoes the qubit's ZZ shifts get curves of their own.

    Args:
        result: What to draw.
        qubit: The physical qubit; by default the first.
        max_time: The longest delay to show, in seconds. By default a pilot's few long delays are left out,
            once the decay is over.
        figure: An empty figure to draw on.

    Returns:
        The figure, with a panel for each kind of data that the qubit has.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn
        >>> backend = LindbladSimulator(Lindbladian.from_t1_t2(100e-6, 80e-6))
        >>> result = learn(backend, shots=20_000, seed=1)
        >>> from matplotlib.figure import Figure
        >>> from qiskit_lindblad import plots
        >>> plots.plot_sweeps(result, figure=Figure((9, 4), layout="constrained")).savefig("sweeps.png")
    """
    check_type(result, LindbladResult)
    return draw_sweeps(result, qubit=qubit, max_time=max_time, figure=figure)


def plot_coefficients(
    result: LindbladResult, *, reference: Lindbladian | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the size of each h_P and a_PQ on a logarithmic axis, with one standard error.

    Negative values are hollow. Terms within three standard errors of zero are left out.

    Args:
        result: What to draw.
        reference: A model to mark beside the estimates, matched to the qubits as `compare` does.
        ax: The axes to draw on.

    Returns:
        The axes.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn
        >>> backend = LindbladSimulator(Lindbladian.from_t1_t2(100e-6, 80e-6))
        >>> result = learn(backend, shots=20_000, seed=1)
        >>> from matplotlib.figure import Figure
        >>> from qiskit_lindblad import plots
        >>> plots.plot_coefficients(result, ax=Figure().subplots()).figure.savefig("coefficients.png")
    """
    check_type(result, LindbladResult)
    return draw_coefficients(result, reference=reference, ax=ax)


def plot_kossakowski(
    result: LindbladResult, *, qubits: Iterable[int] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the matrix a_PQ: real parts on and above the diagonal, imaginary parts below it.

    Args:
        result: What to draw.
        qubits: Keep the Paulis that act on any of these physical qubits. By default five at most:
            those with unexpected noise, and then those with the shortest T2.
        ax: The axes to draw on.

    Returns:
        The axes.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn
        >>> backend = LindbladSimulator(Lindbladian.from_t1_t2(100e-6, 80e-6))
        >>> result = learn(backend, shots=20_000, seed=1)
        >>> from matplotlib.figure import Figure
        >>> from qiskit_lindblad import plots
        >>> plots.plot_kossakowski(result, ax=Figure().subplots()).figure.savefig("kossakowski.png")
    """
    check_type(result, LindbladResult)
    return draw_kossakowski(result, qubits=qubits, ax=ax)
