"""A few qubits under any layer and any error."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import Kraus
from scipy import linalg, sparse

from ..._kernels import compiled
from ..._model.lindbladian import Lindbladian
from ..._pauli.labels import MATRICES
from .. import dense
from ..batch import Batch, Detunings, kraus_operators
from ..dense import DenseEngine, echo, on_each_qubit
from ..readout import misread
from .chip import ChipLayers
from .exchange import swap

# A layer is a dense matrix on their state vector.
MAX_QUBITS = 10
# A layer's error is cut into parts with at most this chance of a jump, since each part allows only one.
_JUMP_CHANCE = 0.004
# The powers of a cycle that are kept are those of this number.
_BASE = 4
_KEPT_CYCLES = 32
# Shots that are followed side by side.
_CHUNK = 1 << 13
# Those of the Kraus operators of five noisy pulses.
_MOST_ELEMENTS = 16**5


class DenseLayers(DenseEngine):
    """Powers of the transfer matrix of one cycle. `unitary` is the ideal layer."""

    def __init__(self, error: Lindbladian, unitary: NDArray[np.complex128]) -> None:
        super().__init__(error)
        paulis = reduce(np.kron, [MATRICES] * error.num_qubits)
        turned = (unitary @ paulis @ unitary.conj().T).reshape(len(paulis), -1)
        ideal = (paulis.conj().reshape(len(paulis), -1) @ turned.T).real / len(unitary)
        self._layer = self._evolve(ideal, np.ones(len(ideal)))
        # On five qubits single precision halves the time, and is still exact to 1e-5 after a thousand layers.
        self._type = np.float32 if error.num_qubits > 4 else np.float64
        self._cycles: dict[bytes, list[NDArray]] = {}

    def _advance(self, states: NDArray, batch: Batch, rows: NDArray) -> NDArray:
        if batch.between.size:
            for transfers in batch.between[rows].swapaxes(0, 1):
                states = on_each_qubit(self._layer @ states, transfers)
            return self._layer @ states
        if len(self._cycles) > _KEPT_CYCLES:
            self._cycles.clear()
        if (powers := self._cycles.get(batch.echoes.tobytes())) is None:
            cycle = echo(self._layer, batch.echoes, np.arange(len(self._layer)))
            powers = self._cycles[batch.echoes.tobytes()] = [cycle.astype(self._type)]
        depths = batch.lengths[rows].astype(int)
        states = states.astype(self._type)
        left = np.maximum(depths - 1, 0)
        level = 0
        while left.any():
            if level == len(powers):
                powers.append(np.linalg.matrix_power(powers[-1], _BASE))
            left, digits = np.divmod(left, _BASE)
            for digit in range(digits.max()):
                states[:, digits > digit] = powers[level] @ states[:, digits > digit]
            level += 1
        return np.where(depths > 0, self._layer @ states, states)


class TrajectoryLayers:
    """A state vector for each shot, which slow noise and measurements need.

    The `collapses` of `Engines` come before the gates, and slow noise turns each qubit after the layer's error.
    The `exchanges` follow that error too.
    """

    def __init__(
        self,
        error: Lindbladian,
        unitary: NDArray[np.complex128],
        detunings: Detunings,
        collapses: NDArray[np.int64],
        exchanges: Sequence[tuple[int, int]] = (),
    ) -> None:
        self._exchanges = exchanges
        self._error = error
        self._unitary = unitary
        self._detunings = detunings
        self._collapses = collapses

    @cached_property
    def _layer(self) -> NDArray[np.complex128]:
        operators = np.array(Kraus(self._error.to_superop(1.0)).data) @ self._unitary
        return operators[np.argsort(-np.linalg.norm(operators, axis=(1, 2)))]

    @cached_property
    def _unravelled(self) -> "_Unravelled":
        return _Unravelled(self._error, self._unitary)

    def _after_layer(self, kets: NDArray, rng: np.random.Generator) -> NDArray:
        if self._error.num_qubits > dense.MAX_QUBITS:
            return self._unravelled.applied(kets, rng)
        return _jump(kets, self._layer, rng)

    def sample(self, batch: Batch, shots: int, rng: np.random.Generator) -> NDArray[np.uint8]:
        """Outcomes `[setting, shot, qubit]`, followed by those of each layer's measurements in turn."""
        count, width = batch.impurity.shape
        width += int(batch.lengths.max()) * int((self._collapses[:, 1] == 0).sum())
        settings = np.repeat(np.arange(count), shots)
        bits = np.empty((count * shots, width), np.uint8)
        pulses = [own[np.abs(own).max(axis=(1, 2)) > 0] for own in batch.echoes[0]]
        # Noisy pulses on many qubits have too many joint Kraus operators, so each qubit then jumps by itself.
        is_joint = math.prod(map(len, pulses)) * 4 ** len(pulses) <= _MOST_ELEMENTS
        between = reduce(lambda low, top: np.kron(top, low), pulses) if is_joint else None
        for depth in np.unique(batch.lengths):
            same = np.flatnonzero(batch.lengths[settings] == depth)
            for part in np.array_split(same, 1 + len(same) // _CHUNK):
                bits[part] = self._follow(batch, settings[part], int(depth), between, rng)
        return bits.reshape(count, shots, width)

    def _follow(
        self, batch: Batch, rows: NDArray, depth: int, between: NDArray | None, rng: np.random.Generator
    ) -> NDArray:
        gaussian, telegraph = self._detunings
        shape = batch.impurity[rows].shape
        wrong = misread(
            np.zeros((len(rows), 1, shape[1]), bool), batch.impurity[rows, :, None].repeat(2, 2), rng
        )
        kets = _product(
            np.where(wrong[:, 0, :, None], _orthogonal(batch.prepared[rows]), batch.prepared[rows])
        )
        angles = gaussian * rng.standard_normal(shape) + telegraph * rng.choice([-1, 1], shape)
        phases = _product(np.exp(1j * angles[..., None] * [0, 1]))
        has_slow_noise = angles.any()
        mid = []
        for done in range(depth):
            if done and batch.between.size:
                kets = _jump_each(kets, kraus_operators(batch.between[:, done - 1])[rows], rng)
            elif done and between is None:
                kets = _jump_each(
                    kets, np.broadcast_to(batch.echoes[0], (len(kets), *batch.echoes.shape[1:])), rng
                )
            elif done and between is not None:
                kets = _jump(kets, between, rng)
            for position, is_reset in self._collapses:
                found = _collapse(kets, position, bool(is_reset), rng.random(len(kets)))
                mid += [] if is_reset else [found]
            kets = self._after_layer(kets, rng)
            for low, high in self._exchanges:
                swap(kets, low, high, batch.exchanges[rows, done, low])
            if has_slow_noise:
                kets *= phases
        for qubit, zero in enumerate(batch.measured[rows].swapaxes(0, 1)):
            bras = np.stack([zero, _orthogonal(zero)], axis=1).conj()
            kets = np.einsum("soi,shil->shol", bras, kets.reshape(len(rows), -1, 2, 2**qubit))
        edges = (np.abs(kets.reshape(len(rows), -1)) ** 2).cumsum(axis=1)
        outcomes = (rng.random((len(rows), 1)) * edges[:, -1:] > edges[:, :-1]).sum(axis=1)
        return np.column_stack([outcomes[:, None] >> np.arange(shape[1]) & 1, *mid])


class _Unravelled:
    """A layer and its error by quantum jumps, where its Kraus operators are too many to find."""

    def __init__(self, error: Lindbladian, unitary: NDArray[np.complex128]) -> None:
        size = len(unitary)
        jumps = [rate**0.5 * jump.to_matrix(sparse=True) for jump, rate in error.jump_operators()]
        self._jumps = sparse.vstack(jumps or [sparse.csr_array((size, size))], format="csr")
        decay = (self._jumps.conj().T @ self._jumps).toarray()
        self._parts = max(math.ceil(decay.trace().real / size / _JUMP_CHANCE), 1)
        drift = -1j * error.to_sparse_pauli_op().to_matrix() - decay / 2
        self._unitary = unitary
        self._half = linalg.expm(drift / self._parts / 2)
        self._whole = linalg.expm(drift) @ unitary

    def applied(self, kets: NDArray, rng: np.random.Generator) -> NDArray:
        """A ket jumps when its norm has fallen to its draw. Only those that do are followed part by part."""
        draws = rng.random(len(kets))
        result = kets @ self._whole.T
        jumping = np.flatnonzero(_squared_norms(result) < draws)
        own = kets[jumping] @ self._unitary.T
        draws = draws[jumping]
        for _ in range(self._parts if len(jumping) else 0):
            middle = own @ self._half.T
            own = middle @ self._half.T
            if len(now := np.flatnonzero(_squared_norms(own) < draws)):
                options = (self._jumps @ middle[now].T).T.reshape(len(now), -1, kets.shape[1])
                edges = _squared_norms(options).cumsum(axis=1)
                drawn = (rng.random((len(now), 1)) * edges[:, -1:] > edges[:, :-1]).sum(axis=1)
                jumped = options[np.arange(len(now)), drawn]
                own[now] = jumped @ self._half.T / np.sqrt(_squared_norms(jumped))[:, None]
                draws[now] = rng.random(len(now))
        result[jumping] = own
        return result / np.sqrt(_squared_norms(result))[:, None]


def _squared_norms(kets: NDArray) -> NDArray[np.float64]:
    return (kets.real**2 + kets.imag**2).sum(axis=-1)


class MeasuringLayers(TrajectoryLayers):
    """A layer that measures or resets. Where the engine for chips is exact it serves, since it is much faster."""

    def __init__(
        self,
        error: Lindbladian,
        unitary: NDArray[np.complex128],
        blocks: Mapping[tuple[int, ...], NDArray],
        detunings: Detunings,
        collapses: NDArray[np.int64],
    ) -> None:
        super().__init__(error, unitary, detunings, collapses)
        self._chip: ChipLayers | None = None
        with suppress(ValueError):
            self._chip = ChipLayers(error, blocks, detunings, collapses)

    def sample(self, batch: Batch, shots: int, rng: np.random.Generator) -> NDArray[np.uint8]:
        if self._chip is not None and self._chip.is_exact(batch):
            return self._chip.sample(batch, shots, rng)
        return super().sample(batch, shots, rng)


@compiled(nogil=True, fastmath=True)
def _collapse(kets: NDArray, position: int, is_reset: bool, draws: NDArray) -> NDArray[np.uint8]:
    """Measure or reset one qubit of each ket in place, and return the bit that it had."""
    found = np.empty(len(kets), np.uint8)
    weights = np.empty(2)
    for shot in range(len(kets)):
        weights[:] = 0
        for state in range(kets.shape[1]):
            weights[state >> position & 1] += kets[shot, state].real ** 2 + kets[shot, state].imag ** 2
        bit = int(draws[shot] * (weights[0] + weights[1]) < weights[1])
        found[shot] = bit
        scale = 1 / np.sqrt(weights[bit])
        kept = 0 if is_reset else bit
        for zero in range(kets.shape[1]):
            if not zero >> position & 1:
                amplitude = scale * kets[shot, zero | bit << position]
                kets[shot, zero | kept << position] = amplitude
                kets[shot, zero | 1 - kept << position] = 0
    return found


def _orthogonal(kets: NDArray) -> NDArray:
    return kets[..., ::-1].conj() * [-1, 1]


def _product(kets: NDArray) -> NDArray:
    """From `[shot, qubit, 2]` to `[shot, amplitude]`."""
    return reduce(
        lambda low, top: (top[:, :, None] * low[:, None]).reshape(len(low), -1), kets.swapaxes(0, 1)
    )


def _jump_each(kets: NDArray, operators: NDArray, rng: np.random.Generator) -> NDArray:
    """On each qubit of each ket, apply one of its own Kraus `operators` `[shot, qubit, 4, 2, 2]`."""
    shots = np.arange(len(kets))
    for qubit, own in enumerate(operators.swapaxes(0, 1)):
        options = np.einsum("skoi,shil->skhol", own, kets.reshape(len(kets), -1, 2, 2**qubit))
        options = options.reshape(len(kets), 4, -1)
        chances = (np.abs(options) ** 2).sum(axis=2)
        edges = chances.cumsum(axis=1)
        drawn = (rng.random((len(kets), 1)) * edges[:, -1:] > edges[:, :-1]).sum(axis=1)
        kets = options[shots, drawn] / np.sqrt(chances[shots, drawn])[:, None]
    return kets


def _jump(kets: NDArray, operators: NDArray, rng: np.random.Generator) -> NDArray:
    """Apply one of the Kraus `operators` to each ket, drawn by its weight. The first is the likeliest."""
    result = kets @ operators[0].T
    if len(operators) == 1:
        return result
    weights = np.einsum("si,si->s", result.view(float), result.view(float))
    if len(others := np.flatnonzero(rng.random(len(kets)) > weights)):
        options = np.einsum("kij,sj->ski", operators[1:], kets[others], optimize=True)
        chances = (np.abs(options) ** 2).sum(axis=2)
        edges = chances.cumsum(axis=1)
        drawn = (
            np.arange(len(others)),
            (rng.random((len(others), 1)) * edges[:, -1:] > edges[:, :-1]).sum(axis=1),
        )
        result[others] = options[drawn]
        weights[others] = chances[drawn]
    return result / np.sqrt(weights)[:, None]
