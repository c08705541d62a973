"""Counts of one qubit from closed forms, with any decay."""

from itertools import product

import numpy as np

from qiskit_lindblad import ShotData

T1, T2 = 100e-6, 80e-6
TIMES = np.linspace(0, 200e-6, 41)
TOMOGRAPHY = ["".join(curve) for curve in product("01+-rl", "XYZ")]
# Each preparation as (x + iy, z).
STATES = {"0": (0, 1), "1": (0, -1), "+": (1, 0), "-": (-1, 0), "r": (1j, 0), "l": (-1j, 0)}


def precessing(hertz, t2=T2):
    return lambda t: np.exp(t * (2j * np.pi * hertz - 1 / t2))


def counts(curves, *, ramsey=None, echo=None, survival=None, times=TIMES, shots=2000, seed=0):
    """Curves such as "1Z", "+Y", or "+Xe" with an echo. The readout error is 2%.

    Without a `seed` they are the expected counts, so that an estimate's error is its bias.
    """
    ramsey, echo = ramsey or precessing(10e3), echo or precessing(0)
    survival = survival or (lambda t: np.exp(-t / T1))
    means = []
    for prep, basis, *echoed in curves:
        coherence, z = STATES[prep]
        turned = np.conj(coherence) * echo(times) if echoed else coherence * ramsey(times)
        population = (
            1 - 2 * survival(times / 2) + (1 - z) * survival(times)
            if echoed
            else 1 - (1 - z) * survival(times)
        )
        means.append({"X": turned.real, "Y": turned.imag, "Z": population}[basis])
    chances = (1 - 0.96 * np.concatenate(means)) / 2
    drawn = np.rint(shots * chances) if seed is None else np.random.default_rng(seed).binomial(shots, chances)
    ones = drawn.astype(int).tolist()
    preps, bases, echoes = zip(*((c[0], c[1], len(c) > 2) for c in curves for _ in times), strict=True)
    outcomes = [{"0": shots - n, "1": n} for n in ones]
    return ShotData.from_counts(np.tile(times, len(curves)), preps, bases, outcomes, echoes=echoes)


def assert_near(estimate, value, within=0.2):
    """Right to four error bars, which are at most this share of the value."""
    assert estimate.stderr < within * abs(value)
    assert abs(estimate.value - value) < 4 * estimate.stderr


def sizes_of(result):
    return {flaw.name: flaw.size for flaw in result.flaws}


def mentions(texts, *phrases):
    return any(all(phrase in text for phrase in phrases) for text in texts)
