"""Layers from the circuit to the report. Conventions are checked against `qiskit.quantum_info`."""

import json
import pickle
from itertools import product

import numpy as np
import pytest
from layer_oracle import channel, circuit, final_state
from matplotlib.figure import Figure
from places import FIXTURES, SHARED
from qiskit import QuantumCircuit
from qiskit.circuit.library import CPhaseGate, RZGate, XXPlusYYGate
from qiskit.quantum_info import (
    PTM,
    DensityMatrix,
    Operator,
    Pauli,
    QubitSparsePauli,
    SparsePauliOp,
    SuperOp,
    process_fidelity,
)
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, depolarizing_error
from scipy.linalg import expm, logm

from benchmarks.layers import chip_layer, false_terms, promised_gain, pulls, small_layer
from qiskit_lindblad import (
    LayerResult,
    Lindbladian,
    LindbladResult,
    LindbladSampler,
    LindbladSimulator,
    ShotData,
    fit,
    fit_layer,
    learn_layer,
    plots,
)

DATA = SHARED / "data"
CZ = circuit(3, ("cz", 2, 0))
# Angles as Qiskit's own gates define them, and crosstalk on the spectator.
WRONG = circuit(
    3,
    ("append", CPhaseGate(0.012), [0, 2]),
    ("append", RZGate(0.02), [2]),
    ("append", XXPlusYYGate(0.008), [0, 2]),
)
COHERENT = SparsePauliOp.from_operator(1j * logm(Operator(WRONG).data), atol=1e-7) + SparsePauliOp(
    "IZZ", 0.003
)
ERROR = Lindbladian(
    {p: h.real for p, h in COHERENT.to_list()}, {("XIX", "XIX"): 1e-3, ("IIX", "IIX"): 1.5e-3}
) + Lindbladian.from_t1_t2([900, 1500, 700], [500, 900, 600])
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def close(estimate, truth, within=4.0):
    return abs(estimate.value - truth) < within * estimate.stderr < np.inf


@pytest.fixture(scope="module")
def result():
    backend = LindbladSimulator(ERROR, layer=CZ, readout_error=0.02, pulse_error=(0.01, -0.01))
    return learn_layer(backend, CZ, [1, 2, 0], shots=300_000, seed=1)


def moved(label):
    """A label of the simulator as the result spells it, whose positions hold the qubits 1, 2 and 0."""
    return label[2] + label[0] + label[1]


@pytest.mark.slow
def test_the_terms_and_the_infidelity_are_those_of_the_error_after_the_layer(result):
    true = {moved(label): value for label, value in ERROR.hamiltonian.items() if abs(value) > 1e-3}
    assert result.quality.ok and result.hamiltonian_terms.keys() == true.keys()
    assert all(close(result.hamiltonian_terms[label], value) for label, value in true.items())
    assert close(result.infidelity, 1 - process_fidelity(channel(ERROR)))
    assert result.infidelity.stderr < 0.03 * result.infidelity.value


@pytest.mark.slow
def test_a_gates_angles_are_those_of_qiskits_gates(result):
    gate = result.gates[2, 0]
    assert gate.name == "cz" and result.gates[1,].name == "idle"
    assert close(gate.conditional_phase, 0.012) and close(gate.swap, 0.004)
    # cp(φ) holds rz(φ/2) on both qubits.
    assert close(gate.phases[2], 0.026) and close(gate.phases[0], 0.006)
    assert close(gate.coherent, 1 - process_fidelity(Operator(WRONG)))
    assert gate.coherent.value + gate.incoherent.value == pytest.approx(gate.infidelity.value)
    assert gate.rz_after == pytest.approx({qubit: -phase.value for qubit, phase in gate.phases.items()})


@pytest.mark.slow
def test_crosstalk_comes_first_and_is_drawn(result):
    [finding] = result.unexpected
    assert (finding.name, finding.qubits, finding.unit) == ("Z0 Z1", (0, 1), "rad") and close(
        finding.size, 0.003
    )
    report = str(result)
    assert report.index("Z0 Z1") < report.index("Infidelity of the layer") < report.index("Corrections")
    legend = plots.plot_chip(result, ax=Figure().subplots()).get_legend()
    assert [text.get_text()[:5] for text in legend.get_texts()] == ["Z0 Z1"]


@pytest.mark.slow
def test_rates_that_the_layer_exchanges_are_measured_as_sums_only(result):
    lightest, image = moved("IIX"), moved("ZIX")
    assert close(result.rate_sums[lightest, image], ERROR.dissipator["IIX", "IIX"].real)
    one, other = (result.dissipator_terms[label, label] for label in (lightest, image))
    assert one == other and one.stderr == np.inf and one.value == result.rate_sums[lightest, image].value / 2
    assert any("No experiment tells 2 combinations" in note for note in result.quality.notes)


@pytest.mark.slow
def test_errors_of_the_pulses_between_layers_are_fitted_apart(result):
    flaws = {flaw.name: flaw.size for flaw in result.flaws}
    # Two sx, each turning too far by ε and with its axis lifted by δ / (π/2).
    assert close(flaws["interleaved_error_x[0]"], 0.02, 6) and close(
        flaws["interleaved_error_y[0]"], 0.04 / np.pi, 6
    )


@pytest.mark.slow
def test_the_twirled_map_has_the_learnable_fidelities_of_the_true_error(result):
    true, twirled = np.diag(PTM(channel(ERROR)).data).real, result.to_pauli_lindblad_map()
    assert min(twirled.rates) > 0

    def fidelities(label):
        index = int("".join(str("IXYZ".index(letter)) for letter in label), 4)
        return np.array([true[index], twirled.pauli_fidelity(QubitSparsePauli(moved(label)))])

    for label in map("".join, product("IXYZ", repeat=3)):
        exact, ours = fidelities(label) * fidelities(Pauli(label).evolve(CZ).to_label().lstrip("-"))
        assert 1 - ours == pytest.approx(1 - exact, rel=0.08, abs=2e-4)


@pytest.mark.slow
def test_noise_before_a_box_is_the_same_channel_as_noise_after_it():
    samplomatic = pytest.importorskip("samplomatic")
    layer = circuit(2, ("cz", 0, 1))
    # Twirled, this is a rate of X on qubit 0, which the gate makes of X Z.
    sampler = LindbladSampler(Lindbladian({"IX": 0.05}), layer=layer, seed=1)
    result = learn_layer(None, layer, sampler=sampler, shots=30_000, seed=1)
    channels = {}
    for site in "before", "after":
        boxed = QuantumCircuit(2)
        with boxed.box([samplomatic.Twirl(), samplomatic.InjectNoise("ours", site=site)]):
            boxed.cz(0, 1)
        terms = result.to_mitigation_noise(boxed)["ours"]
        labels = (generator.to_pauli().to_label() for generator in terms.generators())
        channels[site] = channel(
            Lindbladian({}, {(p, p): rate for p, rate in zip(labels, terms.rates, strict=True)})
        )
    gate = SuperOp(Operator(layer))
    assert channels["before"].compose(gate) == gate.compose(channels["after"])
    assert np.abs(channels["before"].data - channels["after"].data).max() > 0.05**2 / 2


@pytest.mark.slow
def test_mitigation_gets_a_map_on_each_box_of_the_layer(result):
    samplomatic = pytest.importorskip("samplomatic")
    boxed = QuantumCircuit(3)
    for name, qubits in ("ours", (2, 0)), ("other", (0, 1)):
        with boxed.box([samplomatic.Twirl(), samplomatic.InjectNoise(name, site="after")]):
            boxed.cz(*qubits)
    maps = result.to_mitigation_noise(boxed)
    assert list(maps) == ["ours"] and maps == result.to_mitigation_noise(boxed.data[0])
    rates = {(label, *qubits): rate for label, qubits, rate in maps["ours"].to_sparse_list()}
    # The spectator is traced out, so its crosstalk dephases qubit 0, which is the first of the box.
    own = result.rate_sums[moved("IIZ"),].value + sum(
        result.hamiltonian_terms[moved(p)].value ** 2 for p in ("IIZ", "IZZ")
    )
    assert maps["ours"].num_qubits == 2 and rates["Z", 0] == pytest.approx(own, rel=0.05)
    with pytest.raises(ValueError, match="None of the boxes"):
        result.to_mitigation_noise(boxed.data[1])


@pytest.mark.slow
def test_the_aer_model_runs_the_error_of_each_gate(result):
    with pytest.raises(ValueError, match="cannot hold the crosstalk Z0 Z1"):
        result.to_noise_model()
    repeated = circuit(
        3, ("h", 0), ("h", 2), ("s", 2), *[("cz", 2, 0), ("cz", 0, 2), ("id", 1), ("id", 1)] * 10
    )
    repeated.save_density_matrix()
    backend = AerSimulator(noise_model=result.to_noise_model(drop_crosstalk=True), method="density_matrix")
    local = Lindbladian({p: h for p, h in ERROR.hamiltonian.items() if p != "IZZ"}, ERROR.dissipator)
    exact = final_state(CZ, local, SuperOp(np.eye(64)), "r0+", 20)
    assert np.abs(backend.run(repeated).result().data()["density_matrix"].data - exact.data).max() < 0.003


@pytest.mark.slow
def test_a_result_survives_files_pickles_and_json(result, tmp_path):
    result.save(file := tmp_path / "layer.npz")
    assert str(LayerResult.load(file)) == str(pickle.loads(pickle.dumps(result))) == str(result)
    assert ShotData.load(file).paulis == result.data.paulis
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert record["gates"][1]["conditional_phase"]["value"] == result.gates[2, 0].conditional_phase.value
    frame = result.to_dataframe().set_index(["quantity", "name"])
    assert frame.loc["infidelity", "layer"].value == result.infidelity.value
    with pytest.raises(ValueError, match=r"a layer of gates\. Open it with LayerResult\.load"):
        LindbladResult.load(file)
    with pytest.raises(ValueError, match=r"idle qubits\. Open it with LindbladResult\.load"):
        LayerResult.load(FIXTURES / "result_v1.npz")


@pytest.mark.slow
def test_a_table_keeps_depths_and_pulses(result, tmp_path):
    result.data.save(file := tmp_path / "layer.csv")
    assert file.read_text().startswith("depth,prep,basis,outcome,count,paulis\n")
    loaded = ShotData.load(file, qubits=[1, 2, 0])
    settings = [
        set(zip(data.times, data.preps, data.bases, data.paulis, strict=True))
        for data in (loaded, result.data)
    ]
    assert settings[0] == settings[1] and loaded.total_shots == result.data.total_shots
    with pytest.raises(ValueError, match="do not record their layer"):
        fit_layer(loaded)


@pytest.mark.slow
def test_shots_of_the_wrong_kind_or_layer_are_refused(result):
    idle = ShotData.load(FIXTURES / "shots_v1.npz")
    for call, words in [
        (lambda: fit(result.data), "Use fit_layer"),
        (lambda: fit_layer(idle, circuit(1, ("x", 0))), "delays, such as"),
        (
            lambda: fit_layer(result.data, circuit(3, ("cx", 2, 0))),
            r"another layer, with cz on the qubits \[2, 0\]",
        ),
        (lambda: fit_layer(result.data.subset([0, 1])), "qubit 2 is not among those measured"),
        (lambda: ShotData.from_counts([1.5], ["0"], ["Z"], [{"0": 1}], paulis="I"), "depth 1.5"),
        (
            lambda: result.data.merge(ShotData.from_counts([0], ["000"], ["ZZZ"], [{0: 1}])),
            "with those of idle",
        ),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


@pytest.mark.slow
@pytest.mark.parametrize(("width", "seed"), [(2, 10), (2, 11), (4, 12)])
def test_drawn_layers_are_learned_and_their_corrections_keep_their_promise(width, seed):
    truth = small_layer(width, np.random.default_rng(seed))
    learned = truth.learn(seed, shots=400_000)
    assert false_terms(learned, truth) == []
    assert all(
        abs(learned.hamiltonian_terms[p].value - truth.error.hamiltonian[p]) < 2e-4 for p in truth.planted
    )
    assert max(abs(pull) for own in pulls(learned, truth).values() for pull in own) < 4
    promised, real = promised_gain(learned, truth)
    assert promised > 0 and real == pytest.approx(promised, rel=0.05)


@pytest.mark.slow
def test_hidden_terms_are_found_on_a_chip():
    truth = chip_layer(np.random.default_rng(1), 12)
    learned = truth.learn(1, shots=200_000)
    assert false_terms(learned, truth) == [] and close(learned.infidelity, truth.infidelity())
    assert {finding.description for finding in learned.unexpected[:2]} == {
        "3-qubit phase",
        "ZZ crosstalk of uncoupled qubits",
    }
    assert all(close(learned.hamiltonian_terms[p], truth.error.hamiltonian[p]) for p in truth.planted)


@pytest.mark.slow
def test_aers_own_gate_errors_are_recovered():
    noise, layer = NoiseModel(), circuit(2, ("cx", 1, 0))
    turn = coherent_unitary_error(expm(-0.01j * Pauli("XZ").to_matrix()))
    noise.add_all_qubit_quantum_error(turn.compose(depolarizing_error(0.03, 2)), "cx")
    noise.add_all_qubit_quantum_error(depolarizing_error(0.002, 1), "sx")
    learned = learn_layer(AerSimulator(noise_model=noise, method="density_matrix"), layer, shots=3000, seed=1)
    assert close(learned.infidelity, 0.03 * 15 / 16 + 1e-4) and learned.data.qubits == (0, 1)


@pytest.mark.slow
def test_slow_noise_is_fitted_beside_the_layer():
    layer, error = (
        circuit(2, ("cz", 0, 1)),
        Lindbladian.from_t1_t2([300, 200], [150, 100], hamiltonian={"ZZ": 0.004}),
    )
    sampler = LindbladSampler(
        error, layer=layer, slow_noise={0: ("gaussian", 0.025 / 2 / np.pi)}, readout_error=0.01
    )
    learned = learn_layer(None, layer, sampler=sampler, shots=60_000, seed=1)
    assert learned.quality.ok and close(learned.slow_noise[0], 0.025)
    assert close(learned.infidelity, 1 - process_fidelity(channel(error)))


def exact_shots(layer, error, between, depths, paulis, shots, rng):
    """Every preparation and basis of two qubits, drawn from density matrices."""
    turns = {"X": circuit(1, ("h", 0)), "Y": circuit(1, ("sdg", 0), ("h", 0)), "Z": circuit(1)}
    bases = {a + b: Operator(turns[a]).tensor(Operator(turns[b])).data for a, b in product("XYZ", repeat=2)}
    rows, noisy = [], SuperOp(Operator(layer)).compose(channel(error))
    for label, depth in product(paulis, depths):
        whole = SuperOp(np.linalg.matrix_power(noisy.compose(between(label)).data, depth))
        for prep in map("".join, product("01+-rl", repeat=2)):
            state = DensityMatrix.from_label(prep).evolve(whole).data
            for basis, turn in bases.items():
                chances = np.diag(turn @ state @ turn.conj().T).real.clip(0)
                chances = np.kron(*[[[0.98, 0.02], [0.02, 0.98]]] * 2) @ chances / chances.sum()
                rows.append((depth, prep, basis, dict(enumerate(rng.multinomial(shots, chances))), label))
    return ShotData.from_counts(*list(zip(*rows, strict=True))[:4], paulis=[row[4] for row in rows])


def test_without_pulses_a_term_is_not_told_from_its_image():
    layer, error = (
        circuit(2, ("cz", 0, 1)),
        Lindbladian.from_t1_t2([400] * 2, [300] * 2, hamiltonian={"ZX": 0.005, "ZZ": 0.003}),
    )
    data = exact_shots(
        layer, error, lambda _: SuperOp(np.eye(16)), [0, 4, 16, 64], ["II"], 200, np.random.default_rng(1)
    )
    learned = fit_layer(data, layer)
    [other] = learned.hamiltonian_terms.keys() - {"ZZ"}
    assert close(learned.hamiltonian_terms["ZZ"], 0.003) and learned.hamiltonian_terms[other].stderr == np.inf
    [note] = [note for note in learned.quality.notes if "h[X0] + h[X0 Z1] = " in note]
    assert float(note.split("= ")[1].split()[0]) == pytest.approx(5, abs=0.2)


@pytest.mark.slow
def test_what_the_qubits_do_while_real_pulses_last_is_not_blamed_on_the_layer():
    layer, error = (
        circuit(2, ("cz", 0, 1)),
        Lindbladian.from_t1_t2([400] * 2, [300] * 2, hamiltonian={"ZZ": 0.003, "IZ": 0.002}),
    )
    idle = Lindbladian.from_t1_t2(
        [1500, 2000], [1000, 1200], hamiltonian={"IZ": 0.002, "ZI": -0.001, "ZZ": 0.002}
    )

    def between(label):
        virtual = Pauli("".join("Z" if letter in "YZy" else "I" for letter in label))
        drives = {
            ("IX", "XI")[i]: np.pi / 2 * (-1) ** p.islower() for i, p in enumerate(label[::-1]) if p in "XYxy"
        }
        return SuperOp(Operator(virtual)).compose(
            channel(idle + Lindbladian(drives)) if drives else SuperOp(np.eye(16))
        )

    paulis = ["II", "IZ", "ZI", "ZZ", "IX", "Iy", "Zx", "ZY", "XI", "yI", "xZ", "YZ", "XX", "Xy", "yx", "YY"]
    learned = fit_layer(
        exact_shots(layer, error, between, [0, 1, 8, 48], paulis, 50, np.random.default_rng(1)), layer
    )
    assert learned.quality.ok and learned.hamiltonian_terms.keys() == {"ZZ", "IZ"}
    assert all(close(learned.hamiltonian_terms[label], value) for label, value in error.hamiltonian.items())
    assert close(learned.infidelity, 1 - process_fidelity(channel(error)))
    flaws = {flaw.name: flaw.size for flaw in learned.flaws}
    assert close(flaws["waiting_phase[0]"], 0.004) and close(flaws["waiting_conditional_phase[0, 1]"], -0.008)


@pytest.mark.parametrize(
    ("name", "gate", "rates", "error"),
    [
        ("Gi", ("id", 0), 62e-5, 3e-5),
        ("Gx", ("sx", 0), 6.4e-5, 0.6e-5),
        ("Gy", ("ry", np.pi / 2, 0), 6.9e-5, 0.5e-5),
    ],
)
def test_the_counts_of_a_real_ion(name, gate, rates, error):
    if not (file := DATA / f"sandia_ion_{name}.csv").exists():
        pytest.skip("The published counts are not part of the project.")
    learned = fit_layer(ShotData.load(file), circuit(1, gate))
    assert sum(rate.value for rate in learned.rate_sums.values()) == pytest.approx(rates, abs=error / 2)
    assert learned.quality.ok == (name != "Gi")
    if name == "Gi":
        assert learned.hamiltonian_terms["Y"].stderr < 1e-3
        assert learned.hamiltonian_terms["Y"].value == pytest.approx(-2.83e-3, abs=3e-5)
    else:
        assert learned.gates[0,].phases[0].stderr == learned.dissipator_terms["Z", "Z"].stderr == np.inf
