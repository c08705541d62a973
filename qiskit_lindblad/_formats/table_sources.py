"""Where tables come from: text files, streams, workbooks and data frames, each as rows of text."""

import os
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias

from .._support.optional import require
from .._support.words import described, listed
from .archive import FormatError, Location, PathLike, check_path
from .csv_text import MAX_TITLE_LINES, LineError, Rows, number_text, open_text, read_rows
from .limits import MAX_ROWS, MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS
from .table_header import example, likeness

if TYPE_CHECKING:
    import pandas

Source: TypeAlias = "PathLike | IO | pandas.DataFrame"

_MAX_FILE_BYTES = 256 << 30
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
# The `likeness` of a header with a time and labels, and of one with a time and values.
_WHOLE_HEADER = 6
_BARE_HEADER = 3


def is_frame(source: object) -> bool:
    # Whoever has a data frame has imported pandas.
    return isinstance(source, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def rereadable(source: Any) -> Path | BytesIO:
    """A regular file, or else the content of a stream, a pipe or standard input ("-") under its `name`."""
    if isinstance(source, str | os.PathLike):
        file = check_path(source)
        if str(file) == "-" and not file.exists():
            source = sys.stdin
        elif file.is_file():
            return file
        else:
            with file.open("rb") as stream:
                return rereadable(stream)
    if not hasattr(source, "read"):
        raise TypeError(
            f"path must be a file name, an open file or a pandas data frame, not {described(source)}."
        )
    content = (getattr(source, "buffer", source) if source is sys.stdin else source).read()
    held = BytesIO(content.encode(errors="replace") if isinstance(content, str) else content)
    held.name = "Standard input" if source is sys.stdin else str(getattr(source, "name", "The stream"))
    return held


def holds_archive(file: Path | BytesIO) -> bool:
    """Whether it starts as a zip file does, and is no workbook."""
    with _binary(file) as stream:
        return stream.read(4) in (b"PK\x03\x04", b"PK\x05\x06") and not _is_workbook(stream)


@contextmanager
def open_table(source: Any) -> Iterator[tuple[str, Rows]]:
    """The decimal mark to expect, and the rows from the header on. A `LineError` inside gains the source's name."""
    name = "The data frame" if is_frame(source) else source.name if isinstance(source, BytesIO) else source
    word = "row"
    header = list[str]()

    def watched(rows: Rows) -> Rows:
        for number, cells in islice(rows, 1):
            header.extend(cells)
            yield number, cells
        yield from rows

    try:
        if is_frame(source):
            _check_rows(name, len(source))
            yield ".", watched(_frame_rows(source))
            return
        with _binary(source) as stream:
            start = stream.read(4)
            size = stream.seek(0, os.SEEK_END)
            stream.seek(0)
            if size > _MAX_FILE_BYTES:
                raise FormatError(f"{name} has {size >> 30:,} GiB; the limit is {_MAX_FILE_BYTES >> 30} GiB.")
            if not size:
                raise FormatError(f"{name} is empty.")
            if start == _OLD_WORKBOOK:
                raise FormatError(
                    f"{name} is an .xls or an encrypted workbook. Save it as plain .xlsx or CSV."
                )
            if start == b"PK\x03\x04":
                yield ".", watched(_sheet_rows(name, stream))
                return
            _check_rows(name, _line_count(stream, size) - MAX_TITLE_LINES)
            with open_text(stream) as text:
                word = "line"
                if (table := read_rows(text, likeness, _WHOLE_HEADER)) is None:
                    raise FormatError(
                        f"{name} is neither an .npz file nor a CSV file with a header. {example()}"
                    )
                yield "," if table[0] == ";" else ".", watched(table[1])
    except LineError as error:
        line, cause = error.args
        place = "" if line is None else f", {word} {line}"
        raise FormatError(f"{name}{place}: {cause} {example(header)}") from None


def _check_rows(name: object, count: int) -> None:
    if count > MAX_ROWS:
        raise FormatError(f"{name} is past the limit of {MAX_ROWS:,} rows. Add up the counts of equal rows.")


def _line_count(stream: IO[bytes], size: int) -> int:
    """Counted only as far as the limit, and only if the file is large enough to reach it."""
    count = 0
    while size > MAX_ROWS and count <= MAX_ROWS + MAX_TITLE_LINES and (block := stream.read(1 << 24)):
        count += block.count(b"\n")
    stream.seek(0)
    return count


def _binary(file: Location) -> IO[bytes]:
    return BytesIO(file.getvalue()) if isinstance(file, BytesIO) else open(file, "rb")


def _is_workbook(stream: IO[bytes]) -> bool:
    # The reader of archives names what is wrong with a damaged zip file.
    with suppress(zipfile.BadZipFile, OSError, ValueError, RuntimeError), zipfile.ZipFile(stream) as members:
        return "xl/workbook.xml" in members.namelist()
    return False


def _frame_rows(frame: "pandas.DataFrame") -> Rows:
    """Rows count from 0, as in `iloc`."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    yield None, [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    cells = frame.astype(object).where(frame.notna(), None)
    yield from enumerate([_text(value) for value in row] for row in cells.itertuples(index=False, name=None))


def _sheet_rows(name: object, stream: IO[bytes]) -> Rows:
    sheets = _sheets(name, stream)
    scores = {
        title: [min(likeness(row), _WHOLE_HEADER) for _, row in rows[:MAX_TITLE_LINES]] or [0]
        for title, rows in sheets.items()
    }
    best = max(map(max, scores.values()))
    tables = [title for title in sheets if max(scores[title]) == best]
    if len(tables) > 1 and best >= _BARE_HEADER:
        raise FormatError(
            f"{name} has a table on each of the sheets {listed(tables)}. Save the one to read on its own, "
            "or join them with a column for the qubit."
        )
    rows = sheets[tables[0]][scores[tables[0]].index(best) :] or [(1, [])]
    # A sheet does not store the empty cells at the end of a row.
    width = len(rows[0][1])
    return ((number, cells + [""] * (width - len(cells))) for number, cells in rows)


def _sheets(name: object, stream: IO[bytes]) -> dict[str, list[tuple[int, list[str]]]]:
    openpyxl = require("openpyxl", "excel")
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(stream).infolist())
        if size > MAX_WORKBOOK_BYTES:
            raise FormatError(
                f"{name} unpacks to {size >> 20:,} MiB; the limit is {MAX_WORKBOOK_BYTES >> 20:,} MiB. Save it as CSV."
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it drops
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            return {sheet.title: list(_filled_rows(name, sheet)) for sheet in book.worksheets}
    except FormatError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise FormatError(f"{name} is a damaged workbook ({type(error).__name__}: {error}).") from error


def _filled_rows(name: object, sheet: Any) -> Iterator[tuple[int, list[str]]]:
    """Each row up to its last value. A cell with a format alone can lie a million rows away."""
    sheet.reset_dimensions()  # some programs state them wrongly
    count = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        count += len(row)
        if count > MAX_WORKBOOK_CELLS:
            raise FormatError(
                f"{name} is past the limit of {MAX_WORKBOOK_CELLS:,} cells on its sheet {sheet.title!r}, empty ones "
                "with a format included. Save it as CSV."
            )
        filled = [index for index, cell in enumerate(row) if cell.value is not None]
        if filled:
            yield number, [_cell_text(cell) for cell in row[: filled[-1] + 1]]


def _cell_text(cell: Any) -> str:
    if isinstance(cell.value, int | float) and "%" in cell.number_format:
        return f"{100 * cell.value:.15g}%"
    return _text(cell.value)


def _text(value: object) -> str:
    if isinstance(value, float):
        return number_text(value)
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
