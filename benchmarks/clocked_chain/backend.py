"""What the clocked chain publishes: its instructions, their durations, its coupling map and an exact calibration."""

from collections.abc import Collection
from typing import Any

import numpy as np
from qiskit.circuit import Delay, Measure, Parameter, Reset
from qiskit.circuit.library import CZGate, RZGate, RZZGate, SXGate, XGate
from qiskit.providers import BackendV2, Options, QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from .device import DT, PULSE_ANGLES, Chain, ClockedDevice


class ClockedBackend(BackendV2):
    """It has `rzz` only if that is among the `fractional` gates."""

    def __init__(self, device: ClockedDevice, fractional: Collection[str] = ()) -> None:
        super().__init__(name="clocked_chain")
        times = [
            QubitProperties(*own) for chain in device.chains for own in zip(chain.t1, chain.t2, strict=True)
        ]
        self._target = Target(num_qubits=device.width, dt=DT, qubit_properties=times)
        angle = Parameter("angle")
        gates = [SXGate(), XGate(), RZGate(angle), CZGate(), Measure(), Reset()]
        for gate in gates + [RZZGate(angle)] * ("rzz" in fractional):
            seconds = device.durations[gate.name] * DT
            properties = {}
            for chain, qubits in zip(device.chains, device.qubits, strict=True):
                for first in range(len(chain) + 1 - gate.num_qubits):
                    own = tuple(range(first, first + gate.num_qubits))
                    published = InstructionProperties(seconds, _error(chain, gate.name, own, seconds))
                    properties |= {tuple(qubits[q] for q in order): published for order in (own, own[::-1])}
            self._target.add_instruction(gate, properties)
        self._target.add_instruction(Delay(Parameter("t")), {(qubit,): None for qubit in range(device.width)})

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


def _error(chain: Chain, name: str, qubits: tuple[int, ...], seconds: float) -> float | None:
    """The average infidelity on the gate's own qubits, to first order; or a readout error with that of preparation."""
    if name == "measure":
        misread = chain.readout[qubits].mean()
        return float(misread + chain.preparation[qubits] * (1 - 2 * misread))
    if name in ("rz", "reset"):
        return 0.0 if name == "rz" else None
    infidelity = sum(seconds * (1 / (4 * chain.t1[q]) + 1 / (2 * chain.t2[q])) for q in qubits)
    if name in PULSE_ANGLES:
        pulse = chain.pulses[name, qubits[0]]
        infidelity += pulse.infidelity + np.sum(pulse.rotation**2) / 4
    else:
        gate = chain.gates[name, qubits]
        infidelity += sum(gate.rates.values()) + abs(gate.swap) ** 2 / 2
        infidelity += sum(h**2 for (_, own), h in gate.hamiltonian.items() if set(own) <= set(qubits))
    return float(infidelity / (1 + 2.0 ** -len(qubits)))
