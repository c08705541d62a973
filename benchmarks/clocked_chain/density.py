"""The exact evolution of one chain's density matrix.

States come as `[row, column, node]`. The nodes are values of the slow detunings, and their weighted sum is the mean
over shots. Every `rz` is a real rotation here, so an exchange in real frames has to undo those so far.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from . import operators
from .device import DT, Chain
from .schedule import Step

# Relaxation and ZZ take turns at least so often, in dt. Their commutator is then below 1e-7 a turn.
_LONGEST = 64
# The bits that have been read so far, each with its place.
Record = frozenset[tuple[int, int]]


class ChainDensity:
    """`slow` holds the detunings `[node, qubit]` in Hz."""

    def __init__(self, chain: Chain, slow: NDArray[np.float64], precision: type = np.complex64) -> None:
        self._chain = chain
        self._length = len(chain)
        self._signs = operators.z_signs(len(chain))
        self._slow_energies = np.pi * self._signs @ slow.T
        self._precision = precision
        self._factors: dict[Step, NDArray] = {}

    def prepared(self) -> NDArray:
        chances = np.where(self._signs < 0, self._chain.preparation, 1 - self._chain.preparation).prod(axis=1)
        return np.repeat(np.diag(chances)[..., None], self._slow_energies.shape[1], 2).astype(self._precision)

    def evolved(
        self, state: NDArray, steps: Sequence[Step], angles: Mapping[int, float], bits: Mapping[int, int]
    ) -> dict[Record, NDArray]:
        """The state that goes with each record of the measurements, before they are misread."""
        branches = {Record(): state}
        frames = np.zeros(self._length)
        for step in steps:
            if step.kind == "collapse":
                branches = self._collapsed(branches, step, bits.get(step.number))
                continue
            angle = float(angles[step.number]) if step.kind == "rotation" else 0.0
            if step.name == "rz":
                frames[step.qubits] += angle
            branches = {record: self._applied(own, step, angle, frames) for record, own in branches.items()}
        return branches

    def _applied(self, state: NDArray, step: Step, angle: float, frames: NDArray) -> NDArray:
        if step.kind == "idle":
            return self._idled(state, step)
        if step.kind == "rotation":
            return state * self._outer(angle / 2 * self._signs[:, step.qubits].prod(axis=1)[:, None])
        if step.kind == "pulse":
            state = self._unitary(state, operators.pulse(self._chain, step), step.qubits[0])
            # Depolarising keeps this share, and puts the mean of the two populations in place of the rest.
            kept = np.exp(-4 * operators.jumps(self._chain, step)["X", step.qubits]).item()
            parts = self._split(state, step.qubits[0])
            mixed = (1 - kept) / 2 * (parts[:, 0, :, :, 0] + parts[:, 1, :, :, 1])
            parts *= kept
            parts[:, 0, :, :, 0] += mixed
            parts[:, 1, :, :, 1] += mixed
            return state
        state = state * self._outer(operators.phases(self._chain, step)[:, None])
        if swap := operators.swap(self._chain, step):
            low, high = step.qubits
            assert high == low + 1
            swap *= 1 if self._chain.frequencies is None else np.exp(-1j * (frames[low] - frames[high]))
            matrix = np.diag([1, np.cos(abs(swap)), np.cos(abs(swap)), 1]).astype(complex)
            matrix[[2, 1], [1, 2]] = -1j * np.sin(abs(swap)) * np.array([swap, np.conj(swap)]) / abs(swap)
            state = self._unitary(state, matrix, low)
        return self._after_jumps(state, step)

    def _idled(self, state: NDArray, step: Step) -> NDArray:
        # A gate's conditional phase is large, so a jump during it needs finer turns.
        turns = int(np.ceil(step.size / (2 if step.gates else _LONGEST)))
        gates = tuple((pair, share / turns / 2) for pair, share in step.gates)
        half = Step("idle", 0, size=step.size / turns / 2, gates=gates)
        if half not in self._factors:
            angles = operators.phases(self._chain, half)[:, None] + self._slow_energies * half.size * DT
            dephasing = (self._signs[:, None] != self._signs) @ (half.size * DT / self._chain.t2)
            self._factors[half] = (self._outer(angles) * np.exp(-dephasing)[..., None]).astype(
                self._precision
            )
        for _ in range(turns):
            state = state * self._factors[half]
            for qubit, t1 in enumerate(self._chain.t1):
                parts = self._split(state, qubit)
                relaxed = -np.expm1(-step.size / turns * DT / t1).item() * parts[:, 1, :, :, 1]
                parts[:, 0, :, :, 0] += relaxed
                parts[:, 1, :, :, 1] -= relaxed
            state *= self._factors[half]
        return state

    def _after_jumps(self, state: NDArray, step: Step) -> NDArray:
        states = np.arange(len(self._signs))
        for (letters, qubits), rate in operators.jumps(self._chain, step).items():
            flipped = states ^ sum(1 << q for letter, q in zip(letters, qubits, strict=True) if letter != "Z")
            signs = self._signs[:, [q for letter, q in zip(letters, qubits, strict=True) if letter != "X"]]
            chance = -np.expm1(-2 * rate).item() / 2
            factors = (chance * np.outer(*[signs.prod(axis=1)] * 2)).astype(state.real.dtype)
            state = (1 - chance) * state + factors[..., None] * state[np.ix_(flipped, flipped)]
        return np.ascontiguousarray(state)

    def _collapsed(
        self, branches: dict[Record, NDArray], step: Step, bit: int | None
    ) -> dict[Record, NDArray]:
        found = defaultdict[Record, NDArray](lambda: np.zeros((), self._precision))
        for record, state in branches.items():
            for value in 0, 1:
                part = np.zeros_like(state)
                kept = value if step.name == "measure" else 0
                own = self._split(state, step.qubits[0])[:, value, :, :, value]
                self._split(part, step.qubits[0])[:, kept, :, :, kept] = own
                written = record if bit is None else record - {(bit, 1 - value)} | {(bit, value)}
                found[written] = found[written] + part
        return found

    def _outer(self, angles: NDArray[np.float64]) -> NDArray:
        """What the diagonal exp(−iθ) multiplies a density matrix by, for θ `[state, node]`."""
        diagonal = np.exp(-1j * angles)
        return (diagonal[:, None] * diagonal.conj()).astype(self._precision)

    def _split(self, state: NDArray, qubit: int) -> NDArray:
        """A view `[higher, bit, lower, higher, bit, lower and node]` of the rows and columns."""
        higher = 2 ** (self._length - 1 - qubit)
        return state.reshape(higher, 2, 2**qubit, higher, 2, -1)

    def _unitary(self, state: NDArray, matrix: NDArray, lowest: int) -> NDArray:
        """On the qubits from `lowest` on."""
        matrix = matrix.astype(self._precision)
        size, _, nodes = state.shape
        state = matrix @ state.reshape(-1, len(matrix), 2**lowest * size * nodes)
        return (matrix.conj() @ state.reshape(-1, len(matrix), 2**lowest * nodes)).reshape(size, size, nodes)


def gaussian_nodes(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Points `[node, variable]` and weights with every moment up to the fifth of so many standard normal variables.

    On each axis this is the Gauss–Hermite rule of three points. At 3 kHz and 33 µs, a qubit's coherence is off by 5e-4.
    """
    axes = np.sqrt(3) * np.eye(count)
    weighted = [(np.zeros(count), 1 + count * (count - 7) / 18)]
    weighted += [(sign * axis, (4 - count) / 18) for axis in axes for sign in (1, -1)]
    weighted += [(s * a + t * b, 1 / 36) for a, b in combinations(axes, 2) for s in (1, -1) for t in (1, -1)]
    nodes, weights = zip(*((node, weight) for node, weight in weighted if weight), strict=True)
    return np.array(nodes), np.array(weights)


def operator(label: str) -> NDArray[np.complex128]:
    """Of a Pauli label, with qubit 0 on the right."""
    return reduce(np.kron, (operators.PAULIS[letter] for letter in label)).astype(complex)
