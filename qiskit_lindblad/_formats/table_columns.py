"""From the rows of a table to its columns, without its remarks, totals and repeated headers."""

import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .csv_text import LineError, Rows, clean, decimal_marks
from .limits import MAX_ROWS
from .table_cells import Column, parse_count
from .table_header import Layout, read_layout, unit_exponent

_NUMBERS = ("time", "count", "shots", "probability", "quadrature")
# Such as #DIV/0!, #NAME? or #N/A. These are ruined cells, not comments.
_SPREADSHEET_ERROR = re.compile(r"#(div/0!|value!|ref!|num!|null!|name\?|n/a)")


@dataclass(frozen=True)
class Table:
    """The columns in use by index, and the line of each row."""

    layout: Layout
    header_line: int | None
    columns: dict[int, Column]
    lines: Sequence[int]
    # The decimal marks that its numbers show, and the one that its delimiter suggests.
    marks: set[str]
    usual: str

    def get(self, role: str) -> Column | None:
        return self.columns.get(self.layout.roles.get(role, -1))

    def __getitem__(self, role: str) -> Column:
        return self.columns[self.layout.roles[role]]

    def counts(self, column: Column) -> list[int]:
        return column.parse(lambda text: parse_count(text, self.marks or {self.usual}))


def read_columns(rows: Rows, usual: str, *, sweep_is_named: bool) -> Table:
    """`usual` is the decimal mark to expect."""
    header_line, header = next(rows)
    try:
        layout = read_layout(header, sweep_is_named=sweep_is_named)
    except ValueError as error:
        raise LineError(header_line, error) from None
    names = {index: role for role, index in layout.roles.items() if role in ("time", "prep", "count")}
    if layout.layered:
        names[layout.roles["time"]] = "depth"
    used = [*layout.roles.values(), *layout.outcomes]
    kept = [*used, *layout.annotations.values(), *layout.unknown]
    columns = {index: Column(names.get(index, layout.headings[index])) for index in kept}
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
        may_be_units = not texts[time][-1:].isdigit() and not _is_data(texts, layout)
        if may_be_units and (with_units := _units(texts, layout, line)):
            layout = with_units
            continue
        _fill_blanks(texts, len(row), len(header), required, blanks, line)
        if unit is not None:
            texts[time] += f" {texts[unit]}"
        for index, column in columns.items():
            column.append(texts[index], line)
        lines.append(line)
        if len(lines) > MAX_ROWS:
            raise LineError(line, f"The table is past the limit of {MAX_ROWS:,} rows.")
    if not lines:
        raise LineError(None, "It has a header but no rows.")
    numeric = [*(index for role, index in layout.roles.items() if role in _NUMBERS), *layout.outcomes]
    numbers = (re.sub(r"[^\d.,]+$", "", text) for index in numeric for text in columns[index].codes)
    return Table(layout, header_line, columns, lines, decimal_marks(numbers), usual)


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
    if "outcome" in layout.roles and texts[layout.roles["outcome"]].isdigit():
        return True
    if "basis" in layout.roles:
        return re.fullmatch("[ixyz +-]+", texts[layout.roles["basis"]].lower().strip("-")) is not None
    return re.match(r"[#\s]*[-+.,]?\d", texts[layout.roles["time"]]) is not None


def _is_remark(texts: list[str], layout: Layout, used: list[int]) -> bool:
    """Whether the row is empty, only dashes, a comment, or a total."""
    if not any(texts[index].strip("-") for index in used):
        return True
    first = texts[0].casefold()
    if not first.startswith(("#", "```", "total", "sum")) or _SPREADSHEET_ERROR.fullmatch(first):
        return False
    if not _is_data(texts, layout):
        return True
    # A total has a number under the time too, so without labels only its first cell tells it from data.
    if re.fullmatch("totals?|sum", first.rstrip(":")) and not layout.roles.keys() & {"basis", "outcome"}:
        return 0 in used or 0 in layout.annotations.values()
    # A row of data may be commented out, but an extra column holds anything.
    return 0 in used and re.match(r"#\s*(['\d+|-]|q|t1|ramsey|echo)", first) is not None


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
