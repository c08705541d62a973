"""How rounds are cut into jobs, the order in which they run, and the checkpoints of echoed runs."""

import json
import shutil
from collections import Counter

import numpy as np
import pytest
from devices import Faulty, ThirdParty, assert_true_to_settings, experiment, same_shots
from places import FIXTURES
from qiskit_ibm_runtime import Sampler

from qiskit_lindblad import Lindbladian, LindbladSampler, RunError, ShotData, learn, plan
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._design.rounds import Round
from qiskit_lindblad._execution import jobs
from qiskit_lindblad._execution.runner import Runner
from qiskit_lindblad._experiments.idle.planning.pilot import idle_pilot

STILL = Lindbladian(num_qubits=2)


def version(file):
    with np.load(file) as archive:
        return json.loads(archive["checkpoint_header"].tobytes())["version"]


def runner(backend, budget, checkpoint=None, sampler=None):
    return Runner(backend, sampler, [0, 1], checkpoint, {}, seed=1, budget=budget)


@pytest.mark.parametrize(
    ("shots", "count"), [(2_000, 2), (200_000, 3), (300_000, 5), (10**6, 12), (3 * 10**6, 16), (10**8, 16)]
)
def test_the_number_of_jobs_follows_the_budget(shots, count):
    assert plan(ThirdParty(), [0], shots=shots, seed=1).jobs == count


def test_every_job_is_an_even_mix_of_the_delays():
    times = np.resize(np.arange(1, 8), 5_600) * 1e-6
    settings = Settings.random(times, 2, np.random.default_rng(0), echoes=np.arange(5_600) % 2)
    sampler = Faulty(LindbladSampler(STILL))
    data = runner(None, 10**6, sampler=sampler).run(0, Round(settings, 100))
    assert sampler.events == ["submit"] * 7 + ["wait"] * 7
    ran = []
    for job in sampler.submitted:
        kinds = [(pub.circuit.metadata["time"], "echo" in pub.circuit.metadata) for pub in job.pubs]
        for echo in False, True:
            assert sorted(round(time * 1e6) for time, has in kinds if has == echo) == [*range(1, 8)]
        assert {pub.size for pub in job.pubs} <= {56, 58}
        ran += [kind for kind, pub in zip(kinds, job.pubs, strict=True) for _ in range(pub.size)]
    assert list(zip(data.times, data.echoes, strict=True)) == ran
    assert (data._jobs == np.repeat(range(7), 800)).all()
    assert Counter(zip(data.preps, data.bases, strict=True)) == Counter(
        zip(settings.prep_labels(), settings.basis_labels(), strict=True)
    )
    assert_true_to_settings(data)


@pytest.mark.parametrize("executions", [25, 2_500])
def test_a_pilot_that_is_cut_into_jobs_keeps_the_pairs_that_it_compares(executions, monkeypatch):
    monkeypatch.setattr(jobs, "MAX_EXECUTIONS", executions)
    pilot = idle_pilot(2, 2_000 if executions < 100 else 40_000, np.random.default_rng(1))
    data = runner(LindbladSampler(STILL), 40_000).run(0, pilot)
    assert data._jobs.max() >= 4
    assert (data.bases[::2], data.times[::2].tolist()) == (data.bases[1::2], data.times[1::2].tolist())


def test_the_time_and_the_limits_count_the_echo():
    limits = runner(ThirdParty(gates=("sx", "x", "rz")), None).limits
    plain, echoed = (experiment(settings=1, echoes=echo)._settings for echo in (False, True))
    assert limits.seconds(plain, 10**6) == pytest.approx(2 + 250 + 4 * 0.048 + 0.96)
    assert limits.seconds(echoed, 10**6) - limits.seconds(plain, 10**6) == pytest.approx(0.048)
    assert limits.circuits[1] < limits.circuits[0]


@pytest.mark.slow
def test_a_checkpoint_has_version_2_only_if_it_needs_it(file):
    sampler = Faulty(LindbladSampler(Lindbladian.from_t1_t2([1e-4] * 2, [1e-4] * 2)), {1: "dropped"})
    arguments = {
        "sampler": sampler,
        "shots": 4_000,
        "checkpoint": file,
        "fit": False,
        "seed": 1,
        "echo": False,
    }
    with pytest.raises(RunError):
        learn(None, [0, 1], **arguments)
    # The PUBs of the job that is still out are not sorted by delay.
    assert version(file) == 2
    sampler.reconnect()
    data = learn(None, [0, 1], **arguments)
    assert version(file) == 1
    assert same_shots(ShotData.load(file), data)
    experiment(echoes=True).run(LindbladSampler(STILL), checkpoint=(echoed := file.with_name("echoed.npz")))
    assert version(echoed) == 2
    experiment(echoes="IX").run(LindbladSampler(STILL), checkpoint=(partial := file.with_name("partial.npz")))
    assert version(partial) == 4


@pytest.mark.parametrize("seed", [109, 129])
def test_the_noise_of_a_small_pilot_does_not_buy_delays_of_seconds(seed):
    # With these seeds the last rungs happen to look as if nothing had faded.
    sampler = LindbladSampler(Lindbladian.from_t1_t2([1e-4] * 2, [1e-4] * 2))
    assert learn(None, [0, 1], sampler=sampler, shots=4_000, fit=False, seed=seed).times.max() < 1e-3


def test_a_stored_version_2_checkpoint_resumes(file):
    """Its rounds 0 and 1 have arrived. Round 2 is half echoed, and the second of its two jobs failed."""
    shutil.copy(FIXTURES / "checkpoint_v2.npz", file)
    backend = ThirdParty(max_circuits=6)
    resumed, unused = runner(backend, 400, file), Round(experiment(settings=1)._settings, 1)
    sizes = [(data := resumed.run(index, unused)).total_shots for index in range(3)]
    assert (sizes, backend.calls, data.echoes.sum()) == ([30, 60, 120], [6], 6)
    assert_true_to_settings(data)


def test_a_stored_version_4_checkpoint_resumes(file):
    """Round 0 has arrived. Round 1 echoes one qubit at a time, and its second job was not answered."""
    shutil.copy(FIXTURES / "checkpoint_v4.npz", file)
    assert version(file) == 4
    backend = ThirdParty(max_circuits=6)
    resumed, unused = runner(backend, 400, file), Round(experiment(settings=1)._settings, 1)
    with pytest.warns(UserWarning, match="its 30 shots were run again"):
        sizes = [(data := resumed.run(index, unused)).total_shots for index in range(2)]
    assert (sizes, backend.calls) == ([30, 90], [6])
    assert Counter(map(tuple, data.echoed.tolist())) == {(0, 0): 6, (1, 0): 6, (0, 1): 6}
    assert_true_to_settings(data)


def test_short_and_long_delays_of_each_echo_are_spread_over_a_job_about_its_middle():
    """The delays of two patterns alternate, as they do when each is placed at its own qubits' echo times."""
    settings = experiment(delays=np.arange(1, 25) * 1e-6, settings=24, echoes=["IX", "XI"])._settings
    device = runner(ThirdParty(), 80)
    ((rows, _),) = jobs.JobLimits.of(device.device, device.templates, None).split(
        settings, 10, for_learn=True
    )
    ordered = settings.take(rows)
    for is_long in ordered.delays > 12.5e-6, ordered.delays < 12.5e-6:
        assert np.diff(np.flatnonzero(is_long)).max() <= 5
        for is_echoed in ordered.echoed.T:
            assert np.flatnonzero(is_long & is_echoed).mean() == 11.5


@pytest.mark.slow
def test_a_half_finished_checkpoint_of_the_first_release_resumes_on_ibm(service, file):
    """The pilot has arrived, and the main round was submitted as job-1 with its PUBs sorted by delay."""
    shutil.copy(FIXTURES / "release_0_1" / "ibm_checkpoint.npz", file)
    arguments = {"shots": 2_000, "seed": 1, "checkpoint": file, "fit": False}
    stored = Runner(service.backend(), None, [0, 1], file, {}, seed=1)
    for job in stored.record.jobs:
        settings = stored.record.settings(job)
        assert (np.diff(settings.delays) >= 0).all()
        Sampler(service.backend()).run(stored.templates.pubs(settings, job.shots))
    data = learn(service.backend(), [0, 1], **arguments)
    assert (data.job_ids, len(service.jobs), data.total_shots) == (("job-0", "job-1"), 2, service.spent)
    assert_true_to_settings(data)
