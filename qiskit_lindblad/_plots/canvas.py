"""What all plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._results.attributes import FitAttributes
from .._support.checks import check_qubits
from .._support.optional import require
from .._support.words import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ALERT = "#d62728"


def axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """`ax`, or the axes of a new figure of `size` inches."""
    if ax is None:
        return require("matplotlib.pyplot", "plots").subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, require("matplotlib.axes", "plots").Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def check_type(result: object, *expected: type) -> None:
    if not isinstance(result, expected):
        kinds = " or ".join(kind.__name__ for kind in expected)
        raise TypeError(f"This plot needs a {kinds}, not a {type(result).__name__}.")


def say(ax: Axes, text: str) -> Axes:
    """Explain why there is nothing to draw."""
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def check_measured(qubit: int, result: FitAttributes) -> int:
    """The position of a physical qubit."""
    qubits = result.data.qubits
    if check_qubits([qubit])[0] not in qubits:
        raise ValueError(f"Qubit {qubit} is not in the result, which holds {listed(qubits)}.")
    return qubits.index(qubit)
