"""Any circuit on a few qubits: the Lindbladian's channels, inserted for Aer's density-matrix method."""

from functools import lru_cache

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit, Qubit

from .._model.lindbladian import MAX_DENSE_QUBITS, Lindbladian
from .device import SimulatedDevice
from .timeline import timeline


def with_channels(circuit: QuantumCircuit, device: SimulatedDevice, dt: float | None) -> QuantumCircuit:
    """A copy of a bound circuit in which each group of qubits is evolved up to each of its instructions.

    Groups that the circuit never touches are left out, so Aer drops their qubits.
    """
    result = circuit.copy_empty_like()
    result.add_bits([Qubit() for _ in range(device.width - circuit.num_qubits)])
    group_of = {qubit: group for group in device.components for qubit in group}
    clocks: dict[tuple[int, ...], float] = {}
    for time, instruction, qubits in timeline(circuit, device.width, dt):
        for group in dict.fromkeys(group_of[qubit] for qubit in qubits):
            if group not in clocks:
                for qubit in group:
                    if error := device.preparation_error[qubit]:
                        result.append(_superop((1 - error) * np.eye(4) + error * np.eye(4)[::-1]), [qubit])
            if wait := round(time - clocks.get(group, 0.0), 15):
                if len(group) > MAX_DENSE_QUBITS:
                    raise ValueError(
                        f"The circuit {circuit.name!r} needs the density matrix of {len(group)} connected "
                        f"qubits, and the limit is {MAX_DENSE_QUBITS}. More are possible only for one-qubit "
                        "gates, one common delay, one-qubit gates and measurements."
                    )
                result.append(_channel(device.components[group], wait), group)
            clocks[group] = time
        result.append(instruction, copy=False)
    return result


@lru_cache(maxsize=8)
def _channel(lindbladian: Lindbladian, time: float) -> Instruction:
    return _superop(lindbladian.to_superop(time).data)


def _superop(matrix: np.ndarray) -> Instruction:
    return Instruction("superop", len(matrix).bit_length() // 2, 0, [matrix.astype(complex)])
