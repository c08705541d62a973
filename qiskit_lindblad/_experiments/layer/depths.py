"""A layer's data against its depth."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..._pauli.labels import LETTERS, X, Y, Z
from ..._plots.canvas import say
from ..._plots.panel import Panel
from ..._plots.series import points
from ..._results.output import units
from ..._support.words import listed
from .attributes import LayerAttributes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The perfect layer favours an outcome from this mean eigenvalue on.
_FAVOURED = 0.7


def draw_depths(result: LayerAttributes, position: int, ax: Axes) -> Axes:
    """How often a qubit reads what the perfect layer would give, in each basis."""
    data = result.data
    qubit = data.qubits[position]
    ideal = _ideal_means(result)[:, position]
    shown = (np.abs(ideal) > _FAVOURED) & (data.times <= result.depth)
    if not shown.any():
        return say(ax, f"No setting has a certain outcome on qubit {qubit}.")
    panel = Panel(ax, 1.0)
    for basis in X, Y, Z:
        if len(rows := np.flatnonzero(shown & (data._settings.bases[:, position] == basis))):
            own = points(result, position, rows, np.sign(ideal[rows]))
            own = own.as_probabilities(1)
            # Each depth has its own mix of pulses, so the fit is no smooth curve.
            panel.draw(own, f"measured in {LETTERS[basis]}", (own.lengths, own.fitted))
    ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    ax.set_xlim(-0.3, 1.3 * max(result.depth, 1))
    ax.xaxis.set_major_formatter("{x:g}")
    panel.finish("depth", "P(ideal outcome)")
    gate = next(gate for qubits, gate in result.gates.items() if qubit in qubits)
    ax.set_title(
        f"Qubit {qubit}, in {gate.name} {listed(gate.qubits)}: infidelity {units.show(gate.infidelity, '')}",
        fontsize="medium",
    )
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax


def _ideal_means(result: LayerAttributes) -> NDArray[np.float64]:
    """`[setting, position]` on a perfect device."""
    from ..._inference.rows import Rows  # numba is slow to import

    settings = result.data._settings
    rows = Rows.planned(settings, 1, float(settings.lengths.max()), result.data._origin)
    return rows.evolution.ideal(rows.settings)[np.argsort(settings.lengths, kind="stable").argsort()]
