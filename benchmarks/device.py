"""A device's model against the truth, on circuits that it has not seen.

python -m benchmarks.device [--runs N] [--seed S] [--shots N] [--widths N ...] [--real] [--validate] [--keep FOLDER]
"""

import argparse
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Pauli
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from qiskit_lindblad import DeviceModel, ShotData, fit_device, learn_device

from .clocked_chain import (
    ClockedBackend,
    ClockedDevice,
    ClockedSampler,
    clocked_device,
    final_state,
    probabilities,
)
from .clocked_chain.real import RealClockedSampler
from .device_circuits import KINDS, transpiled

# The truth under real noise comes from shots, which add about 0.002 to a distance.
TRUE_SHOTS = 1_000_000
MOVED_PHASE = 0.04


def draw(width: int, seed: int) -> ClockedDevice:
    return clocked_device(width, np.random.default_rng(seed), real_frames=True, longest=6)


def learned(device: ClockedDevice, seed: int, options: argparse.Namespace) -> DeviceModel:
    """The folder `keep` stores the shots and the model, or returns them."""
    stem = options.keep and Path(options.keep, f"device-{seed}-{options.shots}-{options.real}")
    if stem and stem.with_suffix(".model.npz").exists():
        return DeviceModel.load(stem.with_suffix(".model.npz"))
    if stem and stem.with_suffix(".npz").exists():
        data = ShotData.load(stem.with_suffix(".npz"))
    else:
        sampler = sampler_of(device, seed, options)
        data = learn_device(
            ClockedBackend(device), sampler=sampler, shots=options.shots, seed=seed, fit=False
        )
    if stem:
        data.save(stem.with_suffix(".npz"))
    model = fit_device(data, progress=False)
    if stem:
        model.save(stem.with_suffix(".model.npz"))
    return model


def sampler_of(
    device: ClockedDevice, seed: int, options: argparse.Namespace, stream: int = 0
) -> ClockedSampler:
    return (
        RealClockedSampler(device, seed, stream) if options.real else ClockedSampler(device, [seed, stream])
    )


def aer_probabilities(backend: ClockedBackend, circuit: QuantumCircuit) -> NDArray[np.float64]:
    """Of a circuit without measurements, under `NoiseModel.from_backend` with its delays and its readout errors."""
    scheduled = transpile(
        circuit, backend, optimization_level=0, scheduling_method="alap", layout_method="trivial"
    )
    scheduled.save_probabilities()
    simulator = AerSimulator(method="density_matrix", noise_model=NoiseModel.from_backend(backend))
    chances = simulator.run(scheduled, shots=1).result().data()["probabilities"]
    for qubit in range(backend.num_qubits):
        error = backend.target["measure"][qubit,].error
        chances = (
            np.array([[1 - error, error], [error, 1 - error]]) @ chances.reshape(-1, 2, 2**qubit)
        ).ravel()
    return chances


def true_probabilities(
    device: ClockedDevice, circuit: QuantumCircuit, seed: int, options: argparse.Namespace
) -> NDArray:
    if not options.real:
        return probabilities(device, circuit)
    shots = sampler_of(device, seed, options, 1).run([circuit], shots=TRUE_SHOTS).result()[0].data.meas.array
    return np.bincount(shots[:, 0], minlength=2**device.width) / TRUE_SHOTS


def pull(
    model: DeviceModel, device: ClockedDevice, circuit: QuantumCircuit, rng: np.random.Generator
) -> float:
    """Of a random Pauli string on one or two neighbouring qubits."""
    first = int(rng.integers(device.width - 1))
    letters = "".join(rng.choice(list("IXYZ"), 1)) + "".join(rng.choice(list("XYZ"), 1))
    label = "I" * (device.width - 2 - first) + letters + "I" * first
    found = model.predict(circuit, label)
    return (
        found.value - np.trace(Pauli(label).to_matrix() @ final_state(device, circuit)).real
    ) / found.stderr


def with_moved_phase(device: ClockedDevice, edge: tuple[int, int]) -> ClockedDevice:
    """One qubit's phase in one `cz` has moved. An rz(θ) is h_Z = θ/2."""
    (chain,) = device.chains
    gate = chain.gates["cz", edge]
    field = "Z", edge[:1]
    moved = replace(gate, hamiltonian=gate.hamiltonian | {field: gate.hamiltonian[field] + MOVED_PHASE / 2})
    return ClockedDevice((replace(chain, gates=chain.gates | {("cz", edge): moved}),))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--seed", type=int, default=34000)
    parser.add_argument("--shots", type=int, default=1_000_000)
    parser.add_argument("--widths", type=int, nargs="+", default=[4, 5, 4, 6], help="taken in turn")
    parser.add_argument("--real", action="store_true", help="add the real chain's noise to the idle dynamics")
    parser.add_argument(
        "--validate", action="store_true", help="also validate, as it is and with a moved phase"
    )
    parser.add_argument(
        "--keep", metavar="FOLDER", help="store the shots and the models there, or take them from it"
    )
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "The model's fit has failed")
    distances, pulls, verdicts = [], [], []
    for seed in range(options.seed, options.seed + options.runs):
        device = draw(options.widths[seed % len(options.widths)], seed)
        backend = ClockedBackend(device)
        started = time.process_time()
        model = learned(device, seed, options)
        print(
            f"seed {seed}, {device.width} qubits: {time.process_time() - started:.0f} s",
            *model.quality.warnings,
        )
        rng = np.random.default_rng([seed, 1])
        circuits = [transpiled(kind, backend, rng) for kind in KINDS]
        measured = [circuit.measure_all(inplace=False) for circuit in circuits]
        for circuit, whole in zip(circuits, measured, strict=True):
            truth = true_probabilities(device, whole, seed, options)
            predictions = model.probabilities(whole).value, aer_probabilities(backend, circuit)
            distances.append([np.abs(own - truth).sum() / 2 for own in predictions])
            pulls += [] if options.real else [pull(model, device, circuit, rng)]
            print(
                f"  {circuit.name}, {circuit.count_ops()['cz']} cz: distance {distances[-1][0]:.4f}, "
                f"Aer's {distances[-1][1]:.4f}; pull {np.round(pulls[-1:], 1)}",
                flush=True,
            )
        if options.validate:
            edge = device.edges[rng.integers(len(device.edges))]
            samplers = (sampler_of(own, seed, options, 2) for own in (device, with_moved_phase(device, edge)))
            verdicts.append([model.validate(backend, measured, sampler=own).ok for own in samplers])
            print(f"  validation ok: {verdicts[-1][0]}; with a moved phase: {verdicts[-1][1]}", flush=True)
    ours, aers = np.transpose(distances)
    print(
        f"{len(ours)} circuits: {np.mean(ours < 0.01):.0%} within 0.01; median distance {np.median(ours):.4f}, Aer's "
        f"{np.median(aers):.4f}; {np.exp(np.log(aers / ours).mean()):.1f} times nearer in the geometric mean"
    )
    if pulls:
        print(
            f"95% intervals of predict hold {np.mean(np.abs(pulls) < 1.96):.1%}; rms pull {np.std(pulls):.2f}"
        )
    if verdicts:
        alarms = len(verdicts) - np.sum(verdicts, axis=0)
        print(
            f"Of {len(verdicts)} validations, {alarms[0]} raise a false alarm, and {alarms[1]} notice the phase"
        )


if __name__ == "__main__":
    main()
