"""Rough processors with further noise, which no fitted model lists. The sizes are estimates.

| Noise           | Size                                                                                      |
|-----------------|-------------------------------------------------------------------------------------------|
| 1/f             | seven Ornstein–Uhlenbeck processes per qubit, from 1 Hz to 1 MHz, each of 1 to 2 kHz rms  |
| weak 1/f        | the same with 0.5 to 0.9 kHz. With either, the white T2 is 1.1 to 1.5 T1                  |
| T1 jumps        | each qubit's rates are 0.5 or 1.5 times their mean, and stay so for 1 s or 30 s           |
| shared          | one Gaussian detuning of 2 kHz rms on two neighbours, correlated for 10 ms                |
| neighbours      | an unmeasured one beside each end, in 1 in 1.5% of the shots, shifts that end by 8 kHz    |
| reset           | after a shot that ended in 1, a further 3% chance of starting in 1                        |
| leakage         | 1e-3 per `sx`; level 2 reads as 1, ignores pulses, and decays to 1 at 2/T1                |
| pulse crosstalk | an `sx` rotates each neighbour by 0.01 rad                                                |
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_lindblad import Lindbladian

from ..models import z_label
from ..processors import ALL, SimulatedProcessor, _Layout, _relaxation_pairs, rough_chain, rough_chip
from .environment import Noise
from .noises import ChargeParity, Drift, QuasiStatic, T1Jumps, UnmeasuredNeighbours
from .ornstein_uhlenbeck import OrnsteinUhlenbeck
from .sampler import RealSampler

CHIP_NOISES = frozenset({"1/f", "T1 jumps", "shared"})
ALL_NOISES = CHIP_NOISES | {"neighbours", "reset", "leakage", "pulse crosstalk"}
NOISES = ALL_NOISES | {"weak 1/f"}
CORNER_RATES = 2 * np.pi * np.logspace(0, 6, 7)  # of 1/f noise, in 1/s
ONE_OVER_F_RMS = {"1/f": (1e3, 2e3), "weak 1/f": (0.5e3, 0.9e3)}  # the range of each process, in Hz
_SAMPLER_OPTIONS = {
    "reset": {"reset_error": 0.03},
    "leakage": {"leakage": 1e-3},
    "pulse crosstalk": {"pulse_crosstalk": 0.01},
}


@dataclass(frozen=True)
class RealProcessor:
    """A device. The truth differs from run to run, so it comes from the sampler's `truth()`.

    Attributes:
        rough: The rough processor underneath, which has the edges and the drift.
        lindbladian: The Markovian part, with the mean rates of an endless run.
        noises: The environment, apart from the drift.
        options: The keywords of `RealSampler`.
    """

    rough: SimulatedProcessor
    lindbladian: Lindbladian
    noises: tuple[Noise, ...]
    options: dict[str, Any]

    @property
    def hidden(self) -> dict[str | tuple[str, str], complex]:
        """The terms that the coupling map does not show."""
        return self.rough.hidden

    def arguments(self, shots: int, seed: int) -> dict[str, Any]:
        """The keywords of `learn` for one run."""
        backend = _Layout(self.lindbladian.num_qubits, self.rough.edges, None)
        return {"backend": backend, "sampler": self.sampler(shots, seed), "shots": shots, "seed": seed}

    def sampler(self, shots: int, seed: int | None = None) -> RealSampler:
        """A fresh device, whose drift has zero mean over its first `shots` shots."""
        noises = list(self.noises)
        if swings := self.rough.drift:
            noises.append(Drift(swings["detuning"], swings["relaxation"], shots))
        return RealSampler(self.lindbladian, noises, edges=self.rough.edges, seed=seed, **self.options)

    def with_noise(self, *noises: Noise) -> "RealProcessor":
        """The same device with further noise."""
        return replace(self, noises=(*self.noises, *noises))


def real_chain(
    rng: np.random.Generator,
    noises: Collection[str] = ALL_NOISES,
    flaws: Collection[str] = ALL,
    *,
    width: int = 3,
    interleaved: bool = True,
    keep_quasi_static: bool = False,
    correlation_scale: float = 1.0,
) -> RealProcessor:
    """`rough_chain` with further noise. One seed draws the same chain and sizes, whichever are switched on.

    Args:
        rng: Draws the chain.
        noises: Names from `NOISES`.
        flaws: Those of `rough_chain`.
        width: The number of qubits, from 2 to 5.
        interleaved: Whether a job loops over its circuits once per shot, or runs each one's shots in a row.
        keep_quasi_static: Whether the flaw "slow" stays beside 1/f noise, which otherwise replaces it.
        correlation_scale: Multiplies the correlation times of 1/f noise. At 2π, the rates are 1 to 1e6 per second.
    """
    _check_names(noises, NOISES)
    rough = rough_chain(rng, width, flaws, interleaved=interleaved)
    return _with_real_noise(rough, rng, noises, keep_quasi_static, correlation_scale)


def real_chip(
    rng: np.random.Generator,
    width: int = 156,
    noises: Collection[str] = CHIP_NOISES,
    flaws: Collection[str] = ALL,
    *,
    interleaved: bool = True,
    keep_quasi_static: bool = False,
    correlation_scale: float = 1.0,
) -> RealProcessor:
    """`rough_chip` with 1/f noise, T1 jumps, and shared noise on one edge in ten. See `real_chain`."""
    _check_names(noises, CHIP_NOISES | {"weak 1/f"})
    rough = rough_chip(rng, width, flaws, interleaved=interleaved)
    return _with_real_noise(rough, rng, noises, keep_quasi_static, correlation_scale)


def quasi_static_noises(rough: SimulatedProcessor, *, gaussian: bool = True) -> list[Noise]:
    """The flaws "slow" and "parity" of a rough processor, where it has them."""
    by_qubit = [rough.flaws.get("slow_noise", {}).get(qubit, {}) for qubit in range(rough.truth.num_qubits)]
    rms = np.array([own.get("gaussian", 0.0) for own in by_qubit])
    splitting = np.array([own.get("telegraph", 0.0) for own in by_qubit])
    noises: list[Noise] = []
    if gaussian and rms.any():
        noises.append(QuasiStatic(rms))
    if splitting.any():
        noises.append(ChargeParity(splitting))
    return noises


def _check_names(noises: Collection[str], known: Collection[str]) -> None:
    if isinstance(noises, str) or not set(noises) <= set(known):
        raise ValueError(f"noises must be a set of names from {sorted(known)}, not {noises!r}.")
    if set(noises) >= ONE_OVER_F_RMS.keys():
        raise ValueError("noises may hold '1/f' or 'weak 1/f', but not both.")


def _with_real_noise(
    rough: SimulatedProcessor,
    rng: np.random.Generator,
    names: Collection[str],
    keep_quasi_static: bool,
    correlation_scale: float,
) -> RealProcessor:
    """Draw every noise, and keep those asked for."""
    model = rough.truth
    width = model.num_qubits
    strengths = rng.random((width, len(CORNER_RATES)))
    white_t2_over_t1 = rng.uniform(1.1, 1.5, width)
    dwell = rng.choice([1.0, 30.0], width)
    shared_pairs = rng.permutation(rough.edges)[: max(round(len(rough.edges) / 10), 1)]

    noises: list[Noise] = []
    for name in ONE_OVER_F_RMS.keys() & names:
        rms = np.interp(strengths, (0, 1), ONE_OVER_F_RMS[name])
        noises.append(OrnsteinUhlenbeck(CORNER_RATES / correlation_scale, rms, np.arange(width)[:, None]))
        model = _with_white_t2(model, white_t2_over_t1)
    has_one_over_f = bool(noises)
    noises += quasi_static_noises(rough, gaussian=keep_quasi_static or not has_one_over_f)
    if "T1 jumps" in names:
        noises.append(T1Jumps(dwell))
    if "shared" in names:
        rms = np.full((len(shared_pairs), 1), 2e3)
        noises.append(OrnsteinUhlenbeck(np.array([1 / 10e-3]), rms, shared_pairs))
    if "neighbours" in names:
        shifts = np.zeros(width)
        shifts[[0, -1]] = 8e3
        noises.append(UnmeasuredNeighbours(shifts, chance=0.015))

    options = {name: value for name, value in rough.flaws.items() if name != "slow_noise"}
    for name in _SAMPLER_OPTIONS.keys() & names:
        options |= _SAMPLER_OPTIONS[name]
    return RealProcessor(rough, model, tuple(noises), options)


def _with_white_t2(model: Lindbladian, t2_over_t1: NDArray[np.float64]) -> Lindbladian:
    """Replace each qubit's own dephasing. A jump Z_i + Z_j stays on top of it."""
    width = model.num_qubits
    rates = dict(model.dissipator)
    for qubit in range(width):
        z = z_label(width, qubit)
        relaxation = 4 * rates[_relaxation_pairs(width, qubit)[0]].real
        correlated = sum(abs(rate) for pair, rate in rates.items() if z in pair and pair != (z, z))
        # 1/T2 = 1/(2 T1) + 2 a_ZZ
        rates[z, z] = relaxation * (1 / t2_over_t1[qubit] - 1 / 2) / 2 + correlated
    return Lindbladian(model.hamiltonian, rates)
