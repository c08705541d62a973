import csv
import re
from collections import Counter

import numpy as np
import pytest
from places import ROOT

from qiskit_lindblad import ShotData
from qiskit_lindblad._data.settings import Settings

CLEAN = (ROOT / "tests" / "fixtures" / "counts.csv").read_text()
HEADER, *ROWS = (line.split(",") for line in CLEAN.splitlines())
EXPECTED = {
    (0, "001", "ZZZ"): {"001": 1013, "000": 11},
    (1.5e-6, "+01", "XZZ"): {"101": 7, "010": 2},
    (12.125e-6, "r-l", "YIX"): {"000": 5},
    (1.2e-3, "000", "XYZ"): {"011": 4},
}
SEMICOLONS = CLEAN.replace(",", ";")


def tallies(data):
    return {
        setting: Counter("".join(map(str, shot[::-1])) for shot in data.bits(index))
        for index, setting in enumerate(zip(data.times, data.preps, data.bases, strict=True))
    }


def table(change, header=None, delimiter=","):
    rows = [header or change(HEADER), *map(change, ROWS)]
    return "".join(delimiter.join(row) + "\n" for row in rows)


def in_unit(name, factor):
    return table(lambda row: [f"{float(row[0]) * factor:.10g}", *row[1:]], [name, *HEADER[1:]])


def as_numbers(row):
    return [str(int(cell)) if cell.isdigit() else cell for cell in row]


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, **options):
        (tmp_path / "x.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return ShotData.load(tmp_path / "x.csv", **options)

    return write_and_load


VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Meßreihe\n" + CLEAN.replace("time_us", "Time (µs)")).encode("cp1252"),
    "micro sign": CLEAN.replace("time_us", "time [µs]"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": "sep=;\n" + SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": table(lambda row: [f'"{cell.replace(".", ",")}"' for cell in row]),
    "thousands": CLEAN.replace("1013", '"1,013"').replace("1200", '"1,200"'),
    "german thousands": SEMICOLONS.replace(".", ",").replace("1013", "1.013").replace("1200", "1.200,0"),
    "spaced thousands": CLEAN.replace("1013", "1\u202f013"),
    "floats": table(lambda row: [*row[:4], f"{int(row[4]):.3E}"], HEADER),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "padding": table(lambda row: [f" {cell}\xa0" for cell in row]),
    "column order": table(lambda row: row[::-1]),
    "extra columns": table(lambda row: ["#1", *row, '"a, ""b""\nc"', ""], ["id", *HEADER, "note", ""]),
    "title": 'The 5" chip, day 2; prep\n\n,,,,\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "remarks": CLEAN + "# end, of, the, run, at, noon\n#3,001,ZZZ,001,5\nTotal,,,,1042\n",
    "repeated rows": CLEAN.replace("1013", "1000") + ",".join(HEADER) + "\n0.0,001,ZZZ,001,13\n",
    "zero counts": CLEAN + "0,001,ZZZ,111,0\n9,111,ZZZ,111,0\n",
    "time_s": in_unit("time_s", 1e-6),
    "time_ms": in_unit("time_ms", 1e-3),
    "time_ns": in_unit("time_ns", 1e3),
    "dropped zeros": table(as_numbers),
    "text formulas": table(lambda row: [row[0], f'="{row[1]}"', row[2], f"'{row[3]}", row[4]]),
    "minus sign": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_files_as_people_save_them(name, load):
    assert tallies(load(VARIANTS[name])) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1.5", "nan"), "line 4: In the time column: 'nan' is not a finite number"),
        (CLEAN.replace("1.5", "-1.5"), "line 4: .*'-1.5' is negative"),
        (CLEAN.replace("1.5", "1e999"), "line 4: .*not finite"),
        (CLEAN.replace(",7", ",-7"), "line 4: In the count column: '-7' is negative"),
        (CLEAN.replace(",7", ",0.7"), "line 4: .*not a whole number"),
        (CLEAN.replace(",7", ",1e12"), "line 4: .*size limit"),
        (CLEAN.replace("YIX", "YIXX"), "line 6: .*'YIXX' has 4 qubits; expected 3"),
        (CLEAN.replace("r-l", "r-"), "line 6: .*'r-' has 2 qubits; expected 3"),
        (CLEAN.replace(",011", ",11"), "line 7: .*'11' has 2 qubits; expected 3"),
        (CLEAN.replace(",011", ",012"), "line 7: .*letters 0 1"),
        ("Title\n\n" + CLEAN.replace("r-l", "r-x"), "line 8: .*'r-x'"),
        (CLEAN[:-5], "line 7: The count is missing"),
        (CLEAN.replace("1.5", "1,5"), "line 4: The row has 6 cells"),
        (CLEAN.replace("YIX", '"YIX'), "line 6: A quotation mark is never closed"),
        (CLEAN.replace("time_us", "time"), "line 1: .*no column time_s, time_ms, time_us or time_ns"),
        (CLEAN.replace("count", "count,Counts"), "line 1: .*both give the count"),
        (CLEAN.replace("count", "n"), "line 1: .*no column count"),
        (SEMICOLONS.replace("1.5", "1"), "line 6: .*'12.125' could mean 12125 or"),
        (table(as_numbers).replace("+01", "1"), r"line 2: .*could be '001' or '\+01'"),
        (CLEAN.replace("+01", "#NAME?"), "line 4: .*spreadsheet has turned the label"),
        (table(lambda row: [*row[1:], row[0]]).replace("+01", "#NAME?"), "line 4: .*spreadsheet"),
        (CLEAN.replace(",101", ",1.01E+2"), "line 4: .*spreadsheet has turned the label"),
        (",".join(HEADER), "no rows"),
        (re.sub(r"\d+\n", "0\n", CLEAN), "every count is 0"),
        ("", "is empty"),
        (CLEAN.replace("1200", "#DIV/0!"), "line 7: .*not a finite number"),
        (CLEAN.replace("ZZZ", "ZZ", 1), "line 2: .*expected 3"),
        pytest.param(bytes(range(256)) * 9, "neither an .npz file nor a CSV file", id="binary"),
        pytest.param(CLEAN + "0" * 2**21, "line 8: The line is longer", id="long line"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named_with_its_line(content, message, load):
    with pytest.raises(ValueError, match=message):
        load(content)


def test_long_outcomes_that_a_spreadsheet_rounded_are_refused(load):
    start = f"{','.join(HEADER)}\n" + f"0,{'r' * 20},{'Z' * 20},"
    assert load(start + "1" * 18 + ",1").bits(0).tolist() == [[1] * 18 + [0, 0]]
    with pytest.raises(ValueError, match="first 15 digits"):
        load(start + "1" * 15 + "000,1")


@pytest.mark.parametrize("width", [1, 2, 9, 156])
def test_an_export_stays_text_and_loads_back(width, tmp_path):
    rng = np.random.default_rng(width)
    settings = Settings.random(10 ** rng.uniform(-9, 0, 30), width, rng)
    bits = [rng.integers(0, 2, (count, width)) for count in rng.integers(1, 20, 30)]
    data = ShotData.from_arrays(settings.delays, settings.prep_labels(), settings.basis_labels(), bits)
    data.save(tmp_path / "x.csv")
    header, *rows = csv.reader((tmp_path / "x.csv").read_text().splitlines())
    assert header == HEADER
    assert all(row[1][0] == row[3][0] == "'" for row in rows)
    assert tallies(ShotData.load(tmp_path / "x.csv")) == tallies(data)


def test_the_physical_qubits_can_be_named(load):
    assert load(CLEAN, qubits=[22, 23, 24]).qubits == (22, 23, 24)
    with pytest.raises(ValueError, match="names 2 qubits, but the labels have 3"):
        load(CLEAN, qubits=[22, 23])


@pytest.mark.slow
def test_published_counts():
    file = ROOT.parent / "shared" / "data" / "ibm_cusco_3q.csv"
    if not file.exists():
        pytest.skip("The ibm_cusco counts are not part of the repository.")
    data = ShotData.load(file)
    assert (data.num_settings, set(data.shots), set(data.preps)) == (600, {1024}, {"+++"})
    assert tallies(data)[0, "+++", "IXI"] == {"000": 957, "010": 67}
