"""What the result of a circuit knows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._data.boxes import BoxedCircuit
from ..._data.shots import ShotData
from ..._pauli.clifford import Clifford
from ..._pauli.labels import from_label
from ..._results.error_bars import Estimate
from ..._results.finding import COUPLED, Finding
from ..._results.quality import Quality
from ..._results.table import Tabulated
from ..._support.words import label_name, listed
from ..layer.result import LayerResult
from .map_record import MapFit, occurrences, within_gates


class Cost(NamedTuple):
    """What a layer, a gate or a term adds to the noise of the costliest circuit.

    Attributes:
        layer: The layer's place in `layers`.
        rate: Its sum of Pauli rates in one box, which is about its infidelity.
        share: Its share of that sum over all boxes of the circuit.
    """

    name: str
    layer: int
    qubits: tuple[int, ...]
    boxes: int
    rate: Estimate[float]
    share: float


@dataclass(frozen=True, eq=False, repr=False)
class CircuitAttributes(Tabulated):
    """The figures of a `CircuitResult`, which its reports read."""

    data: ShotData
    # One for each of the circuit's distinct layers.
    _bare: tuple[LayerResult, ...]
    # None if the layers cannot be twirled.
    _fitted_maps: MapFit | None

    @property
    def layers(self) -> tuple[LayerResult, ...]:
        """The error of each distinct layer without its dressing. For a list of boxes, that of each box in turn."""
        return tuple(self._bare[layer] for layer in self._listed_layers)

    @property
    def quality(self) -> Quality:
        """The verdict on the maps and on every layer. Its χ² is that of the maps, or else of the worst layer."""
        notes = list(self.data._origin.notes)
        if maps := self._fitted_maps:
            warnings = list(maps.warnings)
            notes += maps.notes
            qubits = {self.qubits[position] for position in maps.affected}
            chi2_per_dof = maps.chi2_per_dof
        else:
            warnings = []
            notes.append(self._no_maps)
            qubits = set()
            chi2_per_dof = max(bare.quality.chi2_per_dof for bare in self._bare)
        for layer, bare in enumerate(self._bare):
            warnings += [f"Layer {self._place(layer)}: {text}" for text in bare.quality.warnings]
            qubits.update(bare.quality.qubits)
        return Quality(not warnings, tuple(warnings), tuple(notes), chi2_per_dof, tuple(sorted(qubits)))

    @property
    def unexpected(self) -> tuple[Finding, ...]:
        """The crosstalk and unusual noise of all layers, that of coupled qubits last. Each name says which layer."""
        found = self._of_all_layers(bare.unexpected for bare in self._bare)
        return tuple(sorted(found, key=lambda finding: finding.description.endswith(COUPLED)))

    @property
    def flaws(self) -> tuple[Finding, ...]:
        """The pulse errors, readout crosstalk and drift that were found in each layer's shots."""
        return tuple(self._of_all_layers(bare.flaws for bare in self._bare))

    @property
    def spam_error(self) -> Mapping[int, Estimate[float]]:
        """The chance of reading the opposite of the state just prepared, as in `LayerResult`."""
        return self._spam.spam_error

    @property
    def readout_error(self) -> Mapping[int, Estimate[float]]:
        """That of the bare readout, as in `LayerResult`. Mitigation needs `readout_map` instead."""
        return self._spam.readout_error

    @property
    def readout_flips(self) -> Mapping[int, tuple[Estimate[float], Estimate[float]]]:
        """The probabilities P(1|0) and P(0|1) of misreading a qubit."""
        return self._spam.readout_flips

    @property
    def preparation_error(self) -> Mapping[int, Estimate[float]]:
        """The probability of preparing the opposite state. Where only `spam_error` is measured, it is a prior's."""
        return self._spam.preparation_error

    @property
    def sampling_overhead(self) -> Estimate[float]:
        """γ², the factor by which cancelling the boxes' noise multiplies the shots of the costliest circuit.

        It is exp(4 Σ a) over the positive rates of all its boxes. A list of boxes counts as one circuit.
        """
        # More would overflow, and is as hopeless.
        overhead = math.exp(min(4 * self._totals[self._costliest], 700))
        return Estimate(overhead, 4 * overhead * float(self._maps.total_errors[self._costliest]))

    @property
    def _spam(self) -> LayerResult:
        """Every layer is fitted to the same shots of depth 0, so any has the SPAM errors."""
        return self._bare[0]

    @property
    def _unsplit(self) -> frozenset[int]:
        return self._spam._unsplit

    def _of_all_layers(self, findings: Iterator[tuple[Finding, ...]]) -> Iterator[Finding]:
        for layer, own in enumerate(findings):
            yield from (
                replace(finding, name=f"{finding.name} in layer {self._place(layer)}") for finding in own
            )

    @property
    def _maps(self) -> MapFit:
        if self._fitted_maps is None:
            raise ValueError(self._no_maps)
        return self._fitted_maps

    @property
    def _no_maps(self) -> str:
        return (
            f"The circuit has no maps for error mitigation: {self._circuit.untwirlable}. Each layer's error is in "
            "result.layers."
        )

    @property
    def _circuit(self) -> BoxedCircuit:
        assert self.data._origin.circuit is not None
        return self.data._origin.circuit

    @cached_property
    def _cliffords(self) -> list[Clifford]:
        return [layer.on(self.qubits) for layer in self._circuit.layers]

    @property
    def _listed_layers(self) -> list[int]:
        circuit = self._circuit
        return [box.layer for box in circuit.boxes] if circuit.listed else list(range(len(circuit.layers)))

    def _gate_names(self, layer: int) -> str:
        blocks = self._circuit.layers[layer].blocks
        return listed(
            [f"{gates[0].name}({', '.join(map(str, qubits))})" for qubits, gates in blocks.items()], 3
        )

    def _place(self, layer: int) -> int:
        """Where a distinct layer first stands in `layers`."""
        return self._listed_layers.index(layer)

    @cached_property
    def _occurrences(self) -> list[NDArray]:
        return [
            occurrences(self._circuit, self.qubits, index, layer.jumps)
            for index, layer in enumerate(self._maps.layers)
        ]

    @cached_property
    def _totals(self) -> NDArray[np.float64]:
        """Each circuit's sum of the positive rates of its boxes."""
        pairs = zip(self._occurrences, self._maps.layers, strict=True)
        return np.sum([counts @ layer.rates.clip(0) for counts, layer in pairs], axis=0)

    @property
    def _costliest(self) -> int:
        return int(self._totals.argmax())

    @cached_property
    def _costs(self) -> dict[str, list[Cost]]:
        """Those of each "layer", "gate" and "term", largest first."""
        counts = [own[self._costliest] for own in self._occurrences]
        total = sum(own @ layer.rates for own, layer in zip(counts, self._maps.layers, strict=True)) or 1.0
        kinds = {"layer": self._layer_costs, "gate": self._gate_costs, "term": self._term_costs}
        return {
            kind: sorted(
                (cost for layer, own in enumerate(counts) for cost in costs(layer, own, total)),
                key=lambda cost: -cost.share,
            )
            for kind, costs in kinds.items()
        }

    def _layer_costs(self, layer: int, counts: NDArray, total: float) -> Iterator[Cost]:
        own = self._maps.layers[layer]
        rate = Estimate(float(own.rates.sum()), own.error)
        qubits = self._circuit.layers[layer].qubits
        share = float(counts @ own.rates / total)
        yield Cost(self._gate_names(layer), self._place(layer), qubits, int(counts.max()), rate, share)

    def _gate_costs(self, layer: int, counts: NDArray, total: float) -> Iterator[Cost]:
        own = self._maps.layers[layer]
        clifford = self._cliffords[layer]
        gates = zip(clifford.actions, within_gates(own.jumps, clifford), own.gate_errors, strict=True)
        for action, within, error in gates:
            qubits = tuple(self.qubits[position] for position in action.positions)
            name = f"{self._bare[layer].gates[qubits].name} {listed(qubits)}"
            rate = Estimate(float(own.rates[within].sum()), float(error))
            boxes = int(counts[within].max())
            yield Cost(name, self._place(layer), qubits, boxes, rate, float(boxes * rate.value / total))

    def _term_costs(self, layer: int, counts: NDArray, total: float) -> Iterator[Cost]:
        """The terms of the bare layer, which say what is wrong. Twirled, h_P is a jump at the rate h_P²."""
        bare = self._bare[layer]
        boxes = dict(zip(self._maps.layers[layer].jumps, counts.tolist(), strict=True))
        terms = [
            (
                f"h[{label_name(label, self.qubits)}]²",
                label,
                Estimate(h.value**2, 2 * abs(h.value) * h.stderr),
            )
            for label, h in bare.hamiltonian_terms.items()
        ]
        terms += [
            (" + ".join(f"a[{label_name(label, self.qubits)}]" for label in labels), labels[0], rate)
            for labels, rate in bare.rate_sums.items()
        ]
        for name, label, rate in terms:
            jump = from_label(label)
            if rate.stderr < math.inf and (count := int(boxes.get(jump, 0))):
                qubits = tuple(self.qubits[position] for position, _ in jump)
                yield Cost(name, self._place(layer), qubits, count, rate, float(count * rate.value / total))
