"""An echo on some of the qubits, through the importers, the operations on shots, tables and files."""

import io
import json
import pickle

import numpy as np
import openpyxl
import pandas
import pytest
from places import FIXTURES
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler

from qiskit_lindblad import ShotData, protocol

LABELS = ["IIX", "III", "XXX", "XXI"]
FLAGS = [[True, False, False], [False] * 3, [True] * 3, [False, True, True]]
SETTINGS = [1e-6] * 4, ["+1+"] * 4, ["XZX"] * 4
HEADER = "time_us,prep,basis,outcome,count,echo"


def shots(echoes=LABELS, **options):
    counts = [{"001": 1}, {"010": 2}, {"100": 3}, {"111": 4}]
    return ShotData.from_counts(*SETTINGS, counts, echoes=echoes, **options)


def load(*lines, **options):
    return ShotData.load(io.StringIO("\n".join(lines)), **options)


@pytest.mark.parametrize(
    "echoes",
    [
        LABELS,
        FLAGS,
        np.array(LABELS),
        np.array(FLAGS, dtype=int),
        pandas.Series(LABELS),
        pandas.DataFrame(FLAGS),
        ["IIX", False, True, [0, 1, 1]],
    ],
)
def test_every_importer_takes_labels_and_flags(echoes):
    circuit = QuantumCircuit(3)
    circuit.measure_all()
    sampled = StatevectorSampler().run([circuit] * 4, shots=2).result()
    for data in (
        shots(echoes),
        ShotData.from_arrays(*SETTINGS, np.zeros((4, 2, 3)), echoes=echoes),
        ShotData.from_primitive_result(*SETTINGS, sampled, echoes=echoes),
    ):
        assert data.echoed.tolist() == FLAGS
        assert data.echoes.tolist() == [True, False, True, True]


def test_one_label_serves_for_all_settings_and_one_flag_for_all_qubits():
    assert shots("IIX").echoed.tolist() == FLAGS[:1] * 4
    # With as many settings as qubits, a flat list of flags is still one per setting.
    square = ShotData.from_counts([0, 0], ["++"] * 2, ["XX"] * 2, [{0: 1}] * 2, echoes=[True, False])
    assert square.echoed.tolist() == [[True, True], [False, False]]


@pytest.mark.parametrize(
    ("echoes", "message"),
    [
        ("IX", "'IX' has 2 qubits; expected 3"),
        (["IYI"] * 4, "'IYI' must consist of the letters I X"),
        (["010"] * 4, "'010' must consist of the letters I X"),
        (LABELS[:3], r"per setting and qubit \(4, 3\), not shape \(3, 3\)"),
        (np.transpose(FLAGS), r"not shape \(3, 4\)"),
        ([[1, 0]] * 4, r"\[1, 0\], which is not one flag for each of 3 qubits"),
        ([[0, 2, 0]] * 4, "echoes holds 2"),
        ([None] * 4, "echoes holds None"),
        (dict.fromkeys(range(4), True), "not a dict"),
    ],
)
def test_wrong_echoes_are_refused(echoes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        shots(echoes)


def test_echoes_follow_their_qubits():
    data = shots(qubits=[5, 6, 7])
    assert data.subset([7, 5]).echoed.tolist() == [[row[2], row[0]] for row in FLAGS]
    assert data.subset([6]).echoes.tolist() == [False, False, True, True]
    merged = data.merge(shots("IXX", qubits=[7, 5, 6]), shots(None, qubits=[5, 6, 7]))
    assert merged.echoed.tolist() == FLAGS + [[True, False, True]] * 4 + [[False] * 3] * 4
    for twin in pickle.loads(pickle.dumps(data))._settings, pickle.loads(pickle.dumps(data._settings)):
        assert twin.echoed.tolist() == FLAGS


def test_only_an_echo_on_some_qubits_needs_version_4(tmp_path):
    versions = []
    for data in shots(), shots().subset([1, 2]), shots("III"):
        data.save(file := tmp_path / "x.npz")
        versions.append(json.loads(np.load(file)["shots_header"].tobytes())["version"])
        assert np.array_equal(ShotData.load(file).echoed, data.echoed)
    assert versions == [4, 2, 1]


def test_version_4_opens():
    data = ShotData.load(FIXTURES / "shots_v4.npz")
    assert (data.qubits, data.echoed.tolist(), data.shots.tolist()) == ((5, 6, 7), FLAGS, [1, 2, 3, 4])
    assert [data.bits(i)[0].tolist() for i in range(4)] == [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shots_echoed": None}, "'shots_echoed' is missing"),
        ({"shots_echoed": np.ones((4, 2), bool)}, r"not bool of shape \(4, 3\)"),
        ({"shots_echoes": np.ones(4, bool)}, "disagree on which settings have an echo"),
    ],
)
def test_a_damaged_version_4_is_refused(change, message, tmp_path):
    arrays = dict(np.load(FIXTURES / "shots_v4.npz")) | change
    np.savez(tmp_path / "x.npz", **{key: array for key, array in arrays.items() if array is not None})
    with pytest.raises(ValueError, match=message):
        ShotData.load(tmp_path / "x.npz")


def test_a_table_keeps_the_echoes_also_through_pandas_and_a_workbook(tmp_path):
    shots().save(file := tmp_path / "x.csv")
    lines = file.read_text().split()
    assert [line.split(",")[-1] for line in lines] == ["echo", *LABELS]
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line.split(","))
    book.save(tmp_path / "x.xlsx")
    for source in file, pandas.read_csv(file), tmp_path / "x.xlsx":
        data = ShotData.load(source)
        assert (data.echoed.tolist(), data.shots.tolist()) == (FLAGS, [1, 2, 3, 4])


def test_flags_and_labels_of_the_same_echo_are_one_setting():
    cells = "1", "XX", "1.0", "TRUE", "", "II", "0", "ix", "I X", "'IX"
    data = load(HEADER, *(f"5,++,XX,00,1,{cell}" for cell in cells))
    assert data.echoed.tolist() == [[True, True], [False, False], [True, False]]
    assert data.shots.tolist() == [4, 3, 3]


@pytest.mark.parametrize("cell", ["01", "10", "11", "X", "IIX", "IY", "0 1"])
def test_a_cell_that_leaves_the_qubits_open_is_refused(cell):
    with pytest.raises(ValueError, match=f"line 2: In the echo column: '{cell}' .* such as IX for"):
        load(HEADER, f"5,++,XX,00,1,{cell}")


@pytest.mark.parametrize("heading", ["echo_q0", "Echo 1", "q1_echo", "echoed qubits"])
def test_an_echo_under_another_heading_is_not_overlooked(heading):
    with pytest.raises(ValueError, match=r"line 2: .* Give all qubits in one column echo"):
        load(HEADER.replace("echo", heading), "5,++,XX,00,1,1")


def test_a_sweep_of_one_qubit_echoes_that_qubit_alone():
    bare = load("qubit,experiment,delay_us,P(1)", "3,echo,5,0.1", "7,echo,5,0.2", "7,T1,5,0.9")
    labelled = load(f"qubit,{HEADER}", "3,5,+,X,0,8,1", "7,5,+,X,0,8,X", "7,5,1,Z,0,8,0")
    for data in bare, labelled:
        assert data.echoed.tolist() == [[True, False], [False, True], [False, False]]


def test_the_marginals_of_a_row_keep_the_echoes_of_all_its_qubits(tmp_path):
    header = "time_us,prep,basis,p00,p01,p10,p11,echo"
    data = load(header, "5,++,XX,0.41,0.3,0.2,0.09,IX", "5,++,XX,0.61,0.1,0.2,0.09,1")
    data.save(tmp_path / "x.csv")
    for own in data, ShotData.load(tmp_path / "x.csv"):
        assert own.bases == ("IX", "XI") * 2
        assert own.echoed.tolist() == [[True, False]] * 2 + [[True, True]] * 2


def test_the_paper_s_estimators_take_no_setting_that_echoes_a_qubit():
    with pytest.raises(ValueError, match=r"all 4 settings have an echo .* echo=False"):
        protocol.pauli_rates(shots("IXI"))
