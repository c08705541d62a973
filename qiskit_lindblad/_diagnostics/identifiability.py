"""What the settings alone leave undetermined."""

from collections.abc import Collection, Iterator

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._pauli.labels import LETTERS, X, Y, Z
from .diagnosis import Diagnosis, warning
from .sentences import Topic

# So many rows show whether two qubits' preparations follow each other.
_SAMPLED_ROWS = 5000


def length_gaps(settings: Settings) -> list[Diagnosis]:
    """A warning if the sequences have too few lengths to show a rate or a frequency."""
    lengths = settings.lengths
    above_zero = np.unique(lengths[lengths > 0])
    if not len(above_zero):
        return [warning(Topic.NO_LENGTHS)]
    if len(above_zero) == 1:
        return [warning(Topic.SINGLE_LENGTH, only=above_zero[0], lacks_zero=bool(lengths.all()))]
    return []


def design_gaps(settings: Settings, classical: Collection[int] = ()) -> list[Diagnosis]:
    """A warning for each way in which `settings` cannot tell all Lindbladians apart.

    The `classical` positions keep no coherence, so they need no other axis than Z.
    """
    if classical:
        others = [position for position in range(settings.width) if position not in classical]
        gaps = design_gaps(settings.restrict(others)) if others else length_gaps(settings)
        return [_renumbered(gap, others) for gap in gaps]
    gaps = length_gaps(settings)
    evolved = settings.take(settings.lengths > 0)
    if not len(evolved):
        return gaps
    if evolved.echoed.all():
        gaps.append(warning(Topic.ONLY_ECHOES))
    gaps += _preparation_gaps(evolved)
    gaps += _basis_gaps(evolved)
    return gaps or list(_joint_gaps(evolved))


def _renumbered(gap: Diagnosis, positions: list[int]) -> Diagnosis:
    return gap._replace(facts={**gap.facts, "qubits": [positions[own] for own in gap.facts["qubits"]]})


def _preparation_gaps(settings: Settings) -> Iterator[Diagnosis]:
    is_along = settings.axes[:, :, None] == np.array([X, Y, Z])
    bloch = is_along * (1 - 2 * settings.signs[:, :, None].astype(np.float32))
    bloch -= bloch.mean(axis=0)
    ranks = [np.linalg.matrix_rank(own.T @ own, rtol=1e-5) for own in bloch.swapaxes(0, 1)]
    if (settings.axes == settings.axes[0]).all() and (settings.signs == settings.signs[0]).all():
        yield warning(Topic.ONE_PREPARATION)
    elif flat := [qubit for qubit, rank in enumerate(ranks) if rank < 3]:
        yield warning(Topic.FLAT_PREPARATIONS, qubits=flat)
    elif tied := _tied(bloch[:: len(bloch) // _SAMPLED_ROWS + 1]):
        yield warning(Topic.TIED_PREPARATIONS, qubits=tied)


def _basis_gaps(settings: Settings) -> Iterator[Diagnosis]:
    lacking: dict[tuple[str, ...], list[int]] = {}
    for qubit, bases in enumerate(settings.bases.T):
        if missing := tuple(LETTERS[code] for code in (X, Y, Z) if code not in bases):
            lacking.setdefault(missing, []).append(qubit)
    for missing, qubits in lacking.items():
        yield warning(Topic.MISSING_BASIS, qubits=qubits, bases=missing)


def _joint_gaps(settings: Settings) -> Iterator[Diagnosis]:
    """Gaps that remain although each qubit has every preparation and every basis."""
    is_ever_across = ((settings.bases != settings.axes) & (settings.bases > 0)).any(axis=0)
    if not is_ever_across.all():
        yield warning(Topic.ONLY_MATCHED_BASES, qubits=np.flatnonzero(~is_ever_across).tolist())
    measured = (settings.bases > 0).astype(np.float32)
    if len(apart := np.argwhere(measured.T @ measured == 0)):
        yield warning(Topic.NEVER_TOGETHER, qubits=apart[0].tolist())


def _tied(bloch: NDArray) -> list[int]:
    """The qubits with a centred Bloch component `[row, qubit, axis]` that follows another qubit's."""
    width = bloch.shape[1]
    columns = bloch.reshape(len(bloch), -1)
    columns = columns / np.sqrt((columns**2).sum(axis=0) + 1e-30)
    correlation = np.abs(columns.T @ columns).reshape(width, 3, width, 3).max(axis=(1, 3))
    np.fill_diagonal(correlation, 0)
    return np.flatnonzero(correlation.max(axis=1) > 0.999).tolist()
