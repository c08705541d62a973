"""The `shots` section of an archive, shared by shot files, results and checkpoints."""

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._data.shots import Origin, ShotData, check_size
from .._support.checks import check_count, check_positive, check_qubits
from .archive import Archive, FormatError, section

_VERSION = 1


def shots_section(data: ShotData) -> dict[str, NDArray]:
    """The arrays to hand to `write_archive`."""
    return section(
        "shots",
        _VERSION,
        asdict(data._origin),
        **vars(data._settings),
        counts=data.shots.astype(np.int64),
        jobs=data._jobs.astype(np.int64),
        bits=data._packed,
    )


def read_shots(archive: Archive) -> ShotData:
    """The inverse of `shots_section`, inside `open_archive`."""
    origin = read_origin(archive.header("shots", _VERSION))
    settings = read_settings(archive, "shots", len(origin.qubits))
    counts = archive.array("shots_counts", np.int64, (len(settings),))
    jobs = archive.array("shots_jobs", np.int64, (len(settings),))
    for index in np.flatnonzero((counts < 1) | (jobs < 0)):
        raise ValueError(f"setting {index} has the count {counts[index]} and the job number {jobs[index]}")
    total = sum(counts.tolist())
    try:
        check_size(total, settings.width)
    except ValueError as error:
        raise FormatError(f"{archive.file}: {error}") from None
    packed = archive.array("shots_bits", np.uint8, (total, -(-settings.width // 8)))
    if packed[:, -1].max() >> (settings.width - 1) % 8 > 1:
        raise ValueError(f"its shots have more bits than its {settings.width} qubits")
    numbers = np.unique(jobs, return_inverse=True)[1]
    return ShotData(settings, np.append(0, counts.cumsum()), packed, numbers, origin)


def read_settings(archive: Archive, name: str, width: int) -> Settings:
    """The settings stored, field by field, in the section `name`."""
    times = archive.array(f"{name}_times", np.float64, (None,))
    if not len(times):
        raise ValueError("it has no settings")
    for index in np.flatnonzero(~(np.isfinite(times) & (times >= 0))):
        raise ValueError(f"setting {index} has the time {times[index]}, which is negative or not finite")
    codes = {}
    for field, low, high in (("axes", 1, 3), ("signs", 0, 1), ("bases", 0, 3)):
        codes[field] = archive.array(f"{name}_{field}", np.uint8, (len(times), width))
        if codes[field].min() < low or codes[field].max() > high:
            raise ValueError(f"{name}_{field} has values outside {low} to {high}")
    return Settings(times, **codes)


def read_origin(header: dict[str, Any]) -> Origin:
    """The inverse of `dataclasses.asdict` and a trip through JSON."""
    backend, seed, coupling, step = (header[key] for key in ("backend", "seed", "coupling", "time_step"))
    return Origin(
        qubits=check_qubits(header["qubits"]),
        backend=None if backend is None else _texts([backend], "backend")[0],
        seed=None if seed is None else check_count(seed, "seed", minimum=0),
        job_ids=_texts(header["job_ids"], "job_ids"),
        coupling=None if coupling is None else tuple((a, b) for a, b in map(check_qubits, coupling)),
        time_step=None if step is None else check_positive(step, "time_step"),
        notes=_texts(header["notes"], "notes"),
    )


def _texts(values: object, name: str) -> tuple[str, ...]:
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise ValueError(f"{name} must hold text, not {values!r}")
    return tuple(values)
