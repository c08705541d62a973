"""The circuits that echo some of their qubits, on every kind of simulator, against QuTiP."""

from dataclasses import replace

import numpy as np
import pytest
from devices import Remote
from qiskit import QuantumCircuit
from qutip_oracle import assert_drawn_from, distribution, histogram

from benchmarks.models import chip, generic4, transmon4, xxz_chain
from qiskit_lindblad import Lindbladian, LindbladSampler, LindbladSimulator, ShotData
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._execution.experiment import IdleExperiment

PAIR = Lindbladian.from_t1_t2([4e-5, 6e-5], [5e-5, 7e-5], hamiltonian={"ZZ": 4e4, "IZ": 3e4, "ZI": -5e4})


def experiment(width, window, shots):
    """Every second qubit is echoed, then the others, then qubit 0 alone; each from two random states."""
    rng = np.random.default_rng(width)
    even = np.arange(width) % 2 == 0
    echoed = np.repeat([even, ~even, np.arange(width) == 0], 2, axis=0)
    drawn = Settings.random(np.full(6, window), width, rng, echoes=echoed)
    # Qubits along Z show no phase, so every other setting has none.
    axes, bases = drawn.axes.copy(), drawn.bases.copy()
    axes[::2], bases[::2] = rng.integers(1, 3, (2, 3, width))
    return IdleExperiment(range(width), replace(drawn, axes=axes, bases=bases), shots, seed=1)


def assert_follows(data, *models, weights=(1,)):
    rows = zip(data.times, data.preps, data.bases, data.echoed, strict=True)
    expected = [
        sum(w * distribution(model, *row, echoed=echoed) for w, model in zip(weights, models, strict=True))
        for *row, echoed in rows
    ]
    assert 0 < data.echoed.sum(axis=1).min() <= data.echoed.sum(axis=1).max() < data.num_qubits
    assert_drawn_from([histogram(data.bits(i)) for i in range(data.num_settings)], expected)


@pytest.mark.parametrize(
    ("model", "window"),
    [
        (generic4(), 3e-6),
        (chip(np.random.default_rng(0), width=6, planted=False), 6e-5),
        (xxz_chain(6, np.random.default_rng(0)), 2e-6),
    ],
    ids=["dense", "sweep", "trajectories"],
)
def test_each_engine(model, window):
    assert_follows(experiment(model.num_qubits, window, 8000).run(LindbladSampler(model)), model)


def test_the_state_vector_of_qubits_with_slow_noise():
    sampler = LindbladSampler(transmon4(), slow_noise={0: ("telegraph", 9e3)})
    lines = (transmon4() + Lindbladian({"IIIZ": sign * np.pi * 9e3}) for sign in (1, -1))
    assert_follows(experiment(4, 4e-5, 8000).run(sampler), *lines, weights=(0.5, 0.5))


def test_a_provider_without_dt():
    data = experiment(2, 3.3e-5, 2000).run(Remote(PAIR))
    assert set(data.times) == {3.3e-5}
    assert_follows(data, PAIR)


def test_the_pulse_of_an_echo_lengthens_the_wait_of_every_qubit():
    data = experiment(2, 2e-5, 8000).run(LindbladSampler(PAIR, pulse_duration=2e-6))
    assert_follows(replace(data, _settings=data._settings.with_lengths(data.times + 4 * 2e-6)), PAIR)


def test_aer_s_density_matrix():
    backend = LindbladSimulator(PAIR, seed=1)
    test = experiment(2, 3e-5, 8000)
    circuits = test._bound_circuits()
    # This gate does nothing to |00⟩, but only Aer runs it.
    entangling = QuantumCircuit(2)
    entangling.cz(0, 1)
    for circuit in circuits:
        circuit.compose(entangling, front=True, inplace=True)
    counts = backend.run(circuits, shots=8000).result()
    labels = ([circuit.metadata[key] for circuit in circuits] for key in ("time", "prep", "basis"))
    echoes = [circuit.metadata["echo"] for circuit in circuits]
    assert_follows(ShotData.from_counts(*labels, counts, echoes=echoes), PAIR)
