"""The one fitter of fringes, against SciPy's on the plain formula."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from qiskit_lindblad._inference.fringes.fitting import Contrast, Fringes
from qiskit_lindblad._inference.fringes.periodogram import peaks
from qiskit_lindblad._inference.fringes.spectrum import RATE, SPLIT, VARIANCE, Spectrum, coherences

TIMES = np.linspace(0, 2, 120)
PHASES = np.pi / 2 * np.random.default_rng(0).integers(2, size=120)
NOISE = 0.02


def signal(t, frequency, rate, variance, split, share, offset, contrast, level):
    lines = np.cos(split * t) * (1 - share + share * np.exp(1j * offset * t))
    return (
        contrast * (np.exp(1j * (frequency * t + PHASES) - rate * t - variance * t**2 / 2) * lines).real
        + level
    )


def test_the_derivatives_are_those_of_the_formula():
    spectrum = np.array([9, 0.6, 0.3, 2, 0.2, 7.0])
    slopes = coherences(spectrum[None], TIMES, TIMES / 2, range(6))[0, 1:]
    moved = [coherences(spectrum + step * np.eye(6), TIMES, TIMES / 2, ())[:, 0] for step in (1e-6, -1e-6)]
    np.testing.assert_allclose(slopes, (moved[0] - moved[1]) / 2e-6, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_is_that_of_a_plain_least_squares_fit(seed):
    truth = np.array([20, 0.6, 0.5, 3, 0.25, 11, 0.9, 0.05])
    means = signal(TIMES, *truth) + np.random.default_rng(seed).normal(0, NOISE, len(TIMES))
    best, covariance = curve_fit(signal, TIMES, means, truth, np.full(len(TIMES), NOISE), absolute_sigma=True)
    fringes = Fringes(TIMES, np.exp(1j * PHASES), means, np.full(len(TIMES), NOISE**-2))
    found = fringes.fit(np.array([1.02 * truth[:6], 0.98 * truth[:6]]), range(6))
    assert (np.abs(found.spectra - best[:6]) < 0.1 * np.sqrt(covariance.diagonal()[:6])).all()
    assert found.chi2 == pytest.approx(((means - signal(TIMES, *best)) ** 2).sum() / NOISE**2, abs=0.02)


def test_a_calibrated_envelope_keeps_its_height_and_what_is_not_free():
    exposed = TIMES * (np.arange(len(TIMES)) % 2)
    seen = np.exp(-0.4 * TIMES - 0.7 * exposed**2 / 2) * np.cos(3 * exposed)
    fringes = Fringes(
        TIMES, np.ones(len(TIMES)), seen, np.full(len(TIMES), 1e4), Contrast.CALIBRATED, exposed
    )
    found = fringes.fit(np.array([Spectrum(0, 0, 0, 3), Spectrum(0, 0, 0, 5)]), [RATE, VARIANCE])
    np.testing.assert_allclose(found.spectra[0, [RATE, VARIANCE]], [0.4, 0.7], atol=1e-3)
    assert found.spectra[:, SPLIT].tolist() == [3, 5] and found.chi2[0] < 0.01 and found.chi2[1] > 1e3


@pytest.mark.parametrize("frequency", [-70.0, 4.0, 33.0])
def test_the_periodogram_finds_a_line_without_a_start(frequency):
    means = signal(TIMES, frequency, 0.8, 0, 0, 0, 0, 0.9, 0.1)
    best = max(peaks(TIMES, PHASES, means, np.full(len(TIMES), 1e4), oscillating=True))
    assert (best.frequency, best.rate) == pytest.approx((frequency, 0.8), abs=1e-3)
