"""The Kossakowski matrix."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ...._pauli.labels import support
from ...._plots.canvas import axes, check_measured, say
from ...._results.error_bars import significance
from ...._results.output import units
from ...._support.checks import check_qubits
from ...._support.words import listed, pauli_name
from ..attributes import IdleAttributes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUBITS = 5
_WRITTEN = 18  # up to this many rows, the values are written into the cells
_TICKS = 40


def draw_kossakowski(
    result: IdleAttributes, *, qubits: Iterable[int] | None = None, ax: Axes | None = None
) -> Axes:
    chosen = _notable(result) if qubits is None else check_qubits(qubits)
    for qubit in chosen:
        check_measured(qubit, result)
    paulis = [pauli for pauli in result._found.paulis() if not set(chosen).isdisjoint(support(pauli))]
    ax = axes(ax, (7, 6) if len(paulis) > 9 else (5.5, 4.5))
    if not paulis:
        return say(ax, "No noise was found on these qubits.")
    matrix = result._found.kossakowski(paulis)
    unit = units.choose("1/s", np.diag(matrix))
    cells = (np.triu(matrix.real) + np.tril(matrix.imag, -1)) / unit.size
    limit = np.abs(cells).max() or 1
    image = ax.imshow(cells, cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.figure.colorbar(image, ax=ax, label=f"a (1{unit.name})", shrink=0.8)
    for i, j in np.argwhere(np.abs(cells) > 0.04 * limit) if len(paulis) <= _WRITTEN else ():
        text = units.rounded(cells[i, j], 2) + ("i" if i > j else "")
        colour = "white" if abs(cells[i, j]) > 0.6 * limit else "black"
        ax.text(j, i, text, ha="center", va="center", color=colour, fontsize=min(10, 115 / len(paulis)))
    ticks = range(0, len(paulis), -(-len(paulis) // _TICKS))
    names = [pauli_name(paulis[i]) for i in ticks]
    ax.set_xticks(ticks, names, rotation=90)
    ax.set_yticks(ticks, names)
    part = f" of qubits {listed(sorted(chosen), _QUBITS)}" if len(chosen) < result.data.num_qubits else ""
    ax.set_title(f"Kossakowski matrix{part}\nreal on and above the diagonal, imaginary below", size="medium")
    return ax


def _notable(result: IdleAttributes) -> tuple[int, ...]:
    noise = [finding for finding in result.unexpected if finding.unit == "1/s"]
    clearest = sorted(noise, key=lambda finding: -significance(finding.size))
    fastest = sorted(result.t2, key=lambda qubit: result.t2[qubit].value)
    return tuple(dict.fromkeys([*(q for finding in clearest for q in finding.qubits), *fastest]))[:_QUBITS]
