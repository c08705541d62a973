"""What an exchange that ignores the frames adds to the observables of a repeated layer.

Its phase differs from cycle to cycle and from setting to setting, so it is no term of the toggling frame. Instead its
pair is propagated as a pure state, with the exchange and without, and the difference is added to the exact means. That
evolution has the pair's own coherent errors, and its neighbours as classical bits. Its noise counts as depolarising.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..._data.gates import unitary_of
from ..._data.layer import Layer
from ..._data.pulses import PREPARE
from ..._data.scaled_settings import ScaledSettings
from ..._noise.exchange import EXCHANGE
from ..._noise.terms import Kind, Term
from ..._pauli.clifford import Clifford, strings_on
from ..._pauli.labels import Pauli, Y, Z
from ..._tuning import TUNING
from ..model import Model
from ..requests import Request, Response
from .toggling import TogglingFrame

# By axis and sign.
_KETS = np.array([[(1, 1), (1, -1)], [(1, 1j), (1, -1j)], [(2**0.5, 0), (0, 2**0.5)]]) / 2**0.5
STRINGS = strings_on(2)
# Each doubles the work, and a gate of a heavy-hex chip has three neighbours at most.
_MOST_NEIGHBOURS = 3
_DIFFERENCE = 1e-6


class Coupler(NamedTuple):
    """A block's ideal gates up to its one gate of a tunable coupler, and those after. The lower position is bit 0."""

    before: NDArray[np.complex128]
    after: NDArray[np.complex128]


def couplers_of(layer: Layer, qubits: Sequence[int]) -> dict[tuple[int, ...], Coupler | None]:
    """By pair of positions. It is None where a block uses its coupler several times, each with a phase of its own."""
    found: dict[tuple[int, ...], Coupler | None] = {}
    for block, gates in layer.blocks.items():
        uses = [index for index, gate in enumerate(gates) if gate.uses_coupler]
        if not uses or not set(block) <= set(qubits):
            continue
        ordered = tuple(sorted(block, key=qubits.index))
        pair = tuple(map(qubits.index, ordered))
        found[pair] = None
        if len(uses) == 1 and not any(gate.is_opaque for gate in gates):
            after = unitary_of(gates[uses[0] + 1 :], ordered)
            found[pair] = Coupler(after.conj().T @ unitary_of(layer.intended(block), ordered), after)
    return found


class Cycles(Protocol):
    """What an exchange needs of a `RepeatedLayer`."""

    @property
    def clifford(self) -> Clifford: ...
    @property
    def patterns(self) -> NDArray[np.uint8]: ...
    @property
    def unit(self) -> float: ...
    @property
    def toggling(self) -> TogglingFrame: ...
    @property
    def couplers(self) -> Mapping[tuple[int, ...], Coupler | None]: ...
    def pattern_index(self, settings: ScaledSettings) -> NDArray[np.int64]: ...


class _Effect(NamedTuple):
    """A term with its value in each pattern, and whether it acts with the layer or else after the pulses."""

    term: Term
    values: NDArray[np.float64]
    in_layer: bool


@dataclass(frozen=True, eq=False)
class PairCycles:
    """One pair under a model, in some settings. A configuration gives each of the `neighbours` its first Z."""

    layer: Cycles
    model: Model
    pair: tuple[int, ...]
    settings: ScaledSettings

    # --- The settings

    @cached_property
    def depths(self) -> NDArray[np.int64]:
        return np.rint(self.settings.times * self.layer.unit).astype(np.int64)

    @cached_property
    def patterns(self) -> NDArray[np.int64]:
        return self.layer.pattern_index(self.settings)

    @cached_property
    def is_pulsed(self) -> NDArray[np.int64]:
        """For each pattern, 1 if its cycle lasts for real pulses, and else 0."""
        return np.asarray(self.layer.toggling.drives[: len(self.layer.patterns)].any(axis=1), np.int64)

    @cached_property
    def frame_signs(self) -> NDArray[np.int64]:
        """For each pattern, exp(−i(φ_a − φ_b)) of one cycle. Y and Z each hold one rz(π)."""
        return 1 - 2 * (np.isin(self.layer.patterns[:, self.pair] & 3, (Y, Z)).sum(axis=1) % 2)

    @cached_property
    def frame_turns(self) -> NDArray[np.int64]:
        """For each setting, φ_a − φ_b after its preparation, in quarter turns."""
        turns = PREPARE.sum(axis=2)[self.settings.axes[:, self.pair] - 1, self.settings.signs[:, self.pair]]
        return (turns[:, 0] - turns[:, 1]) % 4

    @cached_property
    def kets(self) -> NDArray[np.complex128]:
        own = _KETS[self.settings.axes[:, self.pair] - 1, self.settings.signs[:, self.pair]]
        return (own[:, 1, :, None] * own[:, 0, None, :]).reshape(-1, 4)

    @cached_property
    def weights(self) -> NDArray[np.float64]:
        """The chance `[setting, configuration]` of each."""
        own = self.neighbours
        along_z = (self.settings.axes[:, own] == Z) * (1 - 2.0 * self.settings.signs[:, own])
        return ((1 + along_z[:, None] * self._configurations) / 2).prod(axis=2)

    @cached_property
    def fading(self) -> NDArray[np.float64]:
        """What noise leaves of each setting's signals. A jump damps 8 of the pair's 15 strings, at twice its rate."""
        rates = np.zeros(len(self.layer.patterns))
        for effect in self._effects:
            rates += effect.values * (effect.term.kind == Kind.RATE)
        return np.exp(-16 / 15 * rates.clip(0)[self.patterns] * self.depths)

    # --- The cycles

    @cached_property
    def neighbours(self) -> list[int]:
        """The qubits that keep their Z, and whose state rotates the pair most."""
        angles = dict[int, float]()
        for term, values, _ in self._effects:
            outside = [letter for letter in term.left if letter[0] not in self.pair]
            if term.kind == Kind.HAMILTONIAN and len(outside) == 1 and self._is_classical(*outside[0]):
                angles[outside[0][0]] = angles.get(outside[0][0], 0) + 2 * abs(values).max()
        strongest = sorted(angles, key=lambda qubit: -angles[qubit])[:_MOST_NEIGHBOURS]
        return [q for q in strongest if angles[q] * self.depths.max() > TUNING.negligible_change]

    @cached_property
    def steps(self) -> NDArray[np.complex128]:
        """`[parity of k, pattern, configuration, 4, 4]`: from the exchange of cycle k to that of the next."""
        codes = self.layer.patterns[:, self.pair] & 3
        pulses = STRINGS[codes[:, 0] + 4 * codes[:, 1]][:, None]
        errors = self._rotations(in_layer=True)
        # By then the neighbours have had one more pulse.
        between = self._rotations(in_layer=False)[::-1]
        return self.coupler.before @ between @ pulses @ errors @ self.coupler.after

    @property
    def coupler(self) -> Coupler:
        coupler = self.layer.couplers[self.pair]
        assert coupler is not None
        return coupler

    # --- With the exchange

    def changes(self, *, differentiate: bool) -> NDArray[np.float32]:
        """`[1 or 5, setting, string]`: what the exchange adds to each string, and its slopes by the four parameters."""
        rungs, unitaries = self._unitaries(differentiate)
        own = unitaries[np.searchsorted(rungs, self.depths), self.patterns, self.frame_turns]
        kets = (own @ self.kets[:, None, None, :, None])[..., 0] * np.sqrt(self.weights)[:, None, :, None]
        states = kets.swapaxes(2, 3) @ kets.conj()
        means = (states.reshape(*states.shape[:2], 16) @ STRINGS.reshape(16, 16).conj().T).real
        means = means.swapaxes(0, 1) * self.fading[:, None]
        parts = [means[1] - means[0]]
        if differentiate:
            real, imaginary, advance = (means[2:] - means[1]) / (_DIFFERENCE * self.layer.unit)
            is_pulsed = self.is_pulsed[self.patterns, None]
            parts += [real, imaginary, advance * (1 - is_pulsed), advance * is_pulsed]
        return np.array(parts, np.float32)

    def rotations(self) -> NDArray[np.float64]:
        """For each setting, the largest angle by which the exchange has turned a state up to its depth."""
        rungs, unitaries = self._unitaries(False)
        distances = np.linalg.norm(unitaries[:, :, :, 1] - unitaries[:, :, :, 0], axis=-2).max(axis=(2, 3, 4))
        return np.maximum.accumulate(distances)[np.searchsorted(rungs, self.depths), self.patterns]

    def _unitaries(self, differentiate: bool) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
        """The depths, and `[depth, pattern, frame turns, variant, configuration, 4, 4]`.

        The variants are: without the exchange, with it, and with Re z, Im z or the advance moved a little.
        """
        real, imaginary, *advances = (
            self.model.value(key) / self.layer.unit for key in EXCHANGE.on(*self.pair)
        )
        count = 5 if differentiate else 2
        amplitudes = (np.array([0, 1, 1, 1, 1]) * complex(real, imaginary))[:count]
        amplitudes += _DIFFERENCE * np.array([0, 0, 1, 1j, 0])[:count]
        angles = np.take(advances, self.is_pulsed)[:, None] + _DIFFERENCE * (np.arange(count) == 4)
        # All as `[pattern, configuration, frame turns, variant, column]`.
        advance = (np.exp(1j * angles) * self.frame_signs[:, None])[:, None, None, :, None]
        stay = np.cos(abs(amplitudes))[:, None]
        swap = (-1j) ** np.arange(4)[:, None, None] * (amplitudes * np.sinc(abs(amplitudes) / np.pi))[:, None]

        shape = *self.steps.shape[1:3], 4, 4, count, 4
        state = np.broadcast_to(self.coupler.before[:, None, None, :], shape).copy()
        rungs = np.unique(self.depths)
        reached = []
        for done, depth in zip([0, *rungs], rungs, strict=False):
            for cycle in range(done, depth):
                lower, upper = state[:, :, 1], state[:, :, 2]
                lower[:], upper[:] = stay * lower - 1j * swap.conj() * upper, stay * upper - 1j * swap * lower
                state = (self.steps[cycle % 2] @ state.reshape(*shape[:3], -1)).reshape(shape)
                swap = swap * advance
            reached.append((self.coupler.before.conj().T @ state.reshape(*shape[:3], -1)).reshape(shape))
        return rungs, np.ascontiguousarray(np.transpose(reached, (0, 1, 4, 5, 2, 3, 6)))

    # --- The model's other terms

    @cached_property
    def _configurations(self) -> NDArray[np.int64]:
        return np.array(list(product((1, -1), repeat=len(self.neighbours))), np.int64)

    @cached_property
    def _effects(self) -> list[_Effect]:
        return [
            effect for effect in self._effects_nearby() if not set(self.pair).isdisjoint(effect.term.support)
        ]

    def _effects_nearby(self) -> Iterator[_Effect]:
        count = len(self.layer.patterns)
        for column in np.union1d(*(self.model.touching[qubit] for qubit in self.pair)).tolist():
            key = self.model.keys[column]
            value = self.model.values[column] / self.layer.unit
            if isinstance(key, Term):
                yield _Effect(key, np.full(count, value), True)
            else:
                parts = key.block.between(key, self.layer.toggling.drives[:count])
                yield from (_Effect(term, value * shares, False) for term, shares in parts)

    def _is_classical(self, qubit: int, code: int) -> bool:
        own = ((qubit, Z),)
        clifford = self.layer.clifford
        return code == Z and clifford.image(own) == (1, own) and not clifford.mixed_with(own)

    def _rotations(self, *, in_layer: bool) -> NDArray[np.complex128]:
        """exp(−iH) as `[parity of the pulses so far, pattern, configuration, 4, 4]`."""
        flips = 1 - 2 * np.abs(self.layer.toggling.drives[: len(self.layer.patterns), self.neighbours])
        signs = np.array([np.ones_like(flips), flips])[:, :, None] * self._configurations
        fields = np.zeros((*signs.shape[:3], 16))
        for term, values, is_in_layer in self._effects:
            outside = [letter for letter in term.left if letter[0] not in self.pair]
            is_known = all(code == Z and qubit in self.neighbours for qubit, code in outside)
            if term.kind == Kind.HAMILTONIAN and is_in_layer == in_layer and is_known:
                sign = signs[..., [self.neighbours.index(qubit) for qubit, _ in outside]].prod(axis=-1)
                fields[..., string_index(term.left, self.pair)] += sign * values[:, None]
        energies, vectors = np.linalg.eigh(np.tensordot(fields, STRINGS, 1))
        return vectors * np.exp(-1j * energies)[..., None, :] @ vectors.conj().swapaxes(-1, -2)


def string_index(pauli: Pauli, pair: tuple[int, ...]) -> int:
    """The place in `STRINGS` of a string's part on the pair."""
    return sum(code << 2 * pair.index(qubit) for qubit, code in pauli if qubit in pair)


class Exchanges:
    """Adds a model's exchanges to the responses of the other terms."""

    def __init__(self, layer: Cycles, model: Model, settings: ScaledSettings, *, differentiate: bool) -> None:
        self._model = model
        self._cycles = {
            pair: PairCycles(layer, model, pair, settings) for pair in EXCHANGE.fitted_pairs(model.nuisances)
        }
        self._differentiate = differentiate
        self._changes: dict[tuple[int, ...], NDArray[np.float32]] = {}

    def added(self, request: Request, response: Response, mean_of: Callable[[Request], NDArray]) -> Response:
        """An observable that reaches beyond a pair takes the change of its part there, times the mean of the rest."""
        observable, rows = request
        for pair, cycles in self._cycles.items():
            if not (index := string_index(observable, pair)):
                continue
            if pair not in self._changes:
                self._changes[pair] = cycles.changes(differentiate=self._differentiate)
            change = self._changes[pair][:, rows, index]
            if rest := tuple(letter for letter in observable if letter[0] not in pair):
                change = change * mean_of(Request(rest, rows)).astype(np.float32)
            columns = self._model.places(EXCHANGE.on(*pair))[: len(change) - 1]
            response = response._replace(
                means=response.means + change[0],
                jacobian=np.hstack([response.jacobian, change[1:].T]),
                columns=np.append(response.columns, columns),
            )
        return response
