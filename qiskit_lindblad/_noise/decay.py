"""Decay of any shape: smooth departures from the exponentials of a Lindbladian.

Noise that no model lists mostly changes how fast things decay, and leaves their phases alone. So each decay may
depart from the model by a curve Σ c_k ψ_k(t), with a Gaussian prior of zero mean on the coefficients c_k. Every
curve starts with zero slope, so the Lindbladian keeps its meaning as the generator at t = 0.

A curve has two hyperparameters, which a fit holds fixed: its time scale τ, and the size of its prior. The evidence
sets the size, in `_inference/alternatives/selection.py`. A curve without strong evidence stays at zero, and keeps its
uncertainty.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._data.scaled_settings import ScaledSettings
from .block import NEAR_CERTAIN, Block, Channel, Entry, Nuisance

TIME = "time_scale"
SIZE = "prior_size"
# No signal is left after so many time scales, so a curve stays level from there on.
_LONGEST = 6.0
# A trial step must not make a coherence grow without bound.
_LEAST_EXPONENT = -3.0


class Curve(NamedTuple):
    """One decay that may depart from the model."""

    block: "DecayShape"
    support: tuple[int, ...]

    @property
    def keys(self) -> list[Nuisance]:
        return self.block.on(*self.support)

    @property
    def coefficients(self) -> list[Nuisance]:
        return self.keys[2:]


class DecayShape(Block):
    """A family of curves. Each has the parameters τ, the prior's size, and then its coefficients."""

    intrinsic = True
    # The prior's width for each coefficient, per unit of its size.
    weights: tuple[float, ...]

    def __init__(self, name: str, finding: str) -> None:
        self.name = name
        self.finding = finding
        self.parts = (TIME, SIZE, *(f"c{k + 1}" for k in range(len(self.weights))))
        self.shape = (-1, len(self.parts))

    def arrange(self, chosen: Iterable[Nuisance], width: int) -> list[Nuisance]:
        return [
            nuisance
            for support in sorted({nuisance.support for nuisance in chosen})
            for nuisance in self.on(*support)
        ]

    def powers(self, keys: Sequence) -> NDArray:
        return np.array([-1 if key.part == TIME else 0 for key in keys])

    def labels(self, keys: Sequence, qubits: Sequence[int]) -> list[str]:
        return [f"{self.name}_{label}" for label in super().labels(keys, qubits)]

    def spreads(self, keys: Sequence, values: NDArray, window: float, unit: float) -> NDArray:
        sizes = values.reshape(self.shape)[:, 1]
        return np.outer(sizes, [0, 0, *self.weights]).ravel()

    def reach(self, values: NDArray, window: float) -> float:
        return 0.5


class Dephasing(DecayShape):
    """An exponent χ(t) = Σ c_k ψ_k(t/τ), in the settings with an echo or in those without.

    With x = t/τ and u = 1 − exp(−x), the functions are ψ_1 = x² and ψ_k = x sin((k − 3/2) π u). The first is
    quasi-static noise. In the others the dephasing rate χ/t moves smoothly to a new level.
    """

    # The modes of a random function with one and a half derivatives fall off like this.
    weights = (0.5, 1.0, 0.2, 0.09)
    # About what 1/f noise bends an echo by, as a share of the exponent at the 1/e time.
    typical = 0.15

    def __init__(self, name: str, finding: str, chance: float, *, echoed: bool) -> None:
        super().__init__(name, finding)
        self.chance = chance
        self.echoed = echoed

    def functions(self, times: NDArray | float, time_scale: float) -> NDArray[np.float64]:
        """ψ as `[time, k]`."""
        x = np.minimum(np.asarray(times) / time_scale, _LONGEST)[..., None]
        modes = np.sin(-np.expm1(-x) * np.pi * (np.arange(len(self.weights) - 1) + 0.5))
        return x * np.concatenate([x, modes], axis=-1)

    def exposed_times(self, settings: ScaledSettings, qubit: int) -> NDArray[np.float64]:
        """For how long the noise acts in each setting."""
        return settings.times * (settings.echoed[:, qubit] if self.echoed else settings.exposure(qubit))


class _OwnDephasing(Dephasing):
    """A qubit's coherence gains the factor exp(−χ)."""

    def act(self, channel: Channel, entries: Sequence[Entry]) -> None:
        # Exact if the dynamics are symmetric about Z: the noise may then act first.
        time_scale, _, *coefficients = entries
        functions = self.functions(self.exposed_times(channel.settings, channel.qubit), time_scale.value)
        exponent = functions @ [entry.value for entry in coefficients]
        factor = np.exp(-np.maximum(exponent, _LEAST_EXPONENT))
        slopes = {entry.column: -factor * functions[:, k] for k, entry in enumerate(coefficients)}
        channel.scale_coherence(factor, slopes)


class _RamseyDephasing(_OwnDephasing):
    # The qubit's own slow noise is ψ_1 already.
    weights = (0.0, *Dephasing.weights[1:])


class _SharedRamseyDephasing(Dephasing):
    # Without an echo, slow noise is nearly all quasi-static.
    weights = (1.5, 0.3, 0.06, 0.03)


class _Relaxation(DecayShape):
    """The relaxation rate differs from shot to shot, as Γ + ε/τ, where ε has the moments 0, c_1 and c_2.

    The mean over ε is a quadrature on four rates. Its weights may be negative, so it also gives shapes that no
    distribution of rates can. Unlike a rate that depends on the delay, it is right for the qubit's echo and for the
    phases of its neighbours too.
    """

    weights = (1.0, 0.6)
    chance = NEAR_CERTAIN
    # The relative variance of a transmon's 1/T1, which fluctuates by a third.
    typical = 0.1
    # The values of ε besides the central one: a rate may fall to a half, or rise severalfold.
    NODES = np.array([-0.6, 0.6, 2.0])

    def central_node(self, variance: float) -> float:
        """The ε of the one exponential that is nearest to the mean decay.

        Qubits enter the quadrature one at a time, and about this point their joint effects are negligible.
        """
        return float(np.clip(-0.6 * variance, -0.35, 0.35))

    def quadrature(self, centre: float, moments: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The weights of the `NODES`, and their derivatives `[moment, node]`. The centre has the remaining weight."""
        nodes = np.append(centre, self.NODES)
        # Weights w with Σ w ε^k = E[ε^k] for k = 0 to 3.
        by_moment = np.linalg.inv(np.vander(nodes, increasing=True))[:, 1:]
        return by_moment[0] + moments @ by_moment[2:], by_moment[2:]

    def factor(self, times: NDArray, values: NDArray) -> NDArray[np.float64]:
        """E[exp(−εt/τ)], by which the population outlasts exp(−Γt), for the `values` of one curve."""
        scaled = np.asarray(times) / values[0]
        centre = self.central_node(values[2])
        central = np.exp(-centre * scaled)
        differences = np.exp(-scaled[..., None] * self.NODES) - central[..., None]
        return central + differences @ self.quadrature(centre, values[2:])[0]


class _Leakage(DecayShape):
    """A share ℓ = Σ c_k x^k of the shots, with x = t/τ, has left the qubit's two levels and reads 1 in any basis."""

    intrinsic = False
    weights = (1.0, 0.3, 0.1)
    typical = 0.02

    def functions(self, times: NDArray, time_scale: float) -> NDArray[np.float64]:
        return (np.asarray(times)[..., None] / time_scale) ** np.arange(1, len(self.weights) + 1)

    def reach(self, values: NDArray, window: float) -> float:
        return 0.1

    def act(self, channel: Channel, entries: Sequence[Entry]) -> None:
        time_scale, _, *coefficients = entries
        functions = self.functions(channel.settings.times, time_scale.value)
        leaked = functions @ [entry.value for entry in coefficients]
        # A leaked 0 is always misread, and a leaked 1 never.
        change = np.array([1, 0]) - channel.misreads.value
        slopes = {entry.column: functions[:, [k]] * change for k, entry in enumerate(coefficients)}
        channel.misreads.multiply(1 - leaked[:, None], {})
        channel.misreads.add(np.outer(leaked, [1, 0]), slopes)


RAMSEY_DECAY = _RamseyDephasing("ramsey_decay", "non-exponential Ramsey decay", NEAR_CERTAIN, echoed=False)
ECHO_DECAY = _OwnDephasing("echo_decay", "non-exponential echo decay", NEAR_CERTAIN, echoed=True)
# Here χ is the covariance of two qubits' random phases. `_forward/shared_noise.py` applies it.
SHARED_RAMSEY_DECAY = _SharedRamseyDephasing(
    "shared_ramsey_decay", "shared slow frequency noise", 0.3, echoed=False
)
SHARED_ECHO_DECAY = Dephasing("shared_echo_decay", "shared slow frequency noise", 0.3, echoed=True)
# `_forward/rate_mixture.py` applies it.
RELAXATION_DECAY = _Relaxation("relaxation_decay", "non-exponential relaxation")
LEAKAGE = _Leakage("leakage", "leakage")

SHARED_DECAYS = (SHARED_RAMSEY_DECAY, SHARED_ECHO_DECAY)
DECAY_SHAPES: tuple[DecayShape, ...] = (RAMSEY_DECAY, ECHO_DECAY, *SHARED_DECAYS, RELAXATION_DECAY, LEAKAGE)


def curves_among(nuisances: Sequence[Nuisance]) -> list[Curve]:
    return [
        Curve(nuisance.block, nuisance.support)
        for nuisance in nuisances
        if isinstance(nuisance.block, DecayShape) and nuisance.part == TIME
    ]
