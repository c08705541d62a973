"""Qubits that wait."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._pauli.labels import Pauli
from ..parameters.terms import Term, idle_terms
from ..vectors import LANES
from .evolution import Evolution, Response
from .inputs import Inputs
from .light_cone import light_cone
from .overlap import prefix_tree
from .propagation import propagate


@dataclass(frozen=True)
class Idle(Evolution):
    """exp(tL) on `width` qubits."""

    width: int

    def expected_terms(self) -> list[Term]:
        return [term for qubit in range(self.width) for term in idle_terms(qubit)]

    def respond(self, inputs: Inputs, observable: Pauli, rows: NDArray[np.int64]) -> Response:
        cone = light_cone(inputs.table, inputs.sizes, observable, inputs.horizon, inputs.tolerance)
        leading = np.append(cone.terms, list(inputs.delay.slopes)) if inputs.differentiate else cone.terms[:0]
        shifts, lanes = np.array(list(inputs.delay.slopes.values())), -(-len(leading) // LANES) * LANES
        means, jacobian, sources = propagate(
            cone,
            prefix_tree(cone.strings, len(cone.qubits)),
            inputs.values,
            shifts,
            inputs.states,
            rows,
            inputs.times,
            lanes,
        )
        padding = np.full(jacobian.shape[1] - len(leading) - len(sources), -1)
        columns = np.concatenate([leading, padding, inputs.source_columns[sources[:, 0]]])
        work = len(cone.entries) * (10 + 3 * np.abs(inputs.values[cone.terms]).sum() * inputs.horizon)
        return Response(means, jacobian, columns, cone.terms, work)
