"""A layer of gates and its Pauli pulses, repeated.

Every parameter becomes terms of the toggling frame, with a sign for each cycle of the period and each pattern of
pulses. `stepping.py` carries an observable through them exactly, and `averaging.py` gives its derivatives.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._data.origin import Origin
from ..._data.steps import Cycle
from ..._pauli.clifford import Clifford
from ..._pauli.labels import OPPOSITE, Pauli, X, Y, Z
from ..._tuning import TUNING
from ..forward import light_cone
from ..forward.evolution import Evolution, Pairs
from ..forward.inputs import Inputs
from ..forward.light_cone import Room, TermTable
from ..forward.requests import Request, Response
from ..parameters.between import INTERLEAVED, PULSE_DECAY
from ..parameters.block import Nuisance
from ..parameters.decay import LEAKAGE, RAMSEY_DECAY
from ..parameters.drift import PARTS, Figure, Subject
from ..parameters.model import Key, Model
from ..parameters.standard import OFFSET
from ..parameters.terms import TERM_SPREAD, Kind, Term, idle_terms
from ..scaled_settings import ScaledSettings
from .frames import Frames
from .responses import Circuits, respond
from .stepping import Stages


class _Links(NamedTuple):
    """How a model's parameters make up the terms of the toggling frame. Sorted by those terms."""

    table: TermTable
    terms: NDArray[np.int64]
    columns: NDArray[np.int64]
    # Whether the link acts with the layer, or else with the pulses.
    in_layer: NDArray[np.bool_]
    slopes: NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class RepeatedLayer(Evolution):
    """(P ∘ exp(L) ∘ U)^k, for the `patterns` `[pattern, qubit]` of Pauli pulses P. A unit of time is `unit` cycles.

    No pattern tells the rate of P from that of U P U†. So a rate stands for the sum over its Clifford orbit, whose
    members share it evenly, and only the lightest of them is a parameter.
    """

    clifford: Clifford
    patterns: NDArray[np.uint8]
    unit: float
    coupled: Pairs = ()
    _images: dict[Key, list] = field(default_factory=dict)
    _links: dict[tuple[Key, ...], _Links] = field(default_factory=dict)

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
        return cls(origin.layer.on(origin.qubits), patterns, unit, coupled)

    @property
    def largest_term(self) -> float:
        return max(TUNING.layer_term * self.unit, TERM_SPREAD)

    def drifting_figures(self, model: Model, qubit: int) -> list[tuple[Figure, Subject]]:
        """A term belongs to the first of its qubits."""
        coherent = (
            term for term in model.terms if term.kind == Kind.HAMILTONIAN and term.support[0] == qubit
        )
        return [*((Figure.TERM, term) for term in coherent), (Figure.NOISE, qubit)]

    @cached_property
    def frames(self) -> Frames:
        return Frames.of(self.clifford, self.patterns)

    @cached_property
    def drives(self) -> NDArray[np.int64]:
        """The sign `[lane, qubit]` of each real pulse, or 0. Z is only a change of frame."""
        signs = np.isin(self.patterns & 3, (X, Y)) * np.where(self.patterns & OPPOSITE, -1, 1)
        return np.pad(signs, [(0, self.frames.flips.shape[2] - len(signs)), (0, 0)])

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
            terms += [Term(Kind.RATE, p) for p in strings if self.clifford.orbit(p)[0] == p]
            idle = set(action.signs) == {1} and action.order == 1
            coherent += [p for p in strings if self.clifford.image(p) == (1, p) and not idle]
            # `ecr` reverses the very string that it rotates about.
            coherent += [p for p in strings if self.clifford.image(p) == (-1, p) and action.order > 1]
            coherent += [
                p for p in strings if len({code == Z for _, code in p}) == 1 and (len(p) == 2 or p[0][1] == Z)
            ]
        return dict.fromkeys(
            [*terms, *(Term(Kind.HAMILTONIAN, image) for p in coherent for image in self.clifford.orbit(p))]
        )

    def ordinary_couplings(self, model: Model) -> list[Term]:
        """The ZZ shifts between coupled gates, and their images."""
        return [term for term in self._expected if len(self.clifford.split(term.left)) > 1]

    def expected_nuisances(self) -> list[Nuisance]:
        """Errors of the pulses would pass for those of the layer, so they are fitted whether they stand out or not."""
        qubits = np.flatnonzero(self.drives.any(axis=0)).tolist()
        return [
            nuisance
            for block in (INTERLEAVED, PULSE_DECAY)
            for qubit in qubits
            for nuisance in block.on(qubit)
        ]

    def pinned(self, term: Term) -> bool:
        return term.kind == Kind.RATE and self.clifford.orbit(term.left)[0] != term.left

    def ideal(self, settings: ScaledSettings) -> NDArray[np.float64]:
        frames = self.frames
        lanes = self.lanes(settings)[:, None]
        back = -np.rint(settings.times * self.unit).astype(int)[:, None] % frames.period
        index = settings.bases.astype(int) << 2 * frames.places
        image = frames.images[back, frames.blocks, index]
        means = 1.0 * frames.signs[back, frames.blocks, index, lanes]
        for qubits, place in (np.arange(settings.width), frames.places), (frames.partners, 1 - frames.places):
            codes = image >> 2 * place & 3
            means *= np.where(
                codes, (settings.axes[:, qubits] == codes) * (1 - 2.0 * settings.signs[:, qubits]), 1
            )
        return means * (settings.bases > 0)

    def lanes(self, settings: ScaledSettings) -> NDArray[np.int64]:
        """Each setting's place among the `patterns`."""
        known = {pattern.tobytes(): lane for lane, pattern in enumerate(self.patterns)}
        return np.array([known.get(cycle.pulses, -1) for cycle in settings.cycles])[settings.cycle_index]

    def exposures(self, settings: ScaledSettings) -> NDArray[np.float32]:
        """Where the layer maps a qubit's Z to other strings, this is their rms effect."""
        lanes = self.lanes(settings)
        shares = np.empty(settings.axes.shape, np.float32)
        for qubit in range(settings.width):
            steady, squares = np.zeros((2, len(settings)))
            for term, slopes in self._in_toggling_frame(
                Term(Kind.HAMILTONIAN, ((qubit, Z),)), in_layer=True
            ).items():
                known = weight = slopes.mean(axis=0)[lanes] * ((qubit, Z) in term.left)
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
        circuits, room, ranks, owners = inputs.prepared[key]
        responses = respond(
            circuits._replace(states=inputs.circuits.states),
            room,
            np.array([letter for observable, _ in requests for letter in observable], np.int64).reshape(
                -1, 2
            ),
            np.concatenate([rows for _, rows in requests]),
            np.concatenate([np.argsort(ranks[rows], kind="stable") for _, rows in requests]),
            np.cumsum([(0, 0), *((len(observable), len(rows)) for observable, rows in requests)], axis=0),
        )
        if len(responses) < len(requests):
            raise light_cone.too_wide(requests[len(responses)].observable)
        found = [Response(*response) for response in responses]
        return [own._replace(terms=(terms := owners[own.terms])[terms >= 0]) for own in found]

    def _prepare(
        self, inputs: Inputs, job: int | None
    ) -> tuple[Circuits, Room, NDArray[np.int64], NDArray[np.int64]]:
        """The kernel's arguments, the order in which it takes the settings, and a model's term for each of its own."""
        model = inputs.model
        frames = self.frames
        links = self._linked(model)
        period = frames.period
        # Every probe of one model has the same stages.
        if (Stages, job) not in inputs.prepared:
            inputs.prepared[Stages, job] = self._stages(inputs, links, job)
        stages = inputs.prepared[Stages, job]

        depths, rungs = np.unique(
            np.rint(inputs.settings.times * self.unit).astype(np.int64), return_inverse=True
        )
        wanted = np.full(len(model.values), inputs.differentiate) if inputs.probed is None else inputs.probed
        horizon = float(max(depths[-1], 1))
        lanes = self.lanes(inputs.settings)
        tolerance = min(TUNING.layer_coarseness * inputs.tolerance, TUNING.layer_tolerance)
        sizes = self._sizes(links, stages, wanted, horizon, tolerance)
        # Three further columns may stand for the axes of an initial state.
        wanted = np.append(wanted, [True] * 3)
        least = TUNING.layer_slope if inputs.probed is None else 3 * TUNING.layer_slope
        least = least if inputs.differentiate else 0.0
        states = inputs.circuits.states
        measurement = inputs.circuits.measurement
        circuits = Circuits(
            links.table,
            sizes,
            frames,
            stages,
            states,
            measurement,
            depths,
            rungs,
            lanes,
            wanted,
            least,
            self.unit,
        )
        room = Room(
            horizon, tolerance, 1.0, light_cone.MAX_STRINGS, light_cone.MAX_WORK, np.zeros(8, np.int64)
        )
        owners = np.full(len(links.table.kinds), -1)
        owners[links.terms[links.in_layer]] = links.columns[links.in_layer]
        return circuits, room, depths[rungs] % period * len(self.patterns) + lanes, owners

    def _stages(self, inputs: Inputs, links: _Links, job: int | None) -> Stages:
        parameters = inputs.model.values.copy()
        if job is not None:
            parameters[: len(inputs.model.terms)] += inputs.drifting.by_job[:, job]
        count = len(links.table.kinds)
        slopes = links.slopes / np.float32(self.unit)
        # Each link adds to its term, in the stage of the pulses or in that of the layer.
        places = 2 * links.terms + links.in_layer, np.arange(len(slopes))
        weights = sparse.csr_array((parameters[links.columns], places), shape=(2 * count, len(slopes)))
        values = (weights @ slopes.reshape(len(slopes), -1)).reshape(count, 2, *slopes.shape[1:])
        values = np.ascontiguousarray(values.transpose(2, 1, 0, 3), np.float32).reshape(
            -1, count, slopes.shape[2]
        )
        starts = np.searchsorted(links.terms, np.arange(count + 1))
        return Stages(values, np.abs(values).max(axis=2).astype(float), starts, links.columns, slopes)

    def _sizes(
        self, links: _Links, stages: Stages, wanted: NDArray, horizon: float, tolerance: float
    ) -> NDArray:
        """One cone serves all patterns, so each term counts as in the pattern that amplifies it most."""
        period = self.frames.period
        table = links.table
        means = stages.values[..., : len(self.patterns)].sum(axis=0, dtype=float) / period
        # A term that no pattern amplifies still swings to and fro within a period.
        sizes = np.maximum(np.abs(means).max(axis=1), stages.sizes.max(axis=0) * period / 2 / horizon)
        heaviness = 3 ** (np.maximum(np.diff(table.starts) - 2, 0) / 2)
        sloped = np.bincount(links.terms, wanted[links.columns], len(sizes)) > 0
        nominal = sloped * np.minimum(TUNING.layer_nominal_tolerances * tolerance * heaviness, 0.1) / horizon
        return np.where(table.kinds == Kind.RATE, means.min(axis=1).clip(0), np.maximum(sizes, nominal))

    def _linked(self, model: Model) -> _Links:
        if (links := self._links.get(model.keys)) is None:
            numbers: dict[Term, int] = {}
            found = [
                (numbers.setdefault(term, len(numbers)), column, isinstance(key, Term), slopes)
                for column, key in enumerate(model.keys)
                for term, slopes in self.effects(key)
            ]
            columns = map(np.array, zip(*sorted(found, key=lambda link: link[:2]), strict=True))
            links = _Links(TermTable.of(tuple(numbers), model.width), *columns)
            if len(self._links) > 8:
                self._links.clear()
            self._links[model.keys] = links
        return links

    def effects(self, key: Key) -> list[tuple[Term, NDArray[np.float32]]]:
        """The terms of the toggling frame that a parameter moves, each with its slopes `[cycle, lane]`."""
        if key not in self._images:
            total: dict[Term, NDArray] = {}
            for part, weight in self._parts(key):
                for term, slopes in self._in_toggling_frame(part, in_layer=isinstance(key, Term)).items():
                    total[term] = total.get(term, 0) + weight * slopes
            self._images[key] = [
                (term, slopes.astype(np.float32)) for term, slopes in total.items() if slopes.any()
            ]
        return self._images[key]

    def _parts(self, key: Key) -> Iterator[tuple[Term, NDArray | float]]:
        if isinstance(key, Nuisance):
            yield from key.block.between(key, self.drives)
        elif key.kind != Kind.RATE:
            yield key, 1.0
        elif not self.pinned(key):
            orbit = self.clifford.orbit(key.left)
            yield from ((Term(Kind.RATE, pauli), 1 / len(orbit)) for pauli in orbit)

    def _in_toggling_frame(self, term: Term, *, in_layer: bool) -> dict[Term, NDArray[np.float64]]:
        """A term's Clifford orbit over a period: each member's sign `[cycle, lane]`, or 0 in the others' cycles."""
        frames = self.frames
        images = dict[Term, NDArray]()
        signs = np.ones((frames.period, frames.flips.shape[2]))
        for pauli in () if term.kind == Kind.RATE else (term.left, term.right):
            for block, index in self.clifford.split(pauli).items():
                signs *= frames.signs[:, block, index] * (frames.flips[block, index] if in_layer else 1)
        left: Pauli = term.left
        right: Pauli = term.right
        for cycle, sign in enumerate(signs):
            image = Term.off_diagonal(term.kind, left, right) if right else Term(term.kind, left)
            swapped = term.kind == Kind.IMAG and image.left != left
            images.setdefault(image, np.zeros_like(signs))[cycle] = -sign if swapped else sign
            left, right = (self.clifford.image(pauli)[1] for pauli in (left, right))
        return images
