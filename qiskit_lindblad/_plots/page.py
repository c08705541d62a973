"""A result as one HTML page that needs no other file."""

import base64
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from io import BytesIO

from .._results.output.document import to_html
from .._results.result import LindbladResult
from .._support.optional import require
from .._version import __version__
from .chip import AnyResult, plot_chip
from .coefficients import plot_coefficients
from .curves import plot_fit
from .kossakowski import plot_kossakowski

# The qubits with the shortest T2 get their curves drawn.
_CURVES = 3
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #161616; max-width: 62em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.15em 1.4em 0.15em 0; border-bottom: 1px solid #e0e0e0 }
figure { margin: 2em 0 } img { max-width: 100% } figcaption, summary, footer { color: #525252 }
details, footer { margin-top: 2em }
"""
# Nothing on the page runs or is fetched, whatever a file's text may hold.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(result: AnyResult) -> str:
    """The report, its pictures, and the long tables in full."""
    short = result._sections(False)
    whole = result._sections(True)
    title = escape(short[0].heading)
    body = [to_html([part for part in short[1:] if "full=True" not in part.heading])]
    body += _pictures(result)
    if whole != short:
        body.append(f"<details><summary>Every row</summary>{to_html(whole[1:])}</details>")
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style></head>'
        f"<body><h2>{title}</h2>{''.join(body)}<footer>qiskit-lindblad {__version__}</footer></body></html>\n"
    )


def _pictures(result: AnyResult) -> Iterator[str]:
    try:
        blank = require("matplotlib.figure", "plots").Figure
    except ImportError as error:
        warnings.warn(f"The report has no pictures. {error}", stacklevel=2)
        return
    wide = result.data.num_qubits > 24
    qubits = result.data.qubits
    plots: dict[str, Callable] = (
        {"The qubits, with the unexpected terms in red": plot_chip} if len(qubits) > 1 else {}
    )
    if isinstance(result, LindbladResult):
        plots |= {"The terms": plot_coefficients, "The Kossakowski matrix": plot_kossakowski}
        for qubit in sorted(sorted(qubits, key=lambda q: result.t2[q].value)[:_CURVES]):
            plots[f"The shots of qubit {qubit}, and the fit"] = partial(plot_fit, qubit=qubit)
    for caption, plot in plots.items():
        figure = blank(figsize=(10, 9) if wide and plot is plot_chip else (8, 5), layout="constrained")
        try:
            plot(result, ax=figure.subplots())
        except ValueError as error:
            yield f"<p>{caption}: not drawn. {escape(str(error))}</p>"
            continue
        figure.savefig(stream := BytesIO(), format="png", dpi=100, metadata={"Software": None})
        source = f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"
        yield f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'
