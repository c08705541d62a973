"""Bit-packed shots with the settings that produced them: how they are held, read and selected."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import compress
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._formats.limits import check_size
from .._support.checks import check_qubits
from .._support.words import counted
from . import mid_circuit
from . import pieces as record
from .averages import Averages
from .origin import Origin
from .pieces import Pieces
from .settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class ShotArrays:
    """What `ShotData` holds, without the ways in and out."""

    _settings: Settings
    # The shots of setting s are the rows _offsets[s]:_offsets[s + 1] of _packed.
    _offsets: NDArray[np.int64]
    # Position i is bit i % 8 of byte i // 8.
    _packed: NDArray[np.uint8]
    # The job of each setting, numbered in the order run; the last one if the setting spans several.
    _jobs: NDArray[np.int64]
    _origin: Origin
    # None if `_jobs` says it all. `_as_run` spells the record out.
    _pieces: Pieces | None = None
    # If a layer measures: for each setting, its packed outcomes `[shot, byte]` in their order. They may have no bytes.
    _mid: tuple[NDArray[np.uint8], ...] | None = None
    # What a fit takes in place of `_packed`, which then only holds the nearest whole counts.
    _averages: Averages | None = None

    @classmethod
    def _from_tallies(
        cls,
        settings: Settings,
        owners: list[int],
        outcomes: list[int],
        repeats: list[int],
        qubits: Iterable[int] | None,
        jobs: ArrayLike | None,
    ) -> Self:
        """The setting `owners[i]` gave `outcomes[i]`, whose lowest bit is position 0, `repeats[i]` times."""
        check_size(sum(repeats), settings.width)
        size = -(-settings.width // 8)
        rows = np.frombuffer(b"".join(outcome.to_bytes(size, "little") for outcome in outcomes), np.uint8)
        order = np.argsort(owners, kind="stable")
        packed = np.repeat(rows.reshape(-1, size)[order], np.array(repeats)[order], axis=0)
        return cls._from_packed(settings, np.bincount(owners, repeats), packed, qubits, jobs)

    @classmethod
    def _from_packed(
        cls,
        settings: Settings,
        shots: ArrayLike,
        packed: NDArray[np.uint8],
        qubits: Iterable[int] | None,
        jobs: ArrayLike | None,
    ) -> Self:
        physical = _physical(qubits, settings.width)
        numbers = np.zeros(len(settings)) if jobs is None else np.asarray(jobs)
        if numbers.shape != (len(settings),):
            raise ValueError(
                f"jobs needs one number per setting ({len(settings)}), not shape {numbers.shape}."
            )
        offsets = np.append(0, np.cumsum(shots, dtype=np.int64))
        return cls(settings, offsets, packed, np.unique(numbers, return_inverse=True)[1], Origin(physical))

    @classmethod
    def _from_pieces(
        cls,
        settings: Settings,
        pieces: Pieces,
        packed: NDArray[np.uint8],
        origin: Origin,
        mid: Sequence[NDArray[np.uint8]] = (),
    ) -> Self:
        """From rows (setting, shots, job), their shots one piece after another, and each one's mid-circuit outcomes.

        List each job's pieces in the order run; job numbers rise with time. Settings without shots are dropped.
        """
        stored = np.empty_like(packed)
        stored[record.ranges(record.first_shots(pieces), pieces[:, 1])] = packed
        used = np.isin(np.arange(len(settings)), pieces[:, 0])
        data = cls._with_record(settings.take(used), record.of_settings(pieces, used), stored, origin)
        return replace(data, _mid=mid_circuit.by_setting(pieces[:, 0], mid))

    @classmethod
    def _with_record(
        cls, settings: Settings, pieces: Pieces, packed: NDArray[np.uint8], origin: Origin
    ) -> Self:
        """From shots that are already stored setting by setting."""
        rows = pieces[:, 0]
        shots = pieces[:, 1]
        numbers = np.unique(pieces[:, 2], return_inverse=True)[1]
        jobs = np.zeros(len(settings), np.int64)
        np.maximum.at(jobs, rows, numbers)
        offsets = np.append(0, np.bincount(rows, shots).astype(np.int64).cumsum())
        return cls(
            settings, offsets, packed, jobs, origin, record.if_needed(np.column_stack([rows, shots, numbers]))
        )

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
        """The delay of each setting as really run, in seconds; for a layer, how often it was repeated."""
        return self._settings.lengths.copy()

    @property
    def preps(self) -> tuple[str, ...]:
        """The preparation label of each setting."""
        return self._settings.prep_labels()

    @property
    def bases(self) -> tuple[str, ...]:
        """The basis label of each setting."""
        return self._settings.basis_labels()

    @property
    def echoes(self) -> NDArray[np.bool_]:
        """Whether each setting echoes any qubit. `echoed` says which."""
        return self._settings.echoes.copy()

    @property
    def echoed(self) -> NDArray[np.bool_]:
        """Whether a qubit had one `x` half way through the delay, as an array `[setting, position]`."""
        return self._settings.echoed.copy()

    @property
    def paulis(self) -> tuple[str, ...] | None:
        """The label of the Pauli pulses that follow every layer in each setting; `None` for idle qubits."""
        return self._settings.pauli_labels()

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
    def measured_at(self) -> datetime | None:
        """When the first shots were taken, with a time zone; `None` if that is unknown."""
        return self._origin.measured_at

    @property
    def job_ids(self) -> tuple[str, ...]:
        """The ids of the jobs, in the order run."""
        return self._origin.job_ids

    def bits(self, setting: int) -> NDArray[np.uint8]:
        """The outcomes of one setting, where 0 is the eigenvalue +1.

        Args:
            setting: Its index.

        Returns:
            An array `[shot, position]`.

        Raises:
            ValueError: The data are averaged signals without a number of shots.
        """
        if self._averages is not None and not self._averages.counts_shots:
            raise ValueError("These data are averaged signals, which have no single outcomes.")
        index = range(self.num_settings)[setting]
        return self._unpack(self._packed[self._offsets[index] : self._offsets[index + 1]])

    def mid_circuit_bits(self, setting: int) -> NDArray[np.uint8]:
        """The outcomes of the measurements within a layer, in one setting.

        Args:
            setting: Its index.

        Returns:
            An array `[shot, repetition, measurement]`, with the measurements in the layer's order.

        Raises:
            ValueError: The layer measures nothing, or these outcomes were not recorded.
        """
        index = range(self.num_settings)[setting]
        layers = self._origin.layers
        repeats = layers and not self._settings.waits[index]
        count = len(layers[self._settings.layers[index]].measurements) if repeats else 0
        shape = int(self.shots[index]), int(self._settings.depths[index]), count
        packed = self._mid_of([self._offsets[index]], shape[:1])[0]
        if not count or 8 * packed.shape[1] < shape[1] * count:
            raise ValueError(f"Setting {setting} has no outcomes of measurements within a layer.")
        return np.unpackbits(packed, axis=1, count=shape[1] * count, bitorder="little").reshape(shape)

    def _on(self, qubits: Iterable[int]) -> Self:
        """The same shots under other numbers of physical qubits."""
        return replace(self, _origin=replace(self._origin, qubits=_physical(qubits, self.num_qubits)))

    def _mid_of(self, starts: ArrayLike, counts: ArrayLike) -> list[NDArray[np.uint8]]:
        """The mid-circuit outcomes of stretches of shots, each within one setting."""
        return mid_circuit.stretches(self._mid, self._offsets, np.asarray(starts), np.asarray(counts))

    def _record(self) -> Pieces:
        return record.one_per_setting(self.shots, self._jobs) if self._pieces is None else self._pieces

    def _as_run(self) -> Self:
        """The same shots with the settings split by job and listed in the order run, so that `_jobs` is exact."""
        if self._pieces is None and (np.diff(self._jobs) >= 0).all():
            return self
        pieces = self._record()
        order = np.argsort(pieces[:, 2], kind="stable")
        rows, shots, jobs = pieces[order].T.copy()
        starts = record.first_shots(pieces)[order]
        packed = self._packed[record.ranges(starts, shots)]
        mid = self._mid and tuple(self._mid_of(starts, shots))
        offsets = np.append(0, shots.cumsum())
        averages = self._averages and self._averages.take(rows)
        return type(self)(self._settings.take(rows), offsets, packed, jobs, self._origin, None, mid, averages)

    def _take(self, keep: NDArray[np.bool_]) -> Self:
        """The settings marked in `keep`, with their shots."""
        if keep.all():
            return self
        return replace(
            self,
            _settings=self._settings.take(keep),
            _offsets=np.append(0, self.shots[keep].cumsum()),
            _packed=self._packed[np.repeat(keep, self.shots)],
            _jobs=self._jobs[keep],
            _mid=self._mid and tuple(compress(self._mid, keep)),
            _averages=self._averages and self._averages.take(keep),
            _pieces=None
            if self._pieces is None
            else record.if_needed(record.of_settings(self._pieces, keep)),
        )

    def _of_layer(self, layer: int, *, pooled: bool = False) -> Self:
        """Of several layers' shots, those that repeat one untwirled. All layers' depth 0 can be `pooled`."""
        settings = self._settings
        wanted = settings.layers == layer
        if pooled:
            wanted |= settings.depths == 0
        own = self._take(wanted & ~settings.twirled & ~settings.waits)
        origin = replace(self._origin, layer=self._origin.layers[layer], circuit=None, device=None)
        return replace(own, _settings=own._settings.of_layer(0), _origin=origin)

    def _of_idling(self) -> Self:
        """Of a device's shots, those that wait."""
        own = self._take(self._settings.waits)
        settings = own._settings
        idle = Settings.idle(settings.delays, settings.axes, settings.signs, settings.bases, settings.echoed)
        return replace(own, _settings=idle, _origin=replace(self._origin, device=None), _mid=None)

    def _unpack(self, packed: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return np.unpackbits(packed, axis=1, count=self.num_qubits, bitorder="little")

    @property
    def _amount(self) -> str:
        """How much was measured, in words."""
        if self._averages is None:
            return counted(self.total_shots, "shot")
        return counted(int(self._settings.bases.any(axis=1).sum()), "averaged point")


def _physical(qubits: Iterable[int] | None, width: int) -> tuple[int, ...]:
    physical = check_qubits(range(width) if qubits is None else qubits)
    if len(physical) != width:
        raise ValueError(f"qubits names {len(physical)} qubits, but the labels have {width}.")
    return physical


def bits_at(packed: NDArray[np.uint8], position: int) -> NDArray:
    """One qubit's outcome in each shot."""
    return (packed[:, position // 8] >> position % 8) & 1
