"""Text tables as people save them: encodings, delimiters, titles, and numbers in either locale."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from io import TextIOWrapper
from itertools import chain, islice
from typing import IO, TextIO

# The cells of each row, with its line number if it has one.
Rows = Iterator[tuple[int | None, list[str]]]

_MAX_LINE = 1 << 20
MAX_TITLE_LINES = 1000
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


class LineError(Exception):
    """The line at fault (or None) and the cause, on their way to whoever knows the table's name."""


def open_text(stream: IO[bytes]) -> TextIO:
    start = stream.read(4096)
    stream.seek(0)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    # The data is ASCII, so the code page of a title or a remark does not matter.
    return TextIOWrapper(stream, encoding=encoding, errors="replace", newline="")


def read_rows(stream: TextIO, likeness: Callable[[list[str]], int], enough: int) -> tuple[str, Rows] | None:
    """The delimiter, and the rows from the header on; `None` if no line is at all like a header.

    The header is the first line whose `likeness` is `enough`, or else the likeliest.
    """
    lines = _lines(stream)
    seen = []
    best = (0, 0, ",")
    for line in islice(lines, MAX_TITLE_LINES):
        seen.append(line)
        for delimiter in ",;\t|":
            if delimiter in line and (score := likeness(line.split(delimiter))) > best[0]:
                best = score, len(seen) - 1, delimiter
        if best[0] >= enough:
            break
    score, skipped, delimiter = best
    return (delimiter, _rows(chain(seen[skipped:], lines), delimiter, skipped)) if score else None


def _lines(stream: TextIO) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: stream.readline(_MAX_LINE), ""), 1):
        if len(line) == _MAX_LINE:
            raise LineError(number, f"The line is longer than {_MAX_LINE:,} characters.")
        yield line


def _rows(lines: Iterable[str], delimiter: str, skipped: int) -> Rows:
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
                raise LineError(line, "A quotation mark is never closed.")
            yield line, row
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise LineError(line, f"The row cannot be read ({error}).") from None


def clean(cell: str) -> str:
    """The cell without padding and without the marks that keep it text in a spreadsheet."""
    if not cell.isascii() or "\x1a" in cell:
        cell = unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES)
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")


def number_text(number: float) -> str:
    """A number as text that reads the same in every locale."""
    text = str(number)
    return text + "0" if _EITHER_WAY.fullmatch(text) else text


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
