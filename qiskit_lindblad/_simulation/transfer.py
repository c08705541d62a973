"""Pauli transfer matrices of one-qubit instructions, for all parameter bindings at once."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from numbers import Number

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import CircuitInstruction, Parameter, ParameterExpression, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PTM, SuperOp

from .._pauli.labels import X, Y, Z
from .pulses import DRIVES, faulty_rotations

Bindings = Mapping[Parameter, NDArray[np.float64]]

# The standard gates with angles, as rotations (axis, angle) in the order applied.
_ROTATIONS: dict[str, Callable[..., list]] = {
    "rx": lambda theta: [(X, theta)],
    "ry": lambda theta: [(Y, theta)],
    **dict.fromkeys(("rz", "p", "u1"), lambda theta: [(Z, theta)]),
    **dict.fromkeys(("u", "u3"), lambda theta, phi, lam: [(Z, lam), (Y, theta), (Z, phi)]),
    "u2": lambda phi, lam: [(Z, lam), (Y, np.pi / 2), (Z, phi)],
    "r": lambda theta, phi: [(Z, -phi), (X, theta), (Z, phi)],
}


def transfer_matrices(
    instruction: CircuitInstruction, bindings: Bindings, pulse_error: tuple[float, float]
) -> list[NDArray[np.float64]]:
    """The factors in the order applied, each `[4, 4]` or `[binding, 4, 4]`."""
    if instruction.is_standard_gate():
        name = instruction.name
        angles = [_evaluate(angle, bindings) for angle in instruction.params]
        if not angles:
            return [fixed_gate(name, pulse_error)]
        faulty = name in DRIVES and any(pulse_error)
        rotations = faulty_rotations(name, angles, pulse_error) if faulty else _ROTATIONS[name](*angles)
        return [rotation(axis, angle) for axis, angle in rotations]
    circuit = QuantumCircuit(1)
    circuit.append(instruction.operation, [0])
    if not circuit.parameters:
        return [channel_matrix(circuit)]
    rows, inverse = _distinct(list(circuit.parameters), bindings)
    return [np.array([channel_matrix(circuit.assign_parameters(row)) for row in rows])[inverse]]


def channel_matrix(channel: object) -> NDArray[np.float64]:
    """The transfer matrix of anything that `SuperOp` accepts."""
    return PTM(SuperOp(channel)).data.real


@lru_cache(maxsize=4096)
def fixed_gate(name: str, pulse_error: tuple[float, float]) -> NDArray[np.float64]:
    """The transfer matrix of a standard gate without angles."""
    if name in DRIVES and any(pulse_error):
        return np.linalg.multi_dot(
            [rotation(*step) for step in faulty_rotations(name, (), pulse_error)][::-1]
        )
    return channel_matrix(get_standard_gate_name_mapping()[name])


def rotation(axis: int, angle: NDArray | float) -> NDArray[np.float64]:
    matrix = np.zeros((*np.shape(angle), 4, 4))
    first = axis % 3 + 1
    second = (axis + 1) % 3 + 1
    matrix[..., 0, 0] = matrix[..., axis, axis] = 1
    matrix[..., first, first] = matrix[..., second, second] = np.cos(angle)
    matrix[..., second, first] = np.sin(angle)
    matrix[..., first, second] = -matrix[..., second, first]
    return matrix


def _evaluate(angle: float | ParameterExpression, bindings: Bindings) -> NDArray | float:
    if isinstance(angle, Parameter):
        return bindings[angle]
    if not (isinstance(angle, ParameterExpression) and angle.parameters):
        return float(angle)
    parameters = list(angle.parameters)
    slopes = _constant_slopes(angle, parameters)
    if slopes is not None:
        offset = float(angle.bind(dict.fromkeys(parameters, 0)))
        return offset + sum(slope * bindings[p] for slope, p in zip(slopes, parameters, strict=True))
    rows, inverse = _distinct(parameters, bindings)
    return np.array([float(angle.bind(row)) for row in rows])[inverse]


def _constant_slopes(angle: ParameterExpression, parameters: list[Parameter]) -> list[float] | None:
    try:
        slopes = [angle.gradient(parameter) for parameter in parameters]
    except RuntimeError:  # Qiskit cannot differentiate every function.
        return None
    return [complex(slope).real for slope in slopes] if all(isinstance(s, Number) for s in slopes) else None


def _distinct(parameters: list[Parameter], bindings: Bindings) -> tuple[list[dict], NDArray[np.intp]]:
    """The distinct assignments of `parameters`, and which of them each binding is."""
    rows, inverse = np.unique(np.column_stack([bindings[p] for p in parameters]), axis=0, return_inverse=True)
    return [dict(zip(parameters, row, strict=True)) for row in rows.tolist()], inverse.ravel()
