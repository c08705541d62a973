import numpy as np
import pytest
from devices import Faulty, ThirdParty, same_shots
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeJakartaV2

from qiskit_lindblad import (
    LikelihoodAnalysis,
    Lindbladian,
    LindbladSampler,
    LindbladSimulator,
    RunError,
    ShotData,
    learn,
)
from qiskit_lindblad._execution import dispatch

TRUTH = Lindbladian.from_t1_t2([1e-4, 6e-5], [8e-5, 5e-5], hamiltonian={"ZZ": 4e4, "IZ": 2e4})


@pytest.fixture
def shots_only(monkeypatch):
    """Make `learn` return its shots, for tests that are not about the analysis."""
    monkeypatch.setattr(LikelihoodAnalysis, "run", lambda self, data: data)


@pytest.mark.slow
def test_the_same_seed_gives_the_same_result_on_an_unseeded_simulator():
    first, again = (learn(LindbladSimulator(TRUTH), shots=50_000, seed=1) for _ in range(2))
    assert same_shots(first.data, again.data)
    assert dict(first.hamiltonian_terms) == dict(again.hamiltonian_terms)
    for label, value in TRUTH.hamiltonian.items():
        assert abs(first.hamiltonian_terms[label].value - value) < 5 * first.hamiltonian_terms[label].stderr


@pytest.mark.slow
def test_t1_and_t2_of_scattered_qubits_of_a_fake_backend():
    backend, qubits = FakeJakartaV2(), [6, 0, 3]
    result = learn(backend, qubits, shots=199_000, seed=1)
    assert result.data.qubits == (6, 0, 3)
    for qubit in qubits:
        known = backend.target.qubit_properties[qubit]
        assert result.t1[qubit].value == pytest.approx(known.t1, rel=0.1)
        assert result.t2[qubit].value == pytest.approx(known.t2, rel=0.1)


@pytest.mark.parametrize("shots", [2_000, 2_001, 12_345, 1e5, 404_321])
@pytest.mark.parametrize("max_time", [None, 5e-5])
def test_the_budget_is_used_and_never_exceeded(shots, max_time, shots_only):
    sampler = Faulty(LindbladSampler(TRUTH, seed=0))
    data = learn(None, [1, 0], sampler=sampler, shots=shots, max_time=max_time, seed=0)
    assert 0.99 * shots < data.total_shots == sampler.spent <= shots
    waits = "".join(event[0] for event in sampler.events).count("sw")
    assert waits == (1 if max_time else 2 if shots < 100_000 else 3)


def test_no_delay_is_rounded_past_max_time(shots_only):
    data = learn(LindbladSimulator(TRUTH, dt=1e-6), shots=2_000, max_time=4.9e-6)
    assert np.unique(data.times) == pytest.approx(np.arange(5) * 1e-6)


@pytest.mark.slow
def test_a_drawn_seed_is_recorded_and_repeats_the_run(shots_only):
    first, second = (learn(LindbladSampler(TRUTH), shots=5_000) for _ in range(2))
    assert not same_shots(first, second)
    assert same_shots(first, learn(LindbladSampler(TRUTH), shots=5_000, seed=first.seed))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("failed", "request_lost"),
    [(0, None), (None, "GET /jobs/job-0"), (2, "GET /jobs/job-3"), (None, "POST /jobs")],
)
def test_either_round_resumes_without_a_seed(failed, request_lost, service, file):
    service.fates[failed] = {"state": "Failed"}
    if request_lost:
        service.fail(request_lost, KeyboardInterrupt(), skip=3 * ("POST" in request_lost), served=True)
    arguments = {"sampler": Sampler(service.backend()), "shots": 250_000, "checkpoint": file, "fit": False}
    with pytest.raises((RunError, KeyboardInterrupt)):
        learn(None, [0, 1], **arguments)
    dispatch.IN_FLIGHT.clear()
    assert 249_000 < learn(None, [0, 1], **arguments).total_shots == service.spent <= 250_000
    for change in {"shots": 260_000}, {"max_time": 1e-5}, {"seed": 2**40}:
        with pytest.raises(ValueError, match=f"different run: it has {next(iter(change))}="):
            learn(None, [0, 1], **arguments | change)


@pytest.mark.slow
def test_a_resumed_run_keeps_its_qubits_when_the_calibration_changes(tmp_path, shots_only):
    sampler = Faulty(LindbladSampler(Lindbladian.from_t1_t2([1e-4] * 4, [1e-4] * 4)), {1: "failed"})
    arguments = {"sampler": sampler, "shots": 5_000, "checkpoint": tmp_path / "run.npz"}
    with pytest.raises(RunError):
        learn(ThirdParty(readout={1: 0.5}), **arguments)
    data = learn(ThirdParty(readout={2: 0.5}), **arguments)
    assert data.qubits == (0, 2, 3)
    assert data._origin.notes == ("Qubits left out as unusable: 1 (readout error 0.5).",)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("failure", "raised"), [(ValueError, RunError), (KeyboardInterrupt, KeyboardInterrupt)]
)
def test_the_shots_outlive_a_failed_analysis(failure, raised, monkeypatch):
    def fail(self, data):
        raise failure

    monkeypatch.setattr(LikelihoodAnalysis, "run", fail)
    sampler = Faulty(LindbladSampler(TRUTH))
    with pytest.raises(raised) as caught:
        learn(sampler, [0, 1], shots=5_000)
    assert caught.value.data.total_shots == sampler.spent > 4_900
    assert same_shots(ShotData.load(caught.value.checkpoint), caught.value.data)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shots": 100}, "100 shots is too small"),
        ({"shots": 2500.5}, "whole number"),
        ({"shots": 10**11}, "size limit"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"qubits": [0, 9]}, "out of range"),
        ({"qubits": [2, 2]}, "repeated"),
        ({"qubits": []}, "empty"),
        ({"max_time": 0}, "max_time must be positive"),
        ({"max_time": 1e-9}, "too short"),
        ({"max_time": 60}, "For 60 µs, give 6e-05"),
        ({"start": TRUTH}, "start has 2 qubits"),
        ({"slow_noise": "yes"}, "slow_noise"),
        ({"fit": "no"}, "fit must be True or False, not 'no'"),
        ({"preparation_error": [0.1, 0.1]}, "preparation_error"),
        ({"backend": ThirdParty(delay=False)}, "no delay instruction"),
        ({"backend": None}, "Give qubits"),
    ],
)
def test_bad_arguments_cost_nothing(arguments, message):
    sampler = Faulty(LindbladSampler(TRUTH))
    with pytest.raises(ValueError, match=message):
        learn(**{"backend": ThirdParty(), "sampler": sampler} | arguments)
    assert sampler.calls == 0
