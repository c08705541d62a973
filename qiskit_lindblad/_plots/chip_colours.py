"""The figures that can colour a chip's qubits or its links."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from .._experiments.circuit.result import CircuitResult
from .._experiments.idle.result import LindbladResult
from .._experiments.layer.result import LayerResult
from .._results.derived.terms import z_weight
from .._results.error_bars import Estimate
from .._support.words import listed
from .canvas import check_type

AnyResult: TypeAlias = LindbladResult | LayerResult | CircuitResult

_OF_QUBITS = {
    "t1_decay": ("T1", "s"),
    "t1": ("Lindbladian's T1", "s"),
    "t2": ("Lindbladian's T2", "s"),
    "t2_echo": ("T2 echo", "s"),
    "t2_star": ("T2*", "s"),
    "detuning": ("Detuning", "Hz"),
    "spam_error": ("SPAM error", ""),
    "readout_error": ("Readout error", ""),
    "preparation_error": ("Preparation error", ""),
}
_OF_GATES = {"infidelity": "Infidelity", "gate_error": "Average gate error"}


class Colouring(NamedTuple):
    """A size for some qubits and some pairs, in the SI `unit`. One that is undetermined is absent."""

    sizes: Mapping[tuple[int, ...], float]
    name: str
    unit: str

    @property
    def links(self) -> dict[tuple[int, ...], float]:
        return {qubits: size for qubits, size in self.sizes.items() if len(qubits) == 2}


def usual_colouring(result: AnyResult) -> Colouring:
    """Of the links alone."""
    if isinstance(result, CircuitResult) and result._fitted_maps is not None:
        shares = defaultdict[tuple[int, ...], float](float)
        for cost in result._costs["gate"]:
            if len(cost.qubits) == 2 and cost.rate.stderr < math.inf:
                shares[tuple(sorted(cost.qubits))] += cost.share
        return Colouring(shares, "Share of the circuit's noise", "")
    if isinstance(result, LayerResult | CircuitResult):
        gates = _of_gates(result, "infidelity")
        return gates._replace(sizes=gates.links)
    check_type(result, LindbladResult)
    stray = {finding.qubits for term, finding in result._findings.items() if z_weight(term) == 2}
    return Colouring(
        _known({pair: abs(own) for pair, own in result.zz.items() if pair not in stray}), "|ZZ shift|", "Hz"
    )


def colouring(result: AnyResult, figure: str | Mapping[Any, Any]) -> Colouring:
    """By the name of a figure, or by the user's own numbers."""
    if isinstance(figure, Mapping):
        sizes = {tuple(sorted(key)) if isinstance(key, tuple) else (key,): own for key, own in figure.items()}
        for qubits in sizes:
            if len(qubits) > 2 or not set(qubits) <= set(result.data.qubits):
                raise ValueError(f"color_by has the key {qubits}, which is no qubit or pair of the result.")
        return Colouring(_known(sizes), "", "1")
    # Every layer of a circuit is fitted to the same shots of depth 0.
    owner = result.layers[0] if isinstance(result, CircuitResult) else result
    names = [name for name in _OF_QUBITS if hasattr(owner, name)]
    names += ["zz"] if isinstance(result, LindbladResult) else _OF_GATES
    if figure not in names:
        raise ValueError(f"color_by must be one of {listed(names)}, or a mapping, not {figure!r}.")
    if figure in _OF_QUBITS:
        sizes = {(qubit,): own for qubit, own in owner._reported(figure).items()}
        return Colouring(_known(sizes), *_OF_QUBITS[figure])
    return usual_colouring(result) if isinstance(result, LindbladResult) else _of_gates(result, figure)


def _of_gates(result: LayerResult | CircuitResult, figure: str) -> Colouring:
    """Qubits that several layers hold show their worst."""
    sizes: dict[tuple[int, ...], float] = {}
    for layer in result.layers if isinstance(result, CircuitResult) else [result]:
        errors = {
            tuple(sorted(qubits)): gate.infidelity if figure == "infidelity" else gate.average_error
            for qubits, gate in layer.gates.items()
        }
        sizes |= {qubits: max(size, sizes.get(qubits, size)) for qubits, size in _known(errors).items()}
    return Colouring(sizes, _OF_GATES[figure], "")


def _known(sizes: Mapping[Any, Estimate[float] | float]) -> dict[tuple[int, ...], float]:
    return {
        qubits: float(size)
        for qubits, size in sizes.items()
        if math.isfinite(float(size)) and math.isfinite(getattr(size, "stderr", 0))
    }
