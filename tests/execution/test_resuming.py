import itertools
import os
import shutil
import subprocess
import sys
from unittest.mock import MagicMock

import pytest
import requests
from devices import Faulty, Killed, ThirdParty, experiment, same_shots
from places import FIXTURES, ROOT
from qiskit_ibm_runtime import Sampler

from qiskit_lindblad import Lindbladian, LindbladSampler, RunError, ShotData
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._execution import dispatch, jobs, runner

FIXTURE = FIXTURES / "checkpoint_v1.npz"
TRUTH = Lindbladian({"ZZ": 5e4})
# The shots of the three jobs of 80 that have arrived when the fault befalls the second.
RECEIVED = {
    "failed": 160,
    "cancelled": 160,
    "dropped": 160,
    "interrupted": 80,
    "refused": 80,
    "unanswered": 80,
}


@pytest.fixture(autouse=True)
def small_jobs(monkeypatch):
    monkeypatch.setattr(jobs, "MAX_EXECUTIONS", 80)


def stop(sampler, checkpoint):
    with pytest.raises((RunError, KeyboardInterrupt)) as caught:
        experiment().run(None, sampler=sampler, checkpoint=checkpoint)
    return caught.value


def stop_on_ibm(service, fault, checkpoint):
    if fault in ("failed", "cancelled"):
        service.fates[1] = {"state": fault.capitalize()}
    elif fault in ("refused", "unanswered"):
        service.fail("POST /jobs", ConnectionError("reset"), skip=1, served=fault == "unanswered")
    else:
        error = KeyboardInterrupt() if fault == "interrupted" else requests.ConnectionError("reset")
        service.fail("GET /jobs/job-1", error, times=1000)
    error = stop(Sampler(service.backend()), checkpoint)
    service.mend()
    return error


@pytest.mark.parametrize("fault", RECEIVED)
def test_a_new_process_resumes_without_spending_twice(fault, service, file):
    error = stop_on_ibm(service, fault, file)
    assert isinstance(error, KeyboardInterrupt if fault == "interrupted" else RunError)
    assert (error.data.total_shots, error.checkpoint) == (RECEIVED[fault], file)
    assert same_shots(ShotData.load(file), error.data)

    dispatch.IN_FLIGHT.clear()
    data = experiment().run(service.backend(), checkpoint=file)
    assert data.total_shots == service.spent == 240
    assert data.preps == experiment()._settings.prep_labels()
    assert data.job_ids == tuple(job.id for job in service.jobs if job.state == "Completed")

    assert same_shots(experiment().run(service.backend(), checkpoint=file), data)
    assert service.spent == 240


@pytest.mark.parametrize("fault", ["failed", "cancelled", "dropped", "interrupted", "refused"])
@pytest.mark.filterwarnings("ignore:A submission was not answered")
def test_the_same_process_resumes_without_a_service(fault, file):
    sampler = Faulty(LindbladSampler(TRUTH), {1: fault})
    stop(sampler, file)
    sampler.reconnect()
    assert experiment().run(None, sampler=sampler, checkpoint=file).total_shots == sampler.spent == 240


@pytest.mark.parametrize("fault", RECEIVED)
def test_without_a_checkpoint_the_shots_and_the_queued_jobs_are_kept(fault, service):
    error = stop_on_ibm(service, fault, None)
    assert error.data.total_shots == RECEIVED[fault]
    data = experiment().run(service.backend(), checkpoint=error.checkpoint)
    assert data.total_shots == service.spent == 240


def test_the_error_names_the_job_and_the_reason(file):
    sampler = Faulty(LindbladSampler(TRUTH), {1: "failed"})
    message = str(stop(sampler, file))
    assert f"internal error, in job {sampler.submitted[1].job_id()}" in message


def test_a_failure_before_any_shot_has_no_data():
    error = stop(Faulty(LindbladSampler(TRUTH), {0: "refused"}), None)
    assert error.data is None
    assert isinstance(error.__cause__, ConnectionError)
    assert "no route" in str(error)


def test_a_job_that_failed_while_we_were_away_is_run_again_at_once(file):
    sampler = Faulty(LindbladSampler(TRUTH), {0: "interrupted", 1: "cancelled"})
    assert stop(sampler, file).data is None
    data = experiment().run(None, sampler=sampler, checkpoint=file)
    assert data.total_shots == sampler.spent == 240
    # It now counts as the last one run.
    assert data._jobs[[0, 3, 6]].tolist() == [0, 2, 1]


def test_a_connection_that_is_still_down_causes_no_new_job(file):
    sampler = Faulty(LindbladSampler(TRUTH), {1: "dropped"})
    stop(sampler, file)
    stop(sampler, file)
    assert sampler.calls == 3


def test_a_service_that_is_still_down_causes_no_new_job(service, file):
    service.fates[2] = {"state": "Failed"}
    stop_on_ibm(service, "dropped", file)
    service.fail("GET /jobs/job-1", 502, times=1000)
    assert "in job job-1" in str(stop(Sampler(service.backend()), file))
    assert len(service.jobs) == 3


def test_a_job_that_cannot_be_fetched_is_run_again_and_reported(file):
    sampler = Faulty(LindbladSampler(TRUTH), {1: "dropped"})
    stop(sampler, file)
    dispatch.IN_FLIGHT.clear()
    with pytest.warns(UserWarning, match="80 shots were run again"):
        data = experiment().run(None, sampler=sampler, checkpoint=file)
    assert data.total_shots == 240
    assert sampler.submitted[1].job_id() in data._origin.notes[0]


@pytest.mark.parametrize("fault", [ConnectionError, RuntimeError, KeyboardInterrupt])
@pytest.mark.filterwarnings("ignore:A submission was not answered")
def test_a_backend_that_raised_resumes_in_the_same_process(fault, file, monkeypatch):
    backend = ThirdParty()
    with monkeypatch.context() as patch:
        patch.setattr(backend, "run", MagicMock(side_effect=fault("reset")))
        with pytest.raises((RunError, KeyboardInterrupt), match="reset"):
            experiment().run(backend, checkpoint=file)
    assert experiment().run(backend, checkpoint=file).total_shots == 10 * sum(backend.calls) == 240


@pytest.mark.parametrize("state", ["DONE", "QUEUED", ConnectionError("down")])
def test_a_new_sampler_replaces_only_a_finished_job_that_withholds_its_shots(state, file):
    old, new = (
        Faulty(LindbladSampler(TRUTH), {1: "dropped"}),
        Faulty(LindbladSampler(TRUTH)),
    )
    stop(old, file)
    old.submitted[1].result = MagicMock(side_effect=ConnectionError("closed"))
    old.submitted[1].status = MagicMock(side_effect=itertools.repeat(state))
    if state == "DONE":
        with pytest.warns(UserWarning, match="80 shots were run again"):
            assert experiment().run(None, sampler=new, checkpoint=file).total_shots == 240
    else:
        stop(new, file)
    assert new.spent == 80 * (state == "DONE")


def test_a_new_sampler_still_collects_the_job_of_the_old_one(file):
    stop(old := Faulty(LindbladSampler(TRUTH), {1: "dropped"}), file)
    old.reconnect()
    new = Faulty(LindbladSampler(TRUTH))
    assert (experiment().run(None, sampler=new, checkpoint=file).total_shots, new.calls) == (240, 0)


@pytest.mark.parametrize("writes", range(9))
def test_death_in_any_write_spends_nothing_twice(writes, service, file, monkeypatch):
    sampler, replace, allowed = Sampler(service.backend()), os.replace, iter(range(writes))

    def dying(*names):
        if next(allowed, None) is None:
            raise Killed
        replace(*names)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", dying)
        with pytest.raises(Killed):
            experiment().run(None, sampler=sampler, checkpoint=file)
    dispatch.IN_FLIGHT.clear()
    assert experiment().run(None, sampler=sampler, checkpoint=file).total_shots == service.spent == 240


@pytest.mark.slow
def test_a_process_that_dies_halfway_through_a_write_resumes_to_the_same_shots(file):
    script = f"""
import io, os, numpy as np
from devices import experiment
from qiskit_lindblad import Lindbladian
from qiskit_lindblad import LindbladSampler
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._execution import jobs

jobs.MAX_EXECUTIONS, savez, calls = 80, np.savez, iter(range(5))
def torn(stream, **arrays):
    savez(stream, **arrays)
    if next(calls, None) is None:
        stream.truncate(stream.tell() // 2)
        os._exit(9)
np.savez = torn
experiment().run(LindbladSampler({TRUTH!r}), checkpoint={str(file)!r})
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT / "tests" / "helpers").returncode == 9
    assert ShotData.load(file).total_shots == 80
    resumed = experiment().run(LindbladSampler(TRUTH), checkpoint=file)
    assert os.listdir(file.parent) == [file.name]
    assert same_shots(resumed, experiment().run(LindbladSampler(TRUTH)))


def test_a_full_disk_still_hands_back_the_shots(file, monkeypatch):
    sampler, replace = Faulty(LindbladSampler(TRUTH)), os.replace

    def full(*names):
        if "wait" in sampler.events:
            raise OSError(28, "No space left on device")
        replace(*names)

    monkeypatch.setattr(os, "replace", full)
    error = stop(sampler, file)
    assert error.data.total_shots == 80
    assert "No space left" in str(error)
    assert os.listdir(file.parent) == [file.name]


@pytest.mark.parametrize(
    ("other", "backend", "cause"),
    [
        (experiment(shots=11), None, "shots_per_setting=10, not 11"),
        (experiment([1, 0]), None, r"qubits=\[0, 1\], not \[1, 0\]"),
        (experiment(seed=2), None, "seed=1, not 2"),
        (experiment(delays=[0, 2e-6]), None, "settings="),
        (experiment(), ThirdParty(), "backend=None, not 'third_party'"),
    ],
)
def test_the_checkpoint_of_a_different_run_is_refused_and_kept(other, backend, cause, file):
    experiment().run(LindbladSampler(TRUTH), checkpoint=file)
    before, sampler = file.read_bytes(), Faulty(LindbladSampler(TRUTH))
    with pytest.raises(ValueError, match=f"different run: it has {cause}"):
        other.run(backend, sampler=sampler, checkpoint=file)
    assert (sampler.calls, file.read_bytes()) == (0, before)


def test_a_file_that_cannot_be_a_checkpoint_is_refused_before_spending(file):
    sampler = Faulty(LindbladSampler(TRUTH))
    experiment().run(LindbladSampler(TRUTH)).save(file)
    with pytest.raises(ValueError, match="holds no checkpoint"):
        experiment().run(sampler, checkpoint=file)
    file.write_bytes(FIXTURE.read_bytes()[:1000])
    with pytest.raises(ValueError, match="truncated"):
        experiment().run(sampler, checkpoint=file)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        experiment().run(sampler, checkpoint=file.parent / "missing" / "run.npz")
    assert sampler.calls == 0


def test_a_second_writer_stops_the_run_before_it_spends(file):
    sampler = Faulty(LindbladSampler(TRUTH))
    late = runner.Runner(None, sampler, [0, 1], file, {}, seed=1)
    experiment().run(LindbladSampler(TRUTH), checkpoint=file)
    with pytest.raises(RunError, match="Another process"):
        late.run(0, runner.Round(experiment()._settings, 10))
    assert (sampler.calls, ShotData.load(file).total_shots) == (0, 240)


def test_a_stored_version_1_checkpoint_resumes(file):
    shutil.copy(FIXTURE, file)
    settings = Settings.from_labels([0, 1e-6, 1e-6, 0], ["01", "10", "11", "00"], ["ZZ"] * 4)
    test = type(experiment())([2, 0], settings, 40, seed=5)
    backend = ThirdParty()
    data = test.run(backend, checkpoint=file)
    assert (backend.calls, data.job_ids[0]) == ([2], "first-job")
    assert [data.bits(i).sum(axis=0).tolist() for i in range(4)] == [[40, 0], [0, 40], [40, 40], [0, 0]]
