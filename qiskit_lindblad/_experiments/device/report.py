"""The model of a device as a printed report, and as plain records."""

from typing import Any

from ..._results.output import records, summary, units
from ..._results.output.document import Section, omitted
from ..._results.table import gate_name
from ..._support.words import counted
from ..idle import report as idle_report
from ..layer.figures import GateError
from .attributes import DeviceAttributes

_PERCENT = units.choose("", [1])
_MRAD = units.choose("rad", [1])


def sections(model: DeviceAttributes, *, full: bool) -> list[Section]:
    most = 10**9 if full else summary.MOST_ROWS
    data = model.data
    owner = f" of {data.backend}" if data.backend else ""
    rows = [(own.name, units.show(own.size, own.unit), own.description) for own in model.unexpected]
    parts = [
        summary.titled(f"Model of {counted(data.num_qubits, 'qubit')}{owner}", data),
        summary.verdict(model, most),
        _table(
            f"Crosstalk and unexpected terms: {len(rows) or 'none'}",
            ("term", "size", "what it is"),
            rows,
            most,
        ),
        *idle_report.qubit_sections(model.idle, most),
        _instructions(model, most),
        summary.flaws(model, most),
        Section("For the parts' own reports: print(model.idle) and print(model.layers[0])."),
    ]
    if max(len(rows), len(model.gates), len(model.flaws), data.num_qubits) > most:
        parts.append(Section("For every row: print(model.summary(full=True)), or model.to_dataframe()."))
    return [part for part in parts if part]


def _table(heading: str, header: tuple[str, ...], rows: list, most: int) -> Section:
    return Section(heading, [header, *rows[:most]] if rows else [], omitted(len(rows), most))


def _instructions(model: DeviceAttributes, most: int) -> Section:
    def row(gate: GateError) -> tuple[str, ...]:
        if gate.flips is not None:
            return gate_name(gate), f"{_PERCENT.show(gate.flips)} flips", "", "", "", ""
        angles = gate.angle, *[*gate.phases.values(), None][:2]
        shares = map(_PERCENT.show, (gate.infidelity, gate.coherent))
        return gate_name(gate), *shares, *(_MRAD.show(angle) if angle else "" for angle in angles)

    gates = sorted(model.gates.values(), key=lambda gate: -gate.infidelity.value)
    header = "instruction", "infidelity (%)", "coherent (%)", "angle (mrad)", "phases (mrad)", ""
    return _table("Instructions, the worst first", header, [*map(row, gates)], most)


def record(model: DeviceAttributes) -> dict[str, Any]:
    gates = [vars(gate) | {"average_error": gate.average_error} for gate in model.gates.values()]
    return records.record(model, {"idle": model.idle.to_dict(), "gates": gates})
