"""The search for an exchange that ignores the frames, whose advance α per cycle is not known.

To first order it rotates the prepared state ρ by K = Σ_k z exp(ikα) A_k + h.c. Here A_k is |01⟩⟨10| in cycle k, with
the frames' phase, in the interaction picture of all else. An observable O then changes by tr(K Q), with Q = i[U†OU, ρ].
So the score of z is a Fourier series in α, and one transform gives it for every α.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from ..._forward.layers.exchange import STRINGS, PairCycles
from ..._forward.model import Key
from ..._inference.alternatives.weighing import SIZES, Alternative, Family, Weighed
from ..._inference.search.scans.mean_field import MeanField
from ..._noise.exchange import EXCHANGE, LARGE_SWAP, TYPICAL_SWAP

_FAMILY = Family(EXCHANGE, EXCHANGE.chance)
# Advances per cycle of the deepest circuit. The nearest is then off by an eighth of a turn there at most.
_OVERSAMPLING = 4
# The best advances of the better known kind of cycle, each of which is tried with all of the other kind.
_PEAKS = 64
# Enough for the 95% quantile of a posterior.
_DRAWS = 4000
_TAIL = 0.025
# Near a resonance the second order can cost the true reading this much of its evidence.
_RIVAL_SHARE = 0.6
# Amplitudes that differ by this logarithm belong to different optima.
_OTHER_SIZE = 0.4
# The model's own parameters take up about a fifth of any signal.
_EFFICIENCY = 0.8
# That of an outcome with a readout error of 1%.
_LEAST_VARIANCE = 0.04


class Readings(NamedTuple):
    """Pairs of advances `[reading, kind of cycle]`, each with its estimate of z and twice its log Bayes factor."""

    advances: NDArray[np.float64]
    amplitudes: NDArray[np.complex128]
    evidence: NDArray[np.float64]

    def rivals(self, most: int) -> list[int]:
        """The best, and those with clearly other amplitudes that the first order cannot rule out beside it."""
        sizes = np.log(abs(self.amplitudes) + 1e-12)
        is_open = self.evidence > self.evidence.max() * _RIVAL_SHARE
        found = [int(self.evidence.argmax())]
        while (
            len(found) < most and (is_open := is_open & (abs(sizes - sizes[found[-1]]) > _OTHER_SIZE)).any()
        ):
            found.append(int(np.where(is_open, self.evidence, -np.inf).argmax()))
        return found


class Draws(NamedTuple):
    """Weighted draws of the advances, each with its mean of z, a draw of the rest of z, and its `stark`."""

    weights: NDArray[np.float64]
    advances: NDArray[np.float64]
    means: NDArray[np.complex128]
    noise: NDArray[np.complex128]
    stark: NDArray[np.float64]

    def spread(self, changes: NDArray[np.float64], probability: float = 1.0) -> float:
        """The standard error that allows for the changes, which occur with this probability.

        Their tails are heavy, so its 95% interval leaves out only as many of them as one tail of the shot noise does.
        """
        if probability <= _TAIL:
            return 0.0
        level = 1 - _TAIL / probability
        return float(np.quantile(abs(changes), level, weights=self.weights, method="inverted_cdf") / 1.96)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What the shots say about one pair's exchange, as `[kind of cycle, advance]`.

    Attributes:
        scores: That of Re z, plus i times that of Im z.
        information: On each of those.
        stark: By advance, the h_Z per |z|² that the exchange adds to one qubit and takes from the other, in the cycles
            without pulses. That is cot(δ/2)/4, where δ is its detuning from resonance.
    """

    pair: tuple[int, ...]
    scores: NDArray[np.complex128]
    information: NDArray[np.float64]
    stark: NDArray[np.float64]

    @property
    def kinds(self) -> list[int]:
        """The better known first."""
        return np.argsort(-np.median(self.information, axis=1)).tolist()

    def alternatives(self, unit: float) -> list[Alternative]:
        """One for each of the `kinds`."""
        keys: list[Key] = [*EXCHANGE.amplitude(self.pair)]
        shifts = np.broadcast_to(TYPICAL_SWAP * unit * np.eye(2), (self.scores.shape[1], 2, 2))
        return [
            Alternative(
                _FAMILY,
                TYPICAL_SWAP**2 * np.column_stack([self.information[kind]] * 2),
                TYPICAL_SWAP * np.column_stack([self.scores[kind].real, self.scores[kind].imag]),
                keys,
                shifts,
            )
            for kind in self.kinds
        ]

    def readings(self) -> Readings:
        """The likely ones. Both kinds of cycle share z."""
        size = self.scores.shape[1]
        own = abs(self.scores) ** 2 / (self.information + (2 * TYPICAL_SWAP) ** -2)
        best = int(own.max(axis=1).argmax())
        places = np.stack(np.meshgrid(np.argsort(-own[best])[:_PEAKS], np.arange(size)), axis=-1).reshape(
            -1, 2
        )
        return self.at(2 * np.pi / size * (places[:, ::-1] if best else places))

    def draws(self, weighed: list[Weighed]) -> Draws:
        """From the posterior. Each kind of cycle proposes its own advance, and the weights make them share z."""
        rng = np.random.default_rng(0)
        first, second = (own.alternative.log_factors for own in weighed)
        sizes = rng.choice(len(SIZES), _DRAWS, p=weighed[0].by_size)
        places = np.empty((_DRAWS, 2), int)
        for size in np.unique(sizes):
            for kind, factors in zip(self.kinds, (first, second), strict=True):
                chances = softmax(factors[size])
                places[sizes == size, kind] = rng.choice(len(chances), (sizes == size).sum(), p=chances)
        scores = self.scores[[0, 1], places].sum(axis=1)
        priors = (TYPICAL_SWAP * SIZES[sizes]) ** 2
        variances = 1 / (self.information[[0, 1], places].sum(axis=1) + 1 / priors)
        joint = variances * abs(scores) ** 2 / 2 + np.log(variances / priors)
        apart = first[sizes, places[:, self.kinds[0]]] + second[sizes, places[:, self.kinds[1]]]
        noise = np.sqrt(variances) * (rng.standard_normal((_DRAWS, 2)) @ [1, 1j])
        advances = 2 * np.pi / self.scores.shape[1] * places
        return Draws(softmax(joint - apart), advances, variances * scores, noise, self.stark[places[:, 0]])

    def places(self, advances: NDArray[np.float64]) -> NDArray[np.int64]:
        size = self.scores.shape[1]
        return np.rint(advances * size / (2 * np.pi)).astype(int) % size

    def at(self, advances: NDArray[np.float64]) -> Readings:
        places = self.places(advances)
        scores = self.scores[[0, 1], places].sum(axis=1)
        precision = self.information[[0, 1], places].sum(axis=1) + LARGE_SWAP**-2
        evidence = abs(scores) ** 2 / precision - 2 * np.log(precision * LARGE_SWAP**2)
        return Readings(advances, scores / precision, evidence)


def scan(cycles: PairCycles, field: MeanField) -> Spectrum:
    """From the pair's joint outcomes, as if the model had no exchange on it."""
    strings = cycles.settings.bases[:, cycles.pair].astype(int) @ [[1, 0, 1], [0, 4, 4]]
    pulls, weights = _pulls(cycles, field, strings)

    # The evolution up to each cycle's exchange, as `[k, pattern, configuration, 4, 4]`.
    deepest = int(cycles.depths.max())
    reached = np.empty((deepest + 1, *cycles.steps.shape[1:]), complex)
    reached[0] = cycles.coupler.before
    for cycle in range(deepest):
        reached[cycle + 1] = cycles.steps[cycle % 2] @ reached[cycle]
    exchanges = reached[..., 2, :, None].conj() * reached[..., 1, None, :]
    exchanges *= (cycles.frame_signs ** np.arange(deepest + 1)[:, None])[..., None, None, None]

    unitaries = (cycles.coupler.before.conj().T @ reached)[cycles.depths, cycles.patterns]
    finals = np.einsum("rgab,rb->rga", unitaries, cycles.kets)
    measured = np.einsum("rsab,rgb->rgsa", STRINGS[strings], finals)
    pulled = np.einsum("rgab,rga->rgb", unitaries.conj(), np.einsum("rs,rgsa->rga", pulls, measured))
    outer = pulled[..., None] * cycles.kets.conj()[:, None, None]
    factors = 1j * cycles.weights * (-1j) ** cycles.frame_turns[:, None]
    by_depth = np.zeros_like(reached)
    commutators = (outer - outer.conj().swapaxes(2, 3)) * factors[..., None, None]
    np.add.at(by_depth, (cycles.depths, cycles.patterns), commutators)
    # Cycle k acts in the circuits that are deeper than k.
    series = np.einsum("kpgab,kpgba->kp", exchanges[:-1], np.cumsum(by_depth[:0:-1], axis=0)[::-1])

    # Each Q points anywhere among the 15 strings, and its squared norm is twice the variance of its observable.
    covariances = _covariances(np.einsum("rga,rgsa->rgs", finals.conj(), measured).real)
    norms = np.zeros(reached.shape[:2])
    own = 2 * np.einsum("rg,rgst,rst->r", cycles.weights, covariances, weights)
    np.add.at(norms, (cycles.depths, cycles.patterns), own)
    # A circuit of the depth d has d − l pairs of cycles at the lag l.
    pairs = np.cumsum(np.cumsum(norms[:0:-1], axis=0), axis=0)[::-1]
    overlaps = np.einsum("kpgab,pgab->kp", exchanges[:-1], exchanges[0].conj()) / reached.shape[2]
    lags = 2 / 15 * pairs * overlaps * np.where(np.arange(deepest), 2, 1)[:, None]

    kinds = np.eye(2)[cycles.is_pulsed]
    size = _OVERSAMPLING * deepest
    scores, information = (size * np.fft.ifft((part @ kinds).T, size) for part in (series, lags))
    # Σ_l (d − l) exp(ilδ) has the imaginary part d cot(δ/2)/2.
    stark = information[0].imag / (4 * 2 / 15 * pairs[0] @ kinds[:, 0] + 1e-30)
    return Spectrum(cycles.pair, 2 * scores.conj(), _EFFICIENCY * information.real.clip(0), stark)


def _pulls(cycles: PairCycles, field: MeanField, strings: NDArray[np.int64]) -> tuple[NDArray, NDArray]:
    """The log-likelihood's slopes `[row, string]` and curvatures by the ideal means of the three strings measured."""
    a, b = cycles.pair
    rows = field.rows
    is_measured = (rows.settings.bases[:, cycles.pair] > 0).all(axis=1)
    joint = np.zeros(len(rows))
    for string in np.unique(strings[is_measured, 2]).tolist():
        own = np.flatnonzero(strings[:, 2] == string)
        joint[own] = field.forward.respond(((a, string & 3), (b, string >> 2)), own).means
    contrast = np.column_stack([field.contrast[a], field.contrast[b], field.contrast[a] * field.contrast[b]])
    connected = contrast[:, 2] * (joint - field.component[a] * field.component[b])
    predicted = np.column_stack(
        [field.predicted[a], field.predicted[b], field.predicted[a] * field.predicted[b] + connected]
    )
    residuals = rows.parities(cycles.pair)[:, 1:] - predicted
    if cycles.pair in EXCHANGE.fitted_pairs(cycles.model.nuisances):
        residuals += contrast * np.take_along_axis(cycles.changes(differentiate=False)[0], strings, 1)

    weights = np.linalg.inv(_covariances(predicted) + _LEAST_VARIANCE * np.eye(3))
    weights *= (rows.shots * is_measured)[:, None, None]
    # What a missing term adds to the scatter must not count as evidence.
    weights /= max(np.einsum("rs,rst,rt->", residuals, weights, residuals) / max(3 * is_measured.sum(), 1), 1)
    slopes = contrast * cycles.fading[:, None]
    return slopes * np.einsum("rst,rt->rs", weights, residuals), weights * slopes[:, None] * slopes[..., None]


def _covariances(means: NDArray) -> NDArray[np.float64]:
    """Of the eigenvalues a, b and ab in one shot. The product of two of them is the third."""
    padded = np.concatenate([np.ones_like(means[..., :1]), means], axis=-1)
    return padded[..., np.arange(1, 4)[:, None] ^ np.arange(1, 4)] - means[..., None] * means[..., None, :]
