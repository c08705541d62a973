"""The warnings and notes of a fit. docs/quality.md lists the criteria."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._data.shots import ShotData
from .._inference.caps import Cap
from .._inference.forward.light_cone import MAX_STRINGS
from .._inference.observations import Observations
from .._inference.parameters.block import Flaw
from .._inference.parameters.drift import Figure, Subject, qubits_of
from .._inference.parameters.model import Model
from .._inference.parameters.slow_noise import noisy
from .._inference.parameters.standard import PREPARATION, READOUT
from .._inference.parameters.terms import Term
from .._inference.search.ambiguities import Ambiguity
from .._inference.time_scales import starts_late
from .._inference.tuning import TUNING
from .._support.words import listed
from .phrases import Remark, name_qubits, name_terms, name_time
from .score_tests import Cause, Test

_DEAD_CONTRAST = 0.2
# Every large chip has a few qubits too poor to measure. Up to this share, naming them is a note.
_FEW = 0.1
# Radians, or e-foldings, that the fastest qubit must cover within the window.
_LEAST_MOTION = 0.25
_SHORT_WINDOW = 1e-6
# Per qubit, counting up to three.
_LEAST_SHOTS = 4000
_LEAST_SETTINGS = 30
_NEAR_MISSES = 4
_LEAST_EXPLAINED = 0.1
# Every pilot has delays this long.
_PILOT_REACH = 500e-6

_CAUSES = {
    Cause.DRIFT: "drift between jobs, or over the run. Shorten the run, or fit its jobs apart",
    Cause.NON_MARKOVIAN: "non-Markovian decay, as from slow frequency noise",
    Cause.DEFECT: "non-Markovian relaxation, as beside a resonant defect, a two-level system (TLS)",
    Cause.LEAKAGE: "leakage out of the qubit's two levels, read as 1",
    Cause.CORRELATED_READOUT: "correlated readout error",
    Cause.ALIASING: "aliasing: the fit has not found the right optimum, and a frequency or an angle may be far off. "
    "Add shots at short delays",
    Cause.UNKNOWN: "non-Markovian dynamics, or terms beyond the reach of the search",
}
_CAPS = {
    Cap.STEPS: "The optimiser stopped at its cap before it had converged, so the values may be far off. "
    "Give a nearer start=, or add shorter delays.",
    Cap.ROUNDS: "The search was still adding terms when it reached its cap on rounds, so others may be missing. "
    "Fit again with start=result.lindbladian to continue it.",
    Cap.WORK: "The search spent its budget of work before it was done, so terms and flaws may be missing. "
    "Fit again with start=result.lindbladian to continue it.",
    Cap.CANDIDATES: "Some candidate terms were never tested, because there were too many or their light cones were "
    "too wide, so terms may be missing. Use shorter delays, or fit fewer qubits at once.",
}


def about(text: str, positions: Iterable[int], width: int) -> Remark:
    """A remark on poor qubits, which warns unless they are few."""
    poor = tuple(sorted({int(position) for position in positions}))
    return Remark(text, poor, len(poor) > _FEW * width)


def cap_remarks(caps: set[Cap], used: Observations, rows: Observations, unit: float) -> Iterator[Remark]:
    yield from (Remark(text) for cap, text in _CAPS.items() if cap in caps)
    share, window = 1 - used.shots.sum() / rows.shots.sum(), name_time(used.window * unit, used.settings)
    if Cap.WINDOW in caps:
        yield Remark(
            f"The window was shortened to {window}, leaving out {share:.0%} of the shots: beyond it a light cone "
            f"outgrows {MAX_STRINGS} Pauli strings, or oscillates too often to follow. "
            "Shorter delays would make use of every shot."
        )
    elif Cap.WORK in caps and share > 0.03:
        yield Remark(
            f"The {share:.0%} of the shots with delays beyond {window} were not reached.", warns=False
        )
    elif share > 0.03:
        text = f"The {share:.1%} of the shots with delays beyond {window} were not fitted: they would add little."
        yield Remark(text, warns=False)
    if caps & {Cap.TRIPLES, Cap.TRIPLE_BLOCKS}:
        blocks = f", within equal blocks of at most {TUNING.triple_letters:,} positions" * (
            Cap.TRIPLE_BLOCKS in caps
        )
        yield Remark(
            f"On more than {TUNING.triple_letters // 3} qubits the scan of three-qubit terms covers only ZZZ{blocks}. "
            "Others must be strong enough to flip their qubits together. Fit a subset to scan it in full.",
            warns=False,
        )
    if Cap.PROJECTION in caps:
        yield Remark(
            "result.lindbladian is completely positive, but may not be the nearest such model.", warns=False
        )


def dead_qubits(model: Model) -> NDArray[np.bool_]:
    contrast = (1 - model[READOUT].sum(axis=0)) * (1 - 2 * model[PREPARATION])
    return np.abs(contrast) < _DEAD_CONTRAST


def readout_remarks(model: Model, qubits: Sequence[int]) -> Iterator[Remark]:
    if swapped := np.flatnonzero(model[READOUT].sum(axis=0) > 1 + _DEAD_CONTRAST).tolist():
        yield Remark(
            f"The outcomes 0 and 1 of {name_qubits(swapped, qubits)} look swapped: a qubit prepared in 0 mostly reads "
            "1. The terms allow for that, as a large readout error. 0 has to be the eigenvalue +1.",
            tuple(swapped),
        )
    if len(dead := np.flatnonzero(dead_qubits(model))):
        yield about(
            f"The outcomes of {name_qubits(dead, qubits)} hardly depend on the preparation, even at the shortest "
            "delay: a dead qubit, or one that has decayed by then. Its terms are undetermined.",
            dead,
            model.width,
        )


def resonance_warnings(resonant: Collection[int], qubits: Sequence[int]) -> Iterator[Remark]:
    if resonant:
        yield Remark(
            f"The relaxation of {name_qubits(resonant, qubits)} is non-Markovian: it oscillates or starts late, as "
            "beside a resonant defect, a two-level system (TLS). Such a qubit's figures and ZZ shifts, and its "
            "neighbours' detunings, are undetermined. Their other figures come from the shots in which it stayed "
            "in 0. Retune it, or measure again later.",
            tuple(sorted(resonant)),
        )


def misfit_warnings(
    failed: Sequence[Test],
    rows: Observations,
    unit: float,
    qubits: Sequence[int],
    *,
    searched: bool,
    slow_tested: bool,
) -> Iterator[Remark]:
    """One warning per likely cause. A qubit's cause is a defect, or that of its worst directed test."""
    blamed: dict[Cause, list[Test]] = {}
    explained: set[int] = set()
    rank = {Cause.DEFECT: -1, Cause.UNKNOWN: 1}
    plausible = [test for test in failed if _explains_enough(test, failed)]
    for test in sorted(plausible, key=lambda test: (rank.get(test.cause, 0), test.dof - test.chi2)):
        if explained.isdisjoint(test.qubits):
            blamed.setdefault(test.cause, []).append(test)
            explained.update(test.qubits)
    for cause, tests in blamed.items():
        positions = {qubit for test in tests for qubit in test.qubits}
        times = [test for test in failed if test.time is not None and positions.issuperset(test.qubits)]
        when = (
            f", worst near {name_time((max(times, key=lambda test: test.chi2).time or 0) * unit, rows.settings)}"
            if times
            else ""
        )
        advice = _CAUSES[cause]
        if starts_late(rows):
            advice = (
                "aliasing, since the state has already moved far at the shortest delay. Add shorter delays"
            )
        elif cause in (Cause.NON_MARKOVIAN, Cause.UNKNOWN):
            advice += "" if searched else ", or a term that was not fitted"
            advice += "" if slow_tested else ". Try slow_noise=True"
        yield Remark(
            f"The model does not fit {name_qubits(positions, qubits)} (χ² = {tests[0].chi2:.0f} where "
            f"{tests[0].dof:.0f} is expected{when}). The likely cause is {advice}. "
            "The error bars that it bears on are widened.",
            tuple(sorted(positions)),
        )


def _explains_enough(test: Test, failed: Sequence[Test]) -> bool:
    """Any directed test fails under a gross misfit, but only one that holds a real part of it names its cause."""
    excesses = [
        other.chi2 - other.dof
        for other in failed
        if other.is_scatter and other.excess() > TUNING.gross_misfit and set(other.qubits) >= set(test.qubits)
    ]
    return test.cause is Cause.UNKNOWN or test.chi2 > _LEAST_EXPLAINED * max(excesses, default=0)


def window_remarks(
    model: Model, rows: Observations, unit: float, qubits: Sequence[int], *, moving: bool
) -> Iterator[Remark]:
    """`moving` says whether any term was found."""
    speed = model.speeds()[0]
    decay = model.slowest_decay(rows.window)
    window = rows.window * unit
    if window and (speed.max() * rows.window < _LEAST_MOTION if moving else window < _SHORT_WINDOW):
        yield Remark(
            f"The window of {window * 1e6:.3g} µs is too short: the qubits hardly move in it, so slow terms are "
            "missed. Use longer delays."
        )
    wasted = np.average(np.outer(rows.times, decay) > TUNING.decayed, 0, rows.shots)
    if wasted.min() > 0.5:
        yield Remark(
            f"The window of {window * 1e6:.3g} µs is too long: {wasted.min():.0%} of the shots come after every qubit "
            f"has decayed. Use delays up to about {2 / decay.min() * unit * 1e6:.3g} µs."
        )
    elif len(brief := np.flatnonzero(wasted > 0.6)):
        yield about(
            f"The window of {window * 1e6:.3g} µs is too long for {name_qubits(brief, qubits)}, which most shots find "
            "decayed. A coupling to such a qubit can be missed, and then counts as its neighbour's detuning. "
            f"Add delays up to about {2 / decay.max() * unit * 1e6:.3g} µs.",
            brief,
            model.width,
        )


def scarcity_remarks(settings: Settings, shots: int) -> Iterator[Remark]:
    table = np.column_stack(
        [array.reshape(len(settings), -1).view(np.uint8) for array in settings.arrays().values()]
    )
    distinct = len({row.tobytes() for row in table})
    qubits = min(settings.width, 3)
    advice = "are too few for a search: even large terms may be missed, or mistaken for others. Use at least"
    if distinct < _LEAST_SETTINGS * qubits:
        yield Remark(f"{distinct:,} distinct settings {advice} {_LEAST_SETTINGS * qubits:,}.")
    if shots < _LEAST_SHOTS:
        yield Remark(f"{shots:,} shots {advice} {_LEAST_SHOTS * qubits:,}.")
    elif shots < _LEAST_SHOTS * qubits:
        yield Remark(f"{shots:,} shots find only large terms: see the detection limits.", warns=False)


def ambiguity_notes(ambiguities: Sequence[Ambiguity], qubits: Sequence[int]) -> Iterator[Remark]:
    phrases = [
        f"{ambiguity.term.named(qubits)} from "
        + (" or ".join(name_terms(ambiguity.lookalikes, qubits)) or "its opposite")
        for ambiguity in ambiguities
    ]
    if phrases:
        yield Remark(
            f"The shots hardly tell {listed(phrases)}. One of them is present, and the error bar allows for its "
            "being another.",
            warns=False,
        )


def near_miss_warnings(terms: Sequence[Term], qubits: Sequence[int]) -> Iterator[Remark]:
    names = name_terms(terms, qubits)
    if len(names) >= _NEAR_MISSES:
        yield Remark(
            f"More terms fall just short of the threshold than chance explains: {listed(names)}. Several weak terms "
            "are likely missing, and can shift those reported. More shots would settle it.",
            tuple(sorted({position for term in terms for position in term.support})),
        )


def flaw_remarks(
    model: Model, flaws: Collection[Flaw], drifts: Collection[tuple[Figure, Subject]], qubits: Sequence[int]
) -> Iterator[Remark]:
    """Notes on the flaws that were found and fitted."""
    slow = {flaw.support[0] for flaw in noisy(flaws)}
    if slow:
        text = (
            f"The frequency of {name_qubits(slow, qubits)} changes from shot to shot, as from charge parity or flux "
            "noise. This slow noise is fitted apart: the Lindbladian and T2 leave it out, and T2* includes it."
        )
        yield Remark(text, warns=False)
    if mixed := sorted(slow & model.driven()):
        yield Remark(
            f"On {name_qubits(mixed, qubits)}, slow noise meets a Hamiltonian term that does not commute with Z. "
            "The model of slow noise is approximate there, and the terms may be biased.",
            tuple(mixed),
        )
    kinds = defaultdict[str, list[int]](list)
    for block in model.blocks:
        kinds[block.finding or block.description] += [q for f in flaws if f.block is block for q in f.support]
    for figure in Figure:
        kinds[f"drift of {figure.words}"] = [
            q for own, subject in drifts if own == figure for q in qubits_of(subject)
        ]
    if phrases := [f"{kind} on {name_qubits(own, qubits)}" for kind, own in kinds.items() if kind and own]:
        mean = " Figures that drift are given as their means over the run." * bool(drifts)
        yield Remark(f"Fitted beside the terms: {'; '.join(phrases)}.{mean}", warns=False)


def nothing_seen(data: ShotData, window: float) -> Remark:
    """A pilot goes to any length to see the qubits decay, so a run of ours that shows nothing has failed."""
    piloted = data.seed is not None and bool(data.times.max() > 0.9 * _PILOT_REACH)
    text = f"No term shows within {max(window, data.times.max()) * 1e6:.3g} µs. Slower dynamics need longer delays."
    return Remark(text + " Check that the backend's delays really wait." * piloted, warns=piloted)


def describe_undetermined(terms: Sequence[Term], qubits: Sequence[int]) -> str:
    names = name_terms(terms, qubits)
    return (
        f"The data leave {listed(names)} undetermined one by one; a weak prior holds them. "
        "Measure more shots, in random preparations and bases, at delays on the time scale of their qubits."
    )
