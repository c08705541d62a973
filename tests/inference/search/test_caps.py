"""A search that stops at a cap says so."""

import numpy as np
import pytest

from benchmarks.devices import measure, transmons
from qiskit_lindblad import Lindbladian, fit
from qiskit_lindblad._diagnostics.sentences import Topic
from qiskit_lindblad._forward.light_cone import LightConeError
from qiskit_lindblad._tuning import TUNING


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("module", "function", "topic"),
    [
        ("_inference.search.ambiguities", "score_candidates", Topic.ALTERNATIVES_UNWEIGHED),
        ("_estimator.solving", "skew_covariances", Topic.ALTERNATIVES_UNWEIGHED),
        ("_inference.search.aliasing", "_first_reversals", Topic.CHECKS_SKIPPED),
        ("_experiments.idle.limits", "_exact_errors", Topic.LIMITS_SKIPPED),
    ],
)
def test_work_that_a_light_cone_prevents_is_named(module, function, topic, monkeypatch):
    def too_wide(*_):
        raise LightConeError("too wide")

    rng = np.random.default_rng(0)
    data = measure(transmons(2, rng) + Lindbladian.from_jumps([("XY", 4e3)]), 40e-6, 300, 100, rng)
    assert topic.value not in fit(data).quality.notes
    monkeypatch.setattr(f"qiskit_lindblad.{module}.{function}", too_wide)
    assert topic.value in fit(data).quality.notes
