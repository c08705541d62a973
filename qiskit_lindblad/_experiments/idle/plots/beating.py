"""Which of a qubit's settings beat at its ZZ shifts, and in which an echo undoes them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...._pauli.labels import Z
from ...._plots.series import Series
from ..attributes import IdleAttributes

UNDONE = "ZZ undone"


def by_zz(result: IdleAttributes, position: int, label: str, rows: NDArray[np.int64]) -> list[Series]:
    """The `rows` of one preparation and basis, apart by whether they beat at the qubit's ZZ shifts."""
    if result.data._settings.bases[rows[0], position] == Z:
        return [Series(label, rows)]
    undone = _undoes_zz(result, position)[rows]
    if not undone.any():
        return [Series(label, rows)]
    both = Series(f"{label}, {UNDONE}", rows[undone]), Series(f"{label}, with ZZ", rows[~undone])
    return [series for series in both if len(series.rows)]


def _undoes_zz(result: IdleAttributes, position: int) -> NDArray[np.bool_]:
    """The settings in which the qubit has ZZ shifts, and the echo flips one qubit of each such pair."""
    data = result.data
    qubit = data.qubits[position]
    stray = {finding.qubits for finding in result.unexpected}
    pairs = [pair for pair in result.zz if qubit in pair]
    # A colouring knows only the coupling map, so a stray shift counts only if there is no other.
    pairs = [pair for pair in pairs if pair not in stray] or pairs
    partners = [data.qubits.index(other) for pair in pairs for other in pair if other != qubit]
    echoed = data._settings.echoed
    return (echoed[:, partners] != echoed[:, [position]]).all(axis=1) & bool(partners)
