"""How long a device's model takes: to predict large circuits, and to be learned on a whole chip.

python -m benchmarks.device_speed [outcomes] [trotter] [chip] [--shots N] [--keep FILE]
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import Pauli
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_lindblad import ShotData, fit_device, learn_device, plan
from qiskit_lindblad._prediction.predicting import Prediction, _by_paulis, predicted
from qiskit_lindblad._prediction.questions import question_of

from .clocked_chain import ClockedBackend, ClockedDevice, ClockedSampler, clocked_device, final_state
from .clocked_chain.device import draw_chain
from .device_circuits import trotter
from .exact_noise import exact_noise


def answered(device: ClockedDevice, circuit: QuantumCircuit, observable: str | None) -> Prediction:
    """With the device's true numbers as the model, since the time does not depend on them."""
    native = transpile(circuit, ClockedBackend(device), layout_method="trivial", seed_transpiler=1)
    started = time.perf_counter()
    found = predicted(question_of(exact_noise(device), native, observable))
    print(f"  {device.width} qubits, {native.count_ops()['cz']} cz: {usage(started)}", flush=True)
    return found


def usage(started: float) -> str:
    return f"{time.perf_counter() - started:.0f} s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB"


def outcomes(_: argparse.Namespace) -> None:
    rng = np.random.default_rng(0)
    circuit = efficient_su2(12, reps=55, entanglement="pairwise")
    circuit = circuit.assign_parameters(rng.uniform(-np.pi, np.pi, circuit.num_parameters))
    found = answered(ClockedDevice((draw_chain(12, rng),)), circuit.measure_all(inplace=False), None)
    print(f"  The error bars amount to a distance of {0.4 * found.errors.sum():.3f}")


def trotter_steps(_: argparse.Namespace) -> None:
    """Z in the middle of a chain."""
    chain = draw_chain(100, np.random.default_rng(0))
    device = ClockedDevice((chain,))
    circuit = trotter(100, np.random.default_rng(1), 5)
    found = answered(device, circuit, "I" * 49 + "Z" + "I" * 50)
    print(f"  {found.mean[0]:.4f} ± {found.errors[0]:.4f}")

    small = ClockedDevice((draw_chain(6, np.random.default_rng(0)),))
    circuit = trotter(6, np.random.default_rng(1), 5)
    native = transpile(circuit, ClockedBackend(small), layout_method="trivial", seed_transpiler=1)
    question = question_of(exact_noise(small), native, "IIZIII")
    found = _by_paulis(question.local, question.observable, np.random.default_rng(0))
    truth = np.trace(Pauli("IIZIII").to_matrix() @ final_state(small, native)).real
    print(
        f"  The same engine on 6 qubits: {found.mean[0]:.4f} ± {found.errors[0]:.4f}, for a true {truth:.4f}"
    )


def chip(options: argparse.Namespace) -> None:
    """The cost is that on the heavy-hex FakeFez. The shots come from 52 clocked chains of three qubits."""
    print(
        f"  {plan(FakeFez(), device=True, shots=options.shots).seconds:.0f} s of processor time", flush=True
    )
    if options.keep and Path(options.keep).exists():
        data = ShotData.load(options.keep)
    else:
        device = clocked_device(156, np.random.default_rng(0), real_frames=True)
        sampler = ClockedSampler(device, 0)
        data = learn_device(ClockedBackend(device), sampler=sampler, shots=options.shots, seed=0, fit=False)
    if options.keep:
        data.save(options.keep)
    started = time.perf_counter()
    model = fit_device(data, progress=False)
    print(f"  {len(model.layers)} layers: {usage(started)}; ok {model.quality.ok}", *model.quality.warnings)


CASES = {"outcomes": outcomes, "trotter": trotter_steps, "chip": chip}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--shots", type=int, default=1_000_000)
    parser.add_argument("--keep", metavar="FILE", help="store the chip's shots there, or take them from it")
    options = parser.parse_args()
    for case in options.cases:
        print(case)
        CASES[case](options)


if __name__ == "__main__":
    main()
