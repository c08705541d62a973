"""A result as plain records, for JSON and pandas."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from ..._version import __version__
from ..error_bars import Estimate
from ..table import Per, Tabulated

COLUMNS = ("quantity", "name", "qubits", "value", "stderr", "unit")


def rows(result: Tabulated) -> list[tuple]:
    """One row of `COLUMNS` per real number."""
    return [
        (figure.key, name, qubits, estimate.value, estimate.stderr, unit)
        for figure in result._table
        for name, qubits, estimate, unit in figure.values(result)
    ]


def record(result: Tabulated, own: Mapping[str, Any]) -> dict[str, Any]:
    """What all results have, then what is this kind's `own`, and each figure that has no place in that."""
    data = result.data
    common = {
        "quality": asdict(result.quality),
        "release": __version__,
        "backend": data.backend,
        "qubits": data.qubits,
        "shots": data.total_shots,
        "measured_at": data.measured_at and data.measured_at.isoformat(),
        "unexpected": [vars(finding) for finding in result.unexpected],
        "flaws": [vars(finding) for finding in result.flaws],
    }
    figures = dict[str, Any]()
    for figure in result._table:
        if figure.per is Per.RESULT:
            figures[figure.key] = figure.of(result)
        elif figure.per is Per.QUBIT:
            figures[figure.key] = figure.by_qubit(result)
        elif figure.per is not Per.GATE and not figure.is_placed:
            figures[figure.key] = [value._asdict() for value in figure.values(result)]
    return plain(common | figures | dict(own))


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
