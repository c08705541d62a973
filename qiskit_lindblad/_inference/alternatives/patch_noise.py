"""The alternatives that modulate a qubit's own parameters, and so need no column of their own.

Noise below about 100 Hz is common to the circuits of one delay in one job, which run side by side. It makes a
parameter differ between such *batches*, or between whole jobs, so that their shots are not independent.

A neighbour that is not measured is excited in a share w of the shots, and shifts the qubit's frequency by some Δ. That
multiplies the coherence by 1 + w (exp(iΔt) − 1), of which a part passes for a detuning and for dephasing.
"""

from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._forward.drift import PARTS, Figure
from ..._noise.block import NEAR_CERTAIN
from ..._noise.second_line import SECOND_LINE
from ..._tuning import TUNING
from ..rows import Rows
from .efficient import PatchFit
from .weighing import Alternative, Family

# The offsets Δ on offer, times the rms delay of the fringes. A nearer line is the qubit's own, and the phase of a
# farther one averages away.
_OFFSETS = np.outer([-1, 1], np.geomspace(0.5, 8, 12)).ravel()


class Batches:
    """The rows by job, delay and echo.

    Attributes:
        of_rows: Each row's batch.
        kinds: For each batch, a number that those with the same delay and echo share.
        jobs: Each batch's job.
    """

    def __init__(self, rows: Rows) -> None:
        settings = rows.settings
        kinds = np.unique(rows.times + 1j * settings.cycle_index * settings.echoes, return_inverse=True)[1]
        jobs = rows.timeline.epochs // PARTS
        _, firsts, self.of_rows = np.unique(jobs + 1j * kinds, return_index=True, return_inverse=True)
        self.kinds = kinds[firsts]
        self.jobs = jobs[firsts]
        self.times = rows.times[firsts]
        self.echoed = settings.echoed[firsts]
        self.shares = np.bincount(self.of_rows, rows.shots) / rows.shots.sum()
        self.jobs_mix_delays = rows.timeline.shows_drift(rows.times)


class Modulation(NamedTuple):
    """A sum of parameters with the weights `base`, as if it had a value of its own in each of some groups of rows.

    `cross` holds each such column's products with the patch's own, as `[group, parameter]`, and `shares` each group's
    share of the run's shots.
    """

    base: NDArray
    scores: NDArray[np.float64]
    cross: NDArray[np.float64]
    shares: NDArray[np.float64]

    @classmethod
    def of(cls, fit: PatchFit, base: NDArray, batches: Batches) -> "Modulation":
        part = fit.part
        groups = batches.of_rows
        lanes = np.flatnonzero(base)
        slopes = part.jacobian[:, :, lanes] @ base[lanes]
        scores = np.bincount(groups, np.einsum("ro,ro->r", slopes, part.residual))
        by_group = sparse.csr_array(
            (slopes.ravel(), (groups.repeat(slopes.shape[1]), np.arange(slopes.size)))
        )
        cross = by_group @ part.jacobian.reshape(slopes.size, -1)
        return cls(base, scores.astype(float), cross[:, : fit.size].astype(float), batches.shares)

    @property
    def information(self) -> NDArray[np.float64]:
        return self.cross @ self.base

    def pooled(self, groups: NDArray[np.int64]) -> "Modulation":
        members = np.eye(groups.max() + 1)[:, groups]
        return Modulation(self.base, members @ self.scores, members @ self.cross, members @ self.shares)

    def among(self, chosen: NDArray[np.bool_]) -> "Modulation":
        """With the parameter steady in all other groups."""
        return Modulation(self.base, self.scores * chosen, self.cross * chosen[:, None], self.shares * chosen)

    def scatter(self, kinds: NDArray[np.int64]) -> tuple[float, int]:
        """χ² between the groups of each kind, and its degrees of freedom."""
        information = self.information
        means = np.bincount(kinds, self.scores) / (np.bincount(kinds, information) + 1e-300)
        # Groups that say little about the parameter would only dilute the test.
        used = information > np.average(information, weights=np.abs(information) + 1e-300) / 5
        used &= np.bincount(kinds, used)[kinds] > 1
        chi2 = ((self.scores - means[kinds] * information)[used] ** 2 / information[used]).sum()
        return float(chi2), int(used.sum()) - len(np.unique(kinds[used]))


def noise_of_qubit(
    fit: PatchFit, by_batch: Mapping[Figure, Modulation], batches: Batches, qubit: int
) -> Iterator[Alternative]:
    """The common noise in each of a qubit's figures. Most of that in its dephasing is slow, and an echo undoes it."""
    is_echoed = batches.echoed[:, qubit]
    dephasing = by_batch[Figure.DEPHASING]
    slow = dephasing.among(~is_echoed)
    if is_echoed.any():
        # What an echo undoes is no part of the mean of a_ZZ.
        slow = slow._replace(shares=np.zeros(len(is_echoed)))
    for figure, modulation in {**by_batch, Figure.DEPHASING: slow}.items():
        yield from _common_noise(Family(figure, NEAR_CERTAIN), fit, modulation, batches)
    yield from _common_noise(Family("echoed dephasing", 0.0), fit, dephasing.among(is_echoed), batches)


def noise_of_shift(fit: PatchFit, by_batch: Modulation, batches: Batches) -> Iterator[Alternative]:
    """The common noise in a ZZ shift. A coupler's flux wanders, and so does the time that a partner spends in 1."""
    return _common_noise(Family(Figure.TERM, NEAR_CERTAIN), fit, by_batch, batches)


def _common_noise(
    family: Family, fit: PatchFit, by_batch: Modulation, batches: Batches
) -> Iterator[Alternative]:
    """A parameter that scatters between batches, and one that scatters between jobs."""
    if not by_batch.information.sum() > 0:
        return
    of_rate, of_detuning, of_shift = TUNING.common_noise
    variances: dict[Hashable, float] = {Figure.DETUNING: of_detuning, Figure.TERM: of_shift}
    variance = variances.get(family.name, of_rate)
    yield _scattering(family, fit, by_batch, variance)
    if batches.jobs_mix_delays:
        by_job = family._replace(name=(family.name, "by job"))
        yield _scattering(by_job, fit, by_batch.pooled(batches.jobs), variance)


def _scattering(family: Family, fit: PatchFit, groups: Modulation, variance: float) -> Alternative:
    """What the fit leaves of the scatter shows its size. What the fit takes up moves the estimates.

    The typical `variance` counts in units of that which the shots of a group leave.
    """
    information = groups.information.clip(0)
    rms = np.sqrt(variance / np.average(information, weights=information))
    # The scores of many groups are nearly independent, so only the diagonal is needed.
    score, strengths, shifts = fit.efficient(groups.scores, information, groups.cross)
    # The estimates are meant to be the means over the run, which follow each group by its share of the shots.
    shifts = (shifts + np.outer(groups.base, groups.shares))[fit.inside]
    unseen = rms * np.linalg.qr(shifts.T).R.T
    padding = 0, unseen.shape[1]
    return Alternative(
        family,
        np.pad(rms**2 * strengths.clip(0), padding)[None],
        np.pad(rms * score, padding)[None],
        fit.keys,
        np.pad(unseen, [(0, 0), (len(score), 0)])[None],
    )


def weak_line(
    fit: PatchFit, by_batch: Mapping[Figure, Modulation], batches: Batches, qubit: int
) -> Iterator[Alternative]:
    """A second line of any offset, from the modulations of h_Z and of a_ZZ by batch."""
    parts = by_batch[Figure.DETUNING], by_batch[Figure.DEPHASING]
    times = batches.times * ~batches.echoed[:, qubit]
    weights = by_batch[Figure.DETUNING].information * (times > 0)
    if not weights.sum() > 0:
        return
    rms_delay = np.sqrt(np.average(times**2, weights=weights))
    phases = np.outer(_OFFSETS, times / rms_delay)
    # A coherence gains the exponent 2i h_Z t − 2 a_ZZ t. These changes of the two make up a unit of w.
    changes = np.array([np.sin(phases), 1 - np.cos(phases)]) / (2 * times + 1e-300)
    score = sum(change @ part.scores for change, part in zip(changes, parts, strict=True))
    cross = sum(change @ part.cross for change, part in zip(changes, parts, strict=True))
    products = np.array([[part.cross @ other.base for other in parts] for part in parts])
    information = np.einsum("afg,abg,bfg->f", changes, products, changes)
    # Only one offset is true, so the products between two of them are never used.
    efficient = fit.efficient(np.asarray(score), np.diag(information), np.asarray(cross))
    roots = SECOND_LINE.typical * np.eye(len(_OFFSETS))[:, :, None]
    efficient = efficient._replace(shifts=efficient.shifts[fit.inside])
    yield Alternative.of(Family(SECOND_LINE, SECOND_LINE.chance), efficient, roots, fit.keys, one_sided=True)
