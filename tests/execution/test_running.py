import itertools
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest
from devices import Faulty, ThirdParty, ThirdPartySimulator, experiment, same_shots
from qiskit.exceptions import QiskitError
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Batch, Sampler, Session
from qiskit_ibm_runtime.fake_provider import FakeAthensV2, FakeFez, FakeManilaV2

from qiskit_lindblad import Lindbladian, LindbladSampler, LindbladSimulator, RunError
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._execution import dispatch, jobs
from qiskit_lindblad._execution.experiment import IdleExperiment

CLIENT_SIDE = "executor" in Sampler.__module__
STILL = Lindbladian(num_qubits=2)
SEEDED = {"simulator": {"seed_simulator": 7}}
PATHS = {
    "LindbladSimulator": lambda: (LindbladSimulator(STILL), None),
    "seeded LindbladSimulator": lambda: (LindbladSimulator(STILL, seed=7), None),
    "LindbladSampler": lambda: (None, LindbladSampler(STILL, seed=7)),
    "Aer": lambda: (AerSimulator(seed_simulator=7), None),
    "Aer sampler": lambda: (None, AerSampler(seed=7)),
    "fake": lambda: (FakeManilaV2(), None),
    "runtime sampler": lambda: (None, Sampler(AerSimulator())),
    "seeded runtime sampler": lambda: (None, Sampler(AerSimulator(), options=SEEDED)),
    "runtime sampler on LindbladSimulator": lambda: (None, Sampler(LindbladSimulator(STILL), options=SEEDED)),
    "backend sampler": lambda: (
        None,
        BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 7}),
    ),
    "statevector sampler": lambda: (None, StatevectorSampler(seed=7)),
    "third party's simulator": lambda: (ThirdPartySimulator(), None),
}


def coin_tosses(seed, shots=400):
    settings = Settings.from_labels([0, 1e-7, 2e-7] * 4, ["++"] * 12, ["ZZ"] * 12)
    return IdleExperiment([0, 1], settings, shots, seed=seed)


def assert_independent(*runs):
    """No two settings agree beyond chance, also when one is shifted against the other."""
    rows = np.array([1.0 - 2 * data.bits(i) for data in runs for i in range(data.num_settings)])
    spectra = np.fft.rfft(rows - rows.mean(axis=1, keepdims=True), axis=1)
    for left, right in itertools.combinations(spectra, 2):
        overlap = np.fft.irfft((left * right.conj()).sum(axis=1))
        assert np.abs(overlap).max() < 6.5 * np.sqrt(rows[0].size)


@pytest.mark.parametrize("path", PATHS)
def test_a_seed_fixes_the_shots_and_they_are_independent(path, monkeypatch):
    monkeypatch.setattr(jobs, "MAX_EXECUTIONS", 2400)

    def run(seed):
        backend, sampler = PATHS[path]()
        return coin_tosses(seed).run(backend, sampler=sampler)

    first, again, other = run(1), run(1), run(2)
    assert set(first._jobs) == {0, 1}
    assert same_shots(first, again)
    assert_independent(first, other)


def test_a_seeded_runtime_sampler_is_independent_without_our_seed_and_left_as_it_was():
    sampler = Sampler(AerSimulator(), options=SEEDED)
    assert_independent(coin_tosses(None).run(None, sampler=sampler))
    assert sampler.options.simulator.seed_simulator == 7


def test_aer_trajectories_do_not_share_random_numbers_between_long_settings():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(pauli_error([("X", 0.5), ("I", 0.5)]), "sx")
    backend = AerSimulator(method="statevector", noise_model=noise)
    settings = Settings.from_labels([0, 0], ["+"] * 2, ["Z"] * 2)
    assert_independent(IdleExperiment([0], settings, 4000, seed=1).run(backend))


def test_two_experiments_with_one_seed_share_no_stream():
    other = IdleExperiment([0, 1], Settings.from_labels([3e-7] * 2, ["++"] * 2, ["ZZ"] * 2), 400, seed=1)
    assert_independent(coin_tosses(1).run(AerSimulator()), other.run(AerSimulator()))


def test_settings_come_back_in_the_order_given_with_their_own_shots():
    rng = np.random.default_rng(3)
    settings = Settings.random(rng.choice([0, 1e-6, 2e-6, 5e-6], 42), 3, rng, matched=True)
    backend = ThirdParty(max_circuits=15)
    data = IdleExperiment([2, 0, 3], settings, 3).run(backend)
    assert backend.calls == [14, 14, 14]
    assert (data.preps, data.qubits, len(set(data.job_ids))) == (settings.prep_labels(), (2, 0, 3), 3)
    for index in range(42):
        assert (data.bits(index) == settings.signs[index]).all()


def test_a_large_round_is_four_even_jobs_submitted_together():
    sampler = Faulty(LindbladSampler(STILL))
    data = experiment(settings=2103, shots=100).run(None, sampler=sampler)
    assert sampler.events == ["submit"] * 4 + ["wait"] * 4
    assert data.job_ids == tuple(job.job_id() for job in sampler.submitted)
    mix = [np.sum((data._jobs == job) & (data.times == time)) for job in range(4) for time in set(data.times)]
    assert set(mix) == {175, 176}


def test_a_setting_with_more_shots_than_a_job_takes_is_put_together_again(monkeypatch):
    monkeypatch.setattr(jobs, "MAX_EXECUTIONS", 40)
    sampler = Faulty(LindbladSampler(STILL))
    data = IdleExperiment([0, 1], Settings.from_labels([0, 0], ["01", "10"], ["ZZ"] * 2), 101).run(sampler)
    assert max(job.shots for job in sampler.submitted) <= 40
    assert sampler.spent == 202
    assert [data.bits(i).sum(axis=0).tolist() for i in range(2)] == [[101, 0], [0, 101]]
    as_run = data._as_run()
    assert as_run.shots.tolist() == [job.shots for job in sampler.submitted]
    assert (as_run._jobs.tolist(), as_run.preps) == ([0, 1, 2, 3, 4, 5], ("01", "10") * 3)


def test_a_large_fake_backend_keeps_the_noise_of_the_chosen_qubits():
    backend, qubits = FakeFez(), [140, 3]
    data = IdleExperiment(qubits, Settings.from_labels([1e-4], ["11"], ["ZZ"]), 20_000, seed=1).run(backend)
    for qubit, ones in zip(qubits, data.bits(0).mean(axis=0), strict=True):
        left = np.exp(-1e-4 / backend.target.qubit_properties[qubit].t1)
        flip = backend.target["measure"][qubit,].error
        assert ones == pytest.approx(flip + (1 - 2 * flip) * left, abs=0.02)


@pytest.mark.parametrize("mode", [Session, Batch])
def test_a_session_stands_for_its_backend_and_stays_open(mode):
    with mode(backend=FakeManilaV2()) as session:
        data = experiment(settings=2, delays=[0]).run(session)
        assert session._active
    assert (data.backend, data.total_shots) == ("fake_manila", 20)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"dynamical_decoupling": {"enable": True}}, "Dynamical decoupling fills the idle"),
        ({"twirling": {"enable_gates": True}}, "Gate twirling"),
        ({"twirling": {"enable_measure": True}}, "Measurement twirling"),
        ({"execution": {"init_qubits": False}}, "not reset"),
        ({"execution": {"meas_type": "kerneled"}}, "not classified"),
    ],
)
def test_options_that_change_the_idle_are_refused(options, reason):
    with pytest.raises(ValueError, match=reason):
        experiment().run(None, sampler=Sampler(FakeManilaV2(), options=options))


@pytest.mark.parametrize(
    ("backend", "qubits", "message"),
    [
        (ThirdParty(delay=False), [0, 1], "no delay instruction"),
        (ThirdParty(), [0, 4], "Qubit 4 is out of range"),
        (ThirdParty(), [1, 1], "Qubit 1 is repeated"),
        (ThirdParty(dead=[1]), [0, 1], "Qubit 1 of third_party cannot be used: no measure"),
    ],
)
def test_unusable_qubits_are_refused_before_a_shot_is_spent(backend, qubits, message):
    with pytest.raises(ValueError, match=message):
        experiment(qubits).run(backend)
    assert not backend.calls


def test_a_simulator_passes_on_a_coupling_map_only_if_it_has_one():
    chain = AerSimulator(coupling_map=[[1, 0], [1, 2], [2, 3]])
    assert experiment([2, 0, 1], settings=1).run(chain)._origin.coupling == ((0, 1), (1, 2))
    assert experiment(settings=1).run(AerSimulator())._origin.coupling is None


class Forwarding:
    """A wrapper of the usual kind, which passes on every attribute that it lacks."""

    def __init__(self, inner):
        self.inner, self.unfinished = inner, []

    def __getattr__(self, name):
        return getattr(self.inner, name)

    def run(self, pubs):
        job = self.inner.run(pubs)
        self.unfinished.append(len(dispatch.IN_FLIGHT))
        return job


@pytest.mark.parametrize(("seed", "count"), [(None, 2), (1, 6)])
def test_a_wrapped_runtime_sampler_gets_its_jobs_together(seed, count, monkeypatch):
    monkeypatch.setattr(jobs, "MAX_EXECUTIONS", 2400)
    sampler = Forwarding(Sampler(AerSimulator()))
    assert_independent(coin_tosses(seed).run(None, sampler=sampler))
    assert sampler.unfinished == list(range(count))


def test_wrappers_and_subclasses_are_not_bypassed():
    class Counting(LindbladSampler):
        calls = 0

        def run(self, pubs):
            self.calls += 1
            return super().run(pubs)

    wrapper, subclass = Forwarding(LindbladSampler(STILL)), Counting(STILL)
    experiment().run(None, sampler=wrapper)
    assert same_shots(experiment().run(subclass), experiment().run(LindbladSampler(STILL)))
    assert len(wrapper.unfinished) == subclass.calls == 1
    with pytest.raises(ValueError, match="Dynamical decoupling"):
        experiment().run(Faulty(Sampler(AerSimulator(), options={"dynamical_decoupling": {"enable": True}})))


def test_other_bad_arguments():
    with pytest.raises(TypeError, match="Look a name up"):
        experiment().run("ibm_fez")
    with pytest.raises(TypeError, match="not None"):
        experiment().run(None)
    with pytest.raises(TypeError, match="sampler must be a SamplerV2"):
        experiment().run(None, sampler=AerSimulator())
    with pytest.raises(ValueError, match="runs on fake_athens, but the backend given is fake_manila"):
        experiment().run(FakeManilaV2(), sampler=Sampler(FakeAthensV2()))
    with pytest.raises(ValueError, match="Qubit 2 is out of range"):
        experiment([0, 2]).run(LindbladSampler(STILL))
    with pytest.raises(ValueError, match="too slow for 20 qubits"):
        experiment(range(20)).run(AerSimulator())


def test_a_doubtful_qubit_that_is_asked_for_runs_with_a_warning():
    with pytest.warns(UserWarning, match="Qubit 1 .* readout error 0.5"):
        data = experiment(settings=3).run(ThirdParty(readout={1: 0.5}))
    assert "readout error 0.5" in data._origin.notes[0]


@pytest.mark.parametrize(
    ("backend", "build"),
    [
        pytest.param(ThirdParty, Sampler, marks=pytest.mark.skipif(not CLIENT_SIDE, reason="it calls run")),
        (ThirdParty, AerSampler.from_backend),
        (lambda: LindbladSimulator(STILL), lambda _: AerSampler()),
        (lambda: LindbladSimulator(STILL), lambda _: StatevectorSampler()),
    ],
)
def test_a_sampler_that_skips_the_backend_is_reported(backend, build):
    backend = backend()
    with pytest.warns(UserWarning, match=f"never calls {backend.name}"):
        data = experiment().run(backend, sampler=build(backend))
    assert "never calls" in data._origin.notes[0]
    assert getattr(backend, "calls", []) == []


@pytest.mark.parametrize("build", [Sampler, AerSampler.from_backend, lambda b: BackendSamplerV2(backend=b)])
def test_a_sampler_that_calls_the_backend_is_not(build):
    backend = LindbladSimulator(STILL)
    assert experiment().run(backend, sampler=build(backend))._origin.notes == ()


@pytest.mark.parametrize("error", [AttributeError("'A' has no 'b'"), QiskitError("'A' has no 'b'.")])
def test_the_reason_for_a_stop_is_quoted_whole(error):
    with pytest.raises(RunError, match=r"Error: 'A' has no 'b'\)"):
        experiment().run(None, sampler=SimpleNamespace(run=MagicMock(side_effect=error)))
