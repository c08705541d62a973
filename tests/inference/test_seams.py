"""What is meant to be extended can be, and what stops at a cap says so."""

import numpy as np
import pytest

from benchmarks.devices import measure, transmons
from qiskit_lindblad import Lindbladian, LindbladResult, fit
from qiskit_lindblad._inference.parameters import model
from qiskit_lindblad._inference.parameters.block import Block
from qiskit_lindblad._tuning import TUNING


class Fading(Block):
    """A readout that gets worse with the delay, per second."""

    name, parts, power, spread = "fading", ("fading",), 1, 1.0

    def arrange(self, chosen, width):
        return self.on(0)

    def act(self, channel, entries):
        ((_, column, value),), slope = entries, channel.settings.times[:, None] * [1.0, 0.0]
        channel.misreads.add(value * slope, {column: slope})


def test_a_new_block_is_fitted_named_and_stored(monkeypatch, tmp_path):
    monkeypatch.setattr(model, "APPARATUS", (*model.NUISANCE_BLOCKS, Fading()))
    rng = np.random.default_rng(0)
    truth = transmons(1, rng)
    data = measure(truth, 60e-6, 2000, 100, rng)
    data._packed[:, 0] |= rng.random(data.total_shots) < 2e3 * np.repeat(data.times, 100)
    result = fit(data)
    found = result.parameters["fading[0]"]
    assert found.stderr < 100
    assert found.value == pytest.approx(2e3, abs=4 * found.stderr)
    assert result.quality.ok
    result.save(tmp_path / "result.npz")
    assert LindbladResult.load(tmp_path / "result.npz").parameters == result.parameters


@pytest.mark.parametrize(
    ("cap", "value", "phrase"),
    [
        ("most_steps", 1, "before it had converged"),
        ("most_rounds", 1, "cap on rounds"),
        ("per_qubit", 0, "never tested"),
    ],
)
def test_a_cap_fails_the_verdict_and_withdraws_the_detection_limits(cap, value, phrase, monkeypatch):
    rng = np.random.default_rng(0)
    data = measure(transmons(6, rng) + Lindbladian({"ZIIIIZ": 8e3}), 20e-6, 1000, 200, rng)
    monkeypatch.setattr(TUNING, cap, value)
    # A single window, short enough for a start from rest, leaves the whole search to the last one.
    monkeypatch.setattr(TUNING, "small_change", np.inf)
    # Other starts cannot make up for a cap, and would only take time.
    monkeypatch.setattr(TUNING, "most_alias_axes", 0)
    result = fit(data)
    assert any(phrase in text for text in result.quality.warnings)
    assert not result.detection_limits
    assert "No other" not in result.summary()
