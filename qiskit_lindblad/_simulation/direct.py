"""Circuits that can be sampled directly: one-qubit gates, one wait, one-qubit gates, measurements."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError

from .batch import Batch
from .device import SimulatedDevice
from .gate_noise import GateNoise
from .timeline import Event
from .transfer import Bindings, transfer_matrices


class ShapeError(ValueError):
    """The circuit does not have the form that direct sampling needs."""

    def __init__(self, circuit: QuantumCircuit, reason: str) -> None:
        super().__init__(
            f"The circuit {circuit.name!r} {reason}. Direct sampling takes one-qubit gates, one common "
            "delay, one-qubit gates and measurements; LindbladSimulator runs other circuits on a few qubits."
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

    # A state is (1, r) for the matrix (I + r·σ)/2, and the effect of reading 0 is (e₀ I + e·σ)/2.
    states, effects = np.zeros((2, device.width, count, 4))
    states[..., 0] = effects[..., 0] = effects[..., 3] = 1
    states[..., 3] = 1 - 2 * device.preparation_error[:, None]
    for qubit, line in lines.items():
        before, after = _split(circuit, line, wait, bindings, noise)
        for matrix in before:
            states[qubit] = np.einsum("...ij,...j->...i", matrix, states[qubit])
        for matrix in reversed(after):
            effects[qubit] = np.einsum("...i,...ij->...j", effects[qubit], matrix)
        up, down = noise.misreads(qubit, device.readout_error[qubit])
        effects[qubit] *= 1 - up - down
        effects[qubit, :, 0] += 2 * down
    return Batch.from_bloch(np.full(count, wait), states.swapaxes(0, 1), effects.swapaxes(0, 1)), tuple(read)


def _split(
    circuit: QuantumCircuit, line: list[Event], wait: float, bindings: Bindings, noise: GateNoise
) -> tuple[list[NDArray], list[NDArray]]:
    """The transfer matrices of one qubit before and after the wait."""
    before: list[NDArray] = []
    after: list[NDArray] = []
    measured = False
    for time, instruction, (qubit,) in line:
        name, matrices = instruction.name, noise.channel(instruction, qubit)
        if name == "delay" and (measured or not matrices):
            continue
        if measured:
            raise ShapeError(circuit, f"applies {name!r} to qubit {qubit} after measuring it")
        measured = name == "measure"
        if time < wait and (time > 0 or measured):
            raise ShapeError(
                circuit, f"applies {name!r} to qubit {qubit} at {time:g} s, before the end at {wait:g} s"
            )
        if name not in ("delay", "measure"):
            try:
                matrices = transfer_matrices(instruction, bindings) + matrices
            except QiskitError as error:
                raise ShapeError(circuit, f"holds {name!r}, which is not a gate or a channel") from error
        (after if time > 0 else before).extend(matrices)
    return before, after
