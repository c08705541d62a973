"""Fitting the panel as tuned, and again wherever a switch can change the result."""

import pickle
import time
import traceback
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..real import Outcome
from ..scoring import rms
from .panel import PANEL, Trial
from .switches import Reads, Switch, recorded

# A figure has moved if it or its error bar has changed by this share of that error bar.
_MOVED = 0.2
_IN_HERTZ = ("detuning", "ZZ")


class Case(NamedTuple):
    name: str
    seed: int
    shots: int

    def measure(self) -> Trial:
        return PANEL[self.name](self.seed, self.shots)

    def __str__(self) -> str:
        return f"{self.name}-{self.seed}-{self.shots}"


class Scored(NamedTuple):
    """An outcome, and the CPU time of its fit."""

    outcome: Outcome
    seconds: float

    @classmethod
    def of(cls, trial: Trial) -> "Scored":
        started = time.process_time()
        result = trial.fit(trial.data, progress=False)
        seconds = time.process_time() - started
        return cls(trial.judge(result), seconds)


@dataclass(frozen=True)
class Baseline:
    """One case as tuned, with what its run and its fit have read."""

    case: Case
    trial: Trial
    scored: Scored
    run_reads: Reads
    fit_reads: Reads

    @classmethod
    def of(cls, case: Case, names: Collection[str] = (), keep: Path | None = None) -> "Baseline":
        """The functions among `names` are watched. The folder `keep` stores the shots, or gives those that it has."""
        trial, run_reads = _measured(case, keep)
        with recorded(names) as fit_reads:
            scored = Scored.of(trial)
        return cls(case, trial, scored, run_reads, fit_reads)

    @property
    def reads(self) -> set[str]:
        return self.run_reads.anywhere | self.fit_reads.anywhere

    def under(self, switch: Switch, *, retake: bool = False) -> Scored:
        """The shots are taken again if the switch concerns their design, or on request. Else only the fit is redone."""
        only_in_run = self.run_reads.anywhere - self.fit_reads.anywhere
        with switch.applied():
            if retake or switch.names & (self.run_reads.by_design | only_in_run):
                return Scored.of(self.case.measure())
            return Scored.of(self.trial) if switch.names & self.reads else self.scored


def _measured(case: Case, keep: Path | None) -> tuple[Trial, Reads]:
    if keep is not None and (keep / f"{case}.pickle").exists():
        return pickle.loads((keep / f"{case}.pickle").read_bytes())
    with recorded() as reads:
        trial = case.measure()
    if keep is not None:
        keep.mkdir(parents=True, exist_ok=True)
        (keep / f"{case}.pickle").write_bytes(pickle.dumps((trial, reads)))
    return trial, reads


def report(switch: Switch, baselines: Sequence[Baseline], *, retake: bool = False) -> Iterator[str]:
    """A line on what the switch has changed, and the scores at each budget where it has changed anything."""
    scores = {}
    for baseline in baselines:
        try:
            scores[baseline.case] = baseline.under(switch, retake=retake)
        except Exception:
            # A halved or doubled constant need not make sense, and the other switches should still be tried.
            yield f"{switch}: fails on {baseline.case}: {traceback.format_exc().splitlines()[-1]}"
            return
    redone = [own for own in baselines if scores[own.case] is not own.scored]
    moved = [own.case for own in redone if has_moved(own.scored.outcome, scores[own.case].outcome)]
    before = sum(own.scored.seconds for own in redone)
    after = sum(scores[own.case].seconds for own in redone)
    yield (
        f"{switch}: moves {len(moved)} of the {len(redone)} cases that read it, which take {after:.1f} s "
        f"for {before:.1f} s" + "".join(f"; {case}" for case in moved)
    )
    for shots in sorted({case.shots for case in moved}):
        yield from summary(shots, [own for case, own in scores.items() if case.shots == shots])


def has_moved(before: Outcome, after: Outcome) -> bool:
    if (before.ok, before.missed, before.false) != (after.ok, after.missed, after.false):
        return True
    for name, bars in before.stderrs.items():
        determined = np.isfinite(bars)
        if not np.array_equal(determined, np.isfinite(after.stderrs[name])):
            return True
        for old, new in (before.errors[name], after.errors[name]), (bars, after.stderrs[name]):
            if (np.abs(new[determined] - old[determined]) > _MOVED * bars[determined]).any():
                return True
    return False


def summary(shots: int, scores: Sequence[Scored]) -> Iterator[str]:
    """A line on the verdicts and the terms, and one on each figure."""
    outcomes = [own.outcome for own in scores]
    yield (
        f"  {shots:,} shots: ok in {sum(own.ok for own in outcomes)} of {len(outcomes)}, "
        f"{sum(len(own.missed) for own in outcomes)} terms missed, {sum(len(own.false) for own in outcomes)} false, "
        f"{sum(own.seconds for own in scores):.1f} s"
    )
    figures = defaultdict(list)
    for outcome in outcomes:
        for name, errors in outcome.errors.items():
            figures[name] += [(*pair, outcome.ok) for pair in zip(errors, outcome.stderrs[name], strict=True)]
    for name, rows in figures.items():
        determined = np.reshape([row for row in rows if np.isfinite(row[1])], (-1, 3))
        line = f"    {name}: {len(determined)} of {len(rows)} determined"
        if len(determined):
            errors, stderrs, is_ok = determined.T
            pulls = np.abs(errors / stderrs)
            size = f"{rms(errors):.1f} Hz" if name in _IN_HERTZ else f"{rms(errors):.2%}"
            line += (
                f", rms error {size}, coverage {np.mean(pulls < 1.96):.1%}, "
                f"worst pull under ok {(pulls * is_ok).max():.1f}"
            )
        yield line
