"""A result as one HTML page that needs no other file."""

import base64
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from html import escape
from io import BytesIO
from typing import Any, NamedTuple

from .. import _history
from .._experiments.circuit.result import CircuitResult
from .._experiments.idle.result import LindbladResult
from .._experiments.layer.result import LayerResult
from .._formats.archive import PathLike, write_atomically
from .._results.output.document import to_html
from .._support.optional import require
from .._version import __version__
from . import history, sweeps
from .chip import chip_size, plot_chip
from .chip_colours import AnyResult
from .coefficients import plot_coefficients
from .curves import plot_fit
from .kossakowski import plot_kossakowski

# Up to so many qubits all get their data drawn. Of more, only the worst do.
_MOST_DRAWN = 6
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


class _Picture(NamedTuple):
    caption: str
    inches: tuple[float, float]
    draw: Callable[[Any], object]  # on a blank figure


def write_page(result: AnyResult, path: PathLike) -> None:
    _write(path, page(result))


def write_history_page(results: Sequence[AnyResult], path: PathLike) -> None:
    """The figures over time, and then each run's report."""
    table = _history.section(results)
    count = len(history.panels(_history.entries(results)))
    inches = history.PANEL_SIZE[0], history.PANEL_SIZE[1] * max(count, 1) + 0.6
    caption = "The figures over time. A red ring marks a significant change."
    body = [*_drawn([_Picture(caption, inches, lambda figure: history.plot_history(results, figure=figure))])]
    body.append(to_html([table]))
    for run, result in enumerate(results):
        name = f"{result.measured_at:%Y-%m-%d %H:%M}" if result.measured_at else f"Run {run}"
        body.append(f"<details><summary>{name}</summary>{to_html(result._sections(False))}</details>")
    _write(path, _document(table.heading, body))


def page(result: AnyResult) -> str:
    """The verdict, the data with their fit, the tables, the other pictures, and the long tables in full."""
    short = result._sections(False)
    whole = result._sections(True)
    title, verdict, *tables = short
    data_pictures, other_pictures = _pictures(result)
    drawn = list(_drawn([*data_pictures, *other_pictures]))
    body = [f"<p>{escape(remark)}</p>" for remark in title.remarks]
    body += [to_html([verdict]), *drawn[: len(data_pictures)]]
    body += [
        to_html([part for part in tables if "full=True" not in part.heading]),
        *drawn[len(data_pictures) :],
    ]
    if whole != short:
        body.append(f"<details><summary>Every row</summary>{to_html(whole[1:])}</details>")
    return _document(title.heading, body)


def _write(path: PathLike, text: str) -> None:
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


def _pictures(result: AnyResult) -> tuple[list[_Picture], list[_Picture]]:
    """Those of the data, which lead the report, and the others."""
    width = result.data.num_qubits
    others = []
    if width > 1:
        inches = chip_size(width, len(getattr(result, "unexpected", ())))
        others.append(
            _on_axes("The qubits, with the unexpected terms in red", partial(plot_chip, result), inches)
        )
    if isinstance(result, CircuitResult):
        return [], others
    if isinstance(result, LayerResult):
        gates = sorted(result.gates.values(), key=lambda gate: -gate.infidelity.value)
        qubits = _shown([qubit for gate in gates for qubit in gate.qubits])
        return [
            _on_axes(f"Qubit {q} against the depth", partial(plot_fit, result, qubit=q)) for q in qubits
        ], others
    if width > _MOST_DRAWN:
        for figure, name in ("t1_decay", "T1"), ("t2_echo", "echo time"), ("spam_error", "SPAM error"):
            others.append(
                _on_axes(f"The qubits by their {name}", partial(plot_chip, result, color_by=figure), inches)
            )
    if not result._fit.swept:
        others.append(_on_axes("The terms", partial(plot_coefficients, result)))
        others.append(_on_axes("The Kossakowski matrix", partial(plot_kossakowski, result)))
    times = result.t1_decay, result.t2_echo, result.t2_star
    qubits = _shown(sorted(result.data.qubits, key=lambda qubit: min(own[qubit] for own in times)))
    return [_sweeps_of(result, qubit) for qubit in qubits], others


def _shown(worst_first: list[int]) -> list[int]:
    return sorted(worst_first if len(worst_first) <= _MOST_DRAWN else worst_first[:_WORST])


def _sweeps_of(result: LindbladResult, qubit: int) -> _Picture:
    count = len(sweeps.panels(result, result.data.qubits.index(qubit)))
    inches = sweeps.PANEL_SIZE[0] * max(count, 1.4), sweeps.PANEL_SIZE[1]
    caption = f"Qubit {qubit} as measured, with the fit and its residuals"
    return _Picture(caption, inches, lambda figure: sweeps.plot_sweeps(result, qubit=qubit, figure=figure))


def _on_axes(caption: str, plot: Callable, inches: tuple[float, float] = _USUAL_SIZE) -> _Picture:
    return _Picture(caption, inches, lambda figure: plot(ax=figure.subplots()))


def _drawn(pictures: Iterable[_Picture]) -> Iterator[str]:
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
