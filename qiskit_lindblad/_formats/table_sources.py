"""Where tables come from: text files, streams, workbooks and data frames, each as rows of text."""

import os
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from itertools import chain, islice
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias

from .._support.optional import require
from .._support.words import described, listed
from .archive import FormatError, Location, PathLike, check_path
from .csv_text import MAX_TITLE_LINES, LineError, Rows, number_text, open_text, read_rows
from .table_header import example, likeness

if TYPE_CHECKING:
    import pandas

Source: TypeAlias = "PathLike | IO | pandas.DataFrame"

_MAX_FILE_BYTES = 256 << 30
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_WHOLE_HEADER = 6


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
    openpyxl = require("openpyxl", "excel")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it drops
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = {sheet.title: _cells(sheet) for sheet in book.worksheets}
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise FormatError(f"{name} is a damaged workbook ({type(error).__name__}: {error}).") from error
    scores = {
        title: [likeness(row) for row in rows[:MAX_TITLE_LINES]] or [0] for title, rows in sheets.items()
    }
    tables = [title for title in sheets if max(scores[title]) >= _WHOLE_HEADER]
    if len(tables) > 1:
        raise FormatError(
            f"{name} has a table on each of the sheets {listed(tables)}. Save the one to read on its own, "
            "or join them with a column for the qubit."
        )
    title = max(sheets, key=lambda title: max(scores[title]))
    capped = [min(score, _WHOLE_HEADER) for score in scores[title]]
    return islice(enumerate(chain(sheets[title], [[]]), 1), capped.index(max(capped)), None)


def _cells(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = [
        [
            f"{100 * cell.value:.15g}%"
            if isinstance(cell.value, int | float) and "%" in cell.number_format
            else _text(cell.value)
            for cell in row
        ]
        for row in sheet.iter_rows()
    ]
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def _text(value: object) -> str:
    if isinstance(value, float):
        return number_text(value)
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
