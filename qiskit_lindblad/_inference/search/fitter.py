"""One analysis's data and options, and the three moves that a search is made of.

`optimise` finds the best values of a model. `eliminate` drops its terms that are not significant. `add_nuisances`
adds the nuisance parameters that are. Each takes a posterior or a model and returns a new posterior.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..._data.shots import ShotData
from ..._forward.evolution import Evolution
from ..._forward.evolutions import evolution_class
from ..._forward.model import Key, Model
from ..._model.lindbladian import Lindbladian
from ..._noise.block import Block
from ..._noise.coupling_noise import COUPLING_NOISE
from ..._noise.crosstalk import CROSSTALK, JOINT_MISREADS
from ..._noise.decay import SHARED_DECAYS, DecayShape, Dephasing
from ..._noise.effects import NUISANCE_BLOCKS
from ..._noise.pulses import AXES
from ..._noise.slow_noise import SLOW_NOISE, noisy, slow_variance
from ..._noise.standard import PREPARATION, READOUT
from ..._noise.terms import Kind, Term, zz_term
from ..._pauli.labels import Z
from ..._tuning import TUNING
from ..alternatives.offers import Offers, near_misses
from ..alternatives.selection import Selection, admit, select_finally
from ..known import NOTHING, Known
from ..likelihood.patches import Patch, choose_patches
from ..likelihood.posterior import Posterior, Priors, optimise
from ..rows import Rows
from ..shortcuts import shortcuts
from ..too_wide import trial
from .drift import Drift, fit_drift
from .elimination import drop_insignificant
from .lines import add_lines
from .slow_noise import reshape_slow_noise
from .space import SearchSpace, SetAside


@dataclass(frozen=True, eq=False)
class Fitter:
    data: ShotData
    rows: Rows
    priors: Priors
    space: SearchSpace
    set_aside: SetAside
    add_terms: bool
    # Whether all qubits have slow frequency noise, or none. By default the evidence decides.
    slow_noise: bool | None
    report: Callable[[str], None]
    # A quick look between two rounds: only slow noise among the nuisance parameters, and no deep scan.
    survey: bool = False
    # The qubits whose settings are too narrow for a search.
    narrow: frozenset[int] = frozenset()
    # Expected terms that stay at zero until a lenient score test admits them.
    dormant: frozenset[Term] = frozenset()
    # The blocks that are taken to be absent unless the shots show them.
    assumed: frozenset[Block] = frozenset()
    # Those that another experiment has settled.
    settled: frozenset[Block] = frozenset()

    @classmethod
    def begin(
        cls,
        data: ShotData,
        space: SearchSpace,
        *,
        start: Lindbladian | None = None,
        search: bool = True,
        slow_noise: bool | None = None,
        preparation_error: NDArray[np.float64] | None = None,
        report: Callable[[str], None] = lambda _: None,
        survey: bool = False,
        known: Known = NOTHING,
    ) -> tuple[Fitter, Model]:
        """A fitter for the options of `fit`, and its first model."""
        width = data.num_qubits
        unit = _time_unit(data)
        has_overlapping_patches = width > evolution_class(data._settings).widest_register - known.by_pairs
        # Overlapping patches take their variances across rows, so few settings are split.
        least_rows = TUNING.score_groups if has_overlapping_patches else 0
        rows = Rows.from_data(data, unit=unit, min_rows=least_rows)
        evolution = rows.evolution
        set_aside = space.set_aside(rows)
        rows = known.applied_to(set_aside.masked(rows))

        model = Model.from_lindbladian(start or Lindbladian(num_qubits=width)).in_units(unit)
        held = evolution.held_blocks
        if preparation_error is not None:
            held += (PREPARATION,)
        priors = Priors(
            unit,
            dict(zip(model.terms, model.values, strict=False)),
            held,
            partial(_is_pinned, evolution, set_aside.qubits),
            evolution.largest_term,
            known.in_units(model, unit),
        )

        model = model.adding(companion for term in model.terms for companion in term.companions())
        dormant = space.dormant_terms(rows)
        if search:
            expected = [term for term in evolution.expected_terms() if term not in dormant]
            model = model.adding([*expected, *evolution.expected_nuisances()])
        if slow_noise:
            model = model.adding(map(slow_variance, range(width)))
        model[READOUT][:] = np.where(_swapped(rows), 1 - READOUT.centre, READOUT.centre)
        model[PREPARATION][:] = 0 if preparation_error is None else preparation_error
        model = model.setting({key: value for key, (value, _) in priors.measured.items()})
        fitter = cls(
            data, rows, priors, space, set_aside, search, slow_noise, report, survey, dormant=dormant
        )
        return replace(fitter, settled=known.blocks), model

    @property
    def test_slow(self) -> bool:
        return self.slow_noise is None

    @property
    def decay_shapes(self) -> tuple[DecayShape, ...]:
        """The decays that may depart from the exponential."""
        if self.survey:
            return ()
        shapes = self.rows.evolution.decay_shapes
        if self.slow_noise is False:
            return tuple(shape for shape in shapes if not isinstance(shape, Dephasing))
        return shapes

    @property
    def searched_blocks(self) -> list[Block]:
        """The nuisance parameters that come and go with the evidence."""
        optional = [
            block for block in NUISANCE_BLOCKS if block.description and block.searched and not self.survey
        ]
        if not self.survey and self.slow_noise is not False:
            optional.append(COUPLING_NOISE)
        blocks = [SLOW_NOISE, *optional] if self.test_slow else optional
        return [block for block in blocks if block not in self.settled]

    def may_add(self, term: Term) -> bool:
        """A qubit that was only swept can show a shift of its frequency, and nothing else for sure."""
        is_shift = term.only_z and term.kind == Kind.HAMILTONIAN
        return self.set_aside.qubits.isdisjoint(term.support) and (
            is_shift or self.narrow.isdisjoint(term.support)
        )

    def announce(self, action: str, model: Model, rows: Rows) -> None:
        unit = rows.settings.length_unit
        window = unit.show(rows.window * self.priors.unit)
        self.report(f"{action} {unit.noun}s up to {window}, {len(model.terms)} terms")

    def optimise(self, model: Model, rows: Rows) -> Posterior:
        """Optimise, including the shapes of slow noise."""
        if SLOW_NOISE in self.settled:
            return optimise(model, rows, self.priors)
        # A refit without echoes has little to tell two shapes by, and takes the structure as given.
        lean = not self.add_terms and not rows.settings.echoes.any()
        posterior = optimise(
            reshape_slow_noise(model, rows, TUNING.weak_evidence, lean=lean) or model, rows, self.priors
        )
        # On a chip a further look takes seconds, and the next window brings one anyway.
        for _ in range(0 if rows.singly else TUNING.most_attempts):
            reshaped = reshape_slow_noise(posterior.optimum(), rows, TUNING.certain_gain, lean=lean)
            if reshaped is None:
                break
            other = optimise(reshaped, rows, self.priors)
            extra = len(reshaped.keys) - len(posterior.model.keys)
            if other.least_cost() + TUNING.weak_evidence / 2 * max(extra, 1) >= posterior.least_cost():
                break
            posterior = other
        return posterior

    def lenient(self, rows: Rows) -> frozenset[Term]:
        """The terms that are carried without being significant, if they stand out from the noise at all."""
        return self.dormant if rows.is_provisional else frozenset(rows.evolution.expected_terms())

    def _always_fitted(self, model: Model, rows: Rows) -> list[Term]:
        """The expected terms, but for those of driven qubits where many shots would show them.

        Terms that such a qubit lacks only blur its real ones. In few shots, its ordinary noise can be there and not
        stand out, and other terms would then take its part with small error bars.
        """
        driven = set[int]()
        if self.rows.shots.sum() > 4 * TUNING.few_shots:
            driven = rows.evolution.driven_qubits(model, max(rows.window, 1))
        expected = rows.evolution.expected_terms()
        return [term for term in expected if driven.isdisjoint(term.support) and term not in self.dormant]

    def _unresolved(self, posterior: Posterior, rows: Rows, kept: set[Term]) -> list[Term]:
        """The ordinary rates that a driven qubit may well have, though they do not stand out.

        A fast drive leaves only their sum known. Dropping one would give that sum to another, with its small error.
        """
        model = posterior.model
        rates = [t for t in model.terms if t.kind == Kind.RATE and t.is_idle and t not in kept]
        if not rates or shortcuts(model.width).plenty_of_shots:
            return []
        columns = np.array([model.index[term] for term in rates])
        errors = np.sqrt(posterior.responses(columns)[columns].diagonal()) * max(rows.window, 1)
        return [term for term, error in zip(rates, errors, strict=True) if error > TUNING.negligible_change]

    def eliminate(
        self, posterior: Posterior, rows: Rows, widening: Mapping[Key, float] | None = None
    ) -> Posterior:
        """Drop and refit until every unexpected term holds, with its variance times its `widening`."""
        may_restore = self.add_terms
        while True:
            model = posterior.model
            expected = self._always_fitted(model, rows)
            # Noise in a short window can pass for such a field. Once that is gone, the qubit gets its terms back.
            if may_restore and any(term not in model.index for term in expected):
                posterior = optimise(posterior.optimum().adding(expected), rows, self.priors)
                may_restore = False
                continue
            factors = np.array([(widening or {}).get(key, 1.0) for key in model.keys])
            keep = {*expected, *self._unresolved(posterior, rows, set(expected))}
            smaller = drop_insignificant(posterior, factors, keep, self.lenient(rows))
            if smaller is None:
                return posterior
            posterior = optimise(smaller, rows, self.priors)

    def add_nuisances(self, posterior: Posterior, rows: Rows, suspects: Collection[Patch] = ()) -> Posterior:
        """Add the nuisance parameters that the shots call for.

        The same posterior comes back if there are none. The pairs `suspects` are tested beside the fit's patches.
        """
        self.announce("looking for nuisance parameters in", posterior.model, rows)
        patches = choose_patches(posterior.model, rows)
        patches += sorted(pair for pair in suspects if not any({*pair} <= {*patch} for patch in patches))
        blocks = [block for block in self.searched_blocks if block is not AXES]
        # A gross misfit admits only its largest causes at a time.
        for _ in range(TUNING.most_alternations):
            before = posterior
            posterior = self._add_if_significant(before, rows, blocks, patches)
            if posterior is before or before.local.dispersion().max() < TUNING.gross_misfit:
                break
        return posterior

    def add_misreads(self, posterior: Posterior, rows: Rows, suspects: Collection[Patch]) -> Posterior:
        """As `add_nuisances`, for the readout of these pairs alone."""
        blocks = [block for block in self.searched_blocks if block in (CROSSTALK, JOINT_MISREADS)]
        return self._add_if_significant(posterior, rows, blocks, sorted(suspects), locally=True)

    def add_drift(self, posterior: Posterior, rows: Rows) -> tuple[Posterior, Rows]:
        # Far from the optimum, anything looks like drift.
        if rows.evolution.always_fits_drift and not self.survey and not posterior.unfinished:
            posterior, rows, _ = self.follow_drift(
                posterior, rows, TUNING.most_alternations, TUNING.large_gain
            )
        return posterior, rows

    def shape_decays(self, posterior: Posterior, rows: Rows) -> Posterior:
        """Give each decay the freedom that the evidence asks for."""
        patches = choose_patches(posterior.model, rows)
        return self._add_if_significant(posterior, rows, [*self.decay_shapes], patches)

    def add_lines(self, posterior: Posterior, rows: Rows) -> Posterior:
        """Look for a second line in each qubit's spectrum."""
        if self.slow_noise is False or self.survey or not rows.evolution.precesses_freely:
            return posterior
        lined = add_lines(posterior.optimum(), rows, range(rows.width))
        if lined is None:
            return posterior
        refitted = optimise(lined, rows, self.priors)
        return refitted if refitted.least_cost() < posterior.least_cost() else posterior

    def add_slow_noise(self, posterior: Posterior, rows: Rows) -> Posterior:
        """Test each qubit for slow noise in its own outcomes, which is cheap enough for every window."""
        return self._add_if_significant(
            posterior, rows, [SLOW_NOISE], [(q,) for q in range(posterior.model.width)]
        )

    def free_axes(self, posterior: Posterior, rows: Rows) -> Posterior:
        """Let each preparation and basis tilt by itself, where our own pulses do not explain them."""
        width = posterior.model.width
        # So many columns are affordable only in single qubits' outcomes.
        patches = (
            [tuple(range(width))]
            if width <= rows.evolution.widest_register
            else [(qubit,) for qubit in range(width)]
        )
        return self._add_if_significant(posterior, rows, [*{AXES} - self.settled], patches)

    def follow_drift(
        self, posterior: Posterior, rows: Rows, rounds: int, enough: float = 0.0
    ) -> tuple[Posterior, Rows, Drift]:
        """Fit the drift and the model alternately, for at most so many `rounds`.

        It ends when the drift stays put, or after a change of less than `enough` in χ², which was linear.
        """
        for _ in range(rounds):
            drift = fit_drift(posterior.optimum(), rows, self.priors, self.space)
            if drift.change < TUNING.drift_converged:
                break
            start = drift.adjusted(posterior.optimum())
            drift.shifts.clear()
            rows = rows.with_drift(
                {key: trajectory.deviation for key, trajectory in drift.trajectories.items()}
            )
            posterior = optimise(start, rows, self.priors)
            if drift.change < enough or rows.work.is_spent:
                break
        return posterior, rows, drift

    def final_selection(self, model: Model, rows: Rows, missed: Collection[Term]) -> Selection:
        """Weigh all that might be there: what to fit, and what the rest adds to the covariance.

        The terms `missed` have fallen just short of the threshold.
        """
        offers = self._offers(model, rows)
        missed = [term for term in missed if term not in model.index]
        terms = [*near_misses(missed, rows.window)]
        if self.add_terms:
            distant = (offer for offer in offers.distant_shifts() if offer.keys[0] not in missed)
            terms += (offer for offer in distant if self.may_add(zz_term(*offer.support)))
        always_fitted = [block for block in NUISANCE_BLOCKS if not (block.searched or block in self.settled)]
        blocks = [*self.searched_blocks, *always_fitted, *self.decay_shapes]
        # A chip's search goes by single qubits, and only its last fit by pairs, which cost several times more.
        by_pairs = [block for block in blocks if rows.singly and block in (JOINT_MISREADS, *SHARED_DECAYS)]
        patches = choose_patches(model, rows, missed)
        own = offers.of_blocks([block for block in blocks if block not in by_pairs], patches)
        # So many columns are dear, and `free_axes` has found where they are wanted.
        own = [offer for offer in own if offer.family.name is not AXES or offer.keys[0] in model.index]
        selection = select_finally(model, [*own, *terms], rows, self.priors, patches)
        if not by_pairs:
            return selection
        model = selection.model
        rows = rows.by_pairs()
        patches = choose_patches(model, rows)
        shared = self._offers(model, rows).of_blocks(by_pairs, patches)
        return selection.then(select_finally(model, shared, rows, self.priors, patches))

    def _offers(self, model: Model, rows: Rows) -> Offers:
        return Offers(model, rows, self.priors.unit, self.assumed)

    def _add_if_significant(
        self,
        posterior: Posterior,
        rows: Rows,
        blocks: Sequence[Block],
        patches: Sequence[Patch],
        *,
        locally: bool = False,
    ) -> Posterior:
        """`locally` leaves out what lies beyond the `patches`."""
        if rows.work.is_spent or not blocks:
            return posterior
        model = posterior.optimum()
        offers = self._offers(model, rows).of_blocks(blocks, patches)
        if locally:
            offers = [offer for offer in offers if tuple(sorted(offer.support)) in patches]
        if all(offer.keys[0] in model.index and not offer.curve for offer in offers):
            return posterior
        # A pulse's strings can carry a wide light cone over its limit. The final selection offers it again.
        with trial():
            selection = admit(model, offers, rows, self.priors, patches)
            # Only new slow noise has a shape to find, which on a chip takes seconds.
            if len(noisy(selection.model.nuisances)) > len(noisy(model.nuisances)):
                return self.optimise(selection.model, rows)
            if selection.changed:
                return optimise(selection.model, rows, self.priors)
        return posterior


def _is_pinned(evolution: Evolution, set_aside: frozenset[int], term: Term) -> bool:
    return evolution.pinned(term) or not set_aside.isdisjoint(term.support)


def _swapped(rows: Rows) -> NDArray[np.bool_]:
    """The qubits that read the opposite of their preparation at first. No fit crosses from one sign to the other."""
    settings = rows.settings
    first = rows.times == rows.times[0]
    resting = first & (rows.times == 0) & (settings.phases is None)
    ideal = rows.evolution.ideal(settings)
    matched = (ideal != 0) & ((settings.bases == Z) | resting[:, None])
    agreement = rows.means * ideal * matched
    early, late = (
        agreement[part].sum(axis=0) / matched[part].sum(axis=0).clip(1) for part in (first, ~first)
    )
    # A qubit that has already decayed would read so at later delays too.
    return (early < -0.5) & (late > early + 0.1)


def _time_unit(data: ShotData) -> float:
    """The delay below which nearly all the shots that waited lie."""
    times = data._settings.lengths
    waited = data._settings.lengths > 0
    if not waited.any():
        return 1e-6
    return float(
        np.quantile(times[waited], TUNING.unit_share, weights=data.shots[waited], method="inverted_cdf")
    )
