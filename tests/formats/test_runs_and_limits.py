"""Tables with several dates or runs, and tables that are too large."""

import warnings
from datetime import UTC, datetime
from io import StringIO

import numpy as np
import openpyxl
import pandas as pd
import pytest
from one_qubit import assert_near, mentions
from places import SHARED

from qiskit_lindblad import ShotData, fit
from qiskit_lindblad._formats import table_sources

TIMES = np.linspace(0, 300, 16)


def days(t1s, heading="date", names=("2026-03-01", "2026-03-02")):
    rng = np.random.default_rng(0)
    frames = [
        pd.DataFrame({heading: name, "delay_us": TIMES, "prep": "1", "basis": "Z", "shots": 2000}).assign(
            n1=rng.binomial(2000, 0.02 + 0.95 * np.exp(-TIMES / t1))
        )
        for name, t1 in zip(names, t1s, strict=True)
    ]
    return pd.concat(frames, ignore_index=True)


def dates_of(*cells, heading="date"):
    rows = "".join(f"{cell};5;0,5\n" for cell in cells)
    return [
        run.measured_at for run in ShotData.load_runs(StringIO(f"{heading};delay_us;p1\n{rows}"), sweep="t1")
    ]


@pytest.mark.parametrize("heading", ["date", "Timestamp", "run", "run_id", "measured_at", "Day"])
def test_runs_that_differ_are_pooled_with_a_warning_and_fail_the_verdict(heading):
    table = days([70, 140], heading)
    with pytest.warns(UserWarning, match="pools 2 runs.*2026-03-01.*load_runs"):
        pooled = fit(ShotData.load(table))
    assert mentions(pooled.quality.warnings, "The runs disagree", "--each-run")
    for run, t1 in zip(ShotData.load_runs(table), (70e-6, 140e-6), strict=True):
        assert_near(fit(run).t1[0], t1, 0.05)


def test_runs_that_agree_are_pooled_with_a_note(tmp_path):
    with pytest.warns(UserWarning, match="pools 2 runs"):
        ShotData.load(days([100, 100])).save(tmp_path / "pooled.npz")
    result = fit(ShotData.load(tmp_path / "pooled.npz"))
    assert result.quality.ok and mentions(result.quality.notes, "pools 2 runs")
    assert result.data.total_shots == 64_000 and result.measured_at == datetime(2026, 3, 1, tzinfo=UTC)


def test_a_time_stamp_or_a_number_for_each_row_makes_no_runs():
    table = days([100], names=["x"])
    table["date"] = pd.date_range("2026-03-01 23:59", periods=16, freq="10s", tz="Europe/Berlin")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        data = ShotData.load(table.assign(run=range(16)))
    assert data.measured_at == datetime(2026, 3, 1, 22, 59, tzinfo=UTC)


def test_time_stamps_show_where_a_sweep_begins_again():
    table = days([70, 140]).assign(date=pd.date_range("2026-03-01", periods=32, freq="10s"))
    runs = ShotData.load_runs(table.sample(frac=1, random_state=0))
    assert [run.num_settings for run in runs] == [16, 16] and runs[1].measured_at.minute == 2


def test_different_sweeps_of_different_days_are_runs_too():
    table = days([100, 100])
    assert len(ShotData.load_runs(table.assign(delay_us=np.arange(32)))) == 2


@pytest.mark.parametrize(
    "cells",
    [
        ("2026-03-14", "2026-03-02"),
        ("14.03.2026", "02.03.2026"),
        ("14/03/2026", "2/3/26"),
        ("03/14/2026", "3/2/2026"),
        ("14 Mar 2026", "March 2, 2026"),
        ("20260314", "20260302_000000"),
        ("2026-03-14T00:00:00Z", "2026-03-02 01:00:00+01:00"),
        ("1773446400", "1772409600000"),
        ("46095", "46083"),
    ],
)
def test_dates_are_read_as_people_write_them_and_sorted(cells):
    assert dates_of(*cells) == [datetime(2026, 3, day, tzinfo=UTC) for day in (2, 14)]


def test_dates_that_are_unclear_still_tell_runs_apart():
    with pytest.warns(UserWarning, match="either number could be the month"):
        assert dates_of("01/02/2026", "01/03/2026") == [None, None]
    assert dates_of("Monday", "Tuesday", heading="day") == [None, None]


def test_a_clock_joins_its_date_and_a_blank_repeats_the_cell_above():
    assert [moment.hour for moment in dates_of("2026-03-01;08:00", ";20:00", heading="date;time")] == [8, 20]


@pytest.mark.parametrize("width", [5_000, 20_000])
def test_too_many_qubits_are_refused(width):
    by_column = "qubit,delay_us,p1\n" + "".join(f"{qubit},5,0.5\n" for qubit in range(width))
    by_label = f"time_us,prep,basis,outcome,count\n5,{'+' * width},{'X' * width},{'1' * width},9"
    for text, sweep in (by_column, "t1"), (by_label, None):
        with pytest.raises(ValueError, match=f"{width:,} qubits are past the limit of 2,000"):
            ShotData.load(StringIO(text), sweep=sweep)
    with pytest.raises(ValueError, match="past the limit of 2,000"):
        fit(ShotData.from_counts([1e-6], ["+" * width], ["X" * width], [{0: 5}]))


def test_too_many_rows_are_refused_before_any_is_read(monkeypatch):
    monkeypatch.setattr(table_sources, "MAX_ROWS", 10)
    for source in StringIO("nonsense\n" * 2000), days([70, 140]):
        with pytest.raises(ValueError, match="past the limit of 10 rows"):
            ShotData.load(source)


def test_a_stray_formatted_cell_is_passed_over_and_too_many_cells_are_refused(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    for row in ["delay_us", "p1", "shots"], [0, 0.9, 10], [5, 0.4, 10]:
        book.active.append(row)
    book.active["XFD50000"].number_format = "0.00"
    book.save(file := tmp_path / "stray.xlsx")
    assert ShotData.load(file, sweep="t1").total_shots == 20
    monkeypatch.setattr(table_sources, "MAX_WORKBOOK_CELLS", 8)
    with pytest.raises(ValueError, match="past the limit of 8 cells"):
        ShotData.load(file, sweep="t1")


@pytest.mark.slow
@pytest.mark.skipif(not SHARED.is_dir(), reason="the collected files lie beside the checkout")
def test_the_collected_files():
    for run, t1 in zip(ShotData.load_runs(SHARED / "cases" / "two_days.csv"), (70e-6, 140e-6), strict=True):
        assert_near(fit(run).t1_decay[0], t1, 0.06)
    assert ShotData.load(SHARED / "cases" / "stray_formatted_cell.xlsx").num_settings == 120
