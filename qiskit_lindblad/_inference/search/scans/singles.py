"""Scans of each qubit's own outcomes."""

import numpy as np
from numpy.typing import NDArray

from ...forward.response import Forward
from ...likelihood.linearisation import threaded
from ...parameters.terms import Kind, Term
from ...tuning import TUNING
from .mean_field import MeanField


def scan_singles(field: MeanField) -> dict[Term, float]:
    """The standard scores of transverse fields and tilted noise, by their exact responses."""
    model, rows = field.forward.model, field.rows
    terms = [_transverse_terms(qubit) for qubit in range(model.width)]
    wider = model.adding(term for own in terms for term in own)
    forward, residual = Forward(wider, rows.settings, rows.tolerance, rows), field.residual

    def scores(qubit: int) -> NDArray[np.float64]:
        columns, wanted = (
            np.array([wider.index[term] for term in terms[qubit]]),
            np.zeros(len(wider.values), bool),
        )
        wanted[columns] = True
        probe, slopes = forward.probing(wanted), np.zeros((len(rows), len(columns)), np.float32)
        for code in (1, 2, 3):
            if len(chosen := np.flatnonzero(rows.settings.bases[:, qubit] == code)):
                response = probe.respond(((qubit, code),), chosen)
                slopes[chosen] = response.jacobian @ (response.columns[:, None] == columns).astype(np.float32)
        weights = rows.shots * field.weight[qubit]
        return np.abs((weights * residual[qubit]) @ slopes) / np.sqrt(
            (weights * field.contrast[qubit]) @ slopes**2 + 1e-30
        )

    found = zip(terms, threaded(scores, range(model.width)), strict=True)
    return {term: z for own, values in found for term, z in zip(own, values.tolist(), strict=True)}


def _transverse_terms(qubit: int) -> list[Term]:
    x, y, z = (((qubit, code),) for code in (1, 2, 3))
    fields = [Term(Kind.HAMILTONIAN, p) for p in (x, y)]
    return fields + [Term(kind, p, z) for p in (x, y) for kind in (Kind.REAL, Kind.IMAG)]


def odd_qubits(field: MeanField) -> set[int]:
    """The qubits whose residuals stand out when pooled by preparation, basis, echo, and early or late delay."""
    rows, residual, odd = field.rows, field.residual, set()
    settings = rows.settings
    kinds = 32 * (2 * (rows.times > np.median(rows.times)) + settings.echoes)
    cells = (8 * settings.bases + 2 * (settings.axes - 1) + settings.signs).T
    for qubit, own in enumerate(cells):
        weights = (
            rows.shots * (settings.bases[:, qubit] > 0) / np.maximum(1 - field.predicted[qubit] ** 2, 0.03)
        )
        total, variance = (
            np.bincount(kinds + own, values) for values in (weights * residual[qubit], weights)
        )
        seen = variance > 0
        if np.sum(total[seen] ** 2 / variance[seen] - 1) > TUNING.odd_score * np.sqrt(2 * seen.sum()):
            odd.add(qubit)
    return odd
