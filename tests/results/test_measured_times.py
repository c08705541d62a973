"""The 1/e times lead wherever a result is shown, and the Lindbladian's own follow where they differ."""

import math
from dataclasses import replace

import pytest
from made_up import made_up
from matplotlib.figure import Figure
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.optimize import brentq

from qiskit_lindblad import Lindbladian, LindbladResult, history, plots

PAIR = Lindbladian.from_t1_t2([100e-6, 50e-6], [80e-6, 60e-6])
JUMP = 6e3
# Half of the jobs relax at the rate 1/T1 + JUMP, and the others at 1/T1 − JUMP.
DECAY = brentq(
    lambda t: sum(math.exp(-(1e4 + d) * t) for d in (JUMP, -JUMP)) / 2 - 1 / math.e, 0, 1e-3, xtol=1e-18
)


def jumping(**options):
    steady = made_up(PAIR, error=10, window=2e-4, **options)
    return LindbladResult(replace(steady._fit, drift=(("relaxation", 0, JUMP, 100.0),)), steady.data)


def test_on_markovian_qubits_the_times_are_given_once():
    result = made_up(PAIR)
    for qubit, t1 in result.t1.items():
        assert vars(result.t1_decay[qubit]) == pytest.approx(vars(t1), rel=1e-4)
    assert "T1 (µs)" in str(result) and "T2 echo (µs)" in str(result)
    assert "T2*" not in str(result) and "own times" not in str(result)


def test_the_report_leads_with_the_measured_time():
    result = jumping()
    assert result.t1_decay[0].value == pytest.approx(DECAY)
    assert result.t1_decay[0] > 1.2 * result.t1[0]
    measured, own = str(result).split("The Lindbladian's own times")
    assert str(result.t1_decay[0] * 1e6) in measured and str(result.t1[0] * 1e6) not in measured
    rows = own.split("\n\n")[0].splitlines()[2:-1]
    assert len(rows) == 1 and str(result.t1[0] * 1e6) in rows[0]


def test_records_and_the_target_have_it():
    result = jumping()
    record = result.to_dict()["qubit_properties"][0]
    assert (record["t1_decay"]["value"], record["t1"]["value"]) == pytest.approx((DECAY, 100e-6))
    assert result.to_dataframe().set_index("name").value["t1_decay[0]"] == pytest.approx(DECAY)
    assert result.updated_target(FakeManilaV2()).qubit_properties[0].t1 == pytest.approx(DECAY)


def test_a_change_of_shape_alone_is_a_change():
    steady = made_up(PAIR, error=10, window=2e-4)
    changes = {change.name: change for change in jumping().compare(steady).changes}
    assert "T1" not in changes and changes["T1 decay"].qubits == (0,)
    assert (changes["T1 decay"].before.value, changes["T1 decay"].after.value) == pytest.approx(
        (100e-6, DECAY)
    )
    assert not jumping().compare(PAIR).changes
    changed = history([steady, jumping()]).query("changed").name.tolist()
    assert "t1_decay[0]" in changed and "t1[0]" not in changed


def test_the_pictures_show_it():
    result = jumping()
    ax = plots.plot_history([result, result], figure=Figure()).axes[0]
    assert ax.get_ylabel() == "T1 (µs)" and ax.containers[0][0].get_ydata()[0] == pytest.approx(DECAY * 1e6)
    title = plots.plot_sweeps(result, figure=Figure()).axes[0].get_title()
    assert title == f"Qubit 0: T1\nT1 = {result.t1_decay[0] * 1e6} µs"
