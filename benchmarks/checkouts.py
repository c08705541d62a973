"""Running `learn` with the package of any checkout, to compare releases on the same devices."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

from numpy.typing import ArrayLike

from qiskit_lindblad import Lindbladian, LindbladResult

HERE = Path(__file__).parents[1]
_LEARN = """
import pickle, sys
from qiskit_ibm_runtime.fake_provider import FakeFez
from qiskit_lindblad import Lindbladian, LindbladSampler, learn
for seed, terms, rates, readout in pickle.load(sys.stdin.buffer):
    sampler = LindbladSampler(truth := Lindbladian(terms, rates), readout_error=readout)
    backend = FakeFez() if truth.num_qubits == 156 else None
    result = learn(backend, range(truth.num_qubits), sampler=sampler, seed=seed, progress=False)
    result.save(f"{sys.argv[1]}/{seed}.npz")
"""


def run_in(checkout: Path, script: str, *arguments: str | Path, given: bytes = b"") -> bytes:
    """The output of a script, in a process of its own."""
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.check_output(command, input=given, cwd=checkout, env=environment)


def learn_in(checkout: Path, devices: dict[int, tuple[Lindbladian, ArrayLike]]) -> list[LindbladResult]:
    """The results for these models and readout errors, by seed."""
    given = [
        (seed, dict(m.hamiltonian), dict(m.dissipator), readout) for seed, (m, readout) in devices.items()
    ]
    with tempfile.TemporaryDirectory() as folder:
        run_in(checkout, _LEARN, folder, given=pickle.dumps(given))
        return [LindbladResult.load(f"{folder}/{seed}.npz") for seed in devices]
