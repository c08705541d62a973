"""How long the rough processors take to give a run's shots: python -m benchmarks.rough_sampling."""

import argparse
import time
import warnings

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit_ibm_runtime import fake_provider

from benchmarks import processors

_JOBS, _PUBS, _SHOTS = 12, 14, 100
_BUILDERS = {
    "chain": processors.rough_chain,
    "chains": processors.rough_chains,
    "chip": processors.rough_chip,
    "boston": lambda rng: processors.spread_chip(fake_provider.FakeBoston(), rng),
    "miami": lambda rng: processors.spread_chip(fake_provider.FakeMiami(), rng),
}
# The quarter turns of the template below that prepare each of the six states, and measure along each axis.
_PREPARE = np.array([(1, 0), (1, 2), (1, 1), (1, -1), (2, 0), (0, 0)])
_MEASURE = np.array([(0, 1), (-1, 1), (0, 2)])


def template(width: int, delay: float, echo: bool) -> QuantumCircuit:
    circuit, angles = (
        QuantumCircuit(width),
        np.reshape(ParameterVector("angle", 4 * width).params, (width, 4)),
    )
    for step in range(4):
        if step == 2:
            circuit.delay(delay / (1 + echo), unit="s")
            if echo:
                circuit.x(range(width))
                circuit.delay(delay / 2, unit="s")
        for qubit in range(width):
            if step < 2:
                circuit.sx(qubit)
            circuit.rz(angles[qubit, step], qubit)
            if step >= 2:
                circuit.sx(qubit)
    circuit.measure_all()
    return circuit


def seconds(name: str, jobs: int) -> float:
    """The CPU time of 1e6 shots, half of them echoed, from the first `jobs` of a run's twelve."""
    rng = np.random.default_rng(0)
    processor = _BUILDERS[name](rng)
    width, count = processor.truth.num_qubits, round(1e6 / (_JOBS * _PUBS * _SHOTS))
    pubs = []
    for index, delay in enumerate(np.linspace(2e-6, 100e-6, _PUBS)):
        turns = [rng.choice(table, (count, width)) for table in (_PREPARE, _MEASURE)]
        values = np.concatenate(turns, axis=2).reshape(count, -1) * np.pi / 2
        pubs.append((template(width, delay, index % 2 == 1), values))
    processor.sampler(10**6, 0).run(pubs[:2], shots=1).result()  # compiles the kernels
    start, sampler = time.process_time(), processor.sampler(10**6, 0)
    for _ in range(jobs):
        sampler.run(pubs, shots=_SHOTS).result()
    return (time.process_time() - start) * _JOBS / jobs


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(_BUILDERS), help=f"any of {', '.join(_BUILDERS)}")
    parser.add_argument("--jobs", type=int, default=_JOBS, help="time only this many jobs, and scale up")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*coherent part of its error")
    for name in options.names:
        print(f"{name}: {seconds(name, options.jobs):.1f} s per 1e6 shots", flush=True)
