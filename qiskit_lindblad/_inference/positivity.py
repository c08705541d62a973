"""The completely positive model nearest to a fit.

The estimates are unconstrained, so that their error bars keep their meaning. A simulation needs a matrix a_PQ without
negative eigenvalues. It is the nearest such matrix in the metric of the covariance, so loose rates give way first.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._forward.model import Model
from .._model.lindbladian import Lindbladian
from .._noise.terms import Kind, Term
from .._pauli.labels import connected_components, from_label
from .caps import Cap
from .covariance import Covariance


def nearest_lindbladian(model: Model, covariance: Covariance, caps: set[Cap]) -> Lindbladian:
    values = model.values.copy()
    noise = [i for i, term in enumerate(model.terms) if term.kind != Kind.HAMILTONIAN]
    # Rates on the same qubits are correlated, so they give way together.
    groups = connected_components(model.width, (model.terms[i].support for i in noise))
    group_of = {qubit: g for g, group in enumerate(groups) for qubit in group}
    members: dict[int, list[int]] = {}
    for i in noise:
        members.setdefault(group_of[model.terms[i].left[0][0]], []).append(i)
    for block in members.values():
        values[block] = _project(
            [model.terms[i] for i in block], values[block], covariance.block(block), caps
        )
    return Lindbladian(*model.coefficients(values), num_qubits=model.width)


def nearest_to_estimates(estimates: Mapping[Any, tuple[complex, complex]], width: int) -> Lindbladian:
    """The same for independent values with their errors, by label or by pair of labels."""
    parts: dict[Term, tuple[float, float]] = {}
    for key, (value, error) in estimates.items():
        if isinstance(key, str):
            parts[Term(Kind.HAMILTONIAN, from_label(key))] = value.real, error.real
        elif key[0] == key[1]:
            parts[Term(Kind.RATE, from_label(key[0]))] = value.real, error.real
        else:
            first, second, real, imaginary = Term(Kind.REAL, *map(from_label, key)).companions()
            parts[real] = value.real, error.real
            parts[imaginary] = value.imag, error.imag
            for rate in first, second:
                parts.setdefault(rate, (0.0, abs(error)))
    model = Model.from_terms(width, {term: value for term, (value, _) in parts.items()})
    variances = [error**2 for _, error in parts.values()]
    return nearest_lindbladian(model, Covariance.of(sparse.diags_array(np.array(variances))), set())


def _project(
    terms: list[Term], estimate: NDArray[np.float64], covariance: NDArray[np.float64], caps: set[Cap]
) -> NDArray[np.float64]:
    """Minimise the Mahalanobis distance over positive semidefinite matrices, by ADMM."""
    diagonal = np.array([term.kind == Kind.RATE for term in terms])
    index = {term.left: i for i, term in enumerate(term for term in terms if not term.right)}
    size = len(index)
    # A qubit's few rates are faster without the sparse format.
    embed: Any = (np.zeros if size < 10 else sparse.dok_array)((size * size, len(terms)), dtype=complex)
    for k, term in enumerate(terms):
        i = index[term.left]
        j = index[term.right or term.left]
        unit = 1j if term.kind == Kind.IMAG else 1
        embed[j * size + i, k] = np.conj(unit)
        embed[i * size + j, k] = unit
    embed = embed.tocsr() if sparse.issparse(embed) else embed
    extract = embed.conj().T

    def lowest(values: NDArray[np.float64]) -> float:
        return float(np.linalg.eigvalsh((embed @ values).reshape(size, size))[0])

    if lowest(estimate) >= 0:
        return estimate
    variances = np.diag(covariance)
    precision = np.linalg.inv(covariance + np.diag(1e-9 * variances))
    penalty = np.exp(np.log(np.diag(precision) / variances).mean() / 2)
    update = np.linalg.inv(precision + np.diag(penalty * np.where(diagonal, 1, 2)))
    values = estimate
    dual = np.zeros(size * size, dtype=complex)
    for _ in range(1000):
        rates, vectors = np.linalg.eigh((embed @ values + dual).reshape(size, size))
        positive = ((vectors * rates.clip(0)) @ vectors.conj().T).ravel()
        dual += embed @ values - positive
        before = values
        values = update @ (precision @ estimate + penalty * (extract @ (positive - dual)).real)
        if max(np.abs(values - before).max(), np.abs(embed @ values - positive).max()) < 1e-3 * penalty**-0.5:
            break
    else:
        caps.add(Cap.PROJECTION)
    # What the iteration leaves, and rounding, go onto the diagonal.
    return values + diagonal * (max(-lowest(values), 0) + 1e-12 * np.abs(estimate).max())
