"""A circuit's errors on its timeline."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .canvas import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Half the height of a bar, in rows.
_HEIGHTS = {"wait": 0.1, "coupling": 0.05, "preparation": 0.3, "gate": 0.3, "measurement": 0.3}
# The colours span so many decades below the largest cost.
_DECADES = 2.5


class Bar(NamedTuple):
    """One use of a source of errors, with its times in seconds."""

    kind: str
    qubits: tuple[int, ...]
    start: float
    end: float
    coherent: float
    incoherent: float


def draw_timeline(bars: Sequence[Bar], ax: Axes | None) -> Axes:
    """The upper half of each bar is its coherent cost, and the lower half its incoherent one."""
    qubits = sorted({qubit for bar in bars for qubit in bar.qubits})
    ax = axes(ax, (10, min(2 + 0.55 * len(qubits), 20)))
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import LogNorm

    rows = {qubit: row for row, qubit in enumerate(qubits)}
    total = max(bar.end for bar in bars) * 1e6 or 1.0
    largest = max(max(bar.coherent, bar.incoherent) for bar in bars) or 1.0
    norm = LogNorm(largest * 10**-_DECADES, largest, clip=True)
    # The thin bars of the waits lie on top of the instructions.
    ordered = sorted(bars, key=lambda bar: -_HEIGHTS[bar.kind])
    for name, colours, side in ("coherent", "Oranges", -1), ("incoherent", "Blues", 1):
        corners = []
        costs = []
        for bar in ordered:
            own = [rows[qubit] for qubit in bar.qubits]
            left, right = (bar.start * 1e6, bar.end * 1e6) if bar.end > bar.start else (-0.02 * total, 0)
            for row in [(min(own) + max(own)) / 2] if bar.kind == "coupling" else own:
                edge = row + side * _HEIGHTS[bar.kind]
                corners.append([(left, row), (right, row), (right, edge), (left, edge)])
                costs.append(max(getattr(bar, name), 1e-300))
        shapes = PolyCollection(
            corners, array=np.array(costs), cmap=colours, norm=norm, edgecolor="0.6", lw=0.2
        )
        ax.add_collection(shapes)
        ax.figure.colorbar(shapes, ax=ax, label=f"{name} cost of one use", pad=0.01, fraction=0.04)
    for bar in (bar for bar in bars if bar.kind == "gate" and len(bar.qubits) > 1):
        middle = (bar.start + bar.end) / 2 * 1e6
        ax.plot([middle] * 2, [rows[qubit] for qubit in bar.qubits], color="0.4", lw=0.5, zorder=0)
    ax.set(
        xlim=(-0.03 * total, 1.01 * total), ylim=(len(qubits) - 0.5, -0.5), xlabel="time (µs)", ylabel="qubit"
    )
    ax.set_yticks(range(len(qubits)), [str(qubit) for qubit in qubits])
    ax.set_title("Waits run along each qubit, and couplings between them", fontsize="medium")
    return ax
