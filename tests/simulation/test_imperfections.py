"""Echoes and the flaws of an ordinary processor, in both simulators, against QuTiP and closed forms."""

import copy
import warnings
from functools import reduce
from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, random_quantum_channel
from qiskit_aer import noise
from qutip_oracle import assert_drawn_from, evolve
from scipy import linalg

from benchmarks.models import random_sparse, z_label
from qiskit_lindblad import Lindbladian, LindbladSampler, LindbladSimulator

IDLE = Lindbladian.from_t1_t2([2e-6, 3e-6], [2e-6, 4e-6], hamiltonian={"ZZ": 8e5, "IZ": 5e5, "ZI": -9e5})
IDLE += Lindbladian.from_jumps([({"XI": 0.5, "YI": -0.5j}, 2e5), ({"IZ": 1, "ZI": 0.5}, 5e4)])
GENERAL = random_sparse(2, np.random.default_rng(3))
SLOW = {0: {"gaussian": 8e4, "telegraph": 2e5}, 1: ("telegraph", 1.5e5)}
PULSE_ERROR = np.array([(0.2, -0.15), (-0.1, 0.25)])
ANGLES = np.random.default_rng(0).uniform(-3, 3, (5, 4))
THETA = [Parameter(name) for name in "abcd"]


def widened(model, width):
    """The model on the lowest qubits of a connected group, whose other qubits change nothing."""
    pad = "I" * (width - model.num_qubits)
    terms = {pad + p: h for p, h in model.hamiltonian.items()}
    terms |= {z_label(width, q - 1, q): 1e-3 for q in range(model.num_qubits, width)}
    return Lindbladian(terms, {(pad + p, pad + q): a for (p, q), a in model.dissipator.items()})


def echoed(echo, first=0.5, second=0.7):
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.rz(THETA[0], 0)
    circuit.rz(THETA[1], 1)
    circuit.sx([0, 1])
    circuit.delay(first, unit="us")
    echo(circuit)
    circuit.delay(second, unit="us")
    circuit.rz(THETA[2], 0)
    circuit.rz(THETA[3], 1)
    circuit.sx([0, 1])
    circuit.measure_all()
    return circuit


def oracle(model, circuit, pulse_error=None, lengthen=(0, 0), after_x=None):
    """Walk through a circuit of `echoed`, with the faulty pulses written out as matrices."""
    state, delays = DensityMatrix.from_label("00"), iter(lengthen)
    for item in circuit.data[:-3]:  # all but the barrier and the measurements
        gate, qubit = item.operation, circuit.find_bit(item.qubits[0]).index
        if gate.name == "delay":
            if qubit == 1:
                state = DensityMatrix(evolve(model, state.data, gate.duration * 1e-6 + next(delays)))
            continue
        if pulse_error is not None and gate.name in ("sx", "x", "r"):
            over, tilt = pulse_error[qubit]
            theta, phi = gate.params or (np.pi if gate.name == "x" else np.pi / 2, 0)
            pulse = linalg.expm(
                -1j * theta / np.pi * np.array([[tilt, np.pi / 2 + over], [np.pi / 2 + over, -tilt]])
            )
            gate = Operator(np.diag([1, np.exp(1j * phi)]) @ pulse @ np.diag([1, np.exp(-1j * phi)]))
        state = state.evolve(gate, [qubit])
        if after_x is not None and item.name == "x":
            state = state.evolve(after_x, [qubit])
    return state.probabilities()


def slow_average(model):
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    for (node, weight), one, two in product(
        zip(nodes, weights / weights.sum(), strict=True), (-1, 1), (-1, 1)
    ):
        yield (
            weight / 4,
            model + Lindbladian({"IZ": np.pi * (8e4 * node + 2e5 * one), "ZI": np.pi * 1.5e5 * two}),
        )


def histograms(sampler, circuit, values=ANGLES, shots=10_000):
    found = sampler.run([(circuit, values, shots)]).result()[0].data.meas.array
    return [np.bincount(row, minlength=2**circuit.num_clbits) for row in found.reshape(-1, shots)]


def bound(circuit, values=ANGLES):
    return [circuit.assign_parameters(row) for row in values]


def counted(result, width=2):
    tables = [result.get_counts(i) for i in range(len(result.results))]
    return [np.array([table.get(f"{n:0{width}b}", 0) for n in range(2**width)]) for table in tables]


def any_channels(circuit):
    circuit.append(Kraus(random_quantum_channel(2, seed=1)), [0])
    circuit.r(THETA[0], THETA[3], 1)


def flips(circuit):
    circuit.sx(0)
    circuit.sx(0)
    circuit.append(
        noise.amplitude_damping_error(0.3).compose(noise.depolarizing_error(0.2, 1)).to_quantumchannel(), [0]
    )
    circuit.r(np.pi, THETA[0], 1)


ENGINES = {
    "dense": (GENERAL, 2, None),
    "trajectories": (GENERAL, 2, {0: ("gaussian", 1e-3)}),
    "register": (IDLE, 2, {0: ("gaussian", 1e-3)}),
    "wide register": (IDLE, 6, None),
}


@pytest.mark.parametrize("engine", ENGINES)
def test_any_echo_with_pulse_errors_matches_qutip(engine):
    (model, width, slow), circuit = ENGINES[engine], echoed(any_channels)
    errors = np.resize(PULSE_ERROR, (width, 2))
    sampler = LindbladSampler(widened(model, width), slow_noise=slow, pulse_error=errors, seed=1)
    assert_drawn_from(histograms(sampler, circuit), [oracle(model, c, PULSE_ERROR) for c in bound(circuit)])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("model", "width"), [(GENERAL, 2), (IDLE, 2), (IDLE, 10)])
def test_a_noisy_echo_under_both_kinds_of_slow_noise_matches_qutip(model, width):
    circuit, values = echoed(flips, 0.3, 1.1), ANGLES[:2]
    sampler = LindbladSampler(widened(model, width), slow_noise=SLOW, seed=2)
    expected = [sum(w * oracle(part, c) for w, part in slow_average(model)) for c in bound(circuit, values)]
    assert_drawn_from(histograms(sampler, circuit, values, 40_000), expected)


def test_a_large_group_keeps_tilted_and_mixed_states_exactly():
    circuit, values = echoed(lambda _: None), np.array([[3, 0.2, 0, 1], [0.1, 3.1, 2, 0], [1.5, 3, 1, 1]])
    errors = {"pulse_error": np.resize(PULSE_ERROR, (9, 2)), "preparation_error": [0.05, 0.1] + [0] * 7}
    expected = np.zeros((3, 4))
    for starts in product((0, 1), repeat=2):
        hot = QuantumCircuit(2)
        for qubit in np.flatnonzero(starts):
            hot.y(qubit)
        chance = np.prod(np.where(starts, [0.05, 0.1], [0.95, 0.9]))
        expected += [
            chance * oracle(IDLE, c.compose(hot, front=True), PULSE_ERROR) for c in bound(circuit, values)
        ]
    sampler = LindbladSampler(widened(IDLE, 9), seed=3, **errors)
    assert_drawn_from(histograms(sampler, circuit, values, 50_000), expected)


def test_a_large_group_warns_once_of_a_faulty_echo_and_refuses_other_gates():
    backend = LindbladSimulator(widened(Lindbladian({"ZZ": 1e5}), 9), pulse_error=(0.2, 0), seed=4)
    circuit = QuantumCircuit(1)
    circuit.delay(1, unit="us")
    circuit.x(0)
    circuit.delay(1, unit="us")
    circuit.measure_all()
    with pytest.warns(UserWarning, match="without the coherent part"):
        backend._direct_sampler().run([circuit], shots=1).result()
    with warnings.catch_warnings(action="error"):
        found = counted(backend.run(circuit, shots=20_000).result(), 1)
    assert_drawn_from(found, [[np.sin(0.2) ** 2, np.cos(0.2) ** 2]])
    with pytest.raises(ValueError, match="group of 9 connected qubits can take only gates that keep or swap"):
        backend.run(bound(echoed(lambda c: c.h(0)))[0])


@pytest.mark.parametrize("method", ["direct", "density_matrix"])
@pytest.mark.parametrize("delay", [0, 0.4])
def test_the_simulator_has_pulse_errors_durations_and_noise_on_the_echo(method, delay):
    error, model = noise.amplitude_damping_error(0.25), noise.NoiseModel()
    model.add_all_qubit_quantum_error(error, "x")
    circuits, start = bound(echoed(lambda c: c.x([0, 1]), delay, delay), ANGLES[:3]), QuantumCircuit(2)
    if method == "density_matrix":
        start.cz(0, 1)
    backend = LindbladSimulator(
        GENERAL, pulse_error=PULSE_ERROR, pulse_duration=1e-7, noise_model=model, seed=5
    )
    result = backend.run([c.compose(start, front=True) for c in circuits], shots=20_000).result()
    assert {entry.metadata["method"] for entry in result.results} == {method}
    # From the middle of two pulses to the middle of the next two, and on to the middle of the last one.
    expected = [oracle(GENERAL, c, PULSE_ERROR, (2e-7, 1.5e-7), error.to_quantumchannel()) for c in circuits]
    assert_drawn_from(counted(result), expected)


@pytest.mark.parametrize("simulator", [False, True])
def test_crosstalk_and_joint_misreads_cross_between_groups(simulator):
    readout = np.array([(0.05, 0.2), (0.1, 0.15), (0.02, 0.3)])
    crosstalk = {(0, 1): (0.2, 0.1), (0, 2): 0.05, (1, 2): (0.3, -0.2)}
    options = {"readout_error": readout, "readout_crosstalk": crosstalk, "correlated_readout": {(0, 1): 0.1}}
    circuit = QuantumCircuit(3, 2)
    circuit.h([0, 1])
    circuit.rx(2.0, 2)  # never measured, and felt all the same
    circuit.measure([0, 1], [0, 1])
    expected = np.zeros(4)
    for bits in product((0, 1), repeat=3):
        ones = np.where(bits, 1 - readout[:, 1], readout[:, 0])
        for (qubit, neighbour), added in crosstalk.items():
            ones[qubit] += bits[neighbour] * np.broadcast_to(added, 2)[bits[qubit]]
        read = reduce(np.kron, [[1 - p, p] for p in ones[1::-1]])
        expected += (0.9 * read + 0.1 * read[::-1]) * (np.sin(1) if bits[2] else np.cos(1)) ** 2 / 4
    model = Lindbladian(num_qubits=3)
    if simulator:
        found = counted(LindbladSimulator(model, seed=6, **options).run(circuit, shots=50_000).result())
    else:
        shots = LindbladSampler(model, seed=6, **options).run([circuit], shots=50_000).result()[0].data.c
        found = [np.bincount(shots.array.ravel())]
    assert_drawn_from(found, [expected])


def ramsey():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.rz(THETA[0], 0)
    circuit.delay(1, unit="us")
    circuit.h(0)
    circuit.measure_all()
    return circuit


def half_turn(on, label="Z"):
    return Lindbladian({label: on * np.pi / 2 * 1e6}, num_qubits=1)


@pytest.mark.parametrize(
    ("interleaved", "expected"),
    [(True, ["00111111"] * 4), (False, ["00000000", "11111111", "11111111", "11111111"])],
)
def test_drift_follows_the_order_of_the_shots(interleaved, expected):
    options = {"drift": lambda shots, _: half_turn(shots >= 8), "interleaved": interleaved}
    result = LindbladSampler(half_turn(0), **options).run([(ramsey(), [[0], [0]])] * 2, shots=8).result()
    assert ["".join(pub.data.meas.get_bitstrings(i)) for pub in result for i in (0, 1)] == expected
    job = LindbladSimulator(half_turn(0), **options).run(
        [ramsey()] * 2, [{THETA[0]: [0, 0]}] * 2, shots=8, memory=True
    )
    assert ["".join(job.result().get_memory(i)) for i in range(4)] == expected


def test_drift_cuts_a_long_pub_and_takes_any_terms():
    circuit = QuantumCircuit(1)
    circuit.delay(1, unit="us")
    circuit.measure_all()
    options = {
        "drift": lambda shots, _: half_turn(shots // 3 % 2, "X"),
        "drift_interval": 3,
        "interleaved": False,
    }
    result = LindbladSampler(half_turn(0), **options).run([(circuit, None, 8), (circuit, None, 7)]).result()
    assert ["".join(pub.data.meas.get_bitstrings()) for pub in result] == ["00011100", "0111000"]


def test_copies_and_new_seeds_keep_the_clock_of_the_drift():
    seen = []

    def recalibrated(shots, jobs):
        seen.append((shots, jobs))
        return jobs % 2

    backend = LindbladSimulator(half_turn(0), readout_drift=recalibrated, drift_interval=10)
    circuit = ramsey().assign_parameters([0])
    sampler = backend._direct_sampler()
    with sampler._reseeded(1):
        counts = [sampler.run([circuit], shots=10).result()[0].data.meas.get_counts()]
    counts += [copy.deepcopy(backend).run(circuit, shots=20).result().get_counts()]
    with pytest.raises(ValueError, match="only the qubits 0 to 0"):
        backend._direct_sampler().run([bound(echoed(lambda c: c.cx(0, 1)))[0]])
    counts += [backend._direct_sampler().run([circuit], shots=10).result()[0].data.meas.get_counts()]
    assert counts == [{"0": 10}, {"1": 20}, {"0": 10}]
    assert seen == [(5, 0), (15, 1), (25, 1), (35, 2)]


@pytest.mark.parametrize(
    "options", [{"slow_noise": SLOW}, {"drift": lambda *_: IDLE}, {"readout_crosstalk": {(0, 1): (0.1, 0)}}]
)
def test_flaws_that_aer_cannot_hold_are_refused_there(options):
    with pytest.raises(ValueError, match=f"Only direct sampling can simulate {next(iter(options))}.*'cx'"):
        LindbladSimulator(IDLE, **options).run(bound(echoed(lambda c: c.cx(0, 1)))[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pulse_error": 0.01}, r"pulse_error must be a pair .* not of shape \(\)"),
        ({"pulse_error": (np.nan, 0)}, "holds nan"),
        ({"pulse_duration": -1}, "pulse_duration"),
        ({"slow_noise": {0: {"pink": 1e3}}}, "pink"),
        ({"readout_crosstalk": [0.1]}, "readout_crosstalk must map pairs"),
        ({"readout_crosstalk": {0: 0.1}}, "pair of qubits, not 0"),
        ({"readout_crosstalk": {(0, 2): 0.1}}, "Qubit 2 is out of range"),
        ({"readout_crosstalk": {(0, 1): "much"}}, "not 'much'"),
        ({"readout_crosstalk": {(0, 1): 0.1}}, "qubit 0 in .1⟩ would be misread with the chance -0.1"),
        ({"correlated_readout": {(1, 1): 0.1}}, "Qubit 1 is repeated"),
        ({"correlated_readout": {(0, 1): 2}}, r"correlated_readout\[\(0, 1\)\] must lie between"),
        ({"drift": IDLE}, "drift must be a function"),
        ({"drift": lambda *_: None}, r"the value of drift\(64, 0\)"),
        ({"drift": lambda *_: half_turn(1)}, "has 1 qubits, not 2"),
        ({"readout_drift": lambda *_: 2}, r"readout_drift\(64, 0\).*between 0 and 1"),
        ({"drift_interval": 0}, "drift_interval"),
        ({"interleaved": "no"}, "interleaved must be True or False"),
    ],
)
def test_bad_flaws_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        LindbladSampler(IDLE, **options).run(bound(echoed(lambda _: None))[:1])
