"""Two clocked qubits, and the run of which the fixtures of a device hold the model and the checkpoint."""

import numpy as np
from qiskit import QuantumCircuit

from benchmarks.clocked_chain import ClockedBackend, ClockedSampler, clocked_device
from qiskit_lindblad import learn_device

DEVICE = clocked_device(2, np.random.default_rng(3))
BACKEND = ClockedBackend(DEVICE, fractional=["rzz"])

CIRCUIT = QuantumCircuit(2, 3)
CIRCUIT.sx([0, 1])
for _ in range(9):
    CIRCUIT.cz(0, 1)
    CIRCUIT.rzz(0.6, 0, 1)
CIRCUIT.sx(1)
CIRCUIT.barrier()
CIRCUIT.measure(1, 2)
CIRCUIT.barrier()
CIRCUIT.sx(0)
CIRCUIT.x(1)
CIRCUIT.barrier()
CIRCUIT.measure([0, 1], [0, 1])


def run(**arguments):
    usual = {"circuits": CIRCUIT, "shots": 60_000, "seed": 1, "sampler": ClockedSampler(DEVICE, 1)}
    return learn_device(BACKEND, **usual | arguments)
