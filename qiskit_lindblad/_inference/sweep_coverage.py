"""What a design lets one look for.

A search needs preparations and bases that show all of a qubit's evolution. Narrower settings still show some figures:
Ramsey data give a frequency, and a ZZ shift too where a partner was prepared in both |0⟩ and |1⟩.
"""

import numpy as np
from numpy.typing import NDArray

from .._data.scaled_settings import ScaledSettings
from .._data.settings import Settings
from .._noise.block import EIGENSTATES
from .._pauli.labels import Z
from .._tuning import TUNING


def narrow_qubits(settings: Settings) -> NDArray[np.bool_]:
    """The qubits whose preparations and bases show only a part of their evolution."""
    waited = settings.take(settings.lengths > 0)
    narrow = np.zeros(settings.width, dtype=bool)
    states = np.column_stack([np.ones(6), EIGENSTATES])
    for qubit in range(settings.width):
        seen = np.zeros((4, 6), dtype=bool)
        seen[waited.bases[:, qubit], 2 * (waited.axes[:, qubit] - 1) + waited.signs[:, qubit]] = True
        rank = sum(np.linalg.matrix_rank(states[own]) for own in seen[1:] if own.any())
        # All six states, each measured along its own axis, show every rate and the size of every field.
        narrow[qubit] = rank < TUNING.least_design_rank and not seen[np.repeat([1, 2, 3], 2), range(6)].all()
    return narrow


def ramsey_rows(settings: ScaledSettings, qubit: int) -> NDArray[np.int64]:
    """The rows in which a qubit is prepared and measured on the equator."""
    bases = settings.bases[:, qubit]
    return np.flatnonzero((settings.axes[:, qubit] != Z) & (bases != Z) & (bases > 0))


def ramsey_phases(settings: ScaledSettings, qubit: int, rows: NDArray[np.int64]) -> NDArray[np.float64]:
    """The angle from the basis to where the state points at the end of these rows, if nothing rotates it."""
    axes = settings.axes[rows, qubit].astype(int)
    echoes = settings.echoed[rows, qubit]
    signs = settings.signs[rows, qubit] ^ (echoes & (axes > 1))
    quarters = axes + 2 * signs - settings.bases[rows, qubit]
    return np.pi / 2 * quarters + (0 if settings.phases is None else settings.phases[rows, qubit])


def spectators(settings: ScaledSettings, rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """Each qubit's Z `[row, qubit]` at the end of these rows; zero if it was prepared on the equator."""
    own = settings.take(rows)
    return (own.axes == Z) * (1 - 2 * own.final_signs().astype(np.int64))


def shifting(settings: ScaledSettings, rows: NDArray[np.int64], qubit: int) -> NDArray[np.int64]:
    """The `spectators` as they shift one qubit's frequency. An echo on only one of the two undoes that."""
    echoed = settings.echoed[rows]
    return spectators(settings, rows) * (echoed == echoed[:, [qubit]])


def probed_pairs(
    settings: ScaledSettings, coupled: tuple[tuple[int, int], ...]
) -> tuple[tuple[int, int], ...]:
    """The pairs of which one has Ramsey data with the other in |0⟩ and in |1⟩, among the `coupled` if any are."""
    pairs = set()
    for qubit in range(settings.width):
        rows = ramsey_rows(settings, qubit)
        rows = rows[settings.times[rows] > 0]
        others = shifting(settings, rows, qubit)
        echoes = settings.echoed[rows, qubit]
        varied = [
            (others[kind] == 1).any(axis=0) & (others[kind] == -1).any(axis=0) for kind in (echoes, ~echoes)
        ]
        pairs |= {
            (min(qubit, other), max(qubit, other)) for other in np.flatnonzero(varied[0] | varied[1]).tolist()
        }
    return tuple(sorted(pairs.intersection(coupled or pairs)))
