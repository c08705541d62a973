"""The result of a layer as a printed report, and as plain records."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from ..._pauli.labels import from_label
from ..._results.error_bars import Estimate, significance
from ..._results.output import records, summary, units
from ..._results.output.document import Section, omitted
from ..._support.words import counted, label_name, listed
from ..._version import __version__
from .attributes import LayerAttributes
from .figures import GateError

_ROWS = 16
_SPAM = "spam_error", "readout_error", "preparation_error"
_PERCENT = units.choose("", [1])
_MRAD = units.choose("rad", [1])


def sections(result: LayerAttributes, *, full: bool) -> list[Section]:
    """The verdict and the crosstalk come first. Unless `full`, long tables show their largest rows."""
    most = 10**9 if full else _ROWS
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
        _slow_noise(result, most),
        _spam(result, most),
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


def _named(gate: GateError) -> str:
    return f"{gate.name} {listed(gate.qubits)}"


def _crosstalk(result: LayerAttributes, most: int) -> Section:
    rows: list = [(f.name, units.show(f.size, f.unit), f.description) for f in result.unexpected]
    return _table(
        f"Crosstalk and unexpected terms: {len(rows) or 'none'}", ("term", "size", "what it is"), rows, most
    )


def _infidelity(result: LayerAttributes, gates: list[GateError], most: int) -> Section:
    rows = [
        (_named(g), *map(_PERCENT.show, (g.infidelity, g.coherent, g.incoherent, g.average_error)))
        for g in gates
    ]
    header = "gate", "infidelity (%)", "coherent (%)", "incoherent (%)", "average gate error (%)"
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
        (_named(gate), _PERCENT.show(gate.flips), excess.get(gate.qubits[0], ""))[:columns]
        for gate in gates
        if gate.flips is not None
    ]
    return _table("Measurements and resets", header[:columns], rows, most) if rows else None


def _angles(gates: list[GateError], most: int) -> Section | None:
    def row(gate: GateError) -> tuple[str, ...]:
        angles = gate.angle, *[*gate.phases.values(), None][:2], gate.conditional_phase, gate.swap
        return _named(gate), *(_MRAD.show(angle) if angle else "" for angle in angles)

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


def _slow_noise(result: LayerAttributes, most: int) -> Section | None:
    rows: list = [(str(qubit), _MRAD.show(angle)) for qubit, angle in result.slow_noise.items()]
    heading = "Slow frequency noise (not part of the terms or of the infidelity)"
    return _table(heading, ("qubit", "rms phase per layer (mrad)"), rows, most) if rows else None


def _spam(result: LayerAttributes, most: int) -> Section:
    errors = result.spam_error
    qubits = sorted(errors, key=lambda qubit: -errors[qubit].value) if len(errors) > most else list(errors)
    rows: list = [(str(qubit), _PERCENT.show(errors[qubit])) for qubit in qubits]
    heading = "Preparation and readout error together (not part of the infidelity)"
    return _table(heading, ("qubit", "SPAM error (%)"), rows, most)


def _limits(result: LayerAttributes) -> Section:
    if not (limits := result.typical_detection_limits):
        return Section("Detection limits: no full search was run, so other terms are not ruled out")
    sizes = (
        f"{units.show_number(limit, 'rad')} on {counted(weight, 'qubit')}" for weight, limit in limits.items()
    )
    return Section("Detection limits", remarks=[f"A typical coherent term is found from {', '.join(sizes)}."])


def to_dict(result: LayerAttributes) -> dict[str, Any]:
    data = result.data
    quality = result.quality
    record = {
        "quality": asdict(quality),
        "release": __version__,
        "backend": data.backend,
        "qubits": data.qubits,
        "shots": data.total_shots,
        "depth": result.depth,
        "infidelity": result.infidelity,
        "corrected_infidelity": result.corrected_infidelity,
        "unexpected": [vars(finding) for finding in result.unexpected],
        "error_per_layered_gate": result.error_per_layered_gate,
        "gates": [vars(gate) | {"average_error": gate.average_error} for gate in result.gates.values()],
        "flaws": [vars(finding) for finding in result.flaws],
        "hamiltonian_terms": result.hamiltonian_terms,
        "dissipator_terms": {",".join(pair): rate for pair, rate in result.dissipator_terms.items()},
        "rate_sums": {"+".join(labels): rate for labels, rate in result.rate_sums.items()},
        "slow_noise": result.slow_noise,
        **{name: result._reported(name) for name in _SPAM},
        "typical_detection_limits": result.typical_detection_limits,
    }
    return records.plain(record)


def rows(result: LayerAttributes) -> list[tuple]:
    """One row of `records.COLUMNS` per real figure."""
    return [(*key, estimate.value, estimate.stderr, unit) for *key, estimate, unit in _figures(result)]


def _figures(result: LayerAttributes) -> Iterator[tuple[str, str, tuple[int, ...], Estimate, str]]:
    qubits = result.data.qubits

    def on(*labels: str) -> tuple[int, ...]:
        return tuple(sorted({qubits[position] for label in labels for position, _ in from_label(label)}))

    yield "infidelity", "layer", qubits, result.infidelity, ""
    if result.error_per_layered_gate is not None:
        yield "error_per_layered_gate", "layer", qubits, result.error_per_layered_gate, ""
    for gate in result.gates.values():
        yield from (
            (name, _named(gate), gate.qubits, getattr(gate, name), "")
            for name in ("infidelity", "coherent", "incoherent", "average_error")
        )
        if gate.flips is not None:
            yield "flips", _named(gate), gate.qubits, gate.flips, ""
        if gate.angle is not None:
            yield "angle", _named(gate), gate.qubits, gate.angle, "rad"
        yield from (
            ("phase", f"phase[{qubit}]", (qubit,), angle, "rad") for qubit, angle in gate.phases.items()
        )
        for name in ("conditional_phase", "swap") if len(gate.qubits) == 2 else ():
            yield name, _named(gate), gate.qubits, getattr(gate, name), "rad"
    for label, size in result.hamiltonian_terms.items():
        yield "hamiltonian", f"h[{label_name(label, qubits)}]", on(label), size, "rad"
    for labels, rate in result.rate_sums.items():
        yield (
            "rate_sum",
            " + ".join(f"a[{label_name(label, qubits)}]" for label in labels),
            on(*labels),
            rate,
            "",
        )
    for term in (term for term in result._found.index if term.right):
        yield "dissipator", term.named(), term.support, result._terms.estimate(term), ""
    for name, unit in ("slow_noise", "rad"), *((name, "") for name in _SPAM):
        yield from (
            (name, f"{name}[{qubit}]", (qubit,), size, unit) for qubit, size in result._reported(name).items()
        )
    yield from (("flaw", flaw.name, flaw.qubits, flaw.size, flaw.unit) for flaw in result.flaws)
