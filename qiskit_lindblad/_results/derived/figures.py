"""The figures of a calibration sheet, by physical qubit."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from ..._forward.model import Key, Model
from ..._noise.slow_noise import GAUSSIAN, TELEGRAPH, noisy
from ..._noise.terms import Kind, Term
from ..._pauli.labels import Z
from ..._support.mapping import FrozenMap, PairMap
from ..error_bars import Estimate
from ..fit_record import Fit
from .terms import RESOLVED, Terms, hertz, reading_order, z_weight

# The unit and the factor from the estimator's detection limit to the figure quoted.
_LIMITS = {
    "Z": ("detuning", 1 / math.pi),
    "ZZ": ("zz", 2 / math.pi),
    "ZZZ": ("zzz", 0.5 / math.pi),
    "Z,Z": ("correlated_dephasing", 1.0),
}


@dataclass(frozen=True)
class SlowNoise:
    """A frequency offset that is constant within a shot and differs between shots.

    Attributes:
        shape: "gaussian", with standard deviation ν, or "telegraph", which is +ν or −ν.
        frequency: ν in Hz.
        gaussian: The standard deviation in Hz of Gaussian noise that comes on top of telegraph noise, if any.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    shape: str
    frequency: Estimate[float]
    gaussian: Estimate[float] | None = None


def lifetime(rate: Estimate[float]) -> Estimate[float]:
    """The inverse of a rate. One that is not resolved has no meaningful inverse, and gives infinity."""
    if not rate.value > RESOLVED * rate.stderr:
        return Estimate(math.inf, math.inf)
    return Estimate(1 / rate.value, rate.stderr / rate.value**2)


def detection_limits(fit: Fit) -> dict[str, float]:
    limits = fit.detection_limits
    return {name: float(limits[key]) * factor for key, (name, factor) in _LIMITS.items() if key in limits}


def detuning_term(qubit: int) -> Term:
    return Term(Kind.HAMILTONIAN, ((qubit, Z),))


def detunings(terms: Terms, limit: float) -> dict[int, Estimate[float]]:
    """In Hz. A qubit whose detuning was not fitted gets zero, with `limit` for its error."""
    fields = {qubit: detuning_term(qubit) for qubit in terms.qubits}
    return {
        qubit: terms.combine({term: hertz(term)}) if term in terms.index else Estimate(0.0, limit)
        for qubit, term in fields.items()
    }


def zz_shifts(terms: Terms) -> dict[tuple[int, int], Estimate[float]]:
    couplings = sorted((term for term in terms.index if z_weight(term) == 2), key=reading_order)
    return {(term.support[0], term.support[1]): terms.combine({term: hertz(term)}) for term in couplings}


def local_detection_limits(fit: Fit, qubits: Sequence[int]) -> dict[str, Mapping]:
    limits: dict[str, Mapping] = {}
    for key, table in fit.local_limits.items():
        name, factor = _LIMITS[key]
        if table.ndim == 1:
            limits[name] = FrozenMap(zip(qubits, (factor * table).tolist(), strict=True))
        else:
            pairs = combinations(sorted(zip(qubits, range(len(qubits)), strict=True)), 2)
            limits[name] = PairMap(((a, b), factor * float(table[i, j])) for (a, i), (b, j) in pairs)
    return limits


def slow_rows(model: Model, hidden: Container[Key] = ()) -> dict[int, dict[str, int]]:
    """The row of each shape of slow noise, by position."""
    rows: dict[int, dict[str, int]] = {}
    for flaw in noisy(model.nuisances):
        if flaw not in hidden:
            rows.setdefault(flaw.support[0], {})[flaw.part] = model.index[flaw]
    return rows


def slow_variances(terms: Terms, fit: Fit) -> dict[int, Estimate[float]]:
    """The whole variance of each qubit on which slow noise was found."""
    found = slow_rows(fit.model, fit.carried)
    return {terms.qubits[i]: terms.linear([*rows.values()], [1] * len(rows)) for i, rows in found.items()}


def slow_noise(terms: Terms, fit: Fit) -> dict[int, SlowNoise]:
    noise = {}
    totals = slow_variances(terms, fit)
    for position, rows in slow_rows(fit.model, fit.carried).items():
        qubit = terms.qubits[position]
        parts = {shape: terms.linear([row], [1]) for shape, row in rows.items()}
        # The two shapes differ only at the fourth order in ν, so ν² has to stand out twice as far as usual.
        if len(parts) == 1 or parts[TELEGRAPH].value < 2 * RESOLVED * parts[TELEGRAPH].stderr:
            noise[qubit] = SlowNoise(min(parts), slow_frequency(totals[qubit]))
        else:
            broad = (
                slow_frequency(parts[GAUSSIAN])
                if parts[GAUSSIAN].value > RESOLVED * parts[GAUSSIAN].stderr
                else None
            )
            noise[qubit] = SlowNoise(TELEGRAPH, slow_frequency(parts[TELEGRAPH]), broad)
    return noise


def slow_frequency(variance: Estimate[float]) -> Estimate[float]:
    """ν = √v / 2π. Where v is not resolved the root is far from linear, so the error reaches to zero."""
    root = math.sqrt(max(variance.value, 0))
    resolved = variance.value > RESOLVED * variance.stderr
    error = variance.stderr / (2 * root) if resolved else math.sqrt(root**2 + variance.stderr)
    return Estimate(root, error) * (0.5 / math.pi)


def is_driven(terms: Terms, qubit: int) -> bool:
    """Whether the Hamiltonian moves the qubit off its Z axis, so that its decay is no plain exponential."""
    return any(term.kind == Kind.HAMILTONIAN and dict(term.left)[qubit] != Z for term in terms.on(qubit))
