"""What `qiskit-lindblad fit` reads, and how it prints on a terminal without Unicode."""

import io
import json
import math
import re
import sys

import pytest
from places import FIXTURES

from qiskit_lindblad._cli import main


@pytest.mark.parametrize(
    ("option", "qubits", "prep"),
    [("24,22,23", (24, 22, 23), "+01"), ("2,0,1", (2, 0, 1), "01+"), ("2", (2,), "+")],
)
def test_qubits_name_or_choose_those_of_a_table_on_standard_input(option, qubits, prep, monkeypatch):
    analysed = []
    monkeypatch.setattr("qiskit_lindblad._cli.fit.fit", lambda data, **_: analysed.append(data))
    monkeypatch.setattr(sys, "stdin", io.StringIO((FIXTURES / "counts.csv").read_text()))
    assert main(["fit", "-", "--qubits", option]) == 0
    assert (analysed[0].qubits, analysed[0].preps[1]) == (qubits, prep)


def test_recorded_qubits_are_never_renamed(capsys):
    assert main(["fit", str(FIXTURES / "shots_v2.npz"), "--qubits", "8,9"]) == 1
    assert "Qubit 8 is not in the data" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["ascii", "cp1251"])
def test_a_legacy_code_page_gets_every_symbol_spelled_out(encoding, monkeypatch):
    monkeypatch.setattr("qiskit_lindblad._cli.fit.fit", lambda *_, **__: "σ⁻0 + σ⁺1, χ² ≠ √Δ, J†, h₀")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(printed := io.BytesIO(), encoding))
    assert main(["fit", str(FIXTURES / "counts.csv")]) == 0
    dagger = "^dag" if encoding == "ascii" else "†"
    assert (
        printed.getvalue().decode(encoding).strip() == f"sigma-0 + sigma+1, chi^2 != sqrtdelta, J{dagger}, h0"
    )


@pytest.fixture
def two_days(tmp_path):
    rows = [
        f"2026-03-0{day},{time},{round(1000 * math.exp(-time / t1))},1000"
        for day, t1 in ((1, 70), (2, 140))
        for time in range(0, 300, 20)
    ]
    (file := tmp_path / "days.csv").write_text("\n".join(["date,delay_us,n1,shots", *rows]))
    return str(file)


def test_a_bare_table_of_two_days_is_refused_pooled_or_fitted_day_by_day(two_days, tmp_path, capsys):
    assert main(["fit", two_days]) == 1 and "--sweep" in capsys.readouterr().err

    assert main(["fit", two_days, "--sweep", "T1", "--quiet"]) == 0
    out, err = capsys.readouterr()
    assert "NOT OK" in out and re.search(r"2026-03-02 00:00 +1[34]\d ± \d µs +changed", out)
    assert "pools 2 runs" in err

    page = tmp_path / "days.html"
    assert main(["fit", two_days, "--sweep", "t1", "--each-run", "--json", "--report", str(page)]) == 0
    times = [run["qubit_properties"][0]["t1"]["value"] for run in json.loads(capsys.readouterr().out)]
    assert times == pytest.approx([70e-6, 140e-6], rel=0.02) and "over time" in page.read_text("utf-8")


def test_each_run_keeps_its_own_name(tmp_path, capsys):
    file = tmp_path / "runs.csv"
    rows = (f"{run},{t},{round(980 * math.exp(-t / 50))},1000" for run in (17, 4) for t in range(0, 200, 10))
    file.write_text("\n".join(["run,delay_us,ones,shots", *rows]))
    assert main(["fit", str(file), "--sweep", "t1", "--each-run", "--quiet"]) == 0
    assert re.findall(r"(?i)run (\d+)", capsys.readouterr().out)[:4] == ["17", "4", "17", "4"]
