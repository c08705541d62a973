"""One qubit's T1, Ramsey and echo data, as an experimentalist draws them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...._pauli.labels import LETTERS, PREP_LETTERS, X, Y, Z
from ...._plots.canvas import check_measured, say
from ...._plots.panel import Panel
from ...._plots.series import Series, curve, points
from ...._results.output import units
from ...._support.checks import check_positive
from ...._support.optional import require
from ..attributes import IdleAttributes
from .beating import UNDONE, by_zz
from .curves import bulk_window

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PANEL_SIZE = 4.3, 4.1  # inches
# The preparations and bases of each panel, the most familiar first.
_CONTENTS = {
    "T1": [("1", Z), ("0", Z)],
    "Ramsey": [(prep, basis) for prep in "+-rl" for basis in (X, Y)],
    "Echo": [
        (prep, basis) for basis, preps in ((X, "+-"), (Y, "rl"), (Y, "+-"), (X, "rl")) for prep in preps
    ],
}
_MOST_PAIRS = {"T1": 1, "Ramsey": 2, "Echo": 1}
_MOST_SERIES = 4
_LIFETIMES_SHOWN = 3
_POOLED = "all superpositions"


def draw_sweeps(
    result: IdleAttributes,
    *,
    qubit: int | None = None,
    max_time: float | None = None,
    figure: Figure | None = None,
) -> Figure:
    position = 0 if qubit is None else check_measured(qubit, result)
    contents = panels(result, position, None if max_time is None else check_positive(max_time, "max_time"))
    if figure is None:
        size = PANEL_SIZE[0] * max(len(contents), 1), PANEL_SIZE[1]
        figure = require("matplotlib.pyplot", "plots").figure(figsize=size, layout="constrained")
    number = result.data.qubits[position]
    if not contents:
        say(figure.subplots(), f"Qubit {number} has no T1, Ramsey or echo data.")
        return figure
    for ax, (kind, series) in zip(
        figure.subplots(1, len(contents), squeeze=False)[0], contents.items(), strict=True
    ):
        longest = max(result.data.times[own.rows].max() for own in series)
        unit = units.choose("s", [longest])
        panel = Panel(ax, unit.size)
        for label, rows in series:
            signs = np.ones(len(rows), int)
            if label.startswith(_POOLED):
                # As if a last pulse had turned each ideal outcome into 0.
                signs -= 2 * result.data._settings.final_signs()[rows, position]
            line = curve(result, position, rows, longest)
            ones = points(result, position, rows, signs).as_probabilities(-1)
            panel.draw(ones, label, line and (line[0], (1 - signs[0] * line[1]) / 2))
        panel.finish(f"delay ({unit.name})", "P(1)")
        ax.set_title(f"Qubit {number}: {kind}\n{_figures(result, number, kind, series)}", fontsize="medium")
        ax.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, frameon=False)
    return figure


def panels(result: IdleAttributes, position: int, max_time: float | None = None) -> dict[str, list[Series]]:
    found = {}
    for kind in _CONTENTS:
        window = _window(result, position, kind) if max_time is None else max_time
        if swept := _swept(result, position, kind, window):
            apart = (own for one in swept[: _MOST_PAIRS[kind]] for own in by_zz(result, position, *one))
            found[kind] = [own for one in apart for own in _by_neighbours(result, one)]
    return found


def _window(result: IdleAttributes, position: int, kind: str) -> float:
    """The bulk of the delays, and any further ones over which this kind of decay ends."""
    times = {"T1": result.t1_decay, "Ramsey": result.t2_star, "Echo": result.t2_echo}[kind]
    time = times[result.data.qubits[position]]
    decay = min(_LIFETIMES_SHOWN * time.value, result.window) if time.stderr < math.inf else 0.0
    return max(bulk_window(result), decay)


def _swept(result: IdleAttributes, position: int, kind: str, window: float) -> list[Series]:
    """The preparations and bases of a panel that have data, the best to draw first."""
    settings = result.data._settings
    states = 2 * (settings.axes[:, position] - 1) + settings.signs[:, position]
    shown = (settings.delays <= window * (1 + 1e-9)) & (settings.echoed[:, position] == (kind == "Echo"))
    axes = settings.axes[:, position]
    along = shown & (axes != Z) & (axes == settings.bases[:, position])
    # `learn` spreads its echoes over four superpositions, none of which has enough shots for a picture.
    if kind == "Echo" and not result._fit.swept and len(np.unique(states[along])) > 1:
        return [Series(_POOLED, np.flatnonzero(along))]
    chosen = {
        f"|{prep}⟩ in {LETTERS[basis]}": np.flatnonzero(
            shown & (states == PREP_LETTERS.index(prep)) & (settings.bases[:, position] == basis)
        )
        for prep, basis in _CONTENTS[kind]
    }
    swept = [Series(label, rows) for label, rows in chosen.items() if settings.delays[rows].any()]
    if kind == "T1":
        return swept
    # All superpositions show the same decay, so a familiar one gives way if it has few of the shots.
    shots = {label: result.data.shots[rows].sum() for label, rows in swept}
    return sorted(swept, key=lambda series: shots[series.label] < max(shots.values()) / 4)


def _by_neighbours(result: IdleAttributes, series: Series) -> Iterator[Series]:
    """A ZZ sweep repeats the delays for a few states of the other qubits, and each of those is a series."""
    data = result.data
    settings = data._settings.take(series.rows)
    states = 2 * (settings.axes - 1) + settings.signs
    varied = np.flatnonzero(np.ptp(states, axis=0))
    kinds, kind = np.unique(states[:, varied], axis=0, return_inverse=True)
    if not (result._fit.swept and 1 < len(kinds) <= _MOST_SERIES):
        yield series
        return
    for index, own in enumerate(kinds):
        others = (
            f"q{data.qubits[q]} |{PREP_LETTERS[state]}⟩" for q, state in zip(varied[:2], own, strict=False)
        )
        yield Series(f"{series.label}; {', '.join(others)}", series.rows[kind.ravel() == index])


def _figures(result: IdleAttributes, qubit: int, kind: str, series: list[Series]) -> str:
    figures = {
        "T1": [("T1", result.t1_decay, "s")],
        "Ramsey": [("T2*", result.t2_star, "s"), ("Δ", result.detuning, "Hz")],
        "Echo": [("T2 echo", result.t2_echo, "s")],
    }
    texts = (
        f"{name} = {units.show(own[qubit], si)}" if own[qubit].stderr < math.inf else f"{name} undetermined"
        for name, own, si in figures[kind]
    )
    # The curves beat at the ZZ shifts, which an echo on all qubits does not undo. The times leave that out.
    is_coupled = any(qubit in pair for pair in result.zz)
    beats = kind != "T1" and is_coupled and not all(UNDONE in own.label for own in series)
    return ", ".join(texts) + ("\n(without the ZZ beating)" if beats else "")
