"""A new kind of nuisance parameter needs nothing but its `Block`."""

import numpy as np
import pytest

from benchmarks.devices import measure, transmons
from qiskit_lindblad import LindbladResult, fit
from qiskit_lindblad._forward import model
from qiskit_lindblad._noise.block import Block


class Fading(Block):
    """A readout that gets worse with the delay, per second."""

    name, parts, power, spread = "fading", ("fading",), 1, 1.0

    def arrange(self, chosen, width):
        return self.on(0)

    def act(self, channel, entries):
        ((_, column, value),), slope = entries, channel.settings.times[:, None] * [1.0, 0.0]
        channel.misreads.add(value * slope, {column: slope})


def test_a_new_block_is_fitted_named_and_stored(monkeypatch, tmp_path):
    monkeypatch.setattr(model, "NUISANCE_BLOCKS", (*model.NUISANCE_BLOCKS, Fading()))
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
