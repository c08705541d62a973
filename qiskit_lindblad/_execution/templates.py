"""The circuits: one template per cycle and length, with the preparations and bases as its parameter values."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, Parameter, ParameterVector
from qiskit.exceptions import QiskitError
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._data.gates import Gate, append_gates
from .._data.layer import MID_REGISTER
from .._data.settings import Settings
from .._data.steps import DELAY, Cycle, EchoPulse, Gates, Pulses, Step, Wait
from .._pauli.labels import ECHO_LETTERS, PULSE_LETTERS, Y
from .processor import Processor
from .pulses import STANDARD, NativeGates, append, is_native, native_echo, native_paulis, native_pulses
from .twirling import ANGLES_PER_DRESSING, dressing_angles

# IBM counts so many for a reset, and fewer for a measurement.
_COLLAPSE_INSTRUCTIONS = 17


class CycleCost(NamedTuple):
    seconds: float = 0.0
    # On the busiest qubit, as IBM counts them.
    instructions: int = 0
    two_qubit_gates: int = 0
    sx_gates: int = 0
    rz_gates: int = 0
    parameters: int = 0
    # Those of the measurements within it.
    outcomes: int = 0


def by_length(settings: Settings) -> NDArray[np.int64]:
    """The rows from the shortest sequence to the longest, by cycle, and otherwise in their order."""
    return np.lexsort((settings.cycle_index, settings.lengths))


def pub_rows(settings: Settings) -> list[NDArray[np.int64]]:
    """The rows of each PUB: a stretch of settings with one length and one cycle."""
    changes = (np.diff(settings.lengths) != 0) | (np.diff(settings.cycle_index) != 0)
    return np.split(np.arange(len(settings)), np.flatnonzero(changes) + 1)


class Templates:
    """Circuits on a device's physical qubits, in its native gates.

    Args:
        gates_of: Another processor whose gates to use, for logical circuits that will be laid out on it.
    """

    def __init__(self, device: Processor, gates_of: Processor | None = None) -> None:
        self._device = device
        source = gates_of or device
        self._pulses = native_pulses(source.target, source.qubits)
        self._echo_gates = native_echo(source.target, source.qubits)
        # The circuit of each step that does not depend on the delay.
        self._steps: dict[Step, QuantumCircuit] = {}
        self._costs: dict[Cycle, CycleCost] = {}
        # By layer and depth.
        self._twirled: dict[tuple[int, int], QuantumCircuit] = {}
        theta = ParameterVector("angle", 4 * len(device.qubits))
        registers = QuantumRegister(device.width, "q"), ClassicalRegister(len(device.qubits), "meas")
        prepare = QuantumCircuit(*registers)
        rotate = QuantumCircuit(*registers)
        for position, qubit in enumerate(device.qubits):
            # Every setting has the same gates, so all take equally long.
            append(prepare, self._pulses.prepare, qubit, *theta[4 * position : 4 * position + 2])
            append(rotate, self._pulses.measure, qubit, *theta[4 * position + 2 : 4 * position + 4])
        self._before = self._native(prepare, self._pulses.prepare)
        self._after = self._native(rotate, self._pulses.measure)
        self._before.barrier(device.qubits)
        self._after.barrier(device.qubits)
        self._after.measure(device.qubits, registers[1])

    def circuit(self, settings: Settings, row: int = 0) -> QuantumCircuit:
        """The template of one setting, whose delay is already on the device's grid."""
        cycle = settings.cycles[settings.cycle_index[row]]
        delay = float(settings.delays[row])
        depth = int(settings.depths[row])
        if cycle.turns:
            return self._twirled_circuit(cycle.layer, depth)
        one_cycle = self._before.copy_empty_like()
        layers = self._device.workload.layers
        outcomes = len(layers[cycle.layer].measurements) if cycle.length_unit is not DELAY else 0
        one_cycle.add_bits([Clbit() for _ in range(outcomes)])
        for step in cycle.steps:
            one_cycle.compose(self._step(step, delay), inplace=True, copy=False)

        circuit = self._before.copy()
        final = list(circuit.clbits)
        mid = ClassicalRegister(depth * outcomes, MID_REGISTER)
        if mid.size:
            circuit.add_register(mid)
        for done in range(depth):
            clbits = [*final, *mid[done * outcomes : (done + 1) * outcomes]] if outcomes else None
            circuit.compose(one_cycle, clbits=clbits, inplace=True, copy=False)
        circuit.compose(self._after, inplace=True, copy=False)
        circuit.name, circuit.metadata = self._label(cycle, delay, depth)
        return circuit

    def angles(self, settings: Settings) -> NDArray[np.float64]:
        """The parameter values `[setting, parameter]`. Twirled settings must share their cycle and depth."""
        if settings.twirled.any():
            layer = self._device.workload.layers[settings.layers[0]]
            return dressing_angles(settings, layer.on(self._device.qubits))
        return self._pulses.angles(settings)

    def pubs(self, settings: Settings, shots: int) -> list[SamplerPub]:
        """The PUBs that run the settings in the order given, as `pub_rows` groups them."""
        return [
            SamplerPub.coerce((self.circuit(p), self.angles(p), shots))
            for p in map(settings.take, pub_rows(settings))
        ]

    def labelled_pubs(self, settings: Settings, shots: int) -> list[SamplerPub]:
        """The `pubs`, for users who run them elsewhere: the metadata name each binding's preparation and basis."""
        pubs = self.pubs(settings, shots)
        for pub, part in zip(pubs, map(settings.take, pub_rows(settings)), strict=True):
            # Twirled PUBs share their circuit, and no importer takes them.
            if not part.twirled.any():
                pub.circuit.metadata |= {
                    "preps": list(part.prep_labels()),
                    "bases": list(part.basis_labels()),
                }
        return pubs

    def depth(self, echo: bool = False) -> int:
        """The number of gates on the busiest qubit."""
        return sum(part.depth() for part in self._parts(echo)) - 1

    def duration(self, echo: bool = False) -> float:
        """The seconds of a circuit's gates and measurement, as far as the backend reports them."""
        return sum(map(self._device.duration, self._parts(echo)))

    def cost(self, cycle: Cycle) -> CycleCost:
        """That of one repetition. It is zero for a cycle that waits, whose gates `depth` and `duration` count."""
        if cycle.length_unit is DELAY:
            return CycleCost()
        if cycle not in self._costs:
            device = self._device
            gates = device.workload.layers[cycle.layer].gates
            layer = self._step(Gates(cycle.layer))
            if cycle.turns:
                between = self._dressing(ParameterVector("angle", ANGLES_PER_DRESSING * len(device.qubits)))
            else:
                between = self._step(Pulses(cycle.pulses))
            collapses = Counter(gate.qubits for gate in gates if gate.collapses)
            counts = Counter(layer.count_ops()) + Counter(between.count_ops())
            self._costs[cycle] = CycleCost(
                seconds=device.layer_duration(gates) + device.duration(between),
                # A gate takes at most two instructions, and so does each of the two barriers.
                instructions=2 * (layer.depth() + between.depth() + 2)
                + _COLLAPSE_INSTRUCTIONS * max(collapses.values(), default=0),
                two_qubit_gates=sum(len(gate.qubits) == 2 for gate in gates),
                sx_gates=counts["sx"] + counts["x"],
                rz_gates=counts["rz"],
                parameters=between.num_parameters,
                outcomes=sum(gate.measures for gate in gates),
            )
        return self._costs[cycle]

    def _twirled_circuit(self, layer: int, depth: int) -> QuantumCircuit:
        if (layer, depth) not in self._twirled:
            size = ANGLES_PER_DRESSING * len(self._device.qubits)
            angles = ParameterVector("angle", size * (depth + 1))
            circuit = self._dressing(angles[:size])
            for first in range(size, len(angles), size):
                circuit.compose(self._step(Gates(layer)), inplace=True, copy=False)
                circuit.compose(self._dressing(angles[first : first + size]), inplace=True, copy=False)
            circuit.measure(self._device.qubits, circuit.cregs[0])
            circuit.name = f"box_{depth}"
            circuit.metadata = {"depth": depth, "layer": layer, "twirled": True}
            self._twirled[layer, depth] = circuit
        return self._twirled[layer, depth]

    def _dressing(self, angles: Sequence[Parameter]) -> QuantumCircuit:
        """A dressing, and the barrier that ends it. Each position has its three `angles` in turn."""
        circuit = self._before.copy_empty_like()
        own = iter(angles)
        for qubit in self._device.qubits:
            circuit.rz(next(own), qubit)
            for _ in range(ANGLES_PER_DRESSING - 1):
                circuit.sx(qubit)
                circuit.rz(next(own), qubit)
        circuit = self._native(circuit, STANDARD.prepare)
        circuit.barrier(self._device.qubits)
        return circuit

    def _step(self, step: Step, delay: float = 0.0) -> QuantumCircuit:
        """A step, and the barrier that ends it."""
        if step in self._steps:
            return self._steps[step]
        device = self._device
        circuit = self._before.copy_empty_like()
        match step:
            case Wait(share):
                length = round(share * delay / device.dt) if device.dt else share * delay
                circuit.delay(length, list(device.qubits), unit="dt" if device.dt else "s")
            case EchoPulse(flips):
                echoed = flips or [True] * len(device.qubits)
                circuit = self._on_each([self._echo_gates if own else () for own in echoed], self._echo_gates)
            case Gates(layer):
                own = device.workload.layers[layer]
                circuit.add_bits(outcomes := [Clbit() for _ in own.measurements])
                append_gates(circuit, device.as_sent(own.gates), outcomes)
            case Pulses(codes):
                paulis = native_paulis(device.target, device.qubits)
                circuit = self._on_each([paulis[code] for code in codes], paulis[Y])
        if circuit.data and device.workload.pads and not isinstance(step, Wait):
            circuit = self._padded(circuit)
        if circuit.data:
            circuit.barrier(device.qubits)
        if not isinstance(step, Wait):
            self._steps[step] = circuit
        return circuit

    def _padded(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """With a delay before the instructions of each qubit that would end before the others."""
        device = self._device
        busy = dict.fromkeys(device.qubits, 0.0)
        for item in circuit.data:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
            (properties,) = device.gate_properties([Gate(item.name, qubits)])
            busy |= {qubit: busy[qubit] + (properties.duration or 0.0) for qubit in qubits}
        longest = max(busy.values())
        waits = (Gate("delay", (qubit,), (longest - seconds,), "s") for qubit, seconds in busy.items())
        padding = device.as_sent(
            wait for wait in waits if wait.params[0] > max(device.shortest * 0.99, 1e-12)
        )
        return append_gates(circuit.copy_empty_like(), padding, []).compose(circuit)

    def _label(self, cycle: Cycle, delay: float, depth: int) -> tuple[str, dict[str, Any]]:
        """A circuit's name and metadata."""
        match cycle.steps:
            case [Wait()]:
                return f"idle_{delay * 1e6:g}us", {"time": delay, "dt": self._device.dt}
            case [Wait(), EchoPulse(flips), Wait()]:
                # Only an echo on some of the qubits needs a label.
                label = "".join(ECHO_LETTERS[flip] for flip in flips[::-1])
                name = f"echo_{delay * 1e6:g}us_{label}".rstrip("_")
                return name, {"time": delay, "dt": self._device.dt, "echo": label or True}
        paulis = "".join(PULSE_LETTERS[code] for code in cycle.pulses[::-1])
        which = {"layer": cycle.layer} if len(self._device.workload.layers) > 1 else {}
        return f"layer_{depth}", {"depth": depth, "paulis": paulis} | which

    def _on_each(self, gates: Sequence[NativeGates], sample: NativeGates) -> QuantumCircuit:
        """Each position's gates. The `sample` holds every kind of gate among them."""
        circuit = self._before.copy_empty_like()
        for qubit, own in zip(self._device.qubits, gates, strict=True):
            append(circuit, own, qubit)
        return self._native(circuit, sample)

    def _parts(self, echo: bool) -> list[QuantumCircuit]:
        ends = [self._before, self._after]
        return [*ends, self._step(EchoPulse())] if echo else ends

    def _native(self, circuit: QuantumCircuit, gates: NativeGates) -> QuantumCircuit:
        target = self._device.target
        qubits = self._device.qubits
        if target is None or is_native(gates, target, qubits):
            return circuit
        try:
            translated = transpile(circuit, target=target, optimization_level=0, layout_method="trivial")
        except QiskitError as error:
            raise ValueError(
                f"The gates {sorted(target.operation_names)} cannot prepare and measure along X, Y and Z "
                f"on the qubits {list(qubits)}."
            ) from error
        native = circuit.copy_empty_like().compose(translated)
        native.global_phase = 0
        return native
