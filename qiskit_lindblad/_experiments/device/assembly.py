"""From the fits of idle qubits and of layers to each effect once.

A layer's error holds the idle dynamics during its gates. With each gate U at the middle of its time, that is

    L_layer = Σ_gates L_gate + t_before · U L_idle U† + t_after · L_idle,

which is solved for the gates' own terms. Each term goes to the instruction that it touches or is next to.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise, product

import numpy as np

from ..._data.device import DeviceRun, Native
from ..._data.origin import Origin
from ..._forward.layers.rule import is_hidden, is_pinned
from ..._forward.model import Key
from ..._noise.crosstalk import CROSSTALK, JOINT_MISREADS
from ..._noise.decay import RAMSEY_DECAY, Curve
from ..._noise.exchange import EXCHANGE, TYPICAL_SWAP
from ..._noise.second_line import LINES, line_factor
from ..._noise.slow_noise import GAUSSIAN, TELEGRAPH, slow_variance
from ..._noise.standard import PREPARATION, READOUT
from ..._noise.terms import Kind, Term, idle_terms
from ..._pauli.labels import Pauli, X, Y, Z
from ..._prediction.noise import INDEPENDENT, ZERO, DeviceNoise, JointMisread, Linear, SlowDetuning
from ..._results.derived.terms import CLEAR, RESOLVED
from ..._results.error_bars import significance
from ..._results.fit_record import Fit
from ..idle.attributes import IdleAttributes
from ..layer.attributes import LayerAttributes

# A coherent term that was not found is about this many radians at most, however large its error bar.
_UNSEEN_ANGLE = 3e-3


def parameter(fit: Fit, number: int, key: Key) -> Linear:
    """Of the fit with this number; zero if it lacks the parameter."""
    return (
        Linear(fit.model.value(key), {(number, fit.model.index[key]): 1.0})
        if key in fit.model.index
        else ZERO
    )


def slow_detuning(idle: Fit, position: int, seconds: float) -> SlowDetuning:
    """Other departures from an exponential count as the Gaussian noise that gives the same Ramsey signal by then."""
    model = idle.model
    seconds = max(seconds, 1e-9)
    variances = [parameter(idle, 0, slow_variance(position, GAUSSIAN))]
    curve = Curve(RAMSEY_DECAY, (position,))
    if time_scale := model.value(curve.keys[0]):
        functions = RAMSEY_DECAY.functions(seconds, time_scale).tolist()
        pairs = zip(curve.coefficients, functions, strict=True)
        variances += [parameter(idle, 0, key).times(2 * own / seconds**2) for key, own in pairs]
    factor = 1 + 0j
    for block in LINES:
        share, offset = map(model.value, block.on(position))
        factor *= complex(
            line_factor(share, offset, np.array(seconds)) * np.exp(-1j * block.origin * offset * seconds)
        )
    variances.append(Linear(-2 * math.log(max(abs(factor), 1e-3)) / seconds**2))
    telegraph = parameter(idle, 0, slow_variance(position, TELEGRAPH))
    return SlowDetuning(float(np.angle(factor)) / seconds, Linear.sum(variances), telegraph)


def assemble(origin: Origin, idle: IdleAttributes, layers: Sequence[LayerAttributes]) -> DeviceNoise:
    run = origin.device
    assert run is not None
    fit = idle._fit
    qubits = origin.qubits
    kept = (term for term in fit.model.terms if term not in fit.carried or not term.right)
    terms = {term: parameter(fit, 0, term) for term in kept if not (term.is_idle and term.kind == Kind.REAL)}
    dampings = (idle_terms(position)[-1] for position in range(len(qubits)))
    terms |= {term: parameter(fit, 0, term) for term in dampings}
    covariances = [own._fit.covariance for own in (idle, *layers)]
    blank = DeviceNoise(qubits, run.clock, {}, {}, {}, {}, covariances=covariances)

    errors: dict[Native, dict[Term, Linear]] = {}
    swaps: dict[Native, float] = {}
    failed: dict[Native, str] = {}
    for number, layer in enumerate(layers):
        own = _Layer(origin, run, number, layer, terms, blank)
        errors |= {native: _placed(found, qubits) for native, found in own.errors().items()}
        swaps |= own.unseen_swaps()
        failed |= dict.fromkeys(
            own.undetermined, "Its layer's shots leave it undetermined, as on a dead gate"
        )

    preparation = {}
    misreads = {}
    for position, qubit in enumerate(qubits):
        # The fit's SPAM errors hold those of the two `sx` at either end. Two of a jump's three axes flip a qubit.
        rates = errors.get(Native("sx", (qubit,)), {}).items()
        pulses = Linear.sum(size for t, size in rates if t.kind == Kind.RATE and t.support == (qubit,)).times(
            -4 / 3
        )
        keys = [*PREPARATION.on(position), *READOUT.on(position)]
        preparation[qubit], up, down = (Linear.sum([parameter(fit, 0, key), pulses]) for key in keys)
        preparation[qubit], up, down = _not_negative(preparation[qubit], up, down)
        misreads[qubit] = up, down
        for native in (own for own in errors if "reset" in own.name and own.qubits == (qubit,)):
            flips = errors[native][_flip(qubit)]
            errors[native][_flip(qubit)] = _at_least_zero(Linear.sum([flips, preparation[qubit]]))

    unknown = (
        q
        for q in qubits
        if math.inf in (idle.detuning[q].stderr, idle._terms.combine(idle._terms.relaxation(q)).stderr)
    )
    return DeviceNoise(
        qubits,
        run.clock,
        _placed(terms, qubits),
        errors,
        preparation,
        misreads,
        list(_joint_misreads(fit, qubits)),
        partial(_slow_of_qubit, fit, qubits),
        swaps,
        failed,
        frozenset(unknown),
        covariances,
    )


class _Layer:
    """One layer's instructions, on positions. `idle` holds the idle terms, and `noise` the fits' covariances."""

    def __init__(
        self,
        origin: Origin,
        run: DeviceRun,
        index: int,
        result: LayerAttributes,
        idle: Mapping[Term, Linear],
        noise: DeviceNoise,
    ) -> None:
        self._result = result
        self._fit = result._fit
        self._number = index + 1
        self._clifford = result._figures.clifford
        self._idle = idle
        self._noise = noise
        self._seconds = run.seconds(index)
        self._positions = {qubit: position for position, qubit in enumerate(origin.qubits)}
        gates = run.layers[index].gates
        self._owners = {
            self._positions[q]: Native.of(gate.name, gate.qubits) for gate in gates for q in gate.qubits
        }
        self._near = defaultdict[int, set[int]](set)
        for pair in origin.coupled_positions() or product(self._positions.values(), self._owners):
            for a, b in pair, pair[::-1]:
                self._near[a].add(b)
        self.undetermined = {
            Native.of(gate.name, gate.qubits)
            for gate in gates
            if result.gates[gate.qubits].infidelity.stderr == math.inf
        }

    def errors(self) -> dict[Native, dict[Term, Linear]]:
        found: dict[Native, dict[Term, Linear]] = {native: {} for native in self._owners.values()}
        for term, size in self._further().items():
            owners = self._owners_of(term.support)
            is_own = len(owners) == 1 and self._owners.keys() >= set(term.support)
            score = significance(self._noise.estimate(size))
            if term.kind == Kind.RATE and not is_own and (score < RESOLVED or size.value < 0):
                size = size._replace(value=0.0)
            if (term.right or not owners) and score < CLEAR:
                continue
            owners = owners or self._nearest(term.support)
            for owner in owners:
                found[owner][term] = size.times(1 / len(owners))
        for native, terms in found.items():
            own = {self._positions[qubit] for qubit in native.qubits}
            found[native] = self._shared(_keeping_their_sum(terms, own)) | self._of_collapse(native)
        for (a, b), angle in self._result._figures.exchanges().items():
            # Its phase in a circuit is not known, so it acts as its twirl.
            for term in (Term(Kind.RATE, ((a, p), (b, q))) for p, q in product((X, Y), repeat=2)):
                terms = found[self._owners[a]]
                terms[term] = Linear.sum([terms.get(term, ZERO), Linear(angle.value**2 / 8)])
        return {native: terms for native, terms in found.items() if native not in self.undetermined}

    def unseen_swaps(self) -> dict[Native, float]:
        """The size of each |z|.

        The rms of one that was not found is that of rare large swaps. An error bar is for the usual case, so it counts
        as a typical swap at most.
        """
        model = self._fit.model
        fitted = EXCHANGE.fitted_pairs(model.nuisances)
        sizes = {}
        for pair in dict.fromkeys(key.support for key in model.keys[model.blocks[EXCHANGE]] if key.support):
            parts = [
                self._noise.estimate(parameter(self._fit, self._number, key))
                for key in EXCHANGE.amplitude(pair)
            ]
            size = math.sqrt(sum(part.value**2 + part.stderr**2 for part in parts))
            sizes[self._owners[pair[0]]] = size if pair in fitted else min(size, TYPICAL_SWAP)
        return sizes

    def _further(self) -> dict[Term, Linear]:
        """The layer's terms less the idle dynamics. The first of a rate's relatives stands for their sum."""
        parts = defaultdict[Term, list[Linear]](list)
        for term in self._fit.model.terms:
            if not is_pinned(term, self._clifford) and not (term.right and term in self._fit.carried):
                parts[self._standing_for(term)].append(parameter(self._fit, self._number, term))
        for term, size in self._idle.items():
            for image, weight in self._images(term):
                if (own := self._standing_for(image)) in parts:
                    parts[own].append(size.times(-weight))
        further = {term: Linear.sum(own) for term, own in parts.items()}
        for term, size in further.items():
            if term.kind == Kind.HAMILTONIAN and term in self._fit.carried:
                share = 1 / (1 + (self._noise.estimate(size).stderr / _UNSEEN_ANGLE) ** 2)
                further[term] = size.times(math.sqrt(share))._replace(value=share * size.value)
        # Relaxation beyond the idle one is known only where the instruction keeps Z.
        return {term: size for term, size in further.items() if not term.right or self._keeps_z(term)}

    def _standing_for(self, term: Term) -> Term:
        return Term(Kind.RATE, self._clifford.relatives(term.left)[0]) if term.kind == Kind.RATE else term

    def _keeps_z(self, term: Term) -> bool:
        own = ((term.support[0], Z),)
        return term.is_idle and term.kind == Kind.IMAG and self._clifford.image(own) == (1, own)

    def _images(self, term: Term) -> Iterator[tuple[Term, float]]:
        """An idle term as it stands at the end of the layer, with the seconds for which it counts as each."""
        if term.right:
            # A two-qubit gate spreads X and Y for half of the time, and that half is not fitted.
            is_spread = len(self._clifford.relatives(term.left)[-1]) > 1
            yield term, self._seconds / (1 + is_spread)
            return
        # A reset qubit is in |0⟩ in all layers but the first.
        pauli = tuple(letter for letter in term.left if letter[0] not in self._clifford.reset)
        if not pauli or any(code != Z for position, code in term.left if position in self._clifford.reset):
            return
        blocks = self._clifford.split(pauli)
        middles = {block: self._middle(self._clifford.actions[block].positions[0]) for block in blocks}
        for start, end in pairwise(sorted({0.0, self._seconds, *middles.values()})):
            options = [self._turned(block, index, middles[block] > start) for block, index in blocks.items()]
            for choice in product(*options):
                image = Term(term.kind, tuple(sorted(letter for letters, _ in choice for letter in letters)))
                amplitude = math.prod(own for _, own in choice)
                if not is_hidden(image, self._clifford):
                    yield image, (end - start) * amplitude ** (1 + (term.kind == Kind.RATE))

    def _middle(self, position: int) -> float:
        """When the qubit's gate acts. It ends with the layer."""
        durations = self._noise.clock.durations
        return self._seconds - durations[self._owners[position]] / 2 if position in self._owners else 0.0

    def _turned(self, block: int, index: int, is_before: bool) -> list[tuple[Pauli, float]]:
        action = self._clifford.actions[block]
        if not is_before:
            return [(action.string(index), 1.0)]
        column = action.transfer[:, index]
        return [
            (action.string(image), float(column[image])) for image in np.flatnonzero(column.round(9)).tolist()
        ]

    def _owners_of(self, positions: Sequence[int]) -> list[Native]:
        touched = self._owners.keys() & positions
        beside = self._owners.keys() & set[int]().union(*(self._near[position] for position in positions))
        # Far from an instruction, a coupling of two other qubits has no reason to change.
        return sorted(
            {self._owners[position] for position in touched or (beside if len(positions) == 1 else ())}
        )

    def _nearest(self, positions: Sequence[int]) -> list[Native]:
        reached = set(positions)
        while not (found := reached & self._owners.keys()):
            wider = reached.union(*(self._near[position] for position in reached))
            reached = wider if wider != reached else set(self._owners)
        return sorted({self._owners[position] for position in found})

    def _shared(self, terms: Mapping[Term, Linear]) -> dict[Term, Linear]:
        """Each sum of rates in even shares. Any other shares are as likely, which gives their covariance."""
        found = {term: size for term, size in terms.items() if term.kind != Kind.RATE}
        for term in terms.keys() - found.keys():
            members = self._clifford.relatives(term.left)
            count = len(members)
            spread = terms[term].value / math.sqrt(count * (count + 1))
            for member in members:
                slopes: dict[tuple[int, Hashable], float] = {
                    (INDEPENDENT, (self._number, own)): spread * ((own == member) - 1 / count)
                    for own in members
                }
                doubt = Linear(0.0, slopes if count > 1 and spread else {})
                found[Term(Kind.RATE, member)] = Linear.sum([terms[term].times(1 / count), doubt])
        return dict(sorted(found.items()))

    def _of_collapse(self, native: Native) -> dict[Term, Linear]:
        """A reset's flips beyond those of the preparation."""
        if (excess := self._result._excess_flips.get(native.qubits[0])) is None:
            return {}
        return {
            _flip(self._positions[native.qubits[0]]): Linear(
                excess.value, {(INDEPENDENT, native): excess.stderr}
            )
        }


def _keeping_their_sum(terms: Mapping[Term, Linear], own: set[int]) -> dict[Term, Linear]:
    """No rate on the instruction's own qubits stays negative. The others give way, since the sum is known best."""
    rates = {t: size.value for t, size in terms.items() if t.kind == Kind.RATE and own.issuperset(t.support)}
    positive = sum(max(rate, 0) for rate in rates.values())
    factor = max(sum(rates.values()), 0) / positive if positive else 0.0
    return {
        **terms,
        **{term: terms[term]._replace(value=factor * max(rate, 0)) for term, rate in rates.items()},
    }


def _not_negative(preparation: Linear, up: Linear, down: Linear) -> tuple[Linear, Linear, Linear]:
    """Only the sum of preparation and readout error is well known, so the one makes room for the other."""
    moved = min(preparation.value, 0) or -min(up.value, down.value, 0)
    shifts = -moved, moved, moved
    first, second, third = (
        _at_least_zero(own._replace(value=own.value + shift))
        for own, shift in zip((preparation, up, down), shifts, strict=True)
    )
    return first, second, third


def _at_least_zero(number: Linear) -> Linear:
    return number._replace(value=max(number.value, 0.0))


def _flip(qubit: int) -> Term:
    return Term(Kind.RATE, ((qubit, X),))


def _placed(terms: Mapping[Term, Linear], qubits: Sequence[int]) -> dict[Term, Linear]:
    moved = ((*term.relabelled(qubits), size) for term, size in terms.items())
    return {term: size.times(sign) for term, sign, size in moved}


def _slow_of_qubit(idle: Fit, qubits: tuple[int, ...], qubit: int, seconds: float) -> SlowDetuning:
    return slow_detuning(idle, qubits.index(qubit), seconds)


def _joint_misreads(idle: Fit, qubits: Sequence[int]) -> Iterator[JointMisread]:
    for key in idle.model.nuisances:
        if key.block in (CROSSTALK, JOINT_MISREADS):
            after, before = (tuple(map(int, bits)) for bits in key.part[2:-1].split("|"))
            yield JointMisread(
                tuple(qubits[own] for own in key.support), before, after, idle.model.value(key)
            )
