"""Tables in the layouts that people keep, and from every source."""

import io
import os
import sys
import threading
from collections import Counter
from contextlib import nullcontext

import numpy as np
import openpyxl
import pandas
import pytest
from places import FIXTURES, SHARED

from qiskit_lindblad import ShotData

pytestmark = pytest.mark.filterwarnings("error")

CASES = SHARED / "cases"
# The time in µs, the preparation, the basis, and the zeros and ones of eight shots.
SWEEP = [(0, "1", "Z", 0, 8), (12.125, "+", "X", 5, 3), (40, "l", "Y", 1, 7)]
EXPECTED = {(float(f"{t}e-6"), p, b): +Counter({"0": n0, "1": n1}) for t, p, b, n0, n1 in SWEEP}
LONG = "{t},{p},{b},0,{n0}\n{t},{p},{b},1,{n1}"
HEADER = "time_us,prep,basis,outcome,count"


def table(header, row=LONG, names=None):
    rows = (
        row.format(
            t=t,
            p=(names or {}).get(p, p),
            b=b,
            n0=n0,
            n1=n1,
            p0=n0 / 8,
            p1=n1 / 8,
            pc=n1 * 12.5,
            ns=round(t * 1e3),
        )
        for t, p, b, n0, n1 in SWEEP
    )
    return "\n".join([header, *rows, ""])


def single_shots(header="time_us,prep,basis,outcome", extra=""):
    rows = [f"{t},{p},{b},{bit}{extra}" for t, p, b, n0, n1 in SWEEP for bit in "1" * n1 + "0" * n0]
    return "\n".join([header, *rows])


def load(text, **options):
    return ShotData.load(io.StringIO(text), **options)


def tallies(data):
    return {
        setting: Counter("".join(map(str, shot[::-1])) for shot in data.bits(index))
        for index, setting in enumerate(zip(data.times, data.preps, data.bases, strict=True))
    }


LAYOUTS = {
    "a column per outcome": table("time_us,prep,basis,0,1", "{t},{p},{b},{n0},{n1}"),
    "named outcome columns": table("time_us,prep,basis,count_1,count_0,P(1)", "{t},{p},{b},{n1},{n0},{p1}"),
    "empty cells": table("time_us,prep,basis,n0,n1,shots", "{t},{p},{b},{n0},{n1},8").replace(
        ",0,8,", ",,8,"
    ),
    "ones": table("time_us,prep,basis,ones,shots", "{t},{p},{b},{n1},8"),
    "zeros": table("time_us,prep,basis,zeros,N", "{t},{p},{b},{n0},8"),
    "P(1)": table("time_us,prep,basis,P(1),shots,p1_err", "{t},{p},{b},{p1},8,0.1"),
    "both probabilities": table("time_us,prep,basis,p0,p1,n_shots", "{t},{p},{b},{p0},{p1},8"),
    "percent": table("time_us,prep,basis,P(|1>) [%],shots", "{t},{p},{b},{pc},8"),
    "percent signs": table("time_us,prep,basis,excited population,shots", "{t},{p},{b},{pc} %,8"),
    "rows of ones": table(f"{HEADER},shots", "{t},{p},{b},1,{n1},8"),
    "all rows and shots": table(f"{HEADER},shots", "{t},{p},{b},0,{n0},8\n{t},{p},{b},1,{n1},8"),
    "probability rows": table("time_us,prep,basis,outcome,probability,shots", "{t},{p},{b},1,{p1},8"),
    "shots as the count": table("time_us,prep,basis,outcome,shots"),
    "single shots": single_shots(),
    "single shots and their total": single_shots("time_us,prep,basis,outcome,shots", ",8"),
    "other headings": table("delay_us,state,meas_basis,bitstring,counts"),
    "worded unit": table("Wait time in microseconds,Initial state,Axis,Result,Count"),
    "t in ns": table("t [ns],prep,basis,outcome,count", LONG.replace("{t}", "{ns}")),
    "row of units": table("delay,prep,basis,outcome,count\nµs,,-,,shots"),
    "row of units with percent": table("tau,prep,basis,p1,shots\n[us],,,%,", "{t},{p},{b},{pc},8"),
    "column of units": table("t,unit,prep,basis,outcome,count", LONG.replace("{t}", "{ns},ns")),
    "units in cells": table("t,prep,basis,outcome,count", LONG.replace("{t}", "{t} µs")),
    "a clock beside the delay": table(
        "time,delay_us,prep,basis,outcome,count", LONG.replace("{t}", "9:30,{t}")
    ),
    "signed axes": table(HEADER, names={"1": "-Z", "+": "+X", "l": "-Y"}),
    "signs last": table(HEADER, names={"1": "Z-", "+": "X+", "l": "y-"}),
    "kets": table(
        HEADER, "{t},{p},{b},|0>,{n0}\n{t},{p},{b},|1⟩,{n1}", {"1": "|1>", "+": "|+⟩", "l": "|-i>"}
    ),
    "g and e": table(HEADER, "{t},{p},{b},g,{n0}\n{t},{p},{b},e,{n1}", {"1": "e"}),
    "negative bases": table(HEADER, "{t},{p},-{b},1,{n0}\n{t},{p},-{b},0,{n1}"),
    "hexadecimal": table(HEADER, "{t},{p},{b},0x0,{n0}\n{t},{p},{b},0x1,{n1}"),
    "counts from probabilities": table(HEADER)
    .replace(",5\n", ",5.000000000000001\n")
    .replace(",3\n", ",2.9999999\n"),
    "columns that change nothing": table(
        f"device,detuning,sequence,{HEADER}", LONG.replace("{t}", "a,0.0,{b},{t}")
    ),
    "row of dashes": table(f"{HEADER}\n-,,,,---"),
    "pasted from Markdown": f"```csv\n{table(HEADER)}```",
    "a qubit's name": table(f"qubit,{HEADER}", LONG.replace("{t}", "alice,{t}")),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_shots(name):
    assert tallies(load(LAYOUTS[name])) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER}\n5,+i |0>,Y Z,1 0,3\n5,+Y+Z,+Y-Z,0x0,4",
        "time_us,prep,basis,00,01,10,11\n5,r0,YZ,0,4,3,0",
        "time_us,prep,basis,0,1,10,11,shots\n5,r0,YZ,,4,3,,7",
        "time_us,prep,basis,0x2,0x1\n5,r0,YZ,3,4",
    ],
)
def test_qubit_0_is_rightmost_in_every_spelling(text):
    assert tallies(load(text)) == {(5e-6, "r0", "YZ"): {"10": 3, "01": 4}}


def test_repeats_add_up_with_their_own_shots():
    rows = "5,1,Z,0,1,8,a\n5,1,Z,1,7,8,a\n5,1,Z,1,8,8,b\n9,1,Z,1,2,8,a\n9,1,Z,1,3,4,b"
    assert [*tallies(load(f"{HEADER},shots,repeat\n{rows}")).values()] == [
        {"0": 1, "1": 15},
        {"0": 7, "1": 5},
    ]


def test_a_qubit_column_gives_each_sweep_its_own_position():
    text = "qubit,time_us,prep,basis,ones,shots,echo\nQ7,5,+,X,3,8,1\n3,5,1,Z,6,8,\nq7,9,1,Z,8,8,0"
    data = load(text)
    assert (data.qubits, data.echoes.tolist()) == ((3, 7), [True, False, False])
    assert tallies(data) == {
        (5e-6, "+0", "XI"): {"10": 3, "00": 5},
        (5e-6, "01", "IZ"): {"01": 6, "00": 2},
        (9e-6, "10", "ZI"): {"10": 8},
    }
    with pytest.raises(ValueError, match=r"records the qubits \[3, 7\]"):
        load(text, qubits=[0, 1])


def with_column(name, first, second):
    return f"{HEADER},{name}\n5,+,X,0,4,{first}\n5,+,X,1,4,{first}\n5,+,X,0,7,{second}\n5,+,X,1,1,{second}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(HEADER.replace("time_us", "Time (?s)")), r"line 1: The unit in 'Time \(\?s\)' is unreadable"),
        (table(HEADER.replace("time_us", "delay_æs")), "line 1: .*unreadable"),
        (table("t,prep,basis,outcome,count\n?s,,,,"), "line 2: .*unreadable"),
        (table(HEADER.replace("time_us", "delays")), "line 1: The column 'delays' has no unit"),
        (table(HEADER.replace("time_us", "delay_dt")), "no column time_s.*Not understood: 'delay_dt'"),
        (table(f"{HEADER}\nns,,,,"), "line 2: The unit 'ns' is not the one given above"),
        (table(HEADER).replace("40", "40 ns"), "line 6: .*another unit"),
        (table("t,prep,basis,outcome,count").replace("40", "40 ns"), "line 4: .*'12.125' has no unit"),
        (table(f"time_s,{HEADER}"), "'time_s' and 'time_us' both give the time"),
        ("delay_us,p1,shots\n5,0.5,8", "no column prep, and no column basis"),
        (table("time_us,prep,basis,ones", "{t},{p},{b},{n1}"), "no column shots"),
        (table("time_us,prep,basis,P(+1),shots"), r"no column outcome. Not understood: 'P\(\+1\)'"),
        (table("time_us,prep,basis,p1,shots", "{t},{p},{b},2.02,8"), "line 2: 2.02 is not a probability"),
        (
            table("time_us,prep,basis,ones,shots", "{t},{p},{b},{n1},7"),
            "line 2: The count 8 is more than the 7",
        ),
        (table("time_us,prep,basis,n1,ones"), "In the heading 'ones': Another column has the same outcome"),
        ("time_us,prep,basis,p0,p1,shots\n5,00,ZZ,0.5,0.5,8", "In the heading 'p0'.*expected 2"),
        ("time_us,prep,basis,p0,p1,shots\n5,0,Z,0.5,0.2,100", "line 2: .*add up to 70 shots.*says 100"),
        (f"{HEADER},shots\n5,00,ZZ,11,3,8", "line 2: .*add up to 3 shots.*says 8"),
        (table("time_us,prep,basis,outcome,shots", "{t},{p},{b},0,8\n{t},{p},{b},1,8"), "add up to 2 shots"),
        (
            table("time_us,prep,basis,outcome", "{t},{p},{b},0\n{t},{p},{b},1"),
            "no column count, and no row repeats",
        ),
        (single_shots("time_us,prep,basis,outcome,hits", ",3"), "no column count. If 'hits' is it"),
        ("time_us,prep,basis,00,01,1.00E+01,11\n5,00,ZZ,1,2,3.0E+01,4", r"'1.00E\+01' could hold the counts"),
        (with_column("поток", 1, 2), "The unknown column 'поток'"),
        (f"{HEADER}\n5,00,ZZ,0x4,3", "'0x4' is not an outcome of 2 qubits"),
        (f"{HEADER}\n5,00,-ZZ,00,3", "basis label '-ZZ'"),
        (f"{HEADER}\n5,+X+Y,Z,0,3", r"'\+X\+Y' is not a state of 1 qubit"),
        (with_column("qubit", "alice", "bob"), "line 2: .*'alice' is not one qubit"),
        (f"qubit,{HEADER}\n1,5,00,ZZ,00,3\n2,5,00,ZZ,00,3", "line 3: The qubit column changes"),
        (with_column("num_echoes", 1, 2), "line 4: .*one echo or none"),
        (with_column("flux", 0.1, 0.2), "line 4: The unknown column 'flux' tells this row from"),
        (with_column("experiment", "Hahn", "Hahn"), "line 2: .*'Hahn'. Add a column echo"),
        (with_column("osc_freq", 1e5, 1e5), "line 2: The column 'osc_freq'.*rz_rad"),
        (with_column("valid", 1, 0), "line 4: The column 'valid' holds '0'"),
        ("time_us,prep,basis,n0,n1,n2\n5,1,Z,1,6,1", "line 2: The column 'n2'"),
    ],
)
def test_a_refusal_names_the_cause_and_shows_a_valid_line(text, message):
    with pytest.raises(ValueError, match=message) as caught:
        load(text)
    line, header = str(caught.value).split("A valid line is ")[1].rstrip(".").split(" under the header ")
    data = ShotData.load(io.StringIO(f"{header}\n{line}"), sweep=None if "prep" in header else "t1")
    assert data.total_shots == (480 if "prep" in header else 1000)


def test_the_valid_line_for_a_table_of_depths_has_a_depth():
    with pytest.raises(ValueError, match="line 2: In the depth column") as caught:
        load("depth,prep,basis,outcome,count\nn/a,+,X,0,3")
    line, header = str(caught.value).split("A valid line is ")[1].rstrip(".").split(" under the header ")
    data = load(f"{header}\n{line}")
    assert (data.times.tolist(), data.paulis) == ([16], ("I",))


def test_doubtful_counts_are_read_with_a_warning():
    with pytest.warns(UserWarning, match="0.3141 is no whole number out of 100 shots") as caught:
        assert load("depth,prep,basis,p00,p11,shots\n5,11,ZZ,0.3141,0.69,100").bits(0).sum() == 2 * 69
    assert caught[0].filename == __file__
    assert load("time_us,prep,basis,p1,shots\n5,1,Z,0.3141,100").bits(0).sum() == 31
    assert load("time_us,prep,basis,p1,shots\n5,1,Z,0.314,1024").bits(0).sum() == 322
    with pytest.warns(UserWarning, match="Every row has the outcome 1"):
        assert load(table(HEADER, "{t},{p},{b},1,{n1}")).total_shots == 18


def workbook(file, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in sheet["D"]:
            cell.number_format = "0.0%"
    book.save(file)
    return file


def test_workbooks(tmp_path, monkeypatch):
    rows = [["Cooldown 3"], [], ["Delay (µs)", "prep", "basis", "P1 (%)", "shots", "note"]]
    rows += [[t, int(p) if p.isdigit() else p, b, n1 / 8, 8] for t, p, b, _, n1 in SWEEP]
    file = workbook(tmp_path / "x.xlsx", about=[["time", "noon"]], sweep=rows)
    assert tallies(ShotData.load(file)) == tallies(ShotData.load(io.BytesIO(file.read_bytes()))) == EXPECTED
    with pytest.raises(ValueError, match="a table on each of the sheets q3, q7"):
        ShotData.load(workbook(tmp_path / "two.xlsx", q3=rows, q7=rows))
    with pytest.raises(ValueError, match=r"bad\.xlsx, row 7: The basis is missing"):
        ShotData.load(workbook(tmp_path / "bad.xlsx", sweep=[*rows, [1, 0]]))
    with pytest.raises(ValueError, match="no column prep"):
        ShotData.load(workbook(tmp_path / "empty.xlsx"))
    with pytest.raises(ValueError, match=r"an \.xls or an encrypted workbook"):
        ShotData.load(io.BytesIO(b"\xd0\xcf\x11\xe0\xa1\xb1"))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"qiskit-lindblad\[excel\]"):
        ShotData.load(file)


def test_data_frames():
    frame = pandas.read_csv(io.StringIO(table(HEADER)))
    wide = frame[frame["count"] > 0].pivot(
        index=["time_us", "prep", "basis"], columns="outcome", values="count"
    )
    for form in frame, frame.astype({"outcome": bool, "count": float}), wide:
        assert tallies(ShotData.load(form)) == EXPECTED
    # pandas reads the outcome 011 as the number 11.
    file = FIXTURES / "counts.csv"
    assert tallies(ShotData.load(pandas.read_csv(file))) == tallies(ShotData.load(file))
    frame.loc[3, "count"] = np.nan
    with pytest.raises(ValueError, match="The data frame, row 3: The count is missing"):
        ShotData.load(frame)
    with pytest.raises(TypeError, match="a file name, an open file or a pandas data frame, not 3"):
        ShotData.load(3)


def test_standard_input(monkeypatch):
    def fed(content):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        return ShotData.load("-")

    assert tallies(fed(table(HEADER).encode("utf-16"))) == EXPECTED
    assert fed((FIXTURES / "shots_v1.npz").read_bytes()).backend == "fake_fez"
    with pytest.raises(ValueError, match="Standard input is empty"):
        fed(b"")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="This system has no named pipes.")
def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[table(HEADER)], daemon=True).start()
    assert tallies(ShotData.load(pipe)) == EXPECTED


def test_an_export_has_round_times_and_keeps_echoes_and_phases(tmp_path):
    times = np.array([5, 15, 1 / 3]) * 1e-6
    ShotData.from_counts(times, ["1"] * 3, ["Z"] * 3, [{"1": 1}] * 3).save(file := tmp_path / "x.csv")
    assert [row.split(",")[0] for row in file.read_text().split()[1:3]] == ["5", "15"]
    assert ShotData.load(file).times[2] == times[2]
    data = ShotData.load(FIXTURES / "shots_v2.npz")
    data.save(file)
    assert file.read_text().splitlines()[-1].endswith(",1,0.0 0.5")
    again = ShotData.load(file)
    assert tallies(again) == tallies(data) and again.echoes.tolist() == [False, True]
    assert again._settings.phases.tolist() == [[0, 0], [0.5, 0]]


@pytest.mark.skipif(not CASES.exists(), reason="The shared cases are not part of the repository.")
def test_the_shared_cases_hold_what_pandas_finds_in_them():
    for file in CASES.glob("*.csv"):
        if file.stem == "header_lost_mu":
            with pytest.raises(ValueError, match="unreadable"):
                ShotData.load(file)
            continue
        frame = pandas.read_csv(file, dtype=str)
        if not len(frame.filter(regex="outcome|bitstring|^ones$").columns):
            # Shares and wide tables have tests of their own.
            continue
        if "num_pulses" in frame:
            # No setting describes a train of pulses.
            continue
        with pytest.warns(match="pools 2 runs") if "date" in frame else nullcontext():
            # Read as an echo, a bare sweep keeps its counts whether they rise or fall.
            data = ShotData.load(file, sweep="echo" if list(frame) == ["delay_us", "ones", "shots"] else None)
        if "ones" in frame:
            counts = frame["ones"].astype(int)
            ones = counts.sum()
        else:
            counts = frame.filter(like="count").iloc[:, 0].astype(float).round()
            ones = frame.filter(regex="outcome|bitstring").iloc[:, 0].str.count("1") @ counts
        total = frame["shots"].astype(int).sum() if "shots" in frame else counts.sum()
        assert (data.total_shots, np.bitwise_count(data._packed).sum()) == (total, ones), file.name
    assert ShotData.load(CASES / "qubit_column.csv").qubits == (3, 7)
