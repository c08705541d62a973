"""Seeing a round's jobs through: submitting, receiving, and taking over those of an earlier call."""

import hashlib
import secrets
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from .._data.layer import MID_REGISTER
from .._formats.qiskit_results import packed_bits
from .connection import Connection
from .errors import OverQuota
from .failures import (
    FAILED,
    EmptyResult,
    UnreadableResult,
    has_failed,
    is_garbled,
    is_gone,
    is_transient,
    status,
)
from .ibm import billed_seconds, start_time
from .jobs import Job, JobLimits
from .run_record import RunRecord
from .templates import Templates
from .waiting import Waiter, submit_patiently


class _Outcomes(NamedTuple):
    """For each of a job's settings, `[shot, byte]` of its final measurement and of those within its layer."""

    final: list[NDArray[np.uint8]]
    mid: list[NDArray[np.uint8]]


class _Flight(NamedTuple):
    handle: Any
    # The user's sampler at submission, if any.
    sampler: Any


# Jobs of this process that were submitted and not received, by tag. Where no service keeps jobs, a call
# that resumes after Ctrl-C finds them here.
IN_FLIGHT: dict[str, _Flight] = {}


def fingerprint(arrays: Iterable[NDArray]) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


class Dispatch:
    """Brings each job to an end: its shots are received, or it is written off as lost."""

    def __init__(
        self, record: RunRecord, connection: Connection, templates: Templates, limits: JobLimits
    ) -> None:
        self._record = record
        self._connection = connection
        self._templates = templates
        self._limits = limits
        self._waiter = Waiter()
        self._inherited: set[Job] = set()

    def finish(self, index: int, bar: tqdm) -> None:
        """Finish the round `index`. After an error nothing more is submitted, but all that was is awaited."""
        jobs = self._record.missing(index)
        self._inherited = {job for job in jobs if job.tag}
        errors: dict[Job, Exception] = {}
        for job in jobs:
            if job.lost:
                self._ask_again(job)
            elif job.tag:
                try:
                    self._recover(job, job.tag)
                except Exception as error:
                    error.add_note(f"in job {job.id or job.tag}")
                    errors[job] = error
        unreached = set(errors)
        while jobs := [job for job in self._record.missing(index) if not job.lost]:
            self._attempt(sorted(jobs, key=lambda job: job.number), errors, bar)
            for job, failure in errors.items():
                # A job of an earlier call that has failed, or that nothing can reach, is run again.
                if job not in self._inherited - unreached or self._reachable_later(job, failure):
                    raise failure
                self._inherited.remove(job)
                self._abandon(job)
            errors = {}

    def entropy(self) -> list[int]:
        """What fixes the shots of a simulator; empty if nothing does."""
        # Seeding the runtime's local mode takes a job per PUB, so there only the user's own seed does it.
        seed = self._record.request["seed"] if self._connection.repeats_seed else self._record.origin.seed
        return ([] if seed is None else [seed]) + self._connection.own_seeds

    def forget(self, job: Job) -> None:
        """Mark a job as not submitted."""
        IN_FLIGHT.pop(job.tag or "", None)
        job.tag = job.id = None
        if not self._connection.local:
            job.number = self._record.next_number()

    def _attempt(self, jobs: list[Job], errors: dict[Job, Exception], bar: tqdm) -> None:
        unsent = [job for job in jobs if job.tag is None]
        left = self._connection.quota() if unsent and not errors else None
        if left is not None and (refusal := self._over_quota(unsent, left)):
            errors[unsent[0]] = refusal
        for group in [jobs] if self._connection.together else [[job] for job in jobs]:
            for job in group:
                if job.tag is None and not errors:
                    try:
                        self._submit(job)
                    except Exception as error:
                        errors[job] = error
            self._connection.close_batch()
            for job in group:
                if job.tag in IN_FLIGHT and job not in errors and (failure := self._receive(job)):
                    errors[job] = failure
                if job.bits is not None:
                    bar.update(job.total)
        if left is not None:
            self._bill_by_quota([job for job in unsent if job.bits is not None], left)

    def billing_factor(self) -> float:
        """The seconds that the service has so far charged for one second of our estimate."""
        return self._record.billing_factor(self._seconds)

    def _bill_by_quota(self, jobs: list[Job], before: float) -> None:
        """If the jobs do not say what they cost, they cost at most what the quota has lost meanwhile."""
        if not jobs or all(job.billed for job in jobs) or (after := self._connection.quota()) is None:
            return
        factor = (before - after) / sum(map(self._seconds, jobs))
        for job in jobs if factor > 0 else ():
            job.billed_at_most = factor * self._seconds(job)

    def _over_quota(self, jobs: list[Job], left: float) -> OverQuota | None:
        factor = self.billing_factor()
        seconds = [self._seconds(job) for job in jobs]
        shots = sum(job.total for job in jobs)
        if factor * sum(seconds) <= left:
            return None
        return OverQuota.of(
            shots, factor * sum(seconds), left, self._limits.shots_within(left / factor, seconds, shots)
        )

    def _seconds(self, job: Job) -> float:
        return self._limits.seconds(self._record.settings(job), job.shots)

    def _submit(self, job: Job) -> None:
        record = self._record
        settings = self._record.settings(job)
        pubs = self._templates.pubs(settings, job.shots)
        seed = None
        if entropy := self.entropy():
            # The settings enter too, so that two experiments with one seed share no random stream.
            key = [*entropy, int(fingerprint(settings.stored().values()), 16), record.jobs.index(job)]
            seed = int(np.random.SeedSequence(key).generate_state(1, np.uint64)[0] >> 2)
        # The tag is on disk first: if the answer to the submission is lost, it still finds the job.
        job.tag = tag = f"lindblad-{secrets.token_hex(7)}"
        record.save()
        connection = self._connection
        handle = submit_patiently(
            lambda: connection.submit(pubs, seed, tag, self._seconds(job)),
            find=lambda: connection.find(None, tag),
            paced=connection.on_ibm,
        )
        self._adopt(job, handle)

    def _adopt(self, job: Job, handle: Any) -> None:
        IN_FLIGHT[job.tag or ""] = _Flight(handle, self._connection.given)
        if job.id is None and hasattr(handle, "job_id"):
            job.id = str(handle.job_id())
            self._record.save()
        self._connection.restore_tags(handle, job.tag)

    def _receive(self, job: Job) -> Exception | None:
        """Wait for a job's shots. Returns the error that leaves it unfinished, if any."""
        handle = IN_FLIGHT[job.tag or ""].handle
        try:
            bits = self._bits(job, handle.result() if self._connection.local else self._waiter.result(handle))
        except Exception as error:
            error.add_note(f"in job {job.id}")
            if has_failed(handle, error):
                self.forget(job)
                self._record.save()
            # A result that cannot be read stops the run once, since every other job may go the same way.
            elif is_gone(error) or (job in self._inherited and is_garbled(handle, error)):
                self._write_off(job, error)
                return None
            return error
        self._keep(job, handle, bits)
        return None

    def _bits(self, job: Job, result: Any) -> _Outcomes:
        width = len(self._record.origin.qubits)
        measures = any(layer.measurements for layer in self._record.origin.layers)
        try:
            pubs = [] if result is None else list(result)
            final = [packed_bits(pub, width, "meas" if measures else None) for pub in pubs]
            mid = [_mid_circuit(pub, own) for pub, own in zip(pubs, final, strict=True)] if measures else []
        except (ValueError, TypeError, AttributeError) as error:
            raise UnreadableResult(str(error)) from None
        outcomes = _Outcomes([row for own in final for row in own], [row for own in mid for row in own])
        if not any(row.size for row in outcomes.final):
            raise EmptyResult("its result is empty")
        if len(outcomes.final) != len(job.rows):
            raise UnreadableResult(f"it returned {len(outcomes.final)} circuits in place of {len(job.rows)}")
        return outcomes

    def _keep(self, job: Job, handle: Any, outcomes: _Outcomes) -> None:
        asked = job.total
        counts = np.array([len(row) for row in outcomes.final])
        job.shots = int(counts.max())
        job.unequal_shots = counts if np.ptp(counts) else None
        job.mid_bits = outcomes.mid
        job.bits = np.concatenate(outcomes.final)
        job.wasted += max(asked - job.total, 0)
        job.lost = None
        job.started = start_time(handle)
        self._record.date(job)
        job.billed = billed_seconds(handle)
        self._record.save()
        IN_FLIGHT.pop(job.tag or "", None)

    def _recover(self, job: Job, tag: str) -> None:
        """Find a job that an earlier call submitted, or else mark it as lost or as not submitted."""
        try:
            handle = self._waiter.retried(lambda: self._connection.find(job.id, tag))
        except Exception as error:
            if job.id is None or not is_gone(error):
                raise
            # The handle that this process holds may still give the shots.
            if tag not in IN_FLIGHT:
                return self._write_off(job, error)
            handle = None
        if handle is not None:
            self._adopt(job, handle)
        if tag not in IN_FLIGHT:
            self._abandon(job)
        elif status(IN_FLIGHT[tag].handle) in FAILED:
            self.forget(job)

    def _ask_again(self, job: Job) -> None:
        """A job is not always lost for good: the call that missed it may have used another account."""
        with suppress(Exception):
            handle = self._connection.find(job.id, job.tag or "")
            if status(handle) == "DONE":
                self._keep(job, handle, self._bits(job, handle.result()))

    def _write_off(self, job: Job, error: Exception) -> None:
        """The job's shots count as spent, and are not run again."""
        IN_FLIGHT.pop(job.tag or "", None)
        gone = is_gone(error) and not isinstance(error, EmptyResult)
        job.lost = (
            "the provider no longer has it" if gone else str(error).rstrip(".") or "its result cannot be read"
        )
        self._record.save()
        warnings.warn(job.obituary, stacklevel=2)

    def _reachable_later(self, job: Job, error: Exception) -> bool:
        if job.tag is None or self._connection.finds_ids:
            return job.tag is not None
        flight = IN_FLIGHT.get(job.tag)
        if flight is None or flight.sampler is self._connection.given:
            return is_transient(error)
        # The user has reconnected, and a job of the old connection withholds its shots although it is done.
        done = not hasattr(flight.handle, "status") or status(flight.handle) == "DONE"
        return is_transient(error) and not done

    def _abandon(self, job: Job) -> None:
        """Mark a job of an earlier call as not submitted, and say so first if it may have been paid for."""
        connection = self._connection
        if job.id and not connection.local:
            self._record.warn(
                f"Job {job.id} could not be fetched, so its {job.total:,} shots were run again."
            )
            job.wasted += job.total
        elif job.tag and not (connection.local or connection.finds_tags):
            self._record.warn(
                f"A submission was not answered, so its {job.total:,} shots were run again. If it had been "
                "accepted, they are paid for twice."
            )
        self.forget(job)


def _mid_circuit(pub: Any, final: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """`[binding, shot, byte]`, with no bytes if the PUB has no such register."""
    if MID_REGISTER not in pub.data:
        return final[..., :0]
    return packed_bits(pub, pub.data[MID_REGISTER].num_bits, MID_REGISTER)
