"""Undoing known coherent errors with angles that cost no pulse."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit.library import RZGate, RZZGate
from scipy.sparse.linalg import LinearOperator, lsqr

from .._prediction.timeline import PASSIVE, Timed, Timeline
from .ideal import IdealCircuit
from .propagation import Propagation

# A correction is then at most five times its error, so that the first order holds. It misses 1% of an easy one.
_DAMPING = 0.1
# No larger h is absorbed, since the first order would not hold.
_LARGEST_ERROR = 0.2
# A smaller h costs less than 1e-8.
_LEAST_CORRECTION = 1e-4
_MOST_ITERATIONS = 60


class Corrected(NamedTuple):
    """A timeline, and how many angles of each gate were changed or added for it."""

    timeline: Timeline
    rz: int = 0
    rzz: int = 0


def best_angles(propagation: Propagation) -> NDArray[np.float64]:
    """The h of each knob. It undoes its own phase, and damped least squares shares out all other errors."""
    angles = -propagation.phases
    if propagation.sources.any():
        left = propagation.left_by(propagation.sources.clip(-_LARGEST_ERROR, _LARGEST_ERROR))
        shape = len(left), len(angles)
        response = LinearOperator(shape, propagation.left_by_knobs, propagation.transposed, dtype=float)
        angles = angles - lsqr(response, left, _DAMPING, atol=1e-4, iter_lim=_MOST_ITERATIONS)[0]
    return np.where(np.abs(angles) > _LEAST_CORRECTION, angles, 0.0)


def corrected(
    circuit: IdealCircuit, qubits: tuple[int, ...], entanglers: list[int], angles: NDArray[np.float64]
) -> Corrected:
    """An `rz` that a segment has anyway takes its correction. Both gates rotate by twice their h."""
    *by_position, of_entanglers = np.split(2 * angles, np.cumsum([len(own) for own in circuit.segments]))
    remaining = {qubit: iter(own.tolist()) for qubit, own in zip(qubits, by_position, strict=True)}
    changes = dict(zip(entanglers, of_entanglers.tolist(), strict=True))
    ends = {step.place: [qubits[position] for position in step.ends] for step in circuit.steps}
    timeline = circuit.timeline
    items: list[Timed] = []
    # Where the present segment of each qubit has an `rz`.
    rotations: dict[int, int] = {}
    counts = defaultdict[str, int](int)

    def end_segment(qubit: int, time: float) -> None:
        index = rotations.pop(qubit, None)
        if angle := next(remaining[qubit]):
            counts["rz"] += 1
            if index is None:
                items.append(Timed("rz", (qubit,), (), RZGate(angle), time, time))
            else:
                items[index] = items[index]._replace(
                    operation=RZGate(items[index].operation.params[0] + angle)
                )

    place = -1
    for item in timeline.items:
        if item.name not in PASSIVE:
            place += 1
            for qubit in ends[place]:
                end_segment(qubit, item.start)
            if item.name == "rz":
                rotations[item.qubits[0]] = len(items)
            if changes.get(place):
                counts["rzz"] += 1
                item = item._replace(
                    operation=RZZGate(_in_range(float(item.operation.params[0]), changes[place]))
                )
        items.append(item)
    measured = {timeline.acting[place].qubits[0] for place in timeline.finals}
    last = {qubit: item.end for item in items for qubit in item.qubits}
    for qubit in sorted(set(qubits) - measured):
        end_segment(qubit, last[qubit])
    return Corrected(Timeline(tuple(items), timeline.clbits), **counts)


def _in_range(angle: float, change: float) -> float:
    """IBM's chips take 0 < θ ≤ π/2, so an angle in that range stays in it."""
    if 0 < angle <= math.pi / 2:
        return min(max(angle + change, min(angle, _LEAST_CORRECTION)), math.pi / 2)
    return angle + change
