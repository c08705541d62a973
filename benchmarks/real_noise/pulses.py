"""What the pulses of a circuit do beside their gates: they are counted for leakage, and they drive neighbours."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import CircuitInstruction, Parameter
from qiskit.circuit.library import RGate

from qiskit_lindblad._simulation.pulses import pulse_count
from qiskit_lindblad._simulation.timeline import Event
from qiskit_lindblad._simulation.transfer import Bindings, transfer_matrices

PREPARATION, ECHO, MEASUREMENT = range(3)


def count_pulses(events: Sequence[Event], width: int, wait: float) -> NDArray[np.int64]:
    """The number of `sx` pulses `[stage, qubit]`, of which `x` has two."""
    counts = np.zeros((3, width), np.int64)
    for time, instruction, (qubit,) in events:
        if instruction.name in ("delay", "measure"):
            continue
        stage = PREPARATION if time == 0 else ECHO if time < wait else MEASUREMENT
        counts[stage, qubit] += pulse_count(instruction.name)
    return counts


def with_crosstalk(
    events: Sequence[Event], bindings: Bindings, count: int, edges: Sequence[tuple[int, int]], angle: float
) -> tuple[list[Event], Bindings]:
    """Add a rotation by `angle` on each neighbour of each pulse, for a circuit with `count` bindings.

    An `rz` is virtual: it advances its qubit's frame by θ. A pulse on the qubit q therefore rotates a
    neighbour n about the azimuth θ_n − θ_q, if the two frames are in phase at the start of the shot.
    The k-th pulses of an instant are simultaneous, and their crosstalk follows them.
    """
    links = [*edges, *(edge[::-1] for edge in edges)]
    frames: dict[int, NDArray] = defaultdict(lambda: np.zeros(count))
    extended: list[Event] = []
    azimuths = {}
    for time, instant in groupby(events, key=lambda event: event.time):
        slots, readings = _pulse_slots(list(instant))
        for slot in slots:
            extended += slot
            driven = {}
            for _, instruction, (qubit,) in slot:
                if instruction.name == "rz":
                    (matrix,) = transfer_matrices(instruction, bindings, (0.0, 0.0))
                    frames[qubit] = frames[qubit] + np.arctan2(matrix[..., 2, 1], matrix[..., 1, 1])
                elif instruction.name in ("sx", "x"):
                    driven[qubit] = pulse_count(instruction.name)
                elif instruction.name != "id":
                    raise ValueError(f"Pulse crosstalk takes rz, sx and x, not {instruction.name!r}.")
            for qubit, neighbour in links:
                if qubit in driven:
                    azimuth = Parameter(f"crosstalk_{len(azimuths)}")
                    azimuths[azimuth] = frames[neighbour] - frames[qubit]
                    rotation = CircuitInstruction(RGate(driven[qubit] * angle, azimuth))
                    extended.append(Event(time, rotation, (neighbour,)))
        extended += readings
    return extended, {**bindings, **azimuths}


def _pulse_slots(instant: list[Event]) -> tuple[list[list[Event]], list[Event]]:
    """The gates of one instant, in slots that end with at most one pulse per qubit; and the measurements."""
    slots: dict[int, list[Event]] = defaultdict(list)
    pulses_done: dict[int, int] = defaultdict(int)
    readings = []
    for event in instant:
        name = event.instruction.name
        if name == "measure":
            readings.append(event)
        elif name != "delay":
            slots[pulses_done[event.qubits[0]]].append(event)
            if pulse_count(name):
                pulses_done[event.qubits[0]] += 1
    return [slots[index] for index in sorted(slots)], readings
