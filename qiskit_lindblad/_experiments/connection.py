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

_MAX_TAGS = 5
# Aer seeds a circuit's trajectories one by one, and the next circuit's from 2,113 further on.
_MAX_AER_SHOTS = 2_000


class Connection:
    """A context in which the sampler may be reseeded and tagged; on leaving it is as the user gave it."""

    def __init__(self, backend: BackendV2 | None, sampler: Any, qubits: tuple[int, ...]) -> None:
        self._exit, self._batch = ExitStack(), None
        given = sampler is not None
        if not given:
            sampler, self._batch = default_sampler(backend, qubits)
        self._sampler = sampler
        services = (lookup(sampler, "service"), lookup(sampler, "_service"), lookup(backend, "service"))
        self.service: Any = next((s for s in services if callable(getattr(s, "job", None))), None)

        # The object and the attribute that hold a simulator's seed.
        self._slot: tuple[Any, str] | None = None
        local = None if is_ibm(backend) else lookup(sampler, "options.simulator")
        if hasattr(local, "seed_simulator"):
            self._slot = local, "seed_simulator"
        elif isinstance(sampler, BackendSamplerV2):
            self._slot = sampler.options, "seed_simulator"
        elif isinstance(sampler, StatevectorSampler) or is_a(sampler, "qiskit_aer.primitives", "SamplerV2"):
            self._slot = sampler, "_seed"
        seeds = [getattr(*self._slot) if self._slot else None, lookup(backend, "options.seed_simulator")]
        self.own_seeds = [abs(int(seed)) for seed in seeds if isinstance(seed, Integral)]

        # Jobs that run inside this process gain nothing from being submitted together.
        self.queued = self._slot is None and not hasattr(sampler, "_reseeded")
        self.max_shots = _MAX_AER_SHOTS if self._slot else None
        # The runtime's local mode starts every PUB of a job from the same seed.
        self.repeats_seed = hasattr(local, "seed_simulator")
        # It also converts the backend's whole noise model for each of them.
        self.slow_to_start = self.repeats_seed and given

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
        if seed is not None and hasattr(sampler, "_reseeded"):
            sampler = sampler._reseeded(seed)
        elif seed is not None and self._slot:
            # Given a number, StatevectorSampler would start every circuit from it.
            self._set(
                *self._slot, np.random.default_rng(seed) if isinstance(sampler, StatevectorSampler) else seed
            )
        environment = lookup(sampler, "options.environment")
        with ExitStack() as tagged:
            if self.service is not None and hasattr(environment, "job_tags"):
                tags = environment.job_tags
                tagged.callback(setattr, environment, "job_tags", tags)
                if len(tags or []) < _MAX_TAGS:
                    environment.job_tags = [*(tags or []), tag]
            return sampler.run(pubs)

    def find(self, job_id: str | None, tag: str) -> Any:
        """The service's job with this id or, if its id never reached us, with this tag, if any."""
        if job_id is not None:
            return self.service.job(job_id)
        found = self.service.jobs(job_tags=[tag]) if hasattr(self.service, "jobs") else []
        return found[0] if found else None

    def _set(self, owner: Any, name: str, value: object) -> None:
        self._exit.callback(setattr, owner, name, getattr(owner, name))
        setattr(owner, name, value)


def has_failed(handle: Any, error: Exception) -> bool:
    """Whether a job whose `result()` raised `error` will never give shots."""
    final = ("RuntimeInvalidStateError", "RuntimeJobMaxTimeoutError")
    if is_transient(error):
        return False
    if isinstance(error, JobError | CancelledError):
        return True
    if any(is_a(error, "qiskit_ibm_runtime.exceptions", name) for name in final):
        return True
    try:
        status = handle.status()
    except Exception:
        return False
    return getattr(status, "name", status) in ("ERROR", "CANCELLED")


def is_transient(error: Exception) -> bool:
    """Whether `error` is about reaching a job, not about the job."""
    api = is_a(error, "qiskit_ibm_runtime.api.exceptions", "ApiError")
    return api or isinstance(error, OSError | JobTimeoutError)
