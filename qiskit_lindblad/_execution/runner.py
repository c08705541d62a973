"""Running rounds of settings so that no shot is spent twice and none is lost."""

import hashlib
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from .._data.shots import ShotData, check_size
from .._design.rounds import Round
from .._formats.archive import PathLike, check_path
from .._formats.qiskit_results import packed_bits
from .._support.checks import check_qubits
from .._support.progress import progress_bar
from .connection import FAILED, Connection, has_failed, is_transient, status
from .errors import with_shots
from .jobs import Job, JobLimits
from .processor import Processor
from .run_record import RunRecord
from .samplers import bypass_warning, chosen_qubits, rep_delay, resolve
from .templates import Templates


class _Flight(NamedTuple):
    handle: Any
    # The user's sampler at submission, if any.
    sampler: Any


# Jobs of this process that were submitted and not received, by tag. Where no service keeps jobs, a call
# that resumes after Ctrl-C finds them here.
_IN_FLIGHT: dict[str, _Flight] = {}


def fingerprint(arrays: Iterable[NDArray]) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


class Runner:
    """One run on one device. Building it checks the arguments and spends nothing.

    Args:
        request: What, besides the backend, the qubits and the seed, a checkpoint must agree with.
        seed: The seed that the user gave.
        fresh_seed: The seed to record and use if neither the user nor the checkpoint has one.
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
    ) -> None:
        backend, self.sampler = resolve(backend, sampler)
        asked = None if qubits is None else list(check_qubits(qubits))
        request = {
            "backend": None if backend is None else backend.name,
            "backend_qubits": None if backend is None else backend.num_qubits,
            "qubits": asked,
            "seed": seed,
        } | request
        path = None if checkpoint is None else check_path(checkpoint, "checkpoint")
        record = None if path is None else RunRecord.resume(path, request)
        if record is None:
            self.device = Processor(backend, chosen_qubits(backend, self.sampler, asked))
            self.device.check()
            record = RunRecord(request, self.device.origin(fresh_seed if seed is None else seed), path)
            if doubt := bypass_warning(backend, self.sampler):
                record.warn(doubt)
        else:
            # Today's calibration must not change the qubits of a run that has begun.
            self.device = Processor(backend, record.origin.qubits)
        self.record = record
        self._progress = progress
        self._costly = False

    def run(self, index: int, plan: Round) -> ShotData:
        """Finish the round `index` and return the shots up to it. A stored round replaces `plan`."""
        record = self.record
        if index >= len(record.rounds) or self._unfinished(index):
            with self.guard("The run"):
                check_size(plan.total, plan.settings.width)
                self._templates = Templates(self.device)
                self._connection = Connection(self.device.backend, self.sampler, self.device.qubits)
                self._costly = not self._connection.local
                with self._connection:
                    self._plan(index, plan)
                    self._finish(index)
        data = record.data(rounds=index + 1)
        assert data is not None
        return data

    @contextmanager
    def guard(self, what: str) -> Iterator[None]:
        """Whatever stops the work inside leaves with the shots received, and with a way to resume."""
        record = self.record
        try:
            yield
        except BaseException as error:
            # Before anything has happened, a refusal is just that.
            if not record.jobs and isinstance(error, ValueError):
                raise
            # Failing to save must not keep the shots from the caller.
            with suppress(Exception):
                # Queued jobs run on and are paid for, so they get a checkpoint even if none was asked for.
                if record.path is None and self._costly and any(job.tag for job in record.jobs):
                    record.path = Path(tempfile.mkdtemp(prefix="qiskit-lindblad-"), "checkpoint.npz")
                if record.jobs:
                    record.save()
            if record.path is None:
                for job in record.jobs:
                    _IN_FLIGHT.pop(job.tag or "", None)
            stored = record.path if record.path and record.path.is_file() else None
            raise with_shots(error, what, record.data(), stored)  # noqa: B904

    def _unfinished(self, index: int) -> list[Job]:
        return [job for job in self.record.jobs if job.round == index and job.bits is None]

    def _plan(self, index: int, plan: Round) -> None:
        record, connection = self.record, self._connection
        if index == len(record.rounds):
            aligned = self.device.aligned(plan.settings)
            limits = JobLimits.of(self.device, self._templates, rep_delay(self.sampler))
            parts = limits.split(
                aligned.times,
                plan.shots,
                for_drift=not connection.slow_to_start,
                max_shots=connection.max_shots,
            )
            jobs = [Job(index, *part, number) for number, part in enumerate(parts, self._next_number())]
            record.rounds, record.jobs = [*record.rounds, aligned], record.jobs + jobs
        if connection.repeats_seed and self._entropy():
            record.jobs = [
                piece
                for job in record.jobs
                for piece in ([job] if job.tag else job.by_delay(record.rounds[job.round].times))
            ]

    def _finish(self, index: int) -> None:
        jobs = self._unfinished(index)
        inherited = [job for job in jobs if job.tag and self._recover(job, job.tag)]
        with progress_bar(self._progress, "Running shots", sum(job.total for job in jobs)) as bar:
            while jobs:
                errors = self._attempt(jobs, bar)
                for job, error in errors.items():
                    # A job of an earlier call that is gone for good is run again. Any other error stops us.
                    if job not in inherited or self._reachable_later(job, error):
                        raise error
                    inherited.remove(job)
                    self._abandon(job)
                jobs = self._unfinished(index)

    def _reachable_later(self, job: Job, error: Exception) -> bool:
        if job.tag is None or self._connection.service:
            return job.tag is not None
        flight = _IN_FLIGHT.get(job.tag)
        if flight is None or flight.sampler is self.sampler:
            return is_transient(error)
        # The user has reconnected, and a job of the old connection withholds its shots although it is done.
        done = not hasattr(flight.handle, "status") or status(flight.handle) == "DONE"
        return is_transient(error) and not done

    def _recover(self, job: Job, tag: str) -> bool:
        """Find a job that an earlier call submitted, or else mark it as not submitted."""
        if (handle := self._connection.find(job.id, tag)) is not None:
            _IN_FLIGHT[tag] = _Flight(handle, self.sampler)
        if tag not in _IN_FLIGHT:
            self._abandon(job)
        elif status(_IN_FLIGHT[tag].handle) in FAILED:
            self._forget(job)
        else:
            job.id = _job_id(_IN_FLIGHT[tag].handle) or job.id
        return job.tag is not None

    def _abandon(self, job: Job) -> None:
        """Mark a job of an earlier call as not submitted, and say so if it may have been paid for."""
        if job.id and not self._connection.local:
            self.record.warn(f"Job {job.id} could not be fetched, so its {job.total:,} shots were run again.")
        self._forget(job)

    def _attempt(self, jobs: list[Job], bar: tqdm) -> dict[Job, Exception]:
        """Submit and receive jobs. After an error nothing more is submitted, but all that was is awaited."""
        errors: dict[Job, Exception] = {}
        ordered = sorted(jobs, key=lambda job: job.number)
        for group in [ordered] if self._connection.together else [[job] for job in ordered]:
            for job in group:
                if job.tag is None and not errors:
                    try:
                        self._submit(job)
                    except Exception as error:
                        errors[job] = error
            for job in group:
                if job.tag in _IN_FLIGHT and (failure := self._receive(job)):
                    errors[job] = failure
                bar.update(job.total * (job.bits is not None))
        return errors

    def _submit(self, job: Job) -> None:
        settings = self.record.rounds[job.round].take(job.rows)
        pubs = self._templates.pubs(settings, job.shots)
        seed = None
        if entropy := self._entropy():
            # The settings enter too, so that two experiments with one seed share no random stream.
            key = [*entropy, int(fingerprint(settings.arrays().values()), 16), self.record.jobs.index(job)]
            seed = int(np.random.SeedSequence(key).generate_state(1, np.uint64)[0] >> 2)
        # The tag is on disk first: if the answer to the submission is lost, it still finds the job.
        job.tag = tag = f"lindblad-{secrets.token_hex(7)}"
        self.record.save()
        _IN_FLIGHT[tag] = _Flight(self._connection.submit(pubs, seed, tag), self.sampler)
        job.id = _job_id(_IN_FLIGHT[tag].handle)
        self.record.save()

    def _receive(self, job: Job) -> Exception | None:
        tag = job.tag or ""
        handle = _IN_FLIGHT[tag].handle
        try:
            bits = np.concatenate([packed_bits(pub, len(self.device.qubits)) for pub in handle.result()])
            if len(bits) != len(job.rows):
                raise ValueError(f"it returned {len(bits)} circuits in place of {len(job.rows)}")
        except Exception as error:
            error.add_note(f"in job {job.id}")
            if has_failed(handle, error):
                self._forget(job)
                self.record.save()
            return error
        job.shots, job.bits = bits.shape[1], bits
        self.record.save()
        del _IN_FLIGHT[tag]
        return None

    def _forget(self, job: Job) -> None:
        _IN_FLIGHT.pop(job.tag or "", None)
        job.tag = job.id = None
        if not self._connection.local:
            job.number = self._next_number()

    def _next_number(self) -> int:
        return max((job.number for job in self.record.jobs), default=-1) + 1

    def _entropy(self) -> list[int]:
        # Seeding the runtime's local mode takes a job per PUB, so there only the user's own seed does it.
        seed = self.record.request["seed"] if self._connection.repeats_seed else self.record.origin.seed
        return ([] if seed is None else [seed]) + self._connection.own_seeds


def _job_id(handle: Any) -> str | None:
    return str(handle.job_id()) if hasattr(handle, "job_id") else None
