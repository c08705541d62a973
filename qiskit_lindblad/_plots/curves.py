"""One qubit's data against the fit, with residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._data.settings import PREP_LETTERS, Settings
from .._inference.parameters.model import Model
from .._inference.parameters.standard import PREPARATION
from .._inference.scaled_settings import ScaledSettings
from .._pauli.labels import LETTERS, X, Y, Z
from .._results.output import units
from .._results.result import LindbladResult
from .._support.checks import check_flag, check_positive
from .canvas import axes, check_measured, check_type, say

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Preparation and basis of a T1 experiment, and of the two quadratures of a Ramsey experiment.
_FAMILIAR = (("1", Z), ("+", X), ("+", Y))
_POINTS = 100


class _Series(NamedTuple):
    times: NDArray[np.float64]
    means: NDArray[np.float64]
    errors: NDArray[np.float64]
    residuals: NDArray[np.float64]
    curve: NDArray[np.float64]


def plot_fit(
    result: LindbladResult,
    *,
    qubit: int | None = None,
    max_time: float | None = None,
    echo: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one qubit's T1 and Ramsey data with the fitted curves, and the residuals below them.

    The curves average over the states of the other qubits. The settings behind a point hold only a
    sample of those states, so the point is moved by the difference that the fit predicts for that sample.

    Args:
        result: What to draw.
        qubit: The physical qubit; by default the first.
        max_time: The longest delay to show, in seconds. By default the few shots far beyond the rest,
            such as a pilot's, are left out.
        echo: Whether to draw the echoed settings or the plain ones. By default the plain, if there are any.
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
    check_type(result, LindbladResult)
    position = 0 if qubit is None else check_measured(qubit, result)
    window = _bulk(result) if max_time is None else check_positive(max_time, "max_time")
    ax = axes(ax, (7.5, 4.8))
    echoes = result.data.echoes
    echo = (
        bool(echoes[result.data.times > 0].all() and echoes.any())
        if echo is None
        else check_flag(echo, "echo")
    )
    chosen = _experiments(result, position, window, echo)
    if not chosen:
        return say(
            ax, f"Qubit {result.data.qubits[position]} was not measured{' with an echo' if echo else ''}."
        )
    unit = units.choose("s", [window])
    grid = np.linspace(0, window, 400)
    below = ax.inset_axes((0, 0, 1, 0.25), sharex=ax)
    for number, ((prep, basis), rows) in enumerate(chosen.items()):
        series = _series(result, position, basis, rows, grid)
        colour = f"C{number}"
        label = f"⟨{LETTERS[basis]}⟩ from |{prep}⟩"
        ax.plot(grid / unit.size, series.curve, color=colour, linewidth=1)
        ax.errorbar(series.times / unit.size, series.means, series.errors, fmt=".", color=colour, label=label)
        below.plot(series.times / unit.size, series.residuals / series.errors, ".", color=colour)
    ax.set(ylim=(-1.9, 1.1), yticks=[-1, -0.5, 0, 0.5, 1], xlabel=f"delay ({unit.name})")
    ax.set_ylabel("mean outcome", y=0.63)
    ax.set_title(f"Qubit {result.data.qubits[position]}: data and fit{', with an echo' if echo else ''}")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    reach = max(3.9, *np.abs(below.get_ylim()))
    below.axhspan(-2, 2, color="0.92", zorder=0)
    below.set(ylim=(-reach, reach), ylabel="residual (σ)")
    below.xaxis.set_visible(False)
    return ax


def _bulk(result: LindbladResult) -> float:
    times = result.data.times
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
    shown = (settings.delays <= window * (1 + 1e-9)) & (settings.echoes == echo)
    rows = {
        (prep, basis): np.flatnonzero(shown & (states == state) & (settings.bases[:, position] == basis))
        for state, prep in enumerate(PREP_LETTERS)
        for basis in (X, Y, Z)
    }
    keys = dict.fromkeys([*_FAMILIAR, *sorted(rows, key=lambda key: -shots[rows[key]].sum())])
    return {key: rows[key] for key in [key for key in keys if len(rows[key])][: len(_FAMILIAR)]}


def _series(result: LindbladResult, position: int, basis: int, rows: NDArray, grid: NDArray) -> _Series:
    data = result.data
    model = result._fit.model
    settings = data._settings.take(rows)
    shots = data.shots[rows]
    observed = np.array([1 - 2 * data.bits(row)[:, position].mean() for row in rows])
    predicted = _outcomes(model, settings, position, basis)
    groups = np.unique(settings.delays, return_inverse=True)[1]
    groups = groups * _POINTS // max(groups.max() + 1, _POINTS)
    totals = np.bincount(groups, shots)
    times, residuals, variances = (
        np.bincount(groups, shots * column) / totals
        for column in (settings.delays, observed - predicted, 1 - predicted**2)
    )
    # A qubit prepared wrongly half of the time is fully mixed: the average over its states.
    varied = np.ptp(settings.axes, axis=0) + np.ptp(settings.signs, axis=0) > 0
    values = model.values.copy()
    values[model.columns(PREPARATION)[varied]] = 0.5
    typical = settings.take(np.zeros(len(times) + len(grid), dtype=int))
    typical.delays[:] = np.concatenate([times, grid])
    centres, curve = np.split(_outcomes(model.with_values(values), typical, position, basis), [len(times)])
    errors = np.sqrt(np.maximum(variances, 1 / totals) / totals)
    return _Series(times, centres + residuals, errors, residuals, curve)


def _outcomes(model: Model, settings: Settings, position: int, basis: int) -> NDArray[np.float64]:
    """The mean eigenvalue that is read, with the readout's errors."""
    # This loads the compiled kernels, which the other plots do not need.
    from .._inference.forward.response import Forward

    order = np.argsort(settings.delays, kind="stable")
    unit = float(settings.delays.max()) or 1e-6
    ordered = ScaledSettings.of(settings.take(order), unit)
    forward = Forward(model.in_units(unit), ordered, 1e-3, differentiate=False)
    contrast, bias = forward.reading(position)
    return (contrast * forward.respond(((position, basis),), np.arange(len(order))).means + bias)[
        order.argsort()
    ]
