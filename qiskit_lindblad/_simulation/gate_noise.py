"""The part of an Aer noise model that acts on one qubit at a time.

Aer has no public way to look up an error, so this module alone reads a noise model's private tables.
"""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import CircuitInstruction

from .transfer import channel_matrix

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel


class GateNoise:
    """Looks up the errors of one-qubit instructions as Aer would; `model` may be None."""

    def __init__(self, model: NoiseModel | None) -> None:
        self._model = model
        self._matrices: dict[str, NDArray[np.float64]] = {}

    @property
    def is_local(self) -> bool:
        """Whether `channel` and `misreads` cover all that the model does to one-qubit instructions."""
        model = self._model
        if model is None:
            return True
        return not model._custom_noise_passes and all(len(key) == 1 for key in model._local_readout_errors)

    def channel(self, instruction: CircuitInstruction, qubit: int) -> list[NDArray[np.float64]]:
        """The transfer matrix of the instruction's error, in a list that is empty if it has none."""
        if self._model is None:
            return []
        name = instruction.label or instruction.name
        local = self._model._local_quantum_errors.get(name, {})
        error = local.get((qubit,), self._model._default_quantum_errors.get(name))
        if error is None or error.num_qubits != 1:
            return []
        if error.id not in self._matrices:
            self._matrices[error.id] = channel_matrix(error.to_quantumchannel())
        return [self._matrices[error.id]]

    def misreads(self, qubit: int, further: NDArray[np.float64]) -> NDArray[np.float64]:
        """(P(1|0), P(0|1)) of the model's readout error followed by the `further` one."""
        if self._model is None:
            return further
        error = self._model._local_readout_errors.get((qubit,), self._model._default_readout_error)
        if error is None:
            return further
        return (error.probabilities @ _confusion(further))[[0, 1], [1, 0]]

    def with_readout(self, further: NDArray[np.float64]) -> NoiseModel | None:
        """The noise model, with the readout errors `further[qubit]` following its own."""
        from qiskit_aer.noise import NoiseModel, ReadoutError

        if not further.any():
            return self._model
        model = NoiseModel() if self._model is None else copy.deepcopy(self._model)
        for qubit in np.flatnonzero(further.any(axis=1)).tolist():
            error = ReadoutError(_confusion(self.misreads(qubit, further[qubit])))
            model._local_readout_errors.pop((qubit,), None)
            model.add_readout_error(error, [qubit], warnings=False)
        return model


def _confusion(misreads: NDArray[np.float64]) -> NDArray[np.float64]:
    up, down = misreads
    return np.array([[1 - up, up], [down, 1 - down]])
