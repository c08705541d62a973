"""The job of a sampler that runs in this process."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus


class SamplerJob(BasePrimitiveJob[PrimitiveResult, JobStatus]):
    """Starts `work` at once, in a thread of its own."""

    def __init__(self, work: Callable[[], PrimitiveResult]) -> None:
        super().__init__(str(uuid.uuid4()))
        executor = ThreadPoolExecutor(max_workers=1)
        self._future = executor.submit(work)
        executor.shutdown(wait=False)

    def result(self) -> PrimitiveResult:
        return self._future.result()

    def status(self) -> JobStatus:
        if self._future.cancelled():
            return JobStatus.CANCELLED
        if not self._future.done():
            return JobStatus.RUNNING
        return JobStatus.DONE if self._future.exception() is None else JobStatus.ERROR

    def done(self) -> bool:
        return self.status() == JobStatus.DONE

    def running(self) -> bool:
        return self.status() == JobStatus.RUNNING

    def cancelled(self) -> bool:
        return self._future.cancelled()

    def in_final_state(self) -> bool:
        return self._future.done()

    def cancel(self) -> bool:
        return self._future.cancel()

    def __getstate__(self) -> tuple[str, PrimitiveResult]:
        return self.job_id(), self.result()

    def __setstate__(self, state: tuple[str, PrimitiveResult]) -> None:
        super().__init__(state[0])
        self._future = Future()
        self._future.set_result(state[1])
