"""One round's use of a sampler: seeds, tags, submitting jobs and finding them again."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2

from . import ibm
from .backends import is_ibm, lookup
from .device_sampler import DeviceJob, DeviceSampler
from .failures import EmptyResult
from .samplers import (
    default_sampler,
    is_aer_sampler,
    is_ours,
    reaches_ibm,
    reaches_third_party,
    safe_sampler,
)

_MAX_TAGS = 5
# Aer seeds a circuit's trajectories one by one, and the next circuit's from 2,113 further on.
_MAX_AER_SHOTS = 2_000
_LARGE_CHIP = 30


class Connection:
    """A context in which the sampler may be reseeded and tagged; on leaving it is as the user gave it.

    The sampler is changed in place and never copied, so that whatever a subclass keeps count of stays right.
    Making a connection asks nothing of a service.

    Attributes:
        given: The user's sampler, if any.
        own_seeds: The seeds that the user gave the sampler and the backend.
        on_ibm: Whether the jobs go to IBM Quantum.
        local: Whether jobs are known to run inside this process.
        finds_ids: Whether a job can be fetched by its id after this process has gone.
        finds_tags: Whether a job can be fetched although its id never reached us.
        together: Whether to submit a round's jobs before waiting for any.
        repeats_seed: Whether every PUB of a seeded job would start from the same random numbers.
        slow_to_start: Whether each PUB is costly however small it is, so that drift gets no jobs of its own.
        max_shots: The most shots of a circuit in one job, if that is limited.
    """

    def __init__(
        self, backend: BackendV2 | None, sampler: Any, qubits: tuple[int, ...], *, entangles: bool = True
    ) -> None:
        self._exit = ExitStack()
        self._backend = backend
        self._width = len(qubits)
        self.given = sampler
        given = sampler is not None
        self._batches = None
        if is_ibm(backend) and not given and ibm.current_mode(backend, None) is None:
            self._batches = ibm.Batches(backend)
        self._sampler = sampler = (
            safe_sampler(sampler) if given else default_sampler(backend, qubits, entangles=entangles)
        )
        device = reaches_third_party(sampler)

        self.on_ibm = reaches_ibm(backend, sampler)
        simulated = not (device or self.on_ibm)
        runtime_options = lookup(sampler, "options.simulator") if simulated else None
        self.repeats_seed = hasattr(runtime_options, "seed_simulator")
        self._slot = (runtime_options, "seed_simulator") if self.repeats_seed else _seed_slot(sampler, device)
        seeds = [getattr(*self._slot) if self._slot else None, lookup(backend, "options.seed_simulator")]
        self.own_seeds = [abs(int(seed)) for seed in seeds if isinstance(seed, Integral)]
        self.max_shots = _MAX_AER_SHOTS if self._slot else None
        self.local = is_ours(sampler) or (self._slot is not None and not device)

        owners = () if self.local else (sampler, lookup(sampler, "mode"), backend)
        services = (lookup(owner, "service") for owner in owners)
        self._service: Any = next((s for s in services if callable(getattr(s, "job", None))), None)
        self._fetch: Callable[[str], Any] | None = lookup(self._service, "job")
        if isinstance(sampler, DeviceSampler):
            paths = ("backend.retrieve_job", "backend.provider.retrieve_job")
            self._fetch = next(filter(callable, (lookup(sampler, path) for path in paths)), self._fetch)
        self.finds_ids = self._fetch is not None
        tagged = hasattr(lookup(sampler, "options.environment"), "job_tags")
        self.finds_tags = tagged and hasattr(self._service, "jobs")

        # The runtime's local mode converts a backend's noise for each PUB. By default it serves fake backends.
        large = (lookup(backend, "num_qubits") or 0) > _LARGE_CHIP
        self.slow_to_start = self.repeats_seed and (large or not given)
        if device:
            # A job that cannot be fetched again dies with this process, so only one is put at stake.
            self.together = self.finds_ids and isinstance(sampler, DeviceSampler)
        else:
            # The other simulators read their seed only once a job runs, so each must finish before the next.
            self.together = not self.local or (self.repeats_seed and not self.slow_to_start)

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()
        self.close_batch()

    def close_batch(self) -> None:
        if self._batches is not None:
            self._batches.close()

    def quota(self) -> float | None:
        """The seconds of processor time left, if that is limited and known."""
        return ibm.quota(self._backend) if self.on_ibm else None

    def submit(self, pubs: list[SamplerPub], seed: int | None, tag: str, seconds: float) -> Any:
        """Send one job, whose estimated processor time is `seconds`."""
        sampler = self._sampler if self._batches is None else self._batches.sampler(seconds)
        with ExitStack() as submission:
            if seed is not None and is_ours(sampler):
                submission.enter_context(sampler._reseeded(seed))
            elif seed is not None and self._slot:
                # Given a number, StatevectorSampler would start every circuit from it.
                value = np.random.default_rng(seed) if isinstance(sampler, StatevectorSampler) else seed
                _set(self._exit, *self._slot, value)
            if self.finds_tags:
                # If the user has taken every place, ours borrows the last until the job's id is stored.
                tags = self._own_tags()
                kept = tags[:-1] if len(tags) >= _MAX_TAGS else tags
                _set(submission, sampler.options.environment, "job_tags", [*kept, tag])
            return sampler.run(pubs)

    def restore_tags(self, handle: Any, tag: str | None) -> None:
        """Give back the place that our tag has borrowed, if it has."""
        tags = self._own_tags() if self.finds_tags else []
        if len(tags) >= _MAX_TAGS and tag in (getattr(handle, "tags", None) or [tag]):
            try:
                handle.update_tags(tags)
            except Exception as error:
                text = f"Job {handle.job_id()} lacks your tag {tags[-1]!r}, which was not added ({error})."
                warnings.warn(text, stacklevel=2)

    def find(self, job_id: str | None, tag: str) -> Any:
        """The job with this id or, if its id never reached us, with this tag; `None` if there is no trace."""
        if self.on_ibm and is_ibm(self._backend):
            ibm.activate(self._backend)
        if job_id is None or self._fetch is None:
            found = self._service.jobs(job_tags=[tag]) if self.finds_tags else []
            return found[0] if found else None
        try:
            job = self._fetch(job_id)
        except LookupError:
            job = None
        if job is None:
            raise EmptyResult("the provider does not know it")
        return DeviceJob(job, self._width) if isinstance(self._sampler, DeviceSampler) else job

    def _own_tags(self) -> list[str]:
        return list(self._sampler.options.environment.job_tags or [])


def _seed_slot(sampler: Any, device: bool) -> tuple[Any, str] | None:
    """The object and the attribute that hold the sampler's seed, if it is known to take one."""
    if isinstance(sampler, BackendSamplerV2 | DeviceSampler):
        # A third party's backend gets a seed only if it has such an option, or the user has sent it one.
        takes = (
            hasattr(sampler.backend.options, "seed_simulator") or sampler.options.seed_simulator is not None
        )
        return (sampler.options, "seed_simulator") if takes or not device else None
    if isinstance(sampler, StatevectorSampler) or is_aer_sampler(sampler):
        base = next(k for k in type(sampler).__mro__ if k.__module__.startswith(("qiskit.", "qiskit_aer.")))
        return (sampler, name) if (name := _seed_attribute(base)) else None
    return None


@cache
def _seed_attribute(kind: type) -> str | None:
    """Where a sampler whose `seed` is read-only keeps it. Asking a probe depends on no version's naming."""
    marker = 2**31 - 1
    held = vars(kind(seed=marker))
    return next((name for name, value in held.items() if isinstance(value, int) and value == marker), None)


def _set(until: ExitStack, owner: Any, name: str, value: object) -> None:
    until.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)
