"""Scans of each qubit's own outcomes.

They are cheap enough for every qubit of a chip. One proposes one-qubit terms. Two others name the qubits on which the
costly tests for nuisance parameters and for drift are worth running.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from ...._noise.terms import Kind, Term
from ...._tuning import TUNING
from ...prediction import Forward
from ...threads import threaded
from .mean_field import MeanField


def scan_singles(field: MeanField) -> dict[Term, float]:
    """The standard scores of transverse fields and tilted noise, by their exact responses."""
    model = field.forward.model
    rows = field.rows
    terms = [_transverse_terms(qubit) for qubit in range(model.width)]
    wider = model.adding(term for own in terms for term in own)
    forward = Forward(wider, rows.settings, rows.tolerance, rows)
    residual = field.residual

    def scores(qubit: int) -> NDArray[np.float64]:
        columns = np.array([wider.index[term] for term in terms[qubit]])
        wanted = np.zeros(len(wider.values), bool)
        wanted[columns] = True
        probe = forward.probing(wanted)
        slopes = np.zeros((len(rows), len(columns)), np.float32)
        measured = [np.flatnonzero(rows.settings.by_qubit[qubit] == code) for code in (1, 2, 3)]
        for chosen, response in zip(measured, probe.vector(qubit, measured), strict=True):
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


def restless_qubits(field: MeanField) -> set[int]:
    """The qubits whose frequency, rates or readout may change over the run, by rough responses to each."""
    rows = field.rows
    restless = set()
    shares = rows.timeline.shares
    epochs = rows.timeline.epochs
    # Cosines over the run, of which a slow drift needs only the first few.
    modes = np.cos(np.pi * np.outer(np.arange(1, min(len(shares), 17)), np.cumsum(shares) - shares / 2))
    bars = chdtri(np.arange(1, len(modes) + 1), TUNING.restless_chance)
    sizes = rows.shots.astype(np.float32)
    for qubit, pull in enumerate(field.pull):
        along = rows.settings.by_qubit[qubit] == 3
        misread = sizes * field.weight[qubit] * field.residual[qubit]
        precession = field.rotation[qubit, 2] * ~rows.settings.echoed[:, qubit]
        fade = field.flip[qubit, 2]
        component = field.component[qubit]
        figures = (
            pull * precession,
            pull * fade,
            pull * along * (1 - component),
            misread * (1 + component),
            misread * (1 - component),
        )
        for scores in figures:
            total, variance = (np.bincount(epochs, values, len(shares)) for values in (scores, scores**2))
            if (np.cumsum((modes @ total) ** 2 / (modes**2 @ variance + 1e-30)) > bars).any():
                restless.add(qubit)
    return restless
