"""`ShotData`: the ways to collect, store, select and join shots."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit.primitives import PrimitiveResult
from qiskit.result import Result

from .._formats.archive import Archive, PathLike, check_path, open_archive, write_archive
from .._formats.experiment_data import read_experiments
from .._formats.limits import check_size
from .._formats.qiskit_results import packed_bits, pub_results, tally
from .._formats.table_sources import Source
from .._formats.table_writing import write_averages, write_counts
from .._support.checks import check_qubits, warn, warn_if_microseconds
from .._support.words import counted, described
from .averages import Averages
from .content import Content
from .layer import Layer
from .origin import Origin
from .settings import Settings
from .shot_arrays import ShotArrays
from .shot_storage import read_section, shots_section
from .steps import LengthUnit

_CHUNK = 1 << 16  # shots unpacked at a time


@dataclass(frozen=True, eq=False, repr=False)
class ShotData(ShotArrays):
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
            echoes: Which qubits had one `x` half way through the delay. For each setting: a label such as "IXI",
                with qubit 0 rightmost; a flag for each position; or one flag for every qubit. A single label or
                flag serves for all settings.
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
            >>> ShotData.from_arrays([1e-6], ["1+"], ["ZX"], [[[0, 1]]], echoes=["IX"]).echoed.tolist()
            [[True, False]]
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
        """The counts of Qiskit Experiments' `T1`, `T2Ramsey`, `RamseyXY`, `T2Hahn`, `ZZRamsey` or fine amplitude.

        The rotation that `osc_freq` or `num_rotations` adds is recorded, so a fit gives the qubit's own detuning.
        `FineXAmplitude`, `FineSXAmplitude` and `FineAmplitude` record their gate, and go to `fit_layer`.

        Args:
            data: An `ExperimentData`, also of a batch or parallel experiment, or a list of them in the order run.
                Its jobs are waited for.

        Returns:
            The shots.

        Raises:
            ValueError: It is of another experiment, or holds no counts.
        """
        found, jobs, facts = read_experiments(data)
        if facts["layer"] is not None:
            facts["layer"] = Layer.of(facts["layer"], to_run=False)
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
        content = Content.read(cls, path, sweep)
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
        content = Content.read(cls, path, sweep)
        physical = None if qubits is None else check_qubits(qubits)
        return [content.on(physical, run) for run in content.runs()]

    def save(self, path: PathLike) -> None:
        """Write the shots. An existing file is replaced only once the new one is complete.

        Args:
            path: An `.npz` file for everything, or a `.csv` file for the counts alone.
        """
        file = check_path(path)
        if file.suffix.lower() == ".csv":
            if self._origin.device is not None:
                raise ValueError(
                    f"A table cannot hold the shots of a whole device. Name an .npz file, not {file}."
                )
            if self._origin.circuit is not None:
                raise ValueError(
                    f"A table cannot hold the boxes of a circuit. Name an .npz file, not {file}."
                )
            self._write_table(file)
        else:
            write_archive(file, shots_section(self))

    def _write_table(self, file: Path) -> None:
        labels = self._settings.stored(), self.preps, self.bases, self._settings.echo_labels()
        if self._averages is None:
            write_counts(file, *labels, self.paulis, map(self.bits, range(self.num_settings)))
            return
        numbers: dict[str, NDArray] = {
            "P(1)" if self._averages.is_calibrated else "signal": self._averages.ones
        }
        if not np.isnan(self._averages.errors).all():
            numbers["error"] = self._averages.errors
        if self._averages.counts_shots:
            numbers["shots"] = self.shots
        write_averages(file, *labels, self.paulis, numbers)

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
        if self._origin.device is not None and set(chosen) != set(self.qubits):
            raise ValueError(
                "The shots of a whole device need all their qubits. Take those of model.idle.data."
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
        if len({part._settings.length_unit for part in parts}) > 1:
            raise ValueError("Cannot join the shots of a layer with those of idle qubits.")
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

    def __getstate__(self) -> bytes:
        write_archive(stream := BytesIO(), shots_section(self))
        return stream.getvalue()

    def __setstate__(self, state: bytes) -> None:
        with open_archive(BytesIO(state)) as archive:
            vars(self).update(vars(read_shots(archive)))

    def __repr__(self) -> str:
        waits = self._settings.waits
        delays = self._settings.lengths[waits] * 1e6
        depths = self._settings.lengths[~waits]
        spans = [f"{delays.min():g} to {delays.max():g} µs"] if len(delays) else []
        spans += [f"depths {depths.min():g} to {depths.max():g}"] if len(depths) else []
        return (
            f"<ShotData: {self._amount} of {counted(self.num_qubits, 'qubit')} in "
            f"{counted(self.num_settings, 'setting')}, {' and '.join(spans)}>"
        )


def check_shots(data: object, unit: LengthUnit | None = None) -> None:
    """Refuse anything but the shots of idle qubits or of one layer, and any whose sequences count in another `unit`."""
    if not isinstance(data, ShotData):
        raise TypeError(f"data must be ShotData, such as ShotData.load(path), not {type(data).__name__}.")
    if data._origin.circuit is not None:
        raise ValueError("These shots measure the layers of a circuit. Use fit_circuit.")
    if data._origin.device is not None:
        raise ValueError("These shots measure a whole device. Use fit_device.")
    own = data._settings.length_unit
    if unit not in (None, own):
        raise ValueError(
            f"These shots have {own.noun}s, not {unit.noun}s: they measure {own.subject}. Use {own.fit_function}."
        )


def read_shots(archive: Archive) -> ShotData:
    return read_section(ShotData, archive)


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
