"""The checks that any finished fit goes through. docs/quality.md lists their criteria."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._forward.drift import Figure, Subject, qubits_of
from .._forward.light_cone import MAX_STRINGS
from .._forward.model import Model
from .._inference.caps import Cap
from .._inference.rows import Rows
from .._inference.search.ambiguities import Ambiguity
from .._inference.search.space import SetAside
from .._inference.time_scales import starts_late
from .._noise.block import Nuisance
from .._noise.standard import PREPARATION, READOUT
from .._noise.terms import Term
from .._tuning import TUNING
from .diagnosis import Diagnosis, note, warning, warning_unless_few
from .score_tests import Cause, Test
from .sentences import Topic

_CAUSES = {
    Cause.DRIFT: Topic.BY_DRIFT,
    Cause.NON_MARKOVIAN: Topic.BY_SLOW_NOISE,
    Cause.TLS: Topic.BY_TLS,
    Cause.LEAKAGE: Topic.BY_LEAKAGE,
    Cause.CORRELATED_READOUT: Topic.BY_READOUT,
    Cause.ALIASING: Topic.BY_ALIASING,
    Cause.UNKNOWN: Topic.BY_UNKNOWN,
}
_CAPS = {
    Cap.STEPS: Topic.STEPS_CAPPED,
    Cap.ROUNDS: Topic.ROUNDS_CAPPED,
    Cap.WORK: Topic.WORK_SPENT,
    Cap.CANDIDATES: Topic.CANDIDATES_UNTESTED,
}
_LESSER_CAPS = {
    Cap.ALTERNATIVES: Topic.ALTERNATIVES_UNWEIGHED,
    Cap.CHECKS: Topic.CHECKS_SKIPPED,
    Cap.LIMITS: Topic.LIMITS_SKIPPED,
    Cap.PROJECTION: Topic.PROJECTION_UNFINISHED,
}


def dead_qubits(model: Model) -> NDArray[np.bool_]:
    contrast = (1 - model[READOUT].sum(axis=0)) * (1 - 2 * model[PREPARATION])
    return np.abs(contrast) < TUNING.faint_signal


def check_readout(model: Model) -> Iterator[Diagnosis]:
    if swapped := np.flatnonzero(model[READOUT].sum(axis=0) > 1 + TUNING.faint_signal).tolist():
        yield warning(Topic.SWAPPED_OUTCOMES, swapped)
    if dead := np.flatnonzero(dead_qubits(model)).tolist():
        yield warning_unless_few(Topic.DEAD_QUBITS, dead, model.width)


def check_set_aside(set_aside: SetAside, width: int) -> Iterator[Diagnosis]:
    if hosts := set_aside.resonances.hosts:
        yield warning(Topic.RESONANT_TLS, hosts)
    if gates := set_aside.dead_gates:
        yield warning_unless_few(Topic.DEAD_GATES, np.concatenate(gates), width, gates=gates)


def check_misfit(
    failed: Sequence[Test], rows: Rows, unit: float, *, searched: bool, slow_tested: bool
) -> Iterator[Diagnosis]:
    """One warning per likely cause. `searched` and `slow_tested` say what the fit has already ruled out."""
    for cause, tests in _likely_causes(failed).items():
        positions = {qubit for test in tests for qubit in test.qubits}
        timed = [
            (test.chi2, test.time * unit)
            for test in failed
            if test.time is not None and positions.issuperset(test.qubits)
        ]
        is_late = starts_late(rows)
        is_vague = cause in (Cause.NON_MARKOVIAN, Cause.UNKNOWN) and not is_late
        yield warning(
            Topic.MISFIT,
            positions,
            chi2=tests[0].chi2,
            dof=tests[0].dof,
            worst=max(timed)[1] if timed else None,
            cause=note(Topic.BY_LATE_START if is_late else _CAUSES[cause]),
            may_lack_term=is_vague and not searched,
            may_lack_slow_noise=is_vague and not slow_tested,
        )


def _likely_causes(failed: Sequence[Test]) -> dict[Cause, list[Test]]:
    """A qubit's cause is a TLS, or else that of its worst directed test."""
    blamed: dict[Cause, list[Test]] = {}
    explained: set[int] = set()
    rank = {Cause.TLS: -1, Cause.UNKNOWN: 1}
    plausible = [test for test in failed if _explains_enough(test, failed)]
    for test in sorted(plausible, key=lambda test: (rank.get(test.cause, 0), test.dof - test.chi2)):
        if explained.isdisjoint(test.qubits):
            blamed.setdefault(test.cause, []).append(test)
            explained.update(test.qubits)
    return blamed


def _explains_enough(test: Test, failed: Sequence[Test]) -> bool:
    """Any directed test fails under a gross misfit, but only one that holds a real part of it names its cause."""
    excesses = [
        other.chi2 - other.dof
        for other in failed
        if other.is_scatter and other.excess() > TUNING.gross_misfit and set(other.qubits) >= set(test.qubits)
    ]
    return test.cause is Cause.UNKNOWN or test.chi2 > TUNING.least_explained * max(excesses, default=0)


def check_caps(caps: Collection[Cap], used: Rows, rows: Rows, unit: float) -> Iterator[Diagnosis]:
    """The work that was skipped, where the fit has `used` only some of the `rows`."""
    yield from (warning(topic) for cap, topic in _CAPS.items() if cap in caps)
    left_out = {"share": 1 - used.shots.sum() / rows.shots.sum(), "window": used.window * unit}
    if Cap.WINDOW in caps:
        yield warning(Topic.WINDOW_SHORTENED, strings=MAX_STRINGS, **left_out)
    elif left_out["share"] > TUNING.negligible_change:
        yield note(Topic.TAIL_NOT_REACHED if Cap.WORK in caps else Topic.TAIL_NOT_FITTED, **left_out)
    if Cap.TRIPLES in caps or Cap.TRIPLE_BLOCKS in caps:
        block = TUNING.triple_letters if Cap.TRIPLE_BLOCKS in caps else None
        yield note(Topic.ONLY_ZZZ_SCANNED, width=TUNING.triple_letters // 3, block=block, by_flips=True)
    if Cap.LAYER_TRIPLES in caps:
        yield note(Topic.ONLY_ZZZ_SCANNED, width=TUNING.layer_triples, block=None, by_flips=False)
    yield from (note(topic) for cap, topic in _LESSER_CAPS.items() if cap in caps)


def check_scarcity(settings: Settings, shots: int) -> Iterator[Diagnosis]:
    columns = [array.reshape(len(settings), -1).view(np.uint8) for array in settings.stored().values()]
    distinct = len({row.tobytes() for row in np.column_stack(columns)})
    # Terms reach over three qubits at most, as a rule, and further qubits are measured side by side.
    qubits = min(settings.width, 3)
    if distinct < TUNING.least_settings * qubits:
        yield warning(Topic.FEW_SETTINGS, count=distinct, needed=TUNING.least_settings * qubits)
    if shots < TUNING.least_shots:
        yield warning(Topic.TOO_FEW_SHOTS, count=shots, needed=TUNING.least_shots * qubits)
    elif shots < TUNING.least_shots * qubits:
        yield note(Topic.FEW_SHOTS, count=shots)


def check_ambiguities(ambiguities: Sequence[Ambiguity]) -> Iterator[Diagnosis]:
    pairs = [
        note(
            Topic.FROM_LOOKALIKES if own.lookalikes else Topic.FROM_OPPOSITE,
            term=own.term,
            others=own.lookalikes,
        )
        for own in ambiguities
    ]
    if pairs:
        yield note(Topic.AMBIGUOUS, pairs=pairs)


def check_near_misses(terms: Sequence[Term]) -> Iterator[Diagnosis]:
    # The two parts of an off-diagonal entry count as one.
    if len({term.companions() for term in terms}) >= TUNING.most_near_misses:
        yield warning(
            Topic.NEAR_MISSES, (position for term in terms for position in term.support), terms=terms
        )


def list_fitted_nuisances(
    model: Model, nuisances: Collection[Nuisance], drifts: Collection[tuple[Figure, Subject]]
) -> Iterator[Diagnosis]:
    """A note on the nuisance parameters that were found, in the order of the model's blocks."""
    qubits_by_kind = defaultdict[str, list[int]](list)
    for block in model.blocks:
        own = [qubit for nuisance in nuisances if nuisance.block is block for qubit in nuisance.support]
        qubits_by_kind[block.finding or block.description] += own
    kinds = [
        note(Topic.KIND_ON, kind=kind, qubits=own) for kind, own in qubits_by_kind.items() if kind and own
    ]
    for figure in Figure:
        if own := [qubit for drifted, subject in drifts if drifted == figure for qubit in qubits_of(subject)]:
            kinds.append(note(Topic.DRIFT_ON, figure=figure.words, qubits=own))
    if kinds:
        yield note(Topic.FITTED_BESIDE, kinds=kinds, drifts=bool(drifts))
