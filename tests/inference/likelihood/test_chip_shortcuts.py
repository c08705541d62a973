"""What a fit carries over or leaves out for speed, against the same worked out in full."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.devices import measure
from benchmarks.models import all_to_all, chip, generic4
from benchmarks.scoring import score
from qiskit_lindblad import LindbladResult, fit
from qiskit_lindblad._experiments.idle.scans.proposals import IdleSearchSpace
from qiskit_lindblad._inference.likelihood.linearisation import linearise
from qiskit_lindblad._inference.likelihood.patches import choose_patches
from qiskit_lindblad._inference.likelihood.posterior import optimise
from qiskit_lindblad._inference.search.fitter import Fitter
from qiskit_lindblad._noise.terms import Kind, Term
from qiskit_lindblad._tuning import TUNING


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    truth = chip(rng, width=26, planted=False)
    return truth, measure(truth, 60e-6, 4000, 100, rng)


@pytest.mark.parametrize("device", ["chip", "register"])
def test_a_linearisation_carried_over_agrees_with_a_fresh_one(device, wide):
    rng = np.random.default_rng(0)
    truth, data = wide if device == "chip" else (generic4(), measure(generic4(), 2e-6, 4000, 100, rng))
    fitter, model = Fitter.begin(data, IdleSearchSpace(), start=truth, search=False)
    posterior = optimise(model, fitter.rows, fitter.priors, precise=True)
    moved = posterior.model.with_values(posterior.model.values + rng.normal(0, 4e-4, len(model.values)))
    moved = moved.adding([Term(Kind.HAMILTONIAN, ((0, 2),))])
    carried, fresh = (
        linearise(moved, rows, choose_patches(moved, rows)) for rows in (fitter.rows, replace(fitter.rows))
    )
    # The cost of a patch is right to a tenth of a standard error's worth.
    assert carried.cost != fresh.cost == pytest.approx(carried.cost, abs=0.5 + 0.05 * len(fresh.patches))
    noise = np.sqrt(fresh.information.diagonal() + 1e-9)
    assert np.abs((carried.score - fresh.score) / noise).max() < 0.5
    # The weights of rare flips stay those of the old model, which the sandwich allows for.
    np.testing.assert_allclose(np.sqrt(carried.information.diagonal() + 1e-9), noise, rtol=0.1)


def test_a_sparse_covariance_agrees_with_the_dense_one(wide, monkeypatch):
    fitter, model = Fitter.begin(wide[1], IdleSearchSpace(), start=wide[0], search=False)
    posterior, columns = optimise(model, fitter.rows, fitter.priors), np.arange(len(model.values))
    sparse = posterior.sandwich(columns)
    monkeypatch.setattr(TUNING, "large_chip", 100)
    dense = posterior.sandwich(columns)
    assert len(sparse.data.values) < 0.6 * len(dense.data.values)
    free = np.flatnonzero(dense.variances)
    scale = np.outer(*[np.sqrt(dense.variances[free])] * 2)
    np.testing.assert_allclose(sparse.variances[free], dense.variances[free], rtol=0.03)
    # What is left out is the sampling noise between distant qubits.
    assert np.abs((sparse.block(free) - dense.block(free)) / scale).max() < 0.13
    assert np.abs((sparse.inverse.block(free) - dense.inverse.block(free)) / scale).max() < 0.01
    assert np.linalg.eigvalsh(sparse.block(free) / scale)[0] > 0


@pytest.mark.slow
def test_a_narrowed_scan_is_named_and_a_sparse_covariance_is_stored(wide, monkeypatch, tmp_path):
    monkeypatch.setattr(TUNING, "triple_letters", 30)
    result = fit(wide[1])
    assert result.quality.ok and any("covers only ZZZ" in note for note in result.quality.notes)
    result.save(tmp_path / "chip.npz")
    np.testing.assert_array_equal(LindbladResult.load(tmp_path / "chip.npz").covariance, result.covariance)


@pytest.mark.slow
def test_all_to_all_shifts_are_found():
    rng = np.random.default_rng(0)
    truth = all_to_all(rng, 10)
    result = fit(measure(truth, 60e-6, 4000, 100, rng))
    outcome = score(result, truth)
    assert result.quality.ok and not (outcome.missed or outcome.false)
    assert 0.7 < np.sqrt(np.mean(outcome.pulls**2)) < 1.3
