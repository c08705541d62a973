"""The circuits: one template per delay and variant, with the preparations and bases as its parameter values."""

import numpy as np
from numpy.typing import NDArray
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import ParameterVector
from qiskit.exceptions import QiskitError
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._data.settings import Settings
from .._pauli.labels import OPPOSITE, PULSE_LETTERS, X, Y
from .._support.durations import seconds
from .processor import Processor
from .pulses import Gates, append, is_native, native_echo, native_paulis, native_pulses


def by_delay(settings: Settings) -> NDArray[np.int64]:
    """The rows from the shortest delay to the longest, by variant, and otherwise in their order."""
    return np.lexsort((settings.variants(), settings.times))


def pub_rows(settings: Settings) -> list[NDArray[np.int64]]:
    """The rows of each PUB: a stretch of settings with one delay and one variant."""
    changes = (np.diff(settings.times) != 0) | (np.diff(settings.variants()) != 0)
    return np.split(np.arange(len(settings)), np.flatnonzero(changes) + 1)


class Templates:
    """Circuits on a device's physical qubits, in its native gates.

    Args:
        gates_of: Another processor whose gates to use, for logical circuits that will be laid out on it.
    """

    def __init__(self, device: Processor, gates_of: Processor | None = None) -> None:
        self._device, source = device, gates_of or device
        self._pulses = native_pulses(source.target, source.qubits)
        self._echo_gates = native_echo(source.target, source.qubits)
        self._echo: QuantumCircuit | None = None
        self._cycles: dict[bytes, QuantumCircuit] = {}
        theta = ParameterVector("angle", 4 * len(device.qubits))
        registers = QuantumRegister(device.width, "q"), ClassicalRegister(len(device.qubits), "meas")
        prepare, rotate = QuantumCircuit(*registers), QuantumCircuit(*registers)
        for position, qubit in enumerate(device.qubits):
            # Every setting has the same gates, so all take equally long.
            append(prepare, self._pulses.prepare, qubit, *theta[4 * position : 4 * position + 2])
            append(rotate, self._pulses.measure, qubit, *theta[4 * position + 2 : 4 * position + 4])
        self._before = self._native(prepare, self._pulses.prepare)
        self._after = self._native(rotate, self._pulses.measure)
        self._before.barrier(device.qubits)
        self._after.barrier(device.qubits)
        self._after.measure(device.qubits, registers[1])

    def circuit(self, time: float, echo: bool = False) -> QuantumCircuit:
        """The template of a delay that is already on the device's grid; an echo cuts it in halves."""
        dt, qubits = self._device.dt, list(self._device.qubits)
        circuit = self._before.copy(f"{'echo' if echo else 'idle'}_{time * 1e6:g}us")
        length = time / 2 if echo else time
        for then in (self._echo_circuit(), self._after) if echo else (self._after,):
            circuit.delay(round(length / dt) if dt else length, qubits, unit="dt" if dt else "s")
            circuit.barrier(qubits)
            circuit.compose(then, inplace=True, copy=False)
        circuit.metadata = {"time": time, "dt": dt} | ({"echo": True} if echo else {})
        return circuit

    def repeated(self, depth: int, paulis: NDArray[np.uint8]) -> QuantumCircuit:
        """The template of so many layers, each between barriers and followed by these Pauli pulses."""
        circuit, cycle = self._before.copy(f"layer_{depth}"), self._cycle(paulis)
        for _ in range(depth):
            circuit.compose(cycle, inplace=True, copy=False)
        circuit.compose(self._after, inplace=True, copy=False)
        circuit.metadata = {"depth": depth, "paulis": "".join(PULSE_LETTERS[code] for code in paulis[::-1])}
        return circuit

    def angles(self, settings: Settings) -> NDArray[np.float64]:
        """The parameter values `[setting, parameter]`."""
        return self._pulses.angles(settings)

    def pubs(self, settings: Settings, shots: int) -> list[SamplerPub]:
        """The PUBs that run the settings in the order given, as `pub_rows` groups them."""
        return [
            SamplerPub.coerce((self._template(p), self.angles(p), shots))
            for p in map(settings.take, pub_rows(settings))
        ]

    def depth(self, echo: bool = False) -> int:
        """The number of gates on the busiest qubit."""
        return sum(part.depth() for part in self._parts(echo)) - 1

    def duration(self, echo: bool = False) -> float:
        """The seconds of a circuit's gates and measurement, as far as the backend reports them."""
        return sum(map(self._device.duration, self._parts(echo)))

    def cycle_cost(self) -> tuple[int, float]:
        """The most instructions on a qubit, and the seconds, of one layer with its pulses."""
        layer, device = self._device.layer, self._device
        assert layer is not None
        pulses = self._pauli_circuit(np.full(len(device.qubits), X + OPPOSITE, np.uint8))
        waits = [seconds(g.params[0], str(g.label), device.dt) for g in layer.gates if g.name == "delay"]
        slowest = max([*waits, *(gate.duration or 0.0 for gate in device.layer_properties())])
        return max(map(len, layer.blocks.values())) + pulses.depth() + 2, slowest + device.duration(pulses)

    def _template(self, alike: Settings) -> QuantumCircuit:
        if alike.paulis is None:
            return self.circuit(float(alike.times[0]), bool(alike.echoes[0]))
        return self.repeated(round(alike.times[0]), alike.paulis[0])

    def _cycle(self, paulis: NDArray[np.uint8]) -> QuantumCircuit:
        if (cycle := self._cycles.get(paulis.tobytes())) is None:
            assert self._device.layer is not None
            cycle = self._cycles[paulis.tobytes()] = self._device.layer.append_to(
                self._before.copy_empty_like()
            )
            cycle.barrier(self._device.qubits)
            if paulis.any():
                cycle.compose(self._pauli_circuit(paulis), inplace=True)
                cycle.barrier(self._device.qubits)
        return cycle

    def _pauli_circuit(self, paulis: NDArray[np.uint8]) -> QuantumCircuit:
        gates, pulses = (
            native_paulis(self._device.target, self._device.qubits),
            self._before.copy_empty_like(),
        )
        for qubit, code in zip(self._device.qubits, paulis.tolist(), strict=True):
            append(pulses, gates[code], qubit)
        return self._native(pulses, gates[Y])

    def _parts(self, echo: bool) -> list[QuantumCircuit]:
        return [self._before, self._after, *([self._echo_circuit()] if echo else [])]

    def _echo_circuit(self) -> QuantumCircuit:
        if self._echo is None:
            pulse = self._before.copy_empty_like()
            for qubit in self._device.qubits:
                append(pulse, self._echo_gates, qubit)
            self._echo = self._native(pulse, self._echo_gates)
            self._echo.barrier(self._device.qubits)
        return self._echo

    def _native(self, circuit: QuantumCircuit, gates: Gates) -> QuantumCircuit:
        target, qubits = self._device.target, self._device.qubits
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
