"""Bit-packed shots, with the settings that produced them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from io import BytesIO
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit.primitives import PrimitiveResult
from qiskit.result import Result

from .._formats import shot_file
from .._formats.archive import Archive, PathLike, check_path, open_archive, section, write_archive
from .._formats.experiment_data import read_experiments
from .._formats.limits import check_size
from .._formats.qiskit_results import packed_bits, pub_results, tally
from .._formats.shot_table import ShotTable, read_table
from .._formats.table_sources import Source, holds_archive, is_frame, rereadable
from .._formats.table_writing import write_averages, write_counts
from .._support.checks import check_qubits, warn, warn_if_microseconds
from .._support.words import counted, described
from . import mid_circuit
from . import pieces as record
from .averages import Averages
from .origin import Origin
from .pieces import Pieces
from .runs import disagreement, pooling_remark
from .settings import Settings
from .steps import DELAY, DEPTH, LengthUnit

_CHUNK = 1 << 16  # shots unpacked at a time


@dataclass(frozen=True, eq=False, repr=False)
class ShotData:
    """The shots of an experiment, with the setting of each: a delay, a product preparation and a product basis.

    Build one with `load` or a `from_` method. In every label, position 0 is rightmost. A table of averaged signals
    gives a setting for each point, which counts as one shot unless the table says how many it averages.

    Example:
        >>> from qiskit_lindblad import ShotData
        >>> data = ShotData.from_counts([0, 5e-6], ["+0", "+0"], ["XZ", "XZ"], [{"00": 100}, {"00": 70, "10": 30}])
        >>> data
        <ShotData: 200 shots of 2 qubits in 2 settings, 0 to 5 µs>
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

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
    def from_arrays(
        cls,
        times: ArrayLike,
        preps: Iterable[str],
        bases: Iterable[str],
        bits: ArrayLike | Sequence[ArrayLike],
        *,
        qubits: Iterable[int] | None = None,
        jobs: ArrayLike | None = None,
        echoes: ArrayLike | None = None,
        paulis: Iterable[str] | None = None,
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
            echoes: Whether every qubit had one `x` half way through the delay; one flag serves for all.
            paulis: Makes these the shots of a repeated layer, whose `times` are depths. It holds the Pauli pulses
                that followed every layer; one label serves for all, such as "II" for none. Lower case marks a
                pulse of the opposite phase.

        Returns:
            The shots.

        Raises:
            ValueError: A label, a time or a bit is wrong, or the lengths differ.

        Example:
            >>> from qiskit_lindblad import ShotData
            >>> ShotData.from_arrays([1e-6], ["+0"], ["XZ"], [[[0, 1], [0, 0]]], qubits=[7, 3]).qubits
            (7, 3)
        """
        settings = _checked_settings(times, preps, bases, echoes, paulis)
        blocks = list(bits) if isinstance(bits, Iterable) else []
        if len(blocks) != len(settings):
            raise ValueError(f"bits holds {len(blocks)} settings, but there are {len(settings)} times.")
        arrays = [np.asarray(block) for block in blocks]
        check_size(sum(len(array) for array in arrays if array.ndim), settings.width)
        packed = [_pack(array, index, settings.width) for index, array in enumerate(arrays)]
        return cls._from_packed(settings, list(map(len, packed)), np.concatenate(packed), qubits, jobs)

    @classmethod
    def from_counts(
        cls,
        times: ArrayLike,
        preps: Iterable[str],
        bases: Iterable[str],
        counts: Result | Iterable[Mapping[Any, int]],
        *,
        qubits: Iterable[int] | None = None,
        jobs: ArrayLike | None = None,
        echoes: ArrayLike | None = None,
        paulis: Iterable[str] | None = None,
    ) -> ShotData:
        """Collect shots from counts.

        Args:
            times, preps, bases, qubits, jobs, echoes, paulis: As in `from_arrays`.
            counts: A `Result`, or one dictionary per setting. A key is a bit string with qubit 0 rightmost, a
                hexadecimal string or an integer.

        Returns:
            The shots.

        Raises:
            ValueError: A label, a time or a count is wrong, or the lengths differ.

        Example:
            >>> from qiskit_lindblad import ShotData
            >>> ShotData.from_counts([1e-6], ["1"], ["Z"], [{"0": 12, "1": 88}]).total_shots
            100
        """
        # Integer keys do not show the width, so nothing later would notice a label taken apart.
        for name, labels in ("preps", preps), ("bases", bases):
            if isinstance(labels, str) and len(labels) > 1:
                raise TypeError(
                    f"{name} must list one label per setting, such as [{labels!r}] * len(times), not {labels!r}."
                )
        settings = _checked_settings(times, preps, bases, echoes, paulis)
        return cls._from_tallies(settings, *tally(counts, len(settings), settings.width), qubits, jobs)

    @classmethod
    def from_primitive_result(
        cls,
        times: ArrayLike,
        preps: Iterable[str],
        bases: Iterable[str],
        result: PrimitiveResult | Iterable[PrimitiveResult],
        *,
        qubits: Iterable[int] | None = None,
        register: str | None = None,
        echoes: ArrayLike | None = None,
        paulis: Iterable[str] | None = None,
    ) -> ShotData:
        """Collect shots from a sampler's result.

        The settings are the bindings of the first PUB, then those of the second, and so on.

        Args:
            times, preps, bases, qubits, echoes, paulis: As in `from_arrays`.
            result: A result, or a list of them in the order run.
            register: The classical register, if there are several. Its bit i is position i.

        Returns:
            The shots.

        Raises:
            ValueError: The result has another number of settings or of bits.
        """
        settings = Settings.from_labels(times, preps, bases, echoes, paulis=paulis)
        found = [
            (job, block)
            for job, pubs in enumerate(pub_results(result))
            for pub in pubs
            for block in packed_bits(pub, settings.width, register)
        ]
        if len(found) != len(settings):
            raise ValueError(f"The result holds {len(found)} settings, but there are {len(settings)} times.")
        jobs, blocks = zip(*found, strict=True)
        check_size(sum(map(len, blocks)), settings.width)
        return cls._from_packed(settings, list(map(len, blocks)), np.concatenate(blocks), qubits, jobs)

    @classmethod
    def from_experiment_data(cls, data: Any) -> ShotData:
        """The counts of Qiskit Experiments' `T1`, `T2Ramsey`, `T2Hahn` and `ZZRamsey`.

        The rotation that `osc_freq` or `num_rotations` adds is recorded, so a fit gives the qubit's own detuning.

        Args:
            data: An `ExperimentData`, also of a batch or parallel experiment, or a list of them in the order run.
                Its jobs are waited for.

        Returns:
            The shots.

        Raises:
            ValueError: It is of another experiment, or holds no counts.
        """
        found, jobs, facts = read_experiments(data)
        shots = cls._from_tallies(Settings.from_labels(*found.columns()), *found[1:], jobs)
        return replace(shots, _origin=replace(shots._origin, **facts))

    @classmethod
    def load(cls, path: Source, *, qubits: Iterable[int] | None = None, sweep: str | None = None) -> ShotData:
        """Read a table of counts or of averaged signals, or the shots in an `.npz` file.

        A table with several dates or runs is pooled with a warning. `load_runs` keeps them apart.

        Args:
            path: A CSV or `.xlsx` file; saved shots, a result or a checkpoint; an open file; "-" for standard
                input; or a pandas data frame.
            qubits: The physical qubit at each position of a table that does not name them.
            sweep: "t1", "ramsey" or "echo", for a table of delays and P(1) without preparations and bases.

        Returns:
            The shots.

        Raises:
            ValueError: The file is unclear or damaged. The message names the line or the column.

        Example:
            >>> from io import StringIO
            >>> from qiskit_lindblad import ShotData
            >>> ShotData.load(StringIO("time_us,prep,basis,outcome,count\\n12.5,+,X,0,480")).total_shots
            480
            >>> ShotData.load(StringIO("delay_us,p1\\n0,1.02\\n50,0.61"), sweep="t1").preps
            ('1', '1')
        """
        content = Content.read(path, sweep)
        return content.on(qubits, content.pooled())

    @classmethod
    def load_runs(
        cls, path: Source, *, qubits: Iterable[int] | None = None, sweep: str | None = None
    ) -> list[ShotData]:
        """Read a table whose column `date`, `timestamp` or `run` tells several runs apart.

        Args:
            path, qubits, sweep: As in `load`.

        Returns:
            The shots of each run, oldest first. Any other file gives a list of one.

        Example:
            >>> from io import StringIO
            >>> from qiskit_lindblad import ShotData
            >>> table = StringIO("date,delay_us,p1\\n2026-03-01,50,0.61\\n2026-03-02,50,0.48")
            >>> [run.measured_at.day for run in ShotData.load_runs(table, sweep="t1")]
            [1, 2]
        """
        content = Content.read(path, sweep)
        physical = None if qubits is None else check_qubits(qubits)
        return [content.on(physical, run) for run in content.runs()]

    def _on(self, qubits: Iterable[int]) -> ShotData:
        """The same shots under other numbers of physical qubits."""
        return replace(self, _origin=replace(self._origin, qubits=_physical(qubits, self.num_qubits)))

    def save(self, path: PathLike) -> None:
        """Write the shots. An existing file is replaced only once the new one is complete.

        Args:
            path: An `.npz` file for everything, or a `.csv` file for the counts alone.
        """
        file = check_path(path)
        if file.suffix.lower() == ".csv":
            if self._origin.circuit is not None:
                raise ValueError(
                    f"A table cannot hold the boxes of a circuit. Name an .npz file, not {file}."
                )
            self._write_table(file)
        else:
            write_archive(file, shots_section(self))

    def _write_table(self, file: Path) -> None:
        labels = self._settings.stored(), self.preps, self.bases
        if self._averages is None:
            write_counts(file, *labels, self.paulis, map(self.bits, range(self.num_settings)))
            return
        numbers: dict[str, NDArray] = {"P(1)": self._averages.ones}
        if not np.isnan(self._averages.errors).all():
            numbers["error"] = self._averages.errors
        if self._averages.counts_shots:
            numbers["shots"] = self.shots
        write_averages(file, *labels, numbers)

    @classmethod
    def _from_tallies(
        cls,
        settings: Settings,
        owners: list[int],
        outcomes: list[int],
        repeats: list[int],
        qubits: Iterable[int] | None,
        jobs: ArrayLike | None,
    ) -> ShotData:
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
    ) -> ShotData:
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
    ) -> ShotData:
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
    ) -> ShotData:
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
        """Whether each setting has an echo: one `x` on every qubit half way through the delay."""
        return self._settings.echoes.copy()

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
        count = len(layers[self._settings.layers[index]].measurements) if layers else 0
        shape = int(self.shots[index]), int(self._settings.depths[index]), count
        packed = self._mid_of([self._offsets[index]], shape[:1])[0]
        if not count or 8 * packed.shape[1] < shape[1] * count:
            raise ValueError(f"Setting {setting} has no outcomes of measurements within a layer.")
        return np.unpackbits(packed, axis=1, count=shape[1] * count, bitorder="little").reshape(shape)

    def subset(self, qubits: Iterable[int]) -> ShotData:
        """The same shots on fewer qubits. Couplings to those left out then look like noise.

        Args:
            qubits: Physical qubits, in the order of their new positions.

        Returns:
            The shots.

        Raises:
            ValueError: A qubit is not in the data.

        Example:
            >>> from qiskit_lindblad import ShotData
            >>> data = ShotData.from_counts([0, 5e-6], ["+0", "+0"], ["XZ", "XZ"], [{"00": 100}, {"00": 70, "10": 30}])
            >>> data.subset([1]).preps
            ('+', '+')
        """
        chosen = check_qubits(qubits)
        for qubit in chosen:
            if qubit not in self.qubits:
                raise ValueError(f"Qubit {qubit} is not in the data, which holds {list(self.qubits)}.")
        if self._origin.circuit is not None and set(chosen) != set(self.qubits):
            raise ValueError(
                "The shots of a circuit's layers need all their qubits. Take those of one layer from the result, "
                "as result.layers[0].data."
            )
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

    def merge(self, *others: ShotData | Sequence[ShotData]) -> ShotData:
        """Join data sets of the same physical qubits. Each keeps its own jobs.

        Args:
            *others: The shots that follow these. Lists work too, as in `ShotData.merge([first, second])`.

        Returns:
            All the shots.

        Raises:
            ValueError: The qubits, the backends or the layers differ.
        """
        parts = _lined_up([self, *others])
        origin = Origin.merged([part._origin for part in parts])
        check_size(sum(part.total_shots for part in parts), parts[0].num_qubits)
        firsts = np.cumsum([[0, 0, 0], *([p.num_settings, 0, p._jobs.max() + 1] for p in parts[:-1])], axis=0)
        merged = ShotData._with_record(
            Settings.concatenate([part._settings for part in parts]),
            np.concatenate([part._record() + first for part, first in zip(parts, firsts, strict=True)]),
            np.concatenate([part._packed for part in parts]),
            origin,
        )
        merged = replace(merged, _averages=_merged_averages(parts))
        if all(part._mid is None for part in parts):
            return merged
        mid = (own for part in parts for own in part._mid_of(part._offsets[:-1], part.shots))
        return replace(merged, _mid=tuple(mid))

    def _mid_of(self, starts: ArrayLike, counts: ArrayLike) -> list[NDArray[np.uint8]]:
        """The mid-circuit outcomes of stretches of shots, each within one setting."""
        return mid_circuit.stretches(self._mid, self._offsets, np.asarray(starts), np.asarray(counts))

    def _record(self) -> Pieces:
        return record.one_per_setting(self.shots, self._jobs) if self._pieces is None else self._pieces

    def _as_run(self) -> ShotData:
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
        return ShotData(self._settings.take(rows), offsets, packed, jobs, self._origin, None, mid, averages)

    def _take(self, keep: NDArray[np.bool_]) -> ShotData:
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

    def _of_layer(self, layer: int, *, pooled: bool = False) -> ShotData:
        """Of a circuit's shots, those that repeat one layer untwirled. All layers' depth 0 can be `pooled`."""
        assert self._origin.circuit is not None
        settings = self._settings
        wanted = settings.layers == layer
        if pooled:
            wanted |= settings.depths == 0
        own = self._take(wanted & ~settings.twirled)
        origin = replace(self._origin, layer=self._origin.circuit.layers[layer], circuit=None)
        return replace(own, _settings=own._settings.of_layer(0), _origin=origin)

    def _unpack(self, packed: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return np.unpackbits(packed, axis=1, count=self.num_qubits, bitorder="little")

    @property
    def _amount(self) -> str:
        """How much was measured, in words."""
        if self._averages is None:
            return counted(self.total_shots, "shot")
        return counted(int(self._settings.bases.any(axis=1).sum()), "averaged point")

    def __getstate__(self) -> bytes:
        write_archive(stream := BytesIO(), shots_section(self))
        return stream.getvalue()

    def __setstate__(self, state: bytes) -> None:
        with open_archive(BytesIO(state)) as archive:
            vars(self).update(vars(read_shots(archive)))

    def __repr__(self) -> str:
        lengths = self._settings.lengths
        spans = {
            DELAY: f"{lengths.min() * 1e6:g} to {lengths.max() * 1e6:g} µs",
            DEPTH: f"depths {lengths.min():g} to {lengths.max():g}",
        }
        span = spans[self._settings.length_unit]
        return (
            f"<ShotData: {self._amount} of {counted(self.num_qubits, 'qubit')} in "
            f"{counted(self.num_settings, 'setting')}, {span}>"
        )


def check_shots(data: object, unit: LengthUnit | None = None) -> None:
    """Refuse anything but the shots of idle qubits or of one layer, and any whose sequences count in another `unit`."""
    if not isinstance(data, ShotData):
        raise TypeError(f"data must be ShotData, such as ShotData.load(path), not {type(data).__name__}.")
    if data._origin.circuit is not None:
        raise ValueError("These shots measure the layers of a circuit. Use fit_circuit.")
    own = data._settings.length_unit
    if unit not in (None, own):
        raise ValueError(
            f"These shots have {own.noun}s, not {unit.noun}s: they measure {own.subject}. Use {own.fit_function}."
        )


def shots_section(data: ShotData) -> dict[str, NDArray]:
    """The arrays to hand to `write_archive`, in the oldest version that holds them."""
    header = data._origin.header()
    extras = data._settings.extras
    # A reader of version 1 loses nothing that it uses if it overlooks the order within jobs.
    version = 2 if extras or len(data._record()) > data.num_settings else 1
    if data._origin.needs_version_3 or data._averages is not None:
        version = 3
    arrays = data._settings.stored()
    arrays |= {
        "counts": data.shots.astype(np.int64),
        "jobs": data._jobs.astype(np.int64),
        "bits": data._packed,
    }
    if data._pieces is not None:
        arrays["pieces"] = data._pieces
        extras = [*extras, "pieces"]
    if data._mid is not None:
        arrays |= mid_circuit.stored(data._mid)
        extras = [*extras, "mid_bits"]
    if data._averages is not None:
        arrays["averages"] = data._averages.stored()
        extras = [*extras, "averages"]
    return section(
        "shots", version, header | {"extras": extras} if version > 1 or extras else header, **arrays
    )


def read_shots(archive: Archive) -> ShotData:
    """The inverse of `shots_section`, inside `open_archive`."""
    header = archive.header("shots", shot_file.VERSION)
    origin = Origin.from_header(header)
    extras = shot_file.read_extras(header)
    settings = Settings.from_stored(shot_file.read_settings(archive, "shots", len(origin.qubits), extras))
    origin.check_covers(settings)
    counts, jobs, packed = shot_file.read_outcomes(archive, len(settings), settings.width)
    pieces = (
        shot_file.read_pieces(archive, counts) if "pieces" in extras else record.one_per_setting(counts, jobs)
    )
    data = ShotData._with_record(settings, pieces, packed, origin)
    if "averages" in extras:
        data = replace(data, _averages=Averages.restored(archive, settings.bases))
    return replace(data, _mid=mid_circuit.restored(archive, counts)) if "mid_bits" in extras else data


class Content(NamedTuple):
    """What a file holds, with its name for messages."""

    name: str
    held: ShotData | ShotTable

    @classmethod
    def read(cls, path: Source, sweep: str | None) -> Content:
        name = str(path) if isinstance(path, str | os.PathLike) else "The input"
        source: Any = path if is_frame(path) else rereadable(path)
        if is_frame(source) or not holds_archive(source):
            return cls(name, read_table(source, sweep))
        if sweep is not None:
            raise ValueError(f"{name} records its own settings, so it takes no kind of sweep.")
        with open_archive(source) as archive:
            return cls(name, read_shots(archive))

    @property
    def names_qubits(self) -> bool:
        return bool(self.held.qubits)

    def runs(self) -> list[ShotData]:
        if isinstance(self.held, ShotData):
            return [self.held]
        return [_from_table(self.held, run.rows, run.measured_at) for run in self.held.runs]

    def pooled(self) -> ShotData:
        table = self.held
        if isinstance(table, ShotData):
            return table
        data = _from_table(table, None, table.runs[0].measured_at)
        if len(table.runs) == 1:
            return data
        remark = pooling_remark(table.runs)
        warn(remark)
        doubt = disagreement(table)
        return replace(
            data, _origin=replace(data._origin, notes=(remark,), warnings=(doubt,) if doubt else ())
        )

    def on(self, qubits: Iterable[int] | None, data: ShotData) -> ShotData:
        """Some of its `data` under the numbers that the user gives its qubits."""
        if qubits is None:
            return data
        if not self.names_qubits:
            return data._on(qubits)
        if check_qubits(qubits) != data.qubits:
            raise ValueError(
                f"{self.name} records the qubits {list(data.qubits)}; use subset() to choose from them."
            )
        return data


def _from_table(table: ShotTable, rows: list[int] | None, measured_at: datetime | None) -> ShotData:
    found = table.tallies(rows)
    data = ShotData._from_tallies(Settings.from_labels(*found.columns()), *found[1:], None)
    data = replace(data, _origin=replace(data._origin, measured_at=measured_at))
    if not (points := table.points_of(rows)):
        return data
    ones, errors = np.array([(point.ones, point.error) for point in points], dtype=float).T
    return replace(data, _averages=Averages(ones, errors, all(point.shots for point in points)))


def _merged_averages(parts: list[ShotData]) -> Averages | None:
    averaged = [part._averages for part in parts if part._averages is not None]
    if len(averaged) == len(parts):
        return Averages.concatenate(averaged)
    if not all(own.counts_shots and 0 <= own.ones.min() <= own.ones.max() <= 1 for own in averaged):
        raise ValueError("Cannot merge averaged signals with counts of shots. Fit each on its own.")
    if averaged:
        warn(
            "Beside counts, averaged signals are rounded to counts too, so their error bars may be too small."
        )
    return None


def _checked_settings(
    times: ArrayLike,
    preps: Iterable[str],
    bases: Iterable[str],
    echoes: ArrayLike | None,
    paulis: Iterable[str] | None,
) -> Settings:
    settings = Settings.from_labels(times, preps, bases, echoes, paulis=paulis)
    warn_if_microseconds(settings.delays)
    return settings


def _physical(qubits: Iterable[int] | None, width: int) -> tuple[int, ...]:
    physical = check_qubits(range(width) if qubits is None else qubits)
    if len(physical) != width:
        raise ValueError(f"qubits names {len(physical)} qubits, but the labels have {width}.")
    return physical


def _lined_up(groups: list[Any]) -> list[ShotData]:
    """The data sets, and those in lists, with their qubits in the order of the first."""
    parts = [part for group in groups for part in (group if isinstance(group, list | tuple) else [group])]
    if not parts:
        raise ValueError("There is nothing to merge.")
    for part in parts:
        if not isinstance(part, ShotData):
            raise TypeError(f"Can only merge ShotData, not {described(part)}.")
        if set(part.qubits) != set(parts[0].qubits):
            raise ValueError(f"Cannot merge data on qubits {list(parts[0].qubits)} and {list(part.qubits)}.")
    return [part if part.qubits == parts[0].qubits else part.subset(parts[0].qubits) for part in parts]


def _pack(block: NDArray, setting: int, width: int) -> NDArray[np.uint8]:
    if block.ndim != 2 or block.shape[1] != width or not len(block):
        raise ValueError(
            f"bits[{setting}] has shape {block.shape}; expected (shots, {width}) with shots > 0."
        )
    ones = block == 1
    for value in block[~ones & (block != 0)][:1].tolist():
        raise ValueError(f"bits[{setting}] holds {value!r}; outcomes must be 0 or 1.")
    return np.packbits(ones, axis=1, bitorder="little")


def bits_at(packed: NDArray[np.uint8], position: int) -> NDArray:
    """One qubit's outcome in each shot."""
    return (packed[:, position // 8] >> position % 8) & 1
