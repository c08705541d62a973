"""The part of a device's noise that one circuit meets, on the circuit's own qubits.

An engine runs several variants of a circuit side by side. Each has its own `Values`: a draw of the slow noise, a draw
of the model's error, or a single source of errors.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from .._data.device import Native
from .._noise.terms import Kind, Term
from .._pauli.labels import Z
from .._support.checks import warn
from .._support.words import listed
from .noise import DeviceNoise, Linear, SlowDetuning
from .timeline import VIRTUAL, Timeline


class Part(NamedTuple):
    """One term on the circuit's positions. Its `owner` is an instruction, or None for the idle dynamics."""

    owner: Native | None
    term: Term
    size: Linear


@dataclass(frozen=True, eq=False)
class Values:
    """Arrays whose last axis is the variant.

    Attributes:
        terms: Of each of the `parts`.
        misreads: As `[position, bit, variant]`.
        detunings: Those of the slow noise, in rad/s.
        mixing: Standard normal draws times this matrix are draws for each variant.
    """

    terms: NDArray[np.float64]
    preparation: NDArray[np.float64]
    misreads: NDArray[np.float64]
    detunings: NDArray[np.float64]
    mixing: NDArray[np.float64]

    def __len__(self) -> int:
        return self.terms.shape[1]

    def take(self, variants: slice) -> Values:
        return Values(*(array[..., variants] for array in vars(self).values()))


@dataclass(frozen=True, eq=False)
class LocalNoise:
    """Position i is `qubits[i]`. All other qubits rest in |0⟩."""

    noise: DeviceNoise
    timeline: Timeline
    qubits: tuple[int, ...]

    @classmethod
    def of(cls, noise: DeviceNoise, timeline: Timeline, observed: Iterable[int] = ()) -> LocalNoise:
        """Refuses what was not learned."""
        qubits = tuple(sorted({*timeline.qubits, *observed}))
        if unknown := sorted(set(qubits) - set(noise.qubits)):
            raise ValueError(
                f"The qubits {listed(unknown)} were not learned. The model has {listed(noise.qubits)}."
            )
        early = []
        for place, item in enumerate(timeline.acting):
            if item.name in VIRTUAL or item.native in noise.errors or not timeline.is_followed(place):
                continue
            if place in timeline.finals:
                early.append(item.qubits[0])
                continue
            reason = noise.failed.get(item.native, "Give learn_device a circuit that holds it, as circuits=")
            raise ValueError(f"The circuit has {item.native}, whose error was not learned. {reason}.")
        if early:
            warn(
                f"The qubits {listed(early)} are measured while others go on. What that does to those was not learned, "
                "and is left out."
            )
        return cls(noise, timeline, qubits)

    @cached_property
    def positions(self) -> dict[int, int]:
        return {qubit: position for position, qubit in enumerate(self.qubits)}

    @property
    def is_determined(self) -> bool:
        return self.noise.undetermined.isdisjoint(self.qubits)

    @cached_property
    def parts(self) -> list[Part]:
        natives = dict.fromkeys(
            item.native for item in self.timeline.acting if item.native in self.noise.errors
        )
        return [part for owner in (None, *natives) for part in self.parts_of(owner)]

    def parts_of(self, owner: Native | None) -> list[Part]:
        sizes = defaultdict(list)
        for term, size in (self.noise.errors.get(owner, {}) if owner else self.noise.idle).items():
            if restricted := self._restricted(term):
                sizes[restricted[0]].append(size.times(restricted[1]))
        return [Part(owner, term, Linear.sum(own)) for term, own in sizes.items()]

    @cached_property
    def slow(self) -> list[SlowDetuning]:
        return [self.noise.slow(qubit, self.timeline.end) for qubit in self.qubits]

    @property
    def slow_phase(self) -> float:
        """The largest variance of the phase that slow noise gives a qubit over the whole circuit."""
        variances = (own.gaussian.value + own.telegraph.value for own in self.slow)
        return max([0.0, *variances]) * self.timeline.end**2

    def values(
        self, rng: np.random.Generator, slow_draws: NDArray[np.float64], mixing: NDArray[np.float64]
    ) -> Values:
        """With the standard normal `slow_draws` `[kind, position, variant]`, and `mixing` times the model's error."""
        numbers = list(self._numbers())
        table = np.array([[number.value] for number in numbers]) + np.zeros(mixing.shape[1])
        if mixing.any():
            table += self.noise.deviations(numbers, len(mixing), rng) @ mixing
        terms, own = np.split(table, [len(self.parts)])
        preparation, up, down, gaussian, telegraph = own.reshape(len(self.qubits), 5, -1).swapaxes(0, 1)
        detunings = np.sqrt(gaussian.clip(0)) * slow_draws[0] + np.sqrt(telegraph.clip(0)) * np.sign(
            slow_draws[1]
        )
        detunings += np.array([[own.mean] for own in self.slow])
        return Values(terms, preparation, np.stack([up, down], axis=1), detunings, mixing)

    def central(self, slow_draws: NDArray[np.float64] | None = None) -> Values:
        """The model as it was fitted; by default one variant without slow noise."""
        draws = np.zeros((2, len(self.qubits), 1)) if slow_draws is None else slow_draws
        return self.values(np.random.default_rng(0), draws, np.zeros((1, draws.shape[2])))

    def slow_draws(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        """`[kind, position, draw]`, whose second half mirrors the first.

        So every odd moment vanishes. If there are enough draws, the second moments are exact too.
        """
        width = len(self.qubits)
        # Each qubit meets every quantile of the size once, at its rms: E[x² | a < x < b] = 1 + (a φ(a) − b φ(b)) / P.
        edges = ndtri(np.linspace(0.5, 1, count // 2 + 1)[:-1])
        sizes = np.sqrt(1 - count * np.diff(edges * np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), append=0))
        half = rng.permuted(np.tile(sizes, (2, width, 1)), axis=2) * rng.choice(
            [-1, 1], (2, width, len(sizes))
        )
        if width <= count // 2:
            left, _, right = np.linalg.svd(half[0], full_matrices=False)
            half[0] = left @ right
        half[0] /= np.sqrt((half[0] ** 2).mean(axis=1, keepdims=True))
        return np.concatenate([half, -half], axis=2)

    def _numbers(self) -> Iterator[Linear]:
        yield from (part.size for part in self.parts)
        for qubit, slow in zip(self.qubits, self.slow, strict=True):
            yield from (
                self.noise.preparation[qubit],
                *self.noise.misreads[qubit],
                slow.gaussian,
                slow.telegraph,
            )

    def _restricted(self, term: Term) -> tuple[Term, int] | None:
        """A qubit at rest has Z = 1, and nothing that a rotation about X or Y would pass on in first order."""
        positions = self.positions
        if positions.keys() >= set(term.support):
            return term.relabelled(positions)
        inside = tuple((positions[qubit], code) for qubit, code in term.left if qubit in positions)
        is_diagonal = all(code == Z for qubit, code in term.left if qubit not in positions)
        if inside and (term.kind == Kind.RATE or (term.kind == Kind.HAMILTONIAN and is_diagonal)):
            return Term(term.kind, inside), 1
        return None


def light_cone(
    noise: DeviceNoise, timeline: Timeline, observed: Collection[int]
) -> tuple[Timeline, set[int]]:
    """The instructions and qubits that reach the `observed` ones through gates, or through gates and one error."""
    strong = set(observed)
    reached = set[int]().union(*(noise.neighbours[qubit] for qubit in strong))
    kept = []
    for place, item in reversed(list(enumerate(timeline.acting))):
        if not strong.isdisjoint(item.qubits):
            strong.update(item.qubits)
            reached.update(*(noise.neighbours[qubit] for qubit in item.qubits))
        if not reached.isdisjoint(item.qubits):
            reached.update(item.qubits)
            kept.append(place)
    return timeline.keeping(kept), reached
