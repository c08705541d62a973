"""What the fit of a circuit's twirled boxes hands to its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._data.boxes import BoxedCircuit
from ..._formats.archive import Archive, section
from ..._pauli.clifford import Clifford
from ..._pauli.labels import Pauli, check_label, from_label, to_label

_VERSION = 1


@dataclass(frozen=True, eq=False)
class LayerMap:
    """The Pauli noise that follows a layer's gates in a twirled box, on positions.

    Attributes:
        jumps, rates: The generators of the map.
        gate_errors: For each gate and spectator, the standard error of the sum of the rates within it. That is
            infinite where the shots do not determine it, and the map then leaves the gate out.
        error: The standard error of the sum of all rates.
    """

    jumps: tuple[Pauli, ...]
    rates: NDArray[np.float64]
    gate_errors: NDArray[np.float64]
    error: float


@dataclass(frozen=True, eq=False)
class MapFit:
    """The maps of all layers and of preparation and readout, in one gauge.

    Attributes:
        preparation, readout: Each position's rate of flips.
        total_errors: For each circuit, the standard error of the sum of the rates over its boxes.
        warnings, notes, affected, chi2_per_dof: As in `Fit`.
    """

    layers: tuple[LayerMap, ...]
    preparation: NDArray[np.float64]
    readout: NDArray[np.float64]
    total_errors: NDArray[np.float64]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    affected: tuple[int, ...]
    chi2_per_dof: float

    def section(self) -> dict[str, NDArray]:
        """The arrays to hand to `write_archive`."""
        width = len(self.readout)
        header = {
            "jumps": [[to_label(jump, width) for jump in layer.jumps] for layer in self.layers],
            "warnings": self.warnings,
            "notes": self.notes,
            "affected": self.affected,
            "chi2_per_dof": self.chi2_per_dof,
        }
        arrays = {"preparation": self.preparation, "readout": self.readout, "total_errors": self.total_errors}
        for index, layer in enumerate(self.layers):
            arrays[f"rates_{index}"] = layer.rates
            arrays[f"errors_{index}"] = np.append(layer.gate_errors, layer.error)
        return section("maps", _VERSION, header, **arrays)

    @classmethod
    def read(cls, archive: Archive, circuit: BoxedCircuit, qubits: Sequence[int]) -> MapFit:
        """The inverse of `section`, inside `open_archive`."""
        header = archive.header("maps", _VERSION)
        width = len(qubits)
        layers = [
            _read_layer(archive, index, labels, layer.on(qubits))
            for index, (labels, layer) in enumerate(zip(header["jumps"], circuit.layers, strict=True))
        ]
        return cls(
            tuple(layers),
            _rates(archive, "preparation", width),
            _rates(archive, "readout", width),
            _errors(archive, "total_errors", len(circuit.boxes[0].counts)),
            tuple(map(str, header["warnings"])),
            tuple(map(str, header["notes"])),
            tuple(range(width)[position] for position in header["affected"]),
            float(header["chi2_per_dof"]),
        )


def within_gates(jumps: Sequence[Pauli], layer: Clifford) -> NDArray[np.bool_]:
    """Whether each `[gate or spectator, jump]` holds all of the jump's qubits."""
    within = np.zeros((len(layer.actions), len(jumps)), dtype=bool)
    for column, jump in enumerate(jumps):
        if len(gates := list(layer.split(jump))) == 1:
            within[gates[0], column] = True
    return within


def occurrences(circuit: BoxedCircuit, qubits: Sequence[int], layer: int, jumps: Sequence[Pauli]) -> NDArray:
    """How many boxes of each `[circuit, jump]` hold it. A box's map has the jumps that reach its qubits."""
    counts = np.zeros((len(circuit.boxes[0].counts), len(jumps)))
    for box in circuit.boxes:
        if box.layer == layer:
            held = set(box.qubits)
            counts += np.outer(
                box.counts, [any(qubits[position] in held for position, _ in jump) for jump in jumps]
            )
    return counts


def _read_layer(archive: Archive, index: int, labels: Any, layer: Clifford) -> LayerMap:
    jumps = tuple(from_label(check_label(label, len(layer.places))) for label in labels)
    if not {action.string(code) for action in layer.actions for code in range(1, len(action.images))} <= {
        *jumps
    }:
        raise ValueError(f"the map of layer {index} lacks some jumps of its gates")
    errors = _errors(archive, f"errors_{index}", len(layer.actions) + 1)
    return LayerMap(jumps, _rates(archive, f"rates_{index}", len(jumps)), errors[:-1], float(errors[-1]))


def _rates(archive: Archive, name: str, size: int) -> NDArray[np.float64]:
    rates = archive.array(f"maps_{name}", np.float64, (size,))
    if not np.isfinite(rates).all():
        raise ValueError(f"maps_{name} has values that are not finite")
    return rates


def _errors(archive: Archive, name: str, size: int) -> NDArray[np.float64]:
    errors = archive.array(f"maps_{name}", np.float64, (size,))
    if not (errors >= 0).all():
        raise ValueError(f"maps_{name} has values that are no standard errors")
    return errors
