"""Where shots came from."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._formats.shot_file import read_origin
from .._support.words import listed
from .layer import Layer
from .steps import Cycle, Gates


@dataclass(frozen=True)
class Origin:
    qubits: tuple[int, ...]
    backend: str | None = None
    seed: int | None = None
    job_ids: tuple[str, ...] = ()
    # Public facts of the backend: coupled pairs of physical qubits, and the delay grid in seconds.
    coupling: tuple[tuple[int, int], ...] | None = None
    time_step: float | None = None
    # Remarks from the run that the result should repeat, such as qubits left out.
    notes: tuple[str, ...] = ()
    # The gates that the settings repeat, if they do and the gates are known.
    layer: Layer | None = None

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> Origin:
        layer = header.get("layer")
        return cls(**read_origin(header), layer=None if layer is None else Layer.restored(layer))

    def header(self) -> dict[str, Any]:
        facts = {name: value for name, value in vars(self).items() if name != "layer"}
        return facts if self.layer is None else facts | {"layer": self.layer.stored()}

    def defines(self, cycles: Sequence[Cycle]) -> bool:
        """Whether it says what every step of these cycles does."""
        return self.layer is not None or not any(Gates() in cycle.steps for cycle in cycles)

    def coupled_pairs(self) -> set[tuple[int, int]] | None:
        """The coupled pairs among the measured qubits; None if the map is missing or couples them all."""
        if self.coupling is None:
            return None
        measured = set(self.qubits)
        coupled = {(min(pair), max(pair)) for pair in self.coupling if measured.issuperset(pair)}
        return None if len(coupled) == len(measured) * (len(measured) - 1) // 2 > 1 else coupled

    def coupled_positions(self) -> tuple[tuple[int, int], ...]:
        """The `coupled_pairs` by position, in ascending order."""
        position = {qubit: i for i, qubit in enumerate(self.qubits)}
        ends = ((position[a], position[b]) for a, b in self.coupled_pairs() or ())
        return tuple(sorted((min(pair), max(pair)) for pair in ends))

    @classmethod
    def merged(cls, origins: Sequence[Origin]) -> Origin:
        """The origin of several data sets on the same qubits, one after another."""
        backends = sorted({origin.backend for origin in origins if origin.backend})
        if len(backends) > 1:
            raise ValueError(f"Cannot merge data from different backends: {backends}.")
        layers = [origin.layer for origin in origins if origin.layer]
        if len({layer.on(origins[0].qubits) for layer in layers}) > 1:
            raise ValueError("Cannot merge the shots of different layers.")
        seen = Counter(job for origin in origins for job in set(origin.job_ids))
        if repeated := sorted(job for job, count in seen.items() if count > 1):
            warnings.warn(
                f"The data sets share the jobs {listed(repeated, 3)}. Shots that count twice give error bars "
                "that are too small.",
                stacklevel=3,
            )
        return replace(
            next((origin for origin in origins if origin.backend), origins[0]),
            seed=origins[0].seed if len({origin.seed for origin in origins}) == 1 else None,
            job_ids=tuple(job for origin in origins for job in origin.job_ids),
            layer=next(iter(layers), None),
            notes=tuple(dict.fromkeys(note for origin in origins for note in origin.notes)),
        )
