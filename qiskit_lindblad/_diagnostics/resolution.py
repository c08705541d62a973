"""Whether the delays are fine enough for the rates found."""

import math

import numpy as np

from .._model.lindbladian import Lindbladian, check_lindbladian
from .._pauli.labels import from_label

# A quarter turn between samples; half a turn is where aliasing sets in.
_MAX_PHASE = math.pi / 2


def grid_warning(lindbladian: Lindbladian, time_step: float | None, shortest_time: float) -> str | None:
    """A sentence if the delays are too coarse to follow the fastest qubit of `lindbladian`, else None.

    Args:
        lindbladian: The rates found.
        time_step: The backend's delay grid in seconds, if known.
        shortest_time: The shortest delay above zero that was run, in seconds.

    Returns:
        The sentence, if that qubit turns more than π/2 within the shortest delay; else None.

    Example:
        >>> from qiskit_lindblad import Lindbladian, protocol
        >>> protocol.grid_warning(Lindbladian({"Z": 1e4}), 1e-9, 1e-7) is None
        True
    """
    speeds = np.zeros(check_lindbladian(lindbladian).num_qubits)
    rates = [(p, abs(rate)) for (p, q), rate in lindbladian.dissipator.items() if p == q]
    for label, size in [*lindbladian.hamiltonian.items(), *rates]:
        speeds[[position for position, _ in from_label(label)]] += 2 * abs(size)
    fastest, step = speeds.max(), time_step or 0.0
    if fastest * (shortest_time or step) <= _MAX_PHASE:
        return None
    needed = _MAX_PHASE / fastest
    cause = (
        f"The backend's time grid of {step * 1e6:.3g} µs is too coarse"
        if step > needed
        else f"The shortest delay, {shortest_time * 1e6:.3g} µs, is too coarse"
    )
    return (
        f"{cause} for the rates found: the fastest qubit needs delays below {needed * 1e6:.3g} µs. "
        f"Fast terms may be aliased or missed."
    )
