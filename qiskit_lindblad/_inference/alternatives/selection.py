"""Which of the parameters on offer to fit: forward selection and backward elimination, within one linearisation.

All offers share one pass over the shots. Admitting or dropping one then only changes a prior's precision.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..._forward.model import Key, Model
from ..._noise.decay import curves_among
from ..._tuning import TUNING
from ..caps import Cap
from ..likelihood.extra_covariance import ExtraCovariance
from ..likelihood.linearisation import linearise, nuisance_discount
from ..likelihood.patches import Patch
from ..likelihood.posterior import Posterior, Priors
from ..rows import Rows
from ..too_wide import or_skipped
from .efficient import EfficientScore, of_held_parameters
from .offers import Offer
from .weighing import Alternative, Weighed, weigh

# Offers whose columns of the inverse information are in memory at a time.
_CHUNK = 48


@dataclass(frozen=True, eq=False)
class Selection:
    """What has become of the offers.

    Attributes:
        model: The model to fit. New parameters start at zero.
        changed: Whether it differs enough from the one given to need a refit.
        doubtful: The parameters that are fitted without being beyond doubt.
        extra_covariances: What the offers that are left out add to the covariance.
        rival_covariances: The same, as an unexpected term has to withstand them.
        carried: Those of their parameters that figures depend on, with their values: zero, or a curve's τ.
    """

    model: Model
    changed: bool = False
    doubtful: frozenset[Key] = frozenset()
    extra_covariances: tuple[ExtraCovariance, ...] = ()
    rival_covariances: tuple[ExtraCovariance, ...] = ()
    carried: tuple[tuple[Key, float], ...] = ()

    def then(self, later: Selection) -> Selection:
        """With a selection among other offers, which started from this one's model."""
        return Selection(
            later.model,
            self.changed or later.changed,
            self.doubtful | later.doubtful,
            self.extra_covariances + later.extra_covariances,
            self.rival_covariances + later.rival_covariances,
            self.carried + later.carried,
        )


def admit(
    model: Model, offers: Sequence[Offer], rows: Rows, priors: Priors, patches: Sequence[Patch]
) -> Selection:
    """Add the offers with strong evidence. Terms are not among those, since they have thresholds of their own."""
    state = _State(model, offers, rows, priors, patches)
    state.admit_strong()
    return _selection(model, state)


def select_finally(
    model: Model, offers: Sequence[Offer], rows: Rows, priors: Priors, patches: Sequence[Patch]
) -> Selection:
    """As `admit`. The offers without strong evidence are dropped, and keep their uncertainty."""
    # Further terms and faulty pulses widen a light cone. The qubit's own slow noise and decays do not.
    narrow = [offer for offer in offers if offer.is_intrinsic or offer.keys[0] in model.index]
    if len(narrow) < len(offers):
        with or_skipped(Cap.ALTERNATIVES, rows.work.skipped):
            return _select(model, _State(model, offers, rows, priors, patches))
    return _select(model, _State(model, narrow, rows, priors, patches)) if narrow else Selection(model)


def _select(model: Model, state: _State) -> Selection:
    state.admit_strong()
    state.drop_weak()
    return _with_doubts(_selection(model, state), state)


def _selection(model: Model, state: _State) -> Selection:
    chosen = state.chosen_model()
    # A prior that is right to a factor of two moves no estimate noticeably.
    sizes = (curve.keys[1] for curve in curves_among(chosen.nuisances))
    is_resized = any(not 1 / 2 < model.value(size) / chosen.value(size) < 2 for size in sizes)
    changed = is_resized or set(chosen.keys) != set(model.keys)
    return Selection(chosen if changed else model, changed)


def _with_doubts(selection: Selection, state: _State) -> Selection:
    doubtful = set[Key]()
    extra_covariances = []
    rival_covariances = []
    carried = dict[Key, float]()
    for place, weighed in state.weighed(range(len(state.offers))).items():
        offer = state.offers[place]
        if place in state.fitted:
            doubtful.update(() if weighed.is_certain else offer.parameters)
            continue
        if rival := weighed.rival_covariance():
            rival_covariances.append(rival)
        if extra := weighed.extra_covariance():
            extra_covariances.append(extra)
            if offer.is_intrinsic:
                carried[offer.parameters[0]] = offer.time_scale
    return replace(
        selection,
        doubtful=frozenset(doubtful),
        extra_covariances=tuple(extra_covariances),
        rival_covariances=tuple(rival_covariances),
        carried=tuple(carried.items()),
    )


class _State:
    """The likelihood to second order about the point at which all offers vanish, and the offers that are `fitted`."""

    def __init__(
        self,
        model: Model,
        offers: Sequence[Offer],
        rows: Rows,
        priors: Priors,
        patches: Sequence[Patch],
    ) -> None:
        self.offers = offers
        self.fitted = {place for place, offer in enumerate(offers) if offer.keys[0] in model.index}
        self._wider = model.adding(key for offer in offers for key in offer.keys).setting(
            {offer.curve.keys[0]: offer.time_scale for offer in offers if offer.curve}
        )
        self._columns = [np.array([self._wider.index[key] for key in offer.keys]) for offer in offers]
        self._priors = priors
        self._centre, self._precision = priors.around(self._wider, rows.window)

        local = linearise(self._wider, rows, patches)
        offered = np.zeros(len(self._wider.values))
        columns = np.concatenate(self._columns)
        offered[columns] = self._wider.values[columns]
        self._local = replace(
            local,
            model=self._wider.with_values(self._wider.values - offered),
            score=local.score + local.information @ offered,
        )
        # What a missing term adds to the scatter must not count as evidence.
        self._discounts = local.by_qubit(np.array(list(map(nuisance_discount, local.chi2))))
        self._noise = np.sqrt(local.information.diagonal())
        self._known: dict[int, Weighed] = {}
        self._overlaps: dict[int, float] = {}

    def admit_strong(self) -> None:
        """One family at a time, the most probable first, since two lookalikes have the same evidence."""
        waiting = [place for place, offer in enumerate(self.offers) if not offer.is_term]
        while weighed := self.weighed(waiting):
            strong = [place for place in waiting if place not in self.fitted and self._belongs(place)]
            if not strong:
                return
            best = self.offers[max(strong, key=lambda place: weighed[place].log_odds)].family
            others = {self.offers[place].family for place in strong} - {best}
            waiting = [place for place in waiting if self.offers[place].family in others]
            self._change(
                {place: weighed[place] for place in strong if self.offers[place].family == best}, fit=True
            )

    def drop_weak(self) -> None:
        """Two lookalikes can each be needless beside the other, so a qubit loses one offer at a time."""
        waiting = [place for place, offer in enumerate(self.offers) if offer.may_leave]
        while True:
            families = {self.offers[place].family for place in self.fitted.intersection(waiting)}
            weighed = self.weighed(
                [place for place, offer in enumerate(self.offers) if offer.family in families]
            )
            waiting = [place for place in weighed if place in self.fitted and not self._belongs(place)]
            if not waiting:
                return
            leaving = {}
            touched = set[int]()
            for place in sorted(waiting, key=lambda place: weighed[place].log_odds):
                if touched.isdisjoint(self.offers[place].support):
                    leaving[place] = weighed[place]
                    touched.update(self.offers[place].support)
            self._change(leaving, fit=False)

    def chosen_model(self) -> Model:
        curves = [place for place in self.fitted if self.offers[place].curve]
        families = {self.offers[place].family for place in curves}
        weighed = self.weighed([place for place, offer in enumerate(self.offers) if offer.family in families])
        sizes = {self.offers[p].parameters[1]: _prior_size(self.offers[p], weighed[p]) for p in curves}
        left_out = (offer for place, offer in enumerate(self.offers) if place not in self.fitted)
        return self._wider.setting(sizes).without([key for offer in left_out for key in offer.parameters])

    def weighed(self, places: Sequence[int]) -> dict[int, Weighed]:
        """The offers at these places, which make up whole families. Each is judged beside the fitted others."""
        if new := [place for place in places if place not in self._known]:
            precision = self._precision.copy()
            for place in set(range(len(self.offers))) - self.fitted:
                precision[self._columns[place]] = np.inf
            posterior = Posterior(self._local, self._centre, precision)
            alternatives: dict[int, Alternative] = {}
            for first in range(0, len(new), _CHUNK):
                scores = dict(self._scores(posterior, new[first : first + _CHUNK]))
                self._find_overlaps(scores)
                alternatives |= {place: self._alternative(place, own) for place, own in scores.items()}
            self._known |= zip(alternatives, weigh([*alternatives.values()]), strict=True)
        return {place: self._known[place] for place in places}

    def _belongs(self, place: int) -> bool:
        return self.offers[place].belongs_in_model(self._known[place])

    def _change(self, weighed: dict[int, Weighed], *, fit: bool) -> None:
        self.fitted = self.fitted | weighed.keys() if fit else self.fitted - weighed.keys()
        self._known = {}
        for place, own in weighed.items():
            if curve := self.offers[place].curve:
                weights = self.offers[place].typical / curve.block.typical
                spreads = _prior_size(self.offers[place], own) * weights
                self._precision[self._columns[place]] = spreads**-2

    def _scores(self, posterior: Posterior, places: list[int]) -> Iterator[tuple[int, EfficientScore]]:
        """Of each offer as if it alone were held at zero."""
        if held := [place for place in places if place not in self.fitted]:
            score, information, shifts = of_held_parameters(posterior, self._joined(held))
            for place, part in self._parts(held):
                yield place, EfficientScore(score[part], information[part, part], shifts[:, part])
        if fitted := [place for place in places if place in self.fitted]:
            # The estimates of fitted parameters, and their covariance C, say the same: C⁻¹ = F̃ + Λ.
            responses = posterior.responses(self._joined(fitted))
            for place, part in self._parts(fitted):
                columns = self._columns[place]
                inverse = np.linalg.inv(responses[columns, part])
                shifts = responses[:, part] @ inverse
                information = inverse - np.diag(self._precision[columns])
                yield place, EfficientScore(posterior.score @ shifts[posterior.free], information, shifts)

    def _joined(self, places: list[int]) -> NDArray[np.int64]:
        return np.concatenate([self._columns[place] for place in places])

    def _parts(self, places: list[int]) -> Iterator[tuple[int, slice]]:
        end = 0
        for place in places:
            yield place, slice(end, end := end + len(self._columns[place]))

    def _root(self, place: int) -> NDArray[np.float64]:
        """That of the offer's typical prior."""
        offer = self.offers[place]
        root = np.diag(offer.typical)
        if not offer.keys[0].one_sided:
            return root
        # Several shapes of one noise count as one, in the proportion that was fitted.
        values = np.abs(self._wider.values[self._columns[place]]) + 1e-12
        return root @ (values / values.sum())[:, None]

    def _alternative(self, place: int, efficient: EfficientScore) -> Alternative:
        offer = self.offers[place]
        root = self._root(place)
        directions = efficient.shifts @ root
        scatter = self._discounts[list(offer.support)].max() * self._overlaps.get(place, 1.0)
        moved = np.abs(directions).max(axis=1) * self._noise > TUNING.negligible_influence
        moved[self._columns[place]] = True
        discounted = EfficientScore(
            efficient.score / scatter, efficient.information / scatter, efficient.shifts[moved]
        )
        keys = [self._wider.keys[column] for column in np.flatnonzero(moved).tolist()]
        return Alternative.of(offer.family, discounted, root[None], keys, one_sided=offer.keys[0].one_sided)

    def _find_overlaps(self, scores: dict[int, EfficientScore]) -> None:
        """How many times overlapping patches count the same shots: a score's variance over its information.

        That hardly depends on which other offers are fitted, so it is found once.
        """
        roots = {place: self._root(place) for place in scores if place not in self._overlaps}
        if not (roots and len(self._local.sampled)):
            return
        directions = np.hstack([scores[place].shifts @ root for place, root in roots.items()])
        # On a chip, these offers move few of the parameters.
        own_noise = np.linalg.norm(directions * self._noise[:, None], axis=0)
        is_moved = np.abs(directions) * self._noise[:, None] > TUNING.negligible_influence * own_noise
        variances = self._local.score_variances(directions, np.flatnonzero(is_moved.any(axis=1)))
        end = 0
        for place, root in roots.items():
            variance = variances[end : (end := end + root.shape[1])].sum()
            information = np.trace(root.T @ scores[place].information @ root)
            self._overlaps[place] = max(float(variance / (information + 1e-9)), 1.0)


def _prior_size(offer: Offer, weighed: Weighed) -> float:
    """The width of a fitted curve's prior. It lies between a typical curve and the decay itself."""
    assert offer.curve is not None
    return TUNING.shape_prior_widening * min(offer.curve.block.typical * max(weighed.size, 1), 1.0)
