"""Shots as a table of counts: `time_us,prep,basis,outcome,count`."""

import math
import re
import statistics
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from operator import itemgetter
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .._pauli.labels import PREP_LETTERS, check_label
from .archive import FormatError, write_atomically
from .csv_text import clean, decimal_marks, line_error, open_text, parse_number, read_table
from .shot_file import check_size

_T = TypeVar("_T")

_LAYOUT = "time_us,prep,basis,outcome,count"
_MAX_FILE_BYTES = 256 << 30
_EXPONENTS = {"times": 0, "timems": -3, "timeus": -6, "timens": -9}
_SYNONYMS = {"preparation": "prep", "counts": "count"}
_FIELDS = ("time", "prep", "basis", "outcome", "count")
_UPPER = str.maketrans("ixyz", "IXYZ")
_SPREADSHEET_DIGITS = 15
_ADVICE = "Import the column into the spreadsheet as text, or put ' before each label."


def write_csv(
    file: Path,
    settings: dict[str, NDArray],
    preps: Iterable[str],
    bases: Iterable[str],
    shots: Iterable[NDArray],
) -> None:
    """Write the counts of each setting's outcomes `[shot, qubit]`."""
    echoes = settings.get("echoes")
    with write_atomically(file) as stream:
        stream.write(f"{_LAYOUT}{',echo' * (echoes is not None)}\n".encode())
        for index, (time, prep, basis, bits) in enumerate(
            zip(settings["times"].tolist(), preps, bases, shots, strict=True)
        ):
            end = b"" if echoes is None else b",%d" % echoes[index]
            # Moving the decimal point in text, not multiplying, lets the time load back bit for bit.
            micros = Decimal(repr(time)).scaleb(6)
            digits = np.ascontiguousarray(bits[:, ::-1] + ord("0"))
            outcomes, counts = np.unique(digits.view(f"S{len(prep)}"), return_counts=True)
            # An apostrophe keeps +0 from becoming a formula in a spreadsheet, and 01 a number.
            start = f"{micros.normalize():f},'{prep},{basis},'".encode()
            stream.writelines(
                b"%b%b,%d%b\n" % (start, *row, end) for row in zip(outcomes, counts, strict=True)
            )


@dataclass
class _Column:
    """The cells of a column. Each distinct text is kept, and later parsed, once."""

    file: Path
    name: str
    codes: dict[str, int] = field(default_factory=dict)
    first_lines: array = field(default_factory=lambda: array("q"))
    rows: array = field(default_factory=lambda: array("q"))

    def append(self, text: str, line: int) -> None:
        code = self.codes.setdefault(text, len(self.codes))
        if code == len(self.first_lines):
            self.first_lines.append(line)
        self.rows.append(code)

    def parse(self, parser: Callable[[str], _T]) -> list[_T]:
        values = []
        for text, line in zip(self.codes, self.first_lines, strict=True):
            try:
                values.append(parser(text))
            except ValueError as error:
                raise line_error(self.file, line, f"In the {self.name} column: {error}") from None
        return values


def read_csv(file: Path) -> tuple[list[tuple[float, str, str, bool]], list[int], list[int], list[int]]:
    """The settings, and the setting, the outcome as an integer and the count of each row."""
    if (size := file.stat().st_size) > _MAX_FILE_BYTES:
        raise FormatError(f"{file} has {size >> 30:,} GiB; the limit is {_MAX_FILE_BYTES >> 30} GiB.")
    if not size and file.is_file():
        raise FormatError(f"{file} is empty.")
    with open_text(file) as stream:
        table = read_table(file, stream, _is_header)
        if table is None:
            raise FormatError(f"{file} is neither an .npz file nor a CSV file with the header {_LAYOUT}.")
        delimiter, rows = table
        exponent, (time, prep, basis, outcome, count, *echo) = _read_columns(file, rows)
    if not time.rows:
        raise FormatError(f"{file} has a header but no rows.")

    # Where the numbers do not show their locale, the delimiter suggests it. That is enough to read a whole
    # count, but not to take a mark in a time for a thousands separator.
    usual = "," if delimiter == ";" else "."
    marks = decimal_marks([*time.codes, *count.codes])
    seconds = time.parse(lambda text: _time(text, marks or ({usual} & set(text)), exponent))
    counts = count.parse(lambda text: _count(text, marks or {usual}))
    # A basis is never taken for a number, so it tells the width.
    width = statistics.mode(map(len, basis.codes))
    bases = basis.parse(lambda text: check_label(text.translate(_UPPER), width, what="basis"))
    preps = _labels(prep, width, PREP_LETTERS, "preparation")
    outcomes = _labels(outcome, width, "01", "outcome")
    try:
        check_size(sum(counts[code] for code in count.rows), width)
    except ValueError as error:
        largest = max(range(len(counts)), key=counts.__getitem__)
        raise line_error(file, count.first_lines[largest], error) from None

    echoed = np.array(echo[0].parse(_flag))[echo[0].rows].tolist() if echo else [False] * len(time.rows)
    keys: dict[tuple[float, str, str, bool], int] = {}
    repeats = np.array(counts)[count.rows]
    owners = [
        keys.setdefault((seconds[t], preps[p], bases[b], e), len(keys))
        for t, p, b, e, repeat in zip(time.rows, prep.rows, basis.rows, echoed, repeats, strict=True)
        if repeat
    ]
    if not keys:
        raise FormatError(f"{file} holds no shots: every count is 0.")
    kept = repeats > 0
    values = [int(label, 2) for label in outcomes]
    return list(keys), owners, [values[code] for code in np.array(outcome.rows)[kept]], repeats[kept].tolist()


def _name(cell: str) -> str:
    # A µ from a legacy code page arrives as the replacement character.
    name = re.sub("[^a-z0-9]", "", re.sub("[μ\ufffd](?=s)", "u", clean(cell).casefold()))
    return _SYNONYMS.get(name, name)


def _is_header(cells: list[str]) -> bool:
    names = {"time" if name in _EXPONENTS else name for name in map(_name, cells)}
    return len(names.intersection(_FIELDS)) >= 3


def _locate(header: list[str]) -> tuple[int, list[int]]:
    """The power of ten of the time unit, and the index of each field."""
    names = [_name(cell) for cell in header]
    # The heading "times" is a plural, not a time in seconds.
    names = [
        "" if clean(cell).lower() in ("time", "times") else n for cell, n in zip(header, names, strict=True)
    ]
    indices = []
    for wanted in _FIELDS + ("echo",) * ("echo" in names):
        found = [i for i, name in enumerate(names) if name in (_EXPONENTS if wanted == "time" else [wanted])]
        if not found:
            missing = "time_s, time_ms, time_us or time_ns" if wanted == "time" else wanted
            raise ValueError(f"The header has no column {missing}; the layout is {_LAYOUT}.")
        if len(found) > 1:
            twins = " and ".join(repr(clean(header[i])) for i in found)
            raise ValueError(f"The columns {twins} both give the {wanted}; keep one.")
        indices += found
    return _EXPONENTS[names[indices[0]]], indices


def _read_columns(file: Path, rows: Iterator[tuple[int, list[str]]]) -> tuple[int, list[_Column]]:
    line, header = next(rows)
    try:
        exponent, indices = _locate(header)
    except ValueError as error:
        raise line_error(file, line, error) from None
    columns, pick = [_Column(file, name) for name in (*_FIELDS, "echo")[: len(indices)]], itemgetter(*indices)
    headings = [clean(cell) for cell in pick(header)]
    for line, row in rows:
        cells = [clean(cell) for cell in pick(row + [""] * (len(header) - len(row)))]
        if cells == headings or _is_remark(row, cells, indices):
            continue
        if any(map(clean, row[len(header) :])):
            cause = f"The row has {len(row)} cells, but the header has {len(header)}."
            raise line_error(file, line, f"{cause} A decimal comma needs quotes or another delimiter.")
        for column, cell in zip(columns, cells, strict=True):
            if not cell:
                cut = " Is the file truncated?" * (len(row) < len(header))
                raise line_error(file, line, f"The {column.name} is missing." + cut)
            column.append(cell, line)
    return exponent, columns


def _is_remark(row: list[str], cells: list[str], indices: list[int]) -> bool:
    """Whether the row is empty, a comment, or a total."""
    if not any(cells):
        return True
    first = row[0].lstrip().casefold()
    if not (re.fullmatch("[IXYZixyz]+", cells[2]) or cells[3].isdigit()):
        return first.startswith(("#", "total", "sum"))
    # A row of data may be commented out, but #DIV/0! is a ruined cell, and an extra column holds anything.
    return 0 in indices and re.match(r"#\s*['\d+-]", first) is not None


def _time(text: str, marks: set[str], exponent: int) -> float:
    seconds = float(parse_number(text, marks).scaleb(exponent))
    if seconds < 0 or not math.isfinite(seconds):
        raise ValueError(f"{text!r} is {'negative' if seconds < 0 else 'not finite'}.")
    return abs(seconds)


def _count(text: str, marks: set[str]) -> int:
    number = parse_number(text, marks)
    if number < 0 or number != int(number):
        raise ValueError(f"{text!r} is {'negative' if number < 0 else 'not a whole number of shots'}.")
    return int(number)


def _flag(text: str) -> bool:
    if text.lower() not in ("0", "1", "false", "true"):
        raise ValueError(f"{text!r} is neither 0 nor 1.")
    return text.lower() in ("1", "true")


def _labels(column: _Column, width: int, letters: str, what: str) -> list[str]:
    """The column's labels, with the leading zeros that a spreadsheet dropped, where that is certain."""
    texts = [re.sub(r"^(\d+)[.,]00?$", r"\1", text) for text in column.codes]
    numerals = [text for text in texts if text.isdigit()]
    zeros_kept = any(len(text) == width > 1 and text[0] == "0" for text in numerals)
    # A spreadsheet reads +01 as 1, just as it does 001.
    signs_lost = any("+" in text or "-" in text for text in texts) and not any(
        re.fullmatch(r"\+[01]+|-0[01]*", text) and len(text) == width for text in texts
    )
    tails = [text[_SPREADSHEET_DIGITS:] for text in numerals if len(text) > _SPREADSHEET_DIGITS]
    rounded = bool(tails) and not any("1" in tail for tail in tails)
    plain = dict(zip(column.codes, texts, strict=True))

    def restore(cell: str) -> str:
        text = plain[cell].lower()
        if re.fullmatch(r"#.*|err:\d+|[\d.,]+e\+?\d+", text):
            raise ValueError(f"A spreadsheet has turned the label into {cell!r}. {_ADVICE}")
        if len(text) < width and not zeros_kept and re.fullmatch("0|1[01]*", text):
            if signs_lost:
                readings = f"{text.zfill(width)!r} or {'+' + text.zfill(width - 1)!r}"
                raise ValueError(f"{cell!r} was read as a number, and could be {readings}. {_ADVICE}")
            if rounded:
                raise ValueError(
                    f"{cell!r} was read as a number, and longer labels have kept only their first "
                    f"{_SPREADSHEET_DIGITS} digits. {_ADVICE}"
                )
            text = text.zfill(width)
        return check_label(text, width, letters=letters, what=what)

    return column.parse(restore)
