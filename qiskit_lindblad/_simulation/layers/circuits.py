"""Reading a circuit that repeats a layer."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.exceptions import QiskitError

from ..._data.boxes import SYMMETRIC
from ..batch import Batch
from ..device import SimulatedDevice
from ..direct import noisy_gate, to_batch
from ..gate_noise import GateNoise
from ..timeline import Event
from ..transfer import Bindings
from .exchange import amplitudes

_Step = tuple[str, tuple[int, ...], tuple]


def to_layer_batch(
    circuit: QuantumCircuit, bindings: Bindings, count: int, device: SimulatedDevice, noise: GateNoise
) -> tuple[Batch, tuple[int, ...]]:
    """As `to_batch`, for one of the device's layers again and again, with one-qubit gates around and between."""
    items = list(circuit.data)
    number = {qubit: i for i, qubit in enumerate(circuit.qubits)}
    steps: list[_Step] = [
        (
            item.name,
            () if item.name == "barrier" else tuple(map(number.__getitem__, item.qubits)),
            () if item.name == "unitary" else tuple(item.params),
        )
        for item in items
    ]
    which, layers = _find_layers(circuit, steps, device)
    gaps = [slice(end, first) for (_, end), (first, _) in pairwise(layers)]
    # Gates that differ from gap to gap, or from binding to binding, are followed one gap at a time.
    is_regular = not gaps or (
        all(steps[gap] == steps[gaps[0]] for gap in gaps)
        and not any(item.is_parameterized() for item in items[gaps[0]])
    )

    def events(part: slice, time: float) -> list[Event]:
        pairs = zip(items[part], steps[part], strict=True)
        return [
            _event(circuit, time, item, step[1], device.width) for item, step in pairs if step[0] != "barrier"
        ]

    if layers:
        middle = events(gaps[0], 0.5) if gaps and is_regular else []
        timed = [*events(slice(layers[0][0]), 0.0), *middle, *events(slice(layers[-1][1], None), 1.0)]
    else:
        timed = events(slice(None), 0.0)
    batch, read = to_batch(circuit, timed, bindings, count, device, noise)
    batch = batch._replace(lengths=np.full(count, float(len(layers))), layer=which)
    if layers and (exchanges := device.exchanges_in(device.layers[which])):
        placed = [(item, step[1]) for item, step in zip(items, steps, strict=True)]
        batch = batch._replace(
            exchanges=amplitudes(exchanges, placed, layers, bindings, (count, device.width))
        )
    read = _with_mid_circuit(read, circuit, layers, device, which)
    if is_regular:
        return batch, read

    between = np.tile(np.eye(4), (count, len(gaps), device.width, 1, 1))
    for index, gap in enumerate(gaps):
        for _, item, (qubit,) in events(gap, 0.5):
            try:
                matrices = noisy_gate(item, qubit, bindings, device)
            except QiskitError:
                raise _refusal(circuit, f"holds {item.name!r} between its layers") from None
            for matrix in matrices:
                between[:, index, qubit] = matrix @ between[:, index, qubit]
    return batch._replace(between=between), read


def _with_mid_circuit(
    read: tuple[int, ...],
    circuit: QuantumCircuit,
    places: list[tuple[int, int]],
    device: SimulatedDevice,
    which: int,
) -> tuple[int, ...]:
    """What each clbit reads. After the device's qubits come each repetition's measurements, in the layer's order."""
    measurements = device.layers[which].measurements
    if not measurements:
        return read
    slots = defaultdict(list)
    for slot, qubit in enumerate(measurements):
        slots[qubit].append(slot)
    sources = list(read)
    for done, (first, end) in enumerate(places):
        unused = {qubit: iter(own) for qubit, own in slots.items()}
        for item in circuit.data[first:end]:
            if item.clbits and read[clbit := circuit.find_bit(item.clbits[0]).index] < 0:
                slot = next(unused[circuit.find_bit(item.qubits[0]).index])
                sources[clbit] = device.width + done * len(measurements) + slot
    return tuple(sources)


def _find_layers(
    circuit: QuantumCircuit, steps: list[_Step], device: SimulatedDevice
) -> tuple[int, list[tuple[int, int]]]:
    """Which layer the circuit repeats, and where each repetition starts and ends among its `steps`."""
    cuts = [-1, *(i for i, step in enumerate(steps) if step[0] == "barrier"), len(steps)]
    stretches = [(first + 1, end) for first, end in pairwise(cuts) if end > first + 1]
    # The measurements that end a circuit are no layer, though a layer may consist of the same ones.
    if stretches and all(step[0] == "measure" for step in steps[slice(*stretches[-1])]):
        stretches.pop()
    found = {}
    for index, layer in enumerate(device.layers):
        own = _by_qubit([gate[:3] for gate in layer.gates])
        # Most stretches differ in their first step already.
        names = {gate.name for gate in layer.gates} | {"delay"}
        likely = [(first, end) for first, end in stretches if steps[first][0] in names]
        if places := [(first, end) for first, end in likely if _by_qubit(steps[first:end]) == own]:
            found[index] = places
    if len(found) > 1:
        raise _refusal(circuit, f"mixes the layers {sorted(found)}")
    if not found and _has_gates_between_barriers(steps, cuts):
        raise _refusal(circuit, "repeats other gates than those of the layer, or has them in another order")
    return next(iter(found.items()), (0, []))


def _by_qubit(steps: list[_Step]) -> dict[int, list[_Step]]:
    """Each qubit's gates in their order. That between gates on different qubits does not matter, nor do delays."""
    wires: dict[int, list[_Step]] = {}
    for name, qubits, angles in steps:
        for qubit in qubits if name != "delay" else ():
            wires.setdefault(qubit, []).append(
                (name, tuple(sorted(qubits)) if name in SYMMETRIC else qubits, angles)
            )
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
        f"The circuit {circuit.name!r} {reason}. A simulated layer takes one-qubit gates on its own qubits, one layer "
        "between barriers with one-qubit gates between its repetitions, and measurements."
    )
