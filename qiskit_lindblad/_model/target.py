"""Writing measured figures into a copy of a backend's target."""

from collections.abc import Sequence
from copy import deepcopy

from qiskit.providers import BackendV2 as BackendV2
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties
from qiskit.transpiler import Target as Target

from .._support.checks import warn
from .._support.words import described, listed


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
    """Set T1 and T2 in seconds, and add `shift` in Hz to the frequency. What is `None` stays."""
    properties = list(target.qubit_properties or [QubitProperties() for _ in range(target.num_qubits)])
    old = properties[qubit] or QubitProperties()
    # The list may hold one object for many qubits.
    own = properties[qubit] = deepcopy(old)
    own.t1 = t1 or old.t1
    # Noise can carry an estimate past this bound, which Aer enforces.
    own.t2 = min(t2, 2 * t1) if t1 and t2 else t2 or old.t2
    if shift is not None and old.frequency:
        own.frequency = old.frequency + shift
    target.qubit_properties = properties


def set_error(target: Target, name: str, qubits: tuple[int, ...], error: float | None) -> None:
    """Set an instruction's error, if the target has it on these qubits."""
    if error is not None and name in target and qubits in target[name]:
        properties = deepcopy(target[name][qubits]) or InstructionProperties()
        properties.error = min(max(error, 0.0), 1.0)
        target.update_instruction_properties(name, qubits, properties)
