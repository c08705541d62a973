"""Shots arranged for the fit.

The settings are sorted by length, so that a window is a first part of them and one integration passes them all. Each
qubit's outcomes are packed into a bit plane, so that the parities of any patch are XORs and population counts.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .._data.origin import Origin
from .._data.scaled_settings import ScaledSettings
from .._data.settings import Settings
from .._data.shots import ShotData
from .._forward.drift import Timeline
from .._forward.evolution import Evolution
from .._forward.evolutions import evolution_of
from .._kernels import Array2, kernel
from .._pauli.packed import popcount


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows of shots that share a setting. Row r fills each plane from the word `words[r]` on."""

    settings: ScaledSettings
    shots: NDArray[np.int64]
    # Each row's job, as the data number it.
    jobs: NDArray[np.int64]
    timeline: Timeline
    words: NDArray[np.int64]
    planes: NDArray[np.int64]
    # The shots of a typical setting, before any splitting.
    repeats: float
    evolution: Evolution
    # The rows that were drawn at random, not chosen. Only those show terms that rotate a qubit off its Z axis.
    even: NDArray[np.bool_]
    # For averaged signals: each row's mean eigenvalue, and the shots at P(1) = 1/2 that are as noisy. `shots` is that
    # number rounded up, and there are no planes.
    averages: NDArray[np.float64] | None = None

    @classmethod
    def from_data(cls, data: ShotData, *, unit: float = 1.0, min_rows: int = 0) -> Self:
        """Arrange `data` with times in multiples of `unit`, splitting settings to reach `min_rows` rows."""
        data = data._as_run()
        if data._averages is not None:
            return cls._from_averages(data, unit)
        order = data._settings.ascending()
        counts = data.shots[order]
        # A row keeps two shots, from which its own noise can be estimated.
        pieces = np.minimum(counts // 2, -(-min_rows // len(order))).clip(1)
        source = np.repeat(order, pieces)
        piece = np.arange(len(source)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        shots = (np.repeat(counts, pieces) + piece) // np.repeat(pieces, pieces)
        packed = data._packed
        starts = data._offsets[source]
        if len(source) > len(order):
            # Shots read from counts are sorted by outcome, and the pieces must be independent.
            rng = np.random.default_rng(0)
            packed = np.concatenate(
                [rng.permutation(packed[data._offsets[s] : data._offsets[s + 1]]) for s in order]
            )
            starts = np.cumsum(shots) - shots
        words = np.append(0, np.cumsum(-(-shots // 64)))
        settings, evolution = _arranged(data._settings.take(source), data._origin, unit)
        planes = _transpose(np.ascontiguousarray(packed), starts, shots, words, data.num_qubits)
        # Only data that record their jobs are known to be listed in the order run.
        is_in_order = data.seed is not None or bool(data.job_ids) or bool(np.ptp(data._jobs))
        timeline = Timeline.of(data._settings.lengths, data.shots, data._jobs)
        if not is_in_order and timeline.follows(ScaledSettings.of(data._settings)):
            timeline = Timeline.steady(len(order))
        rows = cls(
            settings,
            shots,
            data._jobs[source],
            timeline.take(source),
            words[:-1],
            planes,
            float(np.median(counts)),
            evolution,
            data._settings.evenly_drawn()[source],
        )
        if not is_in_order:
            return rows
        preceding = _preceding_ones(rows, source, data._jobs)[source]
        return rows._with(settings=replace(settings, preceding_ones=preceding))

    @classmethod
    def _from_averages(cls, data: ShotData, unit: float) -> Self:
        assert data._averages is not None
        order = np.argsort(data._settings.lengths, kind="stable")
        # n shots at P(1) = 1/2 have the standard error 1/(2√n).
        shots = 0.25 / data._averages.errors**2
        rows = cls.planned(data._settings, np.ceil(shots), unit, data._origin)
        averages = np.column_stack([1 - 2 * data._averages.ones, shots])[order]
        return replace(rows, jobs=data._jobs[order], repeats=float(np.median(shots)), averages=averages)

    @classmethod
    def planned(
        cls, settings: Settings, shots: int | NDArray, unit: float, origin: Origin | None = None
    ) -> Self:
        """Rows without outcomes, for what does not depend on them."""
        order = np.argsort(settings.lengths, kind="stable")
        ordered = settings.take(order)
        counts = np.broadcast_to(shots, len(order))[order].astype(np.int64)
        nothing = np.zeros(len(order), np.int64)
        planes = np.zeros((settings.width, 0), np.int64)
        scaled, evolution = _arranged(ordered, origin or Origin(tuple(range(settings.width))), unit)
        return cls(
            scaled,
            counts,
            nothing,
            Timeline.steady(len(order)),
            nothing,
            planes,
            1.0,
            evolution,
            np.ones(len(order), dtype=bool),
        )

    def __len__(self) -> int:
        return len(self.shots)

    @property
    def width(self) -> int:
        return self.settings.width

    @property
    def times(self) -> NDArray[np.float64]:
        return self.settings.times

    @property
    def is_averaged(self) -> bool:
        return self.averages is not None

    @property
    def window(self) -> float:
        return float(self.times[-1])

    @property
    def even_window(self) -> float:
        """The window of the rows drawn at random, without a pilot's few long delays."""
        if self.even.all() or not self.even.any():
            return self.window
        return float(
            np.quantile(self.times[self.even], 0.92, weights=self.shots[self.even], method="inverted_cdf")
        )

    @cached_property
    def means(self) -> NDArray[np.float64]:
        """The mean eigenvalue `[row, qubit]`; zero where the qubit was not measured."""
        return np.array([self.parities([qubit])[:, 1] for qubit in range(self.width)]).T

    @cached_property
    def circuits(self) -> NDArray[np.int64]:
        """A number for each row's delay and pulses, which is all that tells its circuit from others."""
        return np.unique(self.times + 1j * self.settings.cycle_index, return_inverse=True)[1]

    def ones(self, qubit: int) -> NDArray[np.float64]:
        """The share of each row's shots in which the qubit read 1; a half if there are no outcomes."""
        has_outcomes = self.planes.size or self.is_averaged
        return (1 - self.means[:, qubit]) / 2 if has_outcomes else np.full(len(self), 0.5)

    def shot_variance(self, means: NDArray) -> NDArray:
        """The variance of one shot's eigenvalue about these means. That of an averaged signal is constant."""
        return np.ones_like(means) if self.is_averaged else 1 - means**2

    def precisions(self, qubit: int) -> NDArray[np.float64]:
        """The inverse variance of each row's mean eigenvalue, without a model."""
        # A mean near ±1 is the more exact, but few shots must not claim that by chance.
        trusted = self.means[:, qubit] * self.shots / (self.shots + 10)
        return self.shots / np.maximum(self.shot_variance(trusted), 0.1)

    def _with(self, **fields: object) -> Self:
        """As `replace`, but the copy keeps the means that were counted."""
        rows = copy.copy(self)
        vars(rows).update(fields)
        return rows

    def until(self, window: float) -> Self:
        return self._take(slice(int(np.searchsorted(self.times, window, side="right"))))

    def without_echoes(self) -> Self:
        return self._take(np.flatnonzero(~self.settings.echoes))

    def thinned(self, most: int) -> Self:
        """About `most` of the rows, evenly by their shots, with the longest delay among them."""
        if len(self) <= most:
            return self
        marks = np.ceil(np.cumsum(self.shots[::-1]) * most / self.shots.sum())
        return self._take(np.flatnonzero(np.diff(marks, prepend=0)[::-1]))

    def _take(self, rows: NDArray | slice) -> Self:
        settings = self.settings.take(rows)
        timeline = self.timeline.take(rows)
        return replace(
            self,
            settings=settings,
            shots=self.shots[rows],
            jobs=self.jobs[rows],
            timeline=timeline,
            words=self.words[rows],
            even=self.even[rows],
            averages=None if self.averages is None else self.averages[rows],
        )

    def parities(self, patch: Sequence[int]) -> NDArray[np.float64]:
        """The mean product `[row, subset]` over each subset of `patch` (bit j is patch[j]); zero if not measured."""
        if self.averages is not None:
            parities = np.zeros((len(self), 1 << len(patch)))
            parities[:, 0] = 1
            for j, qubit in enumerate(patch):
                parities[:, 1 << j] = self.averages[:, 0] * (self.settings.by_qubit[qubit] > 0)
            return parities
        return _parities(self.planes, self.words, self.shots, self.settings.by_qubit, np.array(patch))


def _preceding_ones(
    rows: Observations, source: NDArray[np.int64], jobs: NDArray[np.int64]
) -> NDArray[np.float32]:
    """`preceding_ones` of the settings in the order run. Each of the `rows` is a part of its `source`."""
    shots = np.bincount(source, rows.shots)
    ones = (
        np.array([np.bincount(source, rows.shots * rows.ones(q)) for q in range(rows.width)]).T
        / shots[:, None]
    )
    # A job loops, so its first circuit follows its last.
    previous = np.arange(len(jobs)) - 1
    firsts = np.flatnonzero(np.diff(jobs, prepend=jobs[0] - 1))
    previous[firsts] = np.append(firsts[1:], len(jobs)) - 1
    return (ones[previous] - np.average(ones[previous], axis=0, weights=shots)).astype(np.float32)


def _arranged(settings: Settings, origin: Origin, unit: float) -> tuple[ScaledSettings, Evolution]:
    """The settings as a fit takes them, and what happens in them."""
    scaled = ScaledSettings.of(settings, unit)
    evolution = evolution_of(scaled, origin, unit)
    return replace(evolution.informative(scaled), exposures=evolution.exposures(scaled)), evolution


@kernel
def _transpose(
    packed: Array2[np.uint8],
    starts: NDArray[np.int64],
    shots: NDArray[np.int64],
    words: NDArray[np.int64],
    width: int,
) -> NDArray:
    planes = np.zeros((width, words[-1]), np.int64)
    for row in range(len(shots)):
        for first in range(0, shots[row], 64):
            for byte in range(packed.shape[1]):
                # Eight shots of eight qubits at a time, by a product that gathers one bit of each byte.
                for shot in range(first, min(first + 64, shots[row]), 8):
                    square = np.int64(0)
                    for i in range(min(8, shots[row] - shot)):
                        square |= np.int64(packed[starts[row] + shot + i, byte]) << 8 * i
                    for bit in range(min(8, width - 8 * byte)):
                        own = (square >> bit & 0x0101010101010101) * 0x0102040810204080 >> 56 & 255
                        planes[8 * byte + bit, words[row] + (first >> 6)] |= own << (shot & 63)
    return planes


@kernel
def _parities(
    planes: Array2[np.int64],
    words: NDArray[np.int64],
    shots: NDArray[np.int64],
    bases: Array2[np.uint8],
    patch: NDArray[np.int64],
) -> NDArray:
    size = 1 << len(patch)
    means = np.zeros((len(shots), size))
    products = np.zeros(size, np.int64)
    odd = np.zeros(size, np.int64)
    for row in range(len(shots)):
        unmeasured = 0
        for j, qubit in enumerate(patch):
            unmeasured |= (bases[qubit, row] == 0) << j
        for word in range(words[row], min(words[row] + (shots[row] + 63 >> 6), planes.shape[1])):
            for j, qubit in enumerate(patch):
                for subset in range(1 << j):
                    products[np.uint64(subset | 1 << j)] = products[subset] ^ planes[qubit, np.uint64(word)]
            for subset in range(1, size):
                odd[subset] += popcount(products[subset])
        for subset in range(size):
            means[row, subset] = 0 if subset & unmeasured else 1 - 2 * odd[subset] / shots[row]
            odd[subset] = 0
    return means


KERNELS = (_transpose, _parities)
