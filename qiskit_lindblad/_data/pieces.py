"""The record of which job ran which shots, for when one job number per setting does not say it all.

A piece is a row (setting, shots, job). A setting's shots are stored in the order of its pieces, and a job ran its
pieces in the order listed.
"""

import numpy as np
from numpy.typing import NDArray

Pieces = NDArray[np.int64]


def one_per_setting(shots: NDArray[np.int64], jobs: NDArray[np.int64]) -> Pieces:
    """The pieces of data without a record."""
    return np.column_stack([np.arange(len(shots)), shots, jobs]).astype(np.int64)


def if_needed(pieces: Pieces) -> Pieces | None:
    """`None` if each setting is one piece and each job ran its settings in their order."""
    rows, _, jobs = pieces[np.argsort(pieces[:, 2], kind="stable")].T
    whole = len(np.unique(rows)) == len(rows)
    return None if whole and ((np.diff(rows) > 0) | (np.diff(jobs) > 0)).all() else pieces


def of_settings(pieces: Pieces, keep: NDArray[np.bool_]) -> Pieces:
    """The pieces of the settings marked in `keep`, which are numbered anew."""
    kept = pieces[keep[pieces[:, 0]]]
    kept[:, 0] = (np.cumsum(keep) - 1)[kept[:, 0]]
    return kept


def first_shots(pieces: Pieces) -> NDArray[np.int64]:
    """Where each piece starts among shots that are stored setting by setting."""
    order = np.argsort(pieces[:, 0], kind="stable")
    starts = np.empty(len(pieces), np.int64)
    starts[order] = np.cumsum(pieces[order, 1]) - pieces[order, 1]
    return starts


def ranges(starts: NDArray[np.int64], lengths: NDArray[np.int64]) -> NDArray[np.int64]:
    """The ranges with these starts and lengths, one after another."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
