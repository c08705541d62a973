"""Running rounds of settings so that no shot is spent twice and none is lost."""

import math
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._data.shots import ShotData
from .._design.rounds import Round
from .._formats.archive import PathLike, check_path
from .._formats.limits import check_size
from .._support.checks import check_qubits
from .._support.progress import progress_bar
from . import ibm
from .backends import is_ibm
from .connection import Connection
from .dispatch import IN_FLIGHT, Dispatch
from .errors import OverQuota, with_shots
from .failures import is_too_long
from .jobs import QUOTA_SHARE, Job, JobLimits
from .processor import Processor
from .run_record import RunRecord
from .samplers import bypass_warning, chosen_qubits, reaches_ibm, rep_delay, resolve
from .templates import Templates, by_length
from .workloads import IDLING, Workload

# Delays shrink by this much each time that a device refuses them, and at most 650-fold in a round.
_SHRINK = 2 / 3
_MOST_REFUSALS = 16
# The share of the budget that a pilot and its repeats may take.
_MOST_FOR_PILOTS = 2 / 3
# A round of which the quota holds less than this share waits for more quota instead of being cut.
_LEAST_KEPT = 0.5


class Runner:
    """One run on one device. Building it checks the arguments and spends nothing.

    Args:
        request: What, besides the backend, the qubits and the seed, a checkpoint must agree with.
        seed: The seed that the user gave.
        fresh_seed: The seed to record and use if neither the user nor the checkpoint has one.
        budget: The shots of a whole run of `learn`. Its settings are not the user's, so they are listed in
            the order run, and their delays are shortened if the device refuses them.
        workload: What the settings do between preparation and measurement.
    """

    def __init__(
        self,
        backend: Any,
        sampler: Any,
        qubits: Iterable[int] | None,
        checkpoint: PathLike | None,
        request: dict[str, Any],
        *,
        seed: int | None,
        fresh_seed: int | None = None,
        progress: bool | None = None,
        budget: int | None = None,
        workload: Workload = IDLING,
    ) -> None:
        backend, self.sampler = resolve(backend, sampler)
        asked = None if qubits is None else list(check_qubits(qubits))
        request = {
            "backend": None if backend is None else backend.name,
            "backend_qubits": None if backend is None else backend.num_qubits,
            "qubits": asked,
            "seed": seed,
        } | request
        request |= workload.request()
        path = None if checkpoint is None else check_path(checkpoint, "checkpoint")
        record = None if path is None else RunRecord.resume(path, request, workload)
        if record is None:
            width = workload.default_width(None)
            chosen = None if asked is None and width else chosen_qubits(backend, self.sampler, asked)
            self.device = Processor(backend, chosen, workload)
            self.device.check()
            record = RunRecord(request, self.device.origin(fresh_seed if seed is None else seed), path)
            if doubt := bypass_warning(backend, self.sampler):
                record.warn(doubt)
        else:
            # Today's calibration must not change the qubits of a run that has begun.
            self.device = Processor(backend, record.origin.qubits, workload)
        self.record = record
        self._progress = progress
        self._budget = budget
        self._on_ibm = reaches_ibm(backend, self.sampler) and is_ibm(backend)
        self._costly = False
        # Work to start in the background if the jobs go to a device.
        self.while_queued: Callable[[], object] = lambda: None

    @cached_property
    def templates(self) -> Templates:
        return Templates(self.device)

    @cached_property
    def limits(self) -> JobLimits:
        longest = ibm.batch_seconds(self.device.backend) if self._on_ibm else math.inf
        return JobLimits.of(self.device, self.templates, rep_delay(self.sampler), longest)

    def quota(self) -> float | None:
        """The seconds of processor time that the user has left, if that is limited and known."""
        return ibm.quota(self.device.backend) if self._on_ibm else None

    def unguarded_quota(self) -> str | None:
        """Why `quota` is None although the user may have one."""
        return ibm.unguarded_quota(self.device.backend) if self._on_ibm else None

    def is_billed_while_idle(self) -> bool:
        """Whether the jobs go into a session of the user's, which costs money for as long as it is open."""
        return self._on_ibm and ibm.is_billed_while_open(ibm.current_mode(self.device.backend, self.sampler))

    def jobs_of(self, plan: Round, budget: int) -> list[Round]:
        """The jobs that a device would get for this round of a run of `learn`."""
        settings = self.device.aligned(plan.settings)
        parts = self.limits.split(settings, plan.shots, run_shots=budget, for_learn=True)
        return [Round(settings.take(rows), shots) for rows, shots in parts]

    def run(self, index: int, plan: Round) -> ShotData:
        """Finish the round `index` and return the shots up to it. A stored round replaces `plan`.

        If the quota has no room for it, the round is not added to the record.
        """
        record = self.record
        with self.guard("The run"):
            if index >= len(record.rounds) or record.missing(index):
                check_size(plan.total, plan.settings.width)
                device = self.device
                entangles = any(len(gate.qubits) > 1 for gate in device.workload.gates)
                with Connection(
                    device.backend, self.sampler, device.qubits, entangles=entangles
                ) as connection:
                    self._costly = not connection.local
                    if self._costly:
                        self.while_queued()
                    self._run(index, plan, connection)
            if index < len(record.rounds):
                record.put_in_order(index, settings_too=self._budget is not None)
            if (data := record.data(rounds=index + 1)) is None:
                raise RuntimeError(" ".join(job.obituary for job in record.jobs if job.lost))
        return data

    @contextmanager
    def guard(self, what: str) -> Iterator[None]:
        """Whatever stops the work inside leaves with the shots received, and with a way to resume."""
        record = self.record
        try:
            yield
        except BaseException as error:
            # Before anything has happened, a refusal is just that.
            if isinstance(error, OverQuota if record.jobs else ValueError) and not record.begun:
                raise
            # Failing to save must not keep the shots from the caller.
            with suppress(Exception):
                # Queued jobs run on and are paid for, so they get a checkpoint even if none was asked for.
                if record.path is None and self._costly and record.begun:
                    record.path = Path(tempfile.mkdtemp(prefix="qiskit-lindblad-"), "checkpoint.npz")
                if record.jobs:
                    record.save()
            if record.path is None:
                for job in record.jobs:
                    IN_FLIGHT.pop(job.tag or "", None)
            stored = record.path if record.path and record.path.is_file() else None
            raise with_shots(error, what, record.data(), stored)  # noqa: B904

    def _split(self, settings: Settings, shots: int, connection: Connection) -> list[tuple[NDArray, int]]:
        return self.limits.split(
            settings,
            shots,
            run_shots=0 if connection.slow_to_start else self._budget or len(settings) * shots,
            max_shots=connection.max_shots,
            for_learn=self._budget is not None,
        )

    def _run(self, index: int, plan: Round, connection: Connection) -> None:
        record = self.record
        dispatch = Dispatch(record, connection, self.templates, self.limits)
        waiting = None
        if index == len(record.rounds):
            settings = self._within(plan.settings, record.longest or math.inf)
            if index and self._budget is not None:
                settings, waiting = self._affordable(
                    settings, plan.shots, connection, dispatch.billing_factor()
                )
            if len(settings):
                parts = self._split(settings, plan.shots, connection)
                record.add_round(settings, parts, as_run=self._budget is not None)
        if index < len(record.rounds):
            if connection.repeats_seed and dispatch.entropy():
                record.split_by_pub()
            self._finish(index, dispatch)
        if waiting:
            self._run_rest(index, waiting, plan, connection, dispatch)
            return
        # Nothing can be planned without a pilot, so one that is wholly lost runs again out of the budget.
        affordable = record.spent() + plan.total <= _MOST_FOR_PILOTS * (self._budget or 0)
        if affordable and not any(job.bits is not None for job in record.jobs):
            record.warn(f"The whole pilot was lost, so {plan.total:,} more shots of the budget repeat it.")
            record.add_jobs(index, self._split(record.rounds[index], plan.shots, connection))
            self._finish(index, dispatch)

    def _run_rest(
        self, index: int, waiting: Settings, plan: Round, connection: Connection, dispatch: Dispatch
    ) -> None:
        """What a round had no quota for. It runs too if the jobs turn out cheaper than the quota had suggested."""
        record = self.record
        factor = math.inf
        while (
            len(waiting) and index < len(record.rounds) and dispatch.billing_factor() < QUOTA_SHARE * factor
        ):
            factor = dispatch.billing_factor()
            settings, waiting = self._affordable(waiting, plan.shots, connection, factor, is_rest=True)
            if len(settings):
                record.extend_round(index, settings, self._split(settings, plan.shots, connection))
                self._finish(index, dispatch)
        if len(waiting):
            factor = dispatch.billing_factor()
            cause = (
                f", and the jobs so far cost {factor:.2f} times the estimate"
                if factor > 1 / QUOTA_SHARE
                else ""
            )
            record.warn(
                f"The quota ran short{cause}, so a round was cut from {plan.total:,} to "
                f"{plan.total - len(waiting) * plan.shots:,} shots."
            )

    def _affordable(
        self, settings: Settings, shots: int, connection: Connection, factor: float, *, is_rest: bool = False
    ) -> tuple[Settings, Settings]:
        """The settings, thinned out evenly if they would outlast the quota; and the others.

        Delays can be longer than forecast, and the service can charge a `factor` more than we estimate. In the second
        case the user could not have known, so the run ends with whatever fits, even if that is nothing.
        """
        is_kept = np.ones(len(settings), bool)
        quota = self.quota()
        may_cut_deeply = is_rest or factor > 1 / QUOTA_SHARE
        while quota is not None and is_kept.any():
            kept = settings.take(np.flatnonzero(is_kept))
            jobs = self._split(kept, shots, connection)
            seconds = [self.limits.seconds(kept.take(rows), repeats) for rows, repeats in jobs]
            if factor * sum(seconds) <= quota:
                break
            fitting = self.limits.shots_within(QUOTA_SHARE * quota / factor, seconds, len(kept) * shots)
            count = min(fitting // shots, len(kept) - 1)
            if count < _LEAST_KEPT * len(settings) and not may_cut_deeply:
                is_kept[:] = True
                break
            rows = by_length(settings)[np.linspace(0, len(settings) - 1, count).astype(int)]
            is_kept = np.isin(np.arange(len(settings)), rows)
        return settings.take(np.flatnonzero(is_kept)), settings.take(np.flatnonzero(~is_kept))

    def _within(self, settings: Settings, longest: float) -> Settings:
        """The settings on the device's grid, with all lengths scaled down if any is above `longest`."""
        if (asked := settings.lengths.max()) > longest:
            settings = settings.with_lengths(settings.lengths * (longest / asked))
        return self.device.aligned(settings, latest=longest)

    def _finish(self, index: int, dispatch: Dispatch) -> None:
        record = self.record
        known = self.record.longest
        for refusals in range(_MOST_REFUSALS + 1):
            shots = sum(job.total for job in record.missing(index) if not job.lost)
            try:
                with progress_bar(self._progress, "Running shots", shots) as bar:
                    dispatch.finish(index, bar)
                break
            except Exception as error:
                flexible = self._budget is not None and self._costly and not self._on_ibm
                if not (flexible and refusals < _MOST_REFUSALS and is_too_long(error)):
                    raise
                if not self._shorten([job for job in record.missing(index) if job.id is None], dispatch):
                    raise
        record.put_in_order(index, settings_too=self._budget is not None)
        record.save()
        if record.longest != known:
            warnings.warn(record.shortened, stacklevel=2)

    def _shorten(self, jobs: list[Job], dispatch: Dispatch) -> bool:
        """Scale down the lengths of jobs that have not run, if they can be. A refused job costs nothing."""
        record = self.record
        if not jobs or not record.owns_rows(jobs[0].round):
            return False
        refused = Settings.concatenate([record.settings(job) for job in jobs])
        longest = _SHRINK * float(refused.lengths.max())
        shortest = self.device.aligned(refused.with_lengths(refused.lengths * 1e-30)).lengths.max()
        if longest <= 2 * shortest:
            return False
        settings = record.rounds[jobs[0].round]
        lengths = settings.lengths.copy()
        lengths[np.concatenate([job.rows for job in jobs])] = self._within(refused, longest).lengths
        record.rounds[jobs[0].round] = settings.with_lengths(lengths)
        for job in jobs:
            dispatch.forget(job)
        record.longest = longest
        return True
