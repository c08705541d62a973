"""Averaged signals, which stand in for the shots of a laboratory that does not keep single outcomes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._formats.archive import Archive


@dataclass(frozen=True, eq=False)
class Averages:
    """One number for each setting, which measures one qubit at most.

    Attributes:
        ones: The signal, scaled so that it is P(1) but for noise. It can lie outside 0 to 1.
        errors: Its standard error, or NaN where none is known.
        counts_shots: Whether the data say how many shots each point averages. If not, each counts as one.
        is_calibrated: Whether that scale is known. If not, it is only a rough one, and a fit leaves it free.
    """

    ones: NDArray[np.float64]
    errors: NDArray[np.float64]
    counts_shots: bool
    is_calibrated: bool = True

    def take(self, rows: NDArray) -> Averages:
        return replace(self, ones=self.ones[rows], errors=self.errors[rows])

    @classmethod
    def concatenate(cls, parts: Sequence[Averages]) -> Averages:
        return cls(
            np.concatenate([part.ones for part in parts]),
            np.concatenate([part.errors for part in parts]),
            all(part.counts_shots for part in parts),
            all(part.is_calibrated for part in parts),
        )

    def stored(self) -> NDArray[np.float64]:
        """The array `shots_averages`."""
        return np.column_stack([self.ones, self.errors, np.full(len(self.ones), float(self.counts_shots))])

    @classmethod
    def restored(cls, archive: Archive, bases: NDArray[np.uint8], *, is_calibrated: bool) -> Averages:
        ones, errors, counts_shots = archive.array("shots_averages", np.float64, (len(bases), 3)).T
        if not np.isfinite(ones).all() or np.isinf(errors).any() or (errors < 0).any():
            raise ValueError("shots_averages has values that are not finite, or negative errors")
        if np.count_nonzero(bases, axis=1).max() > 1:
            raise ValueError("an averaged setting measures several qubits")
        return cls(ones, errors, bool(counts_shots.all()), is_calibrated)
