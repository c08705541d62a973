"""Which pictures show the result of a layer."""

from functools import partial

from ..._plots.chip_colours import Colouring, gate_links
from ..._plots.page import Pictures, chip_pictures, on_axes, shown
from .attributes import LayerAttributes
from .depths import draw_depths


def links(result: LayerAttributes) -> Colouring:
    return gate_links([result])


def of(result: LayerAttributes) -> Pictures:
    gates = sorted(result.gates.values(), key=lambda gate: -gate.infidelity.value)
    depths = [
        on_axes(f"Qubit {qubit} against the depth", partial(draw_depths, result, result.qubits.index(qubit)))
        for qubit in shown([qubit for gate in gates for qubit in gate.qubits])
    ]
    return Pictures(depths, chip_pictures(result, links(result)))
