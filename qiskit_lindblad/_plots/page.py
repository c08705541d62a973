"""A result as one HTML page that needs no other file."""

import base64
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from html import escape
from io import BytesIO
from typing import Any, NamedTuple

from .._formats.archive import PathLike, write_atomically
from .._results import history
from .._results.output.document import Section, to_html
from .._results.table import Tabulated
from .._support.optional import require
from .._version import __version__
from . import history as history_plot
from .chip import chip_size, draw_chip
from .chip_colours import Colouring

# Up to so many qubits all get their data drawn. Of more, only the worst do.
MOST_DRAWN = 6
_WORST = 3
_USUAL_SIZE = 8, 4.8
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #161616; max-width: 62em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.15em 1.4em 0.15em 0; border-bottom: 1px solid #e0e0e0 }
figure { margin: 2em 0 } img { max-width: 100% } figcaption, summary, footer { color: #525252 }
details, footer { margin-top: 2em }
"""
# Nothing on the page runs or is fetched, whatever a file's text may hold.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Picture(NamedTuple):
    caption: str
    inches: tuple[float, float]
    draw: Callable[[Any], object]  # on a blank figure


class Pictures(NamedTuple):
    """Those of the data, which lead the report, and the others."""

    of_data: list[Picture]
    others: list[Picture]


def on_axes(caption: str, plot: Callable, inches: tuple[float, float] = _USUAL_SIZE) -> Picture:
    return Picture(caption, inches, lambda figure: plot(ax=figure.subplots()))


def chip_pictures(result: Tabulated, links: Colouring, others: Iterable[Colouring] = ()) -> list[Picture]:
    """The chip with its `links`, and then in `others` colours. One qubit alone makes no such picture."""
    if len(result.qubits) == 1:
        return []
    inches = chip_size(len(result.qubits), len(result.unexpected))
    draw = partial(draw_chip, result, links)
    return [
        on_axes("The qubits, with the unexpected terms in red", draw, inches),
        *(on_axes(f"The qubits by their {own.name}", partial(draw, own), inches) for own in others),
    ]


def shown(worst_first: list[int]) -> list[int]:
    """The qubits whose data are drawn."""
    return sorted(worst_first if len(worst_first) <= MOST_DRAWN else worst_first[:_WORST])


def page(short: Sequence[Section], whole: Sequence[Section], pictures: Pictures) -> str:
    """The verdict, the data with their fit, the tables, the other pictures, and the long tables in full."""
    title, verdict, *tables = short
    drawn = list(_drawn([*pictures.of_data, *pictures.others]))
    body = [f"<p>{escape(remark)}</p>" for remark in title.remarks]
    body += [to_html([verdict]), *drawn[: len(pictures.of_data)]]
    body += [
        to_html([part for part in tables if "full=True" not in part.heading]),
        *drawn[len(pictures.of_data) :],
    ]
    if whole != short:
        body.append(f"<details><summary>Every row</summary>{to_html(whole[1:])}</details>")
    return _document(title.heading, body)


def history_page(results: Sequence[Any]) -> str:
    """The figures over time, and then each run's report."""
    table = history.section(results)
    count = len(history_plot.panels(results, history.entries(results)))
    inches = history_plot.PANEL_SIZE[0], history_plot.PANEL_SIZE[1] * max(count, 1) + 0.6
    caption = "The figures over time. A red ring marks a significant change."
    body = [
        *_drawn([Picture(caption, inches, lambda figure: history_plot.plot_history(results, figure=figure))])
    ]
    body.append(to_html([table]))
    for run, result in enumerate(results):
        name = f"{result.measured_at:%Y-%m-%d %H:%M}" if result.measured_at else f"Run {run}"
        body.append(f"<details><summary>{name}</summary>{to_html(result._sections(False))}</details>")
    return _document(table.heading, body)


def write_page(text: str, path: PathLike) -> None:
    with write_atomically(path) as stream:
        stream.write(text.encode(errors="replace"))


def _document(heading: str, body: Iterable[str]) -> str:
    title = escape(heading)
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style></head>'
        f"<body><h2>{title}</h2>{''.join(body)}<footer>qiskit-lindblad {__version__}</footer></body></html>\n"
    )


def _drawn(pictures: Iterable[Picture]) -> Iterator[str]:
    try:
        blank = require("matplotlib.figure", "plots").Figure
    except ImportError as error:
        warnings.warn(f"The report has no pictures. {error}", stacklevel=2)
        return
    for caption, inches, draw in pictures:
        figure = blank(figsize=inches, layout="constrained")
        try:
            draw(figure)
        except ValueError as error:
            yield f"<p>{caption}: not drawn. {escape(str(error))}</p>"
            continue
        figure.savefig(stream := BytesIO(), format="png", dpi=100, metadata={"Software": None})
        source = f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"
        yield f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'
