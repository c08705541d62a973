"""LindbladSampler on circuits."""

import pickle

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate, Parameter, ParameterVector
from qiskit.quantum_info import DensityMatrix, random_unitary
from qutip_oracle import assert_drawn_from, evolve

from benchmarks.models import chip, heavy_hex, random_sparse, xxz_chain
from qiskit_lindblad import Lindbladian, LindbladSampler

PRECESSION = Lindbladian({"Z": np.pi / 2 * 1e6})  # half a turn in 1 µs


def ramsey(duration=0.5, unit="us", width=1):
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    circuit.delay(duration, unit=unit)
    circuit.h(range(width))
    circuit.measure_all()
    return circuit


def bits(sampler, circuit, shots=200):
    return sampler.run([circuit], shots=shots).result()[0].data.meas.to_bool_array(order="little")


@pytest.mark.parametrize("engine", ["dense", "idle"])
def test_every_kind_of_gate_and_expression_matches_qutip(engine):
    rng = np.random.default_rng(0)
    idle = Lindbladian.from_t1_t2([2e-6, 3e-6, 5e-6], [3e-6] * 3, hamiltonian={"IZZ": 8e5, "ZZZ": -5e5})
    model, noise = (random_sparse(3, rng), None) if engine == "dense" else (idle, {0: ("gaussian", 1e-3)})
    a, b, c = ParameterVector("x", 3)
    custom = QuantumCircuit(1)
    custom.ry(a * b, 0)
    custom.t(0)
    before, after = QuantumCircuit(3), QuantumCircuit(3)
    before.u(a, 2 * b - 1, c + a, 0)
    before.r(b.sin(), c, 1)
    before.append(custom.to_gate(), [2])
    before.p(abs(c), 2)
    after.rx(c / 2, 0)
    after.unitary(random_unitary(2, seed=1), 1)
    after.rz(a * c, 2)
    after.sx(2)
    circuit = before.copy()
    circuit.delay(700, unit="ns")
    circuit.compose(after, inplace=True)
    circuit.measure_all()
    values = rng.uniform(-3, 3, (2, 3, 3))

    sampler = LindbladSampler(model, slow_noise=noise, seed=1)
    shots = sampler.run([(circuit, values, 20_000)]).result()[0].data.meas
    assert shots.shape == (2, 3)
    expected = []
    for row in values.reshape(-1, 3):
        first, last = (
            part.assign_parameters({a: row[0], b: row[1], c: row[2]}, strict=False)
            for part in (before, after)
        )
        expected.append(
            DensityMatrix(evolve(model, DensityMatrix(first).data, 7e-7)).evolve(last).probabilities()
        )
    assert_drawn_from([np.bincount(row, minlength=8) for row in shots.array.reshape(6, -1)], expected)


def test_a_job_reports_its_state_and_can_be_pickled():
    job = LindbladSampler(PRECESSION).run([ramsey(1)], shots=5)
    twin = pickle.loads(pickle.dumps(job))
    for each in job, twin:
        assert each.result()[0].data.meas.get_counts() == {"1": 5}
        assert each.status().name == "DONE" and each.done() and each.in_final_state()
        assert not (each.cancel() or each.cancelled() or each.running())
    assert twin.job_id() == job.job_id()


def test_registers_follow_the_measurements():
    wide, narrow = ClassicalRegister(11, "wide"), ClassicalRegister(2, "narrow")
    circuit = QuantumCircuit(QuantumRegister(20), narrow, wide)
    circuit.x([0, 3])
    circuit.measure([3, 1, 0], [wide[9], wide[0], narrow[1]])
    data = LindbladSampler(Lindbladian(num_qubits=4), default_shots=7).run([circuit]).result()[0].data
    assert data.wide.get_counts() == {"01000000000": 7}
    assert data.narrow.get_counts() == {"10": 7}


@pytest.mark.parametrize(("duration", "unit"), [(1e-6, "s"), (1, "us"), (1000, "ns"), (250, "dt")])
def test_delay_units(duration, unit):
    assert bits(LindbladSampler(PRECESSION, dt=4e-9), ramsey(duration, unit)).all()


def test_a_circuits_own_dt_comes_first():
    circuit = ramsey(500, "dt")
    with pytest.raises(ValueError, match="500 dt has no known length"):
        LindbladSampler(PRECESSION).run([circuit])
    circuit.metadata = {"dt": 2e-9}
    assert bits(LindbladSampler(PRECESSION, dt=4e-9), circuit).all()


def test_qubits_left_alone_evolve():
    assert bits(LindbladSampler(Lindbladian({"ZZ": np.pi / 2 * 1e6})), ramsey(1)).all()
    # A fast drive on the neighbour averages the coupling away.
    assert not bits(LindbladSampler(Lindbladian({"ZZ": np.pi / 2 * 1e6, "XI": 2e9})), ramsey(1)).any()


def test_readout_and_preparation_errors():
    circuit = QuantumCircuit(2)
    circuit.x(1)
    circuit.measure_all()
    for errors, expected in [
        ({"readout_error": [0.1, 0.3]}, [0.1, 0.7]),
        ({"readout_error": [[0.1, 0.4], [0.3, 0.2]]}, [0.1, 0.8]),
        ({"readout_error": [0.9, 0.5]}, [0.9, 0.5]),
        ({"preparation_error": [0.2, 0.05]}, [0.2, 0.95]),
    ]:
        sampler = LindbladSampler(Lindbladian(num_qubits=2), seed=0, **errors)
        np.testing.assert_allclose(bits(sampler, circuit, 40_000).mean(axis=0), expected, atol=0.012)


def test_a_whole_chip_in_the_x_basis_follows_the_closed_form():
    rng = np.random.default_rng(3)
    couplings = {edge: rng.uniform(2e5, 6e5) for edge in heavy_hex(156)}
    labels = {"".join("IZ"[q in edge] for q in reversed(range(156))): h for edge, h in couplings.items()}
    expected = np.ones(156)
    for edge, h in couplings.items():
        expected[list(edge)] *= np.cos(2 * h * 1e-6)
    means = 1 - 2 * bits(LindbladSampler(Lindbladian(labels), seed=1), ramsey(1, width=156), 600).mean(axis=0)
    pulls = (means - expected) / np.sqrt((1 - expected**2) / 600)
    assert abs(pulls).max() < 4.5
    assert 0.75 < pulls.std() < 1.25


def test_seeds_repeat_and_everything_else_is_independent():
    def draws(sampler):
        jobs = [sampler.run([ramsey(), ramsey()], shots=64) for _ in range(2)]
        return [pub.data.meas.array.tobytes() for job in jobs for pub in job.result()]

    def reseeded(sampler, seed):
        with sampler._reseeded(seed):
            return draws(sampler)

    seeded, unseeded = LindbladSampler(PRECESSION, seed=1), LindbladSampler(PRECESSION)
    first, twin = draws(seeded), reseeded(seeded, 0)
    assert first == draws(LindbladSampler(PRECESSION, seed=1))
    assert twin == reseeded(LindbladSampler(PRECESSION, seed=1), 0)
    assert reseeded(unseeded, 5) == reseeded(LindbladSampler(PRECESSION), 5)
    others = [*map(draws, (seeded, unseeded, LindbladSampler(PRECESSION))), reseeded(seeded, 2)]
    assert len({*first, *twin, *reseeded(unseeded, 0), *(draw for run in others for draw in run)}) == 28


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda c: c.cx(0, 1), r"'cx' on the qubits \[0, 1\]"),
        (lambda c: [(c.x(0), c.delay(1, 0, "us")) for _ in range(3)], "qubit 0 at 2e-06 s, after an echo"),
        (lambda c: (c.measure(0, 0), c.x(0)), "after measuring it"),
        (lambda c: (c.measure(1, 0), c.delay(1, 0, "us")), "'measure' to qubit 1 at 0 s"),
        (lambda c: c.append(Gate("mystery", 1, []), [0]), "'mystery'"),
        (lambda c: c.x(2), "qubit 2, but the Lindbladian has only the qubits 0 to 1"),
    ],
)
def test_other_circuits_are_refused_at_submission(build, message):
    circuit = QuantumCircuit(3, 2)
    build(circuit)
    circuit.measure(0, 1)
    with pytest.raises(ValueError, match=message):
        LindbladSampler(Lindbladian(num_qubits=2)).run([circuit])


def test_bad_values_are_refused():
    with pytest.raises(ValueError, match="delay must be a finite number"):
        LindbladSampler(PRECESSION).run([ramsey(np.inf)])
    with pytest.raises(ValueError, match="fixed length"):
        LindbladSampler(PRECESSION).run([(ramsey(Parameter("t")), [1.0])])
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("a"), 0)
    with pytest.raises(ValueError, match="a is bound to nan"):
        LindbladSampler(PRECESSION).run([(circuit, [np.nan])])


def test_models_out_of_reach_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="9 connected qubits"):
        LindbladSampler(xxz_chain(9, rng))
    with pytest.raises(ValueError, match="IIIIIIIIIIIX"):
        LindbladSampler(chip(rng, width=12) + Lindbladian({"I" * 11 + "X": 1.0}))
    with pytest.raises(ValueError, match="entangles 30 qubits"):
        LindbladSampler(Lindbladian({"Z" * 30: 1e5})).run([ramsey(width=30)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"readout_error": 1.5}, "between 0 and 1"),
        ({"readout_error": [0.1, 0.2]}, r"shape \(2,\)"),
        ({"preparation_error": -0.1}, "preparation_error"),
        ({"slow_noise": {1: ("gaussian", 1e3)}}, "Qubit 1 is out of range"),
        ({"slow_noise": {0: ("pink", 1e3)}}, "pink"),
        ({"slow_noise": {0: ("telegraph", -1)}}, "frequency of qubit 0"),
        ({"seed": -1}, "seed"),
        ({"default_shots": 0}, "default_shots"),
        ({"dt": 0}, "dt"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        LindbladSampler(PRECESSION, **options)
