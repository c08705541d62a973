"""The arguments of a prediction, checked."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from .._support.words import described, listed
from .local import LocalNoise
from .noise import DeviceNoise
from .predicting import MOST_CLBITS, Question
from .timeline import Timeline

Bindings: TypeAlias = Mapping[Any, float] | Sequence[float] | np.ndarray | None


def bound(circuit: object, values: Bindings) -> QuantumCircuit:
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"circuit must be a QuantumCircuit, not {described(circuit)}.")
    assigned: QuantumCircuit = circuit if values is None else circuit.assign_parameters(values)
    if assigned.parameters:
        names = listed([parameter.name for parameter in assigned.parameters])
        raise ValueError(
            f"The circuit's parameters {names} have no values. Give parameter_values, or assign them."
        )
    return assigned


def question_of(noise: DeviceNoise, circuit: QuantumCircuit, observable: object) -> Question:
    """Without an observable it asks for the probabilities."""
    timeline = Timeline.of(circuit, noise.clock)
    if observable is None:
        if not any(item.clbits for item in timeline.acting):
            raise ValueError(
                f"The circuit {circuit.name!r} measures nothing. Add measurements, or use predict."
            )
        if circuit.num_clbits > MOST_CLBITS:
            raise ValueError(
                f"The circuit {circuit.name!r} is too large: it has {circuit.num_clbits} classical bits, and there "
                f"may be {MOST_CLBITS}. Measure only the qubits that count, or use predict."
            )
        return Question(LocalNoise.of(noise, timeline))
    operator = checked_observable(observable, circuit.num_qubits)
    observed = np.flatnonzero((operator.paulis.x | operator.paulis.z).any(axis=0)).tolist()
    measured = {
        timeline.acting[place].qubits[0] for place in timeline.finals if not timeline.is_followed(place)
    }
    if measured:
        raise ValueError(
            f"The circuit ends by measuring the qubits {listed(sorted(measured))}. predict takes one without: use "
            "circuit.remove_final_measurements(inplace=False), or probabilities."
        )
    return Question.of_observable(LocalNoise.of(noise, timeline, observed or noise.qubits[:1]), operator)


def checked_observable(observable: object, width: int) -> SparsePauliOp:
    try:
        is_sparse = isinstance(observable, SparseObservable)
        operator = (
            SparsePauliOp.from_sparse_observable(observable) if is_sparse else SparsePauliOp(observable)
        )
    except (QiskitError, TypeError):
        raise TypeError(
            f"observable must be a SparsePauliOp or a Pauli label, not {described(observable)}."
        ) from None
    if operator.num_qubits != width:
        raise ValueError(
            f"The observable has {operator.num_qubits} qubits, and the circuit {width}. After transpiling, use "
            "observable.apply_layout(circuit.layout)."
        )
    operator = operator.simplify(atol=0)
    if (
        operator.coeffs.dtype == object
        or np.abs(operator.coeffs.imag).max() > 1e-12 * np.abs(operator.coeffs).max()
    ):
        raise ValueError(
            f"The observable must have real coefficients, not {described(operator.coeffs.tolist())}."
        )
    return operator
