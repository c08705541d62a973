"""One qubit's data against the fit, with residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ...._pauli.labels import LETTERS, PREP_LETTERS, X, Y, Z
from ...._plots.canvas import axes, check_measured, say
from ...._plots.panel import Panel
from ...._plots.series import curve, points
from ...._results.output import units
from ...._support.checks import check_flag, check_positive
from ..attributes import IdleAttributes
from .beating import by_zz

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Preparation and basis of a T1 experiment, and of the two quadratures of a Ramsey experiment.
_FAMILIAR = (("1", Z), ("+", X), ("+", Y))


def draw_fit(
    result: IdleAttributes,
    *,
    qubit: int | None = None,
    max_time: float | None = None,
    echo: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    position = 0 if qubit is None else check_measured(qubit, result)
    window = bulk_window(result) if max_time is None else check_positive(max_time, "max_time")
    ax = axes(ax, (7.5, 4.8))
    settings = result.data._settings
    echoes = settings.echoed[(settings.delays > 0) & (settings.bases[:, position] > 0), position]
    echo = bool(echoes.all() and echoes.any()) if echo is None else check_flag(echo, "echo")
    chosen = _experiments(result, position, window, echo)
    if not chosen:
        return say(
            ax, f"Qubit {result.data.qubits[position]} was not measured{' with an echo' if echo else ''}."
        )
    unit = units.choose("s", [window])
    panel = Panel(ax, unit.size)
    for (prep, basis), rows in chosen.items():
        for label, own in by_zz(result, position, f"⟨{LETTERS[basis]}⟩ from |{prep}⟩", rows):
            panel.draw(points(result, position, own), label, curve(result, position, own, window))
    panel.finish(f"delay ({unit.name})", "mean eigenvalue", (-1, 1))
    ax.set_title(f"Qubit {result.data.qubits[position]}: data and fit{', with an echo' if echo else ''}")
    ax.legend(handles=ax.containers, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def bulk_window(result: IdleAttributes) -> float:
    """The longest delay to show: all of a sweep, but not the few shots of a pilot far beyond the rest."""
    times = result.data.times
    if result._fit.swept:
        return float(times.max()) or result.window
    most = np.quantile(times, 0.92, weights=result.data.shots, method="inverted_cdf")
    return min(float(times[times <= 1.2 * most].max()) or result.window, result.window)


def _experiments(
    result: IdleAttributes, position: int, window: float, echo: bool
) -> dict[tuple[str, int], NDArray[np.int64]]:
    """The settings of three pairs of preparation and basis: the familiar, or the best measured."""
    settings = result.data._settings
    shots = result.data.shots
    states = 2 * (settings.axes[:, position] - 1) + settings.signs[:, position]
    # Echoed settings follow other curves.
    shown = (settings.delays <= window * (1 + 1e-9)) & (settings.echoed[:, position] == echo)
    rows = {
        (prep, basis): np.flatnonzero(shown & (states == state) & (settings.bases[:, position] == basis))
        for state, prep in enumerate(PREP_LETTERS)
        for basis in (X, Y, Z)
    }
    keys = dict.fromkeys([*_FAMILIAR, *sorted(rows, key=lambda key: -shots[rows[key]].sum())])
    return {key: rows[key] for key in [key for key in keys if len(rows[key])][: len(_FAMILIAR)]}
