"""The record of a run: what was planned, submitted and received. Stored, it is the checkpoint."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.origin import Origin
from .._data.pieces import ranges
from .._data.settings import Settings
from .._data.shot_storage import shots_section
from .._data.shots import ShotData, read_shots
from .._design.rounds import Round
from .._formats.archive import Archive, check_writable, open_archive, section, write_archive
from .._formats.shot_file import read_extras, read_settings
from .._support.checks import check_count, check_positive
from .jobs import Job
from .workloads import Workload, workload_of

# Our estimate is not this far off, so a larger loss of quota is the work of others.
_MOST_SUSPECTED = 5.0
_VERSION = 5


@dataclass(eq=False)
class RunRecord:
    # The arguments that make this run the one it is, as JSON values.
    request: dict[str, Any]
    origin: Origin
    path: Path | None = None
    rounds: list[Settings] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)
    # The longest delay or depth to send, once the device has refused a longer one.
    longest: float | None = None
    # The file as we last left it, to notice another process at work on it.
    _stamp: tuple[int, ...] | None = None

    @classmethod
    def resume(cls, path: Path, request: dict[str, Any], workload: Workload) -> RunRecord | None:
        """The run stored at `path`, which must be the one requested; `None` if nothing is there yet."""
        stamp = _stamp(check_writable(path))
        if stamp is None:
            return None
        with open_archive(path) as archive:
            record = cls._read(archive)
        record.path = path
        record._stamp = stamp
        stored_workload = workload_of(record.origin.layer, record.origin.circuit, record.origin.device)
        if stored_workload.request() != workload.request():
            other = workload.contrast(stored_workload)
            raise ValueError(
                f"The checkpoint {path} belongs to a different run, of {other}. Name another file."
            )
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
        warnings.warn(text, stacklevel=2)
        self.origin = replace(self.origin, notes=(*self.origin.notes, text))

    @classmethod
    def stored_origin(cls, path: Path) -> Origin | None:
        """That of the run stored at `path`, if there is one."""
        if _stamp(check_writable(path)) is None:
            return None
        with open_archive(path) as archive:
            return Origin.from_header(archive.header("checkpoint", _VERSION)["origin"])

    @property
    def begun(self) -> bool:
        """Whether anything may have been submitted."""
        return any(job.tag or job.wasted for job in self.jobs)

    @property
    def shortened(self) -> str:
        unit = self.rounds[0].length_unit
        return (
            f"The device refused longer circuits, so the {unit.noun}s were scaled down to at most "
            f"{unit.show(self.longest or 0)}."
        )

    def settings(self, job: Job) -> Settings:
        return self.rounds[job.round].take(job.rows)

    def stored(self, index: int) -> Round:
        """A round that was begun, with the shots that a setting has in one job."""
        jobs = [job for job in self.jobs if job.round == index]
        return Round(self.rounds[index], max(job.shots for job in jobs))

    def missing(self, index: int) -> list[Job]:
        """The jobs of a round whose shots we do not have."""
        return [job for job in self.jobs if job.round == index and job.bits is None]

    def spent(self, rounds: float = np.inf) -> int:
        """The shots that the first `rounds` rounds take from the budget, whether they arrive or not."""
        return sum(job.total + job.wasted for job in self.jobs if job.round < rounds)

    def billing_factor(self, estimate: Callable[[Job], float]) -> float:
        """By how much the service has charged more than the `estimate` of each job's seconds; at least 1."""
        billed = [(job.billed, estimate(job)) for job in self.jobs if job.billed]
        if not billed:
            # Colleagues use the same quota, so what it loses is only a bound.
            bounds = [job.billed_at_most / estimate(job) for job in self.jobs if job.billed_at_most]
            return float(np.clip(min(bounds, default=1.0), 1.0, _MOST_SUSPECTED))
        charged, expected = np.sum(billed, axis=0)
        return max(float(charged / expected), 1.0)

    def next_number(self) -> int:
        return max((job.number for job in self.jobs), default=-1) + 1

    def add_jobs(self, index: int, parts: list[tuple[NDArray, int]]) -> None:
        """Add jobs with these rows and shots to a round."""
        self.jobs = self.jobs + self._new_jobs(index, parts)

    def extend_round(self, index: int, settings: Settings, parts: list[tuple[NDArray, int]]) -> None:
        """Add settings to a round, with the rows among them and the shots of their jobs."""
        first = len(self.rounds[index])
        self.rounds[index] = Settings.concatenate([self.rounds[index], settings])
        self.add_jobs(index, [(first + rows, shots) for rows, shots in parts])

    def add_round(self, settings: Settings, parts: list[tuple[NDArray, int]], *, as_run: bool) -> None:
        """Add a round with the rows and shots of its jobs; `as_run` lists its settings job by job."""
        jobs = self._new_jobs(len(self.rounds), parts)
        if as_run:
            settings, jobs = _job_by_job(settings, jobs)
        self.rounds = [*self.rounds, settings]
        self.jobs = self.jobs + jobs

    def split_by_pub(self) -> None:
        """Make a job of each PUB that has not been submitted."""
        self.jobs = [
            piece for job in self.jobs for piece in ([job] if job.tag else job.by_pub(self.settings(job)))
        ]

    def owns_rows(self, index: int) -> bool:
        """Whether each job of a round has a stretch of its settings to itself."""
        rows = sorted((job.rows for job in self.jobs if job.round == index), key=lambda rows: rows[0])
        return np.array_equal(np.concatenate(rows), np.arange(len(self.rounds[index])))

    def date(self, job: Job) -> None:
        """Keep when the first shots were taken: as the provider tells, or else when they arrived."""
        moment = datetime.now(UTC) if job.started is None else datetime.fromtimestamp(job.started, UTC)
        self.origin = replace(self.origin, measured_at=min(moment, self.origin.measured_at or moment))

    def put_in_order(self, index: int, *, settings_too: bool) -> None:
        """Number a round's jobs as they really ran, since a service promises no order."""
        jobs = [job for job in self.jobs if job.round == index]
        received = [job for job in jobs if job.bits is not None]
        if all(job.started is not None for job in received):
            numbers = sorted(job.number for job in received)
            for job, number in zip(
                sorted(received, key=lambda j: (j.started, j.number)), numbers, strict=True
            ):
                job.number = number
        if settings_too and self.owns_rows(index):
            jobs.sort(key=lambda job: job.number)
            settings, moved = _job_by_job(self.rounds[index], jobs)
            new = dict(zip(jobs, moved, strict=True))
            # In one step, so that Ctrl-C cannot part the rows from their settings.
            self.rounds[index] = settings
            self.jobs = [new.get(job, job) for job in self.jobs]

    def data(self, rounds: float = np.inf) -> ShotData | None:
        """The shots received in the first `rounds` rounds, with their settings in the order of `self.rounds`."""
        jobs = [job for job in self.jobs if job.round < rounds]
        received = [job for job in jobs if job.bits is not None]
        if not received:
            return None
        pieces = np.concatenate(
            [np.stack(np.broadcast_arrays(self._rows(j), j.shots_by_row, j.number), axis=1) for j in received]
        )
        packed = [job.bits for job in jobs if job.bits is not None]
        ids = tuple(job.id for job in sorted(received, key=lambda job: job.number) if job.id)
        notes = [job.obituary for job in jobs if job.lost] + ([self.shortened] if self.longest else [])
        origin = replace(self.origin, job_ids=ids, notes=(*self.origin.notes, *notes))
        settings = Settings.concatenate(self.rounds)
        mid = (
            [own for job in received for own in _mid_bits(job) if len(own)]
            if any(j.mid_bits for j in received)
            else []
        )
        return ShotData._from_pieces(settings, pieces[pieces[:, 1] > 0], np.concatenate(packed), origin, mid)

    def save(self) -> None:
        """Write the checkpoint, if there is one. The shots in it load like any others."""
        if self.path is None:
            return
        if _stamp(self.path) not in (None, self._stamp):
            raise RuntimeError(f"Another process is writing to the checkpoint {self.path}")
        settings = Settings.concatenate(self.rounds)
        header: dict[str, Any] = {
            "request": self.request,
            "origin": self.origin.header(),
            "rounds": [len(part) for part in self.rounds],
            "jobs": [
                {key: getattr(job, key) for key in ("round", "shots", "number", "tag", "id")}
                | {
                    key: getattr(job, key)
                    for key in ("started", "lost", "wasted", "billed")
                    if getattr(job, key)
                }
                | ({} if job.unequal_shots is None else {"unequal_shots": job.unequal_shots.tolist()})
                | {"settings": len(job.rows), "received": job.bits is not None}
                for job in self.jobs
            ],
        }
        version = self._oldest_version(settings)
        if version > 1:
            header |= {"extras": settings.extras, "longest": self.longest}
        rows = np.concatenate([job.rows for job in self.jobs], dtype=np.int64)
        plan = section("checkpoint", version, header, rows=rows, **settings.stored())
        data = self.data()
        try:
            write_archive(self.path, plan, {} if data is None else shots_section(data))
        finally:
            self._stamp = _stamp(self.path)

    def _new_jobs(self, index: int, parts: list[tuple[NDArray, int]]) -> list[Job]:
        return [Job(index, *part, number) for number, part in enumerate(parts, self.next_number())]

    def _oldest_version(self, settings: Settings) -> int:
        """The first version of the format that holds this run."""
        if self.origin.device is not None:
            return 5
        if "echoed" in settings.extras:
            return 4
        if self.origin.needs_version_3 or any(job.unequal_shots is not None for job in self.jobs):
            return 3
        return 2 if settings.extras or self.longest or any(map(self._needs_version_2, self.jobs)) else 1

    def _needs_version_2(self, job: Job) -> bool:
        # A reader of version 1 would sort the job's PUBs by delay, and give their shots to the wrong settings.
        unsorted = job.bits is None and (np.diff(self.rounds[job.round].lengths[job.rows]) < 0).any()
        return bool(unsorted or job.lost or job.wasted or job.round > 1)

    @classmethod
    def _read(cls, archive: Archive) -> RunRecord:
        header = archive.header("checkpoint", _VERSION)
        record = cls(dict(header["request"]), Origin.from_header(header["origin"]))
        if header.get("longest") is not None:
            record.longest = check_positive(header["longest"], "longest")
        width = len(record.origin.qubits)
        settings = Settings.from_stored(read_settings(archive, "checkpoint", width, read_extras(header)))
        record.origin.check_covers(settings)
        record.rounds = [settings.take(part) for part in _slices(header["rounds"], len(settings))]
        rows = archive.array("checkpoint_rows", np.int64, (None,))
        entries = header["jobs"]
        received = []
        for entry, part in zip(entries, _slices([e["settings"] for e in entries], len(rows)), strict=True):
            job = _read_job(entry, rows[part])
            if job.rows.min() < 0 or job.rows.max() >= len(record.rounds[job.round]):
                raise ValueError(f"job {job.number} names settings that do not exist")
            record.jobs.append(job)
            if job.started is not None:
                # Earlier releases kept only the jobs' own times.
                record.date(job)
            received += [job] if entry["received"] else []
        if received:
            data = read_shots(archive)
            if data.total_shots != sum(job.total for job in received):
                raise ValueError("its shots do not match its jobs")
            for job, starts in record._first_shots(received):
                job.bits = data._packed[ranges(starts, job.shots_by_row)]
                job.mid_bits = data._mid_of(starts, job.shots_by_row) if data._mid else ()
        return record

    def _rows(self, job: Job) -> NDArray[np.int64]:
        return sum(map(len, self.rounds[: job.round])) + job.rows

    def _first_shots(self, received: list[Job]) -> Iterator[tuple[Job, NDArray[np.int64]]]:
        """Where the shots of each job's rows begin, when all are listed setting by setting."""
        counts = np.zeros(sum(map(len, self.rounds)), dtype=np.int64)
        for job in received:
            counts[self._rows(job)] += job.shots_by_row
        starts = counts.cumsum() - counts
        for job in received:
            yield job, starts[self._rows(job)]
            starts[self._rows(job)] += job.shots_by_row


def _mid_bits(job: Job) -> Sequence[NDArray[np.uint8]]:
    return job.mid_bits or [np.empty((shots, 0), np.uint8) for shots in job.shots_by_row]


def _job_by_job(settings: Settings, jobs: list[Job]) -> tuple[Settings, list[Job]]:
    """The settings of one job after another, and the jobs with their new rows."""
    rows = np.concatenate([job.rows for job in jobs])
    parts = _slices([len(job.rows) for job in jobs], len(rows))
    moved = [replace(job, rows=np.arange(p.start, p.stop)) for job, p in zip(jobs, parts, strict=True)]
    return settings.take(rows), moved


def _read_job(entry: dict[str, Any], rows: NDArray[np.int64]) -> Job:
    index, number = (check_count(entry[key], key, minimum=0) for key in ("round", "number"))
    job = Job(index, rows, check_count(entry["shots"], "shots"), number, entry["tag"], entry["id"])
    job.started = float(entry["started"]) if "started" in entry else None
    job.lost = str(entry["lost"]) if "lost" in entry else None
    job.wasted = check_count(entry.get("wasted", 0), "wasted", minimum=0)
    job.billed = check_positive(entry["billed"], "billed") if "billed" in entry else None
    if "unequal_shots" in entry:
        job.unequal_shots = np.array([check_count(own, "shots", minimum=0) for own in entry["unequal_shots"]])
        if len(job.unequal_shots) != len(rows):
            raise ValueError(
                f"job {number} has the shots of {len(job.unequal_shots)} settings, not {len(rows)}"
            )
    return job


def _stamp(path: Path) -> tuple[int, ...] | None:
    status = path.stat() if path.exists() else None
    return (status.st_ino, status.st_mtime_ns, status.st_size) if status and status.st_size else None


def _slices(sizes: list[int], total: int) -> list[slice]:
    if sum(check_count(size, "a size") for size in sizes) != total:
        raise ValueError(f"its sizes add up to {sum(sizes)}, not {total}")
    return [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
