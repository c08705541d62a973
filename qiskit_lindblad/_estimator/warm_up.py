"""Compiling the kernels of a fit beforehand. On a device that happens while the first jobs wait in the queue."""

import threading
from contextlib import suppress
from functools import cache
from typing import Any

from .._data.steps import DELAY, DEPTH, MIXED, LengthUnit
from .._inference.threads import has_second_core


@cache
def start(unit: LengthUnit) -> threading.Thread:
    """For sequences that count in this `unit`, once in a process."""
    # Imports in a second thread could meet those of the first half way.
    from .._kernels.ahead import compile_ahead

    small, large = kernels_for(unit)
    with_helper = has_second_core()

    def work() -> None:
        # The fit would meet the same error, and report it.
        with suppress(Exception):
            compile_ahead(small, large, with_helper=with_helper)

    # It is no daemon, since stopping the compiler at exit could crash the interpreter.
    thread = threading.Thread(target=work, name="qiskit-lindblad compiler")
    thread.start()
    return thread


def kernels_for(unit: LengthUnit) -> tuple[list[Any], list[Any]]:
    """The kernels that every such fit needs: the many small ones, and those of the propagation."""
    from .._diagnostics import extra_columns  # numba is slow to import
    from .._forward import evolutions, light_cone
    from .._inference import observations
    from .._inference.likelihood import marginals

    if unit is MIXED:
        idle = kernels_for(DELAY)
        layers = kernels_for(DEPTH)
        return list(dict.fromkeys(idle[0] + layers[0])), idle[1] + layers[1]
    largest, *others = evolutions.counting_in(unit).kernels
    small = [*light_cone.KERNELS, *others, *marginals.KERNELS, *observations.KERNELS, *extra_columns.KERNELS]
    return small, [largest]
