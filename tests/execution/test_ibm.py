"""IBM Quantum through the runtime's real client, whose HTTP requests are answered in this process."""

import json
import re
import warnings

import numpy as np
import pytest
import requests
from devices import Killed, assert_true_to_settings, experiment, same_shots
from places import ROOT
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target
from qiskit_ibm_runtime import Batch, Sampler, Session
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lindblad import LikelihoodAnalysis, Lindbladian, LindbladSampler, RunError, ShotData, learn, plan
from qiskit_lindblad._execution import dispatch, jobs

SHOTS = 4_000
TAGS = ["a", "b", "c", "d", "e"]


def measure(target, checkpoint=None, **arguments):
    """One call of `learn` in a new process."""
    dispatch.IN_FLIGHT.clear()
    return learn(
        target, [3, 1], checkpoint=checkpoint, **{"shots": SHOTS, "seed": 1, "fit": False} | arguments
    )


def kill_in_the_queue(service, file, job):
    service.fail(f"GET /jobs/{job}", Killed())
    with pytest.raises(Killed):
        measure(service.backend(), file)


def assert_complete(data, service, lost=()):
    """Every shot that was paid for and can be had is in the data, and the budget is spent and kept."""
    kept = [job for job in service.jobs if job.state == "Completed" and job.id not in lost]
    assert sorted(data.job_ids) == sorted(job.id for job in kept)
    assert data.total_shots == sum(job.shots for job in kept)
    assert 0.98 * SHOTS < service.spent <= SHOTS
    assert [note.split()[1] for note in data._origin.notes if "is lost" in note] == list(lost)
    assert_true_to_settings(data)


def test_each_round_is_one_batch_of_tagged_jobs(service, rounds):
    data = measure(service.backend())
    assert_complete(data, service)
    assert [(b["mode"], b["accepting_jobs"]) for b in service.batches.values()] == [("batch", False)] * rounds
    assert len({tag for job in service.jobs for tag in job.tags}) == len(service.jobs) > rounds
    assert data.echoed.any(axis=0).all()


@pytest.mark.slow
def test_jobs_are_listed_in_the_order_in_which_they_really_ran(service, rounds, file):
    count = plan(service.backend(), [3, 1], shots=SHOTS, seed=1).jobs
    service.fates[count - 2] = {"started": 2e9}
    data = measure(service.backend(), file)
    assert data.job_ids[-2:] == (f"job-{count - 1}", f"job-{count - 2}")
    assert data._jobs.tolist() == sorted(data._jobs)
    assert_complete(data, service)
    assert same_shots(data, ShotData.load(file))
    assert same_shots(data, measure(service.backend(), file))


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["deleted", "empty", "garbled", "no results"])
def test_a_lost_job_leaves_the_others_to_be_collected(loss, service, rounds, file):
    # The first job of the last round.
    kill_in_the_queue(service, file, name := f"job-{rounds - 1}")
    assert len(service.jobs) > rounds
    if loss == "deleted":
        service.gone.add(name)
    elif loss in ("empty", "garbled"):
        service.jobs[rounds - 1].result = "" if loss == "empty" else '{"data": 1}'
    else:
        service.fail(f"GET /jobs/{name}/results", 404, times=1000)
    with pytest.warns(UserWarning, match=f"Job {name} is lost"):
        data = measure(service.backend(), file)
    assert_complete(data, service, lost=[name])
    assert ShotData.load(file)._origin.notes == data._origin.notes
    # The finished checkpoint opens even while the service is down.
    backend = service.backend()
    service.fail("GET /jobs.*", 503, times=1000)
    assert same_shots(measure(backend, file), data)


@pytest.mark.slow
def test_a_survey_that_lost_a_job_still_leads_to_echoes_which_a_kill_does_not_lose(service, file):
    truth = Lindbladian.from_t1_t2([2e-4] * 5, [2e-4] * 5)
    service.sampler = LindbladSampler(truth, slow_noise={3: ("gaussian", 5e3)}, seed=1, dt=FakeManilaV2().dt)
    service.fates[1] = {"result": ""}
    service.fail("GET /jobs/job-4", Killed())
    with pytest.warns(UserWarning, match="job-1 is lost"), pytest.raises(Killed):
        measure(service.backend(), file, shots=800_000)
    submitted = len(service.jobs)
    data = measure(service.backend(), file, shots=800_000)
    assert (len(service.jobs), len(service.batches)) == (submitted, 3)
    assert 799_000 < data.total_shots + service.jobs[1].shots == service.spent <= 800_000
    # The survey has shown slow noise, which only echoes on both qubits take out of their shift.
    assert data._jobs[data.echoed.all(axis=1)].min() == 2


def test_the_result_says_what_was_lost(service):
    service.fates[1] = {"result": ""}
    with pytest.warns(UserWarning, match="is lost"):
        result = measure(service.backend(), fit=True)
    note = f"Job job-1 is lost (its result is empty). Its {service.jobs[1].shots:,} shots count as spent."
    assert note in result.quality.notes


@pytest.mark.slow
def test_later_rounds_make_up_for_no_lost_job(service, rounds):
    service.fates = {0: {"result": ""}, 2: {"result": ""}}
    with pytest.warns(UserWarning) as caught:
        data = measure(service.backend())
    assert sum("The whole pilot was lost" in str(warning.message) for warning in caught) == 1
    assert_complete(data, service, lost=["job-0", "job-2"])


@pytest.mark.filterwarnings("ignore:Job .* is lost", "ignore:The whole pilot")
def test_a_service_that_returns_nothing_does_not_get_the_whole_budget(service):
    service.fates = {index: {"result": ""} for index in range(9)}
    with pytest.raises(RunError, match=r"job-0 is lost.*job-1 is lost"):
        measure(service.backend())
    assert len(service.jobs) == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Job .* is lost")
def test_a_job_that_turns_up_again_is_collected(service, rounds, file):
    kill_in_the_queue(service, file, "job-2")
    service.gone.add("job-2")
    measure(service.backend(), file)
    service.gone.clear()
    assert_complete(measure(service.backend(), file), service)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [429, 500, 503, requests.ConnectionError("reset")], ids=str)
def test_failed_polls_do_not_end_a_run(fault, service, rounds):
    service.queue = 100
    service.fail("GET /jobs/job-2", fault, skip=2, times=4)
    service.fail("GET /jobs/job-1/results", fault)
    assert_complete(measure(service.backend()), service)


def test_polling_is_gentle_and_a_long_wait_earns_long_patience(service, clock):
    service.queue = 7_200
    service.fail("GET /jobs/job-0", 502, skip=400, times=25)
    assert experiment().run(service.backend()).total_shots == 240
    assert service.count("GET /jobs/job-0") < 7_200 / 12
    assert (min(clock.pauses), max(clock.pauses)) == (1, 60)
    assert clock.now < 7_200 + 15


@pytest.mark.slow
def test_an_outage_is_sat_out_once_and_a_refusal_not_at_all(service, rounds, clock, file):
    service.fail(r"GET /jobs/job-[2-9]", 500, times=1000)
    with pytest.raises(RunError, match="500"):
        measure(service.backend(), file)
    assert clock.pauses == [1, 2, 4, 8, 16, 32]
    service.mend()
    service.fail(r"GET /jobs/job-2", 403)
    with pytest.raises(RunError, match="403"):
        measure(service.backend(), file)
    assert clock.now == 63
    assert_complete(measure(service.backend(), file), service)


@pytest.mark.slow
def test_fetching_opens_no_batch_and_needs_no_quota(service, rounds, file):
    kill_in_the_queue(service, file, "job-2")
    opened, service.quota = service.count("POST /sessions"), 1
    assert_complete(measure(service.backend(), file), service)
    assert service.count("POST /sessions") == opened


def test_without_a_batch_the_jobs_queue_by_themselves(service, rounds):
    service.fail("POST /sessions", 403, times=1000)
    with pytest.warns(UserWarning, match="No batch could be opened"):
        assert_complete(measure(service.backend()), service)
    assert {job.batch for job in service.jobs} == {None}


@pytest.mark.slow
def test_a_run_beyond_the_quota_is_refused_with_a_budget_that_fits(service, rounds, file):
    service.quota = 15
    service.sampler = LindbladSampler(
        Lindbladian.from_backend(backend := service.backend()), seed=1, dt=backend.dt
    )
    planned = plan(service.backend(), [3, 1], shots=60_000, seed=1)
    assert (planned.quota, planned.to_dict()["quota"]) == (15, 15)
    assert re.search(r"quota left +15 s", str(planned))
    with pytest.raises(ValueError, match="the quota has 15 s left") as caught:
        measure(service.backend(), file, shots=60_000)
    assert str(caught.value) in planned.notes
    assert (service.jobs, service.batches, file.exists()) == ([], {}, False)

    fitting = int(re.search(r"A budget of ([\d,]+) shots fits", str(caught.value))[1].replace(",", ""))
    assert 13.5 < plan(service.backend(), [3, 1], shots=fitting, seed=1).seconds <= 15
    data = measure(service.backend(), file, shots=fitting)
    # A small pilot now and then chooses far longer delays than forecast.
    assert data.total_shots > 0.98 * fitting or "a round was cut" in data._origin.notes[0]
    assert sum(job.seconds for job in service.jobs) <= 15


def test_a_round_whose_delays_outgrow_the_forecast_is_cut_to_the_quota(service):
    # These qubits never decay, so the pilot chooses the longest window and not that of the calibration.
    service.quota = plan(service.backend(), [3, 1], shots=60_000, seed=1).seconds + 1
    with pytest.warns(UserWarning, match="a round was cut from"):
        data = measure(service.backend(), shots=60_000)
    assert 40_000 < data.total_shots == service.spent < 58_000
    assert service.quota - 2 < sum(job.seconds for job in service.jobs) <= service.quota


def test_a_quota_that_holds_no_run(service):
    service.quota = 3
    with pytest.raises(ValueError, match="No budget fits"):
        measure(service.backend())
    with pytest.raises(ValueError, match=r"24,000 shots need about 8 s .* A budget of 3,700 shots fits"):
        experiment(shots=1_000).run(service.backend())
    assert service.jobs == []
    # A rehearsal on the device's target spends nothing.
    assert measure(service.backend(), sampler=LindbladSampler(Lindbladian(num_qubits=5))).total_shots > 3_900


@pytest.mark.slow
def test_a_quota_that_runs_out_between_rounds_leaves_a_run_to_resume(service, rounds, file):
    kill_in_the_queue(service, file, "job-0")
    service.quota = 3
    with pytest.raises(RunError, match="the quota has 1 s left") as caught:
        measure(service.backend(), file)
    assert (len(service.jobs), caught.value.data.total_shots) == (1, service.spent)
    service.quota = 600
    assert_complete(measure(service.backend(), file), service)


def test_a_quota_that_cannot_be_read_stops_no_plan(service):
    backend = service.backend()
    service.fail("GET /instances/usage", 500, times=1000)
    planned = plan(backend, [0], shots=SHOTS)
    assert planned.quota is None and "quota could not be read" in planned.notes[-1]


def test_a_quota_in_resource_units_is_not_passed_over_in_silence(service):
    service.quota, service.units = 600, 2.5
    with pytest.warns(UserWarning, match="1,500 resource units left.*nothing checks"):
        data = measure(service.backend())
    assert_complete(data, service)
    assert any("resource units" in note for note in data._origin.notes)


@pytest.mark.slow
@pytest.mark.parametrize(("others", "room"), [(2000, 200), (2000, 1.6), (12, 1.6)])
def test_what_colleagues_use_does_not_count_as_ours(others, room, service, file):
    service.others = {0: others}
    service.quota = others + room * plan(service.backend(), [3, 1], shots=40_000, seed=1).seconds
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        data = measure(service.backend(), file, shots=40_000)
    assert data.total_shots == service.spent > 0.98 * 40_000
    assert_true_to_settings(data)
    assert same_shots(data, ShotData.load(file))


def test_a_missing_rzz_names_the_option_that_loads_it(service):
    layer = QuantumCircuit(2)
    layer.rzz(0.3, 0, 1)
    with pytest.raises(ValueError, match="use_fractional_gates=True"):
        plan(service.backend(), layer=layer)


def test_an_rzz_out_of_range_is_refused_for_its_angle():
    backend = GenericBackendV2(2, ["rzz", "sx", "x", "rz"], seed=1)
    bounded = Target(num_qubits=2)
    for name in backend.target:
        bounds = {"angle_bounds": [(0, np.pi / 2)]} if name == "rzz" else {}
        if bounds and not hasattr(bounded, "has_angle_bounds"):
            pytest.skip("This release of Qiskit has no bounds on angles.")
        bounded.add_instruction(backend.target.operation_from_name(name), backend.target[name], **bounds)
    backend._target = bounded
    layer = QuantumCircuit(2)
    layer.rzz(-0.3, 0, 1)
    with pytest.raises(ValueError, match=r"rzz\(-0.3\).*needs an angle in \(0, π/2\]"):
        plan(backend, layer=layer)


def test_batches_end_within_their_lifetime(service, rounds):
    service.lifetime = 3
    assert_complete(measure(service.backend()), service)
    assert len(service.batches) == len(service.jobs)


def test_on_the_open_plan_no_job_or_batch_outlives_ten_minutes(service):
    service.plan, service.lifetime = "open", 600
    service.fail("GET /sessions/.*", 403, times=1000)
    # Ten milliseconds a shot.
    test = experiment([0], settings=14, shots=10_000, delays=[0, 0.02])
    assert test.run(service.backend()).total_shots == service.spent == 140_000
    assert (
        max(sum(job.seconds for job in service.jobs if job.batch == name) for name in service.batches) < 600
    )


@pytest.mark.slow
@pytest.mark.parametrize("tags", [TAGS[:2], TAGS])
def test_a_lost_answer_is_not_paid_for_twice_and_the_users_tags_stay(tags, service, rounds, file):
    def sampler():
        return Sampler(service.backend(), options={"environment": {"job_tags": list(tags)}})

    service.fail("POST /jobs", requests.ConnectionError("reset"), skip=2, served=True)
    with pytest.raises(RunError, match="reset"):
        measure(first := sampler(), file)
    assert first.options.environment.job_tags == tags
    assert_complete(measure(sampler(), file), service)
    assert all(set(tags) <= set(job.tags) for job in service.jobs)


def test_a_tag_that_cannot_be_given_back_is_reported(service):
    service.fail("PUT .*", 500)
    with pytest.warns(UserWarning, match="job-0 lacks your tag 'e'"):
        experiment().run(Sampler(service.backend(), options={"environment": {"job_tags": TAGS}}))


@pytest.mark.parametrize("given", ["session", "sampler", "backend"])
def test_a_fit_inside_a_session_brings_a_warning_before_the_first_shot(given, service):
    backend = service.backend()
    with Session(backend) as session, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with pytest.raises(UserWarning, match="fit=False"):
            measure({"session": session, "sampler": Sampler(session), "backend": backend}[given], fit=True)
    assert service.jobs == []


@pytest.mark.parametrize(("mode", "fit"), [(Session, False), (Batch, True)])
def test_jobs_join_the_users_session_or_batch_and_leave_it_open(mode, fit, service, rounds, monkeypatch):
    analysed = []
    monkeypatch.setattr(LikelihoodAnalysis, "run", lambda _, data: analysed.append(data) or data)
    backend = service.backend()
    with mode(backend), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert_complete(measure(backend, fit=fit), service)
        assert [batch["accepting_jobs"] for batch in service.batches.values()] == [True]
    assert ({job.batch for job in service.jobs}, len(analysed)) == ({"batch-0"}, fit)


@pytest.fixture
def many_jobs(monkeypatch):
    monkeypatch.setattr(jobs, "MAX_EXECUTIONS", 400)


@pytest.mark.slow
def test_submissions_keep_within_five_a_minute_without_a_refusal(service, many_jobs):
    assert_complete(measure(service.backend()), service)
    assert service.count("POST /jobs") == len(service.jobs) > 10


@pytest.mark.slow
@pytest.mark.parametrize("served", [False, True])
def test_a_refused_submission_is_repeated_and_paid_for_once(served, service, many_jobs):
    service.fail("POST /jobs", 429, skip=2, served=served)
    assert_complete(measure(service.backend()), service)


def test_another_program_s_submissions_only_delay_a_run(service):
    service.submitted = [0.0] * 5
    assert_complete(measure(service.backend()), service)
    assert service.count("POST /jobs") == len(service.jobs) + 1


@pytest.mark.parametrize("itemises", [True, False])
@pytest.mark.parametrize("price", [1.5, 2.5])
def test_a_run_that_is_charged_more_than_estimated_ends_within_the_quota(price, itemises, service, file):
    service.price, service.itemises = price, itemises
    service.quota = 1.05 * plan(service.backend(), [3, 1], shots=40_000, seed=1).seconds
    with pytest.warns(UserWarning, match=r"cost \d\.\d\d times the estimate, so a round was cut"):
        data = measure(service.backend(), file, shots=40_000)
    assert 0.8 * service.quota < service.charged <= service.quota
    assert data.total_shots == service.spent


def test_a_run_whose_pilot_took_the_quota_ends_with_the_pilot(service):
    service.price = 4
    service.quota = 1.05 * plan(service.backend(), [3, 1], shots=40_000, seed=1).seconds
    with pytest.warns(UserWarning, match="to 0 shots"):
        assert measure(service.backend(), shots=40_000).total_shots == service.spent


@pytest.mark.slow
def test_the_hardware_tutorial_becomes_real_by_one_line(service, monkeypatch):
    cells = json.loads((ROOT / "tutorials" / "3_hardware.ipynb").read_text("utf-8"))["cells"]
    first, *rest = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    assert first == "ON_HARDWARE = False"
    pytest.importorskip("matplotlib")
    service.sampler = LindbladSampler(
        Lindbladian.from_t1_t2([1e-4] * 5, [8e-5] * 5), seed=1, dt=service.backend().dt
    )
    account = service.backend().service
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", lambda: account)
    namespace = {"ON_HARDWARE": True}
    for cell in rest:
        exec(cell, namespace)
    assert namespace["data"].backend == "ibm_test" and namespace["result"].quality.ok
    assert service.spent == namespace["data"].total_shots and service.charged < 20
