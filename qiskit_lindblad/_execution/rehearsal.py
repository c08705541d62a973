"""The jobs that a run of `learn` is expected to have, and whether the quota holds them."""

from dataclasses import dataclass, replace

from .._design.forecast import prior_model
from .._design.rounds import Round
from .._model.lindbladian import Lindbladian
from .budget import Budget
from .errors import OverQuota
from .jobs import QUOTA_SHARE
from .runner import Runner


@dataclass(frozen=True)
class Rehearsal:
    """The rounds and jobs of a budget if `prior` is true. Making one spends nothing."""

    runner: Runner
    budget: Budget
    prior: Lindbladian | None
    rounds: tuple[Round, ...]
    jobs: tuple[Round, ...]

    @classmethod
    def of(cls, runner: Runner, budget: Budget, prior: Lindbladian | None) -> "Rehearsal":
        planner = budget.planner(runner)
        rounds = list[Round]()
        expected = None if prior is None else prior_model(prior, runner.device.readout_errors())
        while following := planner.next_round(rounds, expected):
            rounds.append(following)
        jobs = tuple(job for part in rounds for job in runner.jobs_of(part, budget.shots))
        return cls(runner, budget, prior, tuple(rounds), jobs)

    @property
    def seconds(self) -> list[float]:
        """The processor time of each job."""
        return [self.runner.limits.seconds(job.settings, job.shots) for job in self.jobs]

    def refusal(self, quota: float | None) -> OverQuota | None:
        """The error for a run that has not begun and would outlast the seconds of `quota`."""
        if quota is None or self.runner.record.begun or sum(self.seconds) <= quota:
            return None
        return OverQuota.of(self.budget.shots, sum(self.seconds), quota, self._fitting(QUOTA_SHARE * quota))

    def _fitting(self, left: float) -> int:
        """A budget whose rehearsal takes at most `left` seconds; 0 if there is none."""
        trial = self
        # A smaller budget has other jobs and a larger share of pilot, so the guess is rehearsed in turn.
        while sum(seconds := trial.seconds) > left:
            if (shots := trial.budget.shots) == self.budget.least_shots:
                return 0
            guess = max(
                min(self.runner.limits.shots_within(left, seconds, shots), shots - 1), self.budget.least_shots
            )
            trial = Rehearsal.of(self.runner, replace(self.budget, shots=guess), self.prior)
        return trial.budget.shots


def check_quota(runner: Runner, budget: Budget) -> None:
    """Refuse a run that has not begun and would outlast the account's quota."""
    if runner.record.begun:
        return
    if (quota := runner.quota()) is not None:
        prior = budget.prior(runner.device)[0]
        if refusal := Rehearsal.of(runner, budget, prior).refusal(quota):
            raise refusal
    elif reason := runner.unguarded_quota():
        runner.record.warn(reason)
