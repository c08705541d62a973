"""A result as plain records, for JSON and pandas."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from ..._noise.terms import Kind
from ..._version import __version__
from ..attributes import ResultAttributes
from ..derived.terms import reading_order
from ..error_bars import Estimate

COLUMNS = ("quantity", "name", "qubits", "value", "stderr", "unit")
_PER_QUBIT = {
    "t1_decay": "s",
    "t1": "s",
    "t2": "s",
    "t2_echo": "s",
    "t2_star": "s",
    "detuning": "Hz",
    "spam_error": "",
    "readout_error": "",
    "preparation_error": "",
}


def to_dict(result: ResultAttributes) -> dict[str, Any]:
    data = result.data
    quality = result.quality
    figures = {name: result._reported(name) for name in _PER_QUBIT}
    qubits = [
        {"qubit": qubit}
        | {name: own[qubit] for name, own in figures.items()}
        | dict(zip(("prob_meas1_prep0", "prob_meas0_prep1"), _flips(result, qubit), strict=True))
        for qubit in data.qubits
    ]
    record = {
        "quality": {"ok": quality.ok, **asdict(quality)},
        "release": __version__,
        "backend": data.backend,
        "qubits": data.qubits,
        "shots": data.total_shots,
        "window": result.window,
        "unexpected": [vars(finding) for finding in result.unexpected],
        "flaws": [vars(finding) for finding in result.flaws],
        "hamiltonian_terms": dict(result.hamiltonian_terms),
        "dissipator_terms": {",".join(pair): rate for pair, rate in result.dissipator_terms.items()},
        "qubit_properties": qubits,
        "zz": [{"qubits": pair, "shift": shift} for pair, shift in result.zz.items()],
        "slow_noise": [{"qubit": qubit, **vars(noise)} for qubit, noise in result.slow_noise.items()],
        "jump_operators": [
            vars(jump) | {"operator": dict(jump.operator.to_list())} for jump in result.jump_operators
        ],
        "time_offset": result.time_offset,
        "detection_limits": dict(result.detection_limits),
        "typical_detection_limits": dict(result.typical_detection_limits),
    }
    return plain(record)


def _flips(result: ResultAttributes, qubit: int) -> list[Estimate[float]]:
    return [result._spam_part(qubit, flip) for flip in result.readout_flips[qubit]]


def plain(item: Any) -> Any:
    """JSON has no tuples, complex numbers or infinities."""
    if isinstance(item, Estimate):
        return plain(vars(item))
    if isinstance(item, Mapping):
        return {str(key): plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [plain(value) for value in item]
    if isinstance(item, complex):
        return plain({"real": item.real, "imag": item.imag})
    if isinstance(item, float):
        return float(item) if math.isfinite(item) else None
    return item


def rows(result: ResultAttributes) -> list[tuple]:
    """One row of `COLUMNS` per real figure."""
    return [(*key, estimate.value, estimate.stderr, unit) for *key, estimate, unit in _figures(result)]


def _figures(result: ResultAttributes) -> Iterator[tuple[str, str, tuple[int, ...], Estimate, str]]:
    for quantity, unit in _PER_QUBIT.items():
        for qubit, estimate in result._reported(quantity).items():
            yield quantity, f"{quantity}[{qubit}]", (qubit,), estimate, unit
    for qubit in result.data.qubits:
        for name, estimate in zip(("P(1|0)", "P(0|1)"), _flips(result, qubit), strict=True):
            yield "readout_flip", f"{name}[{qubit}]", (qubit,), estimate, ""
    for pair, shift in result.zz.items():
        yield "zz", f"zz{list(pair)}", pair, shift, "Hz"
    for qubit, noise in result.slow_noise.items():
        yield "slow_noise", f"{noise.shape}[{qubit}]", (qubit,), noise.frequency, "Hz"
        if noise.gaussian:
            yield "slow_noise", f"gaussian[{qubit}]", (qubit,), noise.gaussian, "Hz"
    for flaw in result.flaws:
        yield (
            "drift" if flaw.description.startswith("drift") else "flaw",
            flaw.name,
            flaw.qubits,
            flaw.size,
            flaw.unit,
        )
    for jump in result.jump_operators:
        yield "jump", jump.formula, jump.qubits, jump.rate, "1/s"
    for term in sorted(result._found.index, key=reading_order):
        quantity, unit = ("hamiltonian", "rad/s") if term.kind == Kind.HAMILTONIAN else ("dissipator", "1/s")
        yield quantity, term.named(), term.support, result._terms.estimate(term), unit
    yield "time_offset", "time_offset", (), result.time_offset, "s"
