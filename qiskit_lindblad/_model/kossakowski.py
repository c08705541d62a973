"""The Kossakowski matrix as a sparse upper triangle, and its diagonal blocks."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from .._pauli.labels import connected_components

Dissipator = Mapping[tuple[str, str], complex]


def blocks(dissipator: Dissipator) -> Iterator[tuple[list[str], NDArray[np.complex128]]]:
    """Yield the labels and the Hermitian matrix of each block that off-diagonal entries tie together."""
    labels = sorted({label for pair in dissipator for label in pair})
    index = {label: i for i, label in enumerate(labels)}
    for part in connected_components(len(labels), ((index[p], index[q]) for p, q in dissipator)):
        names = [labels[i] for i in part]
        matrix = np.zeros((len(names), len(names)), dtype=complex)
        for i, j in zip(*np.triu_indices(len(names)), strict=True):
            matrix[i, j] = dissipator.get((names[i], names[j]), 0)
            matrix[j, i] = np.conj(matrix[i, j])
        yield names, matrix


def check_positive_semidefinite(dissipator: Dissipator) -> None:
    for labels, matrix in blocks(dissipator):
        rates = np.linalg.eigvalsh(matrix)
        if rates[0] < -1e-9 * np.abs(rates).max():
            raise ValueError(
                f"The dissipator is not positive semidefinite: its block on {', '.join(labels[:6])}"
                f"{', ...' if len(labels) > 6 else ''} has the eigenvalue {rates[0]:.6g} 1/s."
            )
