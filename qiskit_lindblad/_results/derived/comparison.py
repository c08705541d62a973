"""What changed between two runs, or between a model and a run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import ndtri

from ..._data.shots import ShotData
from ..._forward.model import Model
from ..._inference.covariance import Covariance, sum_of_blocks
from ..._model.lindbladian import Lindbladian
from ..._noise.standard import READOUT
from ..._noise.terms import Kind
from ..._support.checks import check_positive, check_qubits
from ..._support.words import counted, listed
from ..error_bars import Estimate
from ..fit_record import Fit
from ..output import units
from ..output.document import Section, to_html, to_text
from .decay import echo_time, population_time
from .figures import lifetime, slow_frequency, slow_variances
from .sensitivity import hiding_limits
from .spam import is_split, spam_error
from .terms import Terms, Weights, hertz, local_noise, reading_order, z_weight

_ROWS = 30
_NAMED = 5
# The 1/e time that is measured for each of the Lindbladian's own.
_MEASURED = {"T1": "T1 decay", "T2": "T2 echo"}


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


class Side(NamedTuple):
    """One side of a comparison. Without a run behind it, a model is taken as exact."""

    terms: Terms
    run: tuple[Fit, ShotData] | None = None

    @classmethod
    def exact(cls, lindbladian: Lindbladian, qubits: Iterable[int] | None, measured: Sequence[int]) -> Side:
        width = lindbladian.num_qubits
        if qubits is not None:
            numbers: Sequence[int] = check_qubits(qubits)
            if len(numbers) != width:
                raise ValueError(f"qubits names {len(numbers)} qubits, but the Lindbladian has {width}.")
        elif width == len(measured):
            numbers = measured
        elif width > max(measured):
            numbers = range(width)
        else:
            raise ValueError(
                f"Cannot match a Lindbladian on {width} qubits to the measured qubits {listed(measured)}; "
                "name its physical qubits with qubits=."
            )
        model = Model.from_lindbladian(lindbladian)
        return cls(Terms(model, Covariance.of(sum_of_blocks([], len(model.values))), numbers))


class Reading(NamedTuple):
    """A figure on one side, and by how much terms under that side's detection limit could move it."""

    estimate: Estimate[float]
    present: bool = True
    slack: Estimate[float] = Estimate(0.0, 0.0)


class Figure(NamedTuple):
    name: str
    qubits: tuple[int, ...]
    unit: str
    readings: Sequence[Reading]
    # From the quantity tested, which is linear in the parameters, to the one shown.
    display: Callable[[Estimate[float]], Estimate[float]] = lambda estimate: estimate


def compare(before: Side, after: Side, false_alarm: float) -> Comparison:
    sides = before, after
    common = common_qubits(before.terms.qubits, after.terms.qubits)
    figures = [*_term_figures(sides, common), *_apparatus_figures(sides, common)]
    return compare_figures(figures, false_alarm, list(_cautions(sides, common)))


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


def compare_figures(figures: Sequence[Figure], false_alarm: float, cautions: Sequence[str]) -> Comparison:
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


def _term_figures(sides: Sequence[Side], common: list[int]) -> Iterator[Figure]:
    inside = set(common)
    union = {term for side in sides for term in side.terms.index if inside.issuperset(term.support)}
    limits = [hiding_limits(*s.run, union - s.terms.index.keys()) if s.run else {} for s in sides]

    def read(weights: Weights) -> list[Reading]:
        readings = []
        for side, limit in zip(sides, limits, strict=True):
            unseen = [limit[term] * abs(weight) for term, weight in weights.items() if term in limit]
            slack = Estimate(sum((x.value for x in unseen), 0.0), math.hypot(*(x.stderr for x in unseen)))
            present = any(term in side.terms.index for term in weights)
            readings.append(Reading(side.terms.combine(weights), present, slack))
        return readings

    # The four terms of relaxation and dephasing are tested as four figures that people know.
    remaining = set(union)
    for qubit in common:
        for name, rate in (("T1", Terms.relaxation), ("T2", Terms.decoherence)):
            if weights := {term: w for side in sides for term, w in rate(side.terms, qubit).items()}:
                yield from _lifetimes(Figure(name, (qubit,), "s", read(weights), lifetime), sides)
        xx, yy, zz, xy = local_noise(qubit)
        remaining.discard(zz)
        if {xx, yy} <= union:
            remaining -= {xx, yy, xy}
            yield Figure("excitation rate", (qubit,), "1/s", read({xx: 1, yy: 1, xy: 2}))
            yield Figure(f"{xx.named()} - {yy.named()}", (qubit,), "1/s", read({xx: 1, yy: -1}))
    for term in sorted(remaining, key=reading_order):
        if term.kind == Kind.HAMILTONIAN:
            name = {1: "detuning", 2: "ZZ shift"}.get(z_weight(term), f"{term.named()}/2π")
            yield Figure(name, term.support, "Hz", read({term: hertz(term)}))
        else:
            yield Figure(term.named(), term.support, "1/s", read({term: 1}))


def _lifetimes(own: Figure, sides: Sequence[Side]) -> Iterator[Figure]:
    """The Lindbladian's T1 or T2, and the measured 1/e time. Their inverses are tested, whose errors are not skewed.

    Where the decay is exponential the two are one figure, which is tested where it is known better.
    """
    readings = [
        reading._replace(estimate=_measured_rate(side, own)) if side.run else reading
        for side, reading in zip(sides, own.readings, strict=True)
    ]
    measured = own._replace(readings=readings)
    known = [(a.estimate, b.estimate) for a, b in zip(readings, own.readings, strict=True)]
    if all(math.isinf(a.stderr) or math.isclose(a.value, b.value, rel_tol=1e-6) for a, b in known):
        yield min(own, measured, key=lambda figure: math.hypot(*(r.estimate.stderr for r in figure.readings)))
        return
    yield own
    # A model has no measured time to hold against a decay of another shape.
    if all(side.run for side in sides):
        yield measured._replace(name=_MEASURED[own.name])


def _measured_rate(side: Side, own: Figure) -> Estimate[float]:
    assert side.run is not None
    fit, data = side.run
    place = fit, side.terms, side.terms.qubits.index(own.qubits[0])
    return 1 / (population_time(*place) if own.name == "T1" else echo_time(*place, data._settings))


def _apparatus_figures(sides: Sequence[Side], common: list[int]) -> Iterator[Figure]:
    runs = [(side.run[0], side.terms) for side in sides if side.run]
    slow = [slow_variances(side.terms, side.run[0]) for side in sides if side.run]
    for qubit in common if len(runs) == 2 else ():
        places = [(fit, terms, terms.qubits.index(qubit)) for fit, terms in runs]
        yield Figure("SPAM error", (qubit,), "", [Reading(spam_error(*place)) for place in places])
        if all(is_split(*place) for place in places):
            means = (terms.linear(fit.model.columns(READOUT)[:, i], [0.5, 0.5]) for fit, terms, i in places)
            yield Figure("readout error", (qubit,), "", list(map(Reading, means)))
        if all(qubit in variances for variances in slow):
            yield Figure("slow noise", (qubit,), "Hz", [Reading(v[qubit]) for v in slow], slow_frequency)


def _naming(lead: str, figures: list[Figure]) -> Iterator[str]:
    if figures:
        names = "; ".join(f"{figure.name} of {listed(figure.qubits)}" for figure in figures[:_NAMED])
        yield f"{lead}: {names}{f'; and {len(figures) - _NAMED} more' * (len(figures) > _NAMED)}."


def _cautions(sides: Sequence[Side], common: list[int]) -> Iterator[str]:
    if left_out := sorted({q for side in sides if side.run for q in side.terms.qubits} - set(common)):
        yield f"Not compared, being on one side only: qubits {listed(left_out)}."
    noisy: list[set[int]] = [set(), set()]
    for side, word, qubits in zip(sides, ("before", "after"), noisy, strict=True):
        if side.run:
            fit = side.run[0]
            qubits.update(slow_variances(side.terms, fit))
            if fit.warnings:
                yield f"The run shown as '{word}' has warnings, so a change may come from its misfit."
    if differing := sorted((noisy[0] ^ noisy[1]) & set(common)):
        yield f"Only one side has slow noise on qubits {listed(differing)}, which also moves T2."
