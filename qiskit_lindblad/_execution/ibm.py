"""What is particular to IBM Quantum: the quota, batches, sessions and the times of jobs."""

import math
import warnings
from contextlib import suppress
from datetime import datetime
from typing import Any

from qiskit.providers import BackendV2

from .backends import RUNTIME, is_a, is_ibm, lookup

BILLED_SESSION = (
    "The session is billed while the shots are fitted. Pass fit=False, and call fit(data) once it is closed."
)
_OPEN_PLAN_LIFETIME = 600.0
# A batch's life is wall time, which also passes between its jobs.
_USABLE_SHARE = 0.5


def activate(backend: BackendV2) -> Any:
    """The backend's service, which answers for one instance at a time, switched to the backend's."""
    service = backend.service
    instance = getattr(backend, "_instance", None)
    with suppress(Exception):
        if instance not in (None, service.active_instance()):
            service.backend(backend.name, instance=instance)
    return service


def quota(backend: BackendV2) -> float | None:
    """The seconds of processor time left; `None` if there is no limit, or it cannot be read."""
    try:
        usage = activate(backend).usage()
        # The account's plan can run out while the instance has time left.
        is_spent = usage.get("usage_limit_reached") or usage.get("usage_remaining_ru") == 0
        return 0.0 if is_spent else float(usage["usage_remaining_seconds"])
    except Exception:
        return None


def unguarded_quota(backend: BackendV2) -> str | None:
    """Why a run cannot be held to the instance's quota, if it may have one."""
    unchecked = "so nothing checks that the run fits. If the quota runs out, resume from a checkpoint."
    try:
        usage = activate(backend).usage()
    except Exception as error:
        return f"The instance's quota could not be read ({str(error).rstrip('.')}), {unchecked}"
    if "usage_remaining_seconds" in usage or usage.get("usage_limit_reached"):
        return None
    if limit := usage.get("usage_limit_ru") or usage.get("usage_allocation_ru"):
        left = max(limit - usage.get("usage_consumed_ru", 0), 0)
        return (
            f"The instance's quota has {left:,.6g} resource units left. They have no fixed rate to seconds, "
            f"{unchecked}"
        )
    return None


def batch_seconds(backend: BackendV2) -> float:
    """The processor time to put into one batch, as far as the plan tells before one is opened."""
    with suppress(Exception):
        service = activate(backend)
        plans = {instance["crn"]: instance["plan"] for instance in service.instances()}
        if plans[service.active_instance()].lower() == "open":
            return _USABLE_SHARE * _OPEN_PLAN_LIFETIME
    return math.inf


def current_mode(backend: BackendV2 | None, sampler: Any) -> Any:
    """The user's session or batch on IBM Quantum that the jobs go into, if any."""
    if not is_ibm(backend):
        return None
    if sampler is not None:
        return lookup(sampler, "mode")
    from qiskit_ibm_runtime.utils.default_session import get_cm_session

    return get_cm_session()


def is_billed_while_open(mode: object) -> bool:
    return is_a(mode, RUNTIME, "Session") and not is_a(mode, RUNTIME, "Batch")


def start_time(handle: Any) -> float | None:
    """When a job began to run, in seconds since 1970, if its service tells."""
    if is_a(handle, RUNTIME, "RuntimeJobV2"):
        with suppress(Exception):
            return datetime.fromisoformat(handle.metrics()["timestamps"]["running"]).timestamp()
    return None


def billed_seconds(handle: Any) -> float | None:
    """The processor time that a finished job was charged, if its service tells."""
    if is_a(handle, RUNTIME, "RuntimeJobV2"):
        with suppress(Exception):
            # It is 0 while the service is still counting.
            return float(handle.usage()) or None
    return None


class Batches:
    """Opens a batch when a job needs one, and the next when its jobs would not finish within its life."""

    def __init__(self, backend: BackendV2) -> None:
        self._backend = backend
        self._batch: Any = None
        self._room = 0.0
        self._refused = False

    def sampler(self, seconds: float) -> Any:
        """The sampler for a job of this length."""
        from qiskit_ibm_runtime import Sampler

        if not self._refused and (self._batch is None or seconds > self._room):
            self.close()
            self._open()
        self._room -= seconds
        return Sampler(mode=self._batch or self._backend)

    def close(self) -> None:
        """Accept no more jobs. Those in the queue still run."""
        batch = self._batch
        self._batch = None
        # A batch left open expires by itself, so failing to close it must not stop the run.
        with suppress(Exception):
            if batch is not None:
                batch.close()

    def _open(self) -> None:
        from qiskit_ibm_runtime import Batch

        try:
            self._batch = Batch(backend=self._backend)
        except Exception as error:
            self._refused = True
            warnings.warn(f"No batch could be opened ({error}), so each job queues by itself.", stacklevel=2)
            return
        self._room = batch_seconds(self._backend)
        with suppress(Exception):
            self._room = min(self._room, _USABLE_SHARE * self._batch.details()["max_time"])
