"""Qubits that wait, with or without an echo."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._pauli.labels import Pauli, Z
from ..parameters.terms import Kind, Term, idle_terms
from ..vectors import LANES
from .evolution import Evolution, Response
from .inputs import Inputs
from .light_cone import light_cone
from .propagation import Layout, propagate

_NOTHING = np.empty(0, np.int64)


@dataclass(frozen=True)
class Idle(Evolution):
    """exp(tL) on `width` qubits, or two halves of it around X on every qubit. `coupled` pairs have a ZZ shift."""

    width: int
    coupled: tuple[tuple[int, int], ...] = ()

    def expected_terms(self) -> list[Term]:
        shifts = [Term(Kind.HAMILTONIAN, ((a, Z), (b, Z))) for a, b in self.coupled]
        return [*(term for qubit in range(self.width) for term in idle_terms(qubit)), *shifts]

    def respond(
        self, inputs: Inputs, observable: Pauli, rows: NDArray[np.int64], near: Sequence[int]
    ) -> Response:
        circuits = inputs.circuits
        measured = [qubit for qubit, _ in observable if qubit in inputs.tilted]
        echoed = [qubit for qubit in near if qubit in inputs.kicked]
        cone = light_cone(
            inputs.table,
            inputs.sizes,
            observable,
            inputs.horizon,
            inputs.tolerance,
            measured + echoed,
            echoed,
            inputs.cone_sizes.get(len(observable), 0),
        )
        inputs.cone_sizes[len(observable)] = len(cone.strings)
        slots = {qubit: slot for slot, qubit in enumerate(cone.qubits.tolist())}
        echoed = [qubit for qubit in echoed if qubit in slots]

        pulses = [*map(circuits.measurement.columns_of, measured), *map(circuits.echo.columns_of, echoed)]
        wanted = inputs.wanted[cone.terms]
        terms = cone.terms[wanted]
        leading = np.concatenate([terms, inputs.shift_columns, *pulses]) if inputs.differentiate else _NOTHING
        by_job = inputs.drift_by_job(cone.terms)
        layout = Layout(
            (-(-len(leading) // LANES) + bool(len(by_job))) * LANES,
            inputs.differentiate,
            wanted,
            np.array([slots[qubit] for qubit in measured + echoed], np.int64),
            len(measured),
            by_job,
            np.lexsort(cone.strings.T[::-1]) if pulses else _NOTHING,
        )
        means, jacobian, sources = propagate(cone, circuits, layout, rows)
        if len(by_job):
            inputs.add_drift(means, jacobian, layout.lanes - LANES, terms, rows)
        columns = np.full(jacobian.shape[1], -1)
        columns[: len(leading)], columns[layout.lanes :] = leading, sources
        work = len(cone.entries) * (10 + 3 * np.abs(circuits.values[cone.terms]).sum() * inputs.horizon)
        return Response(means, jacobian, columns, cone.terms, cone.qubits, work)
