"""Dynamical decoupling of the gaps in which it pays.

Each gap takes the pattern of pulses with the least infidelity, given the patterns of its neighbours. That counts the
slow noise, each ZZ, relaxation, and the pulses' own noise. A known phase costs nothing, since an `rz` undoes it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit.library import RZGate, XGate

from .._data.device import Native
from .._pauli.labels import X, Y
from .._prediction.timeline import Timed, Timeline
from .errors import Errors, Phase, String
from .ideal import IdealCircuit
from .schedule import tick, timed

# So many evenly spaced pulses, with this share of the remaining time before the first. Equal costs go to the earliest.
# A half gives Carr–Purcell's timing, and the others stagger against it.
_PATTERNS = (2, 0.5), (2, 1.0), (2, 0.0), (2, 0.25), (2, 0.75), (4, 0.5), (4, 1.0)
# In the second sweep every gap knows what all of its neighbours do.
_SWEEPS = 2
# The mean of 1 − (2u − 1)² for a pulse at any share u of an instruction, whose phase may come at any instant.
_TIMING_DOUBT = 2 / 3


class Gap(NamedTuple):
    """A qubit's wait, in ticks. It holds the user's `delays`, and ends at the item `before` of the timeline."""

    position: int
    start: int
    end: int
    delays: tuple[int, ...]
    before: int


class Decoupled(NamedTuple):
    """A timeline, and the number of pulses in each of its decoupled gaps."""

    timeline: Timeline
    pulses: tuple[int, ...] = ()


def decoupled(circuit: IdealCircuit, errors: Errors) -> Decoupled:
    return _Chooser(circuit, errors).decoupled()


class _Chooser:
    def __init__(self, circuit: IdealCircuit, errors: Errors) -> None:
        self._timeline = circuit.timeline
        self._segments = circuit.segments
        self._errors = errors
        self._qubits = errors.local.qubits
        noise = errors.local.noise
        self._clock = noise.clock
        self._tick = tick(noise.clock)
        self._phases = errors.phases(circuit)
        self._pairs = defaultdict[int, list[String]](list)
        for string in self._phases:
            for position in string if len(string) == 2 else ():
                self._pairs[position].append(string)
        pulses = {
            position: native
            for position, qubit in enumerate(self._qubits)
            if (native := Native("x", (qubit,))) in noise.errors and qubit not in noise.undetermined
        }
        self._lengths = {p: round(noise.clock.durations[own] / self._tick) for p, own in pulses.items()}
        self._prices = {position: self._price(own) for position, own in pulses.items()}
        # The starts of the pulses in ticks, and for each position the middles of all its pulses in seconds.
        self._chosen: dict[Gap, NDArray[np.int64]] = {}
        self._middles = [np.empty(0)] * len(self._qubits)

    def decoupled(self) -> Decoupled:
        gaps = sorted(filter(self._may_pay, self._gaps()), key=lambda gap: gap.start - gap.end)
        for gap in gaps * _SWEEPS:
            self._choose(gap)
        chosen = {gap: starts for gap, starts in self._chosen.items() if len(starts)}
        if not chosen:
            return Decoupled(self._timeline)
        replaced = {index for gap in chosen for index in gap.delays}
        inserted = defaultdict[int, list[Timed]](list)
        for gap, starts in chosen.items():
            inserted[gap.before] += self._pulses(gap.position, starts.tolist())
        items = []
        for index, item in enumerate(self._timeline.items):
            items += inserted[index] + [item] * (index not in replaced)
        items += inserted[len(self._timeline.items)]
        # The circuit keeps its length, even if it ended with a wait.
        end = max(item.end for item in self._timeline.items)
        items.append(Timed("barrier", (), (), None, end, end))
        return Decoupled(Timeline(tuple(items), self._timeline.clbits), tuple(map(len, chosen.values())))

    def _price(self, pulse: Native) -> float:
        """A pulse's noise, taken an error bar higher, and what it does to other qubits."""
        error = self._errors.of(pulse)
        total = self._errors.local.noise.estimate(error.total)
        own = (self._errors.local.positions[pulse.qubits[0]],)
        crosstalk = [size for string, size in error.phases.items() if len(string) > 1]
        crosstalk += [size for pauli, size in error.rotations.items() if tuple(q for q, _ in pauli) != own]
        return max(total.value, 0) + total.stderr + sum(size**2 for size in crosstalk)

    def _gaps(self) -> Iterator[Gap]:
        """Those that have room for two pulses."""
        positions = self._errors.local.positions
        items = self._timeline.items
        closing = Timed("barrier", self._qubits, (), None, self._timeline.end, self._timeline.end)
        free = defaultdict[int, int](int)
        delays = defaultdict[int, list[int]](list)
        for index, item in enumerate((*items, closing)):
            for position in (positions[qubit] for qubit in item.qubits if qubit in positions):
                if item.name == "delay":
                    delays[position].append(index)
                    continue
                start = round(item.start / self._tick)
                own = tuple(delays.pop(position, ()))
                if start - free[position] >= 2 * self._lengths.get(position, math.inf):
                    yield Gap(position, free[position], start, own, index)
                free[position] = round(item.end / self._tick)

    def _stretch(self, position: int, segment: int) -> NDArray[np.float64]:
        """When the stretch of this segment starts and ends."""
        own = self._segments[position]
        return own.edges[np.searchsorted(own.stretches, own.stretches[segment] + np.arange(2))]

    def _may_pay(self, gap: Gap) -> bool:
        """Whether a gain of the whole gap's phase g, within a stretch's G, could pay: G² − (G − g)² < 2 g G."""
        position = gap.position
        own = self._segments[position]
        start = gap.start * self._tick
        end = gap.end * self._tick
        segment = int(own.at(np.array((start + end) / 2)))
        finals = (self._timeline.acting[place] for place in self._timeline.finals if segment == len(own) - 1)
        if any(item.qubits[0] == self._qubits[position] for item in finals):
            return False
        times = np.array([start, end, *self._stretch(position, segment)])
        sizes = [self._phases[pair].size_until(times) for pair in self._pairs[position]]
        sizes.append(times * math.sqrt(self._errors.slow_variances[position]))
        gain = sum(2 * (b - a) * (d - c) for a, b, c, d in sizes)
        gain += (
            2
            * (end - start)
            * max(self._errors.of(None).pushes.get(position, 0) * own.polarisations[segment], 0)
        )
        return gain > 2 * self._prices[position]

    def _choose(self, gap: Gap) -> None:
        position = gap.position
        start = gap.start * self._tick
        end = gap.end * self._tick
        middles = self._middles[position]
        self._middles[position] = others = middles[(middles < start) | (middles > end)]
        patterns = [np.empty(0, np.int64), *self._patterns(gap)]
        # Pulses that a pattern lacks come never.
        times = np.full((len(patterns), 4), math.inf)
        for row, starts in zip(times, patterns, strict=True):
            row[: len(starts)] = (starts + self._lengths[position] / 2) * self._tick
        best = int(np.argmin(self._costs(position, start, end, times).round(12)))
        self._chosen[gap] = patterns[best]
        self._middles[position] = np.sort(np.append(others, times[best, : len(patterns[best])]))

    def _patterns(self, gap: Gap) -> Iterator[NDArray[np.int64]]:
        """The starts of the pulses, on the grid, where no delay between them is too short."""
        length = self._lengths[gap.position]
        grid = self._clock.grid
        for count, share in _PATTERNS:
            spacing = (gap.end - gap.start) / count
            wanted = gap.start + share * (spacing - length) + spacing * np.arange(count)
            starts = (wanted // grid * grid).astype(np.int64)
            delays = np.append(starts, gap.end) - np.append(gap.start, starts + length)
            if ((delays == 0) | (delays >= self._clock.shortest)).all():
                yield starts

    def _costs(
        self, position: int, start: float, end: float, times: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """The infidelity with each row of pulse times in this gap, up to a constant."""
        own = self._segments[position]
        segment = int(own.at(np.array((start + end) / 2)))
        first, last = self._stretch(position, segment)
        costs = np.isfinite(times).sum(axis=1) * self._prices[position]

        # Relaxation costs 2 Im a_XY ⟨Z⟩ a second, and ⟨Z⟩ is reversed within each pair of pulses.
        reversed_time = np.diff(times.clip(None, end))[:, ::2].sum(axis=1)
        costs -= (
            4 * self._errors.of(None).pushes.get(position, 0) * own.polarisations[segment] * reversed_time
        )

        def cells(*positions: int) -> tuple[NDArray, NDArray, NDArray]:
            """The edges and middles of the cells in which no sign changes, and the product of the signs."""
            changes = [part for p in positions for part in (self._segments[p].edges, self._middles[p])]
            inner = (part[slice(*np.searchsorted(part, (first, last)))] for part in changes)
            edges = np.unique(np.concatenate([(first, last), times[times < last], *inner]))
            middles = (edges[:-1] + edges[1:]) / 2
            flips = (times[:, :, None] < middles).sum(axis=1)
            flips += sum(np.searchsorted(self._middles[p], middles) for p in positions)
            signs = math.prod(self._segments[p].signs[self._segments[p].at(middles)] for p in positions)
            return edges, middles, signs * (1 - 2 * (flips % 2))

        variance = own.variances[segment]
        edges, _, signs = cells(position)
        costs += variance * self._errors.slow_variances[position] * (signs @ np.diff(edges)) ** 2
        if (position,) in self._phases:
            costs += variance * _timing_doubt(self._phases[position,], start, end, times)
        for pair in self._pairs[position]:
            other = self._segments[sum(pair) - position]
            edges, middles, signs = cells(*pair)
            at = other.at(middles)
            _, firsts = np.unique(other.stretches[at], return_index=True)
            angles = np.add.reduceat(signs * np.diff(self._phases[pair].until(edges)), firsts, axis=1)
            # Beside a qubit in |0⟩ or |1⟩, ZZ is a known phase.
            weights = (
                np.maximum(variance, other.variances[at]) * ~other.is_certain[at] * ~own.is_certain[segment]
            )
            costs += angles**2 @ weights[firsts]
            costs += max(variance, weights.max()) * _timing_doubt(self._phases[pair], start, end, times)
        return costs

    def _pulses(self, position: int, starts: list[int]) -> Iterator[Timed]:
        """x · rz(φ) · x · rz(φ) is the identity for any φ. With φ = π − 2α, errors h_X + i h_Y ∝ exp(iα) cancel."""
        qubit = self._qubits[position]
        length = self._lengths[position]
        rotations = self._errors.of(Native("x", (qubit,))).rotations
        direction = math.atan2(*(rotations.get(((position, code),), 0.0) for code in (Y, X)))
        angle = math.remainder(math.pi - 2 * direction, 2 * math.pi)
        for start in starts:
            yield timed("x", qubit, XGate(), start, length, self._clock)
            yield timed("rz", qubit, RZGate(angle), start + length, 0, self._clock)


def _timing_doubt(phase: Phase, start: float, end: float, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """What it costs that a pulse falls within an instruction whose phase comes at an unknown instant."""
    near = (phase.starts < end) & (phase.ends > start)
    is_hit = (phase.starts[near] < times[:, :, None]) & (times[:, :, None] < phase.ends[near])
    return _TIMING_DOUBT * is_hit.any(axis=1) @ phase.sizes[near] ** 2
