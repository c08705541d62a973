"""Predictions from a device's true numbers, against the clocked chain's own density matrices."""

from dataclasses import replace

import numpy as np
import pytest
from known_noise import BACKEND, DEVICE, NOISE, SILENT
from layer_oracle import circuit
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector
from scipy import stats

from benchmarks import device_circuits
from benchmarks.clocked_chain import ClockedBackend, clocked_device, final_state, probabilities
from benchmarks.device import aer_probabilities
from benchmarks.exact_noise import exact_noise, term
from qiskit_lindblad._data.device import Native
from qiskit_lindblad._noise.terms import Kind
from qiskit_lindblad._prediction import predicting
from qiskit_lindblad._prediction.budget import error_budget
from qiskit_lindblad._prediction.calibration import calibrated_noise
from qiskit_lindblad._prediction.noise import INDEPENDENT, Linear, SlowDetuning
from qiskit_lindblad._prediction.predicting import predicted
from qiskit_lindblad._prediction.questions import bound, question_of
from qiskit_lindblad._prediction.sampler import ModelSampler


def example(kind):
    return device_circuits.transpiled(kind, ClockedBackend(DEVICE), np.random.default_rng(1))


def answer(noise, circuit, observable=None):
    return predicted(question_of(noise, circuit, observable))


def distance(first, second):
    return np.abs(first - second).sum() / 2


def ramsey(steps):
    return circuit(3, ("sx", 0), ("delay", steps, 0), ("sx", 0))


def with_measurements():
    own = QuantumCircuit(3, 4)
    own.sx([0, 1, 2])
    own.rzz(0.7, 0, 1)
    own.cz(1, 2)
    own.sx(1)
    own.barrier()
    own.measure(1, 3)
    own.barrier()
    own.sx([0, 1, 2])
    own.barrier()
    own.measure([0, 1, 2], [2, 0, 1])
    return own


@pytest.mark.parametrize("kind", device_circuits.KINDS)
def test_without_noise_the_circuit_is_ideal(kind):
    own = example(kind)
    found = answer(SILENT, own.measure_all(inplace=False))
    assert found.mean == pytest.approx(Statevector(own).probabilities(), abs=1e-9)


@pytest.mark.parametrize("kind", ["ghz", "fourier", "volume"])
def test_the_outcomes_are_those_of_the_device(kind):
    own = example(kind).measure_all(inplace=False)
    truth = probabilities(DEVICE, own)
    assert distance(answer(NOISE, own).mean, truth) < 0.1 * distance(answer(SILENT, own).mean, truth)


def test_a_measurement_within_the_circuit_is_recorded_and_disturbs_its_neighbours():
    own = with_measurements()
    assert distance(answer(NOISE, own).mean, probabilities(DEVICE, own)) < 1e-3


def test_a_reset_ends_in_zero_up_to_its_flips():
    own = circuit(3, ("x", 0), ("reset", 0)).measure_all(inplace=False)
    truth = probabilities(DEVICE, own)
    assert truth[0] > 0.85 and distance(answer(NOISE, own).mean, truth) < 1e-3


def test_scheduling_changes_nothing():
    own = example("fourier").measure_all(inplace=False)
    scheduled = transpile(
        own, BACKEND, optimization_level=0, layout_method="trivial", scheduling_method="alap"
    )
    assert "delay" in scheduled.count_ops()
    assert answer(NOISE, scheduled).mean == pytest.approx(answer(NOISE, own).mean, abs=1e-9)


@pytest.mark.parametrize("variance", [0.1, 2.0])
def test_slow_noise_is_a_gaussian_decay_that_an_echo_undoes(variance):
    seconds = 20e-6
    noise = replace(SILENT, slow=lambda *_: SlowDetuning(gaussian=Linear(variance / seconds**2)))
    assert answer(noise, ramsey(4992), "IIZ").mean == pytest.approx(-np.exp(-variance / 2), abs=0.01)
    echo = circuit(3, ("sx", 0), ("delay", 2496, 0), ("x", 0), ("delay", 2496, 0), ("sx", 0))
    assert answer(noise, echo, "IIZ").mean == pytest.approx(1, abs=1e-4)


def test_a_qubit_at_rest_shifts_its_neighbour():
    noise = replace(SILENT, idle={term(Kind.HAMILTONIAN, "ZZ", (0, 1)): Linear(1e4)})
    assert answer(noise, ramsey(4992), "IIZ").mean == pytest.approx(-np.cos(2 * 1e4 * 20e-6), abs=1e-6)


def test_the_error_bar_is_that_of_the_parameters():
    field = Linear(np.pi / 4 / 20e-6, {(INDEPENDENT, 0): 500.0})
    found = answer(replace(SILENT, idle={term(Kind.HAMILTONIAN, "Z", [0]): field}), ramsey(4992), "IIZ")
    assert found.errors[0] == pytest.approx(2 * 500 * 20e-6, rel=0.4)
    assert answer(replace(NOISE, undetermined=frozenset([0])), ramsey(8), "IIZ").errors == np.inf


@pytest.mark.parametrize("own", [example("ghz").measure_all(inplace=False), with_measurements()])
def test_trajectories_agree_with_the_density_matrix(own, monkeypatch):
    exact = answer(NOISE, own).mean
    monkeypatch.setattr(predicting, "_MOST_TRAJECTORIES", 1024)
    found = predicting._by_trajectories(question_of(NOISE, own, None), np.random.default_rng(0))
    assert (abs(found.mean - exact) < 5 * found.errors + 1e-3).all() and found.errors.max() < 0.02


@pytest.mark.parametrize(
    "own",
    [
        example("ghz"),
        example("fourier"),
        circuit(3, ("sx", 0), ("sx", 1), ("cz", 0, 1), ("reset", 1), ("x", 1)),
    ],
)
def test_pauli_propagation_agrees_with_the_density_matrix(own):
    observable = SparsePauliOp(["ZZZ", "IZI", "XIY"], [1, -2, 0.5])
    question = question_of(NOISE, own, observable)
    found = predicting._by_paulis(question.local, question.observable, np.random.default_rng(0))
    assert found.mean == pytest.approx(predicted(question).mean, abs=2e-3)
    assert found.mean == pytest.approx(
        np.trace(observable.to_matrix() @ final_state(DEVICE, own)).real, abs=0.01
    )


@pytest.mark.slow
def test_an_observable_of_a_wide_circuit_is_that_of_its_own_chain():
    wide = clocked_device(42, np.random.default_rng(0))
    own = QuantumCircuit(42)
    for qubits in wide.qubits:
        own.compose(example("ghz"), qubits, inplace=True)
    truth = np.trace(
        Pauli("ZZZ").to_matrix() @ final_state(replace(wide, chains=wide.chains[:1]), example("ghz"))
    )
    assert answer(exact_noise(wide), own, "I" * 39 + "ZZZ").mean == pytest.approx(truth.real, abs=2e-3)
    with pytest.raises(ValueError, match="too large"):
        answer(exact_noise(wide), own.measure_all(inplace=False))


def test_the_calibrations_noise_is_aers():
    own = example("volume")
    noise = calibrated_noise(BACKEND.target, NOISE.qubits, NOISE.clock)
    assert (
        distance(answer(noise, own.measure_all(inplace=False)).mean, aer_probabilities(BACKEND, own)) < 2e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("work", [predicting._WORK, 0], ids=["exact", "trajectories"])
def test_the_sampler_draws_from_the_prediction(work, monkeypatch):
    own = with_measurements()
    expected = 2000 * answer(NOISE, own).mean
    monkeypatch.setattr(predicting.Question, "is_exact", lambda *_: bool(work))
    first, again = (ModelSampler(NOISE, 1).run([own], shots=2000).result()[0].data.c for _ in range(2))
    assert first == again
    assert (
        stats.chisquare(np.bincount(first.array[:, 0], minlength=16), expected, sum_check=False).pvalue > 1e-4
    )


def test_the_sampler_binds_parameters_and_keeps_registers_apart():
    own = circuit(3, ("sx", 0), ("rz", Parameter("angle"), 0), ("sx", 0))
    own.add_register(ClassicalRegister(1, "a"), ClassicalRegister(2, "b"))
    own.measure([0, 1, 2], [2, 1, 0])
    data = ModelSampler(SILENT, 1).run([(own, [[0], [np.pi]], 5)]).result()[0].data
    assert [data.b[row].get_counts() for row in (0, 1)] == [{"10": 5}, {"00": 5}]
    assert data.a.get_counts() == {"0": 10}


def test_the_budget_gives_each_source_its_own_cost():
    errors = {
        Native("sx", (0,)): {term(Kind.HAMILTONIAN, "X", [0]): Linear(0.05)},
        Native("x", (1,)): {term(Kind.RATE, "X", [1]): Linear(0.002)},
    }
    own = circuit(3, ("sx", 0), ("sx", 0), ("x", 1))
    noise = replace(SILENT, errors=SILENT.errors | errors)
    budget = error_budget(noise, own, None)
    assert [source.name for source in budget.sources[:2]] == ["sx 0", "x 1"]
    assert budget.sources[0][3:] == pytest.approx((np.sin(0.1) ** 2, 0))
    assert budget.sources[1][3:] == pytest.approx((0, 0.002), abs=1e-5)
    assert budget.total == pytest.approx(np.sin(0.1) ** 2 + 0.002, abs=1e-4)
    assert error_budget(noise, own, "IZI").sources[0][1:] == (
        "x 1",
        (1,),
        pytest.approx(0),
        pytest.approx(0.004, abs=1e-4),
    )


def test_the_budget_of_a_waiting_state_has_every_kind_of_source_and_is_drawn():
    budget = error_budget(NOISE, example("ghz").measure_all(inplace=False), None)
    assert {source.kind for source in budget.sources} == {
        "gate",
        "wait",
        "coupling",
        "measurement",
        "preparation",
    }
    assert "Hellinger" in repr(budget) and len(budget.to_dataframe()) == len(budget.sources)
    assert "µs" in budget.plot().get_xlabel()


def test_the_budget_of_a_wide_circuit_adds_up_its_uses():
    wide = clocked_device(30, np.random.default_rng(0))
    own = circuit(30, *(("cz", *edge) for edge in wide.edges))
    budget = error_budget(exact_noise(wide), own, None)
    (source,) = (source for source in budget.sources if source.name == "cz 0, 1")
    assert source.incoherent == pytest.approx(
        sum(wide.chains[0].gates["cz", (0, 1)].rates.values()), rel=0.01
    )


def test_what_cannot_be_predicted_is_refused_with_its_cause():
    branching = QuantumCircuit(3, 1)
    branching.measure(0, 0)
    with branching.if_test((0, 1)):
        branching.x(1)
    lacking = replace(
        NOISE, errors={native: own for native, own in NOISE.errors.items() if native.name != "rzz"}
    )
    for noise, own, observable, words in [
        (NOISE, circuit(3, ("h", 0)), "IIZ", "h 0, which is no instruction"),
        (NOISE, circuit(5, ("x", 4)), "IIIIZ", "qubit 4 is not among"),
        (lacking, circuit(3, ("rzz", 0.3, 0, 1)), "IIZ", "rzz 0, 1, whose error was not learned"),
        (NOISE, branching, None, "control flow"),
        (NOISE, ramsey(8), None, "measures nothing"),
        (NOISE, ramsey(8).measure_all(inplace=False), "IIZ", "ends by measuring"),
        (NOISE, ramsey(8), "Z", "apply_layout"),
        (NOISE, ramsey(8), "iIIZ", "real coefficients"),
    ]:
        with pytest.raises(ValueError, match=words):
            answer(noise, own, observable)
    with pytest.raises(ValueError, match="parameters angle have no values"):
        bound(circuit(1, ("rz", Parameter("angle"), 0)), None)
