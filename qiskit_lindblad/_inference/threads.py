"""How many threads a fit takes.

The patches of the likelihood are independent and their kernels release the GIL, so they run in a pool of threads.
Their matrices are small, and BLAS threads would only spin against ours. But BLAS has one setting for the whole
process. So the first fit to begin lowers it to one thread, and the last to end restores what the user had.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from scipy import linalg  # noqa: F401 (loads SciPy's BLAS, which the controller must see)
from threadpoolctl import ThreadpoolController

from .._tuning import TUNING

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# The user's `threads=`, within the call that was given it.
_requested: ContextVar[int | None] = ContextVar("threads", default=None)


class _Blas:
    """The process's BLAS libraries, and the threads of ours that hold them to one thread."""

    def __init__(self) -> None:
        self._libraries = ThreadpoolController().select(user_api="blas")
        self._lock = threading.RLock()
        self._holders: list[int] = []
        self._limiter: Any = None
        self._users_limit = 1

    def users_limit(self) -> int:
        """What OMP_NUM_THREADS or threadpoolctl allow, apart from our own hold."""
        with self._lock:
            if self._holders:
                return self._users_limit
            # Aer brings a BLAS that is built for one thread, which is no wish of the user's.
            return max((library["num_threads"] for library in self._libraries.info()), default=_cores())

    @contextmanager
    def held(self) -> Iterator[None]:
        holder = threading.get_ident()
        with self._lock:
            if not self._holders:
                self._users_limit = self.users_limit()
                self._limiter = self._libraries.limit(limits=1)
            self._holders.append(holder)
        try:
            yield
        finally:
            with self._lock:
                self._holders.remove(holder)
                if not self._holders:
                    self._limiter.restore_original_limits()

    @contextmanager
    def raised(self, threads: int) -> Iterator[None]:
        with self.held():
            with self._lock:
                is_alone = len(set(self._holders)) == 1
                if is_alone:
                    self._libraries.limit(limits=min(threads, self._users_limit))
            try:
                yield
            finally:
                with self._lock:
                    self._libraries.limit(limits=1)


_BLAS = _Blas()


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """The work inside takes at most so many threads. None leaves the choice to `thread_count`."""
    token = _requested.set(threads)
    try:
        yield
    finally:
        _requested.reset(token)


def thread_count() -> int:
    """What was asked for; or else the cores, within the user's limit on BLAS."""
    return _requested.get() or min(_cores(), _BLAS.users_limit(), TUNING.most_threads)


def has_second_core() -> bool:
    """Whether there is one, and the user's `threads` leaves it to us."""
    return min(_requested.get() or 2, _cores()) > 1


@contextmanager
def numerical_work() -> Iterator[None]:
    """The surroundings of any fit. A trial step may overflow, and is then simply refused."""
    with _BLAS.held(), np.errstate(all="ignore"):
        yield


@contextmanager
def threaded_blas() -> Iterator[None]:
    """For a few large products, unless another fit is at work."""
    with _BLAS.raised(thread_count()):
        yield


def threaded(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """`map` over the threads, for kernels that release the GIL."""
    count = thread_count()
    if count == 1:
        yield from map(function, items)
        return
    error_handling = np.geterr()

    def prepare_worker() -> None:
        # NumPy keeps its handling of overflow per thread.
        np.seterr(**error_handling)
        _requested.set(1)

    with _BLAS.held(), ThreadPoolExecutor(count, initializer=prepare_worker) as pool:
        yield from pool.map(function, items)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
