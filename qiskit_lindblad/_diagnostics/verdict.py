"""The warnings and notes of a fit. docs/quality.md lists the criteria."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._inference.caps import Cap
from .._inference.forward.light_cone import MAX_STRINGS
from .._inference.observations import Observations
from .._inference.parameters.model import Model
from .._inference.parameters.slow_noise import noisy
from .._inference.parameters.standard import PREPARATION, READOUT
from .._inference.parameters.terms import Kind, Term
from .._inference.time_scales import starts_late
from .._inference.tuning import TUNING
from .._pauli.labels import Z
from .._support.words import listed
from .misfit import Cause, Test
from .phrases import name_qubits, name_terms

_DEAD_CONTRAST = 0.2
# Radians, or e-foldings, that the fastest qubit must cover within the window.
_LEAST_MOTION = 0.25
_SHORT_WINDOW = 1e-6
# Per qubit, counting up to three.
_LEAST_SHOTS = 4000
_LEAST_SETTINGS = 30
_NEAR_MISSES = 4

_CAUSES = {
    Cause.DRIFT: "drift between jobs, or over the run. Shorten the run, or fit its jobs apart",
    Cause.NON_MARKOVIAN: "non-Markovian decay, as from slow frequency noise or a two-level defect",
    Cause.LEAKAGE: "leakage out of the qubit's two levels, read as 1",
    Cause.CORRELATED_READOUT: "correlated readout error",
    Cause.UNKNOWN: "non-Markovian dynamics, or terms beyond the reach of the search",
}
_CAPS = {
    Cap.STEPS: "The optimiser stopped at its cap before it had converged, so the values may be far off. "
    "Give a nearer start=, or add shorter delays.",
    Cap.ROUNDS: "The search was still adding terms when it reached its cap on rounds, so others may be missing. "
    "Fit again with start=result.lindbladian to continue it.",
    Cap.CANDIDATES: "Some candidate terms were never tested, because there were too many or their light cones were "
    "too wide, so terms may be missing. Use shorter delays, or fit fewer qubits at once.",
}


def cap_warnings(caps: set[Cap], used: Observations, rows: Observations, unit: float) -> Iterator[str]:
    yield from (text for cap, text in _CAPS.items() if cap in caps)
    if Cap.WINDOW in caps:
        yield (
            f"The window was shortened to {used.window * unit * 1e6:.3g} µs, leaving out "
            f"{1 - used.shots.sum() / rows.shots.sum():.0%} of the shots: beyond it a light cone outgrows "
            f"{MAX_STRINGS} Pauli strings, or oscillates too often to follow. Shorter delays would use every shot."
        )


def left_out_notes(used: Observations, rows: Observations, unit: float) -> Iterator[str]:
    if (share := 1 - used.shots.sum() / rows.shots.sum()) > 0.03:
        yield (
            f"The {share:.1%} of the shots with delays beyond {used.window * unit * 1e6:.3g} µs were not fitted: "
            "they would add little."
        )


def dead_qubits(model: Model) -> NDArray[np.bool_]:
    contrast = (1 - model[READOUT].sum(axis=0)) * (1 - 2 * model[PREPARATION])
    return np.abs(contrast) < _DEAD_CONTRAST


def dead_qubit_warnings(model: Model, qubits: Sequence[int]) -> Iterator[str]:
    if len(dead := np.flatnonzero(dead_qubits(model))):
        yield (
            f"The outcomes of {name_qubits(dead, qubits)} hardly depend on the preparation, even at the shortest "
            "delay: a dead qubit, or one that has decayed by then. Its terms are undetermined."
        )


def misfit_warnings(
    failed: Sequence[Test],
    rows: Observations,
    unit: float,
    qubits: Sequence[int],
    *,
    searched: bool,
    slow_tested: bool,
) -> Iterator[str]:
    """One warning per likely cause. A qubit's cause is that of its directed test with the largest excess χ²."""
    blamed: dict[Cause, list[Test]] = {}
    explained: set[int] = set()
    for test in sorted(failed, key=lambda test: (test.cause == Cause.UNKNOWN, test.dof - test.chi2)):
        if explained.isdisjoint(test.qubits):
            blamed.setdefault(test.cause, []).append(test)
            explained.update(test.qubits)
    for cause, tests in blamed.items():
        positions = {qubit for test in tests for qubit in test.qubits}
        times = [test for test in failed if test.time is not None and positions.issuperset(test.qubits)]
        when = (
            f", worst near {(max(times, key=lambda test: test.chi2).time or 0) * unit * 1e6:.3g} µs"
            if times
            else ""
        )
        advice = _CAUSES[cause]
        if starts_late(rows):
            advice = (
                "aliasing, since the state has already moved far at the shortest delay. Add shorter delays"
            )
        elif cause in (Cause.NON_MARKOVIAN, Cause.UNKNOWN):
            advice += "" if searched else ", or a term missing from start"
            advice += "" if slow_tested else ". Try slow_noise=True"
        yield (
            f"The model does not fit {name_qubits(positions, qubits)} (χ² = {tests[0].chi2:.0f} where "
            f"{tests[0].dof:.0f} is expected{when}). The likely cause is {advice}. Error bars there are widened."
        )


def window_warnings(model: Model, rows: Observations, unit: float, qubits: Sequence[int]) -> Iterator[str]:
    speed, decay = model.speeds()
    window = rows.window * unit
    if window and speed.max() * rows.window < _LEAST_MOTION and (model.terms or window < _SHORT_WINDOW):
        yield (
            f"The window of {window * 1e6:.3g} µs is too short: the qubits hardly move in it, so slow terms are "
            "missed. Use longer delays."
        )
    wasted = np.average(decay.min() * rows.times > TUNING.decayed, weights=rows.shots)
    if wasted > 0.5:
        yield (
            f"The window of {window * 1e6:.3g} µs is too long: {wasted:.0%} of the shots come after every qubit has "
            f"decayed. Use delays up to about {2 / decay.min() * unit * 1e6:.3g} µs."
        )
    elif len(
        brief := np.flatnonzero(np.average(np.outer(rows.times, decay) > TUNING.decayed, 0, rows.shots) > 0.6)
    ):
        yield (
            f"The window of {window * 1e6:.3g} µs is too long for {name_qubits(brief, qubits)}, which most shots find "
            "decayed. A coupling to such a qubit can be missed, and then counts as its neighbour's detuning. "
            f"Add delays up to about {2 / decay.max() * unit * 1e6:.3g} µs."
        )


def scarcity_warnings(settings: Settings, shots: int) -> Iterator[str]:
    distinct = len(
        np.unique(
            np.column_stack([settings.times, settings.axes, settings.signs, settings.bases])[:5000], axis=0
        )
    )
    for count, least, what in [
        (shots, _LEAST_SHOTS, "shots"),
        (distinct, _LEAST_SETTINGS, "distinct settings"),
    ]:
        if count < (needed := least * min(settings.width, 3)):
            yield (
                f"{count:,} {what} are too few for a search: even large terms may be missed, or mistaken for "
                f"others. Use at least {needed:,}."
            )


def near_miss_warnings(terms: Sequence[Term], qubits: Sequence[int]) -> Iterator[str]:
    names = name_terms(terms, qubits)
    if len(names) >= _NEAR_MISSES:
        yield (
            f"More terms fall just short of the threshold than chance explains: {listed(names)}. Several weak terms "
            "are likely missing, and can shift those reported. More shots would settle it."
        )


def slow_noise_warnings(
    model: Model, errors: NDArray[np.float64], qubits: Sequence[int], *, asked: bool
) -> Iterator[str]:
    columns = {flaw.support[0]: model.index[flaw] for flaw in noisy(model.flaws)}
    if columns and not asked:
        yield (
            f"The frequency of {name_qubits(columns, qubits)} changes from shot to shot, as from charge parity or a "
            "two-level defect. This slow noise is non-Markovian: it is fitted apart, and the Lindbladian leaves it "
            "out. Pass slow_noise=True to accept it."
        )
    turned = {
        q for term in model.terms if term.kind == Kind.HAMILTONIAN for q, code in term.left if code != Z
    }
    if mixed := [q for q, i in columns.items() if q in turned and model.values[i] > 3 * errors[i]]:
        yield (
            f"On {name_qubits(mixed, qubits)}, slow noise meets a Hamiltonian term that does not commute with Z. "
            "The model of slow noise is approximate there, and the terms may be biased."
        )


def describe_undetermined(terms: Sequence[Term], qubits: Sequence[int]) -> str:
    names = name_terms(terms, qubits)
    return (
        f"The data leave {listed(names)} undetermined one by one; a weak prior holds them. "
        "Measure more shots, in random preparations and bases, at delays on the time scale of their qubits."
    )
