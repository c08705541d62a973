"""Layers of `cz` and `rzz` whose exchange ignores the frames, against the truth.

python -m benchmarks.real_frames [--runs N] [--seed S] [--shots N] [--widths N ...] [--follows] [--keep FOLDER]
"""

import argparse
import time
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lindblad import LayerResult, ShotData, fit_layer, learn_layer

from .clocked_chain import ClockedBackend, ClockedDevice, ClockedSampler, coherent_terms, infidelity
from .clocked_chain.device import draw_chain

LARGEST_SWAP = 0.03


def draw(width: int, seed: int, *, follows: bool = False) -> tuple[ClockedDevice, QuantumCircuit]:
    """A chain with swaps of up to `LARGEST_SWAP`, and its layer: `cz` for even seeds, and `rzz` for odd ones."""
    rng = np.random.default_rng(seed)
    chain = draw_chain(width, rng, real_frames=not follows)
    gates = {
        key: replace(own, swap=rng.uniform(0, LARGEST_SWAP) * np.exp(2j * np.pi * rng.random()))
        if own.swap
        else own
        for key, own in chain.gates.items()
    }
    layer = QuantumCircuit(width)
    for edge in list(pairwise(range(width)))[::2]:
        if seed % 2:
            layer.rzz(rng.uniform(0.2, np.pi / 2), *edge)
        else:
            layer.cz(*edge)
    return ClockedDevice((replace(chain, gates=gates),)), layer


def measure(device: ClockedDevice, layer: QuantumCircuit, seed: int, shots: int) -> ShotData:
    backend = ClockedBackend(device, fractional=["rzz"])
    sampler = ClockedSampler(device, seed)
    return learn_layer(backend, layer, sampler=sampler, shots=shots, seed=seed, fit=False, progress=False)


def compared(result: LayerResult, device: ClockedDevice, layer: QuantumCircuit) -> dict[str, list[tuple]]:
    """By figure, each (estimate, truth)."""
    terms = coherent_terms(device, layer)

    def h(*qubits: int) -> float:
        return terms.get("".join("Z" if q in qubits else "I" for q in reversed(range(device.width))), 0.0)

    found = defaultdict(list, infidelity=[(result.infidelity, infidelity(device, layer))])
    for qubits, gate in result.gates.items():
        found["phase"] += [(gate.phases[qubit], 2 * h(qubit)) for qubit in qubits]
        if len(qubits) == 2:
            found["phase"].append((gate.conditional_phase, -4 * h(*qubits)))
            found["swap"].append((gate.swap, abs(device.chains[0].gates[gate.name, qubits].swap)))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=60)
    parser.add_argument("--seed", type=int, default=32000)
    parser.add_argument("--shots", type=int, default=100_000)
    parser.add_argument("--widths", type=int, nargs="+", default=[2, 3, 4], help="taken in turn")
    parser.add_argument("--follows", action="store_true", help="let the exchange follow the frames")
    parser.add_argument(
        "--keep", metavar="FOLDER", help="store the shots there, or refit those that it holds"
    )
    options = parser.parse_args()
    pairs = defaultdict(list)
    passed = 0
    for seed in range(options.seed, options.seed + options.runs):
        device, layer = draw(options.widths[seed % len(options.widths)], seed, follows=options.follows)
        path = options.keep and Path(options.keep, f"frames-{seed}-{options.shots}-{options.follows}.npz")
        started = time.process_time()
        data = ShotData.load(path) if path and path.exists() else measure(device, layer, seed, options.shots)
        if path:
            data.save(path)
        measured = time.process_time()
        result = fit_layer(data, progress=False)
        seconds = f"rounds {measured - started:.1f} s, fit {time.process_time() - measured:.1f} s"
        passed += result.quality.ok
        own = compared(result, device, layer)
        pulls = {
            name: " ".join(f"{(e.value - t) / e.stderr:+.1f}" for e, t in part) for name, part in own.items()
        }
        swaps = [f"{1e3 * e.value:.1f} ± {1e3 * e.stderr:.1f} for {1e3 * t:.1f}" for e, t in own["swap"]]
        print(
            f"  seed {seed}: pulls {pulls}; swaps {swaps} mrad; {seconds}",
            *result.quality.warnings,
            flush=True,
        )
        for name, part in own.items():
            pairs[name] += part
    print(f"{options.runs} runs, ok in {passed}")
    for name, part in pairs.items():
        errors, bars = (
            np.array([(e.value - t, e.stderr) for e, t in part if e.stderr < np.inf]).reshape(-1, 2).T
        )
        held = np.mean(abs(errors) < 1.96 * bars)
        print(
            f"  {name}: {len(errors)} of {len(part)} given; 95% intervals hold {held:.1%}, "
            f"worst pull {abs(errors / bars).max(initial=0):.1f}; median error bar {np.median(bars):.2g}"
        )


if __name__ == "__main__":
    main()
