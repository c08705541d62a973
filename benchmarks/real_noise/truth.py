"""The figures that a perfect analysis of one run would report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from qiskit_lindblad import Lindbladian
from qiskit_lindblad._pauli.labels import from_label, support

from ..models import z_label
from ..processors import _relaxation_pairs
from .environment import Environment, Noise

_SEARCH_TIMES = np.geomspace(1e-7, 1.0, 200)


@dataclass(frozen=True)
class Truth:
    """Means over the shots of one run. The arrays are by qubit, with NaN for a figure that is not defined.

    Attributes:
        lindbladian: The Markovian part, with the realised means of the detunings, rates and couplings.
        t1: The inverse of the realised mean of the rate of relaxation plus heating, in seconds.
        t1_decay: When the excited population, as a mean over the shots, has fallen to 1/e of its way.
        detuning: The realised mean of the main line, in Hz.
        t2_echo: When the Hahn echo of the qubit, without its couplings, has fallen to 1/e, in seconds.
        t2_ramsey: When the magnitude of its Ramsey signal first falls to 1/e, beats included.
    """

    lindbladian: Lindbladian
    t1: NDArray[np.float64]
    t1_decay: NDArray[np.float64]
    detuning: NDArray[np.float64]
    t2_echo: NDArray[np.float64]
    t2_ramsey: NDArray[np.float64]


def coupling_labels(lindbladian: Lindbladian) -> list[str]:
    """The Hamiltonian's terms on several qubits, in the order of `Conditions.couplings`."""
    return [label for label in lindbladian.hamiltonian if len(support(from_label(label))) > 1]


def realised_truth(model: Lindbladian, environment: Environment) -> Truth:
    width = model.num_qubits
    terms = dict(model.hamiltonian)
    rates = dict(model.dissipator)
    for label, factor in zip(coupling_labels(model), environment.mean_couplings, strict=True):
        terms[label] *= factor
    for qubit in range(width):
        z = z_label(width, qubit)
        terms[z] = terms.get(z, 0.0) + np.pi * environment.mean_line_shifts[qubit]
        for pair in rates.keys() & _relaxation_pairs(width, qubit):
            rates[pair] *= environment.mean_relaxation[qubit]
    mean_model = Lindbladian(terms, rates, num_qubits=width)
    relative_rates = environment.relaxation_samples / environment.relaxation_samples.mean(axis=0)
    return truth_of(mean_model, relative_rates, environment.noises)


def truth_of(model: Lindbladian, relative_rates: NDArray[np.float64], noises: Sequence[Noise]) -> Truth:
    """For a mean Lindbladian, about whose rates the shots have the factors `relative_rates[sample, qubit]`."""
    width = model.num_qubits
    t1, t1_decay, detuning, t2_echo, t2_ramsey = np.zeros((5, width))
    for qubit in range(width):
        z = z_label(width, qubit)
        # a_XX = (Γ↓ + Γ↑)/4
        relaxation = 4 * np.real(model.dissipator.get(_relaxation_pairs(width, qubit)[0], 0.0))
        dephasing = 2 * np.real(model.dissipator.get((z, z), 0.0))
        coherence = partial(_coherence, qubit, relaxation * relative_rates[:, qubit], dephasing, noises)
        t1[qubit] = 1 / relaxation if relaxation else np.inf
        t1_decay[qubit] = _decay_time(partial(_population, relaxation * relative_rates[:, qubit]))
        detuning[qubit] = model.hamiltonian.get(z, 0.0) / np.pi
        t2_echo[qubit] = _decay_time(partial(coherence, echo=True))
        t2_ramsey[qubit] = _decay_time(partial(coherence, echo=False))
    return Truth(model, t1, t1_decay, detuning, t2_echo, t2_ramsey)


def _population(rates: NDArray, times: NDArray) -> NDArray[np.float64]:
    return np.exp(-np.outer(times, rates)).mean(axis=1)


def _coherence(
    qubit: int, rates: NDArray, dephasing: float, noises: Sequence[Noise], times: NDArray, echo: bool
) -> NDArray[np.float64]:
    """C(t) = E[exp(−Γt/2)] exp(−2 a_ZZ t) Π |E[exp(iφ)]|, over the shots' rates Γ and each noise's phase φ."""
    coherence = np.exp(-np.outer(times, rates) / 2).mean(axis=1) * np.exp(-dephasing * times)
    for noise in noises:
        coherence *= noise.coherence(qubit, times, echo)
    return coherence


def _decay_time(coherence: Callable[[NDArray], NDArray]) -> float:
    """The first time at which a signal is 1/e."""
    below = np.flatnonzero(coherence(_SEARCH_TIMES) < 1 / np.e)
    if not len(below):
        return np.inf
    bracket = _SEARCH_TIMES[below[0] - 1], _SEARCH_TIMES[below[0]]
    return brentq(lambda time: coherence(np.array([time]))[0] - 1 / np.e, *bracket, xtol=1e-13)
