"""A panel of measured points and their fit, with the residuals in a strip at its foot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .series import Points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STRIP = 0.22  # of the height


class Panel:
    """`ax` gets the points, and `unit` is that of the lengths on its horizontal axis."""

    def __init__(self, ax: Axes, unit: float) -> None:
        self._ax = ax
        self._unit = unit
        self._strip = ax.inset_axes((0, 0, 1, _STRIP), sharex=ax)
        self._values: list[float] = []
        self._count = 0

    def draw(self, points: Points, label: str, curve: tuple[NDArray, NDArray] | None = None) -> None:
        """Without a `curve` that passes through them, the fitted values are marked by dashes."""
        ax = self._ax
        colour = f"C{self._count}"
        lengths = points.lengths / self._unit
        ax.errorbar(lengths, points.measured, points.errors, fmt="o", ms=3, lw=0.8, color=colour, label=label)
        is_on_curve = False
        if curve is not None:
            gaps = np.interp(points.lengths, *curve) - points.fitted
            is_on_curve = bool((np.abs(gaps) < points.errors + 0.01).all())
            ax.plot(
                curve[0] / self._unit, curve[1], color=colour, linewidth=1, alpha=1 if is_on_curve else 0.25
            )
            self._values += [curve[1].min(), curve[1].max()]
        if not is_on_curve:
            ax.plot(lengths, points.fitted, "_", color="0.1", ms=8, mew=1, zorder=3, label=self._fit_label())
        self._strip.plot(lengths, points.residuals, ".", color=colour, ms=4)
        self._values += [(points.measured - points.errors).min(), (points.measured + points.errors).max()]
        self._count += 1

    def finish(self, xlabel: str, ylabel: str, span: tuple[float, float] | None = None) -> None:
        """The vertical axis covers all that was drawn, and the `span`."""
        ax = self._ax
        low = min([*self._values, *(span or ())])
        high = max([*self._values, *(span or ())])
        margin = 0.06 * (high - low) or 0.05
        height = (high - low + 2 * margin) / (1 - _STRIP)
        ticks = ax.yaxis.get_major_locator().tick_values(low, high)
        ax.set_yticks([tick for tick in ticks if low - margin / 2 <= tick <= high + margin])
        ax.set(ylim=(high + margin - height, high + margin), xlabel=xlabel)
        ax.set_ylabel(ylabel, y=(1 + _STRIP) / 2)
        reach = max(3.9, *np.abs(self._strip.get_ylim()))
        self._strip.axhspan(-2, 2, color="0.92", zorder=0)
        self._strip.set(ylim=(-reach, reach), ylabel="residual (σ)")
        self._strip.yaxis.label.set_fontsize("small")
        self._strip.xaxis.set_visible(False)

    def _fit_label(self) -> str:
        return "_nolegend_" if "fit" in self._ax.get_legend_handles_labels()[1] else "fit"
