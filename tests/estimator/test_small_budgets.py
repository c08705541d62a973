"""Runs of the size that people take, on simulators that share nothing with the fit."""

import numpy as np
import pytest
from layer_oracle import circuit
from scipy.optimize import brentq

from benchmarks import clocked_layers, real
from benchmarks.real_noise import real_chain
from benchmarks.real_noise.unforeseen import UNFORESEEN
from qiskit_lindblad import Lindbladian, LindbladSampler, fit, fit_layer, learn, learn_layer

MEASURED = "decay", "echo", "detuning", "ZZ"


def judged(processor, seed, shots):
    measured = real.measure(processor, seed, shots)
    return real.judge(fit(measured.data), measured.truth, measured.hidden)


def assert_measured(outcome, figures=MEASURED):
    assert outcome.false == []
    for name in figures:
        assert np.isfinite(outcome.stderrs[name]).all(), name
        assert np.abs(outcome.pulls[name]).max() < 4, name


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_manual_s_first_run_measures_both_times_of_every_qubit(seed):
    outcome = judged(real.draw("quick-jumps", seed), seed, 30_000)
    assert_measured(outcome, real.FIGURES)
    assert np.median(outcome.stderrs["decay"]) < 0.07 and np.median(outcome.stderrs["echo"]) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"shots": 15_000}, {"shots": 30_000, "echo": True}, {"shots": 100_000}], ids=str
)
def test_slow_noise_does_not_shorten_the_echo_time(options):
    truth = Lindbladian.from_t1_t2([60e-6], [42e-6], hamiltonian={"Z": 2e4})
    t2_star = brentq(lambda t: t / 42e-6 + (2 * np.pi * 4e3 * t) ** 2 / 2 - 1, 0, 42e-6)
    for seed in range(4):
        sampler = LindbladSampler(truth, readout_error=0.015, slow_noise={0: ("gaussian", 4e3)}, seed=seed)
        result = learn(None, [0], sampler=sampler, seed=seed, **options)
        for figure, true in (result.t1_decay, 60e-6), (result.t2_echo, 42e-6):
            assert abs(figure[0].value - true) < 4 * figure[0].stderr < 0.5 * true
        # The shape of the Ramsey decay is open too, so its 1/e time is less well known.
        assert abs(result.t2_star[0].value - t2_star) < min(4 * result.t2_star[0].stderr, t2_star / 4)
        assert result.t2_star[0].stderr < t2_star / 3


@pytest.mark.slow
def test_the_shift_during_the_pulses_between_layers_does_not_pass_for_the_gates_own():
    data, truth = clocked_layers.run(24, 0, 100_000)
    pulls = clocked_layers.Outcome.of(fit_layer(data), truth).pulls
    shifts = np.array([pull for label, pull in pulls.items() if label.replace("I", "") == "ZZ"])
    assert len(shifts) >= 12
    assert abs(shifts.mean()) < 4 / np.sqrt(len(shifts)) and np.abs(shifts).max() < 4


@pytest.mark.slow
@pytest.mark.parametrize("axis", "YZ")
def test_a_large_error_of_sx_is_right_or_undetermined_in_few_shots(axis):
    layer = circuit(1, ("sx", 0))
    error = Lindbladian({axis: 0.03}, {(p, p): 1e-4 for p in "XYZ"})
    errors = []
    for seed in range(6):
        sampler = LindbladSampler(error, layer=layer, readout_error=0.015, seed=seed)
        term = learn_layer(None, layer, sampler=sampler, shots=15_000, seed=seed).hamiltonian_terms[axis]
        assert abs(term.value - 0.03) < 4 * term.stderr
        errors.append(term.stderr)
    assert np.median(errors) < 2e-3


@pytest.mark.slow
def test_jumps_of_t1_in_a_short_run_stay_within_the_error_bars():
    assert_measured(judged(real_chain(np.random.default_rng(70000), width=2), 70000, 150_000), real.FIGURES)


@pytest.mark.slow
def test_a_neighbour_that_is_not_measured_does_not_shorten_the_echo_time():
    processor = real_chain(np.random.default_rng(0), noises={"neighbours"}, flaws=(), width=2)
    outcome = judged(processor, 0, 1_000_000)
    assert_measured(outcome)
    assert outcome.stderrs["echo"].max() < 0.025


@pytest.mark.slow
@pytest.mark.parametrize("name", UNFORESEEN)
def test_noise_in_a_shift_or_from_outside_leaves_the_measured_figures_right(name):
    processor = real_chain(np.random.default_rng(0), noises=(), width=2).with_noise(UNFORESEEN[name])
    assert_measured(judged(processor, 0, 300_000))
