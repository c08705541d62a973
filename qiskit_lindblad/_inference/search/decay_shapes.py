"""Which decays depart from the exponential, by empirical Bayes.

Near the fit, the likelihood of a curve's coefficients c is Gaussian, with the efficient score s and the efficient
Fisher information S: those that remain when all other parameters are free to adjust. For the prior c ~ N(0, σ²W²),
twice the logarithm of the Bayes factor against c = 0 is

    evidence(σ) = Σ_k [σ² z_k² / (1 + σ² λ_k) − ln(1 + σ² λ_k)],

where λ_k are the eigenvalues of W S W, and z_k the components of W s along its eigenvectors. A curve is fitted, with
about the σ of the most evidence, if that is strong, or strong for the qubits together. Any other curve is left
out, so Markovian data give the same estimates as without this module. Unless it is unlikely, it still adds to the
covariance the shift that it would cause, in proportion to its posterior probability.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._pauli.labels import Z
from ..._tuning import TUNING
from ..likelihood.extra_covariance import ExtraCovariance
from ..likelihood.linearisation import map_marginals, nuisance_discount, patch_equations
from ..likelihood.marginals import Marginal, inverse_with_priors
from ..likelihood.patches import Patch, choose_patches
from ..likelihood.posterior import Priors
from ..observations import Observations
from ..parameters.decay import (
    ECHO_DECAY,
    LEAKAGE,
    RAMSEY_DECAY,
    RELAXATION_DECAY,
    SHARED_DECAYS,
    SHARED_ECHO_DECAY,
    SHARED_RAMSEY_DECAY,
    Curve,
    DecayShape,
    Dephasing,
    curves_among,
)
from ..parameters.drift import Figure
from ..parameters.model import Key, Model
from ..parameters.slow_noise import noisy, slow_variance
from ..parameters.terms import Kind, Term

# The sizes σ on offer: from a departure that no budget of shots shows, to one as large as the decay itself.
_SIZES = np.geomspace(0.003, 1, 21)
# Twice the logarithm of an exponential prior on sizes beyond the typical. Noise can favour a huge bend in a direction
# that the shots hardly determine, which would cost T2 most of its precision.
_LARGE_BEND_PENALTY = 2 * np.maximum(_SIZES / TUNING.typical_shape - 1, 0)


class Unfitted(NamedTuple):
    """What a fit would make of a curve that it leaves out, under the prior that slow noise suggests."""

    time_scale: float
    # The posterior mean of the coefficients, and a root R of their covariance R Rᵀ.
    mean: NDArray[np.float64]
    root: NDArray[np.float64]
    # By how much each parameter would move for a unit of each coefficient.
    responses: dict[Key, NDArray[np.float64]]


@dataclass
class Shapes:
    """The verdict on the curves that were tested."""

    # The model with the curves to fit. New ones start at zero.
    model: Model
    evidence: dict[Curve, float] = field(default_factory=dict)
    extra_covariances: list[ExtraCovariance] = field(default_factory=list)
    # Whether the model differs enough from the one given to need a refit.
    changed: bool = False
    unfitted: dict[Curve, Unfitted] = field(default_factory=dict)

    def certain(self) -> list[Curve]:
        """The curves to report. A Bayes factor exceeds b by chance less often than 1/b."""
        bar = max(2 * np.log(self.model.width / TUNING.shape_risk), TUNING.shape_evidence)
        return [curve for curve in curves_among(self.model.nuisances) if self.evidence.get(curve, 0) > bar]


@dataclass
class _Profile:
    """What one patch says about one curve."""

    # For each of the `_SIZES`.
    evidence: NDArray[np.float64]
    # At the best size: the parameters that the curve would move, by its posterior mean and by its spread.
    shifts: ExtraCovariance
    # The fields of `Unfitted` from its mean on.
    typical: tuple[NDArray, NDArray, dict[Key, NDArray]]
    fitted: bool = False
    # White noise that the curve explains better.
    replaces: tuple[Term, ...] = ()

    @property
    def size(self) -> float:
        return TUNING.shape_prior_widening * float(_SIZES[self.evidence.argmax()])


def choose_shapes(
    model: Model,
    rows: Observations,
    priors: Priors,
    blocks: Collection[DecayShape],
    near: Collection[int] | None = None,
) -> Shapes:
    """Test the curves of these `blocks` on all qubits, or on those `near`."""
    present = curves_among(model.nuisances)
    homes = _homes(model, rows, blocks, near)
    if not homes:
        return Shapes(model)
    absent = [curve for curves in homes.values() for curve in curves if curve not in present]
    time_scales = _TimeScales(model, rows)
    wider = model.setting({curve.keys[0]: time_scales.of(curve) for curve in absent})
    centre, precision = priors.around(wider, rows.window)

    def weigh(part: Marginal) -> dict[Curve, _Profile]:
        return _Patch(part, wider, rows, centre, precision).select(homes[part.patch])

    profiles = {
        curve: profile
        for found in map_marginals(weigh, wider, rows, list(homes), lambda _: False)
        for curve, profile in found.items()
    }
    sizes = {curve: profile.size for curve, profile in profiles.items() if profile.fitted}
    for curve, size in _implied_by_drift(rows, profiles, wider).items():
        sizes[curve] = max(size, sizes.get(curve, 0))
    if near is None:
        for block in blocks:
            alike = {curve: own for curve, own in profiles.items() if curve.block is block}
            sizes |= {curve: max(size, sizes.get(curve, 0)) for curve, size in _shared_by_all(alike).items()}
    else:
        # Only the whole device can say that a curve is no longer needed.
        sizes = {curve: model.value(curve.keys[1]) for curve in present} | sizes

    dropped: list[Key] = [key for curve in profiles.keys() - sizes.keys() for key in curve.keys]
    replaced = [term for profile in profiles.values() for term in profile.replaces]
    chosen = wider.setting({curve.keys[1]: size for curve, size in sizes.items()}).without(dropped + replaced)
    # A prior that is right to a factor of two moves no estimate noticeably.
    resized = any(not 0.5 < model.value(curve.keys[1]) / size < 2 for curve, size in sizes.items())
    changed = resized or set(chosen.keys) != set(model.keys)
    return Shapes(
        chosen if changed else model,
        {curve: float(profile.evidence.max()) for curve, profile in profiles.items()},
        [
            extra_covariance
            for curve, own in profiles.items()
            if curve not in sizes and (extra_covariance := _extra_covariance(own))
        ],
        changed,
        {c: Unfitted(wider.value(c.keys[0]), *own.typical) for c, own in profiles.items() if c not in sizes},
    )


def _shared_by_all(profiles: dict[Curve, _Profile]) -> dict[Curve, float]:
    """The sizes for every curve of one kind, if the qubits show that kind together.

    A curve too weak to stand out still shifts its qubit's figures. No one qubit can decide for the others.
    """
    if len(profiles) < 2 or next(iter(profiles)).block in SHARED_DECAYS:
        return {}
    capped = np.minimum([profile.evidence for profile in profiles.values()], TUNING.shape_evidence)
    if capped.sum(axis=0).max() <= TUNING.shape_evidence:
        return {}
    typical = np.median([profile.size for profile in profiles.values()])
    least = max(TUNING.shape_prior_widening * _SIZES[capped.sum(axis=0).argmax()], typical)
    return {curve: float(max(profile.size, least)) for curve, profile in profiles.items()}


def _implied_by_drift(
    rows: Observations, profiles: dict[Curve, _Profile], model: Model
) -> dict[Curve, float]:
    """A relaxation rate that jumps from job to job fluctuates at least as much within a job.

    It may fluctuate far more, since a job averages over fast jumps. So the prior has at least the typical width.
    """
    sizes = {}
    for curve in (curve for curve in profiles if curve.block is RELAXATION_DECAY):
        if (deviation := rows.drift.get((Figure.RELAXATION, curve.support[0]))) is not None:
            rates = rows.timeline.job_means(deviation) * model.value(curve.keys[0])
            variance = float(np.mean(np.diff(rates) ** 2) / 2)
            # Successive jobs with the correlation ρ give (1 − ρ) times the variance of the rates.
            is_erratic = variance > (1 - TUNING.least_smooth_correlation) * rates.var()
            if is_erratic or variance > TUNING.least_rate_variance:
                implied = TUNING.shape_prior_widening * variance
                sizes[curve] = max(implied, TUNING.typical_shape, profiles[curve].size)
    return sizes


def _extra_covariance(profile: _Profile) -> ExtraCovariance | None:
    """The prior odds are such that a curve is as likely as not at the evidence from which it is fitted."""
    probability = 1 / (1 + np.exp((TUNING.shape_evidence - profile.evidence.max()) / 2))
    # A 95% interval need not cover what is less likely than 5%, and most curves of a Markovian qubit are.
    excess = probability - 0.05
    keys, root = profile.shifts
    return ExtraCovariance(keys, np.sqrt(excess) * root) if excess > 0 else None


def _homes(
    model: Model, rows: Observations, blocks: Collection[DecayShape], near: Collection[int] | None
) -> dict[Patch, list[Curve]]:
    """The curves to test in each patch. On a wide device a qubit's own outcomes are enough for its own curves."""
    patches = choose_patches(model, rows)
    pairs: dict[Patch, Patch] = {pair: patch for patch in patches for pair in combinations(patch, 2)}
    homes = defaultdict(list)
    for curve in dict.fromkeys([*curves_among(model.nuisances), *_candidates(model, rows, sorted(pairs))]):
        if curve.block in blocks and (near is None or not set(near).isdisjoint(curve.support)):
            home = patches[0] if len(patches) == 1 else pairs.get(curve.support, curve.support)
            homes[home].append(curve)
    return homes


def _candidates(model: Model, rows: Observations, pairs: Sequence[Patch]) -> Iterator[Curve]:
    """The curves that these settings can show."""
    settings = rows.settings
    # The decay of a driven qubit is no exponential to begin with.
    driven = rows.evolution.driven_qubits(model, max(rows.window, 1e-12))
    relaxation = model.axis_rates()[:, 2]

    def varies(chosen: NDArray[np.bool_]) -> bool:
        return len(np.unique(rows.times[chosen & (rows.times > 0)])) >= TUNING.shape_least_delays

    for qubit in sorted(set(range(model.width)) - driven):
        along = settings.by_qubit[qubit] == Z
        across = ~along & (settings.by_qubit[qubit] > 0)
        if varies(across & (settings.exposure(qubit) > 0)):
            yield Curve(RAMSEY_DECAY, (qubit,))
        if varies(across & settings.echoes):
            yield Curve(ECHO_DECAY, (qubit,))
        if varies(along) and relaxation[qubit] * rows.window > TUNING.least_relaxation:
            yield Curve(RELAXATION_DECAY, (qubit,))
        if varies(along | across):
            yield Curve(LEAKAGE, (qubit,))

    # Noise that two qubits share is slow noise of each, and what an echo leaves of it is there without one too.
    present = curves_among(model.nuisances)
    slow = {nuisance.support[0] for nuisance in noisy(model.nuisances)}
    slow.update(curve.support[0] for curve in present if curve.block is RAMSEY_DECAY)
    for pair in pairs:
        across = np.isin(settings.by_qubit[list(pair)], (1, 2)).all(axis=0)
        if slow.issuperset(pair) and driven.isdisjoint(pair) and varies(across & ~settings.echoes):
            yield Curve(SHARED_RAMSEY_DECAY, pair)
        if Curve(SHARED_RAMSEY_DECAY, pair) in present and varies(across & settings.echoes):
            yield Curve(SHARED_ECHO_DECAY, pair)


class _TimeScales:
    """The time in which the signal that a curve modifies falls to 1/e."""

    def __init__(self, model: Model, rows: Observations) -> None:
        self.model = model
        self.window = rows.window
        self.rates = model.axis_rates()

    def of(self, curve: Curve) -> float:
        qubits = list(curve.support)
        if curve.block is RELAXATION_DECAY:
            return float(1 / self.rates[qubits[0], 2])
        if curve.block is LEAKAGE:
            return self.window
        rate = self.rates[qubits, :2].sum() / 2
        variance = 0.0
        if curve.block in (RAMSEY_DECAY, SHARED_RAMSEY_DECAY):
            variance = float(np.mean([max(self.model.value(slow_variance(qubit)), 0) for qubit in qubits]))
        # The root of rate · t + variance · t²/2 = 1.
        speed = (rate + np.sqrt(rate**2 + 2 * variance)) / 2
        return float(1 / max(speed, 1 / self.window))


class _Patch:
    """One patch's normal equations, about the point at which all curves vanish."""

    def __init__(
        self, part: Marginal, model: Model, rows: Observations, centre: NDArray, precision: NDArray
    ) -> None:
        self.model = model
        self.qubits = set(part.patch)
        self.keys = [model.keys[column] for column in part.columns.tolist()]
        self.lane = {key: i for i, key in enumerate(self.keys)}
        self.values = model.values[part.columns]
        self.precision = precision[part.columns]
        # What a missing term adds to the scatter must not count as evidence.
        scatter = nuisance_discount(part.chi2)
        information, score = patch_equations(part, model, rows)
        self.information = information / scatter

        shaping = np.array([isinstance(getattr(key, "block", None), DecayShape) for key in self.keys])
        held = ~shaping & np.isfinite(self.precision)
        self.score = score / scatter + self.information[:, shaping] @ self.values[shaping]
        self.score[held] -= (self.precision * (self.values - centre[part.columns]))[held]

    def select(self, curves: Sequence[Curve]) -> dict[Curve, _Profile]:
        """Forward selection and backward elimination among these curves, from those that the model has."""
        curves = [curve for curve in curves if curve.coefficients[0] in self.lane]
        replaced = {curve: self._better_than_white(curve) for curve in curves if curve.block in SHARED_DECAYS}
        while absent := {curve: self._profile(curve) for curve in curves if not self._has(curve)}:
            best = max(absent, key=lambda curve: absent[curve].evidence.max())
            if absent[best].evidence.max() <= TUNING.shape_evidence:
                break
            self._resize(best, absent[best].size)
        # A curve that only the whole device asks for is judged anew, but stays free while the others are.
        profiles = absent | {curve: self._profile(curve) for curve in curves if self._has(curve)}
        weak = [c for c in curves if self._has(c) and profiles[c].evidence.max() <= TUNING.shape_evidence]
        # Two lookalikes can each be needless beside the other, so they leave one at a time.
        for curve in sorted(weak, key=lambda curve: profiles[curve].evidence.max()):
            profiles[curve] = self._profile(curve)
            if profiles[curve].evidence.max() <= TUNING.shape_evidence:
                self._resize(curve, 0.0)
        for curve, profile in profiles.items():
            profile.fitted = self._has(curve)
            profile.replaces = replaced.get(curve, ()) if profile.fitted else ()
        return profiles

    def _has(self, curve: Curve) -> bool:
        return bool(np.isfinite(self.precision[self.lane[curve.coefficients[0]]]))

    def _resize(self, curve: Curve, size: float) -> None:
        lanes = [self.lane[key] for key in curve.coefficients]
        self.precision[lanes] = (size * np.array(curve.block.weights)) ** -2 if size else np.inf

    def _efficient(self, lanes: list[int]) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """The efficient score and information of these lanes; the free lanes, and how they follow."""
        free = np.setdiff1d(np.flatnonzero(np.isfinite(self.precision)), lanes)
        coupling = self.information[free][:, lanes]
        response = inverse_with_priors(self.information[np.ix_(free, free)], self.precision[free]) @ coupling
        score = self.score[lanes] - response.T @ self.score[free]
        return score, self.information[np.ix_(lanes, lanes)] - coupling.T @ response, free, response

    def _profile(self, curve: Curve) -> _Profile:
        score, information, free, response = self._efficient([self.lane[key] for key in curve.coefficients])
        weights = np.array(curve.block.weights)
        strengths, axes = np.linalg.eigh(information * np.outer(weights, weights))
        strengths = strengths.clip(0)
        axes = weights[:, None] * axes
        seen = score @ axes
        variances = _SIZES[:, None] ** 2
        gains = variances * seen**2 / (1 + variances * strengths) - np.log1p(variances * strengths)
        evidence = gains.sum(axis=1)
        if isinstance(curve.block, Dephasing):
            evidence -= _LARGE_BEND_PENALTY

        def posterior(size: float) -> tuple[NDArray, NDArray]:
            """The mean of the coefficients under this prior, and a root of their covariance."""
            spreads = 1 / (size**-2 + strengths)
            return axes @ (spreads * seen), axes * np.sqrt(spreads)

        keys = (self.keys[lane] for lane in free.tolist())
        moves = {key: -move for key, move in zip(keys, response, strict=True) if self._is_inside(key)}
        shifts = np.array([*moves.values()]) @ np.column_stack(posterior(_SIZES[evidence.argmax()]))
        return _Profile(
            evidence, ExtraCovariance([*moves], shifts), (*posterior(self._typical_size(curve)), moves)
        )

    def _typical_size(self, curve: Curve) -> float:
        """What 1/f noise as strong as the qubit's slow noise would leave in an echo."""
        variance = self.model.value(slow_variance(curve.support[0]))
        ramsey_exponent = variance * self.model.value(curve.keys[0]) ** 2 / 2
        return float(
            np.clip(
                TUNING.unrefocused_share * ramsey_exponent, TUNING.typical_shape / 8, TUNING.typical_shape
            )
        )

    def _is_inside(self, key: Key) -> bool:
        return bool(key.support) and self.qubits.issuperset(key.support)

    def _better_than_white(self, curve: Curve) -> tuple[Term, ...]:
        """The pair's term of shared white dephasing, now held at zero, if the curve alone is more likely.

        Where slow noise is a large part of both qubits' decay, the white term needs clearly more evidence.
        """
        first, second = (((qubit, Z),) for qubit in curve.support)
        terms = tuple(Term.off_diagonal(kind, first, second) for kind in (Kind.REAL, Kind.IMAG))
        if terms[0] not in self.lane or self._has(curve):
            return ()
        lanes = [self.lane[term] for term in terms if term in self.lane]
        before = self.score.copy(), self.precision.copy()
        self.score += self.information[:, lanes] @ self.values[lanes]
        self.precision[lanes] = np.inf
        score, information, _, _ = self._efficient(lanes[:1])
        chi2 = max(score[0] ** 2 / information[0, 0], 1)
        # The evidence of one parameter under its best prior.
        white = chi2 - 1 - np.log(chi2)
        variance = min(self.model.value(slow_variance(qubit)) for qubit in curve.support)
        if variance * self.model.value(curve.keys[0]) ** 2 / 2 > TUNING.typical_shape:
            white -= TUNING.shape_evidence
        if self._profile(curve).evidence.max() > max(white, TUNING.shape_evidence):
            return terms
        self.score, self.precision = before
        return ()
