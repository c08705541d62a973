"""The `shots` section of an archive, shared by shot files, results and checkpoints."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.checks import check_count, check_positive, check_qubits
from .archive import MAX_BYTES, Archive, FormatError

VERSION = 1
MAX_SHOTS = 10**9


def check_size(shots: int, width: int) -> None:
    """Refuse more shots than one data set can hold, before memory is allocated for them."""
    limit = min(MAX_SHOTS, MAX_BYTES // -(-width // 8))
    if shots > limit:
        amount = f"{shots:,}" if shots < 10**18 else "More than 1e18"
        raise ValueError(f"{amount} shots of {width} qubits are past the size limit of {limit:,} shots.")


def read_outcomes(archive: Archive, settings: int, width: int) -> tuple[NDArray, NDArray, NDArray]:
    """The number of shots and the job of each setting, and the packed shots."""
    counts, jobs = (archive.array(f"shots_{key}", np.int64, (settings,)) for key in ("counts", "jobs"))
    for index in np.flatnonzero((counts < 1) | (jobs < 0)):
        raise ValueError(f"setting {index} has the count {counts[index]} and the job number {jobs[index]}")
    try:
        check_size(total := sum(counts.tolist()), width)
    except ValueError as error:
        raise FormatError(f"{archive.file}: {error}") from None
    packed = archive.array("shots_bits", np.uint8, (total, -(-width // 8)))
    if packed[:, -1].max() >> (width - 1) % 8 > 1:
        raise ValueError(f"its shots have more bits than its {width} qubits")
    return counts, jobs, packed


def read_settings(archive: Archive, name: str, width: int) -> dict[str, NDArray]:
    """The arrays of the settings in the section `name`, by field."""
    times = archive.array(f"{name}_times", np.float64, (None,))
    if not len(times):
        raise ValueError("it has no settings")
    for index in np.flatnonzero(~(np.isfinite(times) & (times >= 0))):
        raise ValueError(f"setting {index} has the time {times[index]}, which is negative or not finite")
    fields = {"times": times}
    for field, low, high in (("axes", 1, 3), ("signs", 0, 1), ("bases", 0, 3)):
        fields[field] = archive.array(f"{name}_{field}", np.uint8, (len(times), width))
        if fields[field].min() < low or fields[field].max() > high:
            raise ValueError(f"{name}_{field} has values outside {low} to {high}")
    return fields


def read_origin(header: dict[str, Any]) -> dict[str, Any]:
    """Where the shots came from, checked and with tuples in place of JSON's lists."""
    backend, seed, coupling, step = (header[key] for key in ("backend", "seed", "coupling", "time_step"))
    return {
        "qubits": check_qubits(header["qubits"]),
        "backend": None if backend is None else _texts([backend], "backend")[0],
        "seed": None if seed is None else check_count(seed, "seed", minimum=0),
        "job_ids": _texts(header["job_ids"], "job_ids"),
        "coupling": None if coupling is None else tuple((a, b) for a, b in map(check_qubits, coupling)),
        "time_step": None if step is None else check_positive(step, "time_step"),
        "notes": _texts(header["notes"], "notes"),
    }


def _texts(values: object, name: str) -> tuple[str, ...]:
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise ValueError(f"{name} must hold text, not {values!r}")
    return tuple(values)
