import socket
import tempfile

import pytest
from devices import ThreeRounds
from ibm_service import Service

from qiskit_lindblad import Lindbladian
from qiskit_lindblad._execution import dispatch, jobs, waiting
from qiskit_lindblad._execution.budget import Budget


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


@pytest.fixture
def file(tmp_path):
    return tmp_path / "run.npz"


@pytest.fixture
def service(clock, monkeypatch):
    return Service(Lindbladian(num_qubits=5), clock, monkeypatch)


@pytest.fixture(params=["plain", "three rounds with echoes"])
def rounds(request, monkeypatch):
    """The number of rounds of `learn`, which cuts even a small budget into a pilot and three or four jobs."""
    monkeypatch.setattr(jobs, "_SMALL_RUN", 0)
    if request.param == "plain":
        return 2

    def planner(budget, runner):
        return ThreeRounds(len(runner.device.qubits), budget.shots, runner.record.origin.seed)

    monkeypatch.setattr(Budget, "planner", planner)
    return 3
