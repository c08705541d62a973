"""A few qubits: exact outcome distributions from the Pauli transfer matrix."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._model.lindbladian import Lindbladian
from .._pauli.labels import MATRICES
from .batch import Batch

MAX_QUBITS = 5
# A Taylor series of this order is exact to 1e-11 over a step of this norm.
_STEP_NORM = 0.25
_ORDER = 8
# Settings evolved together, few enough for the sparse products to stay in the cache.
_BLOCK = 256


class DenseEngine:
    """Evolves the 4ⁿ Pauli expectations of each setting, at a cost that does not depend on the shots."""

    def __init__(self, lindbladian: Lindbladian) -> None:
        width = lindbladian.num_qubits
        paulis = reduce(np.kron, [MATRICES] * width)
        basis = sparse.csr_array(paulis.transpose(0, 2, 1).reshape(4**width, -1))
        generator = (basis.conj() @ lindbladian._generator() @ basis.T).real / 2**width
        self._rate = max(abs(generator).sum(axis=0).max() / _STEP_NORM, 1.0)
        self._step = sparse.csr_array(generator / self._rate)
        self._step.data[abs(self._step.data) < 1e-16] = 0
        self._step.eliminate_zeros()
        # The propagators over 1, 2, 4, ... steps, which serve any set of times.
        self._powers = {0: self._fraction(np.eye(4**width), np.ones(4**width))}

    def sample(self, batch: Batch, shots: int, rng: np.random.Generator) -> NDArray[np.uint8]:
        """Outcomes `[setting, shot, qubit]`."""
        count, width, _ = batch.prepared.shape
        edges = self.probabilities(batch).cumsum(axis=1).ravel()
        draws = rng.random((count, shots))
        found = np.repeat(np.arange(count)[:, None] << width, shots, axis=1)
        for bit in reversed(range(width)):
            found += (draws >= edges[found + ((1 << bit) - 1)]) << bit
        return np.unpackbits(found.astype(np.uint8)[..., None], axis=2, count=width, bitorder="little")

    def probabilities(self, batch: Batch) -> NDArray[np.float64]:
        """The distribution `[setting, outcome]`, with qubit 0 as the lowest bit."""
        prepared = _bloch(batch.prepared)
        measured = _bloch(batch.measured)
        prepared[:, 1:] *= 1 - 2 * batch.impurity.T[:, None]
        effects = np.stack([measured, measured * np.array([1, -1, -1, -1])[:, None]], axis=1) / 2
        result = np.empty((len(batch.lengths), 2 ** len(prepared)))
        order = np.argsort(batch.lengths)
        for start in range(0, len(order), _BLOCK):
            rows = order[start : start + _BLOCK]
            state = reduce(lambda low, top: (top[:, None] * low).reshape(-1, len(rows)), prepared[..., rows])
            state = self._advance(state, batch, rows)
            for qubit, effect in enumerate(effects[..., rows]):
                state = np.einsum("hpls,ops->hols", state.reshape(-1, 4, 2**qubit, len(rows)), effect)
            result[rows] = state.reshape(-1, len(rows)).T
        result = result.clip(0)
        return result / result.sum(axis=1, keepdims=True)

    def _advance(self, states: NDArray, batch: Batch, rows: NDArray) -> NDArray:
        """Take the columns of `states`, which are those `rows` of the batch, from preparation to measurement."""
        middles = batch.echo_times[rows]
        if (echoed := middles >= 0).any():
            halfway = self._evolve(states[:, echoed], middles[echoed])
            states[:, echoed] = echo(halfway, batch.echoes, rows[echoed])
        return self._evolve(states, batch.lengths[rows] - middles.clip(0))

    def _evolve(self, states: NDArray, times: NDArray) -> NDArray:
        steps, fractions = np.divmod(times * self._rate, 1)
        states = self._fraction(states, fractions)
        for level in range(int(steps.max()).bit_length()):
            if level not in self._powers:
                self._powers[level] = self._powers[level - 1] @ self._powers[level - 1]
            steps, odd = np.divmod(steps, 2)
            if odd.all():
                states = self._powers[level] @ states
            elif odd.any():
                states[:, odd == 1] = self._powers[level] @ states[:, odd == 1]
        return states

    def _fraction(self, states: NDArray, fractions: NDArray) -> NDArray:
        """Evolve each column by its own fraction of a step."""
        total = states = np.ascontiguousarray(states)
        for order in range(_ORDER, 0, -1):
            total = self._step @ total
            total *= fractions / order
            total += states
        return total


def echo(states: NDArray, echoes: NDArray, rows: NDArray) -> NDArray[np.float64]:
    """Apply to each column the channels of its row of `echoes`, or of the only one."""
    kraus = echoes[rows] if len(echoes) > 1 else echoes
    pairs = np.einsum("sqjoi,sqjpk->sqoipk", kraus, kraus.conj())
    transfers = np.tensordot(pairs, np.einsum("apo,bik->oipkab", MATRICES, MATRICES) / 2, 4).real
    return on_each_qubit(states, transfers)


def on_each_qubit(states: NDArray, transfers: NDArray) -> NDArray[np.float64]:
    """Apply to each column its transfer matrices `[column, qubit, 4, 4]`, or those of the only one."""
    count = states.shape[1]
    for qubit, matrices in enumerate(transfers.transpose(1, 2, 3, 0)):
        states = np.einsum("hpls,ops->hols", states.reshape(-1, 4, 4**qubit, count), matrices)
    return states.reshape(-1, count)


def _bloch(kets: NDArray) -> NDArray[np.float64]:
    """The expectations `[qubit, I X Y Z, setting]`."""
    zero, one = kets.T
    coherence = 2 * zero.conj() * one
    return np.stack([np.ones(zero.shape), coherence.real, coherence.imag, abs(zero) ** 2 - abs(one) ** 2], 1)
