"""Bit-packed shots, with the settings that produced them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .checks import check_qubits
from .settings import Settings

_CHUNK = 1 << 16  # shots unpacked at a time


@dataclass(frozen=True)
class Origin:
    """Where shots came from."""

    qubits: tuple[int, ...]
    backend: str | None = None
    seed: int | None = None
    job_ids: tuple[str, ...] = ()
    # Public facts of the backend: coupled pairs of physical qubits, and the delay grid in seconds.
    coupling: tuple[tuple[int, int], ...] | None = None
    time_step: float | None = None
    # Remarks from the run that the result should repeat, such as qubits left out.
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class ShotData:
    """The shots of an experiment. Build one with `from_arrays` or `load`."""

    _settings: Settings
    # The shots of setting s are the rows _offsets[s]:_offsets[s + 1] of _packed.
    _offsets: NDArray[np.int64]
    # Position i is bit i % 8 of byte i // 8.
    _packed: NDArray[np.uint8]
    # The job of each setting, numbered in the order run.
    _jobs: NDArray[np.int64]
    _origin: Origin

    @classmethod
    def from_arrays(
        cls,
        times: ArrayLike,
        preps: Iterable[str],
        bases: Iterable[str],
        bits: ArrayLike | Sequence[ArrayLike],
        *,
        qubits: Iterable[int] | None = None,
        jobs: ArrayLike | None = None,
    ) -> ShotData:
        """Collect shots, with one entry of each argument per setting.

        Args:
            times: Delays in seconds.
            preps: Labels of `0 1 + - r l`, qubit 0 rightmost.
            bases: Labels of `X Y Z`, and `I` for a qubit not measured.
            bits: `bits[setting, shot, qubit]`, where 0 is the eigenvalue +1. Settings with unequal
                shots are given as a list of `[shot, qubit]` arrays.
            qubits: The physical qubit at each position; 0, 1, ... by default.
            jobs: A number for the job of each setting, rising with time. It enables the drift check.
        """
        settings = Settings.from_labels(times, preps, bases)
        blocks = list(bits) if isinstance(bits, Iterable) else []
        if len(blocks) != len(settings):
            raise ValueError(f"bits holds {len(blocks)} settings, but there are {len(settings)} times.")
        packed = [_pack(np.asarray(block), index, settings.width) for index, block in enumerate(blocks)]
        physical = check_qubits(range(settings.width) if qubits is None else qubits)
        if len(physical) != settings.width:
            raise ValueError(f"qubits names {len(physical)} qubits, but the labels have {settings.width}.")
        numbers = np.zeros(len(settings)) if jobs is None else np.asarray(jobs)
        if numbers.shape != (len(settings),):
            raise ValueError(
                f"jobs needs one number per setting ({len(settings)}), not shape {numbers.shape}."
            )
        offsets = np.cumsum([0, *map(len, packed)])
        order = np.unique(numbers, return_inverse=True)[1]
        return cls(settings, offsets, np.concatenate(packed), order, Origin(physical))

    @property
    def num_qubits(self) -> int:
        """The number of qubits in each shot."""
        return self._settings.width

    @property
    def num_settings(self) -> int:
        """The number of settings (time, preparation, basis), counting repeats."""
        return len(self._settings)

    @property
    def total_shots(self) -> int:
        """The number of shots over all settings."""
        return len(self._packed)

    @property
    def times(self) -> NDArray[np.float64]:
        """The delay of each setting as really run, in seconds."""
        return self._settings.times.copy()

    @property
    def preps(self) -> tuple[str, ...]:
        """The preparation label of each setting."""
        return self._settings.prep_labels()

    @property
    def bases(self) -> tuple[str, ...]:
        """The basis label of each setting."""
        return self._settings.basis_labels()

    @property
    def shots(self) -> NDArray[np.int64]:
        """The number of shots of each setting."""
        return np.diff(self._offsets)

    @property
    def qubits(self) -> tuple[int, ...]:
        """The physical qubit at each position."""
        return self._origin.qubits

    @property
    def backend(self) -> str | None:
        """The name of the backend, if known."""
        return self._origin.backend

    @property
    def seed(self) -> int | None:
        """The seed that drew the settings, if known."""
        return self._origin.seed

    @property
    def job_ids(self) -> tuple[str, ...]:
        """The ids of the jobs, in the order run."""
        return self._origin.job_ids

    def bits(self, setting: int) -> NDArray[np.uint8]:
        """The outcomes `[shot, qubit]` of one setting."""
        index = range(self.num_settings)[setting]
        return self._unpack(self._packed[self._offsets[index] : self._offsets[index + 1]])

    def subset(self, qubits: Iterable[int]) -> ShotData:
        """The same shots on some of the physical qubits, in the order given."""
        chosen = check_qubits(qubits)
        for qubit in chosen:
            if qubit not in self.qubits:
                raise ValueError(f"Qubit {qubit} is not in the data, which holds {list(self.qubits)}.")
        positions = [self.qubits.index(qubit) for qubit in chosen]
        parts = [
            np.packbits(self._unpack(self._packed[i : i + _CHUNK])[:, positions], axis=1, bitorder="little")
            for i in range(0, self.total_shots, _CHUNK)
        ]
        return replace(
            self,
            _settings=self._settings.restrict(positions),
            _packed=np.ascontiguousarray(np.concatenate(parts)),
            _origin=replace(self._origin, qubits=chosen),
        )

    def merge(self, *others: ShotData) -> ShotData:
        """These shots followed by those of `others`, which must be of the same physical qubits."""
        parts = [self]
        for other in others:
            if not isinstance(other, ShotData):
                raise TypeError(f"Can only merge ShotData, not {other!r}.")
            if set(other.qubits) != set(self.qubits):
                raise ValueError(f"Cannot merge data on qubits {list(self.qubits)} and {list(other.qubits)}.")
            parts.append(other if other.qubits == self.qubits else other.subset(self.qubits))
        origins = [part._origin for part in parts]
        backends = sorted({origin.backend for origin in origins if origin.backend})
        if len(backends) > 1:
            raise ValueError(f"Cannot merge data from different backends: {backends}.")
        first_jobs = np.cumsum([0, *(part._jobs.max() + 1 for part in parts[:-1])])
        return ShotData(
            Settings.concatenate([part._settings for part in parts]),
            np.concatenate([[0], *(part.shots for part in parts)]).cumsum(),
            np.concatenate([part._packed for part in parts]),
            np.concatenate([part._jobs + first for part, first in zip(parts, first_jobs, strict=True)]),
            replace(
                next((origin for origin in origins if origin.backend), self._origin),
                seed=self.seed if len({origin.seed for origin in origins}) == 1 else None,
                job_ids=tuple(job for origin in origins for job in origin.job_ids),
                notes=tuple(dict.fromkeys(note for origin in origins for note in origin.notes)),
            ),
        )

    def _unpack(self, packed: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return np.unpackbits(packed, axis=1, count=self.num_qubits, bitorder="little")

    def __repr__(self) -> str:
        times = self._settings.times
        return (
            f"<ShotData: {self.total_shots:,} shots of {self.num_qubits} qubits in {self.num_settings:,} "
            f"settings, {times.min() * 1e6:g} to {times.max() * 1e6:g} µs>"
        )


def _pack(block: NDArray, setting: int, width: int) -> NDArray[np.uint8]:
    if block.ndim != 2 or block.shape[1] != width or not len(block):
        raise ValueError(
            f"bits[{setting}] has shape {block.shape}; expected (shots, {width}) with shots > 0."
        )
    ones = block == 1
    for value in block[~ones & (block != 0)][:1].tolist():
        raise ValueError(f"bits[{setting}] holds {value!r}; outcomes must be 0 or 1.")
    return np.packbits(ones, axis=1, bitorder="little")
