"""Simulated layers, against density matrices."""

import numpy as np
import pytest
from layer_oracle import circuit, final_state, random_error
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import PTM, DensityMatrix, Operator, Pauli, SuperOp
from qiskit_aer.noise import NoiseModel
from scipy.stats import chi2

from qiskit_lindblad import Lindbladian, LindbladSampler, LindbladSimulator
from qiskit_lindblad._data.layer import Layer
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._execution.processor import Processor
from qiskit_lindblad._execution.templates import Templates
from qiskit_lindblad._execution.workloads import Repeating
from qiskit_lindblad._simulation import dense

SHOTS = 20_000
TO_Z = {"X": circuit(1, ("h", 0)), "Y": circuit(1, ("sdg", 0), ("h", 0)), "Z": circuit(1)}


def assert_sampled(sampler, layer, state_of, rng, count=8, depths=(0, 1, 2, 5, 8)):
    """The counts of our own circuits follow `state_of(paulis, prep, depth)`."""
    width = layer.num_qubits
    settings = Settings.random(np.zeros(count), width, rng)
    settings = settings.repeating(
        np.resize(depths, count), rng.integers(0, 8, (count, width), dtype=np.uint8)
    )
    templates = Templates(Processor(None, range(width), Repeating(Layer.of(layer))))
    results, total, dof = sampler.run(templates.pubs(settings, SHOTS)).result(), 0, 0
    labels = zip(settings.pauli_labels(), settings.prep_labels(), settings.basis_labels(), strict=True)
    for result, depth, (paulis, prep, basis) in zip(results, settings.depths, labels, strict=True):
        state = state_of(paulis, prep, int(depth))
        for qubit, letter in enumerate(reversed(basis)):
            state = state.evolve(TO_Z[letter], [qubit])
        expected = SHOTS * state.probabilities()
        counts = np.bincount(result.data.meas.array[0, :, -1], minlength=len(expected))
        total, dof = (
            total + ((counts - expected) ** 2 / (expected + 0.5)).sum(),
            dof + (expected > 0.5).sum() - 1,
        )
    assert chi2.sf(total, dof) > 1e-4


def pauli(label):
    return SuperOp(Operator(Pauli(label.upper())))


@pytest.mark.parametrize(
    "gates", [[("ecr", 2, 0), ("sx", 1)], [("cx", 0, 1)], [("x", 1), ("cz", 2, 0)]], ids=str
)
def test_a_few_qubits_may_have_any_error(gates):
    rng, layer = np.random.default_rng(1), circuit(3, *gates)
    error = random_error(3, rng, 0.05)
    sampler = LindbladSampler(error, layer=layer, seed=1)
    assert_sampled(sampler, layer, lambda paulis, *rest: final_state(layer, error, pauli(paulis), *rest), rng)


def chip_error(width):
    terms = {"ZZII": 0.07, "IZZI": -0.05, "IIIZ": 0.1, "ZIZZ": 0.06, "ZIII": -0.08}
    noise = {(p, p): rate for p, rate in {"XZII": 0.02, "IYYI": 0.03, "IIIX": 0.02, "ZIIY": 0.01}.items()}
    heat = Lindbladian.from_jumps([({"IIXI": 0.5, "IIYI": -0.5j}, 0.12)])
    return Lindbladian(terms, noise) + Lindbladian.from_t1_t2([12] * width, [15] * width) + heat


@pytest.mark.slow
@pytest.mark.parametrize(
    "gates",
    [
        [("cz", 0, 1), ("cz", 3, 2)],
        [("cz", 1, 2), ("x", 0)],
        [("y", 1), ("rzz", 0.3, 2, 1), ("rz", 0.2, 2), ("z", 3)],
    ],
    ids=str,
)
def test_the_engine_for_chips_is_exact(gates, monkeypatch):
    monkeypatch.setattr(dense, "MAX_QUBITS", 2)
    rng, layer, error = np.random.default_rng(2), circuit(4, *gates), chip_error(4)
    sampler = LindbladSampler(error, layer=layer, seed=1)
    assert_sampled(
        sampler, layer, lambda paulis, *rest: final_state(layer, error, pauli(paulis), *rest), rng, 20
    )


@pytest.mark.parametrize("chip", [False, True])
def test_slow_noise_is_one_phase_for_all_layers_of_a_shot(chip, monkeypatch):
    monkeypatch.setattr(dense, "MAX_QUBITS", 1 if chip else 5)
    rng, layer, error = (
        np.random.default_rng(3),
        circuit(2, ("cz", 0, 1)),
        Lindbladian.from_t1_t2([40, 50], [30, 60]),
    )
    sampler = LindbladSampler(error, layer=layer, slow_noise={1: ("telegraph", 0.02)}, seed=1)

    def mixed(paulis, *rest):
        turned = (error + Lindbladian({"ZI": sign * np.pi * 0.02}) for sign in (1, -1))
        return DensityMatrix(sum(final_state(layer, own, pauli(paulis), *rest).data for own in turned) / 2)

    assert_sampled(sampler, layer, mixed, rng, 15)


def test_the_backend_runs_a_circuit_written_by_hand():
    layer = circuit(1, ("x", 0))
    own = QuantumCircuit(1, 1)
    for _ in range(4):
        own.barrier()
        own.x(0)
    own.barrier()
    own.measure(0, 0)
    backend = LindbladSimulator(Lindbladian({"X": 0.1}), layer=layer, seed=1)
    assert backend.run(own, shots=SHOTS).result().get_counts()["1"] / SHOTS == pytest.approx(
        np.sin(0.4) ** 2, abs=0.01
    )


def test_what_cannot_be_simulated_is_refused():
    chain = Lindbladian({"I" * (4 - i) + "ZZ" + "I" * i: 0.01 for i in range(5)})
    wide = Lindbladian({"I" * (9 - i) + "ZZ" + "I" * i: 0.01 for i in range(10)})
    with pytest.raises(ValueError, match="neither keeps nor reverses Z"):
        LindbladSimulator(wide, layer=circuit(11, ("cx", 0, 1)))
    for error, gates, options, words in [
        (Lindbladian({"Z": 0.1}), [("cz", 0, 1)], {}, "only 1 qubits"),
        (chain, [("cz", 0, 1)], {"pulse_duration": 1e-8}, "pulse_duration must be 0"),
        (chain, [("cz", 0, 1)], {"noise_model": NoiseModel()}, "Leave out noise_model"),
    ]:
        with pytest.raises(ValueError, match=words):
            LindbladSimulator(error, layer=circuit(6, *gates), **options)
    with pytest.raises(ValueError, match=r"'cz' on the qubits \[1, 2\] outside a layer"):
        LindbladSampler(chain, layer=circuit(6, ("cz", 0, 1))).run(
            [circuit(6, ("cz", 1, 2), ("measure_all",))]
        )


def test_gates_in_another_order_are_not_taken_for_the_layer():
    layer = circuit(2, ("sx", 0), ("rz", np.pi / 2, 0), ("x", 1))
    sampler = LindbladSampler(Lindbladian({"IZ": 0.01}), layer=layer, seed=1)

    def repeated(*gates):
        whole = circuit(2, ("sx", 0), ("barrier",), *gates, ("barrier",), ("sx", 0))
        whole.measure_all()
        return whole

    # The order between different qubits means nothing.
    first, second = sampler.run(
        [
            repeated(("sx", 0), ("rz", np.pi / 2, 0), ("x", 1)),
            repeated(("x", 1), ("sx", 0), ("rz", np.pi / 2, 0)),
        ],
        shots=100,
    ).result()
    assert first.data.meas.get_counts().keys() == second.data.meas.get_counts().keys() == {"10", "11"}
    with pytest.raises(ValueError, match="another order"):
        sampler.run([repeated(("rz", np.pi / 2, 0), ("sx", 0), ("x", 1))])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["dense", "trajectories", "chip"])
def test_each_of_several_layers_may_have_other_gates_in_every_gap(engine, monkeypatch):
    if engine == "chip":
        monkeypatch.setattr(dense, "MAX_QUBITS", 2)
    rng = np.random.default_rng(3)
    layers = [circuit(4, ("cz", 0, 1), ("cz", 2, 3)), circuit(4, ("cz", 1, 2))]
    errors = [chip_error(4), chip_error(4) + Lindbladian({"IZZI": 0.2})]
    infidelity = 0.0 if engine == "chip" else 0.02
    slow = {0: ("gaussian", 1e-9)} if engine == "trajectories" else None
    sampler = LindbladSampler(errors, layer=layers, pulse_infidelity=infidelity, slow_noise=slow, seed=1)
    pulse = SuperOp(PTM(np.diag([1, *[1 - 4 / 3 * infidelity] * 3])))

    total = 0
    for layer, error in zip(layers, errors, strict=True):
        template = circuit(4, *(("sx", qubit) for qubit in range(4)), ("barrier",))
        for gap in range(4):
            template.compose(layer, inplace=True)
            template.barrier()
            for qubit in range(4):
                template.rz(Parameter(f"{gap}{qubit}"), qubit)
                for _ in range(1 if gap == 3 else 2 * rng.integers(2)):
                    template.sx(qubit)
            template.barrier()
        angles = rng.uniform(0, 2 * np.pi, (2, 16))
        bits = sampler.run([(template.measure_all(inplace=False), angles)], shots=SHOTS).result()[0].data.meas
        for values, outcomes in zip(angles, bits.array[..., 0], strict=True):
            state = DensityMatrix.from_label("0000")
            for item in template.assign_parameters(values).data:
                qubits = [template.find_bit(qubit).index for qubit in item.qubits]
                state = state if item.name == "barrier" else state.evolve(item.operation, qubits)
                state = state.evolve(pulse, qubits) if item.name == "sx" else state
                state = state.evolve(error.to_superop(1.0)) if item == layer.data[-1] else state
            expected = SHOTS * state.probabilities()
            total += ((np.bincount(outcomes, minlength=16) - expected) ** 2 / expected).sum()
    assert chi2.sf(total, 4 * 15) > 1e-4

    with pytest.raises(ValueError, match="one error for each of 2 layers, not 1"):
        LindbladSampler(errors[0], layer=layers)
    with pytest.raises(ValueError, match=r"mixes the layers \[0, 1\]"):
        sampler.run([circuit(4, ("cz", 1, 2), ("barrier",), ("cz", 0, 1), ("cz", 2, 3))])
