"""Progress display for long work."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

_announced = threading.Event()
_COMPILING = "Compiling the numerical code. That takes about 20 seconds, and is kept for later runs."


def progress_bar(enabled: bool | None, description: str, total: int | None = None) -> tqdm:
    """A bar on stderr that clears itself. With `enabled=None` only a person watching slow work sees it."""
    return tqdm(
        desc=description,
        total=total,
        disable=not _is_shown(enabled),
        delay=3 if enabled is None else 0,
        leave=False,
        miniters=0,
        bar_format=None if total else "{desc} [{elapsed}{postfix}]",
    )


@contextmanager
def announcing_compilation(enabled: bool | None) -> Iterator[None]:
    """Say once if the work inside has to compile its kernels, where progress is shown."""
    if not _is_shown(enabled):
        yield
        return
    from numba.core import event  # numba is slow to import

    class Listener(event.Listener):
        def on_start(self, started: event.Event) -> None:
            is_ours = started.data["dispatcher"].py_func.__module__.startswith("qiskit_lindblad.")
            if is_ours and not _announced.is_set():
                _announced.set()
                tqdm.write(_COMPILING, file=sys.stderr)

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _is_shown(enabled: bool | None) -> bool:
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return watched if enabled is None else enabled
