import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from stim_sampler import StimSampler

from qiskit_lindblad import learn_circuit
from qiskit_lindblad._tuning import TUNING


class Chain:
    """Three qubits of five with a `cz` and a `cx` of very uneven Pauli noise, and the maps learned of them."""

    qubits = (1, 2, 3)

    def __init__(self):
        rng = np.random.default_rng(0)
        edges = [[0, 1], [1, 2], [3, 2], [3, 4]]
        self.backend = GenericBackendV2(5, ["cz", "cx", "sx", "x", "rz"], coupling_map=edges, seed=1)
        self.noise = {(1, 2): 0.02 * rng.dirichlet([0.3] * 15), (3, 2): 0.03 * rng.dirichlet([0.3] * 15)}
        self.circuit = QuantumCircuit(5)
        self.circuit.sx(self.qubits)
        for _ in range(3):
            self.circuit.cz(1, 2)
            self.circuit.sx(self.qubits)
            self.circuit.cx(3, 2)
        sampler = self.sampler(1)
        with pytest.MonkeyPatch.context() as patch:
            # Stim parses every circuit anew, so they are kept few and short.
            patch.setattr(TUNING, "deepest", 32)
            patch.setattr(TUNING, "layer_settings", 500)
            patch.setattr(TUNING, "least_surveyed", np.inf)
            self.result = learn_circuit(self.backend, self.circuit, sampler=sampler, shots=1_000_000, seed=1)
        self.jobs = sampler.jobs

    def sampler(self, seed):
        flips = {"preparation": [0, 0.02, 0.005, 0.015, 0], "readout": [0, 0.01, 0.03, 0.02, 0]}
        return StimSampler(5, self.noise, sx=2e-3, seed=seed, **flips)


@pytest.fixture(scope="session")
def chain():
    return Chain()
