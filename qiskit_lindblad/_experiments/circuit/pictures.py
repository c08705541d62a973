"""Which pictures show the result of a circuit."""

import math
from collections import defaultdict

from ..._plots.chip_colours import Colouring, gate_links
from ..._plots.page import Pictures, chip_pictures
from .attributes import CircuitAttributes


def links(result: CircuitAttributes) -> Colouring:
    if result._fitted_maps is None:
        return gate_links(result._bare)
    shares = defaultdict[tuple[int, ...], float](float)
    for cost in result._costs["gate"]:
        if len(cost.qubits) == 2 and cost.rate.stderr < math.inf:
            shares[tuple(sorted(cost.qubits))] += cost.share
    return Colouring(shares, "Share of the circuit's noise", "")


def of(result: CircuitAttributes) -> Pictures:
    return Pictures([], chip_pictures(result, links(result)))
