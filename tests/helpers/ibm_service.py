"""IBM Quantum's HTTP interface, answered in this process, for the runtime's real client to talk to."""

import json
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from urllib.parse import urlparse

import numpy as np
import requests
from ibm_cloud_sdk_core import IAMTokenManager
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_ibm_runtime import QiskitRuntimeService, RuntimeDecoder, RuntimeEncoder
from qiskit_ibm_runtime.accounts import Account
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lindblad import LindbladSampler

NAME = "ibm_test"
INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/account:instance::"


@dataclass
class ServedJob:
    id: str
    tags: list
    batch: str | None
    pubs: list
    result: str
    ready: float
    started: float
    state: str = "Completed"

    @property
    def shots(self):
        return sum(pub.size * pub.shots for pub in self.pubs)

    @property
    def seconds(self):
        return 2 + 255e-6 * self.shots + sum(p.size * p.shots * _idle(p.circuit) for p in self.pubs)


class Service:
    """One five-qubit device whose qubits follow `truth`.

    Attributes:
        jobs: Every job accepted, in order. All but the failed ones are paid for.
        gone: The ids of jobs that the service no longer has.
        fates: For the index of a job to come, what to set on it, such as `{"state": "Failed"}`.
        queue: The seconds for which a job queues.
        price: The seconds that are charged for each second of a job.
        itemises: Whether a job's metrics say what it was charged.
        others: For the index of a job, the seconds that colleagues use while it runs.
        units: The resource units of a second, if the quota counts in those.
        rate: The most jobs that are accepted within a minute.
        log: Each request, as "GET /jobs/job-0".
    """

    def __init__(self, truth, clock, monkeypatch):
        self.sampler, self.clock = LindbladSampler(truth, seed=1, dt=_dt()), clock
        self.jobs, self.batches, self.gone, self.log, self._rules = [], {}, set(), [], []
        self.fates, self.others, self.units = {}, {}, None
        self.price, self.itemises, self.rate, self.submitted = 1.0, False, 5, []
        self.plan, self.quota, self.lifetime, self.queue = "premium", None, 28_800, 0
        monkeypatch.setattr(requests.Session, "request", lambda _, *a, **k: self._request(*a, **k))
        monkeypatch.setattr(IAMTokenManager, "get_token", lambda _: "made-up")
        # Older runtimes have a subclass for each channel.
        for kind in Account, *Account.__subclasses__():
            monkeypatch.setattr(kind, "list_instances", lambda _: [self._instance()], raising=False)
        # The client walks the whole stack at each request to report its caller.
        monkeypatch.setenv("USAGE_DATA_OPT_OUT", "True")

    def backend(self):
        """The device, as a new process gets it."""
        account = {"token": "made-up", "url": "https://service.invalid", "instance": INSTANCE}
        return QiskitRuntimeService(channel="ibm_quantum_platform", **account).backend(NAME)

    @property
    def spent(self):
        return sum(job.shots for job in self.jobs if job.state == "Completed")

    @property
    def charged(self):
        return self.price * sum(job.seconds for job in self.jobs)

    def count(self, pattern):
        return sum(bool(re.fullmatch(pattern, line)) for line in self.log)

    def fail(self, pattern, fault, *, times=1, skip=0, served=False):
        """Meet requests with an HTTP status or an exception; if `served`, only their answer is lost."""
        self._rules.append(
            {"pattern": pattern, "fault": fault, "times": times, "skip": skip, "served": served}
        )

    def mend(self):
        self._rules.clear()

    def _instance(self):
        return {"crn": INSTANCE, "name": "test", "plan": self.plan, "tags": [], "pricing_type": "free"}

    def _request(self, method, url, params=None, data=None, **keywords):
        line = f"{method.upper()} {urlparse(url).path.removeprefix('/api/v1')}"
        self.log.append(line)
        body = data or json.dumps(keywords.get("json"))
        for rule in self._rules:
            if re.fullmatch(rule["pattern"], line):
                rule["skip"] -= 1
                if -rule["times"] <= rule["skip"] < 0:
                    if rule["served"]:
                        self._answer(line, params or {}, body)
                    if isinstance(rule["fault"], int):
                        return _response(url, rule["fault"], {"errors": []})
                    raise rule["fault"]
        return _response(url, *self._answer(line, params or {}, body))

    def _answer(self, line, query, body):
        match line.replace(" ", "").split("/"):
            case ["GET", "backends"]:
                device = {"name": NAME, "status": {"name": "online"}, "qubits": 5, "queue_length": 0}
                return 200, {"devices": [device]}
            case ["GET", "backends", _, "status"]:
                return 200, {"state": True, "status": "active", "length_queue": 0}
            case ["GET", "backends", _, part]:
                return 200, _published(part)
            case ["GET", "instances", "usage"]:
                used = self.charged + sum(own for job, own in self.others.items() if job < len(self.jobs))
                if self.units:
                    return 200, {
                        "usage_consumed_ru": self.units * used,
                        "usage_limit_ru": self.units * self.quota,
                    }
                limit = {"usage_limit_seconds": self.quota, "usage_limit_reached": used >= (self.quota or 0)}
                return 200, {"usage_consumed_seconds": used} | (limit if self.quota else {})
            case ["POST", "sessions"]:
                name = f"batch-{len(self.batches)}"
                self.batches[name] = json.loads(body) | {"id": name, "accepting_jobs": True}
                return 200, self.batches[name]
            case ["GET", "sessions", name]:
                return 200, self.batches[name] | {"max_ttl": self.lifetime}
            case ["PATCH", "sessions", name]:
                self.batches[name] |= json.loads(body)
                return 204, ""
            case ["POST", "jobs"]:
                return self._accept(body)
            case ["GET", "jobs"]:
                found = [j for j in self.jobs if set(query["tags"]) <= set(j.tags) and j.id not in self.gone]
                return 200, {"jobs": list(map(self._described, found)), "count": len(found)}
            case [method, "jobs", name, *rest]:
                job = next((job for job in self.jobs if job.id == name and name not in self.gone), None)
                return (404, {"errors": []}) if job is None else self._about(job, method, rest, body)
        raise AssertionError(f"The client asked for {line}.")

    def _about(self, job, method, rest, body):
        match [method, *rest]:
            case ["GET"]:
                return 200, self._described(job)
            case ["GET", "results"]:
                return 200, job.result
            case ["GET", "metrics"]:
                times = {"running": datetime.fromtimestamp(job.started, UTC).isoformat()}
                usage = {"status": "completed", "qpu_charge_time_seconds": self.price * job.seconds}
                return 200, {"timestamps": times} | ({"usage": usage} if self.itemises else {})
            case ["PUT", "tags"]:
                job.tags = json.loads(body)["tags"]
                return 204, ""
        raise AssertionError(f"The client asked for {method} {rest} of a job.")

    def _described(self, job):
        state = {"status": job.state if self.clock.now >= job.ready else "Queued"}
        facts = {"id": job.id, "backend": NAME, "tags": job.tags, "session_id": job.batch}
        return facts | {"state": state, "program": {"id": self._program}}

    def _accept(self, body):
        if self.rate and sum(self.clock.now - time < 60 for time in self.submitted) >= self.rate:
            return 429, {"errors": []}
        self.submitted.append(self.clock.now)
        request = json.loads(body)
        tags, batch, self._program = request.get("tags", []), request.get("session_id"), request["program_id"]
        if len(tags) > 5 or (batch and not self.batches[batch]["accepting_jobs"]):
            return 400, {"errors": []}
        assert not re.search(r'"seed_simulator": \d', body)
        pubs, result = (_executor if self._program == "executor" else _sampler)(body, self.sampler)
        number = len(self.jobs)
        job = ServedJob(f"job-{number}", tags, batch, pubs, result, self.clock.now + self.queue, 1e9 + number)
        vars(job).update(self.fates.get(number, {}))
        self.jobs.append(job)
        # What is still queued when its batch expires fails, and a job that has begun runs to its end.
        if batch and sum(other.seconds for other in self.jobs[:-1] if other.batch == batch) > self.lifetime:
            job.state = "Failed"
        return 200, {"id": job.id, "backend": NAME}


def _sampler(body, sampler):
    """The server-side sampler, which older runtimes use."""
    pubs = [SamplerPub.coerce(tuple(pub)) for pub in json.loads(body, cls=RuntimeDecoder)["params"]["pubs"]]
    return pubs, json.dumps(sampler.run(pubs).result(), cls=RuntimeEncoder)


def _executor(body, sampler):
    from ibm_quantum_schemas.common import CompressedTensorModel
    from ibm_quantum_schemas.executor.version_2_0 import ParamsModel, QuantumProgramResultModel

    program = ParamsModel.model_validate(json.loads(body)["params"]).quantum_program
    pubs = [
        SamplerPub.coerce((circuit, item.circuit_arguments.to_numpy(), program.shots))
        for circuit, item in zip(program.circuits.to_python(), program.items, strict=True)
    ]
    bits = [np.array(pub.data.meas.to_bool_array("little")) for pub in sampler.run(pubs).result()]
    result = QuantumProgramResultModel(
        data=[{"results": {"meas": CompressedTensorModel.from_numpy(b)}, "metadata": {}} for b in bits],
        metadata={"chunk_timing": []},
        passthrough_data=program.passthrough_data,
        semantic_role=program.semantic_role,
    )
    return pubs, result.model_dump_json()


def _idle(circuit):
    delays = circuit.get_instructions("delay")
    return _dt() * sum(item.operation.duration for item in delays if item.qubits == delays[0].qubits)


def _dt():
    return _published("configuration")["dt"] * 1e-9


@cache
def _published(part):
    name = FakeManilaV2.conf_filename if part == "configuration" else FakeManilaV2.props_filename
    return json.loads(Path(FakeManilaV2.dirname, name).read_text()) | {"backend_name": NAME}


def _response(url, code, content):
    response = requests.Response()
    response.url, response.status_code, response.encoding = url, code, "utf-8"
    response._content = (content if isinstance(content, str) else json.dumps(content)).encode()
    return response
