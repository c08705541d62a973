"""What a device's model gains for a circuit, judged by the true device.

python -m benchmarks.device_uses improve|code [--runs N] [--seed S] [--shots N] [--widths N ...] [--keep FOLDER]
python -m benchmarks.device_uses layouts [--runs N] [--seed S] [--shots N]
python -m benchmarks.device_uses speed
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import XGate
from qiskit.quantum_info import Statevector
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import (
    ALAPScheduleAnalysis,
    ContextAwareDynamicalDecoupling,
    PadDynamicalDecoupling,
)

from qiskit_lindblad import learn_device
from qiskit_lindblad._circuit_tools.improving import improvement

from .clocked_chain import ClockedBackend, ClockedDevice, ClockedSampler, clocked_device, final_state
from .device import draw, learned
from .device_circuits import KINDS, transpiled, trotter
from .exact_noise import exact_noise
from .repetition_code import code_figures


def true_infidelity(device: ClockedDevice, circuit: QuantumCircuit, meant: QuantumCircuit) -> float:
    state = Statevector(meant).data
    return float(1 - (state.conj() @ final_state(device, circuit) @ state).real)


def without_coherent_errors(device: ClockedDevice) -> ClockedDevice:
    (chain,) = device.chains
    pulses = {key: replace(own, rotation=np.zeros(3)) for key, own in chain.pulses.items()}
    gates = {key: replace(own, hamiltonian={}, swap=0.0) for key, own in chain.gates.items()}
    return ClockedDevice((replace(chain, detunings=0 * chain.detunings, zz={}, pulses=pulses, gates=gates),))


def decoupled_by_qiskit(circuit: QuantumCircuit, backend: ClockedBackend) -> Iterator[QuantumCircuit]:
    target = backend.target
    for own in (
        PadDynamicalDecoupling(dd_sequence=[XGate()] * 2, target=target),
        ContextAwareDynamicalDecoupling(target),
    ):
        yield PassManager([ALAPScheduleAnalysis(target=target), own]).run(circuit)


def improve(options: argparse.Namespace) -> None:
    rows = []
    for seed in range(options.seed, options.seed + options.runs):
        device = draw(options.widths[seed % len(options.widths)], seed)
        backend = ClockedBackend(device)
        model = learned(device, seed, options)
        rng = np.random.default_rng([seed, 2])
        for kind in KINDS:
            circuit = transpiled(kind, backend, rng)
            found = model.improvement(circuit)
            others = circuit, found.circuit, *decoupled_by_qiskit(circuit, backend)
            plain, improved, *by_qiskit = (true_infidelity(device, own, circuit) for own in others)
            floor = true_infidelity(without_coherent_errors(device), circuit, circuit)
            rows.append((plain, improved, min(by_qiskit), floor, found.gain))
            print(
                f"seed {seed}, {kind}: plain {plain:.4f}, improved {improved:.4f}, Qiskit's {min(by_qiskit):.4f}, "
                f"without coherent errors {floor:.4f}; predicted gain {found.gain:.4f}; {found.gaps} gaps",
                flush=True,
            )
    plain, improved, by_qiskit, floor, predicted = np.transpose(rows)
    gains = plain - improved
    misses = np.abs(predicted - gains) / np.abs(gains).clip(1e-9)
    print(f"{len(rows)} circuits. The improved infidelity is, at most and in the median,")
    for name, other in ("the plain circuit's", plain), ("that of Qiskit's better decoupling", by_qiskit):
        print(f"  {np.max(improved / other):.4f} and {np.median(improved / other):.3f} times {name}.")
    print(f"Qiskit's better decoupling is worse than none for {np.sum(by_qiskit > plain)}.")
    print(f"In the median, {np.median(gains / (plain - floor)):.0%} of the cost of coherent errors goes.")
    print(
        f"The predicted gain is off by {np.median(misses):.0%} in the median, and by "
        f"{abs(predicted.sum() / gains.sum() - 1):.0%} in sum. It is within a quarter for {np.mean(misses < 0.25):.0%}."
    )


def with_outliers(rng: np.random.Generator) -> ClockedDevice:
    """Four chains of three. One has a tenfold ZZ, one a tenfold detuning, and one a fifth of a T1."""
    chains = list(clocked_device(12, rng, real_frames=True).chains)
    coupled, detuned, short = rng.permutation(4)[:3]
    edge = [(0, 1), (1, 2)][rng.integers(2)]
    chains[coupled] = replace(chains[coupled], zz=chains[coupled].zz | {edge: 10 * chains[coupled].zz[edge]})
    is_hit = np.arange(3) == rng.integers(3)
    chains[detuned] = replace(chains[detuned], detunings=chains[detuned].detunings * np.where(is_hit, 10, 1))
    factors = np.where(np.arange(3) == rng.integers(3), 0.2, 1)
    chains[short] = replace(chains[short], t1=chains[short].t1 * factors, t2=chains[short].t2 * factors)
    return ClockedDevice(tuple(chains))


def on_its_chain(device: ClockedDevice, circuit: QuantumCircuit) -> float:
    """The true infidelity of a circuit that lies on one chain."""
    used = {circuit.find_bit(bit).index for item in circuit.data if item.name == "cz" for bit in item.qubits}
    chain, qubits = next(
        pair for pair in zip(device.chains, device.qubits, strict=True) if used <= set(pair[1])
    )
    own = QuantumCircuit(len(chain))
    for item in circuit.data:
        if inside := [qubits.index(q) for bit in item.qubits if (q := circuit.find_bit(bit).index) in qubits]:
            own.append(item.operation, inside)
    return true_infidelity(ClockedDevice((chain,)), own, own)


def layouts(options: argparse.Namespace) -> None:
    rows = []
    for seed in range(options.seed, options.seed + options.runs):
        rng = np.random.default_rng(seed)
        device = with_outliers(rng)
        backend = ClockedBackend(device)
        model = learn_device(backend, sampler=ClockedSampler(device, seed), shots=options.shots, seed=seed)
        for kind, make in KINDS.items():
            circuit = transpile(make(3, rng), backend, optimization_level=3, seed_transpiler=seed)
            ranked = [on_its_chain(device, own.circuit) for own in model.rank_layouts(circuit, 8).layouts]
            rows.append((on_its_chain(device, circuit), ranked[0], min(ranked)))
            print(
                f"seed {seed}, {kind}: by the calibration, chosen and best", np.round(rows[-1], 4), flush=True
            )
    calibrated, chosen, best = np.log(rows).T
    print(
        f"{len(rows)} circuits: the calibration's layouts have {np.exp(np.mean(calibrated - chosen)):.2f} times the "
        f"infidelity in the geometric mean, from {np.exp(np.min(calibrated - chosen)):.2f} to "
        f"{np.exp(np.max(calibrated - chosen)):.2f}. "
        f"The chosen have {np.exp(np.mean(chosen - best)):.3f} times the best."
    )


def code(options: argparse.Namespace) -> None:
    for seed in range(options.seed, options.seed + options.runs):
        print(f"seed {seed}:", code_figures(seed, options), flush=True)


def speed(options: argparse.Namespace) -> None:
    """One chain of 100 qubits, with its true noise in place of a fit. Every fourth step is followed by a wait."""
    rng = np.random.default_rng(options.seed)
    device = clocked_device(100, rng, longest=100)
    circuit = QuantumCircuit(100)
    for step in range(26):
        circuit.compose(trotter(100, rng, 1), inplace=True)
        if step % 4 == 3:
            circuit.delay(1000)
    circuit = transpile(circuit, ClockedBackend(device), initial_layout=range(100), seed_transpiler=1)
    noise = exact_noise(device)
    started = time.process_time()
    found = improvement(noise, circuit, True)
    print(
        f"{circuit.count_ops()['cz']} cz among {len(circuit)} instructions: {time.process_time() - started:.1f} s"
    )
    print(found)


def main() -> None:
    parts = {own.__name__: own for own in (improve, layouts, code, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--seed", type=int, default=34000)
    parser.add_argument("--shots", type=int, default=1_000_000)
    parser.add_argument("--widths", type=int, nargs="+", default=[4, 5, 4, 6], help="taken in turn")
    parser.add_argument(
        "--keep", metavar="FOLDER", help="store the shots and the models there, or take them from it"
    )
    parser.set_defaults(real=False)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "The model's fit has failed")
    parts[options.part](options)


if __name__ == "__main__":
    main()
