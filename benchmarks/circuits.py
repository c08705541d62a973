"""The bias that a circuit's maps leave: python -m benchmarks.circuits [pauli | rough | chip] [--runs N] [--peer]

The bias of a stabilizer is its true signal over the one that the maps predict, less 1. That is what exact error
cancellation with those maps would leave. `--peer` needs `pip install qiskit-noise-learning`.
"""

import argparse
import resource
import time
import warnings
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PTM, Clifford, Pauli, PauliLindbladMap, QubitSparsePauli

from qiskit_lindblad import (
    CircuitResult,
    Lindbladian,
    LindbladSampler,
    ShotData,
    fit_circuit,
    learn_circuit,
    plan,
)
from qiskit_lindblad._pauli.labels import to_label

from .layers import gate_error
from .models import distant_groups, z_label

GATE_ERROR = 6e-3
SX_ERROR = 4.5e-4
SHALLOW, DEEP = (1, 2, 3, 4), (22,)


class Maps(NamedTuple):
    """What a learner returns, all on the device's qubits. A layer's map follows its gates."""

    preparation: PauliLindbladMap
    layers: list[PauliLindbladMap]
    readout: PauliLindbladMap

    @classmethod
    def of(cls, noise: CircuitResult) -> "Maps":
        return cls(noise.preparation_map, [own for _, own in noise.layer_noise_model], noise.readout_map)


@dataclass
class Device:
    backend: BackendV2
    layers: list[QuantumCircuit]
    errors: list[Lindbladian]
    options: dict[str, Any]

    @property
    def width(self) -> int:
        return self.errors[0].num_qubits

    def sampler(self, seed: int) -> LindbladSampler:
        return LindbladSampler(self.errors, layer=self.layers, seed=seed, **self.options)

    def boxed(self, qubits: Any = None) -> QuantumCircuit:
        """Each layer in a twirled box that holds these qubits, or all."""
        from samplomatic import InjectNoise, Twirl

        circuit = QuantumCircuit(self.width)
        for index, layer in enumerate(self.layers):
            with circuit.box([Twirl(), InjectNoise(f"layer{index}", site="after")]):
                circuit.noop(*(range(self.width) if qubits is None else qubits))
                for item in layer.data:
                    circuit.append(item)
        return circuit

    def learn(self, shots: int, seed: int, qubits: Any = None, **options: Any) -> Any:
        boxes = list(self.boxed(qubits).data)
        sampler = self.sampler(seed)
        return learn_circuit(
            self.backend, boxes, shots=shots, sampler=sampler, seed=seed, progress=False, **options
        )

    @cached_property
    def _fidelities(self) -> list[np.ndarray]:
        """A twirl leaves the diagonal of each error's transfer matrix."""
        return [np.diag(PTM(error.to_superop(1.0)).data).real for error in self.errors]

    def biases(
        self, maps: Maps, depths: tuple[int, ...], rng: np.random.Generator, count: int = 300
    ) -> np.ndarray:
        """Of random stabilizers of circuits that alternate the layers, with random Clifford gates in each dressing."""
        dressing = (1 - 4 / 3 * self.options["pulse_infidelity"]) ** 2
        preparation = 1 - 2 * self.options["preparation_error"]
        readout = 1 - self.options["readout_error"].sum(axis=1)
        cliffords = [Clifford(layer) for layer in self.layers]
        found = []
        for depth in np.resize(depths, count):
            held = np.array([rng.integers(1, 2**self.width) >> np.arange(self.width) & 1], dtype=bool)[0]
            true = preparation[held].prod()
            predicted = _flip_fidelity(maps.preparation, held)
            for layer in (rng.integers(len(cliffords)) + np.arange(depth)) % len(cliffords):
                # A random one-qubit Clifford gate gives a string any letter, where it has one.
                codes = rng.integers(1, 4, self.width) * held
                label = to_label(enumerate(codes), self.width)
                label = Pauli(label).evolve(cliffords[layer], frame="s").to_label().lstrip("-")
                true *= dressing ** held.sum() * self._fidelities[layer][int(label.translate(_DIGITS), 4)]
                predicted *= maps.layers[layer].pauli_fidelity(QubitSparsePauli(label))
                held = np.array([letter != "I" for letter in label[::-1]])
            true *= dressing ** held.sum() * readout[held].prod()
            found.append(true / (predicted * _flip_fidelity(maps.readout, held)) - 1)
        return np.array(found)


_DIGITS = str.maketrans("IXYZ", "0123")


def _flip_fidelity(flips: PauliLindbladMap, held: np.ndarray) -> float:
    return flips.pauli_fidelity(QubitSparsePauli("".join("IZ"[int(own)] for own in held[::-1])))


def _layer(width: int, pairs: Any, gate: str = "cz") -> QuantumCircuit:
    layer = QuantumCircuit(width)
    for pair in pairs:
        getattr(layer, gate)(*pair)
    return layer


def _spam(width: int, rng: np.random.Generator) -> dict[str, Any]:
    return {
        "preparation_error": rng.uniform(0.002, 0.012, width),
        "readout_error": rng.uniform(0.01, 0.02, (width, 2)),
    }


def _pauli_noise(width: int, pair: tuple[int, int], total: float, rng: np.random.Generator) -> Lindbladian:
    """Most of it lies on a few of the 15 strings, so a string and its image differ much."""
    labels = [to_label(zip(pair, codes, strict=True), width) for codes in product(range(4), repeat=2)][1:]
    rates = total * rng.dirichlet(np.full(len(labels), 0.5))
    return Lindbladian({}, {(label, label): rate for label, rate in zip(labels, rates, strict=True)})


def chain(rng: np.random.Generator, *, rough: bool = False, width: int = 4, gate: str = "cz") -> Device:
    """The two layers of a chain. A `rough` gate has damping and coherent errors, and ZZ joins the other edges."""
    edges = [(qubit, qubit + 1) for qubit in range(width - 1)]
    errors = []
    for pairs in edges[::2], edges[1::2]:
        if rough:
            crosstalk = {
                z_label(width, *edge): rng.uniform(3e-3, 1e-2) for edge in edges if edge not in pairs
            }
            parts = [gate_error(width, pair, GATE_ERROR, rng, 0.5) for pair in pairs]
            errors.append(sum(parts, Lindbladian(crosstalk)))
        else:
            parts = [_pauli_noise(width, pair, GATE_ERROR, rng) for pair in pairs]
            errors.append(sum(parts[1:], parts[0]))
    backend = GenericBackendV2(width, [gate, "sx", "x", "rz"], coupling_map=[*map(list, edges)], seed=1)
    layers = [_layer(width, pairs, gate) for pairs in (edges[::2], edges[1::2])]
    return Device(backend, layers, errors, _spam(width, rng) | {"pulse_infidelity": SX_ERROR})


def chip(rng: np.random.Generator) -> tuple[Device, list[str]]:
    """FakeFez's three layers with its published gate errors, ZZ on the other edges, and a hidden ZZ in each layer."""
    import rustworkx
    from qiskit_ibm_runtime.fake_provider import FakeFez

    backend = FakeFez()
    width = backend.num_qubits
    edges = sorted({tuple(sorted(edge)) for edge in backend.coupling_map})
    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list(edges)
    colours = rustworkx.graph_bipartite_edge_color(graph)
    layers, errors, hidden = [], [], []
    for colour in range(3):
        pairs = [edge for index, edge in enumerate(edges) if colours[index] == colour]
        idle = set(range(width)).difference(*pairs)
        parts = [gate_error(width, (qubit,), rng.uniform(3e-4, 1e-3), rng) for qubit in idle]
        for pair in pairs:
            published = backend.target["cz"][pair].error
            # At this rate of all 15 strings together, a layer leaves a fifth of any signal.
            is_dead = published >= 0.5
            parts.append(
                _depolarising(width, pair, 1.5) if is_dead else gate_error(width, pair, published, rng)
            )
        terms = {z_label(width, *edge): rng.uniform(3e-4, 1.5e-3) for edge in edges if edge not in pairs}
        sound = {qubit for pair in pairs if backend.target["cz"][pair].error < 0.01 for qubit in pair} | idle
        hidden.append(z_label(width, *distant_groups(sorted(sound), edges, [2], rng)[0]))
        errors.append(sum(parts, Lindbladian(terms | {hidden[-1]: 2e-3})))
        layers.append(_layer(width, pairs))
    return Device(backend, layers, errors, _spam(width, rng)), hidden


def _depolarising(width: int, pair: tuple[int, int], total: float) -> Lindbladian:
    labels = [to_label(zip(pair, codes, strict=True), width) for codes in product(range(4), repeat=2)][1:]
    return Lindbladian({}, {(label, label): total / len(labels) for label in labels})


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def run_chains(options: argparse.Namespace) -> None:
    scores = defaultdict(list)
    for seed in range(options.seed, options.seed + options.runs):
        device = chain(np.random.default_rng(seed), rough=options.case == "rough")
        data = device.learn(options.shots, seed, fit=False)
        start = time.process_time()
        noise = fit_circuit(data, progress=False)
        learned = {"learn_circuit": (Maps.of(noise), time.process_time() - start)}
        if options.peer:
            from .circuit_peer import DESIGNS, learn_with_peer

            learned |= {
                f"peer, {name}": learn_with_peer(device, name, options.shots, seed) for name in DESIGNS
            }
        for name, (maps, seconds) in learned.items():
            biases = [_rms(device.biases(maps, own, np.random.default_rng(seed))) for own in (SHALLOW, DEEP)]
            scores[name].append((*biases, seconds))
            print(f"  seed {seed}, {name}: {biases[0]:.2%} and {biases[1]:.2%}", flush=True)
        print(f"  seed {seed}: χ²/dof {noise.quality.chi2_per_dof:.2f}", *noise.quality.warnings)
    for name, own in scores.items():
        shallow, deep, seconds = np.transpose(own)
        print(
            f"{name}: rms bias {_rms(shallow):.2%} (worst run {shallow.max():.2%}) at up to 4 boxes, {_rms(deep):.2%} "
            f"({deep.max():.2%}) at 22; analysis {seconds.mean():.1f} s of CPU"
        )


def run_chip(seed: int, shots: int, folder: Path | None) -> None:
    device, hidden = chip(np.random.default_rng(seed))
    file = folder / f"circuit_chip_{seed}_{shots}.npz" if folder else None
    if file and file.exists():
        data = ShotData.load(file)
    else:
        planned = plan(device.backend, circuits=list(device.boxed().data), shots=shots, seed=seed)
        print(
            f"  seed {seed}: {planned.rounds} rounds, {planned.jobs} jobs, {planned.seconds:.0f} s of processor time"
        )
        data = device.learn(shots, seed, fit=False)
        if file:
            data.save(file)
    start = time.perf_counter()
    noise = fit_circuit(data, progress=False)
    seconds = time.perf_counter() - start
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"  seed {seed}: analysis {seconds:.0f} s, {memory:.1f} GB; ok {noise.quality.ok}",
        *noise.quality.warnings,
    )

    pulls, shares = [], []
    for cost in noise._costs["gate"]:
        error = device.errors[cost.layer]
        inside = {*error.hamiltonian, *(p for p, q in error.dissipator if p == q)}
        inside = [label for label in inside if _support(label) <= set(cost.qubits)]
        true = sum(error.hamiltonian.get(p, 0) ** 2 + error.dissipator.get((p, p), 0).real for p in inside)
        if len(cost.qubits) == 2 and cost.rate.stderr < np.inf:
            pulls.append((cost.rate.value - true) / cost.rate.stderr)
            shares.append(cost.rate.value / true - 1)
    print(
        f"  maps of {len(pulls)} gates: rms error {_rms(shares):.1%}, 95% intervals hold "
        f"{np.mean(np.abs(pulls) < 1.96):.1%}; χ²/dof {noise.quality.chi2_per_dof:.2f}"
    )
    for layer, error, label in zip(noise.layers, device.errors, hidden, strict=True):
        false = [own for own in layer.hamiltonian_terms if own not in error.hamiltonian]
        print(
            f"  hidden ZZ of 2 mrad: {layer.hamiltonian_terms.get(label, 'missed')}; {len(false)} false terms"
        )


def _support(label: str) -> set[int]:
    return {qubit for qubit, letter in enumerate(reversed(label)) if letter != "I"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="pauli", choices=["pauli", "rough", "chip"])
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--seed", type=int, default=3000)
    parser.add_argument("--shots", type=int, help="by default 2e6, and 1e6 on the chip")
    parser.add_argument("--peer", action="store_true", help="also run qiskit-noise-learning")
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="keep a chip's shots there, or take them from it"
    )
    options = parser.parse_args()
    options.shots = options.shots or (1_000_000 if options.case == "chip" else 2_000_000)
    if options.case != "chip":
        return run_chains(options)
    warnings.filterwarnings("ignore", "The backend reports|Qubit .* was asked for")
    for seed in range(options.seed, options.seed + options.runs):
        run_chip(seed, options.shots, options.keep)


if __name__ == "__main__":
    main()
