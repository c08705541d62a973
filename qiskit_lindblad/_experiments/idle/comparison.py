"""What changed between two runs of idle qubits, or between a model and a run."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ..._forward.model import Model
from ..._inference.covariance import Covariance, sum_of_blocks
from ..._model.lindbladian import Lindbladian
from ..._noise.terms import Kind
from ..._results.derived.comparison import (
    Comparison,
    Pairing,
    Reading,
    common_qubits,
    compare_figures,
    paired_figures,
)
from ..._results.derived.figures import lifetime, slow_frequency, slow_variances
from ..._results.derived.terms import Terms, Weights, hertz, local_noise, reading_order, z_weight
from ..._results.error_bars import Estimate
from ..._support.checks import check_qubits
from ..._support.words import listed
from .attributes import IdleAttributes
from .sensitivity import hiding_limits

# The 1/e time that is measured for each of the Lindbladian's own.
_MEASURED = {"T1": "T1 decay", "T2": "T2 echo"}


class Side(NamedTuple):
    """One side of a comparison. Without a run behind it, a model is taken as exact."""

    terms: Terms
    run: IdleAttributes | None = None

    @classmethod
    def of(cls, result: IdleAttributes) -> Side:
        return cls(result._terms, result)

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


def compare(before: Side, after: Side, false_alarm: float) -> Comparison:
    figures, cautions = pairings(before, after)
    return compare_figures(figures, false_alarm, cautions)


def pairings(before: Side, after: Side) -> tuple[list[Pairing], list[str]]:
    """The figures to test, and the cautions."""
    sides = before, after
    common = common_qubits(before.terms.qubits, after.terms.qubits)
    figures = list(_term_figures(sides, common))
    if before.run and after.run:
        figures += [*paired_figures(before.run, after.run), *_slow_noise(before.run, after.run)]
    return figures, list(_cautions(sides, common))


def _term_figures(sides: Sequence[Side], common: list[int]) -> Iterator[Pairing]:
    inside = set(common)
    union = {term for side in sides for term in side.terms.index if inside.issuperset(term.support)}
    limits = [
        hiding_limits(s.run._fit, s.run.data, union - s.terms.index.keys()) if s.run else {} for s in sides
    ]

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
                yield from _lifetimes(Pairing(name, (qubit,), "s", read(weights), lifetime), sides)
        xx, yy, zz, xy = local_noise(qubit)
        remaining.discard(zz)
        if {xx, yy} <= union:
            remaining -= {xx, yy, xy}
            yield Pairing("excitation rate", (qubit,), "1/s", read({xx: 1, yy: 1, xy: 2}))
            yield Pairing(f"{xx.named()} - {yy.named()}", (qubit,), "1/s", read({xx: 1, yy: -1}))
    for term in sorted(remaining, key=reading_order):
        if term.kind == Kind.HAMILTONIAN:
            name = {1: "detuning", 2: "ZZ shift"}.get(z_weight(term), f"{term.named()}/2π")
            yield Pairing(name, term.support, "Hz", read({term: hertz(term)}))
        else:
            yield Pairing(term.named(), term.support, "1/s", read({term: 1}))


def _lifetimes(own: Pairing, sides: Sequence[Side]) -> Iterator[Pairing]:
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


def _measured_rate(side: Side, own: Pairing) -> Estimate[float]:
    assert side.run is not None
    times = side.run.t1_decay if own.name == "T1" else side.run.t2_echo
    return 1 / times[own.qubits[0]]


def _slow_noise(before: IdleAttributes, after: IdleAttributes) -> Iterator[Pairing]:
    old, new = (slow_variances(result._terms, result._fit) for result in (before, after))
    for qubit in sorted(old.keys() & new.keys()):
        yield Pairing(
            "slow noise", (qubit,), "Hz", [Reading(old[qubit]), Reading(new[qubit])], slow_frequency
        )


def _cautions(sides: Sequence[Side], common: list[int]) -> Iterator[str]:
    if left_out := sorted({q for side in sides if side.run for q in side.terms.qubits} - set(common)):
        yield f"Not compared, being on one side only: qubits {listed(left_out)}."
    noisy: list[set[int]] = [set(), set()]
    for side, word, qubits in zip(sides, ("before", "after"), noisy, strict=True):
        if side.run:
            fit = side.run._fit
            qubits.update(slow_variances(side.terms, fit))
            if fit.warnings:
                yield f"The run shown as '{word}' has warnings, so a change may come from its misfit."
    if differing := sorted((noisy[0] ^ noisy[1]) & set(common)):
        yield f"Only one side has slow noise on qubits {listed(differing)}, which also moves T2."
