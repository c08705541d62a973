"""What the clocked chain publishes: its instructions, their durations and its coupling map."""

from typing import Any

from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import InstructionProperties, Target

from .device import TICK, TICKS, ClockedDevice


class ClockedBackend(BackendV2):
    def __init__(self, device: ClockedDevice) -> None:
        super().__init__(name="clocked_chain")
        self._target = Target(num_qubits=device.width, dt=4e-9)
        singles = [(qubit,) for qubit in range(device.width)]
        pairs = [pair for edge in device.edges for pair in (edge, edge[::-1])]
        for gate in SXGate(), XGate(), RZGate(Parameter("angle")), CZGate():
            places = singles if gate.num_qubits == 1 else pairs
            duration = TICKS[gate.name] * TICK
            self._target.add_instruction(gate, {place: InstructionProperties(duration) for place in places})
        self._target.add_instruction(Measure(), {place: InstructionProperties(1.6e-6) for place in singles})

    @property
    def target(self) -> Target:
        return self._target

    @property
    def max_circuits(self) -> None:
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Any, **options: Any) -> Any:
        raise TypeError("This backend only describes the device. Its shots come from a ClockedSampler.")
