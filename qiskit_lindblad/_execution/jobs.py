"""Splitting a round of settings into jobs that a service accepts."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .processor import Processor
from .templates import Templates, rows_by_delay

# The limits of one job on IBM Quantum.
MAX_EXECUTIONS = 10_000_000
MAX_INSTRUCTIONS = 26_800_000
MAX_SECONDS = 3 * 3600
JOB_SECONDS = 2.0
# Initialisation (50), measurement (10), the delay and three barriers; a gate takes at most 2 more.
_FIXED_INSTRUCTIONS = 64
# Parameter values in one upload, which keeps it near 32 MB.
_MAX_VALUES = 4_000_000
# A round above this size runs as several jobs, so that the analysis can compare them for drift.
_DRIFT_SHOTS = 200_000
_DRIFT_JOBS = 4


@dataclass(eq=False)
class Job:
    """Some settings of a round, sorted by delay, and what has become of them."""

    round: int
    rows: NDArray[np.int64]
    shots: int
    # Rises with the order of running. The pieces of a job that was split by delay share it.
    number: int
    # A name of our own, stored before submission, and the one that the service gave.
    tag: str | None = None
    id: str | None = None
    # [row, shot, byte], once received.
    bits: NDArray[np.uint8] | None = None

    @property
    def total(self) -> int:
        return len(self.rows) * self.shots

    def by_delay(self, times: NDArray[np.float64]) -> list["Job"]:
        return [replace(self, rows=self.rows[part]) for part in rows_by_delay(times[self.rows])]


@dataclass(frozen=True)
class JobLimits:
    """What fits in one job."""

    circuits: int
    # The seconds of a shot besides its delay.
    overhead: float

    @classmethod
    def of(cls, device: Processor, templates: Templates, rep_delay: float | None) -> "JobLimits":
        circuits = min(
            MAX_INSTRUCTIONS // (_FIXED_INSTRUCTIONS + 2 * templates.depth),
            _MAX_VALUES // (4 * len(device.qubits)),
            getattr(device.backend, "max_circuits", None) or MAX_EXECUTIONS,
        )
        return cls(circuits, device.overhead(rep_delay))

    def split(
        self, times: NDArray[np.float64], shots: int, *, for_drift: bool = True, max_shots: int | None = None
    ) -> list[tuple[NDArray[np.int64], int]]:
        """The rows and the shots of each job. Every job holds an even mix of the delays."""
        # Half the time limit leaves room for what the estimate does not know.
        executions = int(np.clip(MAX_SECONDS / 2 / (self.overhead + times.max()), 1, MAX_EXECUTIONS))
        passes = -(-shots // min(executions, max_shots or shots))
        order = np.argsort(times, kind="stable")
        count = -(-len(times) // min(self.circuits, executions // -(-shots // passes)))
        if for_drift and len(times) * shots > _DRIFT_SHOTS:
            # No further than leaves every delay in every job.
            count = max(count, min(_DRIFT_JOBS, len(times) // len(np.unique(times))))
        return [(order[i::count], (shots + k) // passes) for k in range(passes) for i in range(count)]

    def seconds(self, times: NDArray[np.float64], shots: int) -> float:
        """The estimated processor time of one job."""
        return JOB_SECONDS + shots * float(np.sum(times + self.overhead))
