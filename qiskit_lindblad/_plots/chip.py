"""The chip, with its ZZ shifts and its unexpected terms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._results.error_bars import significance
from .._results.finding import COUPLED, Finding
from .._results.output import units
from .._results.table import Tabulated
from .canvas import ALERT, axes
from .chip_colours import Colouring
from .layout import layout, ring

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

_RING = 6  # up to this many qubits sit on a circle
_MARKED = 10
# A frame may stretch the chip by so much in one direction.
_MOST_STRETCH = 1.6


def draw_chip(
    result: Tabulated,
    usual: Colouring,
    colours: Colouring | None = None,
    *,
    positions: Mapping[int, tuple[float, float]] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """In the `colours` given, or else the `usual` ones of the links."""
    colours = colours or usual
    findings = result.unexpected
    qubits = sorted(result.data.qubits)
    wiring: set = result.data._origin.coupled_pairs() or set(usual.links)
    if positions is None:
        points = _arrange(findings, qubits, wiring)
    elif missing := [qubit for qubit in qubits if qubit not in positions]:
        raise ValueError(f"positions has no entry for the qubits {missing}.")
    else:
        points = np.array([positions[qubit] for qubit in qubits], dtype=float)
    place = dict(zip(qubits, points, strict=True))
    gaps = np.sort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)
    step = float(np.quantile(gaps[:, 1], 0.2) or 1) if len(qubits) > 1 else 1.0
    is_large = np.ptp(points, axis=0).max() / step > 11
    ax = axes(ax, chip_size(len(qubits), len(findings)))

    scale = _colour_scale(ax, colours)
    _draw_links(ax, place, wiring, colours, scale, 5 if is_large else 7)
    _draw_findings(ax, place, findings, [(place[a] + place[b]) / 2 for a, b in wiring], step)
    diameter = _fill_frame(ax, points, step, may_stretch=positions is None and len(qubits) > _RING)
    # A chip has crosstalk on most of its couplings, which would leave nothing to stand out.
    marked = {q for f in findings for q in f.qubits if not (is_large and f.description.endswith(COUPLED))}
    _draw_qubits(ax, place, colours, scale, marked, diameter)
    return ax


def chip_size(qubits: int, findings: int) -> tuple[float, float]:
    """Inches for a figure on which the numbers of the qubits can be read."""
    width = float(np.clip(np.sqrt(qubits), 6, 16))
    height = 0.8 * width if qubits > 2 else 2.5
    return width, height + 0.22 * min(findings, _MARKED)


def _fill_frame(ax: Axes, points: NDArray[np.float64], step: float, *, may_stretch: bool) -> float:
    """Set the limits around the qubits, and return the diameter in points that leaves room for their links."""
    low = points.min(axis=0) - 0.45 * step
    high = points.max(axis=0) + 0.45 * step
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_axis_off()
    figure: Any = ax.figure
    # The legend and the colour bar take their room only when the figure is laid out.
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure.figure)
    scales = 72 * np.array(ax.get_position().size) * figure.bbox.size / figure.dpi / (high - low)
    scales = np.minimum(scales, scales.min() * (_MOST_STRETCH if may_stretch else 1))
    ax.set_aspect(scales[1] / scales[0])
    if len(points) == 1:
        return 36.0
    distances = np.linalg.norm((points[:, None] - points) * scales, axis=2)
    return float(np.clip(0.75 * np.quantile(np.sort(distances, axis=1)[:, 1], 0.1), 7, 36))


def _colour_scale(ax: Axes, colours: Colouring) -> ScalarMappable:
    """In the unit of its colour bar, which it adds. Dark is bad."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    unit = units.choose(colours.unit, colours.sizes.values())
    sizes = np.array([*colours.sizes.values()]) / unit.size
    if not len(sizes):
        return ScalarMappable()
    low = sizes.min()
    high = sizes.max()
    if low < 0 < high and colours.unit == "Hz":
        scale = ScalarMappable(Normalize(-max(-low, high), max(-low, high)), "PuOr")
    elif colours.unit == "s" or not colours.name:
        scale = ScalarMappable(Normalize(low, high), "viridis")
    else:
        # One bad gate or qubit must not leave all the others the same colour.
        top = min(high, 4 * np.median(sizes)) if len(sizes) > _MARKED and np.median(sizes) > 0 else high
        scale = ScalarMappable(Normalize(min(low, 0), top), "viridis_r")
    extend = "max" if high > scale.norm.vmax else "neither"
    label = f"{colours.name} ({unit.name})" if unit.name else colours.name
    ax.figure.colorbar(scale, ax=ax, label=label, shrink=0.7, fraction=0.04, pad=0.02, extend=extend)
    return scale


def _in_unit(colours: Colouring, keys: list[tuple[int, ...]]) -> NDArray[np.float64]:
    return (
        np.array([colours.sizes[key] for key in keys])
        / units.choose(colours.unit, colours.sizes.values()).size
    )


def _draw_qubits(
    ax: Axes,
    place: Mapping[int, NDArray],
    colours: Colouring,
    scale: ScalarMappable,
    marked: set[int],
    diameter: float,
) -> None:
    coloured = [(qubit,) for qubit in place if (qubit,) in colours.sizes]
    fills = (
        dict(zip(coloured, scale.to_rgba(_in_unit(colours, [*coloured])), strict=True)) if coloured else {}
    )
    faces = np.array([fills.get((qubit,), (1, 1, 1, 1)) for qubit in place])
    rims = [ALERT if qubit in marked else "0.35" for qubit in place]
    widths = [2 if qubit in marked else 0.8 for qubit in place]
    x, y = np.transpose([*place.values()])
    ax.scatter(x, y, s=diameter**2, color=faces, edgecolors=rims, linewidths=widths, zorder=3, clip_on=False)
    # A digit is about 0.62 of its size wide.
    size = min(diameter / max(0.68 * len(str(max(place))), 1.9), 13)
    for (qubit, (x, y)), face in zip(place.items(), faces, strict=True):
        ink = "black" if face[:3] @ (0.3, 0.59, 0.11) > 0.5 else "white"
        ax.text(x, y, str(qubit), ha="center", va="center_baseline", fontsize=size, color=ink, zorder=4)


def _arrange(
    findings: tuple[Finding, ...], qubits: list[int], links: set[tuple[int, int]]
) -> NDArray[np.float64]:
    if len(qubits) <= _RING:
        return ring(len(qubits))
    if len(links) < len(qubits) / 2:
        # Too few couplings to give a shape: keep together the qubits that share any term.
        links = links | {pair for finding in findings for pair in pairwise(finding.qubits)}
    return layout(len(qubits), ((qubits.index(a), qubits.index(b)) for a, b in links))


def _draw_links(
    ax: Axes,
    place: Mapping[int, NDArray],
    wiring: set[tuple[int, int]],
    colours: Colouring,
    scale: ScalarMappable,
    width: float,
) -> None:
    from matplotlib.collections import LineCollection

    links = colours.links
    for pair in sorted(wiring - links.keys()):
        ax.plot(*np.transpose([place[qubit] for qubit in pair]), ":" if links else "-", color="0.6", zorder=1)
    if links:
        segments = [np.array([place[qubit] for qubit in pair]) for pair in links]
        sizes = _in_unit(colours, list(links))
        ax.add_collection(
            LineCollection(
                segments, array=sizes, cmap=scale.cmap, norm=scale.norm, linewidths=width, zorder=1
            )
        )


def _draw_findings(
    ax: Axes,
    place: Mapping[int, NDArray],
    findings: tuple[Finding, ...],
    obstacles: list[NDArray],
    step: float,
) -> None:
    """A lettered tag between the qubits of each finding, tied to them, and a legend of the letters."""
    groups = defaultdict(list)
    for finding in sorted(
        findings, key=lambda finding: (finding.description.endswith(COUPLED), -significance(finding.size))
    ):
        groups[finding.qubits].append(finding)
    taken = [*place.values(), *obstacles]
    handles = []
    labels = []
    for rank, (qubits, group) in enumerate(groups.items()):
        ends = np.array([place[qubit] for qubit in qubits])
        tag = _free_spot(ends.mean(axis=0), np.array(taken), step)
        for end in ends if rank < _MARKED or len(ends) > 1 else ():
            ax.plot(*np.transpose([tag, end]), "--", color=ALERT, linewidth=1.3, zorder=2, clip_on=False)
        if rank < _MARKED:
            taken.append(tag)
            letter = rf"$\mathrm{{{chr(ord('A') + rank)}}}$"
            ax.plot(*tag, "s", color="white", markeredgecolor=ALERT, markersize=14, zorder=5, clip_on=False)
            handles += ax.plot(
                *tag, marker=letter, color=ALERT, markeredgewidth=0.3, ls="", ms=8, zorder=6, clip_on=False
            )
            lines = [f"{f.name}: {units.show(f.size, f.unit)}, {f.description}" for f in group[:2]]
            labels.append("\n".join(lines) + (f" (and {len(group) - 2} more)" if len(group) > 2 else ""))
    if handles:
        title = "Unexpected" + (
            f" (the clearest {_MARKED} of {len(groups)})" if len(groups) > _MARKED else ""
        )
        ax.legend(
            handles,
            labels,
            title=title,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            frameon=False,
            fontsize="small",
            ncols=2 if len(handles) > 3 and len(place) > 100 else 1,
        )


def _free_spot(centre: NDArray, taken: NDArray, step: float) -> NDArray[np.float64]:
    """A point near `centre` that covers no qubit, link or other tag."""
    turns = np.exp(2j * np.pi * np.arange(12) / 12)
    offsets = step * np.concatenate([0.15 * turns, 0.35 * turns, 0.7 * turns, 1.2 * turns])
    spots = centre + np.column_stack([offsets.real, offsets.imag])
    room = np.linalg.norm(spots[:, None] - taken, axis=2).min(axis=1)
    enough = step * np.clip(np.sqrt(len(taken)) / 15, 0.22, 1)
    return spots[np.argmax(np.minimum(room, enough) + 0.01 * room - 0.1 * np.abs(offsets))]
