import socket
import tempfile

import pytest
from ibm_service import Service

from qiskit_lindblad import Lindbladian, learn, plan
from qiskit_lindblad._execution import dispatch, jobs, waiting
from qiskit_lindblad._experiments.idle.planning import planner
from qiskit_lindblad._tuning import TUNING


class Clock:
    """Time that passes only when someone sleeps."""

    def __init__(self):
        self.now, self.pauses = 0.0, []

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        self.pauses.append(seconds)


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr(waiting, "time", clock := Clock())
    return clock


@pytest.fixture(autouse=True)
def sealed(monkeypatch, tmp_path_factory):
    """No test reaches a network, leaves a rescue checkpoint behind, or inherits another's jobs."""

    def refuse(*_, **__):
        pytest.fail("A test tried to use the network.")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("rescue")))
    dispatch.IN_FLIGHT.clear()
    waiting.SUBMITTED.clear()


@pytest.fixture
def file(tmp_path):
    return tmp_path / "run.npz"


@pytest.fixture
def service(clock, monkeypatch):
    return Service(Lindbladian(num_qubits=5), clock, monkeypatch)


@pytest.fixture(params=["plain", "echo=True", "three rounds with echoes"])
def rounds(request, monkeypatch):
    """The number of rounds of `learn`, which cuts even a small budget into a pilot and three or four jobs."""
    monkeypatch.setattr(jobs, "_SMALL_RUN", 0)
    if request.param == "echo=True":
        for function in learn, plan:
            monkeypatch.setitem(function.__kwdefaults__, "echo", True)
    if request.param != "three rounds with echoes":
        return 2
    # Even a small budget gets a survey, and that sees slow noise.
    monkeypatch.setattr(TUNING, "least_surveyed", 0)
    look = planner.IdlePlanner._survey
    monkeypatch.setattr(
        planner.IdlePlanner, "_survey", lambda *given: (found := look(*given)) and found._replace(noisy=True)
    )
    return 3
