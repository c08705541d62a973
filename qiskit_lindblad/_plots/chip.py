"""The chip, with its ZZ shifts and its unexpected terms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._circuit.result import CircuitResult
from .._layer.figures import COUPLED
from .._layer.result import LayerResult
from .._results.derived.terms import z_weight
from .._results.derived.unexpected import Finding
from .._results.error_bars import significance
from .._results.output import units
from .._results.result import LindbladResult
from .canvas import ALERT, axes, check_type
from .layout import layout, ring

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AnyResult: TypeAlias = LindbladResult | LayerResult | CircuitResult
_RING = 6  # up to this many qubits sit on a circle
_MARKED = 10


def plot_chip(
    result: AnyResult,
    *,
    positions: Mapping[int, tuple[float, float]] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the qubits with their ZZ shifts as coloured links, and the unexpected terms in red.

    For a layer the links are its gates, coloured by their infidelity, and its crosstalk is red. For a circuit they
    are the gates of all layers, coloured by their share of its noise.

    Args:
        result: What to draw.
        positions: (x, y) by physical qubit. By default they follow from the coupling map, or else from
            the couplings found.
        ax: The axes to draw on.

    Returns:
        The axes.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn
        >>> backend = LindbladSimulator(Lindbladian.from_t1_t2(100e-6, 80e-6))
        >>> result = learn(backend, shots=20_000, seed=1)
        >>> from matplotlib.figure import Figure
        >>> from qiskit_lindblad import plots
        >>> plots.plot_chip(result, ax=Figure().subplots()).figure.savefig("chip.png")
    """
    shifts, name, unit = _links(result)
    findings = _findings(result)
    qubits = sorted(result.data.qubits)
    wiring = result.data._origin.coupled_pairs()
    if positions is None:
        points = _arrange(findings, qubits, set(shifts) if wiring is None else wiring)
    elif missing := [qubit for qubit in qubits if qubit not in positions]:
        raise ValueError(f"positions has no entry for the qubits {missing}.")
    else:
        points = np.array([positions[qubit] for qubit in qubits], dtype=float)
    place = dict(zip(qubits, points, strict=True))
    gaps = np.sort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)
    step = float(np.quantile(gaps[:, 1], 0.2) or 1) if len(qubits) > 1 else 1.0
    extent = np.ptp(points, axis=0) / step + 1
    large = extent.max() > 12
    ax = axes(ax, (10, 9) if large else (6.5, 4.2 + 0.2 * min(len(findings), _MARKED)))
    for pair in sorted((wiring or set()) - shifts.keys()):
        ax.plot(*np.transpose([place[q] for q in pair]), ":", color="0.6", zorder=1)
    if shifts:
        _draw_links(ax, place, shifts, name, unit, 4 if large else 6)
    _draw_findings(ax, place, findings, [(place[a] + place[b]) / 2 for a, b in shifts], step)
    room = 0.9 * 72 * np.array(ax.get_position().size) * ax.figure.bbox.size / ax.figure.dpi
    diameter = float(np.clip(0.85 * (room / extent).min(), 7, 20 if large else 24))
    # A chip has crosstalk on most of its couplings, which would leave nothing to stand out.
    marked = {q for f in findings for q in f.qubits if not (large and f.description.endswith(COUPLED))}
    rims = [ALERT if qubit in marked else "0.35" for qubit in qubits]
    ax.scatter(
        points[:, 0], points[:, 1], s=diameter**2, color="white", edgecolors=rims, zorder=3, clip_on=False
    )
    for qubit, (x, y) in place.items():
        ax.text(x, y, str(qubit), ha="center", va="center_baseline", fontsize=0.43 * diameter, zorder=4)
    # Qubits in a row would leave the axes no height, and the links would be clipped away.
    ax.update_datalim([points.min(axis=0) - step / 10, points.max(axis=0) + step / 10])
    ax.set_aspect("equal")
    ax.margins(0.03 if large else 0.15)
    ax.set_axis_off()
    return ax


def _arrange(
    findings: tuple[Finding, ...], qubits: list[int], links: set[tuple[int, int]]
) -> NDArray[np.float64]:
    if len(qubits) <= _RING:
        return ring(len(qubits))
    if len(links) < len(qubits) / 2:
        # Too few couplings to give a shape: keep together the qubits that share any term.
        links = links | {pair for finding in findings for pair in pairwise(finding.qubits)}
    return layout(len(qubits), ((qubits.index(a), qubits.index(b)) for a, b in links))


def _findings(result: AnyResult) -> tuple[Finding, ...]:
    if not isinstance(result, CircuitResult):
        return result.unexpected
    return tuple(
        replace(finding, name=f"{finding.name} in layer {result._place(layer)}")
        for layer, bare in enumerate(result._bare)
        for finding in bare.unexpected
    )


def _links(result: AnyResult) -> tuple[dict[tuple[int, int], float], str, str]:
    """The size to colour each pair by, with its name and its unit. A pair whose size is undetermined has none."""
    if isinstance(result, CircuitResult) and result._fitted_maps is None:
        # A pair that several layers hold shows its worst gate.
        pairs = [pair for layer in result.layers for pair in _links(layer)[0].items()]
        return dict(sorted(pairs, key=lambda pair: pair[1])), "Infidelity", ""
    if isinstance(result, CircuitResult):
        shares = defaultdict[tuple[int, int], float](float)
        for cost in result._costs["gate"]:
            if len(cost.qubits) == 2 and cost.rate.stderr < np.inf:
                shares[min(cost.qubits), max(cost.qubits)] += cost.share
        return shares, "Share of the circuit's noise", ""
    if isinstance(result, LayerResult):
        gates = (g for g in result.gates.values() if len(g.qubits) == 2 and g.infidelity.stderr < np.inf)
        return {(min(g.qubits), max(g.qubits)): g.infidelity.value for g in gates}, "Infidelity", ""
    check_type(result, LindbladResult)
    stray = {finding.qubits for term, finding in result._findings.items() if z_weight(term) == 2}
    known = (
        (pair, shift) for pair, shift in result.zz.items() if pair not in stray and shift.stderr < np.inf
    )
    return {pair: abs(shift.value) for pair, shift in known}, "|ZZ shift|", "Hz"


def _draw_links(
    ax: Axes,
    place: Mapping[int, NDArray],
    shifts: Mapping[tuple[int, int], float],
    name: str,
    si: str,
    width: float,
) -> None:
    from matplotlib.collections import LineCollection

    unit = units.choose(si, shifts.values())
    sizes = np.array(list(shifts.values())) / unit.size
    segments = [np.array([place[a], place[b]]) for a, b in shifts]
    lines = LineCollection(segments, array=sizes, cmap="viridis_r", linewidths=width, zorder=1)
    lines.set_clim(0, sizes.max())
    ax.add_collection(lines)
    ax.figure.colorbar(lines, ax=ax, label=f"{name} ({unit.name})", shrink=0.6)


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
            ax.plot(*np.transpose([tag, end]), "--", color=ALERT, linewidth=1.3, zorder=2)
        if rank < _MARKED:
            taken.append(tag)
            letter = rf"$\mathrm{{{chr(ord('A') + rank)}}}$"
            ax.plot(*tag, "s", color="white", markeredgecolor=ALERT, markersize=14, zorder=5)
            handles += ax.plot(*tag, marker=letter, color=ALERT, markeredgewidth=0.3, ls="", ms=8, zorder=6)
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
        )


def _free_spot(centre: NDArray, taken: NDArray, step: float) -> NDArray[np.float64]:
    """A point near `centre` that covers no qubit, link or other tag."""
    turns = np.exp(2j * np.pi * np.arange(12) / 12)
    offsets = step * np.concatenate([0.15 * turns, 0.35 * turns, 0.7 * turns, 1.2 * turns])
    spots = centre + np.column_stack([offsets.real, offsets.imag])
    room = np.linalg.norm(spots[:, None] - taken, axis=2).min(axis=1)
    enough = step * np.clip(np.sqrt(len(taken)) / 15, 0.22, 1)
    return spots[np.argmax(np.minimum(room, enough) + 0.01 * room - 0.1 * np.abs(offsets))]
