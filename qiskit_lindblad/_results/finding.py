"""Something that a result has found, beyond what it was sure to."""

from dataclasses import dataclass

from .error_bars import Estimate

# How the description of crosstalk ends where the coupling map gives a reason for it.
COUPLED = " of coupled qubits"


@dataclass(frozen=True)
class Finding:
    """A term that the usual model of a chip does not have, or a flaw of the apparatus.

    Attributes:
        description: What it is, in words.
        name: The term on physical qubits: "Z0 Z3" in the Hamiltonian, "Re a[Z1, Z3]" in the dissipator.
        qubits: The physical qubits that it acts on.
        size: The ZZ shift, h_P / 2π for any other Hamiltonian term, or that part of a_PQ.
        unit: "Hz" in the Hamiltonian and "1/s" in the dissipator. A flaw may be in "rad", or "" for a chance.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    description: str
    name: str
    qubits: tuple[int, ...]
    size: Estimate[float]
    unit: str
