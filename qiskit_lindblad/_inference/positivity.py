"""Complete positivity: a loose wall during the fit, and an exact projection after it."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._model.lindbladian import Lindbladian
from .._pauli.labels import connected_components
from .caps import Cap
from .parameters.model import Model
from .parameters.terms import Kind, Term

# In e-foldings over the window: how negative a rate may be unpunished, and the width of the penalty beyond.
_SLACK = 0.05
_SOFTNESS = 0.01
# The same for a probability, beyond 0 and 1.
_CHANCE_SLACK = 0.02
_CHANCE_SOFTNESS = 0.002


class Wall:
    """A penalty on clearly negative rates and impossible chances, which keeps poorly determined values physical.

    Well-determined rates never reach it, so their estimates stay unbiased on the boundary of positivity.
    """

    def __init__(self, model: Model, window: float) -> None:
        self._window, self._size = window, len(model.values)
        self._rates = np.array([i for i, term in enumerate(model.terms) if term.kind == Kind.RATE], dtype=int)
        self._chances = np.concatenate(
            [model.columns(block).ravel() for block in model.blocks if block.chances]
        )
        minors = [
            [model.index.get(other, -1) for other in t.companions()]
            for t in model.terms
            if t.kind == Kind.IMAG
        ]
        self._minors = np.array([minor for minor in minors if min(minor) >= 0], dtype=int).reshape(-1, 4)

    def at(self, values: NDArray[np.float64]) -> tuple[NDArray[np.float64], sparse.csc_array]:
        """The violations of the 1 × 1 and 2 × 2 principal minors, in widths, and their derivatives."""
        first, second, real, imaginary = values[self._minors].T
        half = (first - second) / 2
        radius = np.sqrt(half**2 + real**2 + imaginary**2) + 1e-300
        lowest = np.concatenate([values[self._rates], (first + second) / 2 - radius])
        violated = np.flatnonzero(lowest * self._window < -_SLACK)
        if not len(violated) and np.abs(values[self._chances] - 0.5).max() <= 0.5 + _CHANCE_SLACK:
            return np.empty(0), sparse.csc_array((0, self._size))
        minors = np.column_stack([radius - half, radius + half, -2 * real, -2 * imaginary]) / (
            2 * radius[:, None]
        )
        slopes = np.concatenate([np.ones(len(self._rates)), minors.ravel()]) * self._window / _SOFTNESS
        rows = np.repeat(np.arange(len(lowest)), [1] * len(self._rates) + [4] * len(minors))
        columns = np.concatenate([self._rates, self._minors.ravel()])
        matrix = sparse.csr_array((slopes, (rows, columns)), shape=(len(lowest), self._size))
        chances = values[self._chances]
        beyond = (chances - chances.clip(-_CHANCE_SLACK, 1 + _CHANCE_SLACK)) / _CHANCE_SOFTNESS
        outside = np.flatnonzero(beyond)
        pushes = sparse.eye_array(self._size, format="csr")[self._chances[outside]] / _CHANCE_SOFTNESS
        violations = np.append((lowest[violated] * self._window + _SLACK) / _SOFTNESS, beyond[outside])
        return violations, sparse.vstack([matrix[violated], pushes], format="csc")


def nearest_lindbladian(model: Model, covariance: NDArray[np.float64], caps: set[Cap]) -> Lindbladian:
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
            [model.terms[i] for i in block], values[block], covariance[np.ix_(block, block)], caps
        )
    return Lindbladian(*model.coefficients(values), num_qubits=model.width)


def _project(
    terms: list[Term], estimate: NDArray[np.float64], covariance: NDArray[np.float64], caps: set[Cap]
) -> NDArray[np.float64]:
    """Minimise the Mahalanobis distance over positive semidefinite matrices, by ADMM."""
    diagonal = np.array([term.kind == Kind.RATE for term in terms])
    index = {term.left: i for i, term in enumerate(term for term in terms if not term.right)}
    size = len(index)
    embedding = sparse.dok_array((size * size, len(terms)), dtype=complex)
    for k, term in enumerate(terms):
        i, j, unit = index[term.left], index[term.right or term.left], 1j if term.kind == Kind.IMAG else 1
        embedding[j * size + i, k], embedding[i * size + j, k] = np.conj(unit), unit
    embed, extract = embedding.tocsr(), embedding.tocsr().conj().T

    def lowest(values: NDArray[np.float64]) -> float:
        return float(np.linalg.eigvalsh((embed @ values).reshape(size, size))[0])

    if lowest(estimate) >= 0:
        return estimate
    variances = np.diag(covariance)
    precision = np.linalg.inv(covariance + np.diag(1e-9 * variances))
    penalty = np.exp(np.log(np.diag(precision) / variances).mean() / 2)
    update = np.linalg.inv(precision + np.diag(penalty * np.where(diagonal, 1, 2)))
    values, dual = estimate, np.zeros(size * size, dtype=complex)
    for _ in range(1000):
        rates, vectors = np.linalg.eigh((embed @ values + dual).reshape(size, size))
        positive = ((vectors * rates.clip(0)) @ vectors.conj().T).ravel()
        dual += embed @ values - positive
        before, values = (
            values,
            update @ (precision @ estimate + penalty * (extract @ (positive - dual)).real),
        )
        if max(np.abs(values - before).max(), np.abs(embed @ values - positive).max()) < 1e-3 * penalty**-0.5:
            break
    else:
        caps.add(Cap.PROJECTION)
    # What the iteration leaves, and rounding, go onto the diagonal.
    return values + diagonal * (max(-lowest(values), 0) + 1e-12 * np.abs(estimate).max())
