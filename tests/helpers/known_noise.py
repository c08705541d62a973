"""Three clocked qubits with their true noise, and noise of single terms on them."""

from dataclasses import replace

import numpy as np

from benchmarks.clocked_chain import ClockedBackend, clocked_device
from benchmarks.exact_noise import exact_noise, term
from qiskit_lindblad._data.device import Native
from qiskit_lindblad._noise.terms import Kind
from qiskit_lindblad._prediction.noise import INDEPENDENT, ZERO, Linear, SlowDetuning

DEVICE = clocked_device(3, np.random.default_rng(0))
BACKEND = ClockedBackend(DEVICE, fractional=["rzz"])
NOISE = exact_noise(DEVICE)
SILENT = replace(
    NOISE,
    idle={},
    errors={native: {} for native in NOISE.errors},
    preparation=dict.fromkeys(range(3), ZERO),
    misreads=dict.fromkeys(range(3), (ZERO, ZERO)),
    slow=lambda qubit, seconds: SlowDetuning(),
)


def only(*entries, stderr=0.0, slow_hertz=0.0):
    """Each entry is (an instruction such as ("cz", (0, 1)) or None, "h" or "a", letters, qubits, value)."""
    idle, errors = {}, {native: {} for native in SILENT.errors}
    for number, (owner, kind, letters, qubits, value) in enumerate(entries):
        terms = errors[Native(*owner)] if owner else idle
        key = term(Kind.HAMILTONIAN if kind == "h" else Kind.RATE, letters, qubits)
        terms[key] = Linear(value, {(INDEPENDENT, number): stderr})
    slow = SlowDetuning(gaussian=Linear((2 * np.pi * slow_hertz) ** 2))
    return replace(SILENT, idle=idle, errors=errors, slow=lambda qubit, seconds: slow)
