"""Circuits that run on the clocked chain, against predictions from its true numbers."""

import numpy as np
import pytest
from layer_oracle import circuit
from places import FIXTURES

from benchmarks.clocked_chain import ClockedBackend, ClockedSampler, clocked_device
from benchmarks.device import with_moved_phase
from benchmarks.exact_noise import exact_noise
from qiskit_lindblad._prediction.validation import validate

DEVICE = clocked_device(3, np.random.default_rng(0))
NOISE = exact_noise(DEVICE)
FRINGE = circuit(3, ("sx", 1), *[("cz", 1, 2)] * 10, ("rz", np.pi / 2, 1), ("sx", 1)).measure_all(
    inplace=False
)


class Absent(ClockedSampler):
    def run(self, *args, **options):
        raise AssertionError("No shot may be spent.")


def validated(sampler, circuits=FRINGE, shots=5000, checkpoint=None):
    return validate(NOISE, None, ClockedBackend(DEVICE), circuits, shots, sampler, checkpoint, None)


def test_a_right_model_passes_and_explains_its_distance():
    results = [validated(ClockedSampler(DEVICE, seed)) for seed in range(8)]
    assert all(result.ok and not result.qubits for result in results)
    checks = [result.circuits[0] for result in results]
    assert np.mean([check.distance for check in checks]) == pytest.approx(checks[0].expected, rel=0.6)
    assert checks[0].calibration > checks[0].limit and checks[0].counts.sum() == 5000
    assert "5,000 shots: ok" in repr(results[0])


def test_a_moved_phase_is_noticed_on_its_qubit():
    result = validated(ClockedSampler(with_moved_phase(DEVICE, (1, 2)), 1))
    assert not result.ok and result.qubits == (1,)
    assert "NOT OK" in repr(result) and "disagrees on 1" in result._repr_html_()


def test_a_checkpoint_pays_for_no_shot_twice(tmp_path):
    file = tmp_path / "job.npz"
    first = validated(ClockedSampler(DEVICE, 1), checkpoint=file)
    assert (validated(Absent(DEVICE), checkpoint=file).circuits[0].counts == first.circuits[0].counts).all()
    with pytest.raises(ValueError, match="different run"):
        validated(Absent(DEVICE), shots=4000, checkpoint=file)


def test_a_stored_version_1_job_opens(tmp_path):
    (file := tmp_path / "job.npz").write_bytes((FIXTURES / "job_v1.npz").read_bytes())
    assert validated(Absent(DEVICE), checkpoint=file).circuits[0].counts.sum() == 5000


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"circuits": [FRINGE, circuit(3, ("x", 0))]}, "measures nothing"),
        ({"circuits": []}, "empty"),
        ({"shots": 5}, "shots"),
        ({"shots": 10**8}, "one job"),
    ],
)
def test_bad_input_costs_no_shot(arguments, words):
    with pytest.raises(ValueError, match=words):
        validated(Absent(DEVICE), **arguments)
