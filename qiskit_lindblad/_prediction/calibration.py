"""The noise that a backend's own calibration describes, as Aer's `NoiseModel.from_backend` reads it.

Every qubit relaxes and dephases by its T1 and T2. A gate depolarises by what is left of its published error, and a
readout error is the same for both values.
"""

import math
from itertools import product

from qiskit.transpiler import Target

from .._data.device import Clock, Native
from .._model.target import coherence_limit
from .._noise.terms import Kind, Term, idle_terms
from .noise import ZERO, DeviceNoise, Linear


def calibrated_noise(target: Target, qubits: tuple[int, ...], clock: Clock) -> DeviceNoise:
    idle: dict[Term, Linear] = {}
    for qubit in qubits:
        own = target.qubit_properties[qubit] if target.qubit_properties else None
        t1 = getattr(own, "t1", None) or math.inf
        t2 = min(getattr(own, "t2", None) or math.inf, 2 * t1)
        _, dephasing, x, y, _, imaginary = idle_terms(qubit)
        rates = {
            dephasing: 1 / (2 * t2) - 1 / (4 * t1),
            x: 1 / (4 * t1),
            y: 1 / (4 * t1),
            imaginary: -1 / (4 * t1),
        }
        idle |= {term: Linear(rate) for term, rate in rates.items()}
    errors = {native: _depolarising(target, native, seconds) for native, seconds in clock.entries}
    misreads = {qubit: (Linear(_published(target, Native("measure", (qubit,)))),) * 2 for qubit in qubits}
    return DeviceNoise(qubits, clock, idle, errors, dict.fromkeys(qubits, ZERO), misreads)


def _published(target: Target, native: Native) -> float:
    entries = dict(target.items()).get(native.name, {})
    return getattr(entries.get(native.qubits) or entries.get(native.qubits[::-1]), "error", None) or 0.0


def _depolarising(target: Target, native: Native, seconds: float) -> dict[Term, Linear]:
    qubits = sorted(native.qubits)
    error = _published(target, native) - coherence_limit(target, qubits, seconds)
    if error <= 0 or native.name.startswith("measure"):
        return {}
    size = 4 ** len(qubits)
    # Every string but the identity keeps this share, which is exp(−4ⁿ a).
    kept = max(1 - error / (1 - 2.0 ** -len(qubits)), 1e-3)
    strings = (zip(qubits, codes, strict=True) for codes in product(range(4), repeat=len(qubits)))
    paulis = [tuple(letter for letter in string if letter[1]) for string in strings][1:]
    return {Term(Kind.RATE, pauli): Linear(-math.log(kept) / size) for pauli in paulis}
