"""Pauli error rates against time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from .._pauli.labels import check_label, from_label
from .._plots.canvas import axes, check_type, say
from .._results.output import units
from .._support.words import label_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .structure_analysis import StructureResult

_CURVES = 10


def plot_pauli_rates(
    structure: StructureResult, *, labels: Iterable[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the Pauli error rates χ_PP(t) with their Chebyshev fits.

    Noise makes a rate rise linearly from t = 0 (solid), and a Hamiltonian term quadratically (dashed).
    A Pauli that passed neither threshold is dotted.

    Args:
        structure: The result of a `StructureAnalysis`.
        labels: The Paulis to draw. By default ten at most: the candidates first, then the largest.
        ax: The axes to draw on.

    Returns:
        The axes.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, StructureAnalysis, StructureExperiment
        >>> backend = LindbladSimulator(Lindbladian({"X": 1e5}, {("Z", "Z"): 2e4}))
        >>> data = StructureExperiment([0], max_time=5e-6, shots=200_000, seed=1).run(backend)
        >>> from matplotlib.figure import Figure
        >>> from qiskit_lindblad import plots
        >>> plots.plot_pauli_rates(StructureAnalysis().run(data), ax=Figure().subplots()).figure.savefig("rates.png")
    """
    from .structure_analysis import StructureResult  # numba is slow to import

    check_type(structure, StructureResult)
    rates = structure.rates
    if labels is None:
        errors = [label for label in rates if from_label(label)]
        errors.sort(key=lambda p: (p not in structure.hamiltonian_labels, -rates[p].mean()))
        shown = errors[:_CURVES]
        title = f"Pauli error rates ({len(shown)} of {len(errors)})"
    else:
        listed = [labels] if isinstance(labels, str) else labels
        shown = [check_label(label, len(structure.qubits)) for label in listed]
        title = "Pauli error rates"
    if missing := [label for label in shown if label not in rates]:
        raise ValueError(f"Population recovery did not propose {missing}; choose among the keys of .rates.")
    ax = axes(ax, (7.5, 4.5))
    if not shown:
        return say(ax, "No Pauli error was found.")
    unit = units.choose("s", [structure.times[-1]])
    grid = np.linspace(0, structure.times[-1], 200)
    for label in shown:
        style = "-" if label in structure.dissipator_labels else "--"
        [line] = ax.plot(
            grid / unit.size,
            structure.fits[label](grid),
            style if label in structure.hamiltonian_labels else ":",
            linewidth=1.2,
            label=label_name(label, structure.qubits) or "I",
        )
        spread = structure.rate_errors[label]
        ax.errorbar(structure.times / unit.size, rates[label], spread, fmt=".", color=line.get_color())
    ax.set(xlabel=f"delay ({unit.name})", ylabel=r"$\chi_{PP}$", title=title)
    key = "solid: noise\ndashed: Hamiltonian\ndotted: neither"
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, title=key, title_fontsize="small")
    return ax
