"""The `shots` section of an archive, shared by shot files, results and checkpoints."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.checks import check_count, check_positive, check_qubits
from .archive import Archive, FormatError
from .limits import check_size

VERSION = 5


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


def read_settings(
    archive: Archive, name: str, width: int, extras: Collection[str] = ()
) -> dict[str, NDArray]:
    """The arrays of the settings in the section `name`, by field. `extras` names the optional ones."""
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
    for field in {"echoes", "waits"}.intersection(extras):
        fields[field] = archive.array(f"{name}_{field}", np.bool_, (len(times),))
    if "echoed" in extras:
        fields["echoed"] = archive.array(f"{name}_echoed", np.bool_, (len(times), width))
        if "echoes" not in fields or (fields["echoes"] != fields["echoed"].any(axis=1)).any():
            raise ValueError(f"{name}_echoes and {name}_echoed disagree on which settings have an echo")
    if "phases" in extras:
        fields["phases"] = archive.array(f"{name}_phases", np.float64, (len(times), width))
        if not np.isfinite(fields["phases"]).all():
            raise ValueError(f"{name}_phases has values that are not finite")
    if "paulis" in extras:
        fields["paulis"] = archive.array(f"{name}_paulis", np.uint8, (len(times), width))
        if fields["paulis"].max() > 7 or (times % 1 * ~fields.get("waits", np.False_)).any():
            raise ValueError(f"{name}_paulis has values above 7, or a depth is not a whole number")
    return fields | _read_boxes(archive, name, fields, extras)


def _read_boxes(
    archive: Archive, name: str, fields: dict[str, NDArray], extras: Collection[str]
) -> dict[str, NDArray]:
    """Which layer each setting repeats, and its dressing if it is twirled."""
    found = {}
    if "layers" in extras:
        found["layers"] = archive.array(f"{name}_layers", np.int64, fields["times"].shape)
        if not 0 <= found["layers"].min() <= found["layers"].max() < 2**31:
            raise ValueError(f"{name}_layers has values that number no layer")
    if "dressings" in extras:
        codes = found["dressings"] = archive.array(f"{name}_dressings", np.uint8, fields["axes"].shape)
        if codes.max() > 6 or (codes.any(axis=1) != codes.all(axis=1)).any():
            raise ValueError(f"{name}_dressings has values above 6, or a setting is twirled only in part")
    return found


def read_pieces(archive: Archive, counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """The rows (setting, shots, job), which must add up to the `counts` of the settings."""
    pieces = archive.array("shots_pieces", np.int64, (None, 3))
    for piece in pieces[(pieces < [0, 1, 0]).any(axis=1) | (pieces[:, 0] >= len(counts))]:
        raise ValueError(f"{piece.tolist()} is no piece of a setting")
    if (np.bincount(pieces[:, 0], pieces[:, 1], len(counts)) != counts).any():
        raise ValueError("its pieces do not add up to the shots of its settings")
    return pieces


def read_extras(header: dict[str, Any]) -> tuple[str, ...]:
    """The optional arrays that the section holds."""
    extras = _texts(header["extras"] if header["version"] > 1 else header.get("extras", []), "extras")
    if not set(extras) <= {
        "echoes",
        "echoed",
        "phases",
        "paulis",
        "waits",
        "layers",
        "dressings",
        "pieces",
        "mid_bits",
        "averages",
    }:
        raise ValueError(f"its extras are {list(extras)}")
    return extras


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
        "warnings": _texts(header.get("warnings", []), "warnings"),
        "measured_at": _moment(header.get("measured_at")),
    }


def _moment(text: str | None) -> datetime | None:
    moment = None if text is None else datetime.fromisoformat(text)
    if moment is not None and moment.tzinfo is None:
        raise ValueError(f"measured_at has no time zone: {text!r}")
    return moment


def _texts(values: object, name: str) -> tuple[str, ...]:
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise ValueError(f"{name} must hold text, not {values!r}")
    return tuple(values)
