"""The clocked chain against QuTiP, which integrates the same description in continuous time."""

from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Chi, Operator, SuperOp
from scipy.linalg import logm
from scipy.stats import chisquare

from benchmarks.clocked_chain import (
    ClockedDevice,
    ClockedSampler,
    clocked_device,
    coherent_terms,
    cz_layer,
    infidelity,
    probabilities,
)
from benchmarks.clocked_chain.density import gaussian_nodes
from benchmarks.clocked_chain.device import draw_chain

TICK = 32e-9
PAULIS = {"X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}


class Oracle:
    """One chain at fixed slow detunings."""

    def __init__(self, chain, slow=0.0):
        self.chain = chain
        self.hamiltonian = sum(np.pi * f * self.on("Z", [q]) for q, f in enumerate(chain.detunings + slow))
        self.hamiltonian += sum(np.pi / 2 * shift * self.on("ZZ", pair) for pair, shift in chain.zz.items())
        self.jumps = []
        for q, (t1, t2) in enumerate(zip(chain.t1, chain.t2, strict=True)):
            self.jumps += [self.embed({q: qutip.destroy(2)}) / np.sqrt(t1)]
            self.jumps += [self.embed({q: qutip.num(2)}) * np.sqrt(2 / t2 - 1 / t1)]

    def embed(self, factors):
        return qutip.tensor([factors.get(q, qutip.qeye(2)) for q in reversed(range(len(self.chain)))])

    def on(self, letters, qubits):
        return self.embed({q: PAULIS[letter] for letter, q in zip(letters, qubits, strict=True)})

    def during(self, seconds, drive=0, jumps=()):
        generator = qutip.liouvillian(self.hamiltonian + drive, [*self.jumps, *jumps])
        return (seconds * generator).to("dense").expm()

    def pulses(self, name, qubits):
        drive, jumps = 0, []
        for q in qubits:
            error = self.chain.pulses[name, q]
            vector = error.rotation + np.array([np.pi if name == "x" else np.pi / 2, 0, 0])
            drive += sum(angle / (2 * TICK) * self.on(p, [q]) for p, angle in zip("XYZ", vector, strict=True))
            jumps += [np.sqrt(error.infidelity / (3 * TICK)) * self.on(p, [q]) for p in "XYZ"]
        return self.during(TICK, drive, jumps)

    def cz(self, *pair, phase=0.0):
        """The exchange has gained this `phase`."""
        error = self.chain.gates["cz", pair]
        rotation = qutip.to_super((-1j * sum(h * self.on(*p) for p, h in error.hamiltonian.items())).expm())
        hop = (
            error.swap
            * np.exp(1j * phase)
            * self.embed({pair[0]: qutip.destroy(2), pair[1]: qutip.create(2)})
        )
        exchange = qutip.to_super((-1j * (hop + hop.dag())).expm())
        noise = qutip.liouvillian(None, [np.sqrt(a) * self.on(*pauli) for pauli, a in error.rates.items()])
        drive = np.pi / (2 * TICK) * self.embed(dict.fromkeys(pair, qutip.num(2)))
        return noise.to("dense").expm() * exchange * rotation * self.during(2 * TICK, drive)

    def rz(self, angle, qubit):
        return qutip.to_super((-0.5j * angle * self.on("Z", [qubit])).expm())

    def probabilities(self, channel):
        state = self.embed({q: qutip.qdiags([[1 - p, p]], 0) for q, p in enumerate(self.chain.preparation)})
        misreads = {q: qutip.Qobj([[1 - a, b], [a, 1 - b]]) for q, (a, b) in enumerate(self.chain.readout)}
        return self.embed(misreads).full().real @ channel(state).diag().real


def repeated(width, depth, pulse):
    """A parameterised preparation, `depth` times cz(0, 1) and `pulse`, and a change of basis."""
    circuit = QuantumCircuit(width)
    circuit.sx(range(width))
    circuit.rz(Parameter("a"), 1)
    circuit.barrier()
    for _ in range(depth):
        circuit.cz(0, 1)
        circuit.barrier()
        pulse(circuit)
        circuit.barrier()
    circuit.rz(0.7, 0)
    circuit.sx(range(width))
    circuit.measure_all()
    return circuit


def expected(oracle, angle, depth, between):
    everywhere = oracle.pulses("sx", range(len(oracle.chain)))
    cycles = (between * oracle.cz(0, 1)) ** depth
    return oracle.probabilities(everywhere * oracle.rz(0.7, 0) * cycles * oracle.rz(angle, 1) * everywhere)


def test_a_deep_circuit_follows_the_master_equation():
    chain = replace(draw_chain(3, np.random.default_rng(0)), slow_noise=np.zeros(3))
    circuit = repeated(3, 101, lambda c: (c.rz(np.pi, 1), c.sx(1), c.sx(1), c.x(2)))
    # The `x` runs as late as it can, so the first `sx` is alone.
    oracle = Oracle(chain)
    as_sx = replace(
        chain.pulses["x", 2], rotation=chain.pulses["x", 2].rotation + np.array([np.pi / 2, 0, 0])
    )
    both = Oracle(replace(chain, pulses=chain.pulses | {("sx", 2): as_sx})).pulses("sx", [1, 2])
    between = both * oracle.pulses("sx", [1]) * oracle.rz(np.pi, 1)
    found = probabilities(ClockedDevice((chain,)), circuit.assign_parameters([0.3]))
    assert found == pytest.approx(expected(oracle, 0.3, 101, between), abs=5e-5)


@pytest.mark.slow
def test_slow_noise_is_gaussian():
    chain = replace(draw_chain(2, np.random.default_rng(1)), slow_noise=np.array([3e3, 2e3]))
    circuit = repeated(2, 200, lambda c: (c.sx(0), c.sx(0))).assign_parameters([0.3])

    def at(slow):
        oracle = Oracle(chain, slow)
        return expected(oracle, 0.3, 200, oracle.pulses("sx", [0]) ** 2)

    rule = list(zip(*np.polynomial.hermite_e.hermegauss(6), strict=True))
    mean = sum(v * w / (2 * np.pi) * at(chain.slow_noise * (x, y)) for (x, v), (y, w) in product(rule, rule))
    assert probabilities(ClockedDevice((chain,)), circuit) == pytest.approx(mean, abs=1e-4)
    assert abs(mean - at(0.0)).max() > 1e-3


def test_an_exchange_in_real_frames_ignores_rz_and_advances_with_time():
    chain = draw_chain(2, np.random.default_rng(5), real_frames=True)
    gates = chain.gates | {("cz", (0, 1)): replace(chain.gates["cz", (0, 1)], swap=0.2j)}
    chain = replace(chain, gates=gates, slow_noise=np.zeros(2))
    oracle = Oracle(chain)
    pulses = oracle.pulses("sx", [0, 1])
    channel = oracle.rz(0.3, 1) * pulses
    for layer in range(5):
        seconds = TICK * (3 + 2 * layer)
        phase = 2 * np.pi * np.diff(chain.frequencies)[0] * seconds - (1.1 * layer - 0.3)
        channel = oracle.rz(1.1, 0) * oracle.cz(0, 1, phase=phase) * channel
    circuit = repeated(2, 5, lambda c: c.rz(1.1, 0)).assign_parameters([0.3])
    found = probabilities(ClockedDevice((chain,)), circuit)
    assert found == pytest.approx(oracle.probabilities(pulses * oracle.rz(0.7, 0) * channel), abs=1e-5)


@pytest.mark.parametrize("count", range(1, 6))
def test_the_nodes_have_gaussian_moments(count):
    nodes, weights = gaussian_nodes(count)
    for degree in range(6):
        for factors in combinations_with_replacement(range(count), degree):
            moment = np.prod([(1, 0, 1, 0, 3, 0)[factors.count(axis)] for axis in range(count)])
            assert weights @ nodes[:, list(factors)].prod(axis=1) == pytest.approx(moment, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("real_frames", [False, True])
def test_shots_follow_the_probabilities(real_frames):
    chain = draw_chain(3, np.random.default_rng(2), real_frames=real_frames)
    gates = {key: replace(own, swap=30 * own.swap) for key, own in chain.gates.items()}
    device = ClockedDevice((replace(chain, gates=gates),))
    circuit = QuantumCircuit(3, 4)
    circuit.sx(range(3))
    for turn in range(12):
        (
            circuit.cz(0, 1),
            circuit.rz(turn, 1),
            circuit.x(2),
            circuit.sx(1),
            circuit.rzz(0.4, 1, 2),
            circuit.sx(0),
        )
        if turn == 4:
            circuit.measure(1, 3), circuit.reset(1), circuit.sx(1), circuit.delay(20, 2, unit="us")
    circuit.rz(2 * Parameter("a"), 0), circuit.sx(0), circuit.measure(range(3), range(3))
    (result,) = ClockedSampler(device, seed=1).run([(circuit, [[0.3], [2.0]], 200_000)]).result()
    for shots, angle in zip(result.data.c.array, (0.3, 2.0), strict=True):
        chances = probabilities(device, circuit.assign_parameters([angle]))
        assert chisquare(np.bincount(shots[:, 0], minlength=16), 200_000 * chances).pvalue > 1e-3


def test_a_chain_waits_for_the_pulses_of_another():
    rng = np.random.default_rng(1)
    first, second = draw_chain(2, rng), draw_chain(2, rng)
    circuit = repeated(4, 200, lambda c: (c.sx(2), c.sx(2)))
    (result,) = (
        ClockedSampler(ClockedDevice((first, second)), seed=1).run([(circuit, [0.3], 20_000)]).result()
    )
    alone = repeated(2, 200, lambda c: c.delay(16)).assign_parameters([0.3])
    counts = np.bincount(result.data.meas.array[:, 0] & 3)
    assert chisquare(counts, 20_000 * probabilities(ClockedDevice((first,)), alone)).pvalue > 1e-3


def test_the_true_terms_are_those_of_the_logarithm():
    rng = np.random.default_rng(3)
    device = ClockedDevice((draw_chain(2, rng), chain := draw_chain(3, rng)))
    layer, alone = QuantumCircuit(5), QuantumCircuit(3)
    layer.cz([0, 3], [1, 4])
    alone.cz(1, 2)
    error = Oracle(chain).cz(1, 2).full() @ SuperOp(Operator(alone)).data
    # In the χ matrix of a generator, Im χ_PI = −h_P. Qiskit's is 2ⁿ times as large.
    angles = -Chi(SuperOp(logm(error))).data[:, 0].imag / 8
    truth = coherent_terms(device, layer)
    found = [truth.get("".join(label) + "II", 0) for label in product("IXYZ", repeat=3)]
    assert found == pytest.approx(angles, abs=1e-7)
    assert infidelity(ClockedDevice((chain,)), alone) == pytest.approx(1 - error.trace().real / 64, abs=1e-6)
    # The hidden shift of 1 kHz acts for the 64 ns of the gate.
    assert truth["ZIZII"] == pytest.approx(np.pi / 2 * 1e3 * 64e-9, rel=0.02)


def test_every_width_gets_a_layer_on_its_edges():
    rng = np.random.default_rng(4)
    for width in range(2, 25):
        device = clocked_device(width, rng)
        layer = cz_layer(device, rng)
        pairs = [tuple(layer.find_bit(qubit).index for qubit in gate.qubits) for gate in layer.data]
        assert device.width == width and set(pairs) <= set(device.edges) and layer.depth() == 1
    assert len(pairs) == 8
