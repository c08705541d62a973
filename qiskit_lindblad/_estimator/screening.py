"""Fitting shots without the delays and the jobs that are spoilt."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._data.shots import ShotData
from .._diagnostics.diagnosis import Diagnosis, note
from .._diagnostics.sentences import Topic
from .._diagnostics.spoilt import Excess, blank_delays, blank_jobs
from .._inference.caps import Cap
from .._inference.rows import Rows
from .._inference.too_wide import or_skipped
from .._tuning import TUNING
from .solution import Solution
from .strategy import Strategy


class Attempt(NamedTuple):
    strategy: Strategy
    solution: Solution


@dataclass(frozen=True)
class Spoilt:
    """The delays, in seconds or as depths, and the numbers of the jobs to leave out."""

    delays: tuple[float, ...] = ()
    jobs: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.delays or self.jobs)

    def __or__(self, other: "Spoilt") -> "Spoilt":
        return Spoilt(tuple(sorted({*self.delays, *other.delays})), tuple(sorted({*self.jobs, *other.jobs})))

    def among(self, data: ShotData) -> NDArray[np.bool_]:
        return np.isin(data.times, self.delays) | np.isin(data._jobs, self.jobs)

    def diagnoses(self, data: ShotData) -> list[Diagnosis]:
        if not self:
            return []
        data = data._as_run()
        numbers = np.unique(data._jobs).tolist()
        names = dict(
            zip(numbers, data.job_ids if len(data.job_ids) == len(numbers) else numbers, strict=True)
        )
        share = data.shots[self.among(data)].sum() / data.total_shots
        jobs = [names[job] for job in self.jobs]
        return [
            note(Topic.SPOILT, lengths=self.delays, jobs=jobs, both=bool(self.delays and jobs), share=share)
        ]


def without_spoilt(data: ShotData, attempt: Callable[[ShotData], Attempt]) -> tuple[Attempt, Spoilt]:
    """The `attempt` at the shots that are sound, and what was left out.

    A spoilt group drags the fit towards it. So it is only suspected at first, and has to contradict a fit without it.
    """
    data = data._as_run()
    rows = Rows.from_data(data)
    spoilt = Spoilt(jobs=tuple(blank_jobs(rows).tolist()))
    skipped = set[Cap]()

    def leaving_out(groups: Spoilt) -> Attempt:
        return attempt(data._take(~groups.among(data)))

    def tested(suspects: Spoilt) -> tuple[Spoilt, Attempt | None]:
        """The suspects that are confirmed, and the attempt without them if all are."""
        trial = leaving_out(spoilt | suspects)
        confirmed = Spoilt()
        with or_skipped(Cap.CHECKS, skipped):
            confirmed = _confirmed(trial, data._take(suspects.among(data) & ~spoilt.among(data)), suspects)
        return confirmed, trial if confirmed == suspects else None

    sound = Rows.from_data(data._take(~spoilt.among(data))) if spoilt else rows
    blank = Spoilt(delays=tuple(blank_delays(sound).tolist()))
    confirmed, trial = tested(blank) if blank else (blank, None)
    spoilt |= confirmed
    best = trial or leaving_out(spoilt)
    for _ in range(TUNING.most_attempts):
        if Cap.WORK in best.solution.caps:
            break
        if not (best.solution.misfit.failed and (suspects := _suspects(best))):
            break
        confirmed, trial = tested(suspects)
        if not confirmed:
            break
        spoilt |= confirmed
        best = trial or leaving_out(spoilt)
    best.solution.rows.work.skipped |= skipped
    return best, spoilt


def _excesses(attempt: Attempt, rows: Rows) -> tuple[Excess, Excess]:
    """By delay and by job."""
    model = attempt.solution.posterior.optimum()
    return Excess.of(model, rows, rows.times), Excess.of(model, rows, rows.jobs)


def _suspects(attempt: Attempt) -> Spoilt:
    rows = attempt.solution.rows
    by_delay, by_job = _excesses(attempt, rows)
    # Jobs that do not repeat each other's delays are different experiments, of which none can overrule another.
    if rows.timeline.shows_drift(rows.times) and len(jobs := by_job.suspects()):
        return Spoilt(jobs=tuple(sorted(jobs.tolist())))
    return Spoilt(
        delays=_delays(attempt.strategy.fitter.data, by_delay.suspects(), attempt.strategy.fitter.priors.unit)
    )


def _confirmed(trial: Attempt, left_out: ShotData, suspects: Spoilt) -> Spoilt:
    kept = trial.solution.rows
    unit = trial.strategy.fitter.priors.unit
    rows = Rows.from_data(left_out, unit=unit)
    rows = trial.strategy.fitter.set_aside.masked(rows)
    by_delay, by_job = map(Excess.confirmed, _excesses(trial, rows), _excesses(trial, kept))
    if suspects.jobs:
        return replace(suspects, jobs=tuple(by_job.tolist()))
    return replace(suspects, delays=_delays(left_out, by_delay, unit))


def _delays(data: ShotData, scaled: NDArray[np.float64], unit: float) -> tuple[float, ...]:
    """The data's own delays that these, in multiples of `unit`, came from."""
    times = np.unique(data.times)
    return tuple(times[np.isin(times / unit, scaled)].tolist())
