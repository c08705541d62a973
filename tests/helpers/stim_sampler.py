"""A sampler of Clifford circuits that runs them gate by gate in Stim, and knows nothing of layers."""

import numpy as np
import stim
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.primitives.primitive_job import PrimitiveJob

NAMES = {"sx": "SQRT_X", "x": "X", "cz": "CZ", "cx": "CX", "iswap": "ISWAP"}
QUARTER_TURNS = ("I", "S", "Z", "S_DAG")


class StimSampler(BaseSamplerV2):
    """Noisy gates on the qubits 0 to `width` − 1.

    `gate_noise` maps a gate's qubits to the 15 chances of `PAULI_CHANNEL_2` after it. The others are chances per qubit.
    """

    def __init__(self, width, gate_noise=None, *, sx=0.0, preparation=0.0, readout=0.0, seed=0):
        self.width = width
        self.gate_noise = gate_noise or {}
        self.sx = sx
        self.preparation = np.broadcast_to(preparation, width)
        self.readout = np.broadcast_to(readout, width)
        self.rng = np.random.default_rng(seed)
        self.jobs = []

    def run(self, pubs, *, shots=None):
        pubs = [SamplerPub.coerce(pub, shots) for pub in pubs]
        self.jobs.append(pubs)
        results = [self._sample(pub) for pub in pubs]
        job = PrimitiveJob(lambda: PrimitiveResult(results))
        job._submit()
        return job

    def _sample(self, pub):
        text = self._template(pub.circuit)
        values = pub.parameter_values.as_array(pub.circuit.parameters).reshape(pub.size, -1)
        bits = []
        for turns in np.rint(values / (np.pi / 2)).astype(int) % 4:
            program = stim.Circuit(text.format(*(QUARTER_TURNS[turn] for turn in turns)))
            bits.append(program.compile_sampler(seed=self.rng.integers(2**62)).sample(pub.shots))
        array = BitArray.from_bool_array(np.reshape(bits, (*pub.shape, pub.shots, -1)), "little")
        return SamplerPubResult(DataBin(**{pub.circuit.cregs[0].name: array}, shape=pub.shape))

    def _template(self, circuit):
        """Stim's text, with a field for each parameter's gate. Qubits are measured in the order of their bits."""
        numbers = {parameter: index for index, parameter in enumerate(circuit.parameters)}
        places = {qubit: index for index, qubit in enumerate(circuit.qubits)}
        lines = [f"X_ERROR({chance}) {qubit}" for qubit, chance in enumerate(self.preparation)]
        for item in circuit.data:
            qubits = tuple(places[qubit] for qubit in item.qubits)
            targets = " ".join(map(str, qubits))
            if item.name == "measure":
                lines.append(f"M({self.readout[qubits[0]]}) {targets}")
            elif item.name == "rz" and isinstance(item.params[0], Parameter):
                lines.append(f"{{{numbers[item.params[0]]}}} {targets}")
            elif item.name == "rz":
                lines.append(f"{QUARTER_TURNS[round(item.params[0] / (np.pi / 2)) % 4]} {targets}")
            elif item.name != "barrier":
                lines.append(f"{NAMES[item.name]} {targets}")
            if item.name == "sx" and self.sx:
                lines.append(f"DEPOLARIZE1({self.sx}) {targets}")
            if item.name != "barrier" and qubits in self.gate_noise:
                lines.append(f"PAULI_CHANNEL_2({','.join(map(str, self.gate_noise[qubits]))}) {targets}")
        return "\n".join(lines)
