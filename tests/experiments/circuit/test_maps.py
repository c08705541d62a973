"""The maps of a circuit predict what its boxes do."""

import numpy as np
import pytest
from layer_oracle import circuit
from qiskit import QuantumCircuit
from qiskit.circuit import BoxOp
from qiskit.quantum_info import Clifford, Pauli, QubitSparsePauli
from samplomatic import InjectNoise, Twirl, build
from stim_sampler import StimSampler

from benchmarks import circuits
from qiskit_lindblad import Lindbladian, LindbladSampler, fit_circuit, learn_circuit
from qiskit_lindblad._data.boxes import BoxedCircuit
from qiskit_lindblad._data.layer import Layer
from qiskit_lindblad._data.origin import Origin
from qiskit_lindblad._data.shots import ShotData
from qiskit_lindblad._execution.processor import Processor
from qiskit_lindblad._execution.templates import Templates, by_length
from qiskit_lindblad._execution.workloads import RepeatingBoxes
from qiskit_lindblad._experiments.circuit.signals import RateModel, measure_signals
from qiskit_lindblad._experiments.circuit.twirled_settings import twirled_settings
from qiskit_lindblad._tuning import TUNING

GATES = ("cz", 1, 2), ("cx", 3, 2)
# One-qubit Cliffords that take Z to Z, X and Y.
FROM_Z = {"I": [], "Z": [], "X": ["h"], "Y": ["h", "s"]}


def fidelity(channel, pauli):
    return channel.pauli_fidelity(QubitSparsePauli(Pauli((pauli.z, pauli.x))))


def drawn_circuit(depth, site, rng):
    """Boxes with random Clifford gates, and a last that turns a random stabilizer into a string of Z.

    Returns the circuit, that string at the start, before and after each box's two-qubit gate, and at the end.
    """
    boxed = QuantumCircuit(5, 3)
    path = [Pauli("I" + "".join(rng.choice(["ZZZ", "ZZI", "IZZ", "ZIZ", "IZI"])) + "I")]
    for index in range(depth):
        dressing = circuit(5, *((name, q) for q in (1, 2, 3) for name in rng.choice(["h", "s", "sx"], 3)))
        gate = circuit(5, GATES[index % 2])
        path.append(path[-1].evolve(Clifford(dressing), frame="s"))
        path.append(path[-1].evolve(Clifford(gate), frame="s"))
        with boxed.box([Twirl(), InjectNoise(GATES[index % 2][0], site=site)]):
            for item in *dressing.data, *gate.data:
                boxed.append(item)
    letters = path[-1].to_label().lstrip("-")[::-1]
    change = circuit(5, *((name, q) for q, letter in enumerate(letters) for name in FROM_Z[letter])).inverse()
    path.append(path[-1].evolve(Clifford(change), frame="s"))
    with boxed.box([Twirl()]):
        for item in change.data:
            boxed.append(item)
        boxed.measure([1, 2, 3], [0, 1, 2])
    return boxed, path


def measured(boxed, final, sampler, rng):
    """The stabilizer's signal when samplomatic runs the boxes."""
    bare = boxed.copy_empty_like()
    for item in boxed.data:
        bare.append(BoxOp(item.operation.body, annotations=[Twirl()]), item.qubits, item.clbits)
    template, samplex = build(bare)
    drawn = samplex.sample({}, num_randomizations=8, rng=rng)
    bits = sampler.run([(template, drawn["parameter_values"])], shots=20_000).result()[0].data.c
    outcomes = bits.to_bool_array("little") ^ drawn["measurement_flips.c"]
    return (1 - 2.0 * (outcomes[..., final.z[1:4]].sum(axis=-1) % 2)).mean() * (1 - final.phase)


def predicted(noise, boxed, path, site):
    maps = noise.to_mitigation_noise(boxed)
    signal = fidelity(noise.preparation_map, path[0][1:4]) * fidelity(noise.readout_map, path[-1][1:4])
    for index, pauli in enumerate(path[1 + (site == "after") : -1 : 2]):
        signal *= fidelity(maps[GATES[index % 2][0]], pauli[1:4])
    return signal


@pytest.mark.parametrize("site", ["after", "before"])
def test_the_maps_predict_the_stabilizers_of_boxes_that_samplomatic_runs(chain, site):
    rng = np.random.default_rng(2)
    ideal_start = chain.result.with_ideal_preparation()
    biases = []
    for depth in 2, 2, 3, 3, 4, 5, 6, 8:
        boxed, path = drawn_circuit(depth, site, rng)
        expected = predicted(chain.result, boxed, path, site)
        assert predicted(ideal_start, boxed, path, site) == pytest.approx(expected, rel=1e-9)
        biases.append(measured(boxed, path[-1], chain.sampler(depth), rng) / expected - 1)
    # The dressings alone take 1% of a signal in each box, and the preparation 5% in all.
    assert np.sqrt(np.mean(np.square(biases))) < 0.008


def test_the_gauge_has_no_negative_rate_and_so_the_least_overhead(chain):
    noise = chain.result
    maps = [own for _, own in noise.layer_noise_model]
    assert min(own.rates.min() for own in (*maps, noise.preparation_map, noise.readout_map)) >= 0
    # The first box holds two qubits only, and the other two with a cz hold all three.
    assert [own.num_qubits for own in maps] == [2, 3, 3]
    gamma = np.prod([own.inverse().gamma() ** count for own, count in zip(maps, (1, 3, 2), strict=True)])
    assert noise.sampling_overhead.value == pytest.approx(gamma**2)
    # Three of each gate, and two sx on each of 17 qubits in boxes.
    true = np.exp(4 * (3 * 0.02 + 3 * 0.03 + 17 * 2 * 2e-3))
    assert noise.sampling_overhead.value == pytest.approx(true, rel=0.03)
    ideal_start = noise.with_ideal_preparation()
    assert not ideal_start.preparation_map.rates.any()
    assert ideal_start.sampling_overhead.value > 1.1 * noise.sampling_overhead.value


def test_each_layer_has_its_own_error_without_the_dressing(chain):
    noise = chain.result
    assert noise.quality.ok and noise.qubits == (1, 2, 3)
    for layer, (qubits, chances) in zip(noise.layers, chain.noise.items(), strict=True):
        found = layer.gates[qubits].infidelity
        assert found.value == pytest.approx(chances.sum(), abs=4 * found.stderr)
        assert found.stderr < 0.05 * found.value


def test_every_job_mixes_the_layers(chain):
    assert len(chain.jobs) <= 3
    for pubs in chain.jobs:
        assert {pub.circuit.metadata["layer"] for pub in pubs} == {0, 1}
    assert 0.99e6 < sum(pub.size * pub.shots for pubs in chain.jobs for pub in pubs) <= 1e6


@pytest.mark.parametrize(
    "gates", [[("cz", 0, 1)], [("cx", 2, 0)], [("iswap", 1, 2)], [("cx", 0, 1), ("sx", 2)]], ids=str
)
def test_without_noise_every_twirled_signal_is_one_and_only_the_gauge_is_unknown(gates):
    layer = Layer.of(circuit(3, *gates))
    clifford = layer.on(range(3))
    settings = twirled_settings([clifford], [4], 500, np.random.default_rng(0))
    settings = settings.take(by_length(settings))
    templates = Templates(Processor(None, range(3), RepeatingBoxes(BoxedCircuit((layer,), (), False))))
    result = StimSampler(3).run(templates.pubs(settings, 4)).result()
    packed = np.concatenate([pub.data.meas.array.reshape(-1, 1) for pub in result])
    data = ShotData(settings, 4 * np.arange(501), packed, np.zeros(500, int), Origin((0, 1, 2)))

    jumps = [action.string(code) for action in clifford.actions for code in range(1, len(action.images))]
    model = RateModel([clifford], [jumps])
    signals = measure_signals(data, model)
    assert (signals.means == 1).all()
    assert np.linalg.matrix_rank(signals.design.toarray()) == model.size - 3


@pytest.mark.slow
def test_coherent_errors_damping_and_crosstalk_leave_little_bias(monkeypatch):
    monkeypatch.setattr(TUNING, "least_surveyed", np.inf)
    device = circuits.chain(np.random.default_rng(0), rough=True, width=3, gate="ecr")
    noise = device.learn(600_000, 0)
    shallow, deep = (
        device.biases(circuits.Maps.of(noise), depths, np.random.default_rng(0), 40)
        for depths in ((1, 4), (22,))
    )
    assert noise.quality.ok
    assert np.sqrt(np.mean(shallow**2)) < 0.006 and np.sqrt(np.mean(deep**2)) < 0.02


@pytest.mark.slow
def test_a_dead_gate_is_left_out_of_the_maps_which_say_so():
    layer = circuit(4, ("cz", 0, 1), ("cz", 2, 3))
    labels = [f"{a}{b}II" for a in "IXYZ" for b in "IXYZ"][1:]
    error = Lindbladian({}, {("IIZX", "IIZX"): 0.02} | {(label, label): 0.5 for label in labels})
    noise = learn_circuit(None, layer, sampler=LindbladSampler(error, layer=layer), shots=40_000, seed=1)
    with pytest.warns(UserWarning, match=r"do not determine the noise on the qubits \(2, 3\)"):
        ((_, channel),) = noise.layer_noise_model
    assert all(max(qubits) < 2 for _, qubits, _ in channel.to_sparse_list())
    assert channel.rates.sum() == pytest.approx(0.02, rel=0.15)
    assert not noise.quality.ok and "undetermined" in noise.summary()
    with pytest.warns(UserWarning, match=r"noise on the qubits \(2, 3\) is undetermined"):
        noise.layers[0].to_pauli_lindblad_map()


@pytest.mark.slow
def test_twirled_signals_that_no_map_explains_fail_the_verdict():
    layer = circuit(2, ("cz", 0, 1))
    error = Lindbladian({}, {("XZ", "XZ"): 0.01})
    sampler = LindbladSampler(error, layer=layer, correlated_readout={(0, 1): 0.06})
    noise = fit_circuit(learn_circuit(None, layer, sampler=sampler, shots=100_000, seed=1, fit=False))
    assert any("maps miss twirled signals of qubits 0 and 1" in text for text in noise.quality.warnings)
    with pytest.warns(UserWarning, match="in doubt"):
        _ = noise.readout_map
