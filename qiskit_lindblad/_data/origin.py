"""Where shots came from."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from .._formats.shot_file import read_origin
from .._support.words import listed
from .boxes import BoxedCircuit
from .device import DeviceRun
from .layer import Layer
from .settings import Settings
from .steps import DEPTH, MIXED, Cycle, Gates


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
    # Takes the place of `layer` where the settings repeat the layers of a circuit.
    circuit: BoxedCircuit | None = None
    # Reasons to doubt any fit of these shots, which fail its verdict.
    warnings: tuple[str, ...] = ()
    # When the first shots were taken.
    measured_at: datetime | None = None
    # Takes the place of `layer` where the settings measure a whole device, idle and under its layers.
    device: DeviceRun | None = None

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> Origin:
        origin = cls(**read_origin(header))
        if (layer := header.get("layer")) is not None:
            origin = replace(origin, layer=Layer.restored(layer))
        if (circuit := header.get("circuit")) is not None:
            origin = replace(origin, circuit=BoxedCircuit.restored(circuit, origin.qubits))
        if (device := header.get("device")) is not None:
            origin = replace(origin, device=DeviceRun.restored(device))
        return origin

    def header(self) -> dict[str, Any]:
        optional = {
            "layer": self.layer and self.layer.stored(),
            "circuit": self.circuit and self.circuit.stored(),
            "device": self.device and self.device.stored(),
            "warnings": self.warnings,
            "measured_at": self.measured_at and self.measured_at.isoformat(),
        }
        facts = {name: value for name, value in vars(self).items() if name not in optional}
        return facts | {name: value for name, value in optional.items() if value}

    @property
    def layers(self) -> tuple[Layer, ...]:
        """Those that the settings number."""
        if (several := self.circuit or self.device) is not None:
            return several.layers
        return () if self.layer is None else (self.layer,)

    @property
    def needs_version_3(self) -> bool:
        """Whether a reader of the earlier formats would take its gates for others."""
        return self.circuit is not None or (self.layer is not None and self.layer.needs_version_3)

    def check_covers(self, settings: Settings) -> None:
        """Refuse stored settings that name a layer which does not exist."""
        count = max(len(self.layers), 1)
        if settings.layers.max() >= count or (self.circuit is None and settings.twirled.any()):
            raise ValueError("its settings name layers or boxes that it does not have")
        if self.circuit is not None and settings.length_unit is not DEPTH:
            raise ValueError("it has boxes, but its settings have delays")
        if self.device is None and settings.length_unit is MIXED:
            raise ValueError("its settings have both delays and depths, but it describes no device")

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
        if len({origin.circuit for origin in origins}) > 1:
            raise ValueError("Cannot merge the shots of a circuit's layers with those of anything else.")
        if len({origin.device for origin in origins}) > 1:
            raise ValueError("Cannot merge the shots of a whole device with those of another kind of run.")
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
            warnings=tuple(dict.fromkeys(text for origin in origins for text in origin.warnings)),
            measured_at=min(filter(None, (origin.measured_at for origin in origins)), default=None),
        )
