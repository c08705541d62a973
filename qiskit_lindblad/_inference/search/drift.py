"""Fitting drift: each qubit's figures as smooth or stepping functions of the run, by empirical Bayes.

The deviations are nearly orthogonal to the model's parameters, since every job holds the same mix of settings. So
they are fitted qubit by qubit, alternately with the model, and their uncertainty is added to its covariance afterwards.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._forward.drift import MOST_JOBS, PARTS, Figure, Subject, Timeline
from ..._forward.model import Key, Model
from ..._noise.decay import RELAXATION_DECAY
from ..._noise.rate_drift import RATE_DRIFT
from ..._noise.terms import Term, idle_terms
from ..._pauli.labels import Z
from ..._tuning import TUNING
from ..alternatives.efficient import EfficientScore, PatchFit, efficient_score
from ..alternatives.weighing import FALSE_FINDING_RATE, SIZES, Alternative, Family
from ..likelihood.extra_covariance import ExtraCovariance
from ..likelihood.linearisation import map_marginals, nuisance_discount
from ..likelihood.marginals import Marginal
from ..likelihood.patches import Patch, choose_patches, home_patches
from ..likelihood.posterior import Priors
from ..rows import Rows
from ..shortcuts import shortcuts
from .space import SearchSpace

_RATE_FIGURES = Figure.RELAXATION, Figure.FLUCTUATION
# The place of a figure that drifts, a root of its prior, and its evidence.
_Choice = tuple[int, NDArray, float]


class Trajectory(NamedTuple):
    """One figure's deviation in each epoch, its rms over the run with an error, and twice the log Bayes factor."""

    deviation: NDArray[np.float64]
    rms: float
    error: float
    evidence: float


@dataclass
class Drift:
    trajectories: dict[tuple[Figure, Subject], Trajectory] = field(default_factory=dict)
    # What the uncertainty of the deviations adds to the covariance of the model's parameters.
    extra_covariances: list[ExtraCovariance] = field(default_factory=list)
    # The largest χ² by which a qubit's deviations differ from those that were assumed.
    change: float = 0.0
    # How the model's parameters would follow, if these deviations took the place of those.
    shifts: Counter[Key] = field(default_factory=Counter)
    # The parameters of `RATE_DRIFT`, which the decay times need.
    carried: dict[Key, float] = field(default_factory=dict)

    def adjusted(self, model: Model) -> Model:
        """The model after the step that was too small to be worth a refit."""
        return (
            model.with_values(model.values + [self.shifts[key] for key in model.keys])
            if self.trajectories
            else model
        )

    def record(self, model: Model, unit: float) -> tuple[tuple[str, int, float, float], ...]:
        """`Fit.drift`, for a model whose times count in `unit`."""
        entries = []
        for (figure, subject), trajectory in self.certain(model.width).items():
            place = model.index.get(subject) if isinstance(subject, Term) else subject
            scale = 1 if figure in (Figure.UP, Figure.DOWN, Figure.NOISE) else 1 / unit
            if place is not None:
                entries.append((figure.value, place, trajectory.rms * scale, trajectory.error * scale))
        return tuple(entries)

    def certain(self, width: int) -> dict[tuple[Figure, Subject], Trajectory]:
        # A Bayes factor exceeds b by chance less often than 1/b.
        bar = 2 * np.log(len(Figure) * width / FALSE_FINDING_RATE)
        sure = {key: trajectory for key, trajectory in self.trajectories.items() if trajectory.evidence > bar}
        # How the rate's fluctuation is shared among the jobs is no finding of its own.
        return {key: trajectory for key, trajectory in sure.items() if key[0] is not Figure.FLUCTUATION}


def fit_drift(model: Model, rows: Rows, priors: Priors, space: SearchSpace) -> Drift:
    """One Gauss–Newton step from the drift that `rows` hold. Empty unless some figure surely drifts."""
    if not rows.timeline.shows_drift(rows.times):
        return Drift()
    homes = home_patches(choose_patches(model, rows))
    if shortcuts(model.width).rough_drift and not rows.drift:
        restless = space.may_drift(model, rows)
        some = {patch: own for patch, own in homes.items() if restless.intersection(own)}
        if 2 * len(some) < len(homes) and not _fit_homes(model, rows, priors, some).trajectories:
            return Drift()
    return _fit_homes(model, rows, priors, homes)


def _fit_homes(model: Model, rows: Rows, priors: Priors, homes: dict[Patch, list[int]]) -> Drift:
    shapes = _shapes(rows.timeline)
    prior = priors.around(model, rows.window)
    epochs = [np.flatnonzero(rows.timeline.epochs == epoch) for epoch in range(len(rows.timeline.shares))]

    def one(part: Marginal) -> list[Drift]:
        patch = _Patch(part, model, rows, prior, epochs)
        return [_fit_qubit(model, rows, patch, qubit, shapes) for qubit in homes[part.patch]]

    total = Drift()
    for drift in (drift for found in map_marginals(one, model, rows, list(homes)) for drift in found):
        total.trajectories |= drift.trajectories
        total.extra_covariances += drift.extra_covariances
        total.shifts.update(drift.shifts)
        total.carried |= drift.carried
        total.change = max(total.change, drift.change)
    return total if total.certain(model.width) else Drift(change=np.inf if rows.drift else 0.0)


class _Patch(PatchFit):
    """With its Fisher information and its score epoch by epoch."""

    def __init__(
        self,
        part: Marginal,
        model: Model,
        rows: Rows,
        prior: tuple[NDArray, NDArray],
        epochs: list[NDArray],
    ) -> None:
        super().__init__(part, model, rows, prior)
        blocks = (part.jacobian[own].reshape(-1, part.jacobian.shape[2]) for own in epochs)
        self.by_epoch = np.array(
            [(block.T @ block)[: self.size, : self.size] for block in blocks], dtype=float
        )
        self.scores = np.array([part.scores[own].sum(axis=0) for own in epochs], dtype=float)
        self.discount = nuisance_discount(part.chi2)


def _fit_qubit(model: Model, rows: Rows, patch: _Patch, qubit: int, shapes: NDArray) -> Drift:
    place_of = {model.keys[column]: i for i, column in enumerate(patch.part.columns.tolist())}
    possible = [*rows.evolution.drifting_figures(model, qubit), (Figure.UP, qubit), (Figure.DOWN, qubit)]
    moves = {(figure, subject): figure.direction(subject, model) for figure, subject in possible}
    # Some of the rates that make up the noise have no effect of their own, and so no column.
    figures = [
        key
        for key, move in moves.items()
        if (any if key[0] is Figure.NOISE else all)(own in place_of for own in move)
    ]
    directions = np.zeros((len(figures), len(place_of)))
    count = len(rows.timeline.shares)
    for direction, figure in zip(directions, figures, strict=True):
        for key in moves[figure].keys() & place_of.keys():
            direction[place_of[key]] = moves[figure][key]

    # The likelihood of all deviations `[figure, epoch]`, with the patch's own parameters free to adjust.
    by_epoch = directions @ patch.by_epoch
    cross = by_epoch.swapaxes(0, 1).reshape(-1, len(place_of))
    own = np.einsum("efg,eh->fegh", by_epoch @ directions.T, np.eye(count)).reshape(len(cross), -1)
    score, information, shifts = patch.efficient((directions @ patch.scores.T).ravel(), own, cross)
    assumed = np.concatenate([rows.drift.get(figure, np.zeros(count)) for figure in figures])
    score += information @ assumed

    chosen = list(_choose(information / patch.discount, score / patch.discount, shapes))
    chosen += [*_implied_fluctuation(model, qubit, figures, chosen, rows.timeline.shares)]
    prior = np.hstack([np.empty((len(score), 0)), *(root for _, root, _ in chosen)])
    # Rounding can leave the information slightly negative.
    sizes, axes = np.linalg.eigh(prior.T @ information @ prior)
    root = prior @ axes / np.sqrt(1 + sizes.clip(0))
    reach = max(TUNING.drift_reach, sum(model.value(term) for term in idle_terms(qubit)[2:4]))
    deviations = assumed + (root @ (root.T @ score) - assumed).clip(-reach, reach)
    drift = Drift(change=float((deviations - assumed) @ information @ (deviations - assumed)))
    for index, _, evidence in chosen:
        part = slice(index * count, (index + 1) * count)
        drift.trajectories[figures[index]] = _trajectory(
            deviations[part], root[part], rows.timeline.shares, evidence
        )
    inside = [key for key in patch.keys if qubit in key.support]
    drift.shifts.update({key: shifts[place_of[key]] @ (deviations - assumed) for key in inside})
    if chosen:
        drift.carried, by_deviation = _mean_decay(model, qubit, figures, deviations, rows.timeline.shares)
        slopes = np.vstack([shifts[[place_of[key] for key in inside]], by_deviation])
        drift.extra_covariances.append(ExtraCovariance([*inside, *drift.carried], slopes @ root))
    return drift


def _implied_fluctuation(
    model: Model, qubit: int, figures: list[tuple[Figure, Subject]], chosen: list[_Choice], shares: NDArray
) -> Iterator[_Choice]:
    """Where the mean of 1/T1 differs between jobs, so does its variance c within them, whether or not that shows.

    For a relative drift of rms s, a rate that is scaled changes c by 2cs, and one that jumps changes it by s².
    """
    roots = {figures[index]: root for index, root, _ in chosen}
    relaxation, fluctuation = ((figure, qubit) for figure in _RATE_FIGURES)
    if relaxation in roots and fluctuation in figures and fluctuation not in roots:
        time_scale, _, variance, _ = map(model.value, RELAXATION_DECAY.on(qubit))
        by_figure = roots[relaxation].reshape(len(figures), len(shares), -1)
        relative = time_scale * by_figure[figures.index(relaxation)]
        rms = np.sqrt(shares @ (relative**2).sum(axis=1))
        root = np.zeros_like(by_figure)
        root[figures.index(fluctuation)] = relative * np.hypot(2 * variance, rms)
        yield figures.index(fluctuation), root.reshape(-1, root.shape[2]), 0.0


def _mean_decay(
    model: Model, qubit: int, figures: list[tuple[Figure, Subject]], deviations: NDArray, shares: NDArray
) -> tuple[dict[Key, float], NDArray[np.float64]]:
    """A qubit's parameters of `RATE_DRIFT`, and their derivatives by the `deviations` of the `figures`."""
    picked = np.array([[figure == (own, qubit) for figure in figures] for own in _RATE_FIGURES], dtype=float)
    of_rate = picked @ deviations.reshape(len(figures), -1)
    relaxation = model.axis_rates()[qubit, Z - 1]
    if not (of_rate.any() and relaxation > 0):
        return {}, np.empty((0, len(deviations)))
    curve = np.array([model.value(key) for key in RELAXATION_DECAY.on(qubit)])
    values, slopes = RATE_DRIFT.coefficients(1 / relaxation, curve if curve[0] else None, shares, of_rate)
    by_deviation = np.einsum("cre,rf->cfe", slopes, picked).reshape(len(values), -1)
    carried = dict[Key, float](zip(RATE_DRIFT.on(qubit), [1 / relaxation, *values], strict=True))
    return carried, np.pad(by_deviation, [(1, 0), (0, 0)])


def _choose(information: NDArray, score: NDArray, shapes: NDArray) -> Iterator[_Choice]:
    """Yield the figures that drift, clearest first, each with a root of its best prior and its evidence."""
    count = shapes.shape[1]
    waiting = list(range(len(score) // count))
    while waiting:
        parts = [slice(index * count, (index + 1) * count) for index in waiting]
        fits = [_best_prior(information[part, part], score[part], shapes) for part in parts]
        best = int(np.argmax([evidence for evidence, _ in fits]))
        if fits[best][0] < TUNING.weak_evidence:
            return
        root = np.zeros((len(score), shapes.shape[2]))
        root[parts[best]] = fits[best][1]
        yield waiting[best], root, fits[best][0]
        # The others are judged with this one integrated out.
        coupling = root.T @ information
        solve = partial(np.linalg.solve, np.eye(len(coupling)) + coupling @ root)
        score, information, _ = efficient_score(score, information, coupling, score @ root, solve)
        waiting = [
            index for i, index in enumerate(waiting) if i != best and fits[i][0] >= TUNING.weak_evidence
        ]


def _best_prior(information: NDArray, score: NDArray, shapes: NDArray) -> tuple[float, NDArray]:
    """The shape and size that explain the score best, as (twice the log Bayes factor, root of the prior)."""
    # The sizes on offer begin at the smallest that the shots can show.
    strongest = np.einsum("ser,ser->sr", shapes, information @ shapes).max()
    roots = shapes / (SIZES[0] * np.sqrt(strongest + 1e-6))
    efficient = EfficientScore(score, information, np.empty((0, len(score))))
    factors = Alternative.of(Family("drift", 0.0), efficient, roots, []).log_factors
    size, shape = np.unravel_index(np.argmax(factors), factors.shape)
    return float(2 * factors[size, shape]), roots[shape] * SIZES[size]


def _shapes(timeline: Timeline) -> NDArray[np.float64]:
    """Roots `[shape, epoch, direction]` of the priors, each with zero mean and unit variance over the run.

    Drift may jump from job to job, walk, or swing. A device may spread each circuit over its whole job, or
    run a job's circuits in order.
    """
    shares = timeline.shares
    in_order = np.cumsum(shares) - shares / 2
    interleaved = np.repeat(timeline.job_means(in_order), PARTS)
    jumps = (interleaved[:, None] == interleaved).astype(float)
    kernels = [jumps]
    for at in (interleaved, in_order):
        swings = [
            np.exp(-(((at[:, None] - at) / length) ** 2) / 2) + 0.003 * jumps for length in TUNING.swings
        ]
        kernels += [np.minimum.outer(at, at), *swings]
    centring = np.eye(len(shares)) - shares
    sizes, directions = np.linalg.eigh(centring @ np.array(kernels) @ centring.T)
    # A curve through the jobs has no more directions than there are jobs.
    roots = (directions * np.sqrt(sizes.clip(0))[:, None])[:, :, -MOST_JOBS:]
    return roots / np.sqrt(np.einsum("e,ser->s", shares, roots**2))[:, None, None]


def _trajectory(deviation: NDArray, root: NDArray, shares: NDArray, evidence: float) -> Trajectory:
    rms = np.sqrt(shares @ (deviation**2 + (root**2).sum(axis=1)))
    return Trajectory(
        deviation, float(rms), float(np.linalg.norm((shares * deviation) @ root) / rms), evidence
    )
