"""The part of an Aer noise model that acts on one qubit at a time.

Aer has no public way to look up an error, so this module alone reads a noise model's private tables.
"""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import CircuitInstruction, Delay

from .readout import in_series
from .transfer import channel_matrix

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel


class GateNoise:
    """Looks up the errors of one-qubit instructions as Aer would; `model` may be None."""

    def __init__(self, model: NoiseModel | None) -> None:
        self._model = model
        self._matrices: dict[tuple, list[NDArray[np.float64]]] = {}

    @property
    def is_local(self) -> bool:
        """Whether `channel` and `misreads` cover all that the model does to one-qubit instructions."""
        model = self._model
        if model is None:
            return True
        # Aer's own models have one kind of pass, which appends a channel to each delay.
        return all(len(key) == 1 for key in model._local_readout_errors) and all(
            getattr(step, "_ops", None) == (Delay,) and getattr(step, "_method", None) == "append"
            for step in model._custom_noise_passes
        )

    def channel(self, instruction: CircuitInstruction, qubit: int) -> list[NDArray[np.float64]]:
        """The transfer matrices of the instruction's errors, in the order applied."""
        model = self._model
        if model is None:
            return []
        name = instruction.label or instruction.name
        delay = instruction.operation if instruction.name == "delay" else None
        key = name, qubit, delay and (delay.duration, delay.unit)
        if key not in self._matrices:
            local = model._local_quantum_errors.get(name, {})
            errors = [local.get((qubit,), model._default_quantum_errors.get(name))]
            if delay:
                try:
                    errors += [step._func(delay, [qubit]) for step in model._custom_noise_passes]
                except IndexError as error:
                    raise ValueError(f"The noise model has no relaxation times for qubit {qubit}.") from error
            self._matrices[key] = [channel_matrix(e) for e in errors if e is not None and e.num_qubits == 1]
        return self._matrices[key]

    def misreads(self, qubit: int) -> NDArray[np.float64]:
        """(P(1|0), P(0|1)) of the model's readout error."""
        if self._model is None:
            return np.zeros(2)
        error = self._model._local_readout_errors.get((qubit,), self._model._default_readout_error)
        return np.zeros(2) if error is None else error.probabilities[[0, 1], [1, 0]]

    def with_readout(self, further: NDArray[np.float64]) -> NoiseModel | None:
        """The noise model, with the readout errors `further[qubit]` following its own."""
        from qiskit_aer.noise import NoiseModel, ReadoutError

        if not further.any():
            return self._model
        model = NoiseModel() if self._model is None else copy.deepcopy(self._model)
        for qubit in np.flatnonzero(further.any(axis=1)).tolist():
            up, down = in_series(self.misreads(qubit), further[qubit])
            error = ReadoutError([[1 - up, up], [down, 1 - down]])
            model._local_readout_errors.pop((qubit,), None)
            model.add_readout_error(error, [qubit], warnings=False)
        return model
