import io
import json
import os
import zipfile

import numpy as np
import pytest
from places import FIXTURES

from qiskit_lindblad import ShotData
from qiskit_lindblad._data.origin import Origin
from qiskit_lindblad._formats import archive

FIXTURE = FIXTURES / "shots_v1.npz"


def assert_is_the_fixture(data):
    assert data.times.tolist() == [0, 1.5e-6]
    assert (data.preps, data.bases) == (("01+-rl01+", "000000001"), ("XYZIXYZXY", "ZZZZZZZZX"))
    assert data.bits(0).tolist() == [[1, 0, 0, 0, 0, 0, 0, 0, 1], [0, 1, 0, 0, 0, 0, 0, 0, 0]]
    assert data.bits(1).tolist() == [[0, 0, 1, 0, 0, 0, 0, 0, 0]]
    assert data._jobs.tolist() == [0, 1]
    assert data._origin == Origin(
        (8, 1, 2, 3, 4, 5, 6, 7, 20), "fake_fez", 11, ("job-a", "job-b"), ((1, 2), (7, 8)), 4e-9, ("A note.",)
    )


def altered(tmp_path, header=None, **arrays):
    with np.load(FIXTURE, allow_pickle=False) as stored:
        content = dict(stored)
    text = json.dumps(json.loads(content["shots_header"].tobytes()) | (header or {}))
    content["shots_header"] = np.frombuffer(text.encode(), np.uint8)
    content |= {f"shots_{key}": array for key, array in arrays.items()}
    np.savez_compressed(tmp_path / "x.npz", **{key: a for key, a in content.items() if a is not None})
    return tmp_path / "x.npz"


@pytest.mark.parametrize("name", ["run.npz", "run", "Run.NPZ"])
def test_version_1_loads_and_saves_again_under_the_name_given(name, tmp_path):
    data = ShotData.load(FIXTURE)
    assert_is_the_fixture(data)
    data.save(tmp_path / name)
    assert os.listdir(tmp_path) == [name]
    assert_is_the_fixture(ShotData.load(str(tmp_path / name)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"header": {"version": 6}}, "version 6, which is newer"),
        ({"header": {"version": "1"}}, "format version is '1'"),
        ({"header": {"qubits": [0, 1]}}, r"shots_axes is uint8 of shape \(2, 9\)"),
        ({"header": {"job_ids": [1]}}, "job_ids must hold text"),
        ({"times": np.array([0, np.nan])}, "setting 1 has the time nan"),
        ({"times": np.array([-1e-6, 0])}, "setting 0 has the time -1e-06"),
        ({"counts": np.array([4, -1])}, "setting 1 has the count -1"),
        ({"counts": np.array([2, 2])}, "shots_bits is uint8 of shape"),
        ({"counts": np.array([2**62, 2**62])}, "size limit"),
        ({"axes": np.zeros((2, 9), np.uint8)}, "outside 1 to 3"),
        ({"bits": np.full((3, 2), 2, np.uint8)}, "more bits than its 9 qubits"),
        ({"times": np.array([0, {}], dtype=object)}, "shots_times is object"),
        ({"bits": None}, "'shots_bits' is missing"),
    ],
)
def test_bad_contents_are_named(change, message, tmp_path):
    with pytest.raises(ValueError, match=rf"x\.npz.*{message}"):
        ShotData.load(altered(tmp_path, **change))


def test_no_truncation_or_flipped_byte_gives_other_shots_or_a_crash(tmp_path):
    whole, file = FIXTURE.read_bytes(), tmp_path / "x.npz"
    for end in range(0, len(whole), 37):
        file.write_bytes(whole[:end])
        with pytest.raises(ValueError, match="truncated" if end else "empty"):
            ShotData.load(file)
    for at in range(0, len(whole), 7):
        file.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            data = ShotData.load(file)
        except archive.FormatError:
            continue
        assert_is_the_fixture(data)


def test_a_shape_that_the_file_does_not_hold_is_refused_before_allocation(tmp_path):
    file, claim = altered(tmp_path, times=None), io.BytesIO()
    np.lib.format.write_array_header_1_0(claim, {"descr": "<f8", "fortran_order": False, "shape": (10**13,)})
    with zipfile.ZipFile(file, "a") as members:
        members.writestr("shots_times.npy", claim.getvalue())
    with pytest.raises(ValueError, match="claims the shape"):
        ShotData.load(file)


def test_an_archive_past_the_size_limit_is_refused(monkeypatch):
    monkeypatch.setattr(archive, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="the limit is"):
        ShotData.load(FIXTURE)


def test_other_archives_are_refused(tmp_path):
    np.savez(tmp_path / "x.npz", a=[1])
    with pytest.raises(ValueError, match="holds no shots"):
        ShotData.load(tmp_path / "x.npz")
    with pytest.raises(ValueError, match="records the qubits"):
        ShotData.load(FIXTURE, qubits=range(9))


def test_a_failed_write_leaves_the_old_file(tmp_path):
    file = tmp_path / "x.npz"
    file.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), archive.write_atomically(file) as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert (os.listdir(tmp_path), file.read_bytes()) == (["x.npz"], b"old")
