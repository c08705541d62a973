"""The figures of decay that is no exponential: 1/e times, and how far it departs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from ..._data.settings import Settings
from ..._forward.drift import Figure
from ..._noise.block import Block
from ..._noise.coupling_noise import COUPLING_NOISE, coupling_factor
from ..._noise.decay import (
    ECHO_DECAY,
    LEAKAGE,
    RAMSEY_DECAY,
    RELAXATION_DECAY,
    SHARED_DECAYS,
    Curve,
    DecayShape,
    Dephasing,
    curves_among,
)
from ..._noise.rate_drift import RATE_DRIFT
from ..._noise.second_line import LINES, SECOND_LINE, line_factor
from ..._noise.slow_noise import GAUSSIAN, TELEGRAPH, coherence, slow_variance
from ..._pauli.labels import X, Y
from ..error_bars import Estimate, significance
from ..finding import Finding
from ..fit_record import Fit
from .figures import slow_frequency
from .terms import RESOLVED, Terms

# The expansion in moments of the rate stops at the third. For rates with two or three values, the variance is then off
# by 0.04 to 0.4 times that moment. With this share of it in the error bar, the worst of those is within three.
_TRUNCATION = 0.15
# Nor do three moments fix the level that a fluctuating decay tends to. This share of its 1/e time's distance from T1
# covers that, for rates with two or three values and beside an imperfect reset.
_BEND_ERROR = 0.05
_UNDETERMINED = Estimate(math.inf, math.inf)


class _Decay(ABC):
    """A signal exp(−exponent) as a function of the fitted parameters, of which it depends on the `_rows`."""

    _rows: list[int]

    def __init__(self, fit: Fit, terms: Terms) -> None:
        self._terms = terms
        self._window = fit.window

    def time(self) -> Estimate[float]:
        """When the signal first falls to 1/e."""
        if (time := self._crossing()) is None:
            return _UNDETERMINED
        slope = self._logarithmic_slope(self._terms.values, time) / time
        error = self._propagated(lambda values: self._exponent(values, time)).stderr / slope
        return Estimate(time, float(error)) if time > RESOLVED * error > 0 else _UNDETERMINED

    @abstractmethod
    def _exponent(self, values: NDArray, times: NDArray | float) -> NDArray: ...

    @abstractmethod
    def _rate(self) -> float:
        """That of the Lindbladian alone."""

    def _crossing(self) -> float | None:
        values = self._terms.values
        rate = self._rate()
        if rate > 0 and math.isclose(self._exponent(values, 1 / rate), 1, rel_tol=1e-12):
            return 1 / rate
        longest = 10 * (1 / rate if rate > 0 else self._window)
        grid = np.geomspace(1e-4 * min(self._window, longest), longest, 1200)
        after = int(np.argmax(self._exponent(values, grid) > 1))
        if not after:
            return None
        return float(
            brentq(lambda time: self._exponent(values, time) - 1, *grid[after - 1 : after + 1], xtol=1e-30)
        )

    def _logarithmic_slope(self, values: NDArray, time: float) -> float:
        """t times the derivative of the exponent."""
        return float(self._exponent(values, time * 1.0005) - self._exponent(values, time * 0.9995)) / 0.001

    def _propagated(self, function: Callable[[NDArray], NDArray | float]) -> Estimate[float]:
        """A function of the parameters, with its error from differences over a small share of theirs."""
        values = self._terms.values.copy()
        centre = float(function(values))
        gradient = []
        for row in self._rows:
            step = 1e-5 * math.sqrt(self._terms.covariance.diagonal[row]) or 1e-9
            values[row] += step
            gradient.append((float(function(values)) - centre) / step)
            values[row] = self._terms.values[row]
        return Estimate(centre, self._terms.linear(self._rows, gradient).stderr)


class _RateMixture:
    """How one qubit's relaxation rate differs between the shots of a run. It depends on the parameters `rows`."""

    def __init__(self, fit: Fit, position: int) -> None:
        self._within_jobs = _rows_of(fit, RELAXATION_DECAY, position)
        self._between_jobs = _rows_of(fit, RATE_DRIFT, position)
        # Files up to version 3 hold only the rms of a drift.
        self._rms = drift_rms(fit, Figure.RELAXATION, position).value
        self.rows = [*self._within_jobs[2:], *self._between_jobs[1:]]

    def factor(self, values: NDArray, times: NDArray) -> NDArray:
        """E[exp(−εt)], for the departure ε of a shot's rate from the mean."""
        if self._between_jobs:
            factor = RATE_DRIFT.factor(times, values[self._between_jobs])
        else:
            factor = _two_rates(self._rms, times)
        if self._within_jobs:
            factor = factor * RELAXATION_DECAY.factor(times, values[self._within_jobs])
        return factor


class Population(_Decay):
    """What is left of one qubit's departure from its final population, as a mean over the run's shots."""

    def __init__(self, fit: Fit, terms: Terms, position: int) -> None:
        super().__init__(fit, terms)
        self._relaxation = terms.relaxation(terms.qubits[position])
        self._rates = [terms.index[term] for term in self._relaxation]
        self._mixture = _RateMixture(fit, position)
        self._rows = [*self._rates, *self._mixture.rows]

    def time(self) -> Estimate[float]:
        time = super().time()
        if math.isinf(time.stderr):
            return time
        bend = time.value - 1 / self._rate() if self._rate() > 0 else time.value
        return Estimate(time.value, math.hypot(time.stderr, _BEND_ERROR * bend))

    def _rate(self) -> float:
        return self._terms.combine(self._relaxation).value

    def _exponent(self, values: NDArray, times: NDArray | float) -> NDArray:
        """Γt − ln E[exp(−εt)], for the departure ε of a shot's rate from the mean Γ."""
        times = np.asarray(times)
        factor = self._mixture.factor(values, times)
        return values[self._rates] @ [*self._relaxation.values()] * times - np.log(np.maximum(factor, 1e-300))


class Envelope(_Decay):
    """The size of one qubit's coherence against the delay, with an echo or without, and without ZZ beating.

    Without `beats` it leaves out the further lines of the spectrum too.
    """

    def __init__(self, fit: Fit, terms: Terms, position: int, *, echoed: bool, beats: bool = True) -> None:
        super().__init__(fit, terms)
        model = fit.model

        self._decoherence = terms.decoherence(terms.qubits[position])
        self._rates = [terms.index[term] for term in self._decoherence]
        self._block = ECHO_DECAY if echoed else RAMSEY_DECAY
        self._curve = _rows_of(fit, self._block, position)
        self._mixture = _RateMixture(fit, position)
        shapes = () if echoed else (GAUSSIAN, TELEGRAPH) if beats else (GAUSSIAN,)
        slow = {shape: slow_variance(position, shape) for shape in shapes}
        self._slow = {shape: model.index[key] for shape, key in slow.items() if key in model.index}
        self._lines = [
            rows for block in LINES if beats and not echoed and (rows := _rows_of(fit, block, position))
        ]
        couplings = () if echoed else model.columns(COUPLING_NOISE).tolist()
        self._couplings = [row for row in couplings if position in model.supports[row]]
        self._dephasing_drift = drift_rms(fit, Figure.DEPHASING, position).value
        shaping = [
            *self._curve[2:],
            *self._mixture.rows,
            *self._slow.values(),
            *self._couplings,
            *np.ravel(self._lines).astype(int),
        ]
        self._rows = [*self._rates, *shaping]

    def _rate(self) -> float:
        return self._terms.combine(self._decoherence).value

    def stretching(self) -> Estimate[float]:
        """The n of the decay exp(−(t/T)ⁿ) that touches the envelope at 1/e, or at the end of the window."""
        time = min(self._crossing() or math.inf, self._window)
        return self._propagated(lambda v: self._logarithmic_slope(v, time) / self._exponent(v, time))

    def _exponent(self, values: NDArray, times: NDArray | float) -> NDArray:
        """−ln of the envelope."""
        times = np.asarray(times)
        exponent = values[self._rates] @ [*self._decoherence.values()] * times
        # A coherence decays at half the rate of the population.
        factor = self._mixture.factor(values, times / 2) * _two_rates(self._dephasing_drift, times)
        if self._curve:
            exponent = (
                exponent + self._block.functions(times, values[self._curve[0]]) @ values[self._curve[2:]]
            )
        for shape, row in self._slow.items():
            factor = factor * coherence(shape, values[row], times)[0]
        for row in self._couplings:
            factor = factor * coupling_factor(values[row], times)
        for share, offset in self._lines:
            factor = factor * np.abs(line_factor(values[share], values[offset], times))
        return exponent - np.log(np.maximum(factor, 1e-300))


def _rows_of(fit: Fit, block: Block, position: int) -> list[int]:
    return [fit.model.index[key] for key in block.on(position) if key in fit.model.index]


def _two_rates(rms: float, times: NDArray) -> NDArray:
    """E[exp(−δt)] for a rate that is off by δ = ±rms from job to job."""
    return np.cosh(np.minimum(rms * times, 50))


def drift_rms(fit: Fit, figure: Figure, position: int) -> Estimate[float]:
    found = (
        Estimate(rms, error) for name, own, rms, error in fit.drift if (name, own) == (figure.value, position)
    )
    return next(found, Estimate(0.0, 0.0))


def is_slow(fit: Fit, terms: Terms, position: int) -> bool:
    """Whether the qubit surely has frequency noise of a correlation time that only an echo would show."""
    gaussian = slow_variance(position, GAUSSIAN)
    curve = RAMSEY_DECAY.on(position)[0]
    if curve in fit.model.index and curve not in fit.carried:
        return True
    if gaussian not in fit.model.index or gaussian in fit.carried:
        return False
    variance = terms.linear([fit.model.index[gaussian]], [1])
    return variance.value > RESOLVED * variance.stderr


def population_time(fit: Fit, terms: Terms, position: int) -> Estimate[float]:
    return Population(fit, terms, position).time()


def echo_time(fit: Fit, terms: Terms, position: int, settings: Settings) -> Estimate[float]:
    if position in fit.echo_times:
        return Estimate(*fit.echo_times[position])
    measured = (
        np.isin(settings.bases[:, position], (X, Y)) & settings.echoed[:, position] & (settings.delays > 0)
    )
    if is_slow(fit, terms, position) and not measured.any():
        return _UNDETERMINED
    return Envelope(fit, terms, position, echoed=True).time()


def decay_findings(fit: Fit, terms: Terms, shapes: Collection[DecayShape]) -> Iterator[Finding]:
    """The further lines, the noise in ZZ shifts, and the departures from exponential decay, that were found."""
    model = fit.model
    for block in LINES:
        words = "second line" if block is SECOND_LINE else "weaker line of a pair"
        for share, offset in model.columns(block).tolist():
            qubits = tuple(terms.qubits[position] for position in model.keys[share].support)
            names = block.labels([model.keys[share], model.keys[offset]], terms.qubits)
            yield Finding(
                f"{words}: its share of the shots", names[0], qubits, terms.linear([share], [1]), ""
            )
            distance = terms.linear([offset], [0.5 / math.pi])
            yield Finding(f"{words}: its distance from the main one", names[1], qubits, distance, "Hz")
    for row in model.columns(COUPLING_NOISE).tolist():
        if model.keys[row] not in fit.carried:
            qubits = tuple(terms.qubits[position] for position in model.supports[row])
            # The shift is 4 h_ZZ.
            size = slow_frequency(terms.linear([row], [16]))
            yield Finding(f"{COUPLING_NOISE.finding}, rms", f"zz_noise{list(qubits)}", qubits, size, "Hz")
    for curve in curves_among(model.nuisances):
        if curve.keys[0] not in fit.carried and curve.block in shapes:
            description, name, size, unit = _departure(fit, terms, curve)
            qubits = tuple(terms.qubits[position] for position in curve.support)
            yield Finding(description, f"{name}{list(qubits)}", qubits, size, unit)


def _departure(fit: Fit, terms: Terms, curve: Curve) -> tuple[str, str, Estimate[float], str]:
    """The description, the name, the size and the unit of the figure that sums a curve up."""
    block = curve.block
    position = curve.support[0]
    time_scale = fit.model.value(curve.keys[0])
    rows = [fit.model.index[key] for key in curve.coefficients]
    if block is LEAKAGE:
        return "leakage per layer, read as 1", "leakage", terms.linear(rows[:1], [1 / time_scale]), ""
    if block is RELAXATION_DECAY:
        variance = terms.linear(rows[:1], [time_scale**-2])
        if variance.value < 0:
            return "relaxation that speeds up, rms of its rate", "1/T1 onset", _root(-variance), "1/s"
        drift = drift_rms(fit, Figure.RELAXATION, position)
        truncation = _TRUNCATION * abs(fit.model.value(curve.coefficients[-1])) / time_scale**2
        error = math.hypot(variance.stderr, 2 * drift.value * drift.stderr, truncation)
        total = Estimate(variance.value + drift.value**2, error)
        return (
            "fluctuation of the relaxation rate, rms over all shots",
            "1/T1 fluctuation",
            _root(total),
            "1/s",
        )
    assert isinstance(block, Dephasing)
    kind = "echo" if block.echoed else "Ramsey"
    if block in SHARED_DECAYS:
        # A common detuning of rms σ gives the phases the covariance σ²t². It is read where it is best known.
        times = time_scale * np.geomspace(0.3, 3, 11)
        variance = max(
            (terms.linear(rows, block.functions(t, time_scale) / t**2) for t in times), key=significance
        )
        sign = "shared" if variance.value > 0 else "opposite"
        size = slow_frequency(variance if variance.value > 0 else -variance)
        return (
            f"{sign} slow frequency noise, rms in {'an' if block.echoed else 'a'} {kind}",
            f"shared_{kind.lower()}_noise",
            size,
            "Hz",
        )
    stretching = Envelope(fit, terms, position, echoed=block.echoed, beats=False).stretching()
    return (
        f"{kind} decay exp(−(t/T)^n), where n = 1 is Markovian",
        f"{kind.lower()}_exponent",
        stretching,
        "1",
    )


def _root(variance: Estimate[float]) -> Estimate[float]:
    return slow_frequency(variance) * (2 * math.pi)
