"""The result of a circuit as a printed report, and as plain records."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._pauli.labels import LETTERS
from ..._results.finding import COUPLED
from ..._results.output import records, summary, units
from ..._results.output.document import Section, omitted
from ..._results.table import Per
from ..._support.words import counted
from .attributes import CircuitAttributes, Cost

_ROWS = 8
_PERCENT = units.choose("", [1])
_TABLES = {
    "layer": "Layers, with their dressing",
    "gate": "The costliest gates and idle qubits, with their dressing",
    "term": "The costliest terms of the bare layers",
}


def sections(result: CircuitAttributes, *, full: bool) -> list[Section]:
    """Unless `full`, long tables show their largest rows."""
    most = 10**9 if full else _ROWS
    data = result.data
    owner = f" of {data.backend}" if data.backend else ""
    subject = f"Noise of {counted(len(result._bare), 'layer')} on {counted(data.num_qubits, 'qubit')}{owner}"
    if result._fitted_maps:
        costs = (_costs(kind, result._costs[kind], most) for kind in _TABLES)
        tables = [_overhead(result), *costs, _crosstalk(result, most), _flips(result, most)]
    else:
        tables = [_bare_layers(result, most), _crosstalk(result, most)]
    return [
        summary.titled(subject, data),
        summary.verdict(result, most),
        *tables,
        *summary.listed_figures(result, most, *Per),
        Section(
            "For every row: print(result.summary(full=True)). For a layer's own report: print(result.layers[0])."
        ),
    ]


def _bare_layers(result: CircuitAttributes, most: int) -> Section:
    rows = [
        (str(result._place(layer)), result._gate_names(layer), _PERCENT.show(bare.infidelity))
        for layer, bare in enumerate(result._bare)
    ]
    return Section("Layers", [("layer", "gates", "infidelity (%)"), *rows[:most]], omitted(len(rows), most))


def _overhead(result: CircuitAttributes) -> Section:
    circuit = result._circuit
    count = sum(box.counts[result._costliest] for box in circuit.boxes)
    boxes = f"{count:,} {'box' if count == 1 else 'boxes'}"
    if circuit.listed:
        whose = f"the {boxes} given, each once"
    elif len(result._totals) > 1:
        whose = f"the {boxes} of circuit {result._costliest}, the costliest"
    else:
        whose = f"the circuit's {boxes}"
    remarks = [f"Cancelling the noise of {whose} multiplies the shots by this factor, γ²."]
    if preparation := result._maps.preparation.sum():
        remarks.append(
            f"Cancelling the preparation errors multiplies them by {math.exp(4 * preparation):.3g} more."
        )
    return Section(f"Sampling overhead: {units.show(result.sampling_overhead, '1')}", remarks=remarks)


def _costs(kind: str, costs: list[Cost], most: int) -> Section:
    header = "layer", "gates" if kind == "layer" else kind, "boxes", "rate per box (%)", "share of the noise"
    rows = [
        (str(cost.layer), cost.name, str(cost.boxes), _PERCENT.show(cost.rate), f"{cost.share:.1%}")
        for cost in costs
    ]
    return Section(_TABLES[kind], [header, *rows[:most]] if rows else [], omitted(len(rows), most))


def _crosstalk(result: CircuitAttributes, most: int) -> Section:
    findings = [
        (result._place(layer), finding)
        for layer, bare in enumerate(result._bare)
        for finding in bare.unexpected
    ]
    findings.sort(key=lambda entry: entry[1].description.endswith(COUPLED))
    rows = [(str(layer), f.name, units.show(f.size, f.unit), f.description) for layer, f in findings]
    table = [("layer", "term", "size", "what it is"), *rows[:most]] if rows else []
    return Section(f"Crosstalk and unexpected terms: {len(rows) or 'none'}", table, omitted(len(rows), most))


def _flips(result: CircuitAttributes, most: int) -> Section:
    chances = np.column_stack([_chance(result._maps.preparation), _chance(result._maps.readout)])
    positions = np.argsort(-chances.sum(axis=1))[:most] if len(chances) > most else range(len(chances))
    rows = [(str(result.qubits[i]), *(f"{100 * chance:.2f}" for chance in chances[i])) for i in positions]
    remarks = [
        *omitted(len(chances), most),
        "Only their sum is measured. The split is that of the gauge, and goes with the maps of the layers.",
    ]
    return Section("Flips", [("qubit", "preparation (%)", "readout (%)"), *rows], remarks)


def _chance(rates: NDArray[np.float64]) -> NDArray[np.float64]:
    """That of a flip at this rate."""
    return -np.expm1(-2 * rates) / 2


def record(result: CircuitAttributes) -> dict[str, Any]:
    own: dict[str, Any] = {"layers": [layer.to_dict() for layer in result.layers]}
    if maps := result._fitted_maps:
        own |= {
            "costs": {kind: [cost._asdict() for cost in costs] for kind, costs in result._costs.items()},
            "preparation_rates": maps.preparation.tolist(),
            "readout_rates": maps.readout.tolist(),
            "maps": [list(_generators(result, layer)) for layer in result._listed_layers],
        }
    return records.record(result, own)


def _generators(result: CircuitAttributes, layer: int) -> Iterator[tuple[str, list[int], float]]:
    """As `PauliLindbladMap.from_sparse_list` takes them, on the physical qubits."""
    own = result._maps.layers[layer]
    for jump, rate in zip(own.jumps, own.rates.tolist(), strict=True):
        if rate:
            yield (
                "".join(LETTERS[code] for _, code in jump),
                [result.qubits[position] for position, _ in jump],
                rate,
            )
