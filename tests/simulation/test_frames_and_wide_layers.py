"""Real frames, an `x` with its own error, and layers of more than five connected qubits."""

import numpy as np
import pytest
from layer_oracle import channel, circuit
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp, Statevector
from scipy.linalg import expm
from scipy.stats import chisquare

from qiskit_lindblad import Lindbladian, LindbladSampler, LindbladSimulator

SHOTS = 20_000


def assert_follows(sampler, sent, chances):
    shots = sampler.run([sent], shots=SHOTS).result()[0].data.meas.array[:, 0]
    assert chisquare(np.bincount(shots, minlength=len(chances)), SHOTS * chances).pvalue > 1e-3


def repeated(layer, depth, between):
    sent = QuantumCircuit(layer.num_qubits)
    sent.sx(range(layer.num_qubits))
    sent.rz(0.4, 0)
    for done in range(depth):
        sent.barrier()
        sent.compose(layer, inplace=True)
        sent.barrier()
        sent.compose(between if done < depth - 1 else QuantumCircuit(1), inplace=True)
    sent.sx(range(layer.num_qubits))
    sent.measure_all()
    return sent


@pytest.mark.parametrize("pair", [(0, 1), (1, 0)])
def test_an_exchange_ignores_rz_and_advances_with_time(pair):
    layer = circuit(2, ("cz", 0, 1))
    sampler = LindbladSampler(
        Lindbladian(num_qubits=2), layer=layer, exchange={pair: (0.3, 0.5, 0.2)}, seed=1
    )

    def pulse(phase):
        return Operator(circuit(1, ("r", np.pi / 2, -phase, 0)))

    # As the device does it: rz only moves the phase of the later pulses.
    state = Statevector.from_label("00").evolve(pulse(0), [0]).evolve(pulse(0), [1])
    for done in range(3):
        hop = np.zeros((4, 4), complex)
        hop[2, 1] = 0.3 * np.exp(1j * (0.5 * done + 0.2 * (1 + done)))
        state = state.evolve(layer).evolve(Operator(expm(-1j * (hop + hop.conj().T))), list(pair))
        state = state.evolve(pulse(1.1 * (done + 1)), [1]) if done < 2 else state
    state = state.evolve(pulse(0.4), [0]).evolve(pulse(2.2), [1])
    assert_follows(sampler, repeated(layer, 3, circuit(2, ("rz", 1.1, 1), ("sx", 1))), state.probabilities())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"exchange": {(0, 2): (0.1, 0, 0)}}, r"no simulated layer has a gate on \(0, 2\)"),
        ({"exchange": {(0, 1): 0.1}}, "not to 0.1"),
        ({"x_error": (0.1, 0.2)}, r"x_error must be a triple"),
    ],
)
def test_wrong_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        LindbladSampler(Lindbladian(num_qubits=3), layer=circuit(3, ("cz", 0, 1)), **options)


def test_x_has_its_own_error():
    sent = circuit(1, ("sx", 0), ("x", 0), ("rz", 1.0, 0), ("x", 0), ("sx", 0))
    sent.measure_all()
    faulty = Operator(expm(-0.5j * SparsePauliOp(["X", "Y", "Z"], [np.pi + 0.3, 0.2, -0.4]).to_matrix()))
    half = circuit(1, ("sx", 0))
    state = Statevector(half).evolve(faulty).evolve(circuit(1, ("rz", 1.0, 0))).evolve(faulty).evolve(half)
    sampler = LindbladSampler(Lindbladian(num_qubits=1), x_error=(0.3, 0.2, -0.4), seed=1)
    assert_follows(sampler, sent, state.probabilities())


@pytest.mark.slow
def test_six_connected_qubits_may_have_any_gates_and_terms():
    part = Lindbladian.from_jumps(
        [({"IXI": 1, "IYZ": 0.6j}, 0.05), ("ZII", 0.03)], hamiltonian={"XXI": 0.1, "IZY": 0.2}
    )
    shifted = [
        Lindbladian(
            {high + p + low: h for p, h in part.hamiltonian.items()},
            {(high + p + low, high + q + low): a for (p, q), a in part.dissipator.items()},
        )
        for high, low in (("III", ""), ("", "III"))
    ]
    layer = circuit(6, ("ecr", 0, 1), ("cz", 2, 3), ("sx", 4))
    sampler = LindbladSampler(shifted[0] + shifted[1], layer=layer, seed=1)
    every = circuit(6, ("sx", range(6)))
    state = DensityMatrix(every).evolve(circuit(6, ("rz", 0.4, 0)))
    for done in range(3):
        state = state.evolve(layer).evolve(channel(part), [0, 1, 2]).evolve(channel(part), [3, 4, 5])
        state = state.evolve(circuit(6, ("x", 2))) if done < 2 else state
    assert_follows(sampler, repeated(layer, 3, circuit(6, ("x", 2))), state.evolve(every).probabilities())


def test_a_chip_runs_its_other_terms_twirled_and_says_so():
    layer = circuit(12, ("cz", range(0, 12, 2), range(1, 12, 2)))
    chain = {"I" * (10 - qubit) + "ZZ" + "I" * qubit: 0.01 for qubit in range(11)}
    with pytest.warns(UserWarning, match="as under a Pauli twirl.*X0 X1"):
        backend = LindbladSimulator(Lindbladian(chain | {"I" * 10 + "XX": 0.2}), layer=layer, seed=1)
    sent = QuantumCircuit(12)
    sent.barrier(), sent.compose(layer, inplace=True), sent.measure_all()
    counts = backend.run(sent, shots=SHOTS).result().get_counts()
    assert counts["0" * 10 + "11"] / SHOTS == pytest.approx(np.sin(0.2) ** 2, abs=0.006)
