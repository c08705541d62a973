"""The figures of a layer that a backend's target has a place for."""

from ..._model.target import DEAD, Target, set_gate_error
from ..._results.derived.target import known
from .attributes import LayerAttributes


def update_gates(target: Target, result: LayerAttributes) -> None:
    errors = {qubits: known(gate.average_error) for qubits, gate in result.gates.items()}
    if None in errors.values():
        errors |= dict.fromkeys(_dead_gates(result), DEAD)
    for qubits, gates in result._figures.layer.blocks.items():
        real = [gate for gate in gates if gate.name not in ("rz", "delay")]
        if len(real) == 1 and not real[0].collapses and qubits in errors:
            set_gate_error(target, real[0].name, real[0].qubits, errors[qubits])


def _dead_gates(result: LayerAttributes) -> list[tuple[int, ...]]:
    """They follow from the shots alone."""
    from ..._inference.rows import Rows  # numba is slow to import
    from .dead_gates import dead_gates
    from .scan import layer_of

    rows = Rows.from_data(result.data)
    return [tuple(result.qubits[position] for position in own) for own in dead_gates(rows, layer_of(rows))]
