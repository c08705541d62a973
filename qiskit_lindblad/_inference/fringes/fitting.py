"""The least-squares fit of spectra to one qubit's means.

The means follow A Re[carrier · c] + B, for the coherence c of `spectrum.py`. A and B are linear, and are projected
out. The rest is fitted by Levenberg–Marquardt steps, from many starts side by side.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._tuning import TUNING
from .spectrum import RATE, SHARE, VARIANCE, coherences

# An exponent that is this far below its floor costs one unit of χ².
_SOFTNESS = 0.1
# A fit ends with a step that gains less than this share of its χ².
_PRECISION = 1e-5


class Contrast(Enum):
    """What is known of A and B."""

    ANY = auto()
    POSITIVE = auto()
    CALIBRATED = auto()  # A = 1 and B = 0


class Optima(NamedTuple):
    """For each start: the fields of its `Spectrum`, its χ² and its A."""

    spectra: NDArray[np.float64]
    chi2: NDArray[np.float64]
    contrasts: NDArray[np.float64]


class Fringes:
    """`weights` are the inverse variances of the `means`. `exposed` is s, if that is not the whole delay."""

    def __init__(
        self,
        times: NDArray,
        carriers: NDArray,
        means: NDArray,
        weights: NDArray,
        contrast: Contrast = Contrast.POSITIVE,
        exposed: NDArray | None = None,
    ) -> None:
        self._contrast = contrast
        kinds, kind = np.unique(times + 1j * (times if exposed is None else exposed), return_inverse=True)
        self.times = kinds.real
        self.exposed = kinds.imag
        self.span = float(self.times[-1]) or 1.0
        # The rows of one delay reduce to three equations for (Re c, Im c, B).
        level = np.full(len(times), float(contrast is not Contrast.CALIBRATED))
        design = np.column_stack([carriers.real, -carriers.imag, level])
        normal = np.zeros((len(kinds), 3, 3))
        moments = np.zeros((len(kinds), 3))
        np.add.at(normal, kind, weights[:, None, None] * design[:, :, None] * design[:, None])
        np.add.at(moments, kind, (weights * means)[:, None] * design)
        sizes, axes = np.linalg.eigh(normal)
        self._kind, direction = np.nonzero(sizes > 1e-9 * sizes[:, -1:])
        roots = np.sqrt(sizes[self._kind, direction])
        vectors = axes[self._kind, :, direction]
        self._carriers = roots * (vectors[:, 0] - 1j * vectors[:, 1])
        self._weight = float(weights.sum())
        self._level = roots * vectors[:, 2] / np.sqrt(self._weight)
        self.data = self._centred((vectors * moments[self._kind]).sum(axis=1) / roots)

    @property
    def total(self) -> float:
        """The χ² of no fringes at all."""
        return float(self.data @ self.data)

    def curves(self, coherence: NDArray) -> NDArray[np.float64]:
        """The whitened means `[..., equation]` of a coherence `[..., delay]`, less what B takes up."""
        if np.isrealobj(coherence):
            return self._centred(coherence[..., self._kind] * self._carriers.real)
        return self._centred((coherence[..., self._kind] * self._carriers).real)

    def overlaps(self, phases: NDArray, envelopes: NDArray) -> NDArray[np.float64]:
        """`[phase, envelope]`: the signed root of the χ² that each product of these factors `[..., delay]` explains."""
        waves = (phases[:, self._kind] * self._carriers).real
        decays = envelopes[:, self._kind].T
        squares = waves**2 @ decays**2 - ((waves * self._level) @ decays) ** 2
        return (waves * self.data) @ decays / np.sqrt(squares.clip(0) + 1e-9 * self._weight)

    def fit(
        self, starts: NDArray, free: Sequence[int], *, floors: tuple[float, float] = (0, 0), steps: int = 100
    ) -> Optima:
        """The optimum nearest to each row of `starts`, within so many `steps` of its `free` fields.

        Neither the rate nor the variance may go far below its floor, where a growing envelope would fit anything.
        """
        # The fields count in radians or in e-foldings over the span.
        scales = self.span ** np.array([1, 1, 2, 1, 0, 1])
        lowest = np.full(len(scales), -np.inf)
        lowest[[RATE, VARIANCE]] = floors * scales[[RATE, VARIANCE]]
        free = list(free)
        best = starts * scales
        chi2, contrasts, normal, score = self._linearised(best, scales, free, lowest)
        damping = np.full(len(best), 1e-3)
        active = np.arange(len(best) if free else 0)
        for _ in range(steps):
            if not len(active):
                break
            ridge = damping[active, None] * np.einsum("sii->si", normal[active]) + 1e-6
            step = np.linalg.solve(
                normal[active] + ridge[:, :, None] * np.eye(len(free)), score[active, :, None]
            )[..., 0]
            trial = best[active]
            trial[:, free] += step / np.maximum(np.abs(step / _reach(trial)[:, free]).max(axis=1), 1)[:, None]
            has_converged = (step * score[active]).sum(axis=1) < _PRECISION * (chi2[active] + 1)
            found = self._linearised(trial, scales, free, lowest)
            is_better = found[0] < chi2[active]
            for kept, new in zip((best, chi2, contrasts, normal, score), (trial, *found), strict=True):
                kept[active[is_better]] = new[is_better]
            damping[active] *= np.where(is_better, 0.1, 10)
            active = active[~has_converged]
        return Optima(best / scales, chi2, contrasts)

    def _linearised(
        self, scaled: NDArray, scales: NDArray, free: list[int], lowest: NDArray
    ) -> tuple[NDArray, ...]:
        """χ², A, the normal matrix and the score of each spectrum."""
        curves = self.curves(coherences(scaled / scales, self.times, self.exposed, free))
        curve = curves[:, 0]
        slopes = curves[:, 1:] / scales[free, None]
        contrasts = np.ones(len(curve))
        if self._contrast is not Contrast.CALIBRATED:
            norms = (curve**2).sum(axis=1) + 1e-9 * self._weight
            contrasts = (curve @ self.data / norms).clip(
                0 if self._contrast is Contrast.POSITIVE else -np.inf
            )
            along = (slopes @ curve[:, :, None]) / norms[:, None, None]
            slopes = contrasts[:, None, None] * (slopes - along * curve[:, None])
        residual = self.data - contrasts[:, None] * curve
        shortfall = (lowest - scaled).clip(0) / _SOFTNESS
        stiffness = (shortfall[:, free] > 0) / _SOFTNESS**2
        chi2 = (residual**2).sum(axis=1) + (shortfall**2).sum(axis=1)
        normal = slopes @ slopes.swapaxes(1, 2) + stiffness[:, :, None] * np.eye(len(free))
        score = (slopes @ residual[:, :, None])[..., 0] + shortfall[:, free] / _SOFTNESS
        return chi2, contrasts, normal, score

    def _centred(self, curves: NDArray) -> NDArray[np.float64]:
        return curves - (curves @ self._level)[..., None] * self._level


def _reach(scaled: NDArray) -> NDArray[np.float64]:
    """The longest step: a radian in a phase, a doubling of an exponent, and a quarter in a share."""
    reach = np.ones(scaled.shape)
    reach[:, [RATE, VARIANCE]] += np.abs(scaled[:, [RATE, VARIANCE]])
    reach[:, SHARE] = 0.25
    return reach


def grid_points(span: float, step: float) -> int:
    """The frequencies of a grid from zero up to the Nyquist frequency of `step`, or that of the longest sweep."""
    return int(np.pi * min(span / step, TUNING.most_sweep_delays) * TUNING.grid_density)
