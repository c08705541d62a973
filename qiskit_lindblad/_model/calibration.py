"""What a backend's published calibration says about idle qubits."""

import math
import warnings
from collections import defaultdict
from collections.abc import Sequence

from qiskit.providers import BackendV2

_HERTZ = {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1.0}


def coherence_times(backend: BackendV2, qubits: Sequence[int]) -> tuple[list[float], list[float]]:
    """T1 and T2 of each qubit, made physical; a missing time adds no decay."""
    published = backend.target.qubit_properties or []
    t1s = []
    t2s = []
    missing = []
    capped = []
    for qubit in qubits:
        entry = published[qubit] if qubit < len(published) else None
        t1, t2 = (_time(getattr(entry, name, None)) for name in ("t1", "t2"))
        if math.inf in (t1, t2):
            missing.append(qubit)
        elif t2 > 2 * t1:
            capped.append(qubit)
        t1s.append(t1)
        t2s.append(min(t2, 2 * t1))
    if missing:
        _warn(f"{backend.name} has no T1 or no T2 for the qubits {missing}; that decay is left out.")
    if capped:
        _warn(f"{backend.name} has T2 above 2 T1 for the qubits {capped}; 2 T1 is used.")
    return t1s, t2s


def zz_shifts(backend: BackendV2, qubits: Sequence[int]) -> dict[tuple[int, int], float]:
    """The published ZZ shifts in Hz, by pair of positions in `qubits`."""
    properties = backend.properties() if callable(getattr(backend, "properties", None)) else None
    # IBM joins the two qubit numbers without a separator, so only the coupling map can split them.
    edges = defaultdict(set)
    for a, b in backend.coupling_map or ():
        for name in f"zz_{a}{b}", f"zz_{b}{a}":
            edges[name].add((min(a, b), max(a, b)))
    position = {qubit: i for i, qubit in enumerate(qubits)}
    shifts = {}
    for entry in getattr(properties, "general", None) or ():
        pairs = [(position[a], position[b]) for a, b in edges[entry.name] if a in position and b in position]
        if not (pairs and entry.value):
            continue
        if len(edges[entry.name]) > 1 or entry.unit not in _HERTZ or not math.isfinite(entry.value):
            _warn(f"{backend.name} has an unclear {entry.name} = {entry.value} {entry.unit}; it is left out.")
        else:
            shifts[pairs[0]] = entry.value * _HERTZ[entry.unit]
    return shifts


def _time(value: float | None) -> float:
    return value if value is not None and value > 0 else math.inf


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
