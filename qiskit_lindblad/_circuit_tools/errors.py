"""The errors that a circuit's qubits meet, as plain numbers on their positions."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._data.device import Native
from .._noise.terms import Kind
from .._pauli.labels import Pauli
from .._prediction.local import LocalNoise
from .._prediction.noise import Linear
from .._results.error_bars import significance
from .ideal import IdealCircuit

String = tuple[int, ...]


class Error(NamedTuple):
    """What one instruction brings, or one second of idling.

    Attributes:
        phases: The h of each string of Z.
        rotations: The h of every other Pauli string.
        rates: Those of Pauli jumps.
        pushes: Each position's Im a_XY, which is −1/(4 T1) for relaxation.
        total: The sum of the rates.
    """

    phases: dict[String, float]
    rotations: dict[Pauli, float]
    rates: dict[Pauli, float]
    pushes: dict[int, float]
    total: Linear


@dataclass(frozen=True, eq=False)
class Phase:
    """The h of one string of Z: a steady `rate`, and `sizes` that add up evenly from `starts` to `ends`."""

    rate: float
    starts: NDArray[np.float64]
    ends: NDArray[np.float64]
    sizes: NDArray[np.float64]

    def until(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.rate * times + np.interp(times, *self._signed)

    def size_until(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The same if nothing cancelled."""
        return abs(self.rate) * times + np.interp(times, *self._unsigned)

    @cached_property
    def _signed(self) -> tuple[NDArray, NDArray]:
        return self._accumulated(self.sizes)

    @cached_property
    def _unsigned(self) -> tuple[NDArray, NDArray]:
        return self._accumulated(np.abs(self.sizes))

    def _accumulated(self, sizes: NDArray[np.float64]) -> tuple[NDArray, NDArray]:
        knots, places = np.unique([0, *self.starts, *self.ends], return_inverse=True)
        paces = sizes / (self.ends - self.starts)
        slopes = np.cumsum(np.bincount(places, [0, *paces, *-paces]))
        return knots, np.append(0, np.cumsum(slopes[:-1] * np.diff(knots)))


@dataclass(frozen=True, eq=False)
class Errors:
    """A coherent term counts only beyond `least_significance` error bars."""

    local: LocalNoise
    least_significance: float = 0.0
    _found: dict[Native | None, Error] = field(default_factory=dict)

    def of(self, owner: Native | None) -> Error:
        """None stands for idling."""
        if owner not in self._found:
            self._found[owner] = self._sorted(owner)
        return self._found[owner]

    @cached_property
    def slow_variances(self) -> list[float]:
        """That of each position's h_Z from shot to shot, which is half its detuning."""
        return [max(own.gaussian.value + own.telegraph.value, 0) / 4 for own in self.local.slow]

    def phases(self, circuit: IdealCircuit) -> dict[String, Phase]:
        """An instruction's phases on its own qubits follow it, and those on others act throughout its time."""
        spans = defaultdict[String, list[tuple]](list)
        for time, place, item, positions, *_ in circuit.steps:
            if item.end > time and circuit.timeline.is_followed(place):
                for string, size in self.of(item.native).phases.items():
                    start = time if set(string).issubset(positions) else item.start
                    spans[string].append((start, item.end, size))
        steady = self.of(None).phases
        return {
            string: Phase(steady.get(string, 0.0), *np.reshape(spans[string], (-1, 3)).T)
            for string in sorted({*steady, *spans})
        }

    def _sorted(self, owner: Native | None) -> Error:
        parts = self.local.parts_of(owner)
        error = Error({}, {}, {}, {}, Linear.sum(size for _, term, size in parts if term.kind == Kind.RATE))
        for _, term, size in parts:
            if term.kind == Kind.RATE and size.value > 0:
                error.rates[term.left] = size.value
            elif term.kind == Kind.IMAG and term.is_idle:
                error.pushes[term.support[0]] = size.value
            elif term.kind == Kind.HAMILTONIAN and self._counts(size):
                if term.only_z:
                    error.phases[term.support] = size.value
                else:
                    error.rotations[term.left] = size.value
        return error

    def _counts(self, size: Linear) -> bool:
        if not (size.value and self.least_significance):
            return bool(size.value)
        return significance(self.local.noise.estimate(size)) > self.least_significance
