import json

import numpy as np
import pytest
from devices import Faulty, ThirdParty, assert_native, assert_true_to_settings
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Sampler, fake_provider
from qiskit_ibm_runtime.utils import validate_isa_circuits

from benchmarks.models import chip, sample
from qiskit_lindblad import Lindbladian, LindbladSampler, LindbladSimulator, ShotData, learn, plan
from qiskit_lindblad._design.forecast import prior_model
from qiskit_lindblad._design.window import expected_window, measured_window
from qiskit_lindblad._experiments.idle.planning.pilot import idle_pilot

PAIR = Lindbladian.from_t1_t2([1e-4, 6e-5], [8e-5, 5e-5], hamiltonian={"ZZ": 4e4, "IZ": 2e4})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["FakeSherbrooke", "FakeTorino", "FakeFez", "FakeKingston"])
def test_whole_chips_get_native_aligned_circuits_on_their_usable_qubits(name):
    backend = getattr(fake_provider, name)()
    target, planned = backend.target, plan(backend, seed=1)
    bad = [
        q
        for q in range(backend.num_qubits)
        if target["sx"][q,].error == 1 or target["measure"][q,].error >= 0.4
    ]
    assert sorted([*planned.qubits, *bad]) == list(range(backend.num_qubits))
    assert all(f"{qubit} (" in planned.notes[0] for qubit in bad)
    jobs = list(planned.pubs())
    for pub in jobs[0] + jobs[-1]:
        assert_native(pub.circuit, target)
        validate_isa_circuits([pub.circuit], target)
    assert (planned.rounds, planned.jobs, len(jobs)) == (3, 12, 12)
    assert 999_000 < planned.shots == sum(pub.size * pub.shots for job in jobs for pub in job) <= 10**6
    assert 250 < planned.seconds < 300 + planned.shots * planned.window / 2


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rep_delay"), [("FakeFez", 250e-6), ("FakeMiami", 4e-3)])
def test_a_hundred_million_shots_stay_within_the_limits(name, rep_delay):
    planned, total = plan(getattr(fake_provider, name)(), shots=10**8), 0
    for job in planned.pubs():
        shots = [pub.size * pub.shots for pub in job]
        assert len({pub.shots for pub in job}) == 1
        assert sum(shots) <= 10**7
        assert sum(pub.size for pub in job) * (4 + 1 + 4 * 2 + 10 + 50) <= 26.8e6
        assert np.dot(shots, [rep_delay + 5e-6 + pub.circuit.metadata["time"] for pub in job]) < 3 * 3600
        total += sum(shots)
    assert 0.999e8 < total <= 1e8


@pytest.mark.parametrize(
    "backend",
    [
        ThirdParty(pulse_alignment=8, acquire_alignment=12, max_circuits=500),
        ThirdParty(dt=None),
        ThirdParty(gates=("rx", "rz", "cz")),
        ThirdParty(dt=1e-6),
    ],
)
def test_odd_targets(backend):
    for job in plan(backend, shots=5000).pubs():
        assert sum(pub.size for pub in job) <= (backend.max_circuits or np.inf)
        for pub in job:
            assert_native(pub.circuit, backend.target)
    assert not backend.calls


def test_an_odd_calibration_is_reported_and_still_gives_a_forecast():
    backend = ThirdParty(5, times={0: (None, None), 1: (5e-5, 3e-4)}, readout={2: 0.5}, dead=[4])
    planned = plan(backend, shots=20_000)
    assert planned.qubits == (0, 1, 3)
    text = " ".join(str(planned).split())
    for remark in "2 (readout error 0.5)", "4 (no measure", "no T1", "T2 above 2 T1", "Expected error bars":
        assert remark in text
    assert all(0 < error.real < 1e4 for error in planned.dissipator_errors.values())
    assert json.loads(json.dumps(planned.to_dict(), allow_nan=False))["qubits"] == [0, 1, 3]


@pytest.mark.slow
@pytest.mark.parametrize("max_time", [None, 6e-5])
def test_the_plan_tells_what_learn_then_does(max_time):
    arguments = {"qubits": [0, 1], "shots": 300_000, "seed": 2, "max_time": max_time}
    # The forecast is for Markovian qubits.
    arguments["slow_noise"] = False
    sampler = Faulty(LindbladSampler(PAIR, readout_error=0.015, seed=2))
    planned = plan(sampler, prior=PAIR, **arguments)
    assert sampler.calls == 0
    result = learn(sampler, **arguments)
    assert (planned.jobs, planned.circuits, planned.shots) == (
        sampler.calls,
        result.data.num_settings,
        sampler.spent,
    )
    for label, error in planned.hamiltonian_errors.items():
        assert error == pytest.approx(result.hamiltonian_terms[label].stderr, rel=0.4)
    for pair, error in planned.dissipator_errors.items():
        assert error == pytest.approx(result.dissipator_terms[pair].stderr, rel=0.4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior", [PAIR, chip(np.random.default_rng(0), width=16)], ids=["2 qubits", "16 qubits"]
)
def test_the_window_is_the_one_that_pilots_choose_on_average(prior):
    windows = []
    for seed in range(9):
        pilot = idle_pilot(prior.num_qubits, 10**6, np.random.default_rng(seed))
        windows.append(measured_window(sample(prior, pilot.settings, pilot.shots, seed=seed)))
    expected = expected_window(prior_model(prior, np.zeros(prior.num_qubits)), pilot.settings)
    assert expected == pytest.approx(np.median(windows), rel=0.4)
    # The last round goes on to the decay times.
    assert plan(LindbladSampler(prior), prior=prior, seed=0).window > expected


def test_the_shots_needed_reach_the_precision():
    arguments = {"prior": PAIR, "seed": 1, "max_time": 6e-5}
    needed = plan(AerSimulator(), [0, 1], precision=20, **arguments).shots_needed
    planned = plan(AerSimulator(), [0, 1], shots=needed, **arguments)
    rates = [part for error in planned.dissipator_errors.values() for part in (error.real, error.imag)]
    assert max([*planned.hamiltonian_errors.values(), *rates]) == pytest.approx(20, rel=0.1)
    assert planned.shots_needed is None


@pytest.mark.slow
def test_the_time_follows_the_samplers_repetition_delay():
    backend = fake_provider.FakeManilaV2()
    slow = Sampler(backend, options={"execution": {"rep_delay": 450e-6}})
    assert plan(slow, seed=1).seconds - plan(backend, seed=1).seconds == pytest.approx(200, rel=1e-3)


@pytest.mark.slow
def test_a_chip_with_a_short_pause_is_billed_for_its_jobs_and_its_resets():
    backend = fake_provider.FakeManilaV2()
    usual = plan(backend, [0, 1], shots=100_000, seed=1)
    fast = plan(Sampler(backend, options={"execution": {"rep_delay": 1e-6}}), [0, 1], shots=100_000, seed=1)
    in_circuits = usual.seconds - 2 * usual.jobs - 250e-6 * usual.shots
    assert fast.seconds == pytest.approx(3 * fast.jobs + 7.5e-6 * fast.shots + in_circuits)


def test_the_outcomes_within_a_layer_count_towards_the_size_of_a_job():
    layer = QuantumCircuit(40, 30)
    layer.measure(range(30), range(30))
    planned = plan(GenericBackendV2(40, seed=1), layer=layer, shots=2_000_000, seed=1)
    bits = [30 * job.shots * job.settings.depths.sum() for job in planned._jobs]
    assert max(bits) <= 1e9 < sum(bits) / 3
    with pytest.raises(ValueError, match="mid-circuit outcomes each"):
        plan(GenericBackendV2(40, seed=1), layer=layer, shots=10**8)


def test_without_a_prior_there_is_a_cost_but_no_forecast(tmp_path):
    planned = plan(AerSimulator(), [0, 1], checkpoint=tmp_path / "run.npz")
    assert "cannot be forecast" in str(planned)
    assert not planned.hamiltonian_errors
    assert not list(tmp_path.iterdir())
    with pytest.raises(ValueError, match="precision needs a prior"):
        plan(AerSimulator(), [0, 1], precision=10)
    with pytest.raises(ValueError, match="prior has 2 qubits, but the run has 3"):
        plan(AerSimulator(), [0, 1, 2], prior=PAIR)


def test_planned_pubs_run_elsewhere_can_be_imported():
    pubs = [
        pub
        for job in plan(fake_provider.FakeManilaV2(), [0, 1], shots=5000, echo=True, seed=1).pubs()
        for pub in job
    ]
    result = LindbladSampler(Lindbladian(num_qubits=2)).run(pubs).result()
    rows = [
        (own["time"], prep, basis, own.get("echo", False))
        for own in (pub.circuit.metadata for pub in pubs)
        for prep, basis in zip(own["preps"], own["bases"], strict=True)
    ]
    *labels, echoes = zip(*rows, strict=True)
    data = ShotData.from_primitive_result(*labels, result, echoes=echoes)
    assert data.echoes.any()
    assert_true_to_settings(data)


def test_a_plan_gives_the_errors_of_the_usual_figures():
    prior = Lindbladian.from_t1_t2([100e-6] * 2, [80e-6] * 2, hamiltonian={"IZ": 2e4, "ZI": -3e4, "ZZ": 5e4})
    planned = plan(LindbladSimulator(prior), start=prior, shots=100_000)
    errors = planned.to_dict()["expected_errors"]
    assert errors["ZZ shift"]["median"] == pytest.approx(planned.hamiltonian_errors["ZZ"] * 2 / np.pi)
    # No estimate from n shots beats T1 · 1.24/√n, which puts them all at 1.6 T1.
    assert 1 < errors["T1"]["median"] / (1.24 * 100e-6 / 100_000**0.5) < 10
    assert "ZZ shift" in repr(planned) and "a_X" not in repr(planned)
