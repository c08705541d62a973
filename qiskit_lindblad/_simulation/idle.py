"""Idle chips of any size: Z-string Hamiltonians, dephasing by Z strings, and jumps that flip one qubit."""

import numpy as np
from numpy.typing import NDArray

from .._model.kossakowski import blocks
from .._model.lindbladian import Lindbladian
from .._pauli.labels import from_label, support
from . import register, sweep
from .batch import Batch, Detunings
from .frontier import Graph, Lists
from .histories import Chip
from .trajectories import MAX_QUBITS

# Up to this width one state vector is faster than a sweep.
_SMALL = 4
# An echo that mixes flipping with not flipping by more than this is another gate, not a faulty one.
_MAX_MIXING = 0.3


def obstacle(lindbladian: Lindbladian) -> str | tuple[str, str] | None:
    """A term that an idle chip cannot have, if there is one."""
    for label in lindbladian.hamiltonian:
        if not _is_diagonal(label):
            return label
    for (p, q), rate in lindbladian.dissipator.items():
        dephases = _is_diagonal(p + q) and abs(rate.imag) <= 1e-12 * abs(rate)
        if not (dephases or ("Z" not in p + q and len(support(from_label(p), from_label(q))) == 1)):
            return p, q
    return None


class IdleEngine:
    """Samples a Lindbladian that has no `obstacle`, at a cost linear in the width on a sparse graph."""

    def __init__(self, lindbladian: Lindbladian, detunings: Detunings) -> None:
        self._width = width = lindbladian.num_qubits
        fields = np.zeros(width)
        dephasing = np.zeros(width)
        flips = np.zeros((width, 2, 2), dtype=complex)
        sources = []
        for label, value in lindbladian.hamiltonian.items():
            if len(qubits := support(from_label(label))) == 1:
                fields[qubits] = value
            else:
                sources.append((False, {qubits: value}))
        for labels, matrix in blocks(lindbladian.dissipator):
            supports = [support(from_label(label)) for label in labels]
            diagonal = _is_diagonal(labels[0])
            if diagonal and len(labels) == len(supports[0]) == 1:
                dephasing[supports[0]] = matrix[0, 0].real
                continue
            rates, vectors = np.linalg.eigh(matrix.real if diagonal else matrix)
            jumps = (vectors * np.sqrt(rates.clip(0))).T[rates > 1e-12 * rates[-1]]
            if diagonal:
                sources += [(True, dict(zip(supports, jump, strict=True))) for jump in jumps]
            else:
                # X and Y of a qubit may be two blocks, each with one jump.
                first = int("Y" in labels[0])
                elements = [[1, 1] if "X" in label else [1j, -1j] for label in labels]
                flips[supports[0][0], first : first + len(jumps)] = jumps @ elements
        # Rounding would leave relaxation a trace of excitation, and a relaxed qubit a trace of coherence.
        flips[abs(flips) < 1e-12 * abs(flips).max(axis=(1, 2), keepdims=True)] = 0
        index = {string: i for i, string in enumerate({s: None for _, terms in sources for s in terms})}
        self._detunings = detunings
        self._chip = Chip(
            fields,
            dephasing,
            flips,
            (abs(flips) ** 2).sum(axis=1),
            Graph.of(list(index), width),
            np.array([noisy for noisy, _ in sources], dtype=bool),
            Lists.of([[index[string] for string in terms] for _, terms in sources]),
            np.array([value for _, terms in sources for value in terms.values()], dtype=float),
        )

    def check(self, batch: Batch) -> bool:
        """Refuse settings that are out of reach; return whether the echo of the others is exact."""
        sweep.check(self._chip.graph, batch)
        if (mixing := _mixing(batch)) > _MAX_MIXING:
            raise ValueError(
                f"Between two delays, a group of {self._width} connected qubits can take only gates that "
                f"keep or swap |0⟩ and |1⟩, such as x. Other gates are limited to {MAX_QUBITS} qubits."
            )
        return mixing == 0

    def sample(self, batch: Batch, shots: int, rng: np.random.Generator) -> NDArray[np.uint8]:
        """Outcomes `[setting, shot, qubit]`."""
        # Two flips in a row include the echo, or one at the lower rate, whose count is at most Poisson.
        mean = self._chip.escape.min(axis=1).max() * batch.lengths.max()
        capacity = 2 * int(mean + 10 * np.sqrt(mean) + 22)
        whole = self._width <= _SMALL or (self._width <= MAX_QUBITS and _mixing(batch))
        return (register if whole else sweep).sample(self._chip, self._detunings, batch, capacity, shots, rng)


def _is_diagonal(label: str) -> bool:
    return "X" not in label and "Y" not in label


def _mixing(batch: Batch) -> float:
    """The largest cross term in any echo between keeping a bit and flipping one."""
    if (batch.echo_times < 0).all():
        return 0.0
    keeps = batch.echoes[..., [0, 1], [0, 1]]
    flips = batch.echoes[..., [1, 0], [0, 1]]
    return float(abs(keeps.swapaxes(-1, -2) @ flips.conj()).max().round(10))
