"""Figures over time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._results.history import Entry, entries, figures_of, headlines, in_order
from .._results.output import units
from .._support.checks import check_qubits
from .._support.optional import require
from .._support.words import listed
from .canvas import ALERT, say

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANEL_SIZE = 8.5, 2.1  # inches
# Red is kept for the changes.
_COLOURS = [f"C{index}" for index in (0, 1, 2, 4, 5, 6, 8, 9)]


def plot_history(
    results: Iterable[Any],
    *,
    quantities: Iterable[str] | None = None,
    qubits: Iterable[int] | None = None,
    false_alarm: float = 0.01,
    figure: Figure | None = None,
) -> Figure:
    """Draw each figure of several results over time, with a red ring around each significant change.

    A hollow point is of a fit that failed. Among more than eight qubits or gates, only those that changed most get a
    colour.

    Args:
        results: Results of one kind, as `history` takes them.
        quantities: The panels, as in the column `quantity` of `history`, such as "t1_decay" or "spam_error". By
            default the lifetimes, detunings and ZZ shifts, or a layer's infidelities and angle errors.
        qubits: Shows only the figures that involve these physical qubits.
        false_alarm: The chance of marking anything at all when nothing has changed.
        figure: An empty figure to draw on.

    Returns:
        The figure.

    Raises:
        ValueError: The results have no such quantity.

    Example:
        >>> from matplotlib.figure import Figure
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn, plots
        >>> days = [LindbladSimulator(Lindbladian.from_t1_t2(t1, 60e-6)) for t1 in (100e-6, 50e-6)]
        >>> results = [learn(day, shots=20_000, seed=1) for day in days]
        >>> plots.plot_history(results, quantities=["t1_decay"], figure=Figure()).savefig("history.png")
    """
    ordered = in_order(results)
    everything = entries(ordered, false_alarm)
    contents = panels(ordered, everything, quantities, qubits)
    if figure is None:
        size = PANEL_SIZE[0], PANEL_SIZE[1] * max(len(contents), 1) + 0.6
        figure = require("matplotlib.pyplot", "plots").figure(figsize=size, layout="constrained")
    if not contents:
        say(figure.subplots(), "No such figure is determined.")
        return figure
    moments = {entry.run: entry.measured_at for entry in everything}
    is_dated = all(moments.values()) and len(set(moments.values())) == len(moments)
    places = moments if is_dated else {run: run for run in moments}
    axes = figure.subplots(len(contents), sharex=True, squeeze=False)[:, 0]
    for ax, (quantity, own) in zip(axes, contents.items(), strict=True):
        _draw(ax, figures_of(ordered)[quantity].title, own, places)
    _label_time(axes[-1], is_dated)
    return figure


def panels(
    results: Sequence[Any],
    everything: list[Entry],
    quantities: Iterable[str] | None = None,
    qubits: Iterable[int] | None = None,
) -> dict[str, list[Entry]]:
    """The entries to draw, by quantity."""
    shown = [entry for entry in everything if entry.is_determined]
    if qubits is not None:
        wanted = set(check_qubits(qubits))
        shown = [entry for entry in shown if wanted.intersection(entry.qubits)]
    if quantities is None:
        names = headlines(results)
    else:
        names = [quantities] if isinstance(quantities, str) else list(quantities)
        present = list(dict.fromkeys(entry.quantity for entry in everything))
        if unknown := [name for name in names if name not in present]:
            raise ValueError(f"The results have no quantity {unknown[0]!r}; they have {listed(present, 30)}.")
    grouped = {name: [entry for entry in shown if entry.quantity == name] for name in names}
    return {name: own for name, own in grouped.items() if own}


def _draw(ax: Axes, title: str, shown: list[Entry], places: dict[int, Any]) -> None:
    unit = units.choose(shown[0].unit, (entry.value for entry in shown))
    series = defaultdict[tuple, list[Entry]](list)
    for entry in shown:
        series[entry.key].append(entry)
    coloured = list(series)
    if len(series) > len(_COLOURS):
        changes = {
            key: max(e.significance for e in own if e.changed) for key, own in series.items() if _changes(own)
        }
        coloured = sorted(changes, key=lambda key: -changes[key])[: len(_COLOURS)]
    colours = dict(zip(coloured, _COLOURS, strict=False))
    for key, own in series.items():
        times = [places[entry.run] for entry in own]
        values, errors = np.array([(entry.value, entry.stderr) for entry in own]).T / unit.size
        if key not in colours:
            ax.plot(times, values, ".-", color="0.8", linewidth=0.6, ms=2, zorder=1)
            continue
        ax.errorbar(
            times, values, errors, fmt="o-", ms=4, linewidth=1, color=colours[key], label=_name(own[0])
        )
        for time, value, entry in zip(times, values, own, strict=True):
            if not entry.ok:
                ax.plot(time, value, "o", ms=5, color="white", markeredgecolor=colours[key], zorder=3)
    if changed := _changes(shown):
        marks = [places[entry.run] for entry in changed], [entry.value / unit.size for entry in changed]
        ax.plot(*marks, "o", ms=11, mfc="none", mec=ALERT, mew=1.5, zorder=4, label="changed")
    ax.set_ylabel(unit.after(title))
    ax.margins(y=0.15)
    if colours:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def _changes(own: list[Entry]) -> list[Entry]:
    return [entry for entry in own if entry.changed]


def _name(entry: Entry) -> str:
    if not entry.name.startswith(f"{entry.quantity}["):
        return entry.name
    return f"qubit{'s' if len(entry.qubits) > 1 else ''} {listed(entry.qubits)}"


def _label_time(ax: Axes, is_dated: bool) -> None:
    from matplotlib import dates, ticker

    if is_dated:
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set_xlabel("measured at" if is_dated else "run")
