"""The record of a run: what was planned, submitted and received. Stored, it is the checkpoint."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._data.shots import Origin, ShotData, read_shots, shots_section
from .._formats.archive import Archive, check_writable, open_archive, section, write_archive
from .._formats.shot_file import read_origin, read_settings
from .._support.checks import check_count
from .jobs import Job

_VERSION = 1


@dataclass(eq=False)
class RunRecord:
    # The arguments that make this run the one it is, as JSON values.
    request: dict[str, Any]
    origin: Origin
    path: Path | None = None
    rounds: list[Settings] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)
    # The file as we last left it, to notice another process at work on it.
    _stamp: tuple[int, ...] | None = None

    @classmethod
    def resume(cls, path: Path, request: dict[str, Any]) -> RunRecord | None:
        """The run stored at `path`, which must be the one requested; `None` if nothing is there yet."""
        stamp = _stamp(check_writable(path))
        if stamp is None:
            return None
        with open_archive(path) as archive:
            record = cls._read(archive)
        record._stamp = stamp
        for key, value in request.items():
            stored = record.request.get(key)
            # What the first call left open may now be left open again, or be given as it was decided.
            decided = {"seed": (None, record.origin.seed), "qubits": (list(record.origin.qubits),)}
            if value != stored and value not in decided.get(key, ()):
                raise ValueError(
                    f"The checkpoint {path} belongs to a different run: it has {key}={stored!r}, not "
                    f"{value!r}. Repeat that run's arguments to resume it, or name another file."
                )
        return record

    def warn(self, text: str) -> None:
        """Warn now, and keep the text for the result's notes."""
        self.origin = replace(self.origin, notes=(*self.origin.notes, text))
        warnings.warn(text, stacklevel=2)

    def data(self, rounds: float = np.inf) -> ShotData | None:
        """The shots received in the first `rounds` rounds, with their settings in the order planned."""
        received = [job for job in self.jobs if job.bits is not None and job.round < rounds]
        if not received:
            return None
        settings = Settings.concatenate(self.rounds)
        counts, numbers = np.zeros((2, len(settings)), dtype=np.int64)
        for job in received:
            counts[self._rows(job)] += job.shots
            numbers[self._rows(job)] = job.number
        packed = np.empty((counts.sum(), -(-settings.width // 8)), dtype=np.uint8)
        for job, places in self._places(received):
            packed[places] = job.bits
        kept = counts > 0
        ids = tuple(job.id for job in sorted(received, key=lambda job: job.number) if job.id)
        return ShotData(
            settings.take(kept),
            np.append(0, counts[kept].cumsum()),
            packed,
            np.unique(numbers[kept], return_inverse=True)[1],
            replace(self.origin, job_ids=ids),
        )

    def save(self) -> None:
        """Write the checkpoint, if there is one. The shots in it load like any others."""
        if self.path is None:
            return
        if _stamp(self.path) not in (None, self._stamp):
            raise RuntimeError(f"Another process is writing to the checkpoint {self.path}")
        header = {
            "request": self.request,
            "origin": asdict(self.origin),
            "rounds": [len(settings) for settings in self.rounds],
            "jobs": [
                {key: getattr(job, key) for key in ("round", "shots", "number", "tag", "id")}
                | {"settings": len(job.rows), "received": job.bits is not None}
                for job in self.jobs
            ],
        }
        rows = np.concatenate([job.rows for job in self.jobs], dtype=np.int64)
        plan = section(
            "checkpoint", _VERSION, header, rows=rows, **Settings.concatenate(self.rounds).arrays()
        )
        data = self.data()
        try:
            write_archive(self.path, plan, {} if data is None else shots_section(data))
        finally:
            self._stamp = _stamp(self.path)

    @classmethod
    def _read(cls, archive: Archive) -> RunRecord:
        header = archive.header("checkpoint", _VERSION)
        record = cls(dict(header["request"]), Origin(**read_origin(header["origin"])), archive.file)
        settings = Settings(**read_settings(archive, "checkpoint", len(record.origin.qubits)))
        record.rounds = [settings.take(part) for part in _slices(header["rounds"], len(settings))]
        rows = archive.array("checkpoint_rows", np.int64, (None,))
        entries, received = header["jobs"], []
        for entry, part in zip(entries, _slices([e["settings"] for e in entries], len(rows)), strict=True):
            index, number = (check_count(entry[key], key, minimum=0) for key in ("round", "number"))
            job = Job(
                index, rows[part], check_count(entry["shots"], "shots"), number, entry["tag"], entry["id"]
            )
            if job.rows.min() < 0 or job.rows.max() >= len(record.rounds[index]):
                raise ValueError(f"job {number} names settings that do not exist")
            record.jobs.append(job)
            received += [job] * bool(entry["received"])
        if received:
            data = read_shots(archive)
            if data.total_shots != sum(job.total for job in received):
                raise ValueError("its shots do not match its jobs")
            for job, places in record._places(received):
                job.bits = data._packed[places]
        return record

    def _rows(self, job: Job) -> NDArray[np.int64]:
        return sum(map(len, self.rounds[: job.round])) + job.rows

    def _places(self, received: list[Job]) -> Iterator[tuple[Job, NDArray[np.int64]]]:
        """Where the shots `[row, shot]` of each job go, when all are listed setting by setting."""
        counts = np.zeros(sum(map(len, self.rounds)), dtype=np.int64)
        for job in received:
            counts[self._rows(job)] += job.shots
        starts = counts.cumsum() - counts
        for job in received:
            yield job, starts[self._rows(job), None] + np.arange(job.shots)
            starts[self._rows(job)] += job.shots


def _stamp(path: Path) -> tuple[int, ...] | None:
    status = path.stat() if path.exists() else None
    return (status.st_ino, status.st_mtime_ns, status.st_size) if status and status.st_size else None


def _slices(sizes: list[int], total: int) -> list[slice]:
    if sum(check_count(size, "a size") for size in sizes) != total:
        raise ValueError(f"its sizes add up to {sum(sizes)}, not {total}")
    return [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
