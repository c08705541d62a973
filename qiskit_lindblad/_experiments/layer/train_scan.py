"""A global start for the rotations that a train of one layer amplifies.

A gate's qubits follow (D · exp(−i h P) · U)^k exactly, for the pulses D between the layers. Each h is scanned over its
whole range, with each qubit's level, contrast and decay chosen best.
"""

from __future__ import annotations

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ..._forward.layers.repeated import RepeatedLayer
from ..._inference.rows import Rows
from ..._noise.block import EIGENSTATES
from ..._noise.standard import READOUT
from ..._pauli.clifford import Action, strings_on, transfer_matrix
from ..._tuning import TUNING

# A gate that is off by more than a quarter turn is another gate.
_LARGEST_H = np.pi / 4
# In e-foldings over the longest train.
_DECAYS = np.array([0, 0.2, 0.5, 1, 2, 4])
# The mean eigenvalue is read as level + contrast × its true value. Their usual values, and how far they may be off.
_USUAL = np.array([0, 1 - 2 * READOUT.centre])
_SPREAD = np.sqrt(2) * READOUT.spread


class TrainScan:
    """Of one gate. Angles are h per layer, by the index of their string."""

    def __init__(self, rows: Rows, layer: RepeatedLayer, action: Action, *, is_calibrated: bool) -> None:
        self._action = action
        positions = list(action.positions)
        settings = rows.settings
        self._precision = 1 / _SPREAD**2 if is_calibrated else 1e-6
        self._depths = np.rint(rows.times * layer.unit).astype(int)
        self._strings = strings_on(len(positions))
        letters = layer.patterns[layer.pattern_index(settings)][:, positions] & 3
        self._pulses = letters @ 4 ** np.arange(len(positions))
        vectors = np.column_stack([np.ones(6), EIGENSTATES])[2 * (settings.axes - 1) + settings.signs]
        self._states = reduce(
            lambda a, b: (b[:, :, None] * a[:, None]).reshape(len(a), -1), vectors.swapaxes(0, 1)[positions]
        )
        self._observables = settings.bases[:, positions].astype(int) << 2 * np.arange(len(positions))
        self._means = rows.means[:, positions]
        self._weights = np.column_stack([rows.precisions(position) for position in positions]) * (
            self._observables > 0
        )
        self.deepest = int(self._depths[self._weights.any(axis=1)].max(initial=0))

    def grid(self) -> NDArray[np.float64]:
        """It is symmetric, and the deepest train's phase 2hk moves by a fifth of a radian or less in a step."""
        count = int(np.clip(10 * self.deepest * _LARGEST_H, 50, TUNING.most_train_angles))
        return np.linspace(-_LARGEST_H, _LARGEST_H, 2 * count + 1)

    def fits(self, others: dict[int, float], index: int, sizes: NDArray[np.float64]) -> tuple[NDArray, ...]:
        """For each of these sizes of one string: χ², the decay per layer, and `[size, qubit, (level, contrast)]`."""
        ideal = self._ideal(others, index, sizes)
        rates = _DECAYS / max(self.deepest, 1)
        chi2 = np.zeros((len(rates), len(sizes)))
        readings = np.zeros((len(rates), len(sizes), self._means.shape[1], 2))
        for place, (means, weights) in enumerate(zip(self._means.T, self._weights.T, strict=True)):
            decays = np.exp(-np.outer(rates, self._depths))
            own = ideal[:, :, place].T
            sums = (decays * weights) @ own
            squares = (decays**2 * weights) @ own**2
            normal = np.stack([0 * sums + weights.sum(), sums, sums, squares], axis=-1).reshape(
                *sums.shape, 2, 2
            )
            right = np.stack([0 * sums + weights @ means, (decays * weights * means) @ own], axis=-1)
            right = right + self._precision * _USUAL
            solved = np.linalg.solve(normal + self._precision * np.eye(2), right[..., None])[..., 0]
            chi2 += weights @ means**2 + self._precision * _USUAL @ _USUAL - (solved * right).sum(axis=-1)
            readings[:, :, place] = solved
        # A decay far above the usual has to be worth its cost.
        chi2 += np.minimum((rates / 2 / usual_rate(self._action)) ** 2, TUNING.clear_score**2)[:, None]
        best = chi2.argmin(axis=0), np.arange(len(sizes))
        return chi2[best], rates[best[0]], readings[best]

    def _ideal(self, others: dict[int, float], index: int, sizes: NDArray[np.float64]) -> NDArray[np.float64]:
        """The mean eigenvalues `[size, row, qubit]` without decay."""
        cycle = self._action.transfer
        for other, size in others.items():
            cycle = cycle if other == index else self._rotations(other, np.array([size]))[0] @ cycle
        cycles = self._rotations(index, sizes) @ cycle
        found = np.zeros((len(sizes), *self._means.shape))
        is_used = self._weights.any(axis=1)
        for pulse in np.unique(self._pulses[is_used]):
            own = transfer_matrix(self._strings[pulse]) @ cycles
            power = np.eye(len(cycle))
            reached = 0
            for depth in np.unique(self._depths[is_used & (self._pulses == pulse)]):
                power = np.linalg.matrix_power(own, depth - reached) @ power
                reached = depth
                rows = np.flatnonzero((self._pulses == pulse) & (self._depths == depth))
                found[:, rows] = np.einsum(
                    "srqj,rj->srq", power[:, self._observables[rows]], self._states[rows]
                )
        return found

    def _rotations(self, index: int, sizes: NDArray[np.float64]) -> NDArray[np.float64]:
        """The transfer matrices of exp(−i h P), which are linear in cos 2h and sin 2h."""
        string = self._strings[index]
        same = np.eye(len(string) ** 2)
        kept = (same + transfer_matrix(string)) / 2
        quarter = transfer_matrix((np.eye(len(string)) - 1j * string) / np.sqrt(2))
        angles = 2 * sizes[:, None, None]
        return kept + np.cos(angles) * (same - kept) + np.sin(angles) * (quarter - kept)


def usual_rate(action: Action) -> float:
    """How large the rate of one kind of jump usually is at most."""
    return TUNING.usual_train_rates[len(action.positions) - 1]
