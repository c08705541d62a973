"""Standard error that waits a moment, so that a command which fails at once prints its error alone."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from threading import Lock, Timer
from typing import Any, TextIO, cast

_SECONDS = 3.0


class _Held:
    """Keeps text back from the first write until `release`."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._lock = Lock()
        self._texts: list[str] | None = []
        self._timer = Timer(_SECONDS, self.release)
        self._timer.daemon = True

    def write(self, text: str) -> int:
        with self._lock:
            if self._texts is None:
                return self._stream.write(text)
            if not self._texts:
                self._timer.start()
            self._texts.append(text)
            return len(text)

    def release(self, *, discard: bool = False) -> None:
        with self._lock:
            self._timer.cancel()
            if self._texts and not discard:
                self._stream.write("".join(self._texts))
                self._stream.flush()
            self._texts = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def held_stderr() -> Iterator[None]:
    """Progress, warnings and logs appear after a few seconds or at the end. An exception drops those held."""
    held = _Held(sys.stderr)
    try:
        with redirect_stderr(cast(TextIO, held)):
            yield
        held.release()
    finally:
        held.release(discard=True)
