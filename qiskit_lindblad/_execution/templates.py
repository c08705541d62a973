"""The circuits: one template per delay, with the preparations and bases as its parameter values."""

import numpy as np
from numpy.typing import NDArray
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import ParameterVector
from qiskit.exceptions import QiskitError
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._data.settings import Settings
from .processor import Processor

# Quarter turns (a, b) of sx, rz(a), sx, rz(b), by axis and sign.
_PREPARE = np.array([[(1, 0), (1, 2)], [(1, 1), (1, -1)], [(2, 0), (0, 0)]])
# Quarter turns (c, d) of rz(c), sx, rz(d), sx, by basis. A qubit not measured is read in Z.
_MEASURE = np.array([(0, 2), (0, 1), (-1, 1), (0, 2)])


def angles(settings: Settings) -> NDArray[np.float64]:
    """The parameter values `[setting, parameter]`: a, b, c and d of position 0, then of position 1, ..."""
    turns = np.concatenate([_PREPARE[settings.axes - 1, settings.signs], _MEASURE[settings.bases]], axis=2)
    return turns.reshape(len(settings), -1) * (np.pi / 2)


def rows_by_delay(times: NDArray[np.float64]) -> list[NDArray[np.int64]]:
    """The indices of each distinct time, shortest first, in their original order."""
    order = np.argsort(times, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(times[order])) + 1)


class Templates:
    """Circuits on a device's physical qubits, in its native gates."""

    def __init__(self, device: Processor) -> None:
        self._device = device
        theta = ParameterVector("angle", 4 * len(device.qubits))
        registers = QuantumRegister(device.width, "q"), ClassicalRegister(len(device.qubits), "meas")
        prepare, rotate = QuantumCircuit(*registers), QuantumCircuit(*registers)
        for position, qubit in enumerate(device.qubits):
            # Every setting has the same pulses, so all take equally long.
            for index in (4 * position, 4 * position + 1):
                prepare.sx(qubit)
                prepare.rz(theta[index], qubit)
                rotate.rz(theta[index + 2], qubit)
                rotate.sx(qubit)
        self._before, self._after = self._native(prepare), self._native(rotate)
        self._before.barrier(device.qubits)
        self._after.barrier(device.qubits)
        self._after.measure(device.qubits, registers[1])

    def circuit(self, time: float) -> QuantumCircuit:
        """The template of a delay that is already on the device's grid."""
        dt, qubits = self._device.dt, list(self._device.qubits)
        circuit = self._before.copy(f"idle_{time * 1e6:g}us")
        circuit.delay(round(time / dt) if dt else time, qubits, unit="dt" if dt else "s")
        circuit.barrier(qubits)
        circuit.compose(self._after, inplace=True, copy=False)
        circuit.metadata = {"time": time, "dt": dt}
        return circuit

    def pubs(self, settings: Settings, shots: int) -> list[SamplerPub]:
        """One PUB per delay, in the order of `rows_by_delay`."""
        parts = (settings.take(rows) for rows in rows_by_delay(settings.times))
        return [SamplerPub.coerce((self.circuit(float(p.times[0])), angles(p), shots)) for p in parts]

    @property
    def depth(self) -> int:
        """The number of gates on the busiest qubit."""
        return self._before.depth() + self._after.depth() - 1

    def _native(self, circuit: QuantumCircuit) -> QuantumCircuit:
        target, qubits = self._device.target, self._device.qubits
        if target is None or all(target.instruction_supported(g, (q,)) for g in ("sx", "rz") for q in qubits):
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
