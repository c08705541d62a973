"""The figures of a calibration sheet, by physical qubit."""

import math
from dataclasses import dataclass

from ..._inference.parameters.model import Model
from ..._inference.parameters.slow_noise import noisy
from ..._inference.parameters.terms import Kind, Term
from ..._pauli.labels import Z
from ..error_bars import Estimate, scaled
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
    """

    shape: str
    frequency: Estimate[float]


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
    """In Hz. A qubit whose detuning was not found gets zero, with `limit` for its error."""
    fields = {qubit: detuning_term(qubit) for qubit in terms.qubits}
    return {
        qubit: terms.combine({term: hertz(term)}) if term in terms.index else Estimate(0.0, limit)
        for qubit, term in fields.items()
    }


def zz_shifts(terms: Terms) -> dict[tuple[int, int], Estimate[float]]:
    couplings = sorted((term for term in terms.index if z_weight(term) == 2), key=reading_order)
    return {(term.support[0], term.support[1]): terms.combine({term: hertz(term)}) for term in couplings}


def slow_variances(terms: Terms, model: Model) -> dict[int, tuple[str, Estimate[float]]]:
    """The shape and the variance of each noisy qubit."""
    return {
        terms.qubits[f.support[0]]: (f.part, terms.linear([model.index[f]], [1])) for f in noisy(model.flaws)
    }


def slow_noise(terms: Terms, model: Model) -> dict[int, SlowNoise]:
    return {q: SlowNoise(shape, slow_frequency(v)) for q, (shape, v) in slow_variances(terms, model).items()}


def slow_frequency(variance: Estimate[float]) -> Estimate[float]:
    """ν = √v / 2π. Where v is not resolved the root is far from linear, so the error reaches to zero."""
    root = math.sqrt(max(variance.value, 0))
    resolved = variance.value > RESOLVED * variance.stderr
    error = variance.stderr / (2 * root) if resolved else math.sqrt(root**2 + variance.stderr)
    return scaled(Estimate(root, error), 0.5 / math.pi)


def is_driven(terms: Terms, qubit: int) -> bool:
    """Whether the Hamiltonian moves the qubit off its Z axis, so that its decay is no plain exponential."""
    return any(term.kind == Kind.HAMILTONIAN and dict(term.left)[qubit] != Z for term in terms.on(qubit))
