"""The verdict on a fit."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Quality:
    """The verdict on a fit.

    Attributes:
        ok: Whether there is no warning.
        warnings: Reasons to doubt the result, with the qubits and the likely cause.
        notes: Remarks on the run and the analysis that do not fail the verdict.
        chi2_per_dof: Near 1 when the model explains the shots.
        qubits: The physical qubits that misfit or were too poor to measure. The warnings and notes say how.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    ok: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    chi2_per_dof: float
    qubits: tuple[int, ...] = ()
