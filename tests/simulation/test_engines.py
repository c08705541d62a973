"""Every engine's shots against QuTiP."""

import numpy as np
import pytest
from qutip_oracle import assert_drawn_from, distribution, histogram

from benchmarks.models import chip, generic4, random_sparse, sample, to_batch, transmon4, xxz_chain
from qiskit_lindblad import Lindbladian
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._simulation import sweep
from qiskit_lindblad._simulation.batch import Detunings
from qiskit_lindblad._simulation.dense import DenseEngine
from qiskit_lindblad._simulation.idle import IdleEngine
from qiskit_lindblad._simulation.trajectories import TrajectoryEngine


class SweepEngine(IdleEngine):
    """The method of large groups, on a small one."""

    def sample(self, batch, shots, rng):
        return sweep.sample(self._chip, self._detunings, batch, 60, shots, rng)


def rows(settings):
    return zip(settings.delays, settings.prep_labels(), settings.basis_labels(), strict=True)


def mostly_transverse(times, width, rng):
    """Random settings, every other one with no qubit along Z."""
    settings = Settings.random(times, width, rng)
    for array in settings.axes, settings.bases:
        array[::2] = rng.integers(1, 3, array[::2].shape)
    return settings


def harsh_idle_model():
    """Everything that an idle chip may have, strong enough for several flips in a shot."""
    jumps = [
        ({"IIIX": 0.5, "IIIY": 0.5j}, 0.5),
        ({"IIIX": 0.5, "IIIY": -0.5j}, 0.2),
        ({"IIXI": 0.5, "IIYI": 0.2 + 0.3j}, 0.6),
        ("IXII", 0.15),
        ("IYII", 0.05),
        ("YIII", 0.1),
        ({"IIIZ": 1, "IZII": -0.7, "ZZIZ": 0.5}, 0.1),
        ({"IIZZ": 1, "IIZI": 0.8}, 0.15),
    ]
    terms = {"IIIZ": 0.7, "ZIII": -0.4, "IIZZ": 0.9, "IZZI": -0.5, "ZIZZ": 0.6, "ZZZZ": 0.3}
    return Lindbladian.from_jumps(
        [(jump, rate * 1e6) for jump, rate in jumps], hamiltonian={p: h * 1e6 for p, h in terms.items()}
    )


@pytest.mark.parametrize("width", [1, 2, 3, 4, 5])
def test_dense_probabilities_are_exact(width):
    rng = np.random.default_rng(width)
    model, errors = random_sparse(width, rng), rng.uniform(0, 0.1, width)
    settings = Settings.random([2e-6, 0, 3e-8, 0.7e-6, 40e-6], width, rng)
    found = DenseEngine(model).probabilities(to_batch(settings, errors))
    expected = [distribution(model, *row, preparation_error=errors) for row in rows(settings)]
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("engine", "model", "window"),
    [
        (IdleEngine, transmon4(), 80e-6),
        (IdleEngine, harsh_idle_model(), 3e-6),
        (SweepEngine, transmon4(), 80e-6),
        (SweepEngine, harsh_idle_model(), 3e-6),
        (TrajectoryEngine, harsh_idle_model(), 3e-6),
        (TrajectoryEngine, generic4(), 4e-6),
        (TrajectoryEngine, Lindbladian({"XY": 1e6, "ZI": 4e5}), 9e-6),
        (TrajectoryEngine, Lindbladian.from_jumps([("XY", 4e5)]), 3e-6),
        (TrajectoryEngine, random_sparse(1, np.random.default_rng(0)), 30e-6),
    ],
)
def test_engine_matches_qutip(engine, model, window):
    rng = np.random.default_rng(1)
    width = model.num_qubits
    errors = rng.uniform(0, 0.1, width)
    settings = mostly_transverse(np.linspace(0, window, 14), width, rng)
    batch = to_batch(settings, errors).take(slice(None), range(width))
    bits = engine(model, Detunings(*np.zeros((2, width)))).sample(batch, 20_000, rng)
    expected = [distribution(model, *row, preparation_error=errors) for row in rows(settings)]
    assert_drawn_from(map(histogram, bits), expected)


@pytest.mark.slow
def test_trajectories_keep_their_precision_over_many_steps():
    # 2,001 half turns about X and 2,000 about Y end in a basis state, unless errors have built up.
    model = Lindbladian({"IX": 2001 * np.pi / 2 * 1e6, "YI": 2000 * np.pi / 2 * 1e6})
    batch = to_batch(Settings.from_labels([1e-6], ["00"], ["ZZ"])).take(slice(1), [0, 1])
    bits = TrajectoryEngine(model, Detunings(*np.zeros((2, 2)))).sample(batch, 5000, np.random.default_rng(0))
    assert (bits == [1, 0]).all()


def weight_six_model(rng):
    heavy = Lindbladian.from_jumps([("ZZZIZZZ", 8e3)], hamiltonian={"IZZZZZZ": 2e4})
    return chip(rng, width=7, planted=False) + heavy


def mixture(rng):
    """A general pair, a lone qubit and an idle trio, interleaved."""
    terms = {"IIIXIY": 3e4, "IIIIIZ": 2e4, "ZIZIII": 5e4, "ZZIIII": -3e4, "IIIIXI": 4e4}
    return Lindbladian.from_t1_t2(rng.uniform(5e-5, 1e-4, 6), [6e-5] * 6, hamiltonian=terms)


@pytest.mark.parametrize(
    ("build", "window"), [(weight_six_model, 4e-5), (mixture, 4e-5), (lambda rng: xxz_chain(6, rng), 3e-6)]
)
def test_device_with_all_errors_matches_qutip(build, window):
    rng = np.random.default_rng(2)
    model = build(rng)
    width = model.num_qubits
    errors = {
        "readout_error": rng.uniform(0, 0.1, (width, 2)),
        "preparation_error": rng.uniform(0, 0.05, width),
    }
    settings = mostly_transverse(np.linspace(0.2, 1, 4) * window, width, rng)
    data = sample(model, settings, 15_000, seed=3, **errors)
    expected = [distribution(model, *row, **errors) for row in rows(settings)]
    assert_drawn_from([histogram(data.bits(i)) for i in range(4)], expected)


@pytest.mark.parametrize("coupling", ["ZZ", "XY"])
def test_slow_noise_is_an_average_over_detunings(coupling):
    rng = np.random.default_rng(4)
    model = Lindbladian.from_t1_t2([4e-5, 6e-5], [5e-5, 7e-5], hamiltonian={coupling: 4e4, "IZ": 3e4})
    settings = mostly_transverse(np.linspace(5e-6, 4e-5, 5), 2, rng)
    data = sample(model, settings, 40_000, seed=5, slow_noise={0: ("gaussian", 5e3), 1: ("telegraph", 9e3)})
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    shifted = [
        (weight / weights.sum() / 2, model + Lindbladian({"IZ": np.pi * 5e3 * node, "ZI": np.pi * jump}))
        for node, weight in zip(nodes, weights, strict=True)
        for jump in (-9e3, 9e3)
    ]
    expected = [sum(w * distribution(part, *row) for w, part in shifted) for row in rows(settings)]
    assert_drawn_from([histogram(data.bits(i)) for i in range(5)], expected)
