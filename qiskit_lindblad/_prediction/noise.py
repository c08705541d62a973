"""A device's noise as numbers with their covariance: each effect once, on physical qubits."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from .._data.device import Clock, Native
from .._inference.covariance import Covariance
from .._noise.terms import Term
from .._results.error_bars import Estimate

# In place of a fit's number: a standard normal variable of its own.
INDEPENDENT = -1


class Linear(NamedTuple):
    """A value, and its slope by each parameter that it rests on. That is named by its fit and its place in it."""

    value: float
    slopes: Mapping[tuple[int, Hashable], float] = {}

    @classmethod
    def sum(cls, parts: Iterable[Linear]) -> Linear:
        value = 0.0
        slopes = defaultdict[tuple[int, Hashable], float](float)
        for part in parts:
            value += part.value
            for key, slope in part.slopes.items():
                slopes[key] += slope
        return cls(value, dict(slopes))

    def times(self, factor: float) -> Linear:
        return Linear(factor * self.value, {key: factor * slope for key, slope in self.slopes.items()})


ZERO = Linear(0.0)


class SlowDetuning(NamedTuple):
    """A detuning that is steady within a shot, in rad/s: its mean, and the variances of its two kinds."""

    mean: float = 0.0
    gaussian: Linear = ZERO
    telegraph: Linear = ZERO


class JointMisread(NamedTuple):
    """The chance that the bits `before` of two qubits are read as `after`."""

    qubits: tuple[int, ...]
    before: tuple[int, ...]
    after: tuple[int, ...]
    chance: float


@dataclass(frozen=True, eq=False)
class DeviceNoise:
    """
    Attributes:
        idle: The terms that never stop, per second.
        errors: The further terms that each instruction brings.
        misreads: Each qubit's P(1|0) and P(0|1).
        slow: A qubit's slow noise, as a circuit of so many seconds meets it.
        swaps: The rms angle of each exchange in real frames that is not among the `errors`.
        failed: Why some instructions that were measured are not among the `errors`.
        undetermined: The qubits whose idle terms are not known.
        covariances: That of each fit.
    """

    qubits: tuple[int, ...]
    clock: Clock
    idle: Mapping[Term, Linear]
    errors: Mapping[Native, Mapping[Term, Linear]]
    preparation: Mapping[int, Linear]
    misreads: Mapping[int, tuple[Linear, Linear]]
    joint_misreads: Sequence[JointMisread] = ()
    slow: Callable[[int, float], SlowDetuning] = lambda qubit, seconds: SlowDetuning()
    swaps: Mapping[Native, float] = field(default_factory=dict)
    failed: Mapping[Native, str] = field(default_factory=dict)
    undetermined: frozenset[int] = frozenset()
    covariances: Sequence[Covariance] = ()

    @cached_property
    def neighbours(self) -> dict[int, set[int]]:
        """The qubits that any term joins with each, itself included."""
        found = {qubit: {qubit} for qubit in self.qubits}
        groups = [term.support for term in self.idle]
        groups += [(*native.qubits, *term.support) for native, terms in self.errors.items() for term in terms]
        for group in groups:
            for qubit in group:
                found[qubit].update(group)
        return found

    def estimate(self, number: Linear) -> Estimate[float]:
        variance = 0.0
        for fit, columns, slopes in _by_fit([number]):
            row = slopes.toarray()[0]
            variance += row @ row if fit == INDEPENDENT else row @ self.covariances[fit].block(columns) @ row
        return Estimate(float(number.value), math.sqrt(max(variance, 0)))

    def deviations(
        self, numbers: Sequence[Linear], count: int, rng: np.random.Generator
    ) -> NDArray[np.float64]:
        """Draws `[number, draw]` of how far they may be off."""
        found = np.zeros((len(numbers), count))
        for fit, columns, slopes in _by_fit(numbers):
            draws = rng.standard_normal((len(columns), count))
            found += slopes @ (
                draws if fit == INDEPENDENT else _root(self.covariances[fit].block(columns)) @ draws
            )
        return found


def _by_fit(numbers: Sequence[Linear]) -> Iterable[tuple[int, list, sparse.csr_array]]:
    """Each fit, the parameters of it that count, and the slopes `[number, parameter]`."""
    places = defaultdict[int, dict](dict)
    entries = defaultdict(list)
    for row, number in enumerate(numbers):
        for (fit, parameter), slope in number.slopes.items():
            entries[fit].append((slope, row, places[fit].setdefault(parameter, len(places[fit]))))
    for fit, own in entries.items():
        slopes, rows, columns = zip(*own, strict=True)
        shape = len(numbers), len(places[fit])
        yield fit, list(places[fit]), sparse.csr_array((slopes, (rows, columns)), shape=shape)


def _root(covariance: NDArray[np.float64]) -> NDArray[np.float64]:
    """R with R Rᵀ = covariance. A chip's is sparse by omission, and so need not be positive."""
    errors = np.sqrt(covariance.diagonal().clip(1e-300))
    values, vectors = linalg.eigh(covariance / errors / errors[:, None])
    return errors[:, None] * vectors * np.sqrt(values.clip(0))
