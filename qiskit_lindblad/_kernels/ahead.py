"""Compiling kernels before their first call, on two cores.

numba compiles one function at a time. So a second process takes the largest kernels, and leaves them in the cache on
disk. If it fails, they are compiled here like the others.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from numba.core import config, event
from numba.core.compiler_lock import global_compiler_lock

from .signatures import signature

_HELPER_SCRIPT = f"import sys; from {__name__} import compile_named; compile_named(sys.argv[1:])"


def compile_ahead(small: Sequence[Any], large: Sequence[Any], *, with_helper: bool) -> None:
    """Load or compile the kernels. Any other thread that needs one waits meanwhile."""
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return
    # With time to spare, the helper goes through the small ones from the other end.
    helper = _Helper([*large, *reversed(small)] if with_helper else [])
    with global_compiler_lock, _without_collection():
        try:
            with event.install_listener("numba:compile", helper):
                _compile(small)
            helper.wait()
        finally:
            helper.stop()
        _compile(large)


def compile_named(names: Iterable[str]) -> None:
    """The work of the helper. A name is "module:kernel"."""
    places = (name.split(":") for name in names)
    with _without_collection():
        _compile(getattr(import_module(module), kernel) for module, kernel in places)


def _compile(kernels: Iterable[Any]) -> None:
    for kernel in kernels:
        kernel.compile(signature(kernel))


@contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and looking through them for garbage takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Helper(event.Listener):
    """The second process. It starts when a kernel turns out to be missing from the cache."""

    def __init__(self, kernels: Sequence[Any]) -> None:
        cached = (kernel.py_func for kernel in kernels if kernel.stats.cache_path)
        self._names = [f"{function.__module__}:{function.__name__}" for function in cached]
        self._process: subprocess.Popen | None = None

    def on_start(self, _: event.Event) -> None:
        # In a frozen application, the executable is the application itself.
        if not self._names or not sys.executable or getattr(sys, "frozen", False):
            return
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            "NUMBA_CACHE_DIR": config.CACHE_DIR,  # type: ignore[attr-defined]
        }
        command = [sys.executable, "-P", "-c", _HELPER_SCRIPT, *self._names]
        self._names = []
        silent = subprocess.DEVNULL
        with suppress(OSError):
            self._process = subprocess.Popen(
                command, env=environment, stdin=silent, stdout=silent, stderr=silent
            )

    def on_end(self, _: event.Event) -> None:
        pass

    def wait(self) -> None:
        if self._process:
            self._process.wait()

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
