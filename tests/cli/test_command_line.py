import json
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np
import pytest
import qiskit_ibm_runtime
from devices import ThirdParty
from places import FIXTURES

from benchmarks.models import sample
from qiskit_lindblad import LikelihoodAnalysis, Lindbladian, LindbladResult, ShotData
from qiskit_lindblad._cli import held, main
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._estimator import analysis as estimator

TRUTH = Lindbladian({"ZZ": 4e4}, {("IZ", "IZ"): 5e3})
RUN = "run --backend fake_manila --qubits 3 --shots 2e3 --max-time 100us --seed 1"


@pytest.fixture(autouse=True)
def service(monkeypatch, tmp_path):
    """Every test works in an empty folder, and none can reach the real service."""
    monkeypatch.chdir(tmp_path)
    mock = MagicMock(side_effect=ValueError("Invalid token: 's3cret-s3cret-s3cret'"))
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", mock)
    return mock


@pytest.fixture
def call(capsys):
    def invoke(line):
        try:
            status = main([*line.split(), "--quiet"])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return invoke


@pytest.fixture
def counts():
    settings = Settings.random(np.resize(np.linspace(0, 4e-5, 9), 400), 2, np.random.default_rng(1))
    sample(TRUTH, settings, 50, seed=1).save("counts.csv")


@pytest.mark.slow
def test_the_demo_finds_the_hidden_coupling(call):
    status, out, _ = call("demo")
    assert status == 0
    value, error = re.search(r"\(hidden\) +2 kHz +([\d.]+) ± ([\d.]+) kHz", out).groups()
    assert abs(float(value) - 2) < 5 * float(error) < 0.5


@pytest.mark.slow
def test_fit_starts_from_json_or_from_its_own_result(call, counts):
    model = {"hamiltonian": {"ZZ": 3.8e4}, "dissipator": {"IZ,IZ": {"real": 4e3, "imag": 0}}}
    Path("model.json").write_text(json.dumps(model), encoding="utf-8-sig")
    for line in "counts.csv --start model.json --output a.npz", "a.npz --start a.npz --output b.json":
        status, out, err = call(f"fit {line} --no-search --json")
        assert (status, err) == (0, "")
        terms = json.loads(out)["hamiltonian_terms"]
        assert list(terms) == ["ZZ"]
        assert terms["ZZ"]["value"] == pytest.approx(4e4, rel=0.03)
    assert json.loads(Path("b.json").read_text()) == json.loads(out)
    assert json.loads(call("fit counts.csv --qubits 1 --json")[1])["qubits"] == [1]


@pytest.mark.slow
def test_run_can_leave_the_fit_for_later(call):
    status, out, err = call(f"{RUN} --no-fit --output a.npz")
    assert (status, err, os.listdir()) == (0, "Saved the shots to a.npz.\n", ["a.npz"])
    assert out.strip() == repr(ShotData.load("a.npz"))
    status, _, err = call(f"{RUN} --no-fit --output b.json")
    assert status and "no result to give as JSON" in err


@pytest.mark.slow
def test_fit_on_an_ascii_terminal_shows_progress_and_loads_nothing_heavy(counts):
    script = (
        "import runpy, sys\ntry: runpy.run_module('qiskit_lindblad', run_name='__main__')\n"
        "finally: assert not {'matplotlib', 'qiskit_aer', 'qiskit_ibm_runtime'} & set(sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "fit", "counts.csv"],
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        encoding="ascii",
    )
    assert done.returncode == 0, done.stderr
    assert " +- " in done.stdout
    assert "?" not in done.stdout
    assert "Fitting" in done.stderr


@pytest.mark.slow
def test_run_saves_its_shots_unasked(call):
    status, _, err = call(RUN)
    (name,) = os.listdir()
    assert (status, name in err) == (0, True)
    data = LindbladResult.load(name).data
    assert (data.backend, data.qubits, data.total_shots, data.seed) == ("fake_manila", (3,), 2000, 1)


@pytest.mark.slow
def test_run_keeps_the_shots_when_it_is_interrupted_and_resumes(call, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(LikelihoodAnalysis, "run", MagicMock(side_effect=KeyboardInterrupt))
        status, _, err = call(f"{RUN} --output a.npz")
    assert (status, err.count("\n"), "a.checkpoint.npz" in err) == (130, 1, True)
    jobs = ShotData.load("a.checkpoint.npz").job_ids
    assert call(f"{RUN} --output a.npz")[0] == 0
    assert (os.listdir(), ShotData.load("a.npz").job_ids) == (["a.npz"], jobs)


@pytest.mark.slow
def test_a_dry_run_with_the_saved_account_submits_and_writes_nothing(call, service):
    service.side_effect, service.return_value.backend.return_value = None, (backend := ThirdParty())
    status, out, _ = call("run --backend ibm_any --qubits 0-1,3 --dry-run --precision 50 --json")
    service.assert_called_once_with()
    planned = json.loads(out)
    assert (status, planned["qubits"], planned["jobs"], backend.calls, os.listdir()) == (
        0,
        [0, 1, 3],
        12,
        [],
        [],
    )
    assert planned["shots_needed"] > 2_000


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit missing.csv", "missing.csv: No such file"),
        ("fit .", "directory"),
        ("fit cut.npz", "truncated"),
        ("fit bad.csv", "line 2"),
        ("fit good.csv --no-search", "needs --start"),
        ("fit good.csv --start good.csv", "neither a saved result nor JSON"),
        ("fit good.csv --start bad.json", "'ZQZ'"),
        ("fit good.csv --qubits 7", "Qubit 7 is not in the data"),
        ("fit cut.npz --output cut.npz", "would overwrite"),
        ("fit good.csv --qubits a", "not a list of qubits"),
        ("fit", "required"),
        ("run --backend fake_nothing", "no fake backend"),
        ("run --backend FakeManilaV2 --shots 10", "too small"),
        ("run --backend fake_manila --max-time soon", "not a time"),
        ("run --backend fake_manila --output cut.npz", "exists"),
        ("run --backend fake_manila --output no/a.npz", "does not exist"),
        ("run --backend fake_manila --checkpoint good.csv", "not an .npz file"),
        ("run --backend ibm_any", "saved IBM account"),
    ],
)
def test_errors_are_one_line(line, message, call):
    Path("cut.npz").write_bytes((FIXTURES / "shots_v1.npz").read_bytes()[:900])
    Path("good.csv").write_bytes((FIXTURES / "counts.csv").read_bytes())
    Path("bad.csv").write_text("time_us,prep,basis,outcome,count\nnan,0,Z,0,1\n")
    Path("bad.json").write_text('{"hamiltonian": {"ZQZ": 1}}')
    status, out, err = call(line)
    assert (status != 0, out, err.count("\n"), len(os.listdir())) == (True, "", 1, 4)
    assert message in err
    assert "s3cret" not in err


def test_credentials_in_an_error_of_the_service_are_hidden(call, service):
    service.side_effect = None
    service.return_value.backend.side_effect = OSError("via http://me:s3cret@proxy, Bearer s3cret-s3cret-1")
    assert call("run --backend ibm_any")[2] == "qiskit-lindblad: error: via http://***@proxy, Bearer ***\n"


@pytest.mark.parametrize("failure", [ValueError("no\nluck"), KeyError("luck"), KeyboardInterrupt()])
def test_progress_warnings_and_logs_do_not_precede_a_quick_error(failure, counts, monkeypatch, capsys):
    def estimate(*_, **__):
        warnings.warn("doubt", stacklevel=1)
        print("a library's log", file=sys.stderr)
        raise failure

    monkeypatch.setattr(estimator, "analyse", estimate)
    monkeypatch.setattr(held, "_SECONDS", 600)
    assert main(["fit", "counts.csv"]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(("qiskit-lindblad: error: ", "qiskit-lindblad: interrupted: "))


def test_held_text_appears_while_slow_work_goes_on(monkeypatch, capsys):
    monkeypatch.setattr(held, "_SECONDS", 0)
    with held.held_stderr():
        sys.stderr.write("early")
        sys.stderr._timer.join()
        sys.stderr.write(" late")
        assert capsys.readouterr().err == "early late"
