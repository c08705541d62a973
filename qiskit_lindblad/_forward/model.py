"""A point in parameter space: the terms, then the nuisance parameters, block by block.

A `Model` lists only the parameters that it has, and all others are zero. The search makes new models by adding and
dropping keys, and the optimiser by changing values.
"""

from __future__ import annotations

import copy
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.scaled_settings import ScaledSettings
from .._model.lindbladian import Lindbladian
from .._noise.block import Block, Channel, Entry, Nuisance, Varying
from .._noise.effects import NUISANCE_BLOCKS
from .._noise.terms import TERMS, Kind, Term
from .._pauli.labels import Z, connected_components, from_label, to_label

Key = Term | Nuisance


@dataclass(frozen=True, eq=False)
class Model:
    """`values` follows `keys`, in SI units unless rescaled by `in_units`. A parameter not listed is zero."""

    width: int
    terms: tuple[Term, ...]
    nuisances: tuple[Nuisance, ...]
    values: NDArray[np.float64]

    @classmethod
    def from_terms(cls, width: int, terms: Mapping[Term, float]) -> Model:
        """A model without SPAM or control errors."""
        return cls(width, tuple(terms), (), np.array(list(terms.values()), dtype=float)).adding(())

    @classmethod
    def from_lindbladian(cls, lindbladian: Lindbladian) -> Model:
        terms = {Term(Kind.HAMILTONIAN, from_label(p)): h for p, h in lindbladian.hamiltonian.items()}
        for (p, q), rate in lindbladian.dissipator.items():
            if p == q:
                terms[Term(Kind.RATE, from_label(p))] = rate.real
            else:
                terms[Term(Kind.REAL, from_label(p), from_label(q))] = rate.real
                terms[Term(Kind.IMAG, from_label(p), from_label(q))] = rate.imag
        return cls.from_terms(lindbladian.num_qubits, terms)

    @cached_property
    def keys(self) -> tuple[Key, ...]:
        return self.terms + self.nuisances

    @cached_property
    def index(self) -> dict[Key, int]:
        return {key: i for i, key in enumerate(self.keys)}

    @cached_property
    def blocks(self) -> dict[Block, slice]:
        """The part of `keys` and `values` that belongs to each block."""
        counts = Counter(nuisance.block for nuisance in self.nuisances)
        sizes = [len(self.terms), *(counts[block] for block in NUISANCE_BLOCKS)]
        ends = np.cumsum(sizes).tolist()
        return {
            b: slice(end - n, end) for b, n, end in zip((TERMS, *NUISANCE_BLOCKS), sizes, ends, strict=True)
        }

    def columns(self, block: Block) -> NDArray[np.int64]:
        return np.arange(len(self.values))[self.blocks[block]].reshape(block.shape)

    def __getitem__(self, block: Block) -> NDArray[np.float64]:
        """The block's values, as a view."""
        return self.values[self.blocks[block]].reshape(block.shape)

    def scales(self, unit: float) -> NDArray[np.float64]:
        """The factors that convert `values` into those for times counted in multiples of `unit`."""
        return float(unit) ** self._powers

    @cached_property
    def _powers(self) -> NDArray[np.float64]:
        powers = np.empty(len(self.keys))
        for block, part in self.blocks.items():
            powers[part] = block.powers(self.keys[part])
        return powers

    @property
    def grows_with_time(self) -> NDArray[np.bool_]:
        """Which parameters are rates or frequencies."""
        return self._powers == 1

    def in_units(self, unit: float) -> Model:
        return self.with_values(self.values * self.scales(unit))

    def with_values(self, values: NDArray[np.float64]) -> Model:
        # A copy keeps what was worked out from the keys.
        object.__setattr__(moved := copy.copy(self), "values", values)
        return moved

    def adding(self, keys: Iterable[Key]) -> Model:
        """The model with these parameters too, which start at zero."""
        return self.keeping([*self.keys, *keys])

    def setting(self, values: Mapping[Key, float]) -> Model:
        """The model with these values, and with any of their parameters that it lacks."""
        model = self.adding(values)
        model.values[[model.index[key] for key in values]] = list(values.values())
        return model

    def places(self, keys: Iterable[Key]) -> NDArray[np.int64]:
        """The index of each key, or −1 if the model lacks it."""
        return np.array([self.index.get(key, -1) for key in keys], np.int64)

    def value(self, key: Key) -> float:
        return float(self.values[self.index[key]]) if key in self.index else 0.0

    def without(self, keys: Collection[Key]) -> Model:
        gone = set(keys)
        return self.keeping(key for key in self.keys if key not in gone)

    def keeping(self, keys: Iterable[Key]) -> Model:
        """The model with these parameters, and those that every model has. New ones start at zero."""
        listed = dict.fromkeys(keys)
        terms = tuple(key for key in listed if isinstance(key, Term))
        chosen: dict[Block, list[Nuisance]] = defaultdict(list)
        for key in listed:
            if isinstance(key, Nuisance):
                chosen[key.block].append(key)
        nuisances = tuple(
            nuisance for block in NUISANCE_BLOCKS for nuisance in block.arrange(chosen[block], self.width)
        )
        values = np.append(self.values, 0)[self.places(terms + nuisances)]
        return replace(self, terms=terms, nuisances=nuisances, values=values)

    def header(self) -> dict[str, Any]:
        """The `keys` as a result file stores them."""
        stored = (block.store(self.keys[part], self.width) for block, part in self.blocks.items())
        return {name: value for entries in stored for name, value in entries.items()}

    @staticmethod
    def stored_keys(header: Mapping[str, Any], width: int) -> tuple[tuple[Term, ...], tuple[Nuisance, ...]]:
        nuisances = tuple(nuisance for block in NUISANCE_BLOCKS for nuisance in block.restore(header, width))
        return tuple(TERMS.restore(header, width)), nuisances

    def channel(self, settings: ScaledSettings, qubit: int) -> Channel:
        """What the nuisance parameters do to one qubit in these settings."""
        channel = Channel(settings, qubit)
        for block, entries in self._entries(qubit).items():
            block.act(channel, entries)
        if settings.phases is not None:
            channel.rotate(np.where(settings.echoed[:, qubit], -1, 1) * settings.phases[:, qubit])
        return channel

    def added_delay(self) -> Varying:
        delay = Varying(np.zeros(()))
        for block, entries in self._entries(None).items():
            block.lengthen(delay, entries)
        return delay

    def _entries(self, qubit: int | None) -> dict[Block, list[Entry]]:
        entries = defaultdict(list)
        for nuisance in self._touching[qubit]:
            entries[nuisance.block].append(
                Entry(nuisance, self.index[nuisance], self.values[self.index[nuisance]])
            )
        return entries

    @cached_property
    def _touching(self) -> dict[int | None, list[Nuisance]]:
        touching = defaultdict(list)
        for nuisance in self.nuisances:
            for qubit in nuisance.support or [None]:
                touching[qubit].append(nuisance)
        return touching

    @cached_property
    def supports(self) -> tuple[tuple[int, ...], ...]:
        return tuple(key.support for key in self.keys)

    @cached_property
    def touching(self) -> list[NDArray[np.int64]]:
        """For each qubit, the parameters that touch it."""
        columns: list[list[int]] = [[] for _ in range(self.width)]
        for column, qubits in enumerate(self.supports):
            for qubit in qubits:
                columns[qubit].append(column)
        return [np.array(own, np.int64) for own in columns]

    def speeds(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """For each qubit, a bound on how fast it moves, and the mean decay rate of its Bloch components."""
        motion, decay = np.zeros((2, self.width))
        for term, value in zip(self.terms, self.values.tolist(), strict=False):
            for qubit, _ in () if term.right else term.left:
                motion[qubit] += 2 * abs(value)
                if term.kind == Kind.RATE:
                    decay[qubit] += 4 / 3 * value
        # Qubits that exchange their states decay together.
        mixing = (t.support for t in self.terms if t.kind == Kind.HAMILTONIAN and not t.only_z)
        for group in connected_components(self.width, mixing):
            decay[group] = decay[group].mean()
        return motion, decay.clip(0)

    def axis_rates(self) -> NDArray[np.float64]:
        """The decay rates `[qubit, axis]` of each qubit's X, Y and Z: twice the a_PP that anticommute with it."""
        rates = np.zeros((self.width, 3))
        for term, value in zip(self.terms, self.values.tolist(), strict=False):
            for qubit, code in term.left if term.kind == Kind.RATE else ():
                rates[qubit] += 2 * value
                rates[qubit, code - 1] -= 2 * value
        return rates.clip(0)

    def slowest_decay(self, window: float) -> NDArray[np.float64]:
        """For each qubit, the rate at which the last of its signal fades: 1/T1, where T2 is far shorter.

        The axes of a qubit that is driven within the window mix, and fade at their mean rate.
        """
        rates = self.axis_rates()
        mean = self.speeds()[1]
        slowest = np.minimum(rates[:, 2], mean)
        driven = sorted(self.driven(1 / max(window, 1e-12)))
        slowest[driven] = mean[driven]
        return slowest

    def driven(self, least: float = 0.0) -> set[int]:
        """The qubits that Hamiltonian terms move off their Z axis, with a root sum of squares of `least` or more."""
        squares = dict[int, float]()
        for term, value in zip(self.terms, self.values.tolist(), strict=False):
            for qubit, code in term.left if term.kind == Kind.HAMILTONIAN else ():
                if code != Z:
                    squares[qubit] = squares.get(qubit, 0.0) + value**2
        return {qubit for qubit, total in squares.items() if total >= least**2}

    def by_parameter(self, per_qubit: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each parameter, the largest value among its qubits; the least of all for one of the whole device."""
        values = per_qubit.tolist()
        least = per_qubit.min()
        return np.array([max((values[q] for q in qubits), default=least) for qubits in self.supports])

    def coefficients(
        self, values: NDArray[np.float64] | None = None
    ) -> tuple[dict[str, float], dict[tuple[str, str], complex]]:
        """Arrange `values` (or any vector like it) as h_P and a_PQ by label."""
        hamiltonian: dict[str, float] = {}
        dissipator: dict[tuple[str, str], complex] = {}
        for term, value in zip(
            self.terms, (self.values if values is None else values).tolist(), strict=False
        ):
            left = to_label(term.left, self.width)
            if term.kind == Kind.HAMILTONIAN:
                hamiltonian[left] = value
            elif term.kind == Kind.RATE:
                dissipator[left, left] = value
            else:
                key = left, to_label(term.right, self.width)
                dissipator[key] = dissipator.get(key, 0j) + (
                    complex(value) if term.kind == Kind.REAL else complex(0, value)
                )
        return dict(sorted(hamiltonian.items())), dict(sorted(dissipator.items()))
