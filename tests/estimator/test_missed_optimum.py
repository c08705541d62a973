"""A fit that knows that it missed the optimum gives no error bars there, and keeps those of other qubits."""

from itertools import product

import numpy as np
import pytest
from layer_oracle import circuit

from qiskit_lindblad import Lindbladian, LindbladSampler, ShotData, fit, fit_layer, learn_layer
from qiskit_lindblad._experiments.layer import planner as layers
from qiskit_lindblad._inference.search import driver, rounds
from qiskit_lindblad._noise.terms import Kind, Term
from qiskit_lindblad._pauli.labels import Y, Z
from qiskit_lindblad._tuning import TUNING

T1 = 100e-6
T2 = 80e-6
BLOCH = {"0": (0, 1), "1": (0, -1), "+": (1, 0), "-": (-1, 0), "r": (1j, 0), "l": (-1j, 0)}


def tomography(shots_by_delay, coherences):
    """Two uncoupled qubits in closed form. `coherences` gives the factor on each one's x + iy after a delay."""
    rng = np.random.default_rng(0)
    rows, counts = [], []
    for (delay, shots), preps, bases in product(
        shots_by_delay.items(), product(BLOCH, repeat=2), product("XYZ", repeat=2)
    ):
        chances = []
        for prep, basis, factor in zip(preps, bases, coherences(delay), strict=True):
            across = BLOCH[prep][0] * factor * np.exp(-delay / T2)
            mean = {"X": across.real, "Y": across.imag, "Z": 1 + (BLOCH[prep][1] - 1) * np.exp(-delay / T1)}
            chances.append((1 + 0.98 * mean[basis] * np.array([1, -1])) / 2)
        rows.append((delay, "".join(preps[::-1]), "".join(bases[::-1])))
        drawn = rng.multinomial(shots, np.kron(*chances[::-1]))
        counts.append(dict(zip(["00", "01", "10", "11"], drawn, strict=True)))
    return ShotData.from_counts(*zip(*rows, strict=True), counts)


def precessing(*hertz):
    return lambda delay: np.exp(2j * np.pi * np.array(hertz) * delay)


def has_missed(result):
    return any("missed the optimum" in warning for warning in result.quality.warnings)


def assert_only_qubit_0_is_undetermined(result):
    assert has_missed(result) and not result.detection_limits
    assert not any("weak prior" in warning for warning in result.quality.warnings)
    for figures in result.detuning, result.t1, result.t2, result.t2_echo, result.t1_decay:
        assert figures[0].stderr == np.inf
    assert abs(result.detuning[1].value) == pytest.approx(3e3, abs=4 * result.detuning[1].stderr)
    assert result.detuning[1].stderr < 3e3 / 4
    assert abs(result.t1_decay[1].value - T1) < 4 * result.t1_decay[1].stderr < T1


@pytest.mark.slow
def test_an_aliased_detuning_is_undetermined():
    # Most shots lie at whole periods of the 100 kHz that the start lacks, and a few between them.
    shots = dict.fromkeys([0.0, 10e-6, 20e-6, 40e-6, 80e-6], 30) | dict.fromkeys(
        [14e-6, 25e-6, 36e-6, 45e-6], 2
    )
    data = tomography(shots, precessing(104e3, 3e3))
    start = Lindbladian.from_t1_t2([T1] * 2, [T2] * 2, hamiltonian={"IZ": np.pi * 4e3, "ZI": np.pi * 3e3})
    assert_only_qubit_0_is_undetermined(fit(data, start=start, search=False))
    assert_only_qubit_0_is_undetermined(fit(data))


def test_an_optimiser_that_stops_far_away_leaves_that_qubit_undetermined(monkeypatch):
    data = tomography(dict.fromkeys([0.0, 5e-6, 10e-6, 20e-6, 40e-6], 50), precessing(12e3, 3e3))
    start = Lindbladian.from_t1_t2([T1] * 2, [T2] * 2, hamiltonian={"IZ": np.pi * 2e3, "ZI": np.pi * 3e3})
    monkeypatch.setattr(TUNING, "most_steps", 0)
    assert_only_qubit_0_is_undetermined(fit(data, start=start, search=False))


def test_a_beat_that_the_model_lacks_is_no_missed_optimum():
    def beating(delay):
        return precessing(5e3, 3e3)(delay) * (np.cos(2 * np.pi * 8e3 * delay), 1)

    data = tomography(dict.fromkeys(np.linspace(0, 80e-6, 9), 100), beating)
    result = fit(data, slow_noise=False)
    assert not result.quality.ok and not has_missed(result)
    assert result.t1[0].value == pytest.approx(T1, rel=0.1)
    assert result.t1[0].stderr < np.inf


@pytest.mark.slow
def test_an_aliased_angle_of_a_layer_is_undetermined(monkeypatch):
    layer = circuit(2, ("sx", 0))
    error = Lindbladian({"IY": 0.03, "ZI": 0.002}, {(p, p): 1e-4 for p in ("IX", "IY", "IZ", "ZI")})
    monkeypatch.setattr(layers, "_unaliased_ladder", lambda _: np.array([0, 2, 16, 16, 32, 64]))
    sampler = LindbladSampler(error, layer=layer, readout_error=0.01, seed=0)
    data = learn_layer(None, layer, sampler=sampler, shots=60_000, seed=0, fit=False)

    # The fit starts at the last window, a whole turn off in every 64 layers, and gets no other start.
    alias = np.pi / 64 / np.sqrt(2)
    wrong = {((0, Y),): 0.03 - alias, ((0, Z),): alias, ((1, Z),): 0.002}

    def astray(fitter, start):
        start = start.setting({Term(Kind.HAMILTONIAN, p): h * fitter.priors.unit for p, h in wrong.items()})
        return driver.fit_windows(fitter, start, at_once=True)

    monkeypatch.setattr("qiskit_lindblad._estimator.strategy.fit_windows", astray)
    monkeypatch.setattr(rounds, "leave_alias", lambda posterior, *_: posterior)
    result = fit_layer(data)
    assert has_missed(result)
    assert result.hamiltonian_terms["IZ"].value > alias / 2
    assert result.hamiltonian_terms["IZ"].stderr == result.gates[0,].infidelity.stderr == np.inf
    spectator = result.hamiltonian_terms["ZI"]
    assert spectator.value == pytest.approx(0.002, abs=4 * spectator.stderr) and spectator.stderr < 2e-4
    assert "undetermined" in str(result)
