"""Shots as a table, such as `time_us,prep,basis,outcome,count`."""

import math
import re
import statistics
from array import array
from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import table_cells as cells
from .archive import write_atomically
from .csv_text import LineError, Rows, clean, decimal_marks
from .shot_file import check_size
from .table_cells import Column
from .table_counts import Table, entries
from .table_header import LAYOUT, NO_TIME, Layout, read_layout, squash, unit_exponent
from .table_sources import open_table
from .tallies import Setting, Tallies

_NUMBERS = ("time", "count", "shots", "probability")
# Headings of what was done to the qubits or the counts and has no place in a setting, unless it is off throughout.
_ALTERING = (
    "(osc|ramsey)freq.*|.*detun.*|.*phase.*|depths?|layers|dd|.*decoupling|(n|num)?pipulses"
    "|(discard|exclude|invert|leak|mitigat).*|(counts?|n|p)?[2-9]"
)
# Headings that set some rows apart, unless they are the same throughout.
_SELECTING = "valid|keep|good|weight|(herald|postselect).*"
_SEQUENCES = re.compile(r"echo|hahn|cpmg|\bxy-?\d|\bt2e\b", re.IGNORECASE)


def write_csv(
    file: Path,
    settings: dict[str, NDArray],
    preps: Iterable[str],
    bases: Iterable[str],
    paulis: Iterable[str] | None,
    shots: Iterable[NDArray],
) -> None:
    """Write the counts of each setting's outcomes `[shot, qubit]`."""
    extras = {}
    if "echoes" in settings:
        extras["echo"] = [str(int(echo)) for echo in settings["echoes"]]
    if "phases" in settings:
        extras["rz_rad"] = [" ".join(map(repr, row[::-1])) for row in settings["phases"].tolist()]
    layout = LAYOUT
    times = map(_microseconds, settings["times"].tolist())
    if paulis is not None:
        layout = LAYOUT.replace("time_us", "depth")
        times = map("{:.0f}".format, settings["times"].tolist())
        extras |= {"paulis": list(paulis)} if settings["paulis"].any() else {}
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


def _microseconds(seconds: float) -> str:
    # 5 * 1e-6 is a rounding error away from 5e-6, which is what was meant. Any other time loads back bit for bit,
    # because the decimal point moves in the text.
    short = f"{seconds:.10g}"
    text = short if math.isclose(float(short), seconds, rel_tol=1e-15) else repr(seconds)
    return f"{Decimal(text).scaleb(6).normalize():f}"


def read_table(source: Any) -> Tallies:
    """Read a data frame, or what `rereadable` returns."""
    with open_table(source) as (usual, rows):
        table = _read_columns(rows, usual)
        # A basis is never taken for a number, so it tells the width.
        width = statistics.mode(len(cells.basis_letters(text)[0]) for text in table["basis"].codes)
        bases = table["basis"].parse(lambda text: cells.parse_basis(text, width))
        qubits, places = _qubits(table, width)
        numbers: dict[tuple, int] = {}
        keys = zip(*_conditions(table, width), bases, places, strict=True)
        settings = [numbers.setdefault(key, len(numbers)) for key in keys]
        found = entries(table, settings, width)
        _check_unknown(table, settings)
        try:
            check_size(sum(count for _, _, count in found), len(qubits or ()) or width)
        except ValueError as error:
            raise LineError(table.lines[max(found, key=lambda entry: entry[2])[0]], error) from None
        if not any(count for _, _, count in found):
            raise LineError(None, "It holds no shots: every count is 0.")
    distinct = [
        Setting(time, prep, basis, echo, phases, paulis).placed(
            range(place, place + width), len(qubits or ()) or width
        )
        for time, prep, echo, phases, paulis, (basis, _), place in numbers
    ]
    owners: dict[Setting, int] = {}
    kept = [
        (
            owners.setdefault(distinct[settings[row]], len(owners)),
            (outcome ^ bases[row][1]) << places[row],
            count,
        )
        for row, outcome, count in found
        if count
    ]
    rows_of, outcomes, repeats = map(list, zip(*kept, strict=True))
    return Tallies(list(owners), rows_of, outcomes, repeats, qubits)


def _read_columns(rows: Rows, usual: str) -> Table:
    header_line, header = next(rows)
    try:
        layout = read_layout(header)
    except ValueError as error:
        raise LineError(header_line, error) from None
    names = {index: role for role, index in layout.roles.items() if role in ("time", "prep", "count")}
    names |= {layout.roles["time"]: "depth"} if layout.layered else {}
    used = [*layout.roles.values(), *layout.outcomes]
    columns = {index: Column(names.get(index, layout.headings[index])) for index in (*used, *layout.unknown)}
    # Beside other outcomes, an empty cell is one that never came.
    blanks = dict.fromkeys(layout.outcomes if len(layout.outcomes) > 1 else (), "0")
    if "echo" in layout.roles:
        blanks[layout.roles["echo"]] = "0"
    time = layout.roles["time"]
    unit = layout.roles.get("unit")
    lines = array("q")
    required = {index: columns[index].name for index in used}
    for line, row in rows:
        assert line is not None
        texts = [clean(cell) for cell in row] + [""] * (len(header) - len(row))
        if all(texts[i] == layout.headings[i] for i in used) or _is_remark(texts, layout, used):
            continue
        if (
            not texts[time][-1:].isdigit()
            and not _is_data(texts, layout)
            and (units := _units(texts, layout, line))
        ):
            layout = units
            continue
        _fill_blanks(texts, len(row), len(header), required, blanks, line)
        if unit is not None:
            texts[time] += f" {texts[unit]}"
        for index, column in columns.items():
            column.append(texts[index], line)
        lines.append(line)
    if not lines:
        raise LineError(None, "It has a header but no rows.")
    numeric = [*(index for role, index in layout.roles.items() if role in _NUMBERS), *layout.outcomes]
    marks = decimal_marks(
        re.sub(r"[^\d.,]+$", "", text) for index in numeric for text in columns[index].codes
    )
    return Table(layout, header_line, columns, lines, marks, usual)


def _fill_blanks(
    texts: list[str], cells: int, headings: int, required: dict[int, str], blanks: dict[int, str], line: int
) -> None:
    """Refuse a row of so many `cells` unless it has every `required` column, or `blanks` says what that means."""
    if any(texts[headings:]):
        cause = f"The row has {cells} cells, but the header has {headings}."
        raise LineError(line, f"{cause} A decimal comma needs quotes or another delimiter.")
    for index, name in required.items():
        if texts[index]:
            continue
        if index not in blanks or index >= cells:
            hint = " Is the file truncated?" if cells < headings else ""
            raise LineError(line, f"The {name} is missing.{hint}")
        texts[index] = blanks[index]


def _is_data(texts: list[str], layout: Layout) -> bool:
    outcome = texts[layout.roles["outcome"]] if "outcome" in layout.roles else ""
    return (
        outcome.isdigit()
        or re.fullmatch("[ixyz +-]+", texts[layout.roles["basis"]].lower().strip("-")) is not None
    )


def _is_remark(texts: list[str], layout: Layout, used: list[int]) -> bool:
    """Whether the row is empty, only dashes, a comment, or a total."""
    if not any(texts[index].strip("-") for index in used):
        return True
    first = texts[0].casefold()
    if not first.startswith(("#", "```", "total", "sum")):
        return False
    # A row of data may be commented out, but #DIV/0! is a ruined cell, and an extra column holds anything.
    return not _is_data(texts, layout) or (0 in used and re.match(r"#\s*(['\d+|-]|q)", first) is not None)


def _units(texts: list[str], layout: Layout, line: int) -> Layout | None:
    """The layout with what a row of units adds; `None` if the row is something else."""
    text = texts[layout.roles["time"]]
    try:
        exponent = unit_exponent(text)
    except ValueError as error:
        raise LineError(line, error) from None
    if exponent is None:
        return None
    if layout.exponent not in (None, exponent):
        raise LineError(line, f"The unit {text!r} is not the one given above.")
    percent = frozenset(index for index, unit in enumerate(texts) if "%" in unit)
    return replace(layout, exponent=exponent, percent=layout.percent | percent)


def _conditions(table: Table, width: int) -> tuple[list, ...]:
    """The time, the preparation, the echo, the phases and the Paulis of each row."""
    layout = table.layout
    size = len(table.lines)
    if table.get("paulis") and not layout.layered:
        raise LineError(table.header_line, "The column paulis needs a column depth in place of the time.")
    times = _depths(table) if layout.layered else _times(table)
    return (
        times,
        table["prep"].parse(cells.prep_parser(table["prep"].codes, width)),
        table["echo"].parse(cells.parse_flag) if table.get("echo") else [False] * size,
        table["rz"].parse(lambda text: cells.parse_angles(text, width)) if table.get("rz") else [()] * size,
        table["paulis"].parse(lambda text: cells.parse_paulis(text, width))
        if table.get("paulis")
        else ["I" * width if layout.layered else ""] * size,
    )


def _depths(table: Table) -> list[float]:
    return table["time"].parse(lambda text: cells.parse_count(text, table.marks or {table.usual}, "layers"))


def _times(table: Table) -> list[float]:
    layout = table.layout
    if (
        layout.exponent is None
        and not table.get("unit")
        and not any(re.search(r"\d\D*s", t.lower()) for t in table["time"].codes)
    ):
        heading = layout.headings[layout.roles["time"]]
        raise LineError(table.header_line, f"The column {heading!r} has no unit, and there is {NO_TIME}.")
    # Where the numbers do not show their locale, the delimiter suggests it. That is enough to read a whole
    # count, but not to take a mark in a time for a thousands separator.
    return table["time"].parse(
        lambda text: cells.parse_time(text, table.marks or {table.usual} & set(text), layout.exponent)
    )


def _qubits(table: Table, width: int) -> tuple[tuple[int, ...] | None, list[int]]:
    """The qubits that a column names, and the position among them of each row's qubit."""
    column = table.get("qubit")
    named = []
    if column and len(column.codes) > 1 and width > 1:
        cause = f"The {column.name} column changes, but the labels have {width} qubits."
        raise LineError(column.first_lines[1], f"{cause} Only sweeps of one qubit can share a table.")
    if column and width == 1:
        try:
            named = column.parse(cells.parse_qubit)
        except LineError:
            # One name throughout, such as "alice", tells nothing apart.
            if len(column.codes) > 1:
                raise
    places = {qubit: place for place, qubit in enumerate(sorted(set(named)))}
    return tuple(places) or None, [places[qubit] for qubit in named] or [0] * len(table.lines)


def _check_unknown(table: Table, settings: list[int]) -> None:
    """Refuse a column that we cannot use if it seems to change what the rows mean."""
    for index in table.layout.unknown:
        column = table.columns[index]
        name = squash(table.layout.headings[index])
        for number, (text, line) in enumerate(zip(column.codes, column.first_lines, strict=True)):
            said = f"The column {column.name!r} holds {text[:40]!r}"
            if _SEQUENCES.search(text) and not table.get("echo"):
                raise LineError(
                    line, f"{said}. Add a column echo, with 1 for one X pulse half way and 0 for none."
                )
            if (re.fullmatch(_ALTERING, name) and not cells.is_off(text)) or (
                re.fullmatch(_SELECTING, name) and number
            ):
                hint = (
                    " Give a virtual Z rotation before the measurement as rz_rad."
                    if re.search("freq|detun|phase", name)
                    else ""
                )
                raise LineError(
                    line,
                    f"{said}, which changes what the row means.{hint} If it does not, remove the column.",
                )
        if not 1 < len(column.codes) < len(settings):
            continue
        # A value of its own for each row is a serial number. Otherwise, rows that it alone tells apart are no repeats.
        outcomes = table["outcome"].rows if table.get("outcome") else [0] * len(settings)
        first: dict[tuple[int, int], int] = {}
        for row, key in enumerate(zip(settings, outcomes, strict=True)):
            if column.rows[twin := first.setdefault(key, row)] != column.rows[row]:
                raise LineError(
                    table.lines[row],
                    f"The unknown column {column.name!r} tells this row from number {table.lines[twin]}, which has "
                    "the same setting. Read each part on its own, or name the column run if they are repeats.",
                )
