"""The figures of a device: those of its idle qubits, and those of each instruction."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ..._results.table import Figure, Per, Value, gate_name
from ..idle.table import FIGURES as OF_IDLE_QUBITS
from ..layer.table import FIGURES as OF_LAYERS
from .attributes import DeviceAttributes


def _of_idle(figure: Figure, model: DeviceAttributes) -> object:
    return figure.of(model.idle)


def _matters(figure: Figure, model: DeviceAttributes) -> bool:
    return figure.matters(model.idle)


def _phases(model: DeviceAttributes) -> Iterator[Value]:
    for gate in model.gates.values():
        if gate.flips is None:
            yield from (
                Value(f"phase[{q}] of {gate_name(gate)}", (q,), own) for q, own in gate.phases.items()
            )


def _crosstalk(model: DeviceAttributes) -> Iterator[Value]:
    found = model.unexpected[len(model.idle.unexpected) :]
    return (Value(own.name, own.qubits, own.size, own.unit) for own in found)


# Those of idle qubits are compared as `LindbladResult.compare` does.
FIGURES = (
    *(
        replace(own, read=partial(_of_idle, own), matters=partial(_matters, own), is_compared=False)
        for own in OF_IDLE_QUBITS
    ),
    *(
        replace(own, is_compared=own.is_compared or own.key == "swap")
        for own in OF_LAYERS
        if own.per is Per.GATE
    ),
    Figure("phase", "phase", "rad", Per.ITEM, _phases, is_placed=True),
    Figure("crosstalk", "crosstalk", "rad", Per.ITEM, _crosstalk, is_placed=True),
)
