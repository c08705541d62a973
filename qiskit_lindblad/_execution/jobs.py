"""Splitting a round of settings into jobs that a service accepts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._data.steps import Cycle
from .processor import Processor
from .templates import CycleCost, Templates, by_length, pub_rows

# The limits of one job on IBM Quantum.
MAX_EXECUTIONS = 10_000_000
MAX_INSTRUCTIONS = 26_800_000
# These are worded both as per circuit and as per job. They are kept for the job, with every binding counted.
MAX_TWO_QUBIT_GATES = 5_000_000
MAX_SX_GATES = 20_000_000
MAX_RZ_GATES = 30_000_000
MAX_SECONDS = 3 * 3600
# The cap on executions stands for one on the size of a result. Outcomes within a circuit get as many bits as those
# executions have on 100 qubits.
MAX_MID_CIRCUIT_BITS = 100 * MAX_EXECUTIONS
JOB_SECONDS = 2.0
# A chip with a `rep_delay` of 1 µs is billed this long between shots, and this long for a job.
_SHORTEST_PAUSE = 7.5e-6
_FAST_JOB_SECONDS = 3.0
# Times are estimates, so shots that are fitted to a quota take only this share of it.
QUOTA_SHARE = 0.97
# Initialisation (50), measurement (10), the delay and three barriers; a gate takes at most 2 more.
_FIXED_INSTRUCTIONS = 64
# Parameter values in one upload, which keeps it near 32 MB.
_MAX_VALUES = 4_000_000
# The analysis follows drift from job to job, so a run that is not small is cut into jobs of about this size.
_DRIFT_SHOTS = 85_000
_SMALL_RUN = 200_000
_FEWEST_DRIFT_JOBS = 4
_MOST_DRIFT_JOBS = 16
# Circuits that repeat their cycle are long, and every job uploads them all. So they go into few jobs a round.
_DEEP_JOBS = 2


@dataclass(eq=False)
class Job:
    """Some settings of a round, in the order of its PUBs, and what has become of them."""

    round: int
    rows: NDArray[np.int64]
    shots: int
    # Rises with the order of running. The pieces of a job that was split by PUB share it.
    number: int
    # A name of our own, stored before submission, and the one that the service gave.
    tag: str | None = None
    id: str | None = None
    # [shot, byte] for one row after another, once received.
    bits: NDArray[np.uint8] | None = None
    # For each row, the outcomes `[shot, byte]` of the measurements within its layer; empty if there are none.
    mid_bits: Sequence[NDArray[np.uint8]] = ()
    # The shots of each row, if the device returned unequal numbers of them.
    unequal_shots: NDArray[np.int64] | None = None
    # The seconds that the service has charged for it, if it tells.
    billed: float | None = None
    # Failing that, its share of what the quota lost while it ran.
    billed_at_most: float | None = None
    # When it began to run, in seconds since 1970, if the service tells.
    started: float | None = None
    # Why its shots cannot be had, if it was written off.
    lost: str | None = None
    # Shots paid for besides `total`, such as those of an attempt that could not be fetched.
    wasted: int = 0

    @property
    def shots_by_row(self) -> NDArray[np.int64]:
        return np.full(len(self.rows), self.shots) if self.unequal_shots is None else self.unequal_shots

    @property
    def total(self) -> int:
        return len(self.rows) * self.shots if self.unequal_shots is None else int(self.unequal_shots.sum())

    @property
    def obituary(self) -> str:
        return f"Job {self.id} is lost ({self.lost}). Its {self.total:,} shots count as spent."

    def by_pub(self, settings: Settings) -> list["Job"]:
        """One job for each PUB, given the settings of this one."""
        pieces = [replace(self, rows=self.rows[part], wasted=0) for part in pub_rows(settings)]
        pieces[0].wasted = self.wasted
        return pieces


@dataclass(frozen=True)
class JobLimits:
    """What fits in one job. A pair holds the value for plain settings, then that for echoed ones."""

    circuits: tuple[int, int]
    # The seconds of a shot besides its delay.
    overhead: tuple[float, float]
    longest: float
    cost: Callable[[Cycle], CycleCost]
    job_seconds: float = JOB_SECONDS

    @classmethod
    def of(
        cls, device: Processor, templates: Templates, rep_delay: float | None, longest: float = math.inf
    ) -> "JobLimits":
        """The limits on this device; `longest` is a further one, in seconds of processor time."""
        most = min(
            _MAX_VALUES // (4 * len(device.qubits)),
            getattr(device.backend, "max_circuits", None) or MAX_EXECUTIONS,
        )
        plain, echoed = (
            min(most, MAX_INSTRUCTIONS // (_FIXED_INSTRUCTIONS + 2 * templates.depth(echo)))
            for echo in (False, True)
        )
        pause = device.rep_delay if rep_delay is None else rep_delay
        job_seconds = _FAST_JOB_SECONDS if pause < _SHORTEST_PAUSE else JOB_SECONDS
        pause = max(pause, _SHORTEST_PAUSE)
        overhead = pause + templates.duration(), pause + templates.duration(echo=True)
        # Half the time limit leaves room for what the estimate does not know.
        return cls((plain, echoed), overhead, min(MAX_SECONDS / 2, longest), templates.cost, job_seconds)

    def split(
        self,
        settings: Settings,
        shots: int,
        *,
        run_shots: int = 0,
        max_shots: int | None = None,
        for_learn: bool = False,
    ) -> list[tuple[NDArray[np.int64], int]]:
        """The rows and the shots of each job. Every job holds an even mix of the delays and echoes.

        Args:
            run_shots: The shots of the whole run, which decide how many jobs are made to follow drift.
            max_shots: The most shots of a circuit in one job.
            for_learn: Whether to keep neighbouring settings together, as the pilot compares them, and to
                spread the short and the long sequences evenly over each job.
        """
        echo = int(settings.echoes.any())
        executions = int(np.clip(self.longest / self.shot_seconds(settings).max(), 1, MAX_EXECUTIONS))
        if bits := (self._costs(settings).outcomes * settings.depths).max():
            executions = int(np.clip(MAX_MID_CIRCUIT_BITS // bits, 1, executions))
        passes = -(-shots // min(executions, max_shots or shots))
        capacity = min(self.circuits[echo], executions // -(-shots // passes))
        loads = self._loads(settings)
        size = 2 if for_learn and capacity > 1 and 2 * loads.max() <= 1 else 1
        order = by_length(settings)
        hands = np.arange(len(order)) // size
        count = -(-(hands[-1] + 1) // (capacity // size))
        # For drift, go no further than leaves every kind of circuit in every job.
        kinds = len(pub_rows(settings.take(order)))
        drift = -(-_drift_jobs(len(order) * shots, run_shots) // passes)
        if settings.depths.max() > 1:
            drift = min(drift, _DEEP_JOBS)
        count = max(count, min(drift, len(order) // size // kinds))
        count = _enough_jobs(loads[order], hands, count)
        dealt = np.argsort(hands % count, kind="stable")
        parts = np.split(order[dealt], np.bincount(hands % count).cumsum()[:-1])
        if for_learn:
            parts = [rows[_spread_out(settings.take(rows))] for rows in parts]
        return [(rows, (shots + k) // passes) for k in range(passes) for rows in parts]

    def seconds(self, settings: Settings, shots: int) -> float:
        """The estimated processor time of one job."""
        return self.job_seconds + shots * float(self.shot_seconds(settings).sum())

    def shots_within(self, left: float, seconds: Sequence[float], shots: int) -> int:
        """About how many shots fit in `left` seconds, if `shots` take jobs of `seconds`; two digits of it."""
        jobs = math.ceil(len(seconds) * min(left / sum(seconds), 1))
        per_shot = (sum(seconds) - self.job_seconds * len(seconds)) / shots
        fitting = max(int((left - self.job_seconds * jobs) / per_shot), 0)
        return fitting - fitting % 10 ** max(len(str(fitting)) - 2, 0)

    def shot_seconds(self, settings: Settings) -> NDArray[np.float64]:
        overhead = np.where(settings.echoes, self.overhead[1], self.overhead[0])
        return overhead + settings.delays + self._costs(settings).seconds * settings.depths

    def _costs(self, settings: Settings) -> CycleCost:
        """With an entry for each setting in place of each number."""
        return CycleCost(*np.array(list(map(self.cost, settings.cycles)))[settings.cycle_index].T)

    def _loads(self, settings: Settings) -> NDArray[np.float64]:
        """The share `[setting, limit]` that each circuit takes of a job's limits."""
        cost = self._costs(settings)
        depths = settings.depths
        # The preparation and the measurement have two sx and two rz on each qubit.
        ends = 4 * settings.width
        shares = [
            (_FIXED_INSTRUCTIONS + cost.instructions * (depths + 1)) / MAX_INSTRUCTIONS,
            cost.two_qubit_gates * depths / MAX_TWO_QUBIT_GATES,
            (ends + cost.sx_gates * depths) / MAX_SX_GATES,
            (ends + cost.rz_gates * depths) / MAX_RZ_GATES,
            (ends + cost.parameters * depths) / _MAX_VALUES,
        ]
        return np.column_stack(shares)


def _enough_jobs(loads: NDArray[np.float64], hands: NDArray[np.int64], least: int) -> int:
    """The number of jobs, from `least` on, among which the `hands` can be dealt within every limit."""
    count = max(least, math.ceil(loads.sum(axis=0).max() - 1e-9))
    while count <= hands[-1] and max(np.bincount(hands % count, own).max() for own in loads.T) > 1 + 1e-9:
        count += 1 + count // 50
    return int(min(count, hands[-1] + 1))


def _drift_jobs(shots: int, run_shots: int) -> int:
    if run_shots <= _SMALL_RUN:
        return 1
    return round(shots / np.clip(_DRIFT_SHOTS, run_shots / _MOST_DRIFT_JOBS, run_shots / _FEWEST_DRIFT_JOBS))


def _spread_out(settings: Settings) -> NDArray[np.int64]:
    """The rows in an order that spreads the PUBs of every range of lengths evenly over the job.

    Circuits that run side by side see the same slow noise, so those that measure one figure should not. And each PUB
    mirrors the one of the next length about the job's middle, so that a steady drift meets all lengths alike.
    """
    patterns = settings.cycle_index * settings.echoes
    _, ranks = np.unique(
        np.column_stack([patterns, settings.lengths, settings.cycle_index]), axis=0, return_inverse=True
    )
    pairs, is_mirrored = np.divmod(ranks.ravel(), 2)
    # The multiples of the golden ratio fill an interval most evenly.
    places = (pairs * (math.sqrt(5) - 1) / 2) % 1
    return np.argsort(np.where(is_mirrored, 2 - places, places), kind="stable")
