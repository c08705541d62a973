"""Each effect is too weak to be found, and moves a figure by more than the likelihood alone allows."""

import numpy as np
import pytest
from one_qubit import T1, T2, TOMOGRAPHY, counts, precessing
from scipy.optimize import brentq

from benchmarks.devices import measure
from qiskit_lindblad import Lindbladian, fit
from qiskit_lindblad._forward.drift import Figure
from qiskit_lindblad._inference.alternatives.weighing import Weighed
from qiskit_lindblad._noise.decay import ECHO_DECAY, RELAXATION_DECAY
from qiskit_lindblad._noise.second_line import SECOND_LINE
from qiskit_lindblad._noise.slow_noise import SLOW_NOISE


@pytest.fixture
def both_fits(monkeypatch):
    """The result, and that without the uncertainty of one family of alternatives."""

    def fits(data, family):
        widened = fit(data)
        own = Weighed.extra_covariance
        with monkeypatch.context() as patch:
            patch.setattr(
                Weighed, "extra_covariance", lambda w: None if w.alternative.family.name == family else own(w)
            )
            return widened, fit(data)

    return fits


def pull(estimate, truth):
    return abs(estimate.value - truth) / estimate.stderr


def one_over_e(signal):
    return brentq(lambda time: abs(signal(np.array([time]))[0]) - 1 / np.e, 0, 1e-2)


def jumping(times):
    return (np.exp(-0.5 * times / T1) + np.exp(-1.5 * times / T1)) / 2


def test_jumps_of_t1_leave_its_mean_rate_uncertain_and_its_decay_time_sharp(both_fits):
    data = counts(
        TOMOGRAPHY,
        survival=jumping,
        ramsey=lambda t: jumping(t / 2) * precessing(10e3, 150e-6)(t),
        times=np.linspace(0, 1.5 * T1, 7),
        shots=400,
        seed=None,
    )
    widened, bare = both_fits(data, RELAXATION_DECAY)
    assert not widened.flaws
    assert pull(widened.t1[0], T1) < 2 < 3 < pull(bare.t1[0], T1)
    assert pull(widened.t1_decay[0], one_over_e(jumping)) < 1
    assert widened.t1_decay[0].stderr < widened.t1[0].stderr / 1.5


def test_slow_noise_leaves_t2_uncertain(both_fits):
    def ramsey(times):
        return precessing(10e3)(times) * np.exp(-((times / 150e-6) ** 2))

    data = counts(TOMOGRAPHY, ramsey=ramsey, times=np.linspace(0, 1.5 * T2, 9), shots=250, seed=None)
    widened, bare = both_fits(data, SLOW_NOISE)
    assert not widened.slow_noise
    assert pull(widened.t2[0], T2) < 2 < 3 < pull(bare.t2[0], T2)
    assert pull(widened.t2_star[0], one_over_e(ramsey)) < 1


def test_an_echo_that_was_not_measured_may_outlast_an_exponential_ramsey_signal(both_fits):
    widened, bare = both_fits(counts(TOMOGRAPHY, seed=None), ECHO_DECAY)
    assert pull(widened.t2_echo[0], 1.25 * T2) < 2 < 10 < pull(bare.t2_echo[0], 1.25 * T2)
    assert widened.t2_star[0].stderr < 0.01 * T2


def test_an_echo_alone_says_nothing_about_t2_star(both_fits):
    widened, bare = both_fits(counts(["+Xe"], seed=None), SLOW_NOISE)
    assert widened.t2_star[0].stderr == np.inf > bare.t2_star[0].stderr
    assert pull(widened.t2_echo[0], T2) < 1 and widened.t2_echo[0].stderr < 0.06 * T2


def test_a_neighbour_that_is_not_measured_leaves_the_detuning_uncertain(both_fits):
    def ramsey(times):
        return precessing(10e3)(times) * (0.97 + 0.03 * np.exp(2j * np.pi * 2.5e3 * times))

    data = counts(TOMOGRAPHY, ramsey=ramsey, times=np.linspace(0, 1.5 * T2, 13), shots=8000, seed=None)
    widened, bare = both_fits(data, SECOND_LINE)
    assert pull(widened.detuning[0], 10e3) < 2 < 3 < pull(bare.detuning[0], 10e3)


@pytest.mark.slow
def test_noise_that_the_shots_of_one_delay_share_counts_once_for_them(both_fits):
    """Each delay meets a detuning of its own."""
    times = np.linspace(0, 1.5 * T2, 25)
    offsets = np.random.default_rng(0).normal(0, 100, len(times))
    data = counts(TOMOGRAPHY, ramsey=precessing(10e3 + offsets - offsets.mean()), times=times, shots=8000)
    widened, bare = (result.detuning[0].stderr for result in both_fits(data, Figure.DETUNING))
    # The estimate is a weighted mean of the delays' detunings, and the truth is their plain mean.
    weights = times**2 * np.exp(-2 * times / T2)
    expected = offsets.std() * np.linalg.norm(weights / weights.sum() - 1 / len(times))
    assert expected < np.sqrt(widened**2 - bare**2) < 3 * expected


@pytest.mark.slow
def test_a_shift_between_next_neighbours_leaves_their_detunings_uncertain(both_fits):
    """Short-lived qubits are mostly in 0, where a shift between two of them is a detuning of each."""
    truth = Lindbladian.from_t1_t2(
        [5e-6, 50e-6, 50e-6], [8e-6] + [80e-6] * 2, hamiltonian={"IZZ": 4e4, "ZZI": 4e4, "ZIZ": 3e3}
    )
    widened, bare = both_fits(measure(truth, 60e-6, 1500, 20, np.random.default_rng(0)), "distant shift")
    assert (0, 2) not in widened.zz
    assert pull(widened.detuning[2], 0) < 3 < pull(bare.detuning[2], 0)
