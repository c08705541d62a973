"""The layers in which a device's instructions are measured, and their shares of the shots.

Two instructions of one layer are so far apart that no coupling joins them. So each term of the layer's error belongs
to one of them, and a circuit may run them in any combination.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import rustworkx

from ..._data.device import Clock, DeviceRun, Native
from ..._data.gates import Gate
from ..._data.layer import Layer
from ..._execution.processor import Processor
from ..._prediction.timeline import VIRTUAL, Timed, Timeline
from ..._support.words import listed
from ..._tuning import TUNING
from .colouring import colours_of

_PULSES = ("sx", "x")


def device_run(device: Processor, timelines: Sequence[Timeline]) -> tuple[DeviceRun, list[str]]:
    """The run, and remarks on what it leaves out."""
    clock = device.clock()
    if lacking := [qubit for qubit in device.qubits if not clock.durations.get(Native("sx", (qubit,)))]:
        raise ValueError(
            f"The backend publishes no sx with a duration on the qubits {listed(lacking)}. A model of a device needs "
            "the durations of its instructions. learn and learn_layer do without."
        )
    uses = [[item for place, item in enumerate(own.acting) if own.is_followed(place)] for own in timelines]
    used = [item for own in uses for item in own if item.name not in VIRTUAL]
    gates = {native: Gate(*native) for native in _standard(clock)} | _of_circuits(used)
    gates = {native: device.as_supported(gate) for native, gate in gates.items()}
    dead = [native for native, gate in gates.items() if device.is_dead(gate) and native.name != "sx"]
    remarks = [f"The backend reports these gates as dead, so they are not learned: {listed(dead)}."] * bool(
        dead
    )

    coupled = set(
        device.origin(None).coupled_pairs() or (native.qubits for native in gates if len(native.qubits) > 1)
    )
    by_name = defaultdict[str, list[Gate]](list)
    for native, gate in gates.items():
        by_name[native.name] += [gate] * (native not in dead)
    names = sorted(by_name, key=lambda name: (name not in _PULSES, name))
    groups = [group for name in names for group in _apart(by_name[name], coupled, device.qubits)]
    # A reset of the only qubit leaves nothing that could add up.
    layers = [
        Layer(tuple(group), device.width) for group in groups if len(device.qubits) > 1 or not group[0].resets
    ]
    return DeviceRun(tuple(layers), _shares(layers, uses, timelines, device), clock), remarks


def _standard(clock: Clock) -> Iterable[Native]:
    """The pulses, and the two-qubit gates without an angle."""
    for native in clock.durations:
        if native.name in _PULSES or (len(native.qubits) == 2 and Gate(*native).is_valid()):
            yield native


def _of_circuits(used: Sequence[Timed]) -> dict[Native, Gate]:
    """An instruction with an angle is measured at the median of those that are bound, or else at π/4."""
    found = defaultdict[Native, list[Timed]](list)
    for item in used:
        found[item.native].append(item)
    gates = {}
    for native, items in found.items():
        bound = [item.operation.params for item in items if not item.operation.is_parameterized()]
        angles = np.quantile(np.array(bound, float), 0.5, axis=0, method="lower") if bound else np.pi / 4
        gate = Gate(*native, tuple(np.broadcast_to(angles, len(items[0].operation.params)).tolist()))
        gates[native] = gate if gate.is_valid() else Gate.custom(items[0].operation, native.qubits)
    return gates


def _apart(gates: list[Gate], coupled: set[tuple[int, ...]], qubits: Sequence[int]) -> list[list[Gate]]:
    """Pulses all run together. A measurement or a reset shares no neighbour with another, and a gate no coupling."""
    if not gates or (len(gates[0].qubits) == 1 and not gates[0].collapses):
        return [gates] * bool(gates)
    near = {qubit: {qubit} for qubit in qubits}
    for a, b in coupled:
        near[a].add(b)
        near[b].add(a)
    reach = [set[int]().union(*(near[qubit] for qubit in gate.qubits)) for gate in gates]
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(gates)
    for i, own in enumerate(reach):
        others = (reach[j] if gate.collapses else gate.qubits for j, gate in enumerate(gates[:i]))
        graph.add_edges_from_no_data([(j, i) for j, other in enumerate(others) if not own.isdisjoint(other)])
    colours = colours_of(graph)
    return [[gates[i] for i in np.flatnonzero(colours == own)] for own in np.unique(colours)]


def _shares(
    layers: Sequence[Layer], uses: Sequence[Sequence[Timed]], timelines: Sequence[Timeline], device: Processor
) -> tuple[float, ...]:
    """Half of the shots go by a fixed rule, and half by what matters to the circuits.

    A part with n shots at the depth d errs by 1/(d √n) for each use. The sum of the squared errors of a circuit is
    least if n is proportional to the uses over d. The idle part counts the time over T1, and each qubit's SPAM errors.
    """
    usual = np.array(
        [
            TUNING.idle_weight,
            *(1.0 if len(own.gates[0].qubits) > 1 else TUNING.pulse_weight for own in layers),
        ]
    )
    usual /= usual.sum()
    needs = np.zeros(len(usual))
    for own, timeline in zip(uses, timelines, strict=True):
        counts = Counter(item.native for item in own)
        exposures = [
            np.sqrt(len(timeline.qubits)) * (1 + timeline.end / min(device.lifetime, TUNING.usual_lifetime))
        ]
        for layer in layers:
            depth = TUNING.usual_collapses if layer.gates[0].collapses else TUNING.usual_depth
            exposures.append(
                np.linalg.norm([counts[Native.of(g.name, g.qubits)] for g in layer.gates]) / depth
            )
        needs += np.square(exposures)
    shares = (usual + np.sqrt(needs) / np.sqrt(needs).sum()) / 2 if needs.any() else usual
    return tuple(shares.round(6).tolist())
