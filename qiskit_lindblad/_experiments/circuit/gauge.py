"""The gauge in which the preparation is perfect."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._pauli.clifford import Action, Clifford
from .map_record import MapFit


def with_ideal_preparation(maps: MapFit, layers: Sequence[Clifford]) -> MapFit:
    """Move each qubit's rate s of preparation flips through all gates into the readout. No prediction changes."""
    moved = []
    for own, layer in zip(maps.layers, layers, strict=True):
        rates = dict(zip(own.jumps, own.rates.tolist(), strict=True))
        for action, error in zip(layer.actions, own.gate_errors, strict=True):
            # A gate that the map leaves out stays out.
            for code, shift in enumerate(_shifts(action, maps.preparation) if error < np.inf else (), 1):
                rates[action.string(code)] += shift
        moved.append(replace(own, rates=np.array([*rates.values()])))
    return replace(
        maps,
        layers=tuple(moved),
        preparation=np.zeros_like(maps.preparation),
        readout=maps.readout + maps.preparation,
    )


def _shifts(action: Action, flips: NDArray[np.float64]) -> NDArray[np.float64]:
    """What a gate's rates a_G gain, from its string 1 on.

    The string Q = U P U† must be damped more by φ(Q) = Σ_(q in P) s_q − Σ_(q in Q) s_q. With χ = ±1 for strings that
    commute or anticommute, φ(Q) = Σ_G a_G (1 − χ_GQ)/2, whose inverse on n qubits is a_G = −2 Σ_Q χ_GQ φ(Q) / 4ⁿ.
    """
    size = len(action.images)
    letters = np.arange(size)[:, None] >> 2 * np.arange(len(action.positions)) & 3
    damping = (letters > 0) @ flips[list(action.positions)]
    images = list(action.images)
    extra = np.empty(size)
    extra[images] = damping - damping[images]
    differences = (letters[:, None] > 0) & (letters > 0) & (letters[:, None] != letters)
    characters = 1 - 2 * (differences.sum(axis=2) % 2)
    return (-2 / size * characters @ extra)[1:]
