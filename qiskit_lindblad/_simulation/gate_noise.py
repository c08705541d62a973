"""The part of an Aer noise model that acts on one qubit at a time."""

from __future__ import annotations

import copy
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Kraus, Pauli

from .._model.exports import delay_noise
from .readout import in_series
from .transfer import channel_matrix

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

_STANDARD = get_standard_gate_name_mapping()


class GateNoise:
    """Looks up the errors of one-qubit instructions as Aer would; `model` may be None.

    Attributes:
        is_local: Whether `channel` and `misreads` cover all that the model does to one-qubit instructions.
    """

    def __init__(self, model: NoiseModel | None) -> None:
        self._model = model
        self._matrices: dict[tuple, list[NDArray[np.float64]]] = {}
        # By (name, qubit), where the qubit None stands for all, and the name None for the readout.
        self._errors: dict[tuple[str | None, int | None], dict] = {}
        on_delays = [] if model is None else delay_noise(model)
        self._on_delays = on_delays or []
        self.is_local = on_delays is not None
        for error in [] if model is None else model.to_dict()["errors"]:
            [qubits] = error.get("gate_qubits", [[None]])
            is_readout = error["type"] == "roerror"
            steps = [step for term in error.get("instructions", ()) for step in term]
            if len(qubits) > 1 or any(max(step["qubits"]) > 0 for step in steps):
                self.is_local &= not is_readout
                continue
            self._errors[None if is_readout else error["operations"][0], qubits[0]] = error
            self.is_local &= all(step["name"] in {*_STANDARD, "kraus", "unitary", "pauli"} for step in steps)

    def channel(self, instruction: CircuitInstruction, qubit: int) -> list[NDArray[np.float64]]:
        """The transfer matrices of the instruction's errors, in the order applied."""
        if self._model is None:
            return []
        name = instruction.label or instruction.name
        delay = instruction.operation if instruction.name == "delay" else None
        key = name, qubit, delay and (delay.duration, delay.unit)
        if key not in self._matrices:
            try:
                idle = [function(delay, [qubit]) for function in self._on_delays if delay]
            except IndexError as cause:
                raise ValueError(f"The noise model has no relaxation times for qubit {qubit}.") from cause
            own = [_error_matrix(error)] if (error := self._find(name, qubit)) else []
            self._matrices[key] = own + [channel_matrix(part) for part in idle if part is not None]
        return self._matrices[key]

    def misreads(self, qubit: int) -> NDArray[np.float64]:
        """(P(1|0), P(0|1)) of the model's readout error."""
        error = self._find(None, qubit)
        return np.zeros(2) if error is None else np.array(error["probabilities"])[[0, 1], [1, 0]]

    def with_readout(self, further: NDArray[np.float64]) -> NoiseModel | None:
        """The noise model, with the readout errors `further[qubit]` following its own."""
        from qiskit_aer.noise import NoiseModel

        if not further.any():
            return self._model
        model = NoiseModel() if self._model is None else copy.deepcopy(self._model)
        for qubit in np.flatnonzero(further.any(axis=1)).tolist():
            up, down = in_series(self.misreads(qubit), further[qubit])
            model.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit], warnings=False)
        return model

    def _find(self, name: str | None, qubit: int) -> dict | None:
        return self._errors.get((name, qubit), self._errors.get((name, None)))


def _error_matrix(error: dict) -> NDArray[np.float64]:
    """The transfer matrix of a one-qubit entry of `NoiseModel.to_dict`: a mixture, or Paulis with rates."""
    terms = [reduce(np.matmul, map(_step_matrix, term[::-1]), np.eye(4)) for term in error["instructions"]]
    if "rates" in error:
        return np.diag(np.exp(np.tensordot(error["rates"], terms - np.eye(4), 1).diagonal()))
    return np.tensordot(error["probabilities"], terms, 1)


def _step_matrix(step: dict) -> NDArray[np.float64]:
    name = step["name"]
    values = list(step.get("params", ()))
    if name in _STANDARD:
        return channel_matrix(_STANDARD[name].base_class(*values))
    return channel_matrix(Pauli(values[0]).to_instruction() if name == "pauli" else Kraus(values))
