"""Functions of time sampled by random settings, and polynomials fitted through them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._data.settings import Settings
from .chebyshev import basis, derivative_at_zero


@dataclass(frozen=True, eq=False)
class Averages:
    """Linear estimates, with what each independent draw of a setting added to their errors."""

    values: NDArray[np.float64]
    influence: sparse.csr_array
    # The variance of one shot's worth, for samples that happen to agree exactly.
    floor: NDArray[np.float64]

    @property
    def stderr(self) -> NDArray[np.float64]:
        return np.sqrt(self.influence.power(2).sum(axis=1) + self.floor)

    def transform(self, matrix: sparse.csr_array) -> Averages:
        return Averages(matrix @ self.values, matrix @ self.influence, matrix.power(2) @ self.floor)

    def summary(self, groups: int | None) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Values and errors: the means, or the medians over `groups` equal parts of the draws."""
        if groups is None:
            return self.values, self.stderr
        draws = self.influence.shape[1]
        if groups > draws:
            raise ValueError(f"median_of_means={groups} exceeds the {draws} independent settings.")
        # Draws are sorted by their labels, so they are dealt out in a fixed shuffled order.
        parts = np.random.default_rng(0).permutation(draws) % groups
        shifts = self.influence @ sparse.csr_array((np.full(draws, groups), (np.arange(draws), parts)))
        return self.values + np.median(shifts.toarray(), axis=1), np.sqrt(np.pi / 2) * self.stderr


class Traces:
    """Sample k says that function `rows[k]` came out as `values[k]` in the setting `columns[k]`."""

    def __init__(
        self,
        settings: Settings,
        shots: NDArray[np.int64],
        count: int,
        rows: NDArray[np.int64],
        columns: NDArray[np.int64],
        values: NDArray[np.float64],
    ) -> None:
        self.times, nodes = np.unique(settings.delays, return_inverse=True)
        draws = _independent_draws(settings, nodes)
        self.num_draws = int(draws.max()) + 1
        self._shape = count, len(self.times)
        self._rows = rows
        self._values = values
        self._shots = shots[columns]
        self._draws = draws[columns]
        self._cells = rows * len(self.times) + nodes[columns]
        # Settings and shots behind each `[function, time]`.
        self.coverage = self._tabulate(None)
        self._weights = self._tabulate(self._shots)
        self._sums = self._tabulate(self._shots * values)

    def means(self) -> Averages:
        """The mean of each function at each time, flattened; NaN where it was not sampled."""
        gain = 1 / np.where(self._weights > 0, self._weights, np.nan).ravel()
        means = self._sums.ravel() * gain
        influence = self._influence(gain, means, gain)
        matrix = sparse.csr_array((influence, (self._cells, self._draws)), (len(means), self.num_draws))
        return Averages(means, matrix, np.where(self.coverage.ravel() == 1, np.inf, gain**2))

    def fit(self, degree: int) -> Polynomials:
        """Fit each function by least squares, weighting by shots; it needs `degree` + 1 sampled times."""
        polynomials = basis(self.times, self.times[-1], degree)
        root = np.sqrt(self._weights)[:, :, None]
        # gains[function, coefficient, time] turns the sums of samples into Chebyshev coefficients.
        gains = np.linalg.pinv(root * polynomials) / np.maximum(root, 1).transpose(0, 2, 1)
        coefficients = np.einsum("fct,ft->fc", gains, self._sums)
        leverage = np.einsum("fct,tc->ft", gains, polynomials)
        return Polynomials(self, coefficients, gains, coefficients @ polynomials.T, leverage)

    def combine(self, gain: NDArray, fitted: NDArray, leverage: NDArray) -> Averages:
        """Sum the samples with `gain[function, time]` per shot; errors come from residuals to `fitted`."""
        influence = self._influence(gain.ravel(), fitted.ravel(), leverage.ravel())
        matrix = sparse.csr_array((influence, (self._rows, self._draws)), (len(gain), self.num_draws))
        return Averages((gain * self._sums).sum(axis=1), matrix, (gain**2).max(axis=1))

    def _influence(self, gain: NDArray, fitted: NDArray, leverage: NDArray) -> NDArray[np.float64]:
        # A sample pulls the fit towards itself, which shrinks its residual.
        shrinkage = np.sqrt(np.maximum(1 - self._shots * leverage[self._cells], 1e-6))
        return gain[self._cells] * self._shots * (self._values - fitted[self._cells]) / shrinkage

    def _tabulate(self, weights: NDArray | None) -> NDArray:
        return np.bincount(self._cells, weights, self._shape[0] * self._shape[1]).reshape(self._shape)


@dataclass(frozen=True, eq=False)
class Polynomials:
    """One Chebyshev series per function, on the interval from 0 to the last time."""

    traces: Traces
    coefficients: NDArray[np.float64]
    gains: NDArray[np.float64]
    fitted: NDArray[np.float64]
    leverage: NDArray[np.float64]

    @property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1

    @property
    def fewest_settings(self) -> int:
        """The settings per coefficient behind the least sampled function."""
        counts = self.traces.coverage.sum(axis=1) // (self.degree + 1)
        return int(counts.min(initial=self.traces.num_draws))

    def mean(self) -> Averages:
        """The constant term of each series, which is its mean over the Chebyshev nodes."""
        return self._functional(np.eye(self.degree + 1)[0])

    def derivative(self, order: int) -> Averages:
        """The derivative of each function at t = 0."""
        return self._functional(derivative_at_zero(self.traces.times[-1], self.degree, order))

    def truncation_warning(self) -> str | None:
        """Say so if the first term left out of the series is likely to stand above the noise."""
        last = self._functional(np.eye(self.degree + 1)[-1])
        score = np.max(np.abs(last.values) / last.stderr, initial=0)
        sizes = np.abs(self.coefficients).max(axis=0, initial=0)
        if score < 6 or score * sizes[-1] < 2 * sizes[-2]:
            return None
        return (
            f"A polynomial of degree {self.degree} may not follow the data up to "
            f"{self.traces.times[-1] * 1e6:.3g} µs: its last coefficient stands at {score:.0f} σ, and the "
            f"error bars leave out that bias. Use a shorter max_time or a higher degree."
        )

    def _functional(self, weights: NDArray[np.float64]) -> Averages:
        return self.traces.combine(np.einsum("c,fct->ft", weights, self.gains), self.fitted, self.leverage)


def _independent_draws(settings: Settings, nodes: NDArray[np.int64]) -> NDArray[np.int64]:
    """Number the random draws. Times that ran the very same list of settings share theirs."""
    codes = np.ascontiguousarray(8 * settings.axes + 4 * settings.signs + settings.bases, dtype=np.uint8)
    labels = np.unique(codes.view(f"V{settings.width}").ravel(), return_inverse=True)[1]
    draws = np.empty(len(settings), dtype=np.int64)
    starts: dict[bytes, int] = {}
    total = 0
    for rows in np.split(np.lexsort((labels, nodes)), np.cumsum(np.bincount(nodes))[:-1]):
        start = starts.setdefault(labels[rows].tobytes(), total) if len(rows) > 1 else total
        draws[rows] = start + np.arange(len(rows))
        total = max(total, start + len(rows))
    return draws
