"""Where the machine code of the kernels is kept."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit


def compiled(**options: Any) -> Callable[[Callable], Any]:
    """numba's `njit`, with a cache on disk wherever one can be written.

    numba tries `NUMBA_CACHE_DIR`, the package's own folder and the user's cache folder, in that order.
    """

    def decorate(function: Callable) -> Any:
        try:
            dispatcher: Any = njit(cache=True, **options)(function)
        except RuntimeError:
            return njit(**options)(function)
        # A full disk must not cost a fit either. There is no cache if numba is switched off.
        if (cache := getattr(dispatcher, "_cache", None)) is not None:
            cache.save_overload = _ignoring_errors(cache.save_overload)
            cache.load_overload = _discarding_unreadable(cache)
        return dispatcher

    return decorate


def _ignoring_errors(save: Callable) -> Callable:
    def attempt(*arguments: Any) -> None:
        with suppress(Exception):
            save(*arguments)

    return attempt


def _discarding_unreadable(cache: Any) -> Callable:
    """An upgrade leaves the old cache behind, whose index may name classes that have moved since."""
    load = cache.load_overload

    def attempt(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:
            with suppress(OSError):
                cache.flush()
            return None

    return attempt
