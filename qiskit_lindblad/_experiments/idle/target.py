"""The figures of idle qubits that a backend's target has a place for."""

from ..._model.target import Target, set_qubit
from ..._results.derived.target import known
from .attributes import IdleAttributes


def update_qubits(target: Target, result: IdleAttributes) -> None:
    for qubit in result.data.qubits:
        # A backend publishes the times at which the population and a Hahn echo have decayed.
        times = known(result.t1_decay[qubit]), known(result.t2_echo[qubit])
        set_qubit(target, qubit, *times, _frequency_shift(result, qubit))


def _frequency_shift(result: IdleAttributes, qubit: int) -> float | None:
    """−(Δ + Σ ζ/2): how far the qubit lies above its frame while the others are in |0⟩."""
    parts = [result.detuning[qubit], *(shift / 2 for pair, shift in result.zz.items() if qubit in pair)]
    # A sweep may leave the sign open, or hold a virtual detuning.
    if result._fit.swept or any(known(part) is None for part in parts):
        return None
    return -sum(part.value for part in parts)
