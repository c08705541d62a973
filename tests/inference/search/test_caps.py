"""A search that stops at a cap says so."""

import numpy as np
import pytest

from benchmarks.devices import measure, transmons
from qiskit_lindblad import Lindbladian, fit
from qiskit_lindblad._tuning import TUNING


@pytest.mark.parametrize(
    ("cap", "value", "phrase"),
    [
        ("most_steps", 1, "before it had converged"),
        ("most_rounds", 1, "cap on rounds"),
        ("per_kind", 0, "never tested"),
    ],
)
def test_a_cap_fails_the_verdict_and_withdraws_the_detection_limits(cap, value, phrase, monkeypatch):
    rng = np.random.default_rng(0)
    data = measure(transmons(6, rng) + Lindbladian({"ZIIIIZ": 8e3}), 20e-6, 1000, 200, rng)
    monkeypatch.setattr(TUNING, cap, value)
    # A single window, short enough for a start from rest, leaves the whole search to the last one.
    monkeypatch.setattr(TUNING, "negligible_change", 1e3)
    # Other starts cannot make up for a cap, and would only take time.
    monkeypatch.setattr(TUNING, "most_peaks", 0)
    result = fit(data)
    assert any(phrase in text for text in result.quality.warnings)
    assert not result.detection_limits
    assert "No other" not in result.summary()
