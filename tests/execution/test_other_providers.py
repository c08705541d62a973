"""A third party's device, reached through its own `run`."""

import warnings
from collections import Counter
from unittest.mock import MagicMock

import numpy as np
import pytest
from devices import Killed, Remote, assert_true_to_settings, experiment, same_shots
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import JobError

from qiskit_lindblad import Lindbladian, RunError, learn
from qiskit_lindblad._execution import dispatch
from qiskit_lindblad._execution.failures import is_gone, is_too_long

SHOTS = 2_000
STILL = Lindbladian(num_qubits=2)


def measure(device, checkpoint=None, **arguments):
    """One call of `learn` in a new process."""
    dispatch.IN_FLIGHT.clear()
    return learn(device, shots=SHOTS, seed=1, checkpoint=checkpoint, fit=False, **arguments)


def stop(device, checkpoint, fault, job):
    device.faults[job] = [fault]
    with pytest.raises((RunError, Killed)) as caught:
        measure(device, checkpoint)
    return caught.value


@pytest.mark.parametrize("width", [2, 3, 9])
@pytest.mark.parametrize("memory", [True, False], ids=["memory", "counts"])
def test_binary_outcomes_arrive_whole(width, memory):
    data = experiment(range(width)).run(Remote(Lindbladian(num_qubits=width), memory=memory))
    assert data.total_shots == 240
    assert_true_to_settings(data)


def test_qiskits_backend_sampler_passes_on_its_options_and_corrupts_nothing():
    device = Remote(STILL)
    data = experiment().run(BackendSamplerV2(backend=device, options={"run_options": {"priority": 1}}))
    assert (device.sent, data.job_ids) == ([{"memory": True, "priority": 1}], ("remote-0",))
    assert_true_to_settings(data)


def test_a_job_whose_outcomes_cannot_be_read_does_not_block_its_checkpoint(file):
    device = Remote(STILL, max_circuits=8)
    device.faults[0] = [Killed()]
    with pytest.raises(Killed):
        experiment().run(device, checkpoint=file)
    device.jobs["remote-1"].data[0]["memory"][0] = "0x7"
    with pytest.warns(UserWarning, match="remote-1 is lost .it returned '0x7', which is not an outcome of 2"):
        assert experiment().run(device, checkpoint=file).total_shots == 160
    assert device.spent == 240


@pytest.mark.slow
def test_a_device_gets_no_seed_and_its_jobs_together_under_its_own_ids(rounds):
    device = Remote(STILL)
    data = measure(device)
    assert device.sent == [{"memory": True}] * len(device.jobs)
    assert data.job_ids == tuple(device.jobs)
    assert "".join(event[0] for event in device.events).count("sw") == rounds < len(device.jobs)
    assert_true_to_settings(data)


@pytest.mark.slow
def test_jobs_are_fetched_again_through_a_rescue_checkpoint(rounds):
    device = Remote(STILL)
    error = stop(device, None, Killed(), job=2)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        data = measure(device, error.checkpoint)
    assert 0.98 * SHOTS < data.total_shots == device.spent <= SHOTS
    assert_true_to_settings(data)


@pytest.mark.slow
def test_a_job_that_the_provider_has_forgotten_is_written_off(rounds, file):
    device = Remote(STILL)
    stop(device, file, Killed(), job=1)
    lost = device.jobs.pop("remote-1").result().results
    with pytest.warns(UserWarning, match="remote-1 is lost"):
        data = measure(device, file)
    assert 0.98 * SHOTS < data.total_shots + sum(part.shots for part in lost) == device.spent <= SHOTS
    assert_true_to_settings(data)


@pytest.mark.slow
def test_a_job_that_nothing_can_fetch_runs_again_after_a_warning_and_out_of_the_budget(rounds, file):
    device = Remote(STILL, retrieves=False)
    stop(device, file, Killed(), job=0)
    first = device.spent
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with pytest.raises(RunError, match="remote-0 could not be fetched"):
            measure(device, file)
    assert device.spent == first
    with pytest.warns(UserWarning, match="remote-0 could not be fetched"):
        data = measure(device, file)
    assert 0.98 * SHOTS < data.total_shots + first == device.spent <= SHOTS
    assert "remote-0" in data._origin.notes[0]
    # Only one job is at stake at a time.
    assert device.events == ["submit", "wait"] * len(device.jobs)


def test_a_submission_without_an_answer_brings_a_warning_before_it_is_repeated(file, monkeypatch):
    device = Remote(STILL)
    with monkeypatch.context() as patch:
        patch.setattr(Remote, "run", MagicMock(side_effect=ConnectionError("reset")))
        with pytest.raises(RunError, match="reset"):
            experiment().run(device, checkpoint=file)
    with pytest.warns(UserWarning, match="If it had been accepted, they are paid for twice"):
        assert experiment().run(device, checkpoint=file).total_shots == 240


@pytest.mark.slow
def test_a_dropped_connection_is_sat_out_and_a_failed_job_runs_at_the_next_call(rounds, file):
    device = Remote(STILL)
    device.faults[0] = [ConnectionError("reset"), TimeoutError()]
    error = stop(device, file, JobError("a fridge warmed up"), job=1)
    assert "a fridge warmed up, in job remote-1" in str(error)
    assert 0.98 * SHOTS < measure(device, file).total_shots <= SHOTS


@pytest.mark.slow
@pytest.mark.parametrize("max_time", [None, 1e-4])
def test_delays_shrink_to_what_the_device_accepts(max_time, rounds, file):
    device = Remote(STILL, longest=1e-5)
    with pytest.warns(UserWarning, match="The device refused longer circuits"):
        data = measure(device, file, max_time=max_time)
    assert 0.98 * SHOTS < data.total_shots == device.spent <= SHOTS
    assert 6e-6 < data.times.max() <= 1e-5
    ran = [header["metadata"]["time"] for job in device.jobs.values() for header in job.headers]
    assert np.array_equal(data.times, ran)
    assert "scaled down" in data._origin.notes[0]
    assert same_shots(measure(device, file, max_time=max_time), data)
    assert_true_to_settings(data)


def test_the_delays_of_the_users_own_experiment_are_never_changed():
    device = Remote(STILL, longest=1e-5)
    with pytest.raises(RunError, match="duration exceeds the limit"):
        experiment().run(device)
    assert (device.spent, len(device.sent)) == (0, 1)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Circuit 3 is too long", True),
        ("Circuit(s) 0, 1 exceed maximum circuit duration", True),
        ("Requested delay duration 0.2 s exceeds the allowed maximum", True),
        ("Circuit takes longer than 0.5 times T2", True),
        ("Too many circuits: the limit is 100", False),
        ("A delay's duration must be a multiple of 16", False),
        ("The job ran too long", False),
    ],
)
def test_only_a_refusal_of_the_duration_shrinks_delays(message, expected):
    assert is_too_long(ValueError(message)) == expected


@pytest.mark.slow
@pytest.mark.parametrize("fewest", [1, 0])
def test_every_shot_is_kept_if_a_device_discards_more_of_some_circuits(fewest, file):
    backend = Remote(Lindbladian(num_qubits=3))
    run = backend.run

    def discarding(circuits, shots, **options):
        job = run(circuits, shots, **options)
        for index, data in enumerate(job.data[::3]):
            data["memory"] = data["memory"][: shots - 1 if index else fewest]
            data["counts"] = Counter(data["memory"])
        return job

    backend.run = discarding
    data = learn(backend, shots=4000, seed=1, fit=False, checkpoint=file)
    assert data.total_shots == sum(len(own["memory"]) for job in backend.jobs.values() for own in job.data)
    assert 0.75 * 4000 < data.total_shots < backend.spent <= 4000
    assert_true_to_settings(data)
    assert same_shots(data, learn(backend, shots=4000, seed=1, fit=False, checkpoint=file))


def named(name, message, **attributes):
    return type(name, (Exception,), attributes)(message)


@pytest.mark.parametrize(
    ("error", "gone"),
    [
        (ValueError("API key not found"), False),
        (RuntimeError("Cannot fetch job 7: API key not found"), False),
        (named("AccountNotFoundError", "not found"), False),
        (named("QiskitBackendNotFoundError", "Backend not found"), False),
        (named("NotFoundError", "Token not found"), False),
        (named("ClientAuthenticationError", "job not found", status_code=404), False),
        (named("ApiError", "job not found", status_code=401), False),
        (named("ApiError", "job not found", status=503), False),
        (RuntimeError("Calibration set not found"), False),
        (named("ApiError", "no", status_code=404), True),
        (named("JobNotFoundError", "7"), True),
        (named("NotFoundError", "7"), True),
        (RuntimeError("Job 7 not found"), True),
        (RuntimeError("No such job"), True),
    ],
    ids=repr,
)
def test_only_an_error_about_the_job_gives_its_shots_up(error, gone):
    assert is_gone(error) == gone
