"""Shots as the `shots` section of an archive."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .._formats import shot_file
from .._formats.archive import Archive, section
from . import mid_circuit
from . import pieces as record
from .averages import Averages
from .origin import Origin
from .settings import Settings
from .shot_arrays import ShotArrays

Shots = TypeVar("Shots", bound=ShotArrays)


def shots_section(data: ShotArrays) -> dict[str, NDArray]:
    """The arrays to hand to `write_archive`, in the oldest version that holds them."""
    header = data._origin.header()
    extras = data._settings.extras
    # A reader of version 1 loses nothing that it uses if it overlooks the order within jobs.
    version = 2 if extras or len(data._record()) > data.num_settings else 1
    if data._origin.needs_version_3 or data._averages is not None:
        version = 3
    if "echoed" in extras:
        version = 4
    if data._origin.device is not None:
        version = 5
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
        header |= {} if data._averages.is_calibrated else {"uncalibrated": True}
    return section(
        "shots", version, header | {"extras": extras} if version > 1 or extras else header, **arrays
    )


def read_section(kind: type[Shots], archive: Archive) -> Shots:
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
    data = kind._with_record(settings, pieces, packed, origin)
    if "averages" in extras:
        averages = Averages.restored(archive, settings.bases, is_calibrated=not header.get("uncalibrated"))
        data = replace(data, _averages=averages)
    return replace(data, _mid=mid_circuit.restored(archive, counts)) if "mid_bits" in extras else data
