"""Text tables as people save them: encodings, delimiters, titles, and numbers in either locale."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import TextIO

from .archive import FormatError

_MAX_LINE = 1 << 20
_MAX_TITLE_LINES = 1000
# UTF-32's little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "‘": "'", "\ufeff": None, "\u200b": None, "\x1a": None}
)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)


def line_error(file: Path, line: int, cause: object) -> FormatError:
    return FormatError(f"{file}, line {line}: {cause}")


def open_text(file: Path) -> TextIO:
    with file.open("rb") as stream:
        start = stream.read(4096)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    # The data is ASCII, so the code page of a title or a remark does not matter.
    return file.open(encoding=encoding, errors="replace", newline="")


def read_table(
    file: Path, stream: TextIO, is_header: Callable[[list[str]], bool]
) -> tuple[str, Iterator[tuple[int, list[str]]]] | None:
    """The delimiter, and the rows from the header on with their line numbers; `None` without a header."""
    lines = _lines(file, stream)
    for skipped, line in zip(range(_MAX_TITLE_LINES), lines, strict=False):
        for delimiter in ",;\t|":
            if is_header(line.split(delimiter)):
                return delimiter, _rows(file, chain([line], lines), delimiter, skipped)
    return None


def _lines(file: Path, stream: TextIO) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: stream.readline(_MAX_LINE), ""), 1):
        if len(line) == _MAX_LINE:
            raise line_error(file, number, f"The line is longer than {_MAX_LINE:,} characters.")
        yield line


def _rows(file: Path, lines: Iterable[str], delimiter: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    ended = False

    def watched() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    reader = csv.reader(watched(), delimiter=delimiter, skipinitialspace=True)
    line = skipped + 1
    try:
        for row in reader:
            # The reader looks past the last line only while a quote is open, having swallowed the rest.
            if ended:
                raise line_error(file, line, "A quotation mark is never closed.")
            yield line, row
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise line_error(file, line, f"The row cannot be read ({error}).") from None


def clean(cell: str) -> str:
    """The cell without padding and without the marks that keep it text in a spreadsheet."""
    if not cell.isascii() or "\x1a" in cell:
        cell = unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES)
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")


def decimal_marks(numbers: Iterable[str]) -> set[str]:
    """The decimal marks that these numbers prove to be in use; `1,234` alone proves nothing."""
    marks = set()
    for text in numbers:
        found = re.findall("[.,]", text)
        if found and not _EITHER_WAY.fullmatch(text):
            last = found[-1]
            marks.add(last if found.count(last) == 1 else ".,".replace(last, ""))
    return marks


def parse_number(text: str, marks: set[str]) -> Decimal:
    """Read a number whose decimal mark, unless the text itself shows it, is one of `marks`."""
    if _EITHER_WAY.fullmatch(text) and len(marks) != 1:
        whole, part = re.split("[.,]", text)
        raise ValueError(
            f"{text!r} could mean {whole}{part} or {whole}.{part}0. Save it without thousands "
            "separators, or with another number of decimals."
        )
    mark = min(decimal_marks([text]) or marks or ".")
    whole, point, part = text.partition(mark)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}([., '_]\d{3})+", whole):
        whole = re.sub("[., '_]", "", whole)
    plain = whole + "." * len(point) + part
    if not _NUMBER.fullmatch(plain):
        raise ValueError(f"{text[:40]!r} is not a finite number.")
    return Decimal(plain)
