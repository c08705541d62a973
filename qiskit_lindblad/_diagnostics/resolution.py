"""Whether the delays are fine enough for the rates found."""

import math
from collections.abc import Iterator

import numpy as np

from .._model.lindbladian import Lindbladian, check_lindbladian
from .._pauli.labels import from_label
from .diagnosis import Diagnosis, warning
from .sentences import Topic
from .wording import Wording

# A quarter of a period between samples; half a period is where aliasing sets in.
_MAX_PHASE = math.pi / 2


def grid_warning(lindbladian: Lindbladian, time_step: float | None, shortest_time: float) -> str | None:
    """A sentence if the delays are too coarse to follow the fastest qubit of `lindbladian`, else None.

    Args:
        lindbladian: The rates found.
        time_step: The backend's delay grid in seconds, if known.
        shortest_time: The shortest delay above zero that was run, in seconds.

    Returns:
        The sentence, if that qubit rotates by more than π/2 within the shortest delay; else None.

    Example:
        >>> from qiskit_lindblad import Lindbladian, protocol
        >>> protocol.grid_warning(Lindbladian({"Z": 1e4}), 1e-9, 1e-7) is None
        True
    """
    found = list(check_grid(check_lindbladian(lindbladian), time_step, shortest_time))
    return Wording().sentence(found[0]) if found else None


def check_grid(
    lindbladian: Lindbladian, time_step: float | None, shortest_time: float
) -> Iterator[Diagnosis]:
    speeds = np.zeros(lindbladian.num_qubits)
    rates = [(p, abs(rate)) for (p, q), rate in lindbladian.dissipator.items() if p == q]
    for label, size in [*lindbladian.hamiltonian.items(), *rates]:
        speeds[[position for position, _ in from_label(label)]] += 2 * abs(size)
    step = time_step or 0.0
    if speeds.max() * (shortest_time or step) <= _MAX_PHASE:
        return
    needed = _MAX_PHASE / speeds.max()
    if step > needed:
        yield warning(Topic.COARSE_GRID, step=step, needed=needed)
    else:
        yield warning(Topic.COARSE_DELAYS, step=shortest_time, needed=needed)
