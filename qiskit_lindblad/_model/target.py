"""Writing measured figures into a copy of a backend's target."""

import math
from collections.abc import Sequence
from copy import deepcopy

from qiskit.circuit import Gate
from qiskit.providers import BackendV2 as BackendV2
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties
from qiskit.transpiler import Target as Target

from .._support.checks import warn
from .._support.words import described, listed

# The error with which a backend marks a gate that does not work.
DEAD = 1.0
_SYMMETRIC = ("cz", "rzz")
# Of the 24, four need no pulse, and the others one `sx` or `x`.
_PULSES_PER_CLIFFORD = 20 / 24


def copy_target(backend: BackendV2 | Target, qubits: Sequence[int], measured_on: str | None) -> Target:
    """A copy, once it is sure to have the `qubits`."""
    target = getattr(backend, "target", backend)
    if not isinstance(target, Target):
        raise TypeError(f"backend must be a BackendV2 or its Target, not {described(backend)}.")
    if beyond := [qubit for qubit in qubits if qubit >= (target.num_qubits or 0)]:
        raise ValueError(
            f"The backend has {target.num_qubits} qubits, so it lacks the measured {listed(beyond)}."
        )
    name = getattr(backend, "name", None)
    if name and measured_on not in (None, name):
        warn(f"The result was measured on {measured_on}, not on {name}.")
    return deepcopy(target)


def set_qubit(target: Target, qubit: int, t1: float | None, t2: float | None, shift: float | None) -> None:
    """Set T1 and T2 in seconds, and add `shift` in Hz to the frequency. What is `None` stays.

    The transpiler reads only the errors of instructions. So each gate on the qubit trades what the old times cost it
    for what the new ones do.
    """
    gates = [
        (name, qubits, properties)
        for name in target
        for qubits, properties in target[name].items()
        if qubits and qubit in qubits and properties and properties.error is not None and properties.duration
        if isinstance(target.operation_from_name(name), Gate)
    ]
    before = [coherence_limit(target, qubits, own.duration) for _, qubits, own in gates]

    properties = list(target.qubit_properties or [QubitProperties() for _ in range(target.num_qubits)])
    old = properties[qubit] or QubitProperties()
    # The list may hold one object for many qubits.
    own = properties[qubit] = deepcopy(old)
    own.t1 = t1 or old.t1
    own.t2 = t2 or old.t2
    # Noise, or a time that stays as published, can pass this bound, which Aer enforces.
    if own.t1 and own.t2:
        own.t2 = min(own.t2, 2 * own.t1)
    if shift is not None and old.frequency:
        own.frequency = old.frequency + shift
    target.qubit_properties = properties

    for (name, qubits, published), limit in zip(gates, before, strict=True):
        new_limit = coherence_limit(target, qubits, published.duration)
        if new_limit != limit and published.error < DEAD:
            set_error(target, name, qubits, max(published.error - limit, 0) + new_limit)


def coherence_limit(target: Target, qubits: Sequence[int], seconds: float) -> float:
    """The average gate error that relaxation and dephasing alone cause in this time."""
    fidelity = 1.0
    for qubit in qubits:
        own = target.qubit_properties[qubit] if target.qubit_properties else None
        t1 = getattr(own, "t1", None) or math.inf
        t2 = min(getattr(own, "t2", None) or math.inf, 2 * t1)
        fidelity *= (1 + math.exp(-seconds / t1) + 2 * math.exp(-seconds / t2)) / 4
    return (1 - fidelity) / (1 + 2.0 ** -len(qubits))


def set_gate_error(target: Target, name: str, qubits: tuple[int, ...], error: float | None) -> None:
    """Set the average error of a bare gate, in both directions if it is symmetric.

    A backend measures a two-qubit gate between random one-qubit Clifford gates, and publishes the sum of their errors.
    """
    if error is not None and len(qubits) == 2 and "sx" in target:
        pulses = (getattr(target["sx"].get((qubit,)), "error", None) or 0.0 for qubit in qubits)
        # An average error is 2/3 of the process infidelity on one qubit, and 4/5 on two.
        error += 4 / 5 * 3 / 2 * _PULSES_PER_CLIFFORD * sum(own for own in pulses if own < DEAD)
    for order in {qubits, qubits[::-1]} if name in _SYMMETRIC else [qubits]:
        set_error(target, name, order, error)


def set_error(target: Target, name: str, qubits: tuple[int, ...], error: float | None) -> None:
    """Set an instruction's error, if the target has it on these qubits."""
    if error is not None and name in target and qubits in target[name]:
        properties = deepcopy(target[name][qubits]) or InstructionProperties()
        properties.error = min(max(error, 0.0), 1.0)
        target.update_instruction_properties(name, qubits, properties)
