"""What a result says in a terminal, a notebook, JSON and pandas."""

import json
import math
import sys
from itertools import combinations

import numpy as np
import pytest
from made_up import made_up

from benchmarks.models import chip, generic4, heavy_hex, transmon4
from qiskit_lindblad import Estimate, Lindbladian
from qiskit_lindblad._noise.slow_noise import GAUSSIAN


def names(result):
    return [finding.name for finding in result.unexpected]


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (123.456, 0.74, "123.5 ± 0.7"),
        (123.456, 0.149, "123.46 ± 0.15"),
        (1.23456, 0.0996, "1.23 ± 0.10"),
        (50123.4, 840.0, "50100 ± 800"),
        (-0.0001, 0.05, "0.00 ± 0.05"),
        (1.5034e-5, 2.2e-7, "(1.503 ± 0.022)e-5"),
        (8.0123e6, 4e3, "(8.012 ± 0.004)e6"),
        (0.25, 0.0, "0.25"),
        (3.0, math.inf, "3 ± inf"),
        (math.inf, math.inf, "inf"),
        (1.04 - 2.5j, 0.3 + 0.04j, "(1.0 ± 0.3) + (-2.50 ± 0.04)i"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, stderr, text):
    assert str(Estimate(value, stderr)) == text


def test_the_verdict_and_the_unexpected_terms_come_first():
    result = made_up(transmon4(), warnings=["Qubit 2 drifts."], notes=("Qubit 8 was left out.",))
    text = str(result)
    order = ["NOT OK", "Qubit 2 drifts.", "Qubit 8 was left", "Z0 Z2 Z3", "T1 (µs)", "ZZ shifts:", "σ⁻0"]
    assert sorted(order, key=text.index) == order
    assert "2.00 ± 0.03 kHz" in text and "would have found any ZZ shift above 0.4 kHz." in text
    assert not result.quality.ok and made_up(transmon4(), notes=("A remark.",)).quality.ok


@pytest.mark.parametrize(
    ("coupling", "stray"),
    [
        (((0, 1), (2, 1), (2, 3)), ["Z0 Z3"]),
        (((0, 1), (2, 3), (3, 0), (3, 4)), ["Z1 Z2"]),
        ((), ["Z0 Z1", "Z0 Z3", "Z1 Z2", "Z2 Z3"]),
        (None, ["Z0 Z3"]),
        (tuple(combinations(range(4), 2)), ["Z0 Z3"]),
    ],
)
def test_the_coupling_map_decides_which_zz_is_unexpected(coupling, stray):
    assert names(made_up(transmon4(), coupling=coupling)) == [*stray, "Z0 Z2 Z3", "Re a[Z1, Z3]"]


def test_one_qubit_noise_is_unexpected_only_with_a_preferred_axis():
    usual = Lindbladian.from_t1_t2([1e-4], [1e-4])
    assert names(made_up(usual + Lindbladian.from_jumps([({"X": 1, "Y": -1j}, 500)]))) == []
    assert names(made_up(usual + Lindbladian.from_jumps([("Y", 2e3)]))) == ["a[Y0, Y0]"]
    assert names(made_up(usual + Lindbladian.from_jumps([({"X": 1, "Y": 1}, 2e3)]))) == ["Re a[X0, Y0]"]


def test_driven_qubits_are_marked():
    text = str(made_up(generic4(), error=1400))
    assert "0* " in text and "X or Y terms drive this qubit" in text
    assert "*" not in str(made_up(transmon4()))


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [heavy_hex(156), None])
def test_a_whole_chip_fits_on_a_page_and_hides_nothing_unexpected(coupling):
    rng = np.random.default_rng(2)
    result = made_up(chip(rng), rng=rng, coupling=coupling)
    assert sorted(len(finding.qubits) for finding in result.unexpected) == [2, 2, 2, 3]
    text, full = str(result), result.summary(full=True)
    assert len(text.splitlines()) < 70 and max(map(len, full.splitlines())) <= 110
    assert all(name in text for name in names(result)) and "summary(full=True)" in text
    worst = min(result.t1, key=lambda qubit: result.t1[qubit].value)
    assert f"\n  {worst} " in text
    assert all(f"σ⁻{qubit} " in full for qubit in range(156))


def test_a_device_without_dynamics_reports_nothing():
    result = made_up(Lindbladian(num_qubits=1), limits={})
    assert "Unexpected terms: none" in str(result) and "not ruled out" in str(result)
    assert not (result.hamiltonian_terms or result.dissipator_terms or result.zz or result.jump_operators)


def test_users_text_stays_text():
    nasty = '<img src=x onerror="f()">&\x1b[2J'
    result = made_up(transmon4(), backend=nasty, warnings=[nasty], notes=(nasty + "!",))
    html = result._repr_html_()
    assert "<img" not in html and html.count("&lt;img") == 3 and "<table>" in html
    assert "\x1b" not in str(result)


def test_to_dict_is_strict_json():
    truth = generic4() + Lindbladian({"ZIIZ": 1e5})
    result = made_up(truth, qubits=(7, 2, 5, 9), slow={0: (GAUSSIAN, 4e8, 1e7)})
    record = result.to_dict()
    assert json.loads(json.dumps(record, allow_nan=False)) == record
    assert record["quality"]["ok"] is True
    assert record["hamiltonian_terms"]["IIIX"] == vars(result.hamiltonian_terms["IIIX"])
    assert record["dissipator_terms"]["IIXI,XIII"]["value"] == {"real": 0, "imag": pytest.approx(-48e3)}
    assert record["qubit_properties"][2]["qubit"] == 5
    assert record["qubit_properties"][2]["t1"] == vars(result.t1[5])
    assert record["zz"][1] == {"qubits": [7, 9], "shift": vars(result.zz[7, 9])}
    assert record["slow_noise"][0]["qubit"] == 7
    silent = made_up(Lindbladian(num_qubits=1)).to_dict()
    assert silent["qubit_properties"][0]["t1"] == {"value": None, "stderr": None}


def test_to_dataframe_holds_every_figure_and_term():
    result = made_up(transmon4(), qubits=(7, 2, 5, 9))
    frame = result.to_dataframe()
    assert frame.value.dtype == frame.stderr.dtype == float
    rows = frame.set_index("name")
    assert rows.value["t1[5]"] == result.t1[5].value and rows.stderr["zz[7, 9]"] == result.zz[7, 9].stderr
    assert rows.value["h[Z5 Z7 Z9]"] == result.hamiltonian_terms["ZZIZ"].value
    assert (frame.quantity == "hamiltonian").sum() == 9


def test_a_missing_pandas_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"qiskit-lindblad\[all\]"):
        made_up(transmon4()).to_dataframe()
