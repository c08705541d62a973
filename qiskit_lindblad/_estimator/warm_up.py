"""Compiling the kernels of a fit while the first jobs wait in a queue, when the processor has nothing else to do."""

import threading
from contextlib import suppress
from functools import cache

import numpy as np

from .._data.settings import Settings
from .._data.shots import ShotData
from .._forward.model import Key, Model

_SETTINGS = 64
_WINDOW = 1e-6


@cache
def start() -> threading.Thread:
    """Once in a process. A fit that comes sooner waits for each kernel as it would have, so nothing is lost."""
    # Imports in a second thread could meet those of the first half way.
    from .._inference.search import fitter  # noqa: F401

    # It is no daemon, since stopping the compiler at exit could crash the interpreter.
    thread = threading.Thread(target=_compile, name="qiskit-lindblad compiler")
    thread.start()
    return thread


def _compile() -> None:
    """One pass over made-up shots reaches the kernels that take the longest."""
    from .._inference.likelihood.linearisation import linearise
    from .._inference.observations import Observations

    rng = np.random.default_rng(0)
    settings = Settings.random(np.linspace(0, _WINDOW, _SETTINGS), 1, rng)
    bits = rng.integers(2, size=(2 * _SETTINGS, 1), dtype=np.uint8)
    # The real fit would meet the same error, and report it.
    with suppress(Exception):
        data = ShotData._from_packed(settings, [2] * _SETTINGS, bits, None, None)
        rows = Observations.from_data(data, unit=_WINDOW)
        expected: list[Key] = [*rows.evolution.expected_terms(), *rows.evolution.expected_nuisances()]
        linearise(Model.from_terms(1, {}).adding(expected), rows, [(0,)])
