"""Reading a circuit that repeats a layer."""

from itertools import pairwise

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit

from ..batch import Batch
from ..device import SimulatedDevice
from ..direct import to_batch
from ..gate_noise import GateNoise
from ..timeline import Event
from ..transfer import Bindings

_Step = tuple[str, tuple[int, ...], tuple]


def to_layer_batch(
    circuit: QuantumCircuit, bindings: Bindings, count: int, device: SimulatedDevice, noise: GateNoise
) -> tuple[Batch, tuple[int, ...]]:
    """As `to_batch`, for one-qubit gates, the device's layer again and again, one-qubit gates and measurements."""
    assert device.layer is not None
    items = list(circuit.data)
    number = {qubit: i for i, qubit in enumerate(circuit.qubits)}
    steps: list[_Step] = [
        (
            item.name,
            () if item.name == "barrier" else tuple(map(number.__getitem__, item.qubits)),
            tuple(item.params),
        )
        for item in items
    ]
    cuts = [-1, *(i for i, step in enumerate(steps) if step[0] == "barrier"), len(steps)]
    own = _by_qubit([gate[:3] for gate in device.layer.gates])
    layers = [
        (first + 1, end)
        for first, end in pairwise(cuts)
        if end - first - 1 == len(device.layer.gates) and _by_qubit(steps[first + 1 : end]) == own
    ]
    if not layers and _has_gates_between_barriers(steps, cuts):
        raise _refusal(circuit, "repeats other gates than those of the layer, or has them in another order")
    gaps = [slice(end, first) for (_, end), (first, _) in pairwise(layers)]
    if any(steps[gap] != steps[gaps[0]] for gap in gaps):
        raise _refusal(circuit, "has different gates between its layers")
    parts = [slice(layers[0][0]), *gaps[:1], slice(layers[-1][1], None)] if layers else [slice(None)]
    events = [
        _event(circuit, time, item, step[1], device.width)
        for time, part in zip(np.linspace(0, 1, len(parts)).tolist(), parts, strict=True)
        for item, step in zip(items[part], steps[part], strict=True)
        if step[0] != "barrier"
    ]
    batch, read = to_batch(circuit, events, bindings, count, device, noise)
    if len(batch.echoes) > 1:
        raise _refusal(circuit, "has parameters between its layers")
    return batch._replace(lengths=np.full(count, float(len(layers)))), read


def _by_qubit(steps: list[_Step]) -> dict[int, list[_Step]]:
    """Each qubit's gates in their order. That between gates on different qubits does not matter."""
    wires: dict[int, list[_Step]] = {}
    for step in steps:
        for qubit in step[1]:
            wires.setdefault(qubit, []).append(step)
    return wires


def _has_gates_between_barriers(steps: list[_Step], cuts: list[int]) -> bool:
    """Whether more stretches hold gates than the two that prepare and measure."""
    stretches = (steps[first + 1 : end] for first, end in pairwise(cuts))
    return sum(any(name != "measure" for name, _, _ in stretch) for stretch in stretches) > 2


def _event(
    circuit: QuantumCircuit, time: float, item: CircuitInstruction, qubits: tuple[int, ...], width: int
) -> Event:
    if len(qubits) != 1 or item.name == "delay" or qubits[0] >= width:
        raise _refusal(circuit, f"holds {item.name!r} on the qubits {list(qubits)} outside a layer")
    return Event(time, item, qubits)


def _refusal(circuit: QuantumCircuit, reason: str) -> ValueError:
    return ValueError(
        f"The circuit {circuit.name!r} {reason}. A simulated layer takes one-qubit gates on its own qubits, the layer "
        "between barriers with the same one-qubit gates between all repetitions, and measurements."
    )
