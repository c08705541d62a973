"""The benchmark models are the devices that they claim to be."""

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeFez

from benchmarks import models
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._pauli.labels import connected_components


@pytest.mark.parametrize(("model", "count"), [(models.transmon4(), 26), (models.generic4(), 14)])
def test_parameter_counts(model, count):
    assert len(model.hamiltonian) + len(model.dissipator) == count


def test_heavy_hex():
    assert set(models.heavy_hex(156)) == {tuple(sorted(edge)) for edge in FakeFez().coupling_map}
    for width in 2, 16, 20, 50, 400:
        edges = models.heavy_hex(width)
        assert connected_components(width, edges) == [list(range(width))]
        assert np.bincount(np.ravel(edges)).max() <= 3


def test_planted_terms_are_new():
    bare, full = (models.chip(np.random.default_rng(1), width=16, planted=flag) for flag in (False, True))
    assert sorted(label.count("Z") for label in full.hamiltonian.keys() - bare.hamiltonian.keys()) == [
        2,
        2,
        3,
    ]
    assert len(full.dissipator) == len(bare.dissipator) + 1


def test_clusters_and_random_models():
    rng = np.random.default_rng(2)
    assert [len(group) for group in models.shuffled_clusters(3, rng)._components()] == [4, 4, 4]
    model = models.random_sparse(5, rng)
    for labels in model.hamiltonian, [p for p, _ in model.dissipator]:
        assert {5 - label.count("I") for label in labels} == {1, 2, 3, 4, 5}


def test_sample_keeps_settings_jobs_and_seeds():
    settings = Settings.from_labels([0, 0], ["1+0l", "111r"], ["ZXZY", "IZIY"])
    data = models.sample(models.generic4(), settings, 3, seed=1, jobs=[9, 4])
    assert data.bits(0).tolist() == [[1, 0, 0, 1]] * 3
    assert data.bits(1).tolist() == [[0, 0, 1, 0]] * 3
    assert data._jobs.tolist() == [1, 0]
    one, same, other = (
        models.sample(models.generic4(), settings, 99, seed=s, readout_error=0.3) for s in (1, 1, 2)
    )
    assert one.bits(0).tolist() == same.bits(0).tolist() != other.bits(0).tolist()
