"""`learn_layer` against qiskit-noise-learning, on the same simulated layer: python -m benchmarks.noise_learning

Needs `pip install qiskit-noise-learning`. Both are scored on the twirled layer's learnable Pauli fidelities.
"""

import argparse
import time
from functools import reduce
from itertools import product

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PTM, Operator, Pauli, PauliLindbladMap, QubitSparsePauli, SuperOp
from qiskit_noise_learning.protocols import prepare_vanilla_program, process_vanilla_result
from samplomatic import InjectNoise, Twirl
from samplomatic.quantum_program import QuantumProgramResult

from qiskit_lindblad import Lindbladian, fit_layer
from qiskit_lindblad._pauli.labels import to_label
from qiskit_lindblad._simulation.transfer import transfer_matrices

from .layers import NoisyLayer, gate_error

WIDTH, EDGES, GATES = 4, [(0, 1), (1, 2), (2, 3)], [(0, 1), (2, 3)]
# The peer's depths count pairs of layers.
PEER = {"default": (32, (0, 1, 2, 4, 16, 32)), "deeper, more twirls": (128, (0, 2, 8, 16, 32, 64))}
LABELS = sorted(
    {
        to_label(zip(edge, codes, strict=True), WIDTH)
        for edge in EDGES
        for codes in product(range(4), repeat=2)
    }
)[1:]


def draw(rough: bool, rng: np.random.Generator) -> NoisyLayer:
    """Two `cz` of 0.3 to 0.8%. Unless `rough`, their error is Pauli noise alone and the pulses are perfect."""
    layer = QuantumCircuit(WIDTH)
    layer.cz(*zip(*GATES, strict=True))
    error = sum(
        (gate_error(WIDTH, gate, rng.uniform(3e-3, 8e-3), rng) for gate in GATES), Lindbladian({"IZZI": 5e-3})
    )
    options = {
        "readout_error": rng.uniform(0.01, 0.03, (WIDTH, 2)),
        "preparation_error": rng.uniform(0.003, 0.015, WIDTH),
    }
    if not rough:
        error = Lindbladian(None, {(p, q): rate for (p, q), rate in error.dissipator.items() if p == q})
    return NoisyLayer(
        layer, error, [], options | {"pulse_error": rough * rng.normal(0, 0.01, (WIDTH, 2))}, EDGES
    )


def run_item(item, shots: int, truth: NoisyLayer, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """One of the peer's templates, by transfer matrices, for all its twirls at once."""
    sets, twirls = item.shape
    drawn = [
        item.samplex.sample(item.samplex_arguments[i, 0], num_randomizations=twirls, rng=rng)
        for i in range(sets)
    ]
    angles, circuit = np.concatenate([own["parameter_values"] for own in drawn]).astype(float), item.circuit
    bindings, options = dict(zip(circuit.parameters, angles.T, strict=True)), truth.options
    noisy = PTM(SuperOp(Operator(truth.layer)).compose(truth.error.to_superop(1.0))).data.real
    start = reduce(np.kron, [[1, 0, 0, 1 - 2 * chance] for chance in options["preparation_error"][::-1]])
    states, waiting = np.tile(start, (len(angles), 1)), [np.eye(4)] * WIDTH

    def turned(states: np.ndarray) -> np.ndarray:
        for qubit in range(WIDTH):
            states = np.broadcast_to(waiting[qubit], (len(angles), 4, 4))[:, None] @ states.reshape(
                len(angles), -1, 4, 4**qubit
            )
            waiting[qubit] = np.eye(4)
        return states.reshape(len(angles), -1)

    for step in circuit.data:
        qubit = circuit.find_bit(step.qubits[0]).index
        if step.name == "cz" and qubit == GATES[0][0]:
            states = turned(states) @ noisy.T
        for matrix in (
            transfer_matrices(step, bindings, tuple(options["pulse_error"][qubit]))
            if step.name in ("rz", "sx")
            else ()
        ):
            waiting[qubit] = matrix @ waiting[qubit]
    reads = [
        np.array([[1 - up, down], [up, 1 - down]]) @ [[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]]
        for up, down in options["readout_error"]
    ]
    edges = (turned(states) @ reduce(np.kron, reads[::-1]).T).cumsum(axis=1)
    outcomes = (rng.random((len(angles), shots, 1)) > edges[:, None, :-1]).sum(axis=2)
    bits = (outcomes[..., None] >> np.arange(WIDTH) & 1).astype(bool).reshape(sets, twirls, shots, WIDTH)
    name = circuit.cregs[0].name
    return {
        name: bits,
        f"measurement_flips.{name}": np.array([own[f"measurement_flips.{name}"] for own in drawn]),
    }


def peer(
    truth: NoisyLayer, name: str, budget: int, rng: np.random.Generator
) -> tuple[PauliLindbladMap, float]:
    backend, boxed = (
        GenericBackendV2(WIDTH, ["cz", "sx", "x", "rz"], coupling_map=[*map(list, EDGES)], seed=1),
        QuantumCircuit(WIDTH),
    )
    with boxed.box([Twirl(), InjectNoise("layer")]):
        boxed.cz(*zip(*GATES, strict=True))
    twirls, depths = PEER[name]
    program = prepare_vanilla_program(backend, [boxed[0]], twirls, fragment_depths=depths)
    shots = budget // sum(np.prod(item.shape) for item in program.items)
    result = QuantumProgramResult(
        [run_item(item, shots, truth, rng) for item in program.items], program.passthrough_data
    )
    start = time.process_time()
    return process_vanilla_result(result)[0][0], time.process_time() - start


def errors(learned: PauliLindbladMap, truth: NoisyLayer) -> np.ndarray:
    """Of √(f_P f_UPU†), for the Paulis on one qubit or on a coupled pair."""
    true, found = np.diag(PTM(truth.error.to_superop(1.0)).data).real, []
    for label in LABELS:
        pair = label, Pauli(label).evolve(truth.layer).to_label().lstrip("-")
        exact = np.prod([true[int(own.translate(str.maketrans("IXYZ", "0123")), 4)] for own in pair])
        found.append(
            np.sqrt(np.prod([learned.pauli_fidelity(QubitSparsePauli(own)) for own in pair])) - np.sqrt(exact)
        )
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--seed", type=int, default=3000)
    parser.add_argument("--shots", type=int, default=1_000_000)
    options = parser.parse_args()
    for rough in False, True:
        scores: dict[str, list] = {}
        for seed in range(options.seed, options.seed + options.runs):
            truth = draw(rough, rng := np.random.default_rng(seed))
            learned = {f"peer, {name}": peer(truth, name, options.shots, rng) for name in PEER}
            data, start = truth.learn(seed, shots=options.shots, fit=False), time.process_time()
            learned["learn_layer"] = (
                fit_layer(data, progress=False).to_pauli_lindblad_map(),
                time.process_time() - start,
            )
            for name, (channel, seconds) in learned.items():
                scores.setdefault(name, []).append((np.mean(errors(channel, truth) ** 2), seconds))
        print("coherent errors, damping and faulty pulses" if rough else "Pauli noise alone")
        for name, own in scores.items():
            squares, seconds = np.mean(own, axis=0)
            print(f"  {name}: rms error {np.sqrt(squares):.2e}, analysis {seconds:.1f} s of CPU", flush=True)


if __name__ == "__main__":
    main()
