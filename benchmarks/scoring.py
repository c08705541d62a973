"""Comparing a result with the true model."""

from dataclasses import dataclass

import numpy as np

from qiskit_lindblad import Lindbladian, LindbladResult
from qiskit_lindblad.protocol import chebyshev_nodes


@dataclass(frozen=True)
class Score:
    missed: list
    false: list
    # Per real parameter of the truth; a missed term's error is its size, and it has no pull.
    errors: np.ndarray
    pulls: np.ndarray

    @property
    def rms_error(self) -> float:
        return rms(self.errors)

    def __str__(self) -> str:
        return f"missed {len(self.missed)}, false {len(self.false)}, RMS pull {rms(self.pulls):.2f}"


def rms(values) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else np.nan


def score(result: LindbladResult, truth: Lindbladian) -> Score:
    found = {**result.hamiltonian_terms, **result.dissipator_terms}
    true = {**truth.hamiltonian, **truth.dissipator}
    errors, pulls = [], []
    for key, value in true.items():
        for part in (np.real, np.imag):
            if abs(part(value)) > 1e-9 * abs(value):
                errors.append(part(found[key].value - value) if key in found else -part(value))
                pulls += [errors[-1] / part(found[key].stderr)] if key in found else []
    missed, false = sorted(true.keys() - found.keys(), key=str), sorted(found.keys() - true.keys(), key=str)
    return Score(missed, false, np.array(errors), np.array(pulls))


def eight_nodes(window: float) -> np.ndarray:
    return chebyshev_nodes(window, 7)
