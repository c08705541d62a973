"""One qubit's data against the fit, with residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._experiments.idle.result import LindbladResult
from .._experiments.layer.result import LayerResult
from .._pauli.labels import LETTERS, PREP_LETTERS, X, Y, Z
from .._results.output import units
from .._support.checks import check_flag, check_positive
from .canvas import axes, check_measured, check_type, say
from .depths import draw_depths
from .panel import Panel
from .series import by_zz, curve, points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Preparation and basis of a T1 experiment, and of the two quadratures of a Ramsey experiment.
_FAMILIAR = (("1", Z), ("+", X), ("+", Y))


def plot_fit(
    result: LindbladResult | LayerResult,
    *,
    qubit: int | None = None,
    max_time: float | None = None,
    echo: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one qubit's data as measured, with the fit, and the residuals below them.

    For idle qubits these are the mean eigenvalues of three pairs of preparation and basis, against the delay. Where
    the other qubits' states vary from point to point, dashes mark the fitted values, and a faint curve is the
    average over those states. For a layer it is the chance of the ideal outcome, against the depth.

    Args:
        result: What to draw.
        qubit: The physical qubit; by default the first.
        max_time: The longest delay to show, in seconds. By default the few shots far beyond the rest,
            such as a pilot's, are left out.
        echo: Whether to draw the settings that echo this qubit, or the others. By default the others, if any
            measure it. Settings in which an echo undoes its ZZ shifts get curves of their own.
        ax: The axes to draw on. The residuals take the lowest quarter of its place.

    Returns:
        The axes.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn
        >>> backend = LindbladSimulator(Lindbladian.from_t1_t2(100e-6, 80e-6))
        >>> result = learn(backend, shots=20_000, seed=1)
        >>> from matplotlib.figure import Figure
        >>> from qiskit_lindblad import plots
        >>> plots.plot_fit(result, ax=Figure().subplots()).figure.savefig("curves.png")
    """
    if isinstance(result, LayerResult):
        if max_time is not None or echo is not None:
            raise ValueError("max_time and echo apply to idle qubits, and cannot be given for a layer.")
        return draw_depths(
            result, 0 if qubit is None else check_measured(qubit, result), axes(ax, (7.5, 4.8))
        )
    check_type(result, LindbladResult)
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


def bulk_window(result: LindbladResult) -> float:
    """The longest delay to show: all of a sweep, but not the few shots of a pilot far beyond the rest."""
    times = result.data.times
    if result._fit.swept:
        return float(times.max()) or result.window
    most = np.quantile(times, 0.92, weights=result.data.shots, method="inverted_cdf")
    return min(float(times[times <= 1.2 * most].max()) or result.window, result.window)


def _experiments(
    result: LindbladResult, position: int, window: float, echo: bool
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
