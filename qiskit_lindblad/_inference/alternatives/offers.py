"""The alternatives that are parameters: where each may be, and how large it typically is.

Each block states its own prior. An offer adapts that to one qubit or pair, for example by the qubit's own decay time.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._forward.model import Key, Model
from ..._noise.block import Block, Nuisance
from ..._noise.coupling_noise import COUPLING_NOISE
from ..._noise.decay import (
    ECHO_DECAY,
    LEAKAGE,
    RAMSEY_DECAY,
    RELAXATION_DECAY,
    SHARED_DECAYS,
    SHARED_RAMSEY_DECAY,
    Curve,
    DecayShape,
    curves_among,
)
from ..._noise.slow_noise import NONE, SLOW_NOISE, noisy, slow_variance
from ..._noise.terms import Kind, Term, zz_term
from ..._pauli.labels import Z, next_neighbours
from ..._tuning import TUNING
from ..likelihood.patches import Patch
from ..rows import Rows
from .weighing import Family, Weighed


class Offer(NamedTuple):
    """Parameters that are there together or not at all, with the typical rms of each.

    Attributes:
        curve: The curve whose free coefficients they are, if any.
        time_scale: That curve's τ.
        is_expected: Whether it is fitted unless the evidence is against it.
    """

    family: Family
    keys: tuple[Key, ...]
    typical: NDArray[np.float64]
    curve: Curve | None = None
    time_scale: float = 0.0
    is_expected: bool = False

    @property
    def support(self) -> tuple[int, ...]:
        return self.keys[0].support

    def belongs_in_model(self, weighed: Weighed) -> bool:
        return weighed.is_strong or (self.is_expected and weighed.log_odds > 0)

    @property
    def is_term(self) -> bool:
        return isinstance(self.keys[0], Term)

    @property
    def is_intrinsic(self) -> bool:
        """Whether it is noise of the qubits themselves, on which their decay times depend."""
        return isinstance(key := self.keys[0], Nuisance) and key.block.intrinsic

    @property
    def may_leave(self) -> bool:
        return isinstance(key := self.keys[0], Nuisance) and key.block.searched

    @property
    def parameters(self) -> Sequence[Key]:
        """The `keys`, with a curve's hyperparameters."""
        return self.curve.keys if self.curve else self.keys


class Offers:
    """What might be there beside one model. Times count in `unit`.

    The `assumed` blocks are taken to be absent unless the shots show them.
    """

    def __init__(self, model: Model, rows: Rows, unit: float, assumed: Collection[Block] = ()) -> None:
        self._model = model
        self._rows = rows
        self._unit = unit
        self._assumed = assumed
        self._window = rows.window or 1.0
        self._rates = model.axis_rates()
        # The decay of a driven qubit is no exponential to begin with.
        self._driven = rows.evolution.driven_qubits(model, self._window)
        self._curves = set(curves_among(model.nuisances))
        self._slow = {nuisance.support[0] for nuisance in noisy(model.nuisances)}
        self._slow.update(curve.support[0] for curve in self._curves if curve.block is RAMSEY_DECAY)
        pairs = (term for term in model.terms if term.kind == Kind.HAMILTONIAN and len(term.left) == 2)
        self._coupled = {term.support for term in pairs}

    def of_blocks(self, blocks: Sequence[Block], patches: Sequence[Patch]) -> list[Offer]:
        """Each block on every qubit, or on the pairs that are coupled or within a patch."""
        pairs = sorted(self._coupled.union(*(combinations(patch, 2) for patch in patches)))
        offers: list[Offer] = []
        for block in blocks:
            if isinstance(block, DecayShape):
                offers += map(self._of_curve, self._possible_curves(block, patches))
            else:
                offers += (offer for offer in self._of_block(block, pairs) if offer.typical.any())
        return offers

    def distant_shifts(self) -> Iterator[Offer]:
        """A ZZ shift between two qubits that share a neighbour. Unseen, it moves their detunings."""
        shifts = self._rows.evolution.ordinary_couplings(self._model)
        if not (shifts and self._rows.evolution.precesses_freely):
            return
        typical = TUNING.distant_shift * np.median([abs(self._model.value(term)) for term in shifts])
        # Among many partners there is no telling which shifts are the distant ones.
        for pair in next_neighbours((term.support for term in shifts), TUNING.most_partners):
            if pair not in self._coupled:
                yield Offer(Family("distant shift", 1 / 2), (zz_term(*pair),), np.array([typical]))

    def _of_block(self, block: Block, pairs: Sequence[Patch]) -> Iterator[Offer]:
        model = self._model
        groups = {
            group[0].support: group for group in block.candidates(model.width, pairs, self._rows.settings)
        }
        fitted = defaultdict[tuple[int, ...], list[Nuisance]](list)
        for nuisance in model.nuisances:
            if nuisance.block is block and nuisance.part != NONE:
                fitted[nuisance.support].append(nuisance)
        for support, group in (groups | fitted).items():
            is_usual = len(support) == 1 or support in self._coupled
            if block.intrinsic:
                is_usual = is_usual and self._driven.isdisjoint(support)
            typical = np.broadcast_to(self._typical(block, support), len(group))
            yield Offer(self._family(block, is_usual), tuple(group), typical)

    def _typical(self, block: Block, support: tuple[int, ...]) -> float | NDArray[np.float64]:
        if block is SLOW_NOISE:
            return 2 * block.typical / self._decay_time(support, 0.0) ** 2
        if block is COUPLING_NOISE:
            is_free = self._rows.evolution.precesses_freely and self._driven.isdisjoint(support)
            # Only long echoes tell it from the qubits' own slow noise.
            is_free &= not self._rows.is_provisional
            return is_free * (block.typical * self._model.value(zz_term(*support))) ** 2
        return block.typical * self._unit**block.power * np.array(block.relative_sizes, float)

    def _family(self, block: Block, is_usual: bool) -> Family:
        return Family(block, block.chance if is_usual and block not in self._assumed else 0.0)

    def _possible_curves(self, block: DecayShape, patches: Sequence[Patch]) -> list[Curve]:
        """Also those that no setting shows, since they bear on the figures that are extrapolated."""
        supports: list[tuple[int, ...]] = [(qubit,) for qubit in range(self._model.width)]
        if block is RELAXATION_DECAY:
            supports = [
                (q,) for (q,) in supports if self._rates[q, Z - 1] * self._window > self._rows.tolerance
            ]
        elif block in SHARED_DECAYS:
            # Noise that two qubits share is slow noise of each, and what an echo leaves of it is there without one too.
            pairs = sorted({pair for patch in patches for pair in combinations(patch, 2)})
            supports = [pair for pair in pairs if self._slow.issuperset(pair)]
            if block is not SHARED_RAMSEY_DECAY:
                supports = [pair for pair in supports if Curve(SHARED_RAMSEY_DECAY, pair) in self._curves]
        possible = {Curve(block, support) for support in supports if self._driven.isdisjoint(support)}
        fitted = {curve for curve in self._curves if curve.block is block}
        return sorted(possible | fitted, key=lambda curve: curve.support)

    def _of_curve(self, curve: Curve) -> Offer:
        block = curve.block
        # A Ramsey envelope first departs from the exponential by slow noise, which its curve only corrects.
        is_usual = block is not RAMSEY_DECAY or curve.support[0] in self._slow
        family = self._family(block, is_usual and (len(curve.support) == 1 or curve.support in self._coupled))
        time_scale = self._model.value(curve.keys[0]) or self._time_scale(curve)
        if block is ECHO_DECAY and not self._is_plain_echo(curve.support[0], time_scale):
            family = Family(block, block.chance)
        weights = {key: own for key, own in zip(curve.coefficients, block.weights, strict=True) if own}
        typical = block.typical * np.array([*weights.values()])
        # Slow noise shows that a qubit is not Markovian. Its Ramsey signal must then not decide its other decay times.
        is_expected = block in (ECHO_DECAY, RELAXATION_DECAY) and curve.support[0] in self._slow
        # A short window does not show the time scale that a curve would keep.
        is_expected &= not self._rows.is_provisional
        return Offer(family, tuple(weights), typical, curve, time_scale, is_expected)

    def _is_plain_echo(self, qubit: int, time_scale: float) -> bool:
        """Whether an exponential may be assumed: the echo was measured to its 1/e time, and no noise is slow."""
        longest = self._rows.times[self._rows.settings.echoed[:, qubit]].max(initial=0)
        return longest >= time_scale and qubit not in self._slow

    def _time_scale(self, curve: Curve) -> float:
        """The time in which the signal that a curve modifies falls to 1/e."""
        if curve.block is RELAXATION_DECAY:
            return float(1 / self._rates[curve.support[0], Z - 1])
        if curve.block is LEAKAGE:
            return self._window
        variances = [max(self._model.value(slow_variance(qubit)), 0) for qubit in curve.support]
        is_refocused = curve.block not in (RAMSEY_DECAY, SHARED_RAMSEY_DECAY)
        return self._decay_time(curve.support, 0.0 if is_refocused else float(np.mean(variances)))

    def _decay_time(self, qubits: tuple[int, ...], variance: float) -> float:
        """The root t of rate · t + variance · t²/2 = 1, as far as the window can tell."""
        rate = self._rates[list(qubits), :2].sum() / 2
        speed = (rate + np.sqrt(rate**2 + 2 * variance)) / 2
        return float(1 / max(speed, 1 / (TUNING.growth * self._window)))


def near_misses(terms: Collection[Term], window: float) -> Iterator[Offer]:
    """The terms that fell just short of the threshold. Nothing speaks for them but their own scores."""
    for term in terms:
        yield Offer(Family(term, 0.0), (term,), np.array([TUNING.negligible_change / (window or 1.0)]))
