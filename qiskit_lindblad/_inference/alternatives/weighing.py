"""The one rule for all alternatives: how probable each is, whether to fit it, and what it adds to the covariance.

An alternative's parameters c have the prior N(0, σ² L Lᵀ). The root L is typical of real devices, and the size σ is
unknown. In the basis in which the prior is white and the efficient information has the eigenvalues λ_k, the efficient
scores z_k give the Bayes factor against c = 0 and the posterior of c:

    2 ln B(σ) = Σ_k [σ² z_k² / (1 + σ² λ_k) − ln(1 + σ² λ_k)],
    c_k ~ N(v_k z_k, v_k),        v_k = σ² / (1 + σ² λ_k).

The prior is hierarchical. With some `chance` a device has an effect on all its qubits, at one σ. Beside that, a few
qubits may have it at any σ. So what is too weak to stand out on one qubit is learned from all of them together.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_ndtr, logsumexp, softmax

from ..._forward.model import Key
from ..._tuning import TUNING
from ..likelihood.extra_covariance import ExtraCovariance
from .efficient import EfficientScore

# The chance, for each family, of reporting an effect that a device does not have is below this.
FALSE_FINDING_RATE = 0.01
# A 95% interval need not cover what is less likely than one of its tails.
_TAIL = 0.025

# The sizes σ on offer. Between devices, ln σ scatters by 1. For an outlier, its tail falls as 1/σ.
SIZES = 2.0 ** np.arange(-3, 11)
_LOG_COMMON = np.log(softmax(-(np.log(SIZES) ** 2) / 2))
_LOG_OUTLIER = np.log(softmax(-np.abs(np.log(SIZES))))


class Family(NamedTuple):
    """Alternatives of one family pool their evidence. `chance` is that of a device having all of them."""

    name: Hashable
    chance: float


@dataclass(frozen=True, eq=False)
class Alternative:
    """Something that might be there, in one of several equally likely shapes.

    Attributes:
        strengths: λ as `[shape, k]`.
        scores: z as `[shape, k]`.
        keys: The parameters that it would move.
        shifts: How far a unit of each c_k moves them, as `[shape, key, k]`.
        one_sided: Whether it has a single parameter, which cannot be negative.
    """

    family: Family
    strengths: NDArray[np.float64]
    scores: NDArray[np.float64]
    keys: list[Key]
    shifts: NDArray[np.float64]
    one_sided: bool = False

    @classmethod
    def of(
        cls,
        kind: Family,
        efficient: EfficientScore,
        roots: NDArray,
        keys: list[Key],
        *,
        one_sided: bool = False,
    ) -> Alternative:
        """From the roots L as `[shape, parameter, direction]`. The shifts of `efficient` are those of the `keys`."""
        strengths, axes = np.linalg.eigh(roots.swapaxes(1, 2) @ efficient.information @ roots)
        roots = roots if one_sided else roots @ axes
        # Rounding can leave the information slightly negative.
        return cls(
            kind, strengths.clip(0), efficient.score @ roots, keys, efficient.shifts @ roots, one_sided
        )

    @cached_property
    def variances(self) -> NDArray[np.float64]:
        """v as `[size, shape, k]`."""
        return 1 / (SIZES[:, None, None] ** -2 + self.strengths)

    @cached_property
    def log_factors(self) -> NDArray[np.float64]:
        """ln B as `[size, shape]`."""
        gains = self.variances * self.scores**2 + np.log(self.variances / SIZES[:, None, None] ** 2)
        if self.one_sided:
            gains += 2 * (np.log(2) + log_ndtr(self.scores * np.sqrt(self.variances)))
        return gains.sum(axis=2) / 2

    def mean_square_shift(self, probabilities: NDArray[np.float64]) -> ExtraCovariance:
        """Σ p·E[δδᵀ], for the probabilities `[size, shape]`."""
        means = self.variances * self.scores
        variances = self.variances
        if self.one_sided:
            # The second moment of a Gaussian that is cut at zero is v (1 + u² + u φ(u)/Φ(u)).
            u = means / np.sqrt(variances)
            variances = variances * (1 + u**2 + u * np.exp(-(u**2) / 2 - log_ndtr(u)) / np.sqrt(2 * np.pi))
            means = np.zeros_like(means)
        by_mean = np.einsum("zs,spk,zsk->pzs", np.sqrt(probabilities), self.shifts, means)
        spreads = np.sqrt(np.einsum("zs,zsk->sk", probabilities, variances).clip(0))
        by_spread = (self.shifts * spreads[:, None]).swapaxes(0, 1)
        return ExtraCovariance(
            self.keys, np.hstack([np.hstack([*part.swapaxes(0, 1)]) for part in (by_mean, by_spread)])
        )


@dataclass(frozen=True, eq=False)
class Weighed:
    """An alternative, judged together with the others of its family.

    Attributes:
        log_odds: The logarithm of its posterior odds.
        evidence: Twice the logarithm of the factor by which the shots of all qubits have raised its odds.
        is_certain: Whether its own shots put it beyond doubt, so that it may be reported.
        by_size: The posterior of its size, if it is there.
    """

    alternative: Alternative
    log_odds: float
    evidence: float
    is_certain: bool
    by_size: NDArray[np.float64]

    @property
    def is_strong(self) -> bool:
        """Whether it belongs in the model."""
        return self.log_odds > 0 and self.evidence > TUNING.strong_evidence

    @property
    def size(self) -> float:
        return float(np.exp(self.by_size @ np.log(SIZES)))

    def extra_covariance(self) -> ExtraCovariance | None:
        """What leaving it out adds to the covariance; None if it is too unlikely to count."""
        return self._covariance(expit(self.log_odds))

    def rival_covariance(self) -> ExtraCovariance | None:
        """The same for judging an unexpected term, which is far rarer than any effect that whole devices have.

        A term that stands in for such an effect has taken its evidence. So it must hold even if the effect is there.
        """
        return self._covariance(1.0) if self.alternative.family.chance else self.extra_covariance()

    def _covariance(self, probability: float) -> ExtraCovariance | None:
        at_least = np.cumsum(probability * self.by_size[::-1])
        probabilities = np.diff((at_least - _TAIL).clip(0), prepend=0)[::-1]
        if not probabilities.any():
            return None
        by_shape = softmax(self.alternative.log_factors, axis=1)
        return self.alternative.mean_square_shift(probabilities[:, None] * by_shape)


def weigh(alternatives: Sequence[Alternative]) -> list[Weighed]:
    by_family = defaultdict[Family, list[Alternative]](list)
    for alternative in alternatives:
        by_family[alternative.family].append(alternative)
    weighed = {
        own.alternative: own for family, alike in by_family.items() for own in _together(alike, family.chance)
    }
    return [weighed[alternative] for alternative in alternatives]


def extra_covariances(weighed: Sequence[Weighed]) -> list[ExtraCovariance]:
    return [extra for own in weighed if (extra := own.extra_covariance())]


def _together(alike: list[Alternative], chance: float) -> list[Weighed]:
    count = len(alike)
    # ln B as `[alternative, size]`, where the first size is zero.
    factors = np.array(
        [np.logaddexp.reduce(own.log_factors, axis=1) - np.log(len(own.scores)) for own in alike]
    )
    factors = np.pad(factors, [(0, 0), (1, 0)])
    devices, sizes = _device_priors(chance, count)

    # Given the device, each alternative is independent of the others.
    joint = sizes[:, None] + factors
    marginal = logsumexp(joint, axis=2)
    by_device = devices + marginal.sum(axis=1)
    posterior = logsumexp((by_device[:, None] - marginal)[..., None] + joint, axis=0)
    prior = logsumexp(devices[:, None] + sizes, axis=0)

    log_odds = logsumexp(posterior[:, 1:], axis=1) - posterior[:, 0]
    evidence = 2 * (log_odds - logsumexp(prior[1:]) + prior[0])
    # A Bayes factor exceeds b by chance less often than 1/b.
    are_certain = logsumexp(factors[:, 1:] + _LOG_OUTLIER, axis=1) > np.log(count / FALSE_FINDING_RATE)
    by_size = softmax(posterior[:, 1:], axis=1)
    return list(map(Weighed, alike, log_odds.tolist(), evidence.tolist(), are_certain.tolist(), by_size))


def _device_priors(chance: float, count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The logarithms of the prior of each possible device, and of each size `[device, size]` on one of its qubits.

    A device has a common size, which may be zero, and a share of outliers.
    """
    common = np.append(1 - chance, chance * np.exp(_LOG_COMMON))
    outliers = np.append(0, np.exp(_LOG_OUTLIER))
    # A lone outlier is as rare as a false finding, unless the effect is scattered over the device.
    shares = FALSE_FINDING_RATE / count, TUNING.scattered_share
    devices = np.outer([1 - TUNING.scattered_share, TUNING.scattered_share], common).ravel()
    sizes = np.vstack([(1 - share) * np.eye(len(common)) + share * outliers for share in shares])
    with np.errstate(divide="ignore"):
        return np.log(devices), np.log(sizes)
