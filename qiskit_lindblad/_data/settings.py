"""Settings: what was prepared, how long it waited and what was measured."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._pauli.labels import LETTERS, PREP_LETTERS, check_label


@dataclass(frozen=True, eq=False)
class Settings:
    """One row per setting; column i is position i. Axes are Pauli codes, and basis 0 is not measured."""

    times: NDArray[np.float64]
    axes: NDArray[np.uint8]
    signs: NDArray[np.uint8]
    bases: NDArray[np.uint8]

    @classmethod
    def from_labels(cls, times: ArrayLike, preps: Iterable[str], bases: Iterable[str]) -> Settings:
        prep_labels, basis_labels = list(preps), list(bases)
        seconds = np.array(times, dtype=float)
        if seconds.ndim != 1 or not len(seconds) == len(prep_labels) == len(basis_labels):
            raise ValueError(
                f"Each setting needs a time, a preparation and a basis, but there are times of shape "
                f"{seconds.shape}, {len(prep_labels)} preparations and {len(basis_labels)} bases."
            )
        if not prep_labels:
            raise ValueError("There are no settings.")
        for index in np.flatnonzero(~(np.isfinite(seconds) & (seconds >= 0))):
            raise ValueError(
                f"Setting {index} has the time {seconds[index]}; it must be finite and not negative."
            )
        width = len(check_label(prep_labels[0], letters=PREP_LETTERS, what="preparation"))
        states = _encode(prep_labels, width, PREP_LETTERS, "preparation")
        return cls(seconds, states // 2 + 1, states % 2, _encode(basis_labels, width, LETTERS, "basis"))

    @classmethod
    def random(
        cls, times: ArrayLike, width: int, rng: np.random.Generator, *, matched: bool = False
    ) -> Settings:
        """One uniformly random setting per entry of `times`; `matched` measures along the prepared axes."""
        seconds = np.array(times, dtype=float)
        shape = (len(seconds), width)
        axes = rng.integers(1, 4, shape, dtype=np.uint8)
        signs = rng.integers(0, 2, shape, dtype=np.uint8)
        return cls(
            seconds, axes, signs, axes.copy() if matched else rng.integers(1, 4, shape, dtype=np.uint8)
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Settings]) -> Settings:
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))

    def __len__(self) -> int:
        return len(self.times)

    @property
    def width(self) -> int:
        return self.axes.shape[1]

    def take(self, rows: NDArray | slice) -> Settings:
        return Settings(self.times[rows], self.axes[rows], self.signs[rows], self.bases[rows])

    def restrict(self, positions: Sequence[int]) -> Settings:
        columns = list(positions)
        return Settings(self.times, *(a.take(columns, axis=1) for a in (self.axes, self.signs, self.bases)))

    def prep_labels(self) -> tuple[str, ...]:
        return _decode(2 * (self.axes - 1) + self.signs, PREP_LETTERS)

    def basis_labels(self) -> tuple[str, ...]:
        return _decode(self.bases, LETTERS)


def _encode(labels: list[str], width: int, letters: str, what: str) -> NDArray[np.uint8]:
    text = "".join(check_label(label, width, letters=letters, what=what) for label in labels)
    table = np.zeros(128, dtype=np.uint8)
    table[list(letters.encode())] = range(len(letters))
    return table[np.frombuffer(text.encode(), dtype=np.uint8).reshape(-1, width)[:, ::-1]]


def _decode(codes: NDArray, letters: str) -> tuple[str, ...]:
    characters = np.frombuffer(letters.encode(), dtype=np.uint8)[codes[:, ::-1]]
    return tuple(row.tobytes().decode() for row in characters)
