"""Circuits that can be sampled directly: one-qubit gates, a wait with or without an echo, gates, measurements."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.exceptions import QiskitError

from .batch import NO_ECHO, Batch
from .device import SimulatedDevice
from .gate_noise import GateNoise
from .pulses import DRIVES, faulty_x, pulse_count
from .timeline import Event
from .transfer import Bindings, transfer_matrices


class ShapeError(ValueError):
    """The circuit does not have the form that direct sampling needs."""

    def __init__(self, circuit: QuantumCircuit, reason: str) -> None:
        super().__init__(
            f"The circuit {circuit.name!r} {reason}. Direct sampling takes one-qubit gates, one common "
            "delay with at most one instant of one-qubit gates inside it, one-qubit gates and measurements."
        )


def to_batch(
    circuit: QuantumCircuit,
    events: list[Event],
    bindings: Bindings,
    count: int,
    device: SimulatedDevice,
    noise: GateNoise,
) -> tuple[Batch, tuple[int, ...]]:
    """Return the circuit's `count` settings, and the qubit that each clbit reads (−1 for none)."""
    for parameter, values in bindings.items():
        if not np.isfinite(values).all():
            raise ValueError(f"The parameter {parameter.name} is bound to {values[~np.isfinite(values)][0]}.")
    wait = max((event.time for event in events if event.instruction.name == "measure"), default=0.0)
    lines = defaultdict(list)
    read = [-1] * circuit.num_clbits
    for event in events:
        name = event.instruction.name
        if len(event.qubits) != 1 or (event.instruction.clbits and name != "measure"):
            raise ShapeError(circuit, f"holds {name!r} on the qubits {list(event.qubits)}")
        if name == "measure":
            read[circuit.find_bit(event.instruction.clbits[0]).index] = event.qubits[0]
        lines[event.qubits[0]].append(event)

    stages = {qubit: _stages(circuit, line, wait, bindings, device, noise) for qubit, line in lines.items()}
    inside = sorted({(time, qubit) for qubit in stages for time in stages[qubit] if 0 < time < wait})
    middle = inside[0][0] if inside else NO_ECHO
    for time, qubit in inside:
        if time > middle:
            raise ShapeError(circuit, f"acts on qubit {qubit} at {time:g} s, after an echo at {middle:g} s")

    # A state is (1, r) for the matrix (I + r·σ)/2, and the effect of reading 0 is (e₀ I + e·σ)/2.
    states, effects = np.zeros((2, device.width, count, 4))
    states[..., 0] = effects[..., 0] = effects[..., 3] = 1
    states[..., 3] = 1 - 2 * device.preparation_error[:, None]
    echoes = [np.eye(4)[None]] * device.width
    for qubit, stage in stages.items():
        for matrix in stage.pop(0.0, ()):
            states[qubit] = np.einsum("...ij,...j->...i", matrix, states[qubit])
        for matrix in stage.pop(middle, ()):
            echoes[qubit] = matrix @ echoes[qubit]
        for matrix in reversed([matrix for late in stage.values() for matrix in late]):
            effects[qubit] = np.einsum("...i,...ij->...j", effects[qubit], matrix)
        up, down = noise.misreads(qubit)
        effects[qubit] *= 1 - up - down
        effects[qubit, :, 0] += 2 * down
    arrays = (np.swapaxes(part, 0, 1) for part in (states, np.array(np.broadcast_arrays(*echoes)), effects))
    return Batch.from_bloch(np.full(count, wait), np.full(count, middle), *arrays), tuple(read)


def noisy_gate(
    instruction: CircuitInstruction, qubit: int, bindings: Bindings, device: SimulatedDevice
) -> list[NDArray[np.float64]]:
    """The transfer matrices of a one-qubit gate and of its pulses' errors, in the order applied."""
    matrices = transfer_matrices(instruction, bindings, tuple(device.pulse_error[qubit].tolist()))
    pulses = pulse_count(instruction.name)
    if instruction.name == "x" and device.x_error is not None:
        matrices = [faulty_x(device.x_error[qubit])]
        pulses = 1
    if (infidelity := device.pulse_infidelity[qubit]) and instruction.name in DRIVES:
        shrinkage = (1 - 4 / 3 * infidelity) ** pulses
        matrices = [*matrices, np.diag([1, shrinkage, shrinkage, shrinkage])]
    return matrices


def _stages(
    circuit: QuantumCircuit,
    line: list[Event],
    wait: float,
    bindings: Bindings,
    device: SimulatedDevice,
    noise: GateNoise,
) -> dict[float, list[NDArray]]:
    """The transfer matrices of one qubit, by the time at which they act."""
    stages: dict[float, list[NDArray]] = defaultdict(list)
    measured = False
    for time, instruction, (qubit,) in line:
        name = instruction.name
        matrices = noise.channel(instruction, qubit)
        if name == "delay" and (measured or not matrices):
            continue
        if measured:
            raise ShapeError(circuit, f"applies {name!r} to qubit {qubit} after measuring it")
        measured = name == "measure"
        if measured and time < wait:
            raise ShapeError(
                circuit, f"applies {name!r} to qubit {qubit} at {time:g} s, before the end at {wait:g} s"
            )
        if name not in ("delay", "measure"):
            try:
                matrices = noisy_gate(instruction, qubit, bindings, device) + matrices
            except QiskitError as error:
                raise ShapeError(circuit, f"holds {name!r}, which is not a gate or a channel") from error
        stages[time] += matrices
    return stages
