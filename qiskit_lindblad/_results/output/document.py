"""Headings, sentences and tables, rendered as plain text or as HTML."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

_WIDTH = 100
# A page without a style for tables would run the columns together.
_CELL_STYLE = "text-align:left;padding:0.15em 1.2em 0.15em 0"
_COLOURS = {"good": "#1a9850", "bad": "#d73027"}


@dataclass(frozen=True)
class Section:
    """A heading, an optional table whose first row is its header, and remarks below it."""

    heading: str
    table: Sequence[Sequence[str]] = ()
    remarks: Sequence[str] = ()
    tone: str = ""


def omitted(count: int, most: int) -> list[str]:
    """The remark under a table that shows `most` of `count` rows."""
    return [f"... and {count - most} more."] if count > most else []


def to_text(sections: Sequence[Section]) -> str:
    return "\n\n".join("\n".join(map(_printable, _lines(section))) for section in sections)


def to_html(sections: Sequence[Section]) -> str:
    # The classes keep a notebook from reading dollar signs in a name as LaTeX.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(_html, sections))}</div>'


def _printable(line: str) -> str:
    """Text from a file must not reach a terminal as control codes."""
    return "".join(c if c.isprintable() else " " for c in line).rstrip()


def _lines(section: Section) -> Iterator[str]:
    yield section.heading
    columns = [_aligned(column) for column in zip(*section.table, strict=True)]
    for row in zip(*columns, strict=True):
        yield "  " + "   ".join(row)
    for remark in section.remarks:
        yield from textwrap.wrap(remark, _WIDTH, initial_indent="  ", subsequent_indent="    ")


def _aligned(column: Sequence[str]) -> list[str]:
    """Pad the cells to one width, with the ± of plain numbers under each other."""
    signs = [cell.find("±") if cell.count("±") == 1 else -1 for cell in column]
    cells = [" " * (max(signs) - at) * (at >= 0) + cell for cell, at in zip(column, signs, strict=True)]
    return [cell.ljust(max(map(len, cells))) for cell in cells]


def _html(section: Section) -> str:
    colour = f";color:{_COLOURS[section.tone]}" if section.tone else ""
    parts = [f'<p style="margin:0.9em 0 0.3em{colour}"><b>{escape(section.heading)}</b></p>']
    if section.table:
        header, *body = section.table
        rows = "".join(_row(row, "td") for row in body)
        parts.append(f"<table><thead>{_row(header, 'th')}</thead><tbody>{rows}</tbody></table>")
    parts += [f'<p style="margin:0.2em 0">{escape(remark)}</p>' for remark in section.remarks]
    return "".join(parts)


def _row(cells: Sequence[str], tag: str) -> str:
    return "<tr>" + "".join(f'<{tag} style="{_CELL_STYLE}">{escape(c)}</{tag}>' for c in cells) + "</tr>"
