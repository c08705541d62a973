"""The outcomes of measurements within a layer.

Their number grows with the depth, so each setting has an array `[shot, byte]` of its own. Outcome i is bit i % 8 of
byte i // 8. An array without bytes stands for outcomes that were not recorded.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._formats.archive import Archive

Outcomes = tuple[NDArray[np.uint8], ...]


def by_setting(settings: NDArray[np.int64], pieces: Sequence[NDArray[np.uint8]]) -> Outcomes | None:
    """The outcomes of `pieces` of shots, joined for each of their `settings`. None if there are none."""
    if not any(piece.size for piece in pieces):
        return None
    parts = defaultdict(list)
    for setting, piece in zip(settings.tolist(), pieces, strict=True):
        parts[setting].append(piece)
    return tuple(_joined(parts[setting]) for setting in sorted(parts))


def stretches(
    outcomes: Outcomes | None,
    offsets: NDArray[np.int64],
    starts: NDArray[np.int64],
    counts: NDArray[np.int64],
) -> list[NDArray[np.uint8]]:
    """Those of `counts` shots from each of the `starts`, where setting s begins at the shot `offsets[s]`."""
    settings = np.searchsorted(offsets, starts, side="right") - 1
    return [
        outcomes[setting][first : first + count] if outcomes and count else np.empty((count, 0), np.uint8)
        for setting, first, count in zip(settings, starts - offsets[settings], counts, strict=True)
    ]


def stored(outcomes: Outcomes) -> dict[str, NDArray]:
    sizes = np.array([own.shape[1] for own in outcomes], np.int64)
    return {"mid_sizes": sizes, "mid_bits": np.concatenate([own.ravel() for own in outcomes])}


def restored(archive: Archive, shots: NDArray[np.int64]) -> Outcomes:
    """The inverse of `stored`, for settings with so many `shots`."""
    sizes = archive.array("shots_mid_sizes", np.int64, shots.shape)
    if not 0 <= sizes.min() <= sizes.max() < 2**31:
        raise ValueError("shots_mid_sizes has values that are no numbers of bytes")
    ends = np.cumsum(shots * sizes)
    parts = np.split(archive.array("shots_mid_bits", np.uint8, (int(ends[-1]),)), ends[:-1])
    return tuple(part.reshape(count, size) for part, count, size in zip(parts, shots, sizes, strict=True))


def _joined(pieces: list[NDArray[np.uint8]]) -> NDArray[np.uint8]:
    if len(pieces) == 1:
        return pieces[0]
    size = min(piece.shape[1] for piece in pieces)
    return np.concatenate([piece[:, :size] for piece in pieces])
