"""The signals of twirled circuits, and which rates damp each of them.

A string P is prepared, and the ideal circuit takes it through Q_1, …, Q_d, as it stands after each box's gates, to the
string R that is measured. A jump G at the rate a multiplies every string that anticommutes with it by exp(−2a). So

    −½ ln ⟨R⟩ = Σ_(q in P) s_q + Σ_k Σ_(G anticommuting with Q_k) a_G + Σ_(q in R) m_q,

with the rates s_q and m_q of the flips in preparation and readout. ⟨R⟩ carries the signs of the prepared states and of
the ideal circuit. Averaging over the first also removes what a readout that prefers 0 or 1 would add.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._data.shots import ShotData
from ..._pauli.clifford import Clifford
from ..._pauli.labels import Pauli
from ..._pauli.rotations import IMAGES, SIGNS


@dataclass(frozen=True)
class RateModel:
    """The unknowns: each qubit's s, each qubit's m, and then the rates of the `jumps` of one layer after another."""

    layers: Sequence[Clifford]
    jumps: Sequence[Sequence[Pauli]]

    @property
    def width(self) -> int:
        return len(self.layers[0].places)

    @cached_property
    def _starts(self) -> list[int]:
        return np.cumsum([2 * self.width, *map(len, self.jumps)]).tolist()

    @property
    def size(self) -> int:
        return self._starts[-1]

    def columns(self, layer: int) -> slice:
        return slice(self._starts[layer], self._starts[layer + 1])


class Signals(NamedTuple):
    """Measured strings, each over the settings that show it.

    Attributes:
        means, errors: ⟨R⟩ and its standard error.
        shots: So many independent shots are as noisy, by the scatter of all signals of the same circuit.
        design: `[signal, unknown]`, so that ln ⟨R⟩ = design · unknowns.
        shares: `[setting, signal]`, each setting's share of ⟨R⟩ less its expectation. Settings are independent.
        strings: Each signal's P.
    """

    means: NDArray[np.float64]
    errors: NDArray[np.float64]
    shots: NDArray[np.float64]
    design: sparse.csr_array
    shares: sparse.csr_array
    strings: list[Pauli]


def measure_signals(data: ShotData, model: RateModel) -> Signals:
    """Those of every twirled setting."""
    parts = [_Group(data, rows, model).signals() for rows in _groups(data)]
    means, errors, shots, designs, shares, strings = zip(*parts, strict=True)
    return Signals(
        np.concatenate(means),
        np.concatenate(errors),
        np.concatenate(shots),
        sparse.vstack(designs, format="csr"),
        sparse.block_diag(shares, format="csr"),
        [string for own in strings for string in own],
    )


def _groups(data: ShotData) -> Iterator[NDArray[np.int64]]:
    """The twirled settings, by cycle and depth."""
    settings = data._settings
    rows = np.flatnonzero(settings.twirled)
    kinds = settings.cycle_index[rows] + 1j * settings.depths[rows]
    return (rows[kinds == kind] for kind in np.unique(kinds))


class _Group:
    """Settings that share their ideal circuit."""

    def __init__(self, data: ShotData, rows: NDArray[np.int64], model: RateModel) -> None:
        self.data = data
        self.rows = rows
        self.model = model
        self.settings = data._settings.take(rows)
        self.cycle = self.settings.cycles[self.settings.cycle_index[0]]
        self.depth = int(self.settings.depths[0])

    def signals(self) -> Signals:
        strings = self._strings()
        prepared = _dense(strings, self.model.width)
        measured, signs, damping = self._follow(prepared)
        is_shown = _agree(self.settings.axes, prepared) & _agree(self.settings.bases, measured)
        # A single setting has no twirl, and no scatter to judge it by.
        kept = np.flatnonzero(is_shown.sum(axis=0) > 1)
        is_shown = is_shown[:, kept]

        flipped = self.settings.signs.astype(np.float32) @ (prepared[kept] > 0).T % 2
        values = signs[kept] * (1 - 2 * flipped) * self._parities(measured[kept] > 0, is_shown)
        shots = self.data.shots[self.rows, None] * is_shown
        total = shots.sum(axis=0)
        means = (shots * values).sum(axis=0) / total

        count = is_shown.sum(axis=0)
        shares = shots / total * (values - means) * np.sqrt(count / (count - 1))
        # The twirls add scatter of their own, which a few settings can understate. One shot more keeps it above 0.
        shot_noise = (1 - means**2 + 2 / total) / total
        errors = np.sqrt(np.maximum((shares**2).sum(axis=0), shot_noise))
        excess = max((total @ (shares**2).sum(axis=0) + 1) / (total @ shot_noise + 1), 1)

        before = self.model.columns(self.cycle.layer).start - 2 * self.model.width
        after = self.model.size - self.model.columns(self.cycle.layer).stop
        blocks = [prepared > 0, measured > 0, (len(strings), before), damping, (len(strings), after)]
        design = -2.0 * sparse.hstack(
            [sparse.csr_array(block, dtype=float) for block in blocks], format="csr"
        )
        return Signals(
            means, errors, total / excess, design[kept], sparse.csr_array(shares), [strings[i] for i in kept]
        )

    def _strings(self) -> list[Pauli]:
        """Every string on each qubit, and in a box also on the qubits of each jump, up to three."""
        supports = {(qubit,) for qubit in range(self.model.width)}
        if self.depth:
            jumps = self.model.jumps[self.cycle.layer]
            layer = self.model.layers[self.cycle.layer]
            lightest = (layer.orbit(jump)[0] for jump in jumps)
            supports |= {tuple(qubit for qubit, _ in jump) for jump in lightest if len(jump) <= 3}
            supports |= {tuple(sorted(action.positions)) for action in layer.actions}
        return [
            tuple(zip(support, codes, strict=True))
            for support in sorted(supports)
            for codes in product((1, 2, 3), repeat=len(support))
        ]

    def _follow(
        self, strings: NDArray[np.uint8]
    ) -> tuple[NDArray[np.uint8], NDArray[np.int8], sparse.csr_array]:
        """The strings R, their ideal signs, and how often each jump of the layer anticommutes with them on the way."""
        layer = self.model.layers[self.cycle.layer]
        turns = 4 * np.frombuffer(self.cycle.turns, np.uint8)
        jumps = _dense(self.model.jumps[self.cycle.layer], self.model.width)
        signs = np.ones(len(strings), np.int8)
        damping = sparse.csr_array((len(strings), len(jumps)))
        for _ in range(self.depth):
            strings, own = layer.images(strings)
            damping = damping + _anticommute(strings, jumps)
            signs = signs * own * SIGNS[turns, strings].prod(axis=1, dtype=np.int8)
            strings = IMAGES[turns, strings]
        return strings, signs, damping

    def _parities(self, supports: NDArray[np.bool_], is_shown: NDArray[np.bool_]) -> NDArray[np.float64]:
        """The mean parity `[setting, string]` of the outcomes on each string's qubits, where it is shown."""
        parities = np.zeros(is_shown.shape)
        members = supports.astype(np.float32)
        for place, row in enumerate(self.rows):
            ones = members[is_shown[place]] @ self.data.bits(row).T
            parities[place, is_shown[place]] = 1 - 2 * (ones.astype(np.int32) & 1).mean(axis=1)
        return parities


def _dense(strings: Sequence[Pauli], width: int) -> NDArray[np.uint8]:
    """Pauli codes `[string, qubit]`."""
    codes = np.zeros((len(strings), width), np.uint8)
    for row, string in zip(codes, strings, strict=True):
        for qubit, code in string:
            row[qubit] = code
    return codes


def _agree(letters: NDArray[np.uint8], strings: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Whether each setting's `letters` `[setting, qubit]` hold each of the `strings`."""
    matches = sum((letters == code).astype(np.float32) @ (strings == code).T for code in (1, 2, 3))
    return matches == (strings > 0).sum(axis=1)


def _anticommute(strings: NDArray[np.uint8], jumps: NDArray[np.uint8]) -> sparse.csr_array:
    """1 for each `[string, jump]` that differs, in letters other than I, on an odd number of qubits."""
    left = sparse.csr_array(np.hstack([strings == code for code in (1, 2, 3)]), dtype=np.int16)
    right = sparse.csr_array(np.hstack([(jumps > 0) & (jumps != code) for code in (1, 2, 3)]), dtype=np.int16)
    counts = left @ right.T
    counts.data %= 2
    counts.eliminate_zeros()
    return counts
