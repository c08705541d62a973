"""Averaged signals, and tables that hold nothing but a delay and P(1)."""

import pickle
from io import StringIO

import numpy as np
import pandas as pd
import pytest
from one_qubit import assert_near, mentions
from places import FIXTURES, SHARED
from scipy.optimize import curve_fit

from benchmarks import averaged
from qiskit_lindblad import LindbladResult, ShotData, StructureAnalysis, fit

TIMES = np.linspace(0, 300, 50)
DECAY = np.exp(-TIMES / 100)


def noisy(curve, size=0.03, seed=0):
    return curve + np.random.default_rng(seed).normal(0, size, len(curve))


def load(text, **options):
    return ShotData.load(StringIO(text), **options)


def sweep(values, kind="t1", times=TIMES, **columns):
    return ShotData.load(pd.DataFrame({"delay_us": times, "P(1)": values, **columns}), sweep=kind)


def least_squares(values, **options):
    best, covariance = curve_fit(
        lambda t, a, b, c: a * np.exp(-t / b) + c, TIMES, values, [1, 100, 0], **options
    )
    return best[1] * 1e-6, np.sqrt(covariance[1, 1]) * 1e-6


def test_an_averaged_t1_agrees_with_least_squares():
    values = noisy(1.14 * DECAY - 0.1)
    assert values.min() < 0 and values.max() > 1
    result = fit(sweep(values))
    t1, error = least_squares(values)
    assert result.t1[0].value == pytest.approx(t1, abs=0.3 * error)
    assert result.t1[0].stderr == pytest.approx(error, rel=0.15)
    assert result.quality.ok and mentions(result.quality.notes, "averaged signals", "typical error of 0.0")
    assert "from 50 averaged points" in str(result)


@pytest.mark.parametrize("heading", ["error", "P(1)_err", "stderr", "σ", "Std. error", "dP1"])
def test_stated_errors_weigh_the_points(heading):
    errors = np.where(np.arange(50) % 2, 0.1, 0.005)
    values = noisy(DECAY, errors)
    t1, error = least_squares(values, sigma=errors, absolute_sigma=True)
    found = fit(sweep(values, **{heading: errors})).t1[0]
    assert (found.value, found.stderr) == pytest.approx((t1, error), abs=0.2 * error)


def test_errors_that_are_understated_are_scaled_up_with_a_note():
    values = noisy(DECAY)
    result = fit(sweep(values, error=0.003))
    assert result.t1[0].stderr == pytest.approx(least_squares(values)[1], rel=0.15)
    assert mentions(result.quality.notes, "scatter more than their stated errors")


def test_a_number_of_averages_does_not_set_the_noise_but_bounds_it():
    values = noisy(0.8 * DECAY + 0.1, 0.02)
    data = sweep(values, shots=100_000)
    assert data.total_shots == 5_000_000 and data.bits(0).mean() == pytest.approx(values[0], abs=1e-5)
    assert fit(data).t1[0].stderr == pytest.approx(least_squares(values)[1], rel=0.15)
    exact = 0.8 * DECAY + 0.1
    shot_noise = least_squares(exact, sigma=np.sqrt(exact * (1 - exact) / 1000), absolute_sigma=True)[1]
    assert fit(sweep(exact, shots=1000)).t1[0].stderr == pytest.approx(shot_noise, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("noise", averaged.NOISES)
def test_intervals_cover_the_truth(noise):
    pulls = []
    for seed in range(10):
        data, truth = averaged.draw("all", noise, np.random.default_rng(seed))
        pulls += averaged.pulls(fit(data), truth).values()
    assert len(pulls) == 30 and 0.7 < np.std(pulls) < 1.4 and np.abs(pulls).max() < 4


def test_each_sweep_has_its_own_calibration():
    table = pd.DataFrame(
        {
            "experiment": np.repeat(["T1", "Hahn echo"], 50),
            "delay_us": np.tile(TIMES, 2),
            "P(1)": noisy(np.append(DECAY, 0.55 - 0.45 * np.exp(-TIMES / 80)), 0.005),
        }
    )
    result = fit(ShotData.load(table))
    assert_near(result.t1[0], 100e-6, 0.02)
    assert_near(result.t2_echo[0], 80e-6, 0.03)
    assert result.quality.ok


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("first", [0, 3])
def test_a_bare_ramsey_sweep_may_start_high_or_low_and_late(sign, first):
    values = noisy(0.5 + sign * 0.45 * DECAY * np.cos(2 * np.pi * 0.027 * TIMES), 0.02)
    data = sweep(values[first:], "Ramsey", TIMES[first:])
    assert set(data.preps) == {"-" if sign > 0 else "+"}
    result = fit(data)
    assert_near(result.detuning[0], 27e3, 0.01)
    assert_near(result.t2[0], 100e-6)
    assert result.t1[0].stderr == np.inf


def test_averaged_tomography_is_searched():
    rows = []
    for prep, vector in {"0": (0, 0, 1), "1": (0, 0, -1), "+": (1, 0, 0), "r": (0, 1, 0)}.items():
        for time in np.linspace(0, 60, 21):
            x, y, z = np.array(vector) * np.exp(-time / 80)
            cos, sin = np.cos(0.1 * time), np.sin(0.1 * time)
            means = {"X": x, "Y": y * cos - z * sin, "Z": y * sin + z * cos}
            rows += [(time, prep, basis, (1 - mean) / 2) for basis, mean in means.items()]
    table = pd.DataFrame(rows, columns=["time_us", "prep", "basis", "p1"])
    result = fit(ShotData.load(table.assign(p1=noisy(table.p1, 0.02))))
    assert list(result.hamiltonian_terms) == ["X"]
    assert_near(result.hamiltonian_terms["X"], 5e4, 0.01)


@pytest.mark.parametrize(
    ("text", "ones", "bases"),
    [
        ("time_us,prep,basis,p0\n1,1,Z,-0.02", [1.02], ["Z"]),
        ("time_us,prep,basis,P(1) %\n1,1,Z,101.5", [1.015], ["Z"]),
        ("time_us,prep,basis,p0,p1\n1,1,Z,0.2,0.9", [0.85], ["Z"]),
        ("time_us,prep,basis,p1\n1,+,-Y,0.3", [0.7], ["Y"]),
        (
            "time_us,prep,basis,outcome,probability\n1,1,Z,0,0.3\n1,1,Z,1,0.7\n1,1,Z,0,0.4\n1,1,Z,1,0.6",
            [0.7, 0.6],
            "ZZ",
        ),
        ("time_us,prep,basis,p1\n1,1+,IX,0.3", [0.3], ["IX"]),
        ("time_us,prep,basis,p00,p01,p10,p11\n1,1+,ZX,0.1,0.0,0.6,0.3", [0.3, 0.9], ["IX", "ZI"]),
        ("qubit,time_us,prep,basis,p1\n3,1,1,Z,0.9\n7,1,1,Z,1.1", [0.9, 1.1], ["IZ", "ZI"]),
    ],
)
def test_each_layout_gives_its_points(text, ones, bases):
    data = load(text)
    assert data._averages.ones == pytest.approx(ones) and data.bases == tuple(bases)


@pytest.mark.parametrize(
    "text",
    [
        "delay_us,p1\n0,0.9\n5.5,0.4",
        "Delay (µs);Population\n0;0,9\n5,5;0,4",
        "T1 of my qubit\n\nt\tsignal\nus\t\n0\t0.9\n5.5\t0.4\nTotal\t1.3",
        ",tau_ns,probability\n0,0,0.9\n1,5500,0.4",
        "delay_us,p1,shots\n0,0.9,10\n5.5,0.4,10",
        "delay_us,n0,n1\n0,1,9\n5.5,6,4",
    ],
)
def test_a_bare_table_is_read_once_its_kind_is_named(text):
    data = load(text, sweep="T1")
    ones = data._averages.ones if data._averages else [data.bits(row).mean() for row in (0, 1)]
    assert ones == pytest.approx([0.9, 0.4]) and data.times == pytest.approx([0, 5.5e-6])
    assert (data.preps, data.bases) == (("1", "1"), ("Z", "Z"))
    with pytest.raises(ValueError, match=r"sweep='t1'.*--sweep"):
        load(text)


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("delay_us,p1\n0,0.9", "rabi", "must be 't1', 'ramsey' or 'echo', not 'rabi'"),
        ("delay_us,p1\n0,90", "t1", "line 2: 90 is not a probability"),
        ("delay_us,I,Q2\n0,0.1,0.2", "t1", "no column outcome"),
        ("delay_us,p1,error\n0,0.9,-0.1", "t1", "not the standard error"),
        ("delay_us,prep,basis,p1\n0,1,Z,0.9", "t1", "gives its own preparations"),
        ("delay_us,p1,experiment\n0,0.9,ramsey", "t1", "line 2: The row is of the sweep 'ramsey'"),
        ("time_us,prep,basis,p00,p11\n1,11,ZZ,0.1,0.2", None, "add up to 0.3"),
        ("depth,prep,basis,signal\n1,11,ZZ,0.9", None, "A signal is of one qubit"),
    ],
)
def test_an_unclear_table_is_refused(text, kind, message):
    with pytest.raises(ValueError, match=message):
        load(text, sweep=kind)


def test_fringes_that_are_a_sine_ask_for_their_labels():
    with pytest.raises(ValueError, match="start half way"):
        sweep(noisy(0.5 + 0.45 * DECAY * np.sin(0.15 * TIMES), 0.02), "ramsey")


def test_what_needs_shots_or_more_points_says_so():
    data = sweep(DECAY[:5], times=TIMES[:5])
    with pytest.raises(ValueError, match="5 points of qubit 0 are too few"):
        fit(data)
    with pytest.raises(ValueError, match="no single outcomes"):
        data.bits(0)
    with pytest.raises(ValueError, match="need shots"):
        StructureAnalysis().run(data)
    with pytest.raises(ValueError, match="Cannot merge averaged signals with counts"):
        data.merge(ShotData.from_counts([0], ["1"], ["Z"], [{"1": 5}]))


@pytest.mark.parametrize("name", ["data.npz", "data.csv"])
def test_averages_survive_files_and_pickles(name, tmp_path):
    data = sweep(noisy(DECAY), error=0.03).merge(sweep(noisy(0.5 + DECAY / 2), "echo"))
    data.save(tmp_path / name)
    for again in ShotData.load(tmp_path / name), pickle.loads(pickle.dumps(data)):
        assert (again.preps, again.echoes.tolist()) == (data.preps, data.echoes.tolist())
        np.testing.assert_array_equal(again._averages.stored(), data._averages.stored())


def test_the_stored_result_of_averages_opens_and_refits():
    stored = LindbladResult.load(FIXTURES / "averaged_result_v3.npz")
    assert stored.measured_at.isoformat() == "2026-03-01T08:30:00+00:00"
    assert_near(stored.t1[0], 100e-6)
    assert fit(stored.data).t1[0].value == pytest.approx(stored.t1[0].value, abs=stored.t1[0].stderr / 2)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the collected files lie beside the checkout")
def test_the_collected_files():
    delft = fit(ShotData.load(SHARED / "data" / "delft_averaged.csv"))
    assert delft.quality.ok and abs(delft.t1[0].value - 18.1e-6) < 2 * delft.t1[0].stderr < 2e-6
    assert_near(
        fit(ShotData.load(SHARED / "cases" / "t1_without_labels.csv", sweep="t1")).t1[0], 100e-6, 0.03
    )


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#VALUE!"])
def test_a_ruined_delay_is_not_taken_for_a_comment(cell):
    with pytest.raises(ValueError, match=f"line 3.*{cell}"):
        load(f"delay_us,P(1)\n0,0.98\n{cell},0.7\n20,0.5\n", sweep="t1")


@pytest.mark.parametrize(
    "text",
    [
        "experiment,delay_us,P(1)\nT1,0,0.98\nT1,20,0.5\nTotal,20,1.48\n",
        "experiment,delay_us,P(1)\nT1,0,0.98\n# T1,10,0.1\nT1,20,0.5\n",
        "date,experiment,delay_us,P(1)\n2026-03-14,T1,0,0.98\n2026-03-14,T1,20,0.5\nSum,,20,1.48\n",
    ],
)
def test_a_total_or_a_row_that_is_commented_out_is_no_point(text):
    assert load(text).times == pytest.approx([0, 20e-6])
