"""The result of a layer as a printed report, and as plain records."""

from __future__ import annotations

from typing import Any

from ..._results.error_bars import significance
from ..._results.output import records, summary, units
from ..._results.output.document import Section, omitted
from ..._results.table import Per, gate_name
from ..._support.words import counted, label_name
from .attributes import LayerAttributes
from .figures import GateError

_PERCENT = units.choose("", [1])
_MRAD = units.choose("rad", [1])


def sections(result: LayerAttributes, *, full: bool) -> list[Section]:
    """The verdict and the crosstalk come first. Unless `full`, long tables show their largest rows."""
    most = 10**9 if full else summary.MOST_ROWS
    data = result.data
    gates = sorted(result.gates.values(), key=lambda gate: gate.name == "idle")
    if len(gates) > most:
        gates.sort(key=lambda gate: -gate.infidelity.value)
    owner = f" of {data.backend}" if data.backend else ""
    subject = f"Error of a layer on {counted(data.num_qubits, 'qubit')}{owner}"
    parts = [
        summary.titled(subject, data, f" with depths up to {result.depth}"),
        summary.verdict(result, most),
        _crosstalk(result, most),
        _infidelity(result, gates, most),
        _flips(result, gates, most),
        _angles([gate for gate in gates if gate.flips is None], most),
        _corrections(result, gates, most),
        _other_terms(result, most),
        *summary.listed_figures(result, most, Per.RESULT, Per.QUBIT, Per.PAIR, Per.ITEM),
        summary.flaws(result, most),
        _limits(result),
    ]
    if max(data.num_qubits, len(result.unexpected), len(result.flaws)) > most:
        parts.append(Section("For every row: print(result.summary(full=True)), or result.to_dataframe()."))
    return [part for part in parts if part]


def _table(
    heading: str, header: tuple[str, ...], rows: list[tuple[str, ...]], most: int, *remarks: str
) -> Section:
    return Section(heading, [header, *rows[:most]] if rows else [], [*omitted(len(rows), most), *remarks])


def _crosstalk(result: LayerAttributes, most: int) -> Section:
    rows: list = [(f.name, units.show(f.size, f.unit), f.description) for f in result.unexpected]
    return _table(
        f"Crosstalk and unexpected terms: {len(rows) or 'none'}", ("term", "size", "what it is"), rows, most
    )


def _infidelity(result: LayerAttributes, gates: list[GateError], most: int) -> Section:
    figures = [own for own in result._figures_per(Per.GATE) if not own.is_placed and own.matters(result)]
    columns = [(figure, units.choose(figure.unit, [1])) for figure in figures]
    header = "gate", *(unit.after(figure.title) for figure, unit in columns)
    rows = [
        (gate_name(gate), *(unit.show(own) if (own := figure.of(gate)) else "" for figure, unit in columns))
        for gate in gates
    ]
    layered = result.error_per_layered_gate
    remarks = [] if layered is None else [f"Error per layered gate: {units.show(layered, '')}."]
    return _table(
        f"Infidelity of the layer: {units.show(result.infidelity, '')}", header, rows, most, *remarks
    )


def _flips(result: LayerAttributes, gates: list[GateError], most: int) -> Section | None:
    excess = {qubit: _PERCENT.show(own) for qubit, own in result._excess_flips.items()}
    header = "instruction", "flips (%)", "beyond the preparation's (%)"
    columns = len(header) if excess else 2
    rows = [
        (gate_name(gate), _PERCENT.show(gate.flips), excess.get(gate.qubits[0], ""))[:columns]
        for gate in gates
        if gate.flips is not None
    ]
    return _table("Measurements and resets", header[:columns], rows, most) if rows else None


def _angles(gates: list[GateError], most: int) -> Section | None:
    def row(gate: GateError) -> tuple[str, ...]:
        angles = gate.angle, *[*gate.phases.values(), None][:2], gate.conditional_phase, gate.swap
        return gate_name(gate), *(_MRAD.show(angle) if angle else "" for angle in angles)

    header = "gate", "rotation", "phase, first qubit", "second qubit", "conditional phase", "swap"
    columns = len(header) if any(gate.swap for gate in gates) else 3
    rows = [row(gate)[:columns] for gate in gates]
    return _table("Angle errors (mrad)", header[:columns], rows, most) if rows else None


def _corrections(result: LayerAttributes, gates: list[GateError], most: int) -> Section:
    angles = [
        (qubit, place, angle)
        for gate in gates
        for place, own in (("before", gate.rz_before), ("after", gate.rz_after))
        for qubit, angle in own.items()
    ]
    if not angles:
        return Section("Corrections: no rz would help")
    if len(angles) > most:
        angles.sort(key=lambda entry: -abs(entry[2]))
    rows: list = [(str(qubit), place, f"{angle / _MRAD.size:+.2f}") for qubit, place, angle in angles]
    gain = units.show_number(result.infidelity.value - result.corrected_infidelity.value, "")
    remark = f"They lower the infidelity by {gain}, to {units.show(result.corrected_infidelity, '')}."
    return _table(
        "Corrections, as in result.corrected_layer()", ("qubit", "place", "rz (mrad)"), rows, most, remark
    )


def _other_terms(result: LayerAttributes, most: int) -> Section | None:
    """The coherent terms within a gate that are no phases."""
    crosstalk = {finding.name for finding in result.unexpected}
    qubits = result.data.qubits
    terms = {
        label_name(label, qubits): size
        for label, size in result.hamiltonian_terms.items()
        if label.strip("IZ")
    }
    ranked = sorted(
        (name for name in terms if name not in crosstalk), key=lambda name: -significance(terms[name])
    )
    rows: list = [(name, _MRAD.show(terms[name])) for name in ranked]
    return _table("Transverse terms within a gate", ("term", "h (mrad)"), rows, most) if rows else None


def _limits(result: LayerAttributes) -> Section:
    if not (limits := result.typical_detection_limits):
        return Section("Detection limits: no full search was run, so other terms are not ruled out")
    sizes = (
        f"{units.show_number(limit, 'rad')} on {counted(weight, 'qubit')}" for weight, limit in limits.items()
    )
    return Section("Detection limits", remarks=[f"A typical coherent term is found from {', '.join(sizes)}."])


def record(result: LayerAttributes) -> dict[str, Any]:
    of_gates = result._figures_per(Per.GATE)
    gates = [
        vars(gate) | {figure.key: figure.of(gate) for figure in of_gates} for gate in result.gates.values()
    ]
    own = {
        "depth": result.depth,
        "corrected_infidelity": result.corrected_infidelity,
        "gates": gates,
        "hamiltonian_terms": result.hamiltonian_terms,
        "dissipator_terms": {",".join(pair): rate for pair, rate in result.dissipator_terms.items()},
        "rate_sums": {"+".join(labels): rate for labels, rate in result.rate_sums.items()},
        "typical_detection_limits": result.typical_detection_limits,
    }
    return records.record(result, own)
