"""Coefficient learning: derivatives of probes at t = 0, and the linear solve."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from .._data.shots import ShotData
from .._model.lindbladian import Lindbladian
from .._results.error_bars import Estimate
from .._support.mapping import FrozenMap
from .._support.words import listed
from .completeness import check_probes, residual_matrix
from .derivatives import DerivativeAnalysis, format_table, short_list, short_name
from .design import Design, Probe, check_design
from .probes import check_groups, probe_coverage, probe_traces
from .spam import Spam
from .traces import Traces
from .window import longest_window, relative_bias

# The chance of warning that a complete set of candidates lacks a term.
_FALSE_ALARM = 0.002
# The settings at a time from which a probe's error bar means anything.
_LEAST_SETTINGS = 4
# A departure counts from so many standard errors.
_CLEAR = 3.0
_TOLERABLE_BIAS = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class CoefficientResult:
    """The coefficients of the candidates. They are not constrained to be completely positive.

    Attributes:
        qubits: The physical qubit at each position.
        hamiltonian_terms: The h_P that pass the threshold, in rad/s.
        dissipator_terms: The a_PQ that do, in 1/s, with P <= Q; complex off the diagonal.
        estimates: Every candidate, passed or not, by label or pair.
        derivatives: The derivative of each probe at t = 0, in 1/s.
        max_time: The longest delay fitted, in seconds.
        degree: The degree of the polynomials.
        warnings: Reasons to doubt the result.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    qubits: tuple[int, ...]
    hamiltonian_terms: Mapping[str, Estimate]
    dissipator_terms: Mapping[tuple[str, str], Estimate]
    estimates: Mapping[str | tuple[str, str], Estimate]
    derivatives: Mapping[Probe, Estimate]
    max_time: float
    degree: int
    warnings: tuple[str, ...]

    @property
    def lindbladian(self) -> Lindbladian:
        """The completely positive model nearest to the terms found, in units of their error bars."""
        from .._inference.positivity import nearest_to_estimates  # numba is slow to import

        # An off-diagonal entry needs its two rates, found or not.
        needed = {(label, label) for pair in self.dissipator_terms for label in pair}
        rates = {pair: self.estimates[pair] for pair in needed if pair in self.estimates}
        terms: dict = {**self.hamiltonian_terms, **rates, **self.dissipator_terms}
        return nearest_to_estimates({key: (e.value, e.stderr) for key, e in terms.items()}, len(self.qubits))

    def __repr__(self) -> str:
        name = partial(short_name, qubits=self.qubits)
        rows = [[f"h {name(p)}", str(e * 1e-06)] for p, e in self.hamiltonian_terms.items()]
        rows += [[f"a {name(p)}, {name(q)}", str(e * 1e-06)] for (p, q), e in self.dissipator_terms.items()]
        title = (
            f"{len(rows)} of {len(self.estimates)} candidates found, from polynomials of degree "
            f"{self.degree} up to {self.max_time * 1e6:.3g} µs"
        )
        return format_table(title, ["term", "value (1/µs)"], rows, self.warnings)


class CoefficientAnalysis(DerivativeAnalysis):
    """The paper's coefficient learning, on the settings with random signs of any shot data.

    Args:
        design: The candidates and their probes, from `patchwise_design`.
        eta: The smallest coefficient to report, in rad/s or 1/s: a term must exceed η/2 in size.
        significance: The standard errors by which a term must differ from zero. With neither this nor
            `eta`, it is set for a 1% chance that noise adds any term. With both, both apply.
        max_time: Ignore longer delays. By default the window ends at the last well-sampled time.
        degree: The degree of the polynomials. By default they interpolate Chebyshev nodes. Other times get at most 9.
        preparation_retention: r_P, one number or one per qubit.
        measurement_retention: r_M. Unless both are given, the settings at t = 0 calibrate them. Those
            show only r_P r_M, so with neither given the preparation is taken as perfect.
        median_of_means: Take the median over this many groups of settings in place of the mean.

    Example:
        >>> from qiskit_lindblad import CoefficientAnalysis, CoefficientExperiment, patchwise_design
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator
        >>> backend = LindbladSimulator(Lindbladian({"X": 1e5}, {("Z", "Z"): 2e4}))
        >>> design = patchwise_design(["X"], [("Z", "Z")])
        >>> data = CoefficientExperiment([0], design, max_time=5e-6, shots=200_000, seed=1).run(backend)
        >>> print(f"{CoefficientAnalysis(design).run(data).estimates['X'].value / 1e6:.1f} rad/µs")
        0.1 rad/µs
    """

    def __init__(
        self,
        design: Design,
        *,
        eta: float | None = None,
        significance: float | None = None,
        max_time: float | None = None,
        degree: int | None = None,
        preparation_retention: ArrayLike | None = None,
        measurement_retention: ArrayLike | None = None,
        median_of_means: int | None = None,
    ) -> None:
        retentions = preparation_retention, measurement_retention
        super().__init__(1, eta, significance, max_time, degree, retentions)
        self._design = check_design(design)
        self._groups = check_groups(median_of_means)

    def run(self, data: ShotData) -> CoefficientResult:
        """Estimate each probe against time, differentiate at t = 0 and solve for the coefficients.

        Args:
            data: Shots, as from a `CoefficientExperiment`.

        Returns:
            The `CoefficientResult`.

        Raises:
            ValueError: The shots miss a probe, or have too few delays.
        """
        design = self._design
        data, degree, spam = self._prepare(data, matched=False)
        if data.num_qubits != design.num_qubits:
            raise ValueError(
                f"The design has {design.num_qubits} qubits, but the data have {data.num_qubits}."
            )
        traces = probe_traces(data, design.probes, spam)
        self._check_coverage(traces, degree)
        fits = traces.fit(degree)
        derivatives = fits.derivative(1)
        values, errors = derivatives.transform(design._inverse).summary(self._groups)

        sigmas = self._sigmas(2 * len(values), fits.fewest_settings)
        floor = (self._eta or 0.0) / 2
        h, a = design._arrange(values)
        h_error, a_error = design._arrange(errors)
        hamiltonian = {p: Estimate(value, h_error[p]) for p, value in h.items()}
        dissipator = {pair: Estimate(value, a_error[pair]) for pair, value in a.items()}
        found_h = {p: e for p, e in hamiltonian.items() if _stands_out(e, floor, sigmas)}
        found_a = {
            (p, q): e
            for (p, q), e in dissipator.items()
            if _stands_out(e, floor, sigmas) and (p != q or e.value.real > 0)
        }
        warnings = self._warnings(
            data,
            spam,
            fits,
            {p: e.value for p, e in found_h.items()},
            {p: e.value.real for (p, q), e in found_a.items() if p == q},
            self._eta_warning(errors.max() / floor if floor else 0.0),
            _negative_warning(dissipator, data.qubits),
            _positivity_warning(dissipator, data.qubits),
            self._completeness_warning(data, spam, degree),
            _bias_warning(found_h, traces.times, degree),
        )
        slopes = map(Estimate, *(part.tolist() for part in derivatives.summary(self._groups)))
        estimates: dict = {**hamiltonian, **dissipator}
        return CoefficientResult(
            data.qubits,
            FrozenMap(found_h),
            FrozenMap(found_a),
            FrozenMap(estimates),
            FrozenMap(zip(design.probes, slopes, strict=True)),
            float(traces.times[-1]),
            degree,
            warnings,
        )

    def _completeness_warning(self, data: ShotData, spam: Spam, degree: int) -> str | None:
        design = self._design
        probes, matrix = check_probes(design)
        if not probes:
            return None
        coverage = probe_coverage(data, probes)
        used = np.flatnonzero(np.count_nonzero(coverage >= _LEAST_SETTINGS, axis=1) > degree)
        if not len(used):
            return (
                "No setting measures a probe beyond the design, so it could not be tested whether the candidates "
                "lack a term. Use method='shadows', or more shots."
            )
        fits = probe_traces(data, [*design.probes, *(probes[i] for i in used)], spam).fit(degree)
        residuals, errors = fits.derivative(1).transform(residual_matrix(design, matrix, used)).summary(None)
        # An error bar that rests on few settings has heavy tails.
        settings = np.median(coverage[used][:, coverage.any(axis=0)], axis=1).clip(_LEAST_SETTINGS)
        limits = -special.stdtrit(settings - 1, _FALSE_ALARM / (2 * len(used)))
        scores = np.abs(residuals) / errors
        if not (scores > limits).any():
            return None
        worst = int(np.argmax(scores / limits))
        prepared, observable = (short_name(label, data.qubits) for label in probes[used[worst]])
        return (
            f"The coefficients do not explain the probe ({prepared}, {observable}), which is {scores[worst]:.0f} σ "
            "off. The candidates lack a term, or the window is too long, and the coefficients may be far off. "
            "Add candidates, or use fit on these data."
        )

    def _check_coverage(self, traces: Traces, degree: int) -> None:
        times = (traces.coverage > 0).sum(axis=1)
        settings = traces.coverage.sum(axis=1)
        lacking = np.flatnonzero((times <= degree) | (settings < 2 * (degree + 1)))
        for row in lacking:
            raise ValueError(
                f"{len(lacking)} of {len(times)} probes have too few settings for a polynomial of degree "
                f"{degree}: {self._design.probes[row]} has {settings[row]} at {times[row]} time(s). Run a "
                f"CoefficientExperiment with this design, or lower the degree."
            )


def _negative_warning(dissipator: Mapping[tuple[str, str], Estimate], qubits: tuple[int, ...]) -> str | None:
    negative = [p for (p, q), rate in dissipator.items() if p == q and rate.value < -5 * rate.stderr]
    if not negative:
        return None
    return (
        f"The rates of {short_list(negative, qubits)} came out negative: the candidates may lack a term, "
        f"or the window may be too long."
    )


def _positivity_warning(
    dissipator: Mapping[tuple[str, str], Estimate], qubits: tuple[int, ...]
) -> str | None:
    """Every Lindbladian has |a_PQ|² ≤ a_PP a_QQ. A rate that is no candidate is taken to be zero."""

    def largest(label: str) -> float:
        rate = dissipator.get((label, label), Estimate(0.0, 0.0))
        return max(rate.value.real + _CLEAR * rate.stderr.real, 0)

    broken = [
        f"({short_name(p, qubits)}, {short_name(q, qubits)})"
        for (p, q), entry in dissipator.items()
        if p != q and abs(entry.value) - _CLEAR * abs(entry.stderr) > math.sqrt(largest(p) * largest(q))
    ]
    if not broken:
        return None
    return (
        f"The entries {listed(broken, 6)} break |a_PQ|² ≤ a_PP a_QQ, which holds in every Lindbladian. The "
        "candidates lack a term, such as the Hamiltonian term P Q, or the window is too long."
    )


def _bias_warning(hamiltonian: Mapping[str, Estimate], times: NDArray[np.float64], degree: int) -> str | None:
    """The largest term alone oscillates at 2h, so the bias is at least about that of this frequency."""
    if not hamiltonian:
        return None
    largest = max(hamiltonian.values(), key=lambda term: abs(term.value))
    rate = 2 * abs(largest.value)
    bias = float(relative_bias(np.array([rate]), times, degree, 1)[0])
    if bias < _TOLERABLE_BIAS or bias * abs(largest.value) < _CLEAR * largest.stderr:
        return None
    return (
        f"At degree {degree}, a window of {times[-1] * 1e6:.3g} µs biases the largest term by up to {bias:.0%}, "
        f"which the error bars leave out. Use max_time={longest_window(rate, degree=degree):.2g} or less."
    )


def _stands_out(estimate: Estimate, floor: float, sigmas: float) -> bool:
    value = estimate.value
    error = estimate.stderr
    significant = abs(value.real) > sigmas * error.real or abs(value.imag) > sigmas * error.imag
    return significant and abs(value) > floor
