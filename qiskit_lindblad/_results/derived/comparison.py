"""What changed between two runs, or between a model and a run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import ndtri

from ..._support.checks import check_positive
from ..._support.words import counted, listed
from ..error_bars import Estimate
from ..output import units
from ..output.document import Section, to_html, to_text
from ..table import Per, Tabulated

_ROWS = 30
_NAMED = 5


@dataclass(frozen=True)
class Change:
    """A figure that differs by more than chance.

    Attributes:
        name: Such as "T1", "T2", "detuning", "ZZ shift", "SPAM error", or a term such as "Re a[Z1, Z3]". Where the
            measured 1/e times are not the Lindbladian's T1 and T2, they are "T1 decay" and "T2 echo".
        qubits: The physical qubits concerned.
        before: The figure in the other result or model, or None if its term is absent there.
        after: The same in this result.
        unit: "s", "Hz", "1/s", "rad", or "" for a probability.
        significance: The difference in standard errors.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    name: str
    qubits: tuple[int, ...]
    before: Estimate[float] | None
    after: Estimate[float] | None
    unit: str
    significance: float


@dataclass(frozen=True, repr=False)
class Comparison:
    """The outcome of a result's `compare`. It prints as a table.

    Attributes:
        changes: What changed, most significant first.
        compared: The number of figures tested.
        threshold: The standard errors by which a figure had to differ.
        notes: What could not be compared, and other cautions.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    changes: tuple[Change, ...]
    compared: int
    threshold: float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return to_text([self._section()])

    def _repr_html_(self) -> str:
        return to_html([self._section()])

    def _section(self) -> Section:
        def cell(estimate: Estimate[float] | None, unit: str) -> str:
            if estimate is None:
                return "absent"
            return units.show(estimate, unit) if math.isfinite(estimate.value) else "no decay resolved"

        rows = [
            (c.name, listed(c.qubits), cell(c.before, c.unit), cell(c.after, c.unit), f"{c.significance:.0f}")
            for c in self.changes[:_ROWS]
        ]
        hidden = len(self.changes) - len(rows)
        return Section(
            f"{counted(len(self.changes), 'change')} beyond {self.threshold:.1f} σ "
            f"among {counted(self.compared, 'figure')}",
            [("figure", "qubits", "before", "after", "σ"), *rows] if rows else [],
            ([f"... and {hidden} more in .changes."] if hidden > 0 else []) + list(self.notes),
        )


class Reading(NamedTuple):
    """A figure on one side, and by how much terms under that side's detection limit could move it."""

    estimate: Estimate[float]
    present: bool = True
    slack: Estimate[float] = Estimate(0.0, 0.0)


def _itself(estimate: Estimate[float]) -> Estimate[float]:
    return estimate


def _inverse(estimate: Estimate[float]) -> Estimate[float]:
    return 1 / estimate


class Pairing(NamedTuple):
    """A figure's `readings` before and after."""

    name: str
    qubits: tuple[int, ...]
    unit: str
    readings: Sequence[Reading]
    # From the quantity tested, which is linear in the parameters, to the one shown.
    display: Callable[[Estimate[float]], Estimate[float]] = _itself


def paired_figures(before: Tabulated, after: Tabulated) -> Iterator[Pairing]:
    """The values that both results have, of each figure in their table that is compared."""
    for figure in (figure for figure in after._table if figure.is_compared):
        earlier = {(value.name, *sorted(value.qubits)): value.estimate for value in figure.values(before)}
        for name, qubits, new, unit in figure.values(after):
            if (old := earlier.get((name, *sorted(qubits)))) is None:
                continue
            # Their sum is compared, so nothing is left out.
            if figure.is_spam_part and math.inf in (old.stderr, new.stderr):
                continue
            names = {Per.QUBIT: figure.title, Per.PAIR: figure.title, Per.ITEM: name}
            tested = _inverse if figure.is_lifetime else _itself
            readings = [Reading(tested(old)), Reading(tested(new))]
            title = names.get(figure.per, f"{figure.title} of {name}")
            yield Pairing(title, tuple(sorted(qubits)), unit or "", readings, tested)


def run_cautions(before: Tabulated, after: Tabulated) -> Iterator[str]:
    if left_out := sorted(set(before.qubits) ^ set(after.qubits)):
        yield f"Not compared, being on one side only: qubits {listed(left_out)}."
    for word, result in ("before", before), ("after", after):
        if not result.quality.ok:
            yield f"The run shown as '{word}' has warnings, so a change may come from its misfit."


def common_qubits(first: Sequence[int], second: Sequence[int]) -> list[int]:
    if not (common := sorted(set(first) & set(second))):
        raise ValueError(
            f"There is no qubit in common between the qubits {listed(first)} and {listed(second)}."
        )
    return common


def change_threshold(false_alarm: float, tests: int) -> float:
    """The standard errors that chance exceeds in any of so many tests with the probability `false_alarm`."""
    if check_positive(false_alarm, "false_alarm") >= 1:
        raise ValueError(f"false_alarm must be a probability below 1, not {false_alarm!r}.")
    return float(-ndtri(false_alarm / 2 / max(tests, 1)))


def compare_figures(figures: Sequence[Pairing], false_alarm: float, cautions: Sequence[str]) -> Comparison:
    scores = [_score(*figure.readings) for figure in figures]
    untested = [figure for figure, score in zip(figures, scores, strict=True) if math.isnan(score)]
    compared = len(figures) - len(untested)
    threshold = change_threshold(false_alarm, compared)
    changes = []
    hidden = []
    for figure, score in zip(figures, scores, strict=True):
        if score > threshold:
            old, new = (figure.display(r.estimate) if r.present else None for r in figure.readings)
            changes.append(Change(figure.name, figure.qubits, old, new, figure.unit, score))
        elif score <= threshold and _stands_out(*(r.estimate for r in figure.readings), threshold=threshold):
            hidden.append(figure)
    changes.sort(key=lambda change: -change.significance)
    notes = (
        *_naming("Seen on one side only, but weak enough for the other run to have missed", hidden),
        *_naming("Not compared, as one run did not or could not measure them", untested),
        *cautions,
    )
    return Comparison(tuple(changes), compared, threshold, notes)


def _score(old: Reading, new: Reading) -> float:
    """The difference in standard errors, beyond what unseen terms explain; NaN if there is no telling."""
    slack = old.slack.value + new.slack.value
    error = math.hypot(old.estimate.stderr, new.estimate.stderr, old.slack.stderr, new.slack.stderr)
    if not 0 < error < math.inf:
        return math.nan
    return float(max(abs(new.estimate.value - old.estimate.value) - slack, 0) / error)


def _stands_out(old: Estimate[float], new: Estimate[float], *, threshold: float) -> bool:
    """Whether two values would differ if terms not found were known to be zero."""
    return abs(new.value - old.value) > threshold * math.hypot(old.stderr, new.stderr)


def _naming(lead: str, figures: list[Pairing]) -> Iterator[str]:
    if figures:
        names = "; ".join(f"{figure.name} of {listed(figure.qubits)}" for figure in figures[:_NAMED])
        yield f"{lead}: {names}{f'; and {len(figures) - _NAMED} more' * (len(figures) > _NAMED)}."
