"""Writing shots as a CSV file that `shot_table.py` reads back."""

import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .archive import write_atomically
from .table_header import LAYOUT


def write_counts(
    file: Path,
    settings: dict[str, NDArray],
    preps: Iterable[str],
    bases: Iterable[str],
    echoes: Iterable[str],
    paulis: Iterable[str] | None,
    shots: Iterable[NDArray],
) -> None:
    """Write the counts of each setting's outcomes `[shot, qubit]`."""
    extras = _extra_columns(settings, echoes)
    layout = LAYOUT
    times = map(_microseconds, settings["times"].tolist())
    if paulis is not None:
        layout = LAYOUT.replace("time_us", "depth")
        times = map("{:.0f}".format, settings["times"].tolist())
        if settings["paulis"].any():
            extras["paulis"] = list(paulis)
    rows = zip(times, preps, bases, shots, *extras.values(), strict=True)
    with write_atomically(file) as stream:
        stream.write(f"{','.join([layout, *extras])}\n".encode())
        for time, prep, basis, bits, *more in rows:
            digits = np.ascontiguousarray(bits[:, ::-1] + ord("0"))
            outcomes, counts = np.unique(digits.view(f"S{len(prep)}"), return_counts=True)
            # An apostrophe keeps +0 from becoming a formula in a spreadsheet, and 01 a number.
            start = f"{time},'{prep},{basis},'".encode()
            end = ",".join(["", *more]).encode()
            stream.writelines(
                b"%b%b,%d%b\n" % (start, *row, end) for row in zip(outcomes, counts, strict=True)
            )


def write_averages(
    file: Path,
    settings: dict[str, NDArray],
    preps: Iterable[str],
    bases: Sequence[str],
    echoes: Iterable[str],
    paulis: Iterable[str] | None,
    numbers: Mapping[str, NDArray],
) -> None:
    """Write a row for each setting that measures a qubit, with the `numbers` under their headings."""
    lengths = settings["times"].tolist()
    columns = {
        **(
            {"time_us": map(_microseconds, lengths)}
            if paulis is None
            else {"depth": map("{:.0f}".format, lengths)}
        ),
        "prep": (f"'{prep}" for prep in preps),
        "basis": bases,
        **{heading: map(repr, values.tolist()) for heading, values in numbers.items()},
        **_extra_columns(settings, echoes),
        **({"paulis": paulis} if paulis is not None and settings["paulis"].any() else {}),
    }
    rows = (row for row in zip(*columns.values(), strict=True) if row[2].strip("I"))
    with write_atomically(file) as stream:
        stream.writelines(f"{','.join(row)}\n".encode() for row in [columns, *rows])


def _extra_columns(settings: dict[str, NDArray], echoes: Iterable[str]) -> dict[str, list[str]]:
    extras = {}
    if "echoed" in settings:
        extras["echo"] = list(echoes)
    elif "echoes" in settings:
        extras["echo"] = [str(int(echo)) for echo in settings["echoes"]]
    if "phases" in settings:
        extras["rz_rad"] = [" ".join(map(repr, row[::-1])) for row in settings["phases"].tolist()]
    return extras


def _microseconds(seconds: float) -> str:
    # 5 * 1e-6 is a rounding error away from 5e-6, which is what was meant. Any other time loads back bit for bit,
    # because the decimal point moves in the text.
    short = f"{seconds:.10g}"
    text = short if math.isclose(float(short), seconds, rel_tol=1e-15) else repr(seconds)
    return f"{Decimal(text).scaleb(6).normalize():f}"
