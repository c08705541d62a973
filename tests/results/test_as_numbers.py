"""Results in a notebook and on a page."""

import json
import os
import pickle
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from made_up import made_up
from places import FIXTURES

import qiskit_lindblad
from qiskit_lindblad import Estimate, LayerResult, Lindbladian, LindbladResult, ShotData, fit
from qiskit_lindblad._cli import main


@pytest.fixture(scope="module")
def result():
    return LindbladResult.load(FIXTURES / "result_v2.npz")


def test_an_estimate_scales_and_shifts_with_its_error():
    size = Estimate(3.0, 0.5)
    assert (float(size), complex(size)) == (3, 3)
    assert size * -2 == -2 * size == np.float64(-2) * size == size / -0.5 == Estimate(-6, 1)
    assert size + 1 == 1 + size == size - -1 == 7 - size == Estimate(4, 0.5)
    assert Estimate(1j, complex(np.inf, 2)) * 2 == Estimate(2j, complex(np.inf, 4))
    for wrong in lambda: size + size, lambda: size * size, lambda: float(Estimate(1j, 1j)):
        with pytest.raises(TypeError):
            wrong()


@pytest.mark.parametrize(
    ("spec", "text"),
    [
        ("", "12.3 ± 0.5"),
        (".2f", "12.34 ± 0.50"),
        ("+.1e", "+1.2e+01 ± 5.0e-01"),
        ("12", "  12.3 ± 0.5"),
        ("*<9.0f", "12 ± 0***"),
    ],
)
def test_a_format_spec_applies_to_value_and_error(spec, text):
    assert format(Estimate(12.34, 0.5), spec) == text


def test_numpy_reads_a_mapping_as_its_values(result):
    assert np.mean(result.t1) == pytest.approx(np.mean([t1.value for t1 in result.t1.values()]))
    assert np.asarray(result.readout_flips).shape == (result.data.num_qubits, 2)
    sweep = fit(
        ShotData.from_counts(
            [0, 1e-5, 3e-5], ["1"] * 3, ["Z"] * 3, [{"1": n, "0": 999 - n} for n in (990, 600, 220)]
        )
    )
    assert np.isnan(np.mean(sweep.detuning))
    with pytest.raises(TypeError, match="GateError objects, not numbers"):
        np.mean(LayerResult.load(FIXTURES / "layer_result_v2.npz").gates)


def test_a_prediction_for_many_times_is_that_for_each(result):
    width, times = result.data.num_qubits, np.array([2e-5, 0, 1e-5])
    arguments = "X".rjust(width, "I"), "+" * width
    curve, singles = result.predict(*arguments, times), [result.predict(*arguments, time) for time in times]
    assert curve.value == pytest.approx([one.value for one in singles], abs=1e-4)
    assert [one.stderr for one in curve] == pytest.approx([one.stderr for one in singles], rel=0.01, abs=1e-6)
    assert np.array_equal(curve * 2, 2 * curve.value) and str(curve).count("±") >= 2
    assert pickle.loads(stored := pickle.dumps(curve)) == curve and b"_results" not in stored
    with pytest.raises(ValueError, match="time must be zero or positive, not -1"):
        result.predict(*arguments, [0, -1])


def test_a_saved_result_names_its_release(result, tmp_path):
    result.save(tmp_path / "result.npz")
    with np.load(tmp_path / "result.npz") as archive:
        header = json.loads(archive["result_header"].tobytes())
    assert header["release"] == result.to_dict()["release"] == qiskit_lindblad.__version__


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "name"), [(LindbladResult, "result_v2.npz"), (LayerResult, "layer_result_v2.npz")]
)
def test_a_page_holds_its_pictures_and_keeps_users_text_as_text(kind, name):
    loaded, words = kind.load(FIXTURES / name), '</title><script>alert("$x$")</script>'
    vars(loaded.data._origin).update(backend=words, notes=(words,))
    parsed = Page(loaded._page())
    assert "script" not in parsed.tags and "table" in parsed.tags and parsed.text.count(words) >= 2
    assert parsed.sources and all(source.startswith("data:image/png;base64,") for source in parsed.sources)


@pytest.mark.slow
def test_the_page_is_written_though_nobody_reads_the_text(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    program = "from qiskit_lindblad._cli import main; main()"
    arguments = ["fit", FIXTURES / "counts.csv", "--report", tmp_path / "report.html", "--quiet"]
    subprocess.run([sys.executable, "-u", "-c", program, *arguments], stdout=writer, check=True)
    os.close(writer)
    assert "Verdict" in Page((tmp_path / "report.html").read_text(encoding="utf-8")).text


@pytest.mark.slow
def test_the_command_line_writes_the_page_and_shows_the_columns(tmp_path, capsys):
    counts, report = str(FIXTURES / "counts.csv"), tmp_path / "report.html"
    assert main(["fit", counts, "--report", str(report), "--quiet"]) == 0
    assert capsys.readouterr().out.splitlines()[0] in Page(report.read_text(encoding="utf-8")).text
    assert main(["fit", counts, "--report", str(tmp_path / "report.pdf")]) == 1
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    shown, error = capsys.readouterr()
    assert "must name an .html file" in error
    (table := tmp_path / "shown.csv").write_text(
        "\n".join(line for line in shown.splitlines() if line.count(",") == 4)
    )
    assert ShotData.load(table).total_shots == 1000


def test_an_estimate_orders_rounds_and_inverts():
    short, long = Estimate(2.0, 0.1), Estimate(4.26, 0.4)
    assert max(short, long) is long and sorted([long, 3, short]) == [short, 3, long]
    assert short <= 2 <= short and not short < 2 and np.float64(1) < short
    assert (round(long), round(long, 1)) == (4, 4.3)
    assert abs(-short) == short and 1 / short == Estimate(0.5, 0.025) and -2 / short == Estimate(-1.0, 0.05)
    size = abs(Estimate(3 - 4j, 0.1 + 0.2j))
    assert (size.value, size.stderr) == pytest.approx((5, np.hypot(0.06, 0.16)))
    assert 1 / Estimate(np.inf, np.inf) == Estimate(0.0, np.inf)
    assert (1 / Estimate(0.1, 0.2)).stderr == (1 / Estimate(0.0, 0.2)).stderr == np.inf
    with pytest.raises(TypeError):
        assert short < "3"


def test_a_missing_qubit_or_pair_names_those_that_there_are():
    result = made_up(
        Lindbladian.from_t1_t2([1e-4, 2e-4], [1e-4, 1e-4], hamiltonian={"ZZ": 1e4}), qubits=(3, 8)
    )
    assert max(result.t1.values()) == result.t1[8]
    with pytest.raises(KeyError, match="no entry for 5: it has the qubits 3, 8"):
        result.t1[5]
    with pytest.raises(KeyError, match=r"it has the pairs \(3, 8\)"):
        result.zz[3, 5]
    assert 5 not in result.t1 and result.t1.get(5) is None and (8, 3) in result.zz
