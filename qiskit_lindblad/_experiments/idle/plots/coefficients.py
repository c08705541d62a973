"""All coefficients with their error bars."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...._model.lindbladian import Lindbladian, check_lindbladian
from ...._noise.terms import Kind, Term
from ...._pauli.labels import Z
from ...._plots.canvas import ALERT, axes, say
from ...._results.derived.terms import RESOLVED, reading_order, z_weight
from ...._results.error_bars import significance
from ...._results.output import units
from ..attributes import IdleAttributes
from ..comparison import Side

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED = 45  # more terms than this are spread by qubit and not named
_TAGGED = 8
_COLOURS = {
    "detuning": "C0",
    "ZZ": "C9",
    "relaxation": "C2",
    "dephasing": "C4",
    "other": "C7",
    "unexpected": ALERT,
}


def draw_coefficients(
    result: IdleAttributes, *, reference: Lindbladian | None = None, ax: Axes | None = None
) -> Axes:
    terms = result._found
    marks = {}
    if reference is not None:
        model = Side.exact(check_lindbladian(reference, "reference"), None, terms.qubits).terms
        inside = [term for term in model.index if set(term.support) <= set(terms.qubits)]
        marks = {term: size for term in inside if (size := abs(model.estimate(term).value))}
    estimates = {term: terms.estimate(term) for term in terms.index}
    estimates = {t: e for t, e in estimates.items() if significance(e) > RESOLVED or t in marks}
    shown = sorted(estimates.keys() | marks.keys(), key=reading_order)
    named = len(shown) <= _NAMED
    ax = axes(ax, (max(5.5, 2.5 + 0.25 * len(shown)) if named else 11, 4.5))
    if not shown:
        return say(ax, "No term was found.")
    x = {term: i if named else float(np.mean(term.support)) for i, term in enumerate(shown)}
    unit = units.choose("1/s", [*(estimate.value for estimate in estimates.values()), *marks.values()])
    families = {term: _family(term, term in result._findings) for term in estimates}
    for family, colour in _COLOURS.items():
        if members := [term for term in estimates if families[term] == family]:
            at = [x[term] for term in members]
            values, errors = (
                np.array([(estimates[t].value, estimates[t].stderr) for t in members]).T / unit.size
            )
            faces = [colour if value > 0 else "white" for value in values]
            size = 36 if named or family == "unexpected" else 9
            ax.errorbar(
                at, np.abs(values), errors, fmt="none", color=colour, capsize=3 * named, linewidth=0.8
            )
            ax.scatter(at, np.abs(values), size, faces, edgecolors=colour, linewidths=0.8, zorder=3)
            ax.plot([], [], "o", color=colour, label=family)
    ax.plot([], [], "o", color="0.3", markerfacecolor="white", label="negative")
    if marks:
        heights = np.array(list(marks.values())) / unit.size
        ax.plot([x[t] for t in marks], heights, "k_", ms=12 if named else 3, zorder=4, label="reference")
    ax.set_yscale("log")
    ax.set_ylabel(f"|h| (rad{unit.name}), |a| (1{unit.name})")
    if named:
        ax.set_xticks(
            range(len(shown)), map(Term.named, shown), rotation=60, ha="right", rotation_mode="anchor"
        )
    else:
        ax.set_xlabel("qubit (the mean, for a term on several)")
        tagged = sorted(result._findings, key=lambda term: -significance(estimates[term]))[:_TAGGED]
        for rank, term in enumerate(sorted(tagged, key=x.__getitem__)):
            ax.annotate(
                term.named(),
                (x[term], abs(estimates[term].value) / unit.size),
                (0.5 / len(tagged) + rank / len(tagged), 0.02),
                textcoords="axes fraction",
                ha="center",
                color=ALERT,
                fontsize="small",
                arrowprops={"arrowstyle": "-", "color": ALERT, "linewidth": 0.6},
            )
        ax.set_ylim(bottom=ax.get_ylim()[0] / 1.5)
    ax.grid(axis="y", alpha=0.3)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _family(term: Term, unexpected: bool) -> str:
    if unexpected:
        return "unexpected"
    if term.kind == Kind.HAMILTONIAN:
        return {1: "detuning", 2: "ZZ"}.get(z_weight(term), "other")
    if len(term.support) > 1:
        return "other"
    return "dephasing" if term.left[0][1] == Z else "relaxation"
