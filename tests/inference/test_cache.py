"""The linearisation cache stays bounded, and changes no prediction beyond its stated tolerance."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.devices import measure
from benchmarks.models import generic4
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._experiments.idle.scans.proposals import IdleSearchSpace
from qiskit_lindblad._forward.model import Model
from qiskit_lindblad._inference import cache
from qiskit_lindblad._inference.likelihood.marginals import measured_observables
from qiskit_lindblad._inference.prediction import Forward
from qiskit_lindblad._inference.rows import Rows
from qiskit_lindblad._inference.search.fitter import Fitter
from qiskit_lindblad._tuning import TUNING


def test_threads_keep_the_count_of_bytes_right_and_old_changes_go(monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 500)
    kept = cache.LinearisationCache()
    start = Model.from_terms(1, {})

    def work(step):
        kept.keep(step % 70, start, None, 10)
        kept.recall(step % 70, start.with_values(start.values + step), 1.0)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(2000)))
    assert kept._bytes == 10 * len(kept._entries) == 500
    assert len(kept._changes) == cache._MOST_CHANGES


@pytest.mark.parametrize("step", [3e-4, 3e-3, 3e-2])
def test_a_prediction_depends_on_earlier_ones_only_within_the_tolerance(step):
    rng = np.random.default_rng(0)
    fitter, model = Fitter.begin(
        measure(generic4(), 2e-6, 500, 100, rng), IdleSearchSpace(), start=generic4(), search=False
    )
    patch = (0, 1, 2, 3)
    requests, _ = measured_observables(patch, fitter.rows.settings)

    def means(model, rows):
        responses = Forward(model, rows.settings, rows.tolerance, rows).measured(requests, patch)
        return np.concatenate([response.means for response in responses])

    means(model, fitter.rows)
    moved = model.with_values(model.values + rng.normal(0, step, len(model.values)))
    difference = means(moved, fitter.rows) - means(moved, replace(fitter.rows))
    assert np.sqrt(np.mean(difference**2)) < TUNING.cached_error * fitter.rows.tolerance
    # Only the smallest step is sure to be served from the cache.
    assert difference.any() or step > 3e-4


def test_rows_with_another_drift_or_scatter_share_no_cache():
    rows = Rows.planned(Settings.random(np.ones(4), 1, np.random.default_rng(0)), 1, 1.0)
    assert rows.with_drift({}).cache is not rows.cache
    assert rows.with_overdispersion({}).cache is not rows.cache
