"""Any circuit on a few qubits: the Lindbladian's channels, inserted for Aer's density-matrix method."""

from functools import lru_cache, reduce

import numpy as np
from qiskit.circuit import CircuitInstruction, Instruction, QuantumCircuit, Qubit
from qiskit.quantum_info import PTM, SuperOp

from .._model.lindbladian import MAX_DENSE_QUBITS, Lindbladian
from .device import SimulatedDevice
from .pulses import DRIVES
from .timeline import timeline
from .transfer import transfer_matrices


def with_channels(circuit: QuantumCircuit, device: SimulatedDevice, dt: float | None) -> QuantumCircuit:
    """A copy of a bound circuit in which each group of qubits is evolved up to each of its instructions.

    Groups that the circuit never touches are left out, so Aer drops their qubits.
    """
    result = circuit.copy_empty_like()
    result.add_bits([Qubit() for _ in range(device.width - circuit.num_qubits)])
    group_of = {qubit: group for group in device.engines[0].components for qubit in group}
    clocks: dict[tuple[int, ...], float] = {}
    for time, instruction, qubits in timeline(circuit, device.width, dt, device.pulse_duration):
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
                        "gates, one common delay with or without an echo, one-qubit gates and measurements."
                    )
                result.append(_channel(device.engines[0].components[group], wait), group)
            clocks[group] = time
        if device.pulse_error[list(qubits)].any():
            if instruction.is_control_flow():
                raise ValueError(
                    f"Cannot simulate pulse_error inside {instruction.name!r} in {circuit.name!r}."
                )
            if instruction.is_standard_gate() and instruction.name in DRIVES:
                result.append(_pulse_error(instruction, tuple(device.pulse_error[qubits[0]])), qubits)
        result.append(instruction, copy=False)
    return result


def _pulse_error(gate: CircuitInstruction, error: tuple[float, float]) -> Instruction:
    """The channel that makes the gate after it faulty. The gate stays, for a noise model to find."""
    ideal, faulty = (reduce(np.matmul, transfer_matrices(gate, {}, e)[::-1]) for e in ((0.0, 0.0), error))
    return _superop(SuperOp(PTM(ideal.T @ faulty)).data)


@lru_cache(maxsize=8)
def _channel(lindbladian: Lindbladian, time: float) -> Instruction:
    return _superop(lindbladian.to_superop(time).data)


def _superop(matrix: np.ndarray) -> Instruction:
    return Instruction("superop", len(matrix).bit_length() // 2, 0, [matrix.astype(complex)])
