"""Aer builds the relaxation of every delay anew, at 2 ms each. A repeated layer has thousands of equal delays."""

from collections.abc import Callable, Sequence
from typing import Any

from qiskit.providers import BackendV2


class _Remembered:
    def __init__(self, error_of: Callable[[Any, Sequence[int]], Any]) -> None:
        self._error_of = error_of
        self._errors: dict[tuple, Any] = {}

    def __call__(self, operation: Any, qubits: Sequence[int]) -> Any:
        if operation.name != "delay":
            return self._error_of(operation, qubits)
        if (key := (operation.duration, operation.unit, *qubits)) not in self._errors:
            self._errors[key] = self._error_of(operation, qubits)
        return self._errors[key]


def remember_relaxation(simulator: BackendV2) -> None:
    """It changes no result. Aer has no public way to its passes, and without these names nothing happens."""
    from qiskit_aer.noise import RelaxationNoisePass

    for own in getattr(getattr(simulator.options, "noise_model", None), "_custom_noise_passes", ()):
        error_of = getattr(own, "_func", None)
        if isinstance(own, RelaxationNoisePass) and error_of and not isinstance(error_of, _Remembered):
            own._func = _Remembered(error_of)
