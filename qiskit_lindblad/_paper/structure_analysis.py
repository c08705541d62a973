"""Structure learning: which Paulis a Lindbladian holds, from the growth of the Pauli error rates."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike, NDArray

from .._data.shots import ShotData
from .._results.error_bars import Estimate
from .._support.checks import check_count
from .._support.mapping import FrozenMap
from .derivatives import DerivativeAnalysis, format_table, short_list, short_name
from .rates import rate_traces, time_series

# Population recovery only proposes, so its bar is low; the derivatives decide.
_PROPOSAL_SIGMAS = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class StructureResult:
    """The Pauli error rates χ_PP(t), their derivatives at t = 0 and the candidate supports.

    Attributes:
        qubits: The physical qubit at each position.
        times: The delays fitted, in seconds.
        rates: By label, χ_PP at each time, for every Pauli that population recovery proposed.
        rate_errors: Their standard errors.
        fits: The polynomial through each trace; call it with times in seconds.
        first_derivatives: χ'_PP(0) = a_PP, in 1/s.
        second_derivatives: χ''_PP(0) in 1/s², which is at least 2 h_P² where a_PP = 0.
        dissipator_labels: The Paulis whose first derivative passes the threshold.
        hamiltonian_labels: Those, and the Paulis whose second derivative does: a superset of H's terms.
        warnings: Reasons to doubt the result.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    qubits: tuple[int, ...]
    times: NDArray[np.float64]
    rates: Mapping[str, NDArray[np.float64]]
    rate_errors: Mapping[str, NDArray[np.float64]]
    fits: Mapping[str, Chebyshev]
    first_derivatives: Mapping[str, Estimate]
    second_derivatives: Mapping[str, Estimate]
    dissipator_labels: tuple[str, ...]
    hamiltonian_labels: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def dissipator_pairs(self) -> tuple[tuple[str, str], ...]:
        """Every pair (P, Q) of `dissipator_labels` with P <= Q, for `patchwise_design`."""
        return tuple(combinations_with_replacement(sorted(self.dissipator_labels), 2))

    @property
    def dissipator_terms(self) -> Mapping[tuple[str, str], Estimate]:
        """The a_PP found, in 1/s, under the keys (P, P)."""
        return FrozenMap({(p, p): self.first_derivatives[p] for p in self.dissipator_labels})

    def __repr__(self) -> str:
        rows = []
        for label in self.hamiltonian_labels:
            first = self.first_derivatives[label]
            second = self.second_derivatives[label]
            role = ("dissipator, " if label in self.dissipator_labels else "") + "Hamiltonian"
            name = short_name(label, self.qubits)
            rows.append([name, str(first * 1e-06), str(second * 1e-12), role])
        title = f"Structure from {len(self.rates)} Pauli error rates up to {self.times[-1] * 1e6:.3g} µs"
        header = ["Pauli", "χ' (1/µs)", "χ'' (1/µs²)", "candidate for"]
        return format_table(title, header, rows, self.warnings)


class StructureAnalysis(DerivativeAnalysis):
    """The paper's two structure algorithms, on the random matched settings of any shot data.

    Args:
        eta: The smallest coefficient to find, in rad/s or 1/s. It selects the paper's thresholds,
            χ' > η/2 and χ'' > η².
        significance: The standard errors by which a derivative must exceed zero. With neither this
            nor `eta`, it is set for a 1% chance that noise adds any Pauli. With both, both apply.
        max_time: Ignore longer delays. By default the window ends at the last well-sampled time.
        degree: The degree of the polynomials. By default they interpolate Chebyshev nodes. Other times get at most 9.
        preparation_retention: r_P, one number or one per qubit.
        measurement_retention: r_M. Unless both are given, the settings at t = 0 calibrate them.
        max_candidates: The most Paulis that population recovery follows.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, StructureAnalysis, StructureExperiment
        >>> backend = LindbladSimulator(Lindbladian({"X": 1e5}, {("Z", "Z"): 2e4}))
        >>> data = StructureExperiment([0], max_time=5e-6, shots=200_000, seed=1).run(backend)
        >>> 'Z' in StructureAnalysis().run(data).dissipator_labels
        True
    """

    def __init__(
        self,
        *,
        eta: float | None = None,
        significance: float | None = None,
        max_time: float | None = None,
        degree: int | None = None,
        preparation_retention: ArrayLike | None = None,
        measurement_retention: ArrayLike | None = None,
        max_candidates: int = 256,
    ) -> None:
        retentions = preparation_retention, measurement_retention
        super().__init__(2, eta, significance, max_time, degree, retentions)
        self._max_candidates = check_count(max_candidates, "max_candidates")

    def run(self, data: ShotData) -> StructureResult:
        """Recover the Pauli error rates, differentiate them at t = 0 and apply the thresholds.

        Args:
            data: Shots, as from a `StructureExperiment`.

        Returns:
            The `StructureResult`.

        Raises:
            ValueError: The shots have no random matched settings, or too few delays.
        """
        data, degree, spam = self._prepare(data, matched=True)
        labels, traces = rate_traces(
            data, spam, threshold=0.0, significance=_PROPOSAL_SIGMAS, max_candidates=self._max_candidates
        )
        fits = traces.fit(degree)
        (first, first_error), (second, second_error) = (fits.derivative(k).summary(None) for k in (1, 2))

        # The same shots proposed the Paulis, so every branch that the search could try counts as a test.
        branches = min(4**data.num_qubits, 3 * data.num_qubits * self._max_candidates)
        sigmas = self._sigmas(2 * branches, traces.num_draws)
        eta = self._eta or 0.0
        linear = first > np.maximum(eta / 2, sigmas * first_error)
        quadratic = second > np.maximum(eta**2, sigmas * second_error)

        noise = np.max([2 * first_error / eta, second_error / eta**2], initial=0) if eta else 0.0
        # A Pauli that outgrows a candidate is unlikely to be a mere product of other terms.
        size, size_error = fits.mean().summary(None)
        smallest = size[linear | quadratic].min() if (linear | quadratic).any() else 0.0
        missed = ~(linear | quadratic) & (size > np.maximum(smallest, max(sigmas, 5) * size_error))
        warnings = self._warnings(
            data,
            spam,
            fits,
            {labels[i]: np.sqrt(second[i] / 2) for i in np.flatnonzero(quadratic & ~linear)},
            {labels[i]: first[i] for i in np.flatnonzero(linear)},
            self._eta_warning(noise),
            _missed_warning([labels[i] for i in np.flatnonzero(missed)], data.qubits),
            self._crowding_warning(len(labels)),
        )
        series = time_series(traces, labels)
        polynomials = [Chebyshev(row, domain=[0, traces.times[-1]]) for row in fits.coefficients]
        return StructureResult(
            data.qubits,
            series.times,
            series.values,
            series.stderr,
            FrozenMap(zip(labels, polynomials, strict=True)),
            _estimates(labels, first, first_error),
            _estimates(labels, second, second_error),
            tuple(sorted(labels[i] for i in np.flatnonzero(linear))),
            tuple(sorted(labels[i] for i in np.flatnonzero(linear | quadratic))),
            warnings,
        )

    def _crowding_warning(self, count: int) -> str | None:
        if count < self._max_candidates / 2:
            return None
        return (
            f"Population recovery proposed {count} Paulis with max_candidates={self._max_candidates}, so "
            f"weak terms may have been crowded out. Raise max_candidates."
        )


def _missed_warning(labels: list[str], qubits: tuple[int, ...]) -> str | None:
    if not labels:
        return None
    return (
        f"The error rates of {short_list(labels, qubits)} are clearly above zero, but neither derivative "
        f"passes its threshold, so terms may be missing. Take more shots, or lower the degree."
    )


def _estimates(labels: list[str], values: NDArray, errors: NDArray) -> Mapping[str, Estimate]:
    return FrozenMap(zip(labels, map(Estimate, values.tolist(), errors.tolist()), strict=True))
