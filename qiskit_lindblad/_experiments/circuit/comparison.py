"""What changed between the results of two circuits."""

from collections.abc import Iterator

from ..._results.derived.comparison import (
    Comparison,
    Pairing,
    common_qubits,
    compare_figures,
    paired_figures,
    run_cautions,
)
from ..._results.table import Per
from ..layer.comparison import layer_pairings
from .attributes import CircuitAttributes


def compare_circuits(before: CircuitAttributes, after: CircuitAttributes, false_alarm: float) -> Comparison:
    common_qubits(before.qubits, after.qubits)
    figures = [*paired_figures(before, after), *_of_layers(before, after)]
    cautions = list(run_cautions(before, after))
    if set(before._circuit.layers) != set(after._circuit.layers):
        cautions.append(
            "The circuits have different layers. Only those that both have are compared term by term."
        )
    if before._circuit.boxes != after._circuit.boxes:
        cautions.append(
            "The circuits have different boxes, so their rates and overheads may differ on the same device."
        )
    return compare_figures(figures, false_alarm, cautions)


def _of_layers(before: CircuitAttributes, after: CircuitAttributes) -> Iterator[Pairing]:
    earlier = dict(zip(before._circuit.layers, before._bare, strict=True))
    # All layers have the same SPAM errors, which are compared once.
    shared = {figure.title for figure in after._figures_per(Per.QUBIT)}
    for index, (layer, bare) in enumerate(zip(after._circuit.layers, after._bare, strict=True)):
        if layer in earlier:
            own = (figure for figure in layer_pairings(earlier[layer], bare) if figure.name not in shared)
            yield from (figure._replace(name=f"layer {after._place(index)}: {figure.name}") for figure in own)
