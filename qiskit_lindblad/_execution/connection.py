"""One round's use of a sampler: seeds, tags, submitting jobs and finding them again."""

from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from numbers import Integral
from typing import Any

import numpy as np
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2, JobError, JobTimeoutError

from .samplers import default_sampler, is_a, is_ibm, lookup

FAILED = ("ERROR", "CANCELLED")
_MAX_TAGS = 5
# Aer seeds a circuit's trajectories one by one, and the next circuit's from 2,113 further on.
_MAX_AER_SHOTS = 2_000
_LARGE_CHIP = 30


class Connection:
    """A context in which the sampler may be reseeded and tagged; on leaving it is as the user gave it.

    The sampler is changed in place and never copied, so that whatever a subclass keeps count of stays right.

    Attributes:
        service: What keeps jobs after this process has gone, if anything.
        own_seeds: The seeds that the user gave the sampler and the backend.
        local: Whether jobs are known to run inside this process.
        together: Whether to submit a round's jobs before waiting for any.
        repeats_seed: Whether every PUB of a seeded job would start from the same random numbers.
        slow_to_start: Whether each PUB costs seconds and much memory, however small it is.
        max_shots: The most shots of a circuit in one job, if that is limited.
    """

    def __init__(self, backend: BackendV2 | None, sampler: Any, qubits: tuple[int, ...]) -> None:
        self._exit, self._batch = ExitStack(), None
        given = sampler is not None
        if not given:
            sampler, self._batch = default_sampler(backend, qubits)
        self._sampler = sampler
        services = (lookup(sampler, "service"), lookup(sampler, "_service"), lookup(backend, "service"))
        self.service: Any = next((s for s in services if callable(getattr(s, "job", None))), None)

        runtime_options = None if is_ibm(backend) else lookup(sampler, "options.simulator")
        self.repeats_seed = hasattr(runtime_options, "seed_simulator")
        self._slot = (runtime_options, "seed_simulator") if self.repeats_seed else _seed_slot(sampler)
        seeds = [getattr(*self._slot) if self._slot else None, lookup(backend, "options.seed_simulator")]
        self.own_seeds = [abs(int(seed)) for seed in seeds if isinstance(seed, Integral)]
        self.max_shots = _MAX_AER_SHOTS if self._slot else None

        # Asking the class keeps a wrapper that forwards attributes from being bypassed.
        self._is_ours = hasattr(type(sampler), "_reseeded")
        self.local = self._is_ours or self._slot is not None
        # The runtime's local mode converts the noise of the whole chip for each PUB.
        self.slow_to_start = (
            self.repeats_seed and given and (lookup(backend, "num_qubits") or 0) > _LARGE_CHIP
        )
        # The other simulators read their seed only once a job runs, so each must finish before the next.
        self.together = not self.local or (self.repeats_seed and given and not self.slow_to_start)

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()
        # A batch left open expires by itself, so failing to close it must not stop the run.
        with suppress(Exception):
            if self._batch is not None:
                self._batch.close()

    def submit(self, pubs: list[SamplerPub], seed: int | None, tag: str) -> Any:
        sampler = self._sampler
        with ExitStack() as submission:
            if seed is not None and self._is_ours:
                submission.enter_context(sampler._reseeded(seed))
            elif seed is not None and self._slot:
                # Given a number, StatevectorSampler would start every circuit from it.
                value = np.random.default_rng(seed) if isinstance(sampler, StatevectorSampler) else seed
                _set(self._exit, *self._slot, value)
            environment = lookup(sampler, "options.environment")
            tags = lookup(environment, "job_tags") or []
            if self.service is not None and hasattr(environment, "job_tags") and len(tags) < _MAX_TAGS:
                _set(submission, environment, "job_tags", [*tags, tag])
            return sampler.run(pubs)

    def find(self, job_id: str | None, tag: str) -> Any:
        """The service's job with this id or, if its id never reached us, with this tag, if any."""
        if self.service is not None and job_id is not None:
            return self.service.job(job_id)
        found = self.service.jobs(job_tags=[tag]) if hasattr(self.service, "jobs") else []
        return found[0] if found else None


def _seed_slot(sampler: Any) -> tuple[Any, str] | None:
    """The object and the attribute that hold the seed of one of Qiskit's or Aer's samplers."""
    if isinstance(sampler, BackendSamplerV2):
        return sampler.options, "seed_simulator"
    if isinstance(sampler, StatevectorSampler) or is_a(sampler, "qiskit_aer.primitives", "SamplerV2"):
        return sampler, "_seed"
    return None


def _set(until: ExitStack, owner: Any, name: str, value: object) -> None:
    until.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


def has_failed(handle: Any, error: Exception) -> bool:
    """Whether a job whose `result()` raised `error` will never give shots."""
    final = ("RuntimeInvalidStateError", "RuntimeJobMaxTimeoutError")
    if isinstance(error, JobError | CancelledError) and not is_transient(error):
        return True
    if any(is_a(error, "qiskit_ibm_runtime.exceptions", name) for name in final):
        return True
    # Even a dropped connection is final for a job that ran in a thread: it keeps the error for good.
    return status(handle) in FAILED


def status(handle: Any) -> str | None:
    """The name of a job's state, such as "DONE"; `None` if it cannot be read."""
    try:
        state = handle.status()
    except Exception:
        return None
    return getattr(state, "name", state)


def is_transient(error: Exception) -> bool:
    """Whether `error` is about reaching a job, not about the job."""
    api = is_a(error, "qiskit_ibm_runtime.api.exceptions", "ApiError")
    return api or isinstance(error, OSError | JobTimeoutError)
