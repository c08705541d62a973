"""The result file."""

import json

import numpy as np
import pytest
from made_up import made_up
from places import FIXTURES

from benchmarks.models import generic4, transmon4
from qiskit_lindblad import Lindbladian, LindbladResult, ShotData
from qiskit_lindblad._noise.slow_noise import TELEGRAPH

FIXTURE = FIXTURES / "result_v1.npz"


def rewritten(path, **changes):
    """A copy of the fixture with some header fields or arrays replaced."""
    arrays = dict(np.load(FIXTURE))
    header = json.loads(arrays["result_header"].tobytes())
    for key, value in changes.items():
        (arrays if key.startswith("result_") else header)[key] = value
    arrays["result_header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("truth", [generic4(), transmon4(), Lindbladian(num_qubits=4)])
def test_a_saved_result_comes_back_whole(truth, tmp_path):
    result = made_up(
        truth,
        rng=np.random.default_rng(0),
        qubits=(7, 2, 5, 9),
        backend="µ-chip",
        coupling=((2, 7),),
        warnings=["Drift."],
        slow={1: (TELEGRAPH, 4e8, 1e7)},
        limits={"ZZ": 3.0, "ZZZ": np.inf},
    )
    result.save(tmp_path / "day.1")
    loaded = LindbladResult.load(tmp_path / "day.1")
    assert loaded.to_dict() == result.to_dict() and str(loaded) == str(result)
    assert loaded.parameters == result.parameters and loaded.lindbladian == result.lindbladian
    np.testing.assert_array_equal(loaded.covariance, result.covariance)
    for data in loaded.data, ShotData.load(tmp_path / "day.1"):
        assert data.preps == result.data.preps
        np.testing.assert_array_equal(data._packed, result.data._packed)


def test_the_first_format_still_opens():
    result = LindbladResult.load(FIXTURE)
    assert (result.data.qubits, result.data.backend, result.data.total_shots) == ((5, 3), "fixture", 120)
    assert result.t1[5].value == pytest.approx(150e-6) and result.t2[3].value == pytest.approx(90e-6)
    assert vars(result.hamiltonian_terms["ZZ"]) == pytest.approx({"value": 5e4, "stderr": 50})
    assert result.dissipator_terms["IX", "IY"].value == pytest.approx(-0.25j / 150e-6)
    assert [flip.value for flip in result.readout_flips[3]] == [0.01, 0.02]
    assert (result.preparation_error[5].value, result.time_offset.value) == (0.002, 50e-9)
    assert list(result.slow_noise) == [3] and result.slow_noise[3].shape == "telegraph"
    assert result.slow_noise[3].frequency.value == pytest.approx(2e4 / (2 * np.pi))
    assert result.quality.warnings == ("Qubit 3 drifts.",) and result.window == 40e-6
    assert result.detection_limits["zz"] == pytest.approx(400)
    assert result.lindbladian.hamiltonian == {"IZ": 2e4, "ZZ": 5e4}


def test_the_second_format_still_opens():
    result = LindbladResult.load(FIXTURE.with_name("result_v2.npz"))
    assert (result.data.qubits, result.data.total_shots, result.data.echoes.sum()) == ((5, 3), 40, 2)
    assert vars(result.zz[3, 5]) == pytest.approx({"value": 1e5 / np.pi, "stderr": 100 / np.pi})
    assert list(result.hamiltonian_terms) == ["IZ", "ZZ"] and result.detuning[3].stderr == np.inf
    sizes = {flaw.name: flaw.size.value for flaw in result.flaws}
    assert sizes == pytest.approx(
        {"pulse_angle_error[5]": 0.02, "echo_error_y[3]": -0.03, "P(11|01)[5, 3]": 0.004, "detuning[3]": 300}
    )
    noise = result.slow_noise[5]
    assert (noise.frequency.value, noise.gaussian.value) == pytest.approx((4e3, 2e3))
    assert result.local_detection_limits["detuning"] == pytest.approx({5: 100, 3: 200})
    assert result.quality.qubits == (3,)


def test_the_third_format_still_opens():
    result = LindbladResult.load(FIXTURE.with_name("result_v3.npz"))
    times = [figure[0].value for figure in (result.t1, result.t2_echo, result.t2_star)]
    assert times == pytest.approx([97.518e-6, 128.248e-6, 56.154e-6], rel=1e-4)
    assert result.t2_echo[0].stderr == pytest.approx(1.6034e-6, rel=1e-4)
    assert {flaw.name: flaw.size.value for flaw in result.flaws} == pytest.approx(
        {"second_line_share[0]": 0.1544, "second_line_offset[0]": 25031.5, "1/T1 fluctuation[0]": 5973.4},
        rel=1e-4,
    )


def test_the_fourth_format_still_opens():
    """Its ZZ shift has slow noise of 2 kHz. Slow noise on qubit 5 is carried, at zero."""
    result = LindbladResult.load(FIXTURE.with_name("result_v4.npz"))
    assert (result.data.qubits, result.data.echoed.tolist()) == ((5, 3), [[1, 0], [0, 1], [1, 1], [0, 0]])
    assert {flaw.name: flaw.size.value for flaw in result.flaws} == pytest.approx({"zz_noise[5, 3]": 2e3})
    assert (result.t1_decay[3].value, result.t2_echo[5].value) == pytest.approx((200e-6, 110e-6))
    # Each qubit's frequency moves by half the shift, so its Ramsey envelope has a Gaussian of 1 kHz.
    time = result.t2_star[5].value
    assert time / 110e-6 + (2 * np.pi * 1e3 * time) ** 2 / 2 == pytest.approx(1)
    assert not result.slow_noise and result.t2_star[5].stderr > 3 * result.t2_echo[5].stderr


def test_the_second_format_s_sparse_covariance_still_opens():
    result = LindbladResult.load(FIXTURE.with_name("result_v2_sparse.npz"))
    errors = np.sqrt(np.diag(LindbladResult.load(FIXTURE).covariance))
    np.testing.assert_allclose(result.covariance, np.outer(errors, errors) / 4 + np.diag(errors**2) * 3 / 4)
    assert result.hamiltonian_terms["ZZ"].stderr == pytest.approx(50)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 5}, "newer.*Upgrade"),
        ({"terms": [["h", "ZZZ"]]}, "damaged.*expected 2"),
        ({"terms": [["re", "ZI", "IZ"]]}, "damaged.*not a term"),
        ({"terms": [["h", "ZZ"], ["h", "ZZ"]]}, "damaged.*twice"),
        ({"terms": []}, "damaged.*result_values"),
        ({"slow_noise": ["none", "pink"]}, "damaged.*pink"),
        ({"window": None}, "damaged.*window"),
        ({"result_values": np.full(21, np.nan)}, "damaged.*not finite"),
        ({"sparse": True}, "damaged.*result_covariance_places"),
        ({"sparse": True, "result_covariance_places": np.array([5, 3])}, "damaged.*do not ascend"),
        ({"sparse": True, "result_covariance_places": np.array([10**6])}, "damaged.*within the matrix"),
        ({"result_covariance": np.array([{}])}, "damaged.*result_covariance"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(changes, message, tmp_path):
    with pytest.raises(ValueError, match=f"bad.npz.*{message}"):
        LindbladResult.load(rewritten(tmp_path / "bad.npz", **changes))


@pytest.mark.parametrize("share", [0.01, 0.5, 0.999])
def test_a_truncated_file_is_refused(share, tmp_path):
    content = FIXTURE.read_bytes()
    (tmp_path / "cut.npz").write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match="truncated"):
        LindbladResult.load(tmp_path / "cut.npz")


def test_shots_alone_are_no_result_and_a_result_is_no_table(tmp_path):
    result = LindbladResult.load(FIXTURE)
    result.data.save(tmp_path / "shots.npz")
    with pytest.raises(ValueError, match="holds no result"):
        LindbladResult.load(tmp_path / "shots.npz")
    with pytest.raises(ValueError, match="to_dataframe"):
        result.save(tmp_path / "result.csv")


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(stream, **arrays):
        stream.write(b"PK")
        raise OSError("No space left on device")

    result, path = LindbladResult.load(FIXTURE), tmp_path / "result.npz"
    result.save(path)
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        made_up(transmon4()).save(path)
    assert list(tmp_path.iterdir()) == [path] and str(LindbladResult.load(path)) == str(result)
