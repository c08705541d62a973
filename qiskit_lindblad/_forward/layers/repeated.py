"""A layer of gates and its Pauli pulses, repeated.

`toggling.py` makes terms of the toggling frame of every parameter. `stepping.py` carries an observable through them
exactly, and `averaging.py` gives its derivatives.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..._data.origin import Origin
from ..._data.scaled_settings import ScaledSettings
from ..._data.steps import DEPTH, Cycle
from ..._noise.between import INTERLEAVED, PULSE_DECAY
from ..._noise.block import Nuisance
from ..._noise.decay import LEAKAGE, RAMSEY_DECAY
from ..._noise.standard import OFFSET
from ..._noise.terms import TERM_SPREAD, Kind, Term, idle_terms
from ..._pauli.clifford import Action, Clifford
from ..._pauli.labels import Pauli, Z
from ..._tuning import TUNING
from ..drift import PARTS, Figure, Subject
from ..evolution import Evolution, Pairs
from ..inputs import Inputs
from ..light_cone import Room
from ..model import Model
from ..requests import Request, Response
from .averaging import Averages
from .exchange import Coupler, Exchanges, couplers_of
from .frames import Frames
from .propagator import Propagator
from .responses import Sequences, Wanted, derivatives, exact_means
from .rule import is_hidden, is_pinned
from .stepping import Stages
from .toggling import LinkedModel, TogglingFrame

# While a cone grows, a remainder counts as so many radians of h over the circuit, which rotate a string all the way
# into its relatives. More would only repeat that.
_REMAINDER_ANGLE = 2.0


@dataclass(frozen=True, eq=False)
class RepeatedLayer(Evolution):
    """(P ∘ exp(L) ∘ U)^k, for the `patterns` `[pattern, qubit]` of Pauli pulses P. A unit of time is `unit` cycles.

    No pattern tells the rate of P from that of its image under a Clifford gate. So a rate stands for the sum over its
    Clifford orbit, whose members share it evenly, and only the lightest of them is a parameter.
    """

    clifford: Clifford
    patterns: NDArray[np.uint8]
    unit: float
    # Those of all its settings, in ascending order.
    depths: NDArray[np.int64]
    coupled: Pairs = ()
    couplers: Mapping[tuple[int, ...], Coupler | None] = field(default_factory=dict)

    length_unit = DEPTH
    kernels = (derivatives, exact_means)
    widest_register = 3
    decay_shapes = (RAMSEY_DECAY, LEAKAGE)
    # The gates take no time that the error of a layer would not hold.
    held_blocks = (OFFSET,)
    precesses_freely = False
    always_fits_drift = False

    @classmethod
    def supports(cls, cycle: Cycle) -> bool:
        return cycle == Cycle.of_layer(cycle.pulses)

    @classmethod
    def of(cls, settings: ScaledSettings, origin: Origin, unit: float, coupled: Pairs) -> Self:
        assert origin.layer is not None
        patterns = settings.patterns[np.unique(settings.cycle_index)]
        depths = np.unique(np.rint(settings.times * unit).astype(np.int64))
        couplers = couplers_of(origin.layer, origin.qubits)
        return cls(origin.layer.on(origin.qubits), patterns, unit, depths, coupled, couplers)

    @property
    def largest_term(self) -> float:
        return max(TUNING.layer_term * self.unit, TERM_SPREAD)

    def drifting_figures(self, model: Model, qubit: int) -> list[tuple[Figure, Subject]]:
        """A term belongs to the first of its qubits."""
        coherent = (
            term
            for term in model.terms
            if term.kind == Kind.HAMILTONIAN and term.support[0] == qubit and not self.pinned(term)
        )
        return [*((Figure.TERM, term) for term in coherent), (Figure.NOISE, qubit)]

    @cached_property
    def toggling(self) -> TogglingFrame:
        return TogglingFrame(self.clifford, self.patterns, self.depths)

    @property
    def frames(self) -> Frames:
        return self.toggling.frames

    def expected_terms(self) -> list[Term]:
        return list(self._expected)

    @cached_property
    def _expected(self) -> dict[Term, None]:
        """Each gate's rates, phases, exchange and over-rotation; and the ZZ shifts of coupled qubits."""
        terms: list[Term] = []
        coherent: list[Pauli] = [((a, Z), (b, Z)) for a, b in self.coupled]
        for action in self.clifford.actions:
            strings = [action.string(index) for index in range(1, len(action.images))]
            terms += [term for qubit in sorted(action.positions) for term in idle_terms(qubit)]
            terms += [Term(Kind.RATE, p) for p in strings if self.clifford.sharing(p)[0] == p]
            coherent += map(action.string, own_rotations(action))
            # A pulse errs about any axis. A detuning during `x`, say, tilts it by a rotation about Y.
            is_pulse = len(action.positions) == 1 and (action.images[Z], action.signs[Z]) != (Z, 1)
            coherent += strings if is_pulse else []
            coherent += [
                p for p in strings if len({code == Z for _, code in p}) == 1 and (len(p) == 2 or p[0][1] == Z)
            ]
        terms += [Term(Kind.HAMILTONIAN, rival) for pauli in coherent for rival in self.rivals(pauli)]
        return dict.fromkeys(term for term in terms if term.is_idle or not is_hidden(term, self.clifford))

    def rivals(self, pauli: Pauli) -> tuple[Pauli, ...]:
        """The strings that only the patterns tell from this one: its relatives, or its orbit where those abound."""
        relatives = self.clifford.relatives(pauli)
        return relatives if len(relatives) <= TUNING.layer_most_rivals else self.clifford.orbit(pauli)

    def ordinary_couplings(self, model: Model) -> list[Term]:
        """The ZZ shifts between coupled gates, and their images."""
        return [term for term in self._expected if len(self.clifford.split(term.left)) > 1]

    def expected_nuisances(self) -> list[Nuisance]:
        """Errors of the pulses would pass for those of the layer, so they are fitted whether they stand out or not."""
        qubits = np.flatnonzero(self.toggling.drives.any(axis=0)).tolist()
        return [
            nuisance
            for block in (INTERLEAVED, PULSE_DECAY)
            for qubit in qubits
            for nuisance in block.on(qubit)
            if self.toggling.by_cycle(nuisance)
        ]

    def pinned(self, term: Term) -> bool:
        return is_pinned(term, self.clifford)

    def informative(self, settings: ScaledSettings) -> ScaledSettings:
        """The model leaves out the collapse itself, which is exact for a measured qubit's Z and for other qubits."""
        if not (self.clifford.measured or self.clifford.reset):
            return settings
        bases = settings.bases.copy()
        repeated = settings.times > 0
        for position in self.clifford.measured:
            bases[repeated & (bases[:, position] != Z), position] = 0
        for position in self.clifford.reset:
            bases[repeated, position] = 0
        return replace(settings, bases=bases)

    def ideal(self, settings: ScaledSettings) -> NDArray[np.float64]:
        frames = self.frames
        pattern = self.pattern_index(settings)[:, None]
        back = -np.rint(settings.times * self.unit).astype(int)[:, None] % frames.period
        index = settings.bases.astype(int) << 2 * frames.places
        image = frames.images[back, frames.blocks, index]
        means = 1.0 * frames.signs[back, frames.blocks, index, pattern]
        for qubits, place in (np.arange(settings.width), frames.places), (frames.partners, 1 - frames.places):
            codes = image >> 2 * place & 3
            means *= np.where(
                codes, (settings.axes[:, qubits] == codes) * (1 - 2.0 * settings.signs[:, qubits]), 1
            )
        for block in self.toggling.ideal.rotated_blocks:
            state = self.ideal_states(block, settings)
            own = list(self.clifford.actions[block].positions)
            means[:, own] = np.take_along_axis(state, index[:, own], axis=1)
        return means * (settings.bases > 0)

    def ideal_states(self, block: int, settings: ScaledSettings) -> NDArray[np.float64]:
        """`[setting, string]`: the expectation of each of a block's strings on a perfect device."""
        rungs = np.searchsorted(self.depths, np.rint(settings.times * self.unit))
        return self.toggling.ideal.states(block, settings, rungs, self.pattern_index(settings))

    def pattern_index(self, settings: ScaledSettings) -> NDArray[np.int64]:
        """Each setting's place among the `patterns`."""
        known = {pattern.tobytes(): place for place, pattern in enumerate(self.patterns)}
        return np.array([known.get(cycle.pulses, -1) for cycle in settings.cycles])[settings.cycle_index]

    def exposures(self, settings: ScaledSettings) -> NDArray[np.float32]:
        """Where the layer maps a qubit's Z to other strings, this is their rms effect."""
        pattern = self.pattern_index(settings)
        shares = np.empty(settings.axes.shape, np.float32)
        for qubit in range(settings.width):
            steady, squares = np.zeros((2, len(settings)))
            for term, slopes in self.toggling.images(
                Term(Kind.HAMILTONIAN, ((qubit, Z),)), in_layer=True
            ).items():
                known = weight = slopes.mean(axis=0)[pattern] * ((qubit, Z) in term.left)
                for other, code in (letter for letter in term.left if letter[0] != qubit):
                    known = known * (settings.axes[:, other] == code) * (1 - 2.0 * settings.signs[:, other])
                steady = steady + known
                squares = squares + weight**2 - known**2
            shares[:, qubit] = np.sqrt(steady**2 + squares)
        return shares

    def respond(self, inputs: Inputs, requests: Sequence[Request], near: Sequence[int]) -> list[Response]:
        if not requests:
            return []
        if not inputs.drifting.terms.any():
            return self._respond_in_job(inputs, requests, None)
        # A coherent term can drift by radians over the depth, so each job is propagated with its own terms.
        jobs = inputs.drifting.epochs // PARTS
        by_job = {
            job: self._respond_in_job(
                inputs, [Request(o, rows[jobs[rows] == job]) for o, rows in requests], job
            )
            for job in np.unique(jobs).tolist()
        }
        found = []
        for i, (_, rows) in enumerate(requests):
            joined = Response.joined([(jobs[rows] == job, own[i]) for job, own in by_job.items()])
            joined.means[:] += inputs.drift_within_jobs(joined.jacobian, joined.columns, rows)
            found.append(joined)
        return found

    def _respond_in_job(self, inputs: Inputs, requests: Sequence[Request], job: int | None) -> list[Response]:
        key = RepeatedLayer, job, inputs.tolerance, None if inputs.probed is None else inputs.probed.tobytes()
        if key not in inputs.prepared:
            inputs.prepared[key] = self._prepare(inputs, job)
        propagator = inputs.prepared[key]
        if Exchanges not in inputs.prepared:
            inputs.prepared[Exchanges] = Exchanges(
                self, inputs.model, inputs.settings, differentiate=inputs.differentiate
            )

        def mean_of(request: Request) -> NDArray[np.float64]:
            if (own := (key, request.observable, id(inputs.states))) not in inputs.prepared:
                whole = Request(request.observable, np.arange(len(inputs.settings)))
                inputs.prepared[own] = (
                    replace(propagator, averages=None).respond([whole], inputs.states)[0].means
                )
            return inputs.prepared[own][request.rows]

        needs_means = inputs.probed is None or bool(inputs.probed[len(inputs.model.terms) :].any())
        pairs = zip(requests, propagator.respond(requests, inputs.states, means=needs_means), strict=True)
        return [inputs.prepared[Exchanges].added(request, response, mean_of) for request, response in pairs]

    def _prepare(self, inputs: Inputs, job: int | None) -> Propagator:
        model = inputs.model
        linked = self.toggling.linked(model)
        depths, rungs = np.unique(
            np.rint(inputs.settings.times * self.unit).astype(np.int64), return_inverse=True
        )
        # Every probe of one model has the same stages.
        if (Stages, job) not in inputs.prepared:
            inputs.prepared[Stages, job] = self._stages(inputs, linked, depths, job)
        stages, averages = inputs.prepared[Stages, job]

        wanted = np.full(len(model.values), inputs.differentiate) if inputs.probed is None else inputs.probed
        horizon = float(max(depths[-1], 1))
        tolerance = min(TUNING.layer_coarseness * inputs.tolerance, TUNING.layer_tolerance)
        least = TUNING.negligible_change if inputs.probed is None else 3 * TUNING.negligible_change
        owners = np.full(len(linked.table.kinds), -1)
        for links in linked.averaged, linked.by_cycle:
            owners[links.terms[links.in_layer]] = links.columns[links.in_layer]
        return Propagator(
            linked.table,
            self._sizes(linked, stages, averages, wanted, horizon, tolerance),
            Room(horizon, tolerance, 1.0, np.zeros(8, np.int64)),
            Sequences(
                self.frames, inputs.pulses.measurement, depths, rungs, self.pattern_index(inputs.settings)
            ),
            stages,
            averages if inputs.differentiate else None,
            # Three further columns may stand for the axes of an initial state.
            Wanted(np.append(wanted, [True] * 3), least, float(self.unit)),
            owners,
        )

    def _stages(
        self, inputs: Inputs, linked: LinkedModel, depths: NDArray[np.int64], job: int | None
    ) -> tuple[Stages, Averages]:
        parameters = inputs.model.values / self.unit
        if job is not None:
            parameters[: len(inputs.model.terms)] += inputs.drifting.by_job[:, job] / self.unit
        count = len(linked.table.kinds)
        values = linked.by_cycle.values(parameters, count)
        links = linked.averaged
        means = (values if links is linked.by_cycle else links.values(parameters, count)).sum(axis=1)
        if remainders := self.toggling.remainders:
            values = np.pad(values, [(0, 0), (0, 1), (0, 0), (0, 0)])
            values[:, -1, : len(remainders)] = np.stack(list(remainders.values()), axis=1)
        flat = values.reshape(-1, *values.shape[2:])
        stages = Stages(flat, np.abs(flat).max(axis=2).astype(float), values.shape[1])

        ideal = self.toggling.ideal
        rotated = np.full(len(self.clifford.actions), -1)
        rotated[ideal.rotated_blocks] = range(len(ideal.rotated_blocks))
        averages = Averages(
            means,
            np.searchsorted(links.terms, np.arange(count + 1)),
            links.columns,
            links.slopes / np.float32(self.unit),
            self.toggling.shares(depths),
            np.ascontiguousarray(ideal.rotations[np.searchsorted(self.depths, depths)]),
            rotated,
        )
        return stages, averages

    def _sizes(
        self,
        linked: LinkedModel,
        stages: Stages,
        averages: Averages,
        wanted: NDArray,
        horizon: float,
        tolerance: float,
    ) -> NDArray:
        """One cone serves all patterns, so each term counts as in the pattern that amplifies it most."""
        period = self.frames.period
        table = linked.table
        shares = self.toggling.steady_shares(int(horizon))
        means = np.tensordot(shares, averages.values[..., : len(self.patterns)], 1)
        by_stage = stages.sizes.reshape(period, stages.per_cycle, -1).max(axis=0)
        # A term that no pattern amplifies still swings to and fro within a period.
        sizes = np.maximum(np.abs(means).max(axis=1), by_stage[:2].max(axis=0) * period / 2 / horizon)
        if not self.clifford.is_exact:
            sizes = np.maximum(sizes, np.minimum(by_stage[2], _REMAINDER_ANGLE / horizon))
        heaviness = 3 ** (np.maximum(np.diff(table.starts) - 2, 0) / 2)
        links = linked.averaged
        sloped = np.bincount(links.terms, wanted[links.columns], len(sizes)) > 0
        nominal = sloped * np.minimum(TUNING.nominal_tolerances * tolerance * heaviness, 0.1) / horizon
        return np.where(table.kinds == Kind.RATE, means.min(axis=1).clip(0), np.maximum(sizes, nominal))


def own_rotations(action: Action) -> list[int]:
    """The strings about which a gate may rotate too far: those that it keeps, and those of its remainder."""
    if set(action.signs) == {1} and action.order == 1 and not action.remainder:
        return []
    fixed = [i for i in range(1, len(action.images)) if action.images[i] == i and not action.mixed_with(i)]
    kept = [i for i in fixed if action.signs[i] == 1]
    # `ecr` reverses the very string that it rotates about.
    reversed_ = [i for i in fixed if action.signs[i] == -1 and action.order > 1]
    return [*kept, *reversed_, *np.flatnonzero(action.remainder).tolist()]
