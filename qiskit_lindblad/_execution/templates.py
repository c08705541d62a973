"""The circuits: one template per cycle and length, with the preparations and bases as its parameter values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import ParameterVector
from qiskit.exceptions import QiskitError
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._data.settings import Settings
from .._data.steps import Cycle, EchoPulse, Gates, Pulses, Step, Wait
from .._pauli.labels import OPPOSITE, PULSE_LETTERS, X, Y
from .._support.durations import seconds
from .processor import Processor
from .pulses import NativeGates, append, is_native, native_echo, native_paulis, native_pulses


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
        one_cycle = self._before.copy_empty_like()
        for step in cycle.steps:
            one_cycle.compose(self._step(step, delay), inplace=True, copy=False)

        circuit = self._before.copy()
        for _ in range(depth):
            circuit.compose(one_cycle, inplace=True, copy=False)
        circuit.compose(self._after, inplace=True, copy=False)
        circuit.name, circuit.metadata = self._label(cycle, delay, depth)
        return circuit

    def angles(self, settings: Settings) -> NDArray[np.float64]:
        """The parameter values `[setting, parameter]`."""
        return self._pulses.angles(settings)

    def pubs(self, settings: Settings, shots: int) -> list[SamplerPub]:
        """The PUBs that run the settings in the order given, as `pub_rows` groups them."""
        return [
            SamplerPub.coerce((self.circuit(p), self.angles(p), shots))
            for p in map(settings.take, pub_rows(settings))
        ]

    def depth(self, echo: bool = False) -> int:
        """The number of gates on the busiest qubit."""
        return sum(part.depth() for part in self._parts(echo)) - 1

    def duration(self, echo: bool = False) -> float:
        """The seconds of a circuit's gates and measurement, as far as the backend reports them."""
        return sum(map(self._device.duration, self._parts(echo)))

    def layer_cost(self) -> tuple[int, float]:
        """The most gates on a qubit, and the seconds, of one layer with its pulses; zero if there is no layer."""
        device = self._device
        gates = device.workload.gates
        if not gates:
            return 0, 0.0
        pulses = self._step(Pulses(bytes([X + OPPOSITE] * len(device.qubits))))
        waits = [
            seconds(gate.params[0], str(gate.label), device.dt) for gate in gates if gate.name == "delay"
        ]
        slowest = max([*waits, *(gate.duration or 0.0 for gate in device.gate_properties())])
        return self._step(Gates()).depth() + pulses.depth() + 2, slowest + device.duration(pulses)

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
            case EchoPulse():
                circuit = self._on_each([self._echo_gates] * len(device.qubits), self._echo_gates)
            case Gates():
                for gate in device.workload.gates:
                    circuit.append(gate.operation(), gate.qubits)
            case Pulses(codes):
                paulis = native_paulis(device.target, device.qubits)
                circuit = self._on_each([paulis[code] for code in codes], paulis[Y])
        if circuit.data:
            circuit.barrier(device.qubits)
        if not isinstance(step, Wait):
            self._steps[step] = circuit
        return circuit

    def _label(self, cycle: Cycle, delay: float, depth: int) -> tuple[str, dict[str, Any]]:
        """A circuit's name and metadata."""
        match cycle.steps:
            case [Wait()]:
                return f"idle_{delay * 1e6:g}us", {"time": delay, "dt": self._device.dt}
            case [Wait(), EchoPulse(), Wait()]:
                return f"echo_{delay * 1e6:g}us", {"time": delay, "dt": self._device.dt, "echo": True}
        paulis = "".join(PULSE_LETTERS[code] for code in cycle.pulses[::-1])
        return f"layer_{depth}", {"depth": depth, "paulis": paulis}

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
