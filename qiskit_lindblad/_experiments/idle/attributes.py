"""What the result of idle qubits knows."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from ..._noise.coupling_noise import COUPLING_NOISE
from ..._noise.decay import curves_among
from ..._noise.rate_drift import RATE_DRIFT
from ..._noise.standard import OFFSET
from ..._noise.terms import Term
from ..._results.attributes import FitAttributes
from ..._results.derived import decay, figures
from ..._results.error_bars import Estimate
from ..._results.finding import Finding
from ..._support.mapping import FrozenMap, PairMap, QubitMap
from .jumps import Jump, jump_operators
from .unexpected import unexpected_terms


@dataclass(frozen=True, eq=False, repr=False, init=False)
class IdleAttributes(FitAttributes):
    """The figures of a `LindbladResult`, which its reports read."""

    @property
    def unexpected(self) -> tuple[Finding, ...]:
        """The terms beyond detuning, relaxation, dephasing and ZZ on coupled pairs."""
        return tuple(self._findings.values())

    @cached_property
    def t1_decay(self) -> Mapping[int, Estimate[float]]:
        """The time in seconds at which the excited population falls to 1/e, whatever its shape.

        It is what a T1 experiment shows. On a Markovian qubit it is `t1`.
        """
        qubits = enumerate(self.data.qubits)
        return QubitMap({q: decay.population_time(self._fit, self._terms, i) for i, q in qubits})

    @cached_property
    def t1(self) -> Mapping[int, Estimate[float]]:
        """The Lindbladian's T1 in seconds, from the mean rate of all flips. Infinite if no decay is resolved."""
        terms = self._terms
        return QubitMap({q: figures.lifetime(terms.combine(terms.relaxation(q))) for q in terms.qubits})

    @cached_property
    def t2(self) -> Mapping[int, Estimate[float]]:
        """The Lindbladian's T2 in seconds, without ZZ beating and slow noise. Infinite where no decay is resolved."""
        terms = self._terms
        return QubitMap({q: figures.lifetime(terms.combine(terms.decoherence(q))) for q in terms.qubits})

    @cached_property
    def t2_star(self) -> Mapping[int, Estimate[float]]:
        """The time in seconds at which a Ramsey envelope first falls to 1/e: T2 with the slow noise."""
        fit = self._fit
        qubits = enumerate(self.data.qubits)
        return QubitMap({q: decay.Envelope(fit, self._terms, i, echoed=False).time() for i, q in qubits})

    @cached_property
    def t2_echo(self) -> Mapping[int, Estimate[float]]:
        """The time in seconds at which a Hahn echo falls to 1/e, whatever its shape. On a Markovian qubit it is T2.

        If no echo was measured, its error bar allows for that. It is then undetermined on a qubit with slow noise.
        """
        settings = self.data._settings
        qubits = enumerate(self.data.qubits)
        return QubitMap({q: decay.echo_time(self._fit, self._terms, i, settings) for i, q in qubits})

    @cached_property
    def detuning(self) -> Mapping[int, Estimate[float]]:
        """Δ = h_Z / π in Hz, whether it is significant or not."""
        return QubitMap(figures.detunings(self._terms, self.detection_limits.get("detuning", math.inf)))

    @cached_property
    def zz(self) -> Mapping[tuple[int, int], Estimate[float]]:
        """E11 − E10 − E01 + E00 in Hz, by pair in either order: of every coupled pair, and of others found."""
        return PairMap(figures.zz_shifts(self._terms))

    @property
    def time_offset(self) -> Estimate[float]:
        """The idle time that the gates add to every delay, in seconds."""
        return self._terms.linear(self._fit.model.columns(OFFSET), [1])

    @cached_property
    def slow_noise(self) -> Mapping[int, figures.SlowNoise]:
        """Shot-to-shot frequency noise, for the qubits that have it. It is no part of `lindbladian`."""
        return QubitMap(figures.slow_noise(self._terms, self._fit))

    @cached_property
    def jump_operators(self) -> tuple[Jump, ...]:
        """The dissipator as jumps with significant rates, fastest first."""
        return jump_operators(self._found)

    @cached_property
    def detection_limits(self) -> Mapping[str, float]:
        """The size above which the search would have found another term anywhere; empty without a search.

        The keys are "detuning", "zz" (a shift) and "zzz" (h/2π) in Hz, and "correlated_dephasing" in 1/s.
        """
        return FrozenMap(figures.detection_limits(self._fit))

    @cached_property
    def local_detection_limits(self) -> Mapping[str, Mapping]:
        """The limits under the same keys, by qubit or by pair. A qubit's "zzz" is with two typical partners."""
        return FrozenMap(figures.local_detection_limits(self._fit, self.data.qubits))

    @cached_property
    def typical_detection_limits(self) -> Mapping[str, float]:
        """The medians of `local_detection_limits`."""
        return FrozenMap(
            {name: float(np.median([*own.values()])) for name, own in self.local_detection_limits.items()}
        )

    @property
    def window(self) -> float:
        """The longest delay fitted, in seconds."""
        return float(self._fit.window)

    @cached_property
    def parameters(self) -> Mapping[str, Estimate[float]]:
        """Every real parameter by name, such as "h[Z0 Z3]", in the order of `covariance`."""
        estimates = map(Estimate, self._terms.values.tolist(), self._errors.tolist())
        model = self._fit.model
        qubits = self.data.qubits
        names = (name for b, part in model.blocks.items() for name in b.labels(model.keys[part], qubits))
        return FrozenMap(compress(zip(names, estimates, strict=True), self._listed))

    @cached_property
    def covariance(self) -> NDArray[np.float64]:
        """The covariance of `parameters`, read-only. It is zero for a parameter held fixed."""
        matrix = self._terms.covariance.take(np.flatnonzero(self._listed)).dense()
        matrix.flags.writeable = False
        return matrix

    @cached_property
    def _listed(self) -> list[bool]:
        """Whether each of the model's parameters was fitted. The others only pass uncertainty on to the figures."""
        model = self._fit.model
        unfitted = {key for key in model.nuisances if key.block is RATE_DRIFT}
        unfitted.update(
            key for key in model.nuisances if key.block is COUPLING_NOISE and not model.value(key)
        )
        for curve in curves_among(model.nuisances):
            prior_size = model.value(curve.keys[1])
            unfitted.update(() if prior_size else curve.keys)
        return [key not in unfitted for key in model.keys]

    @cached_property
    def _findings(self) -> Mapping[Term, Finding]:
        return unexpected_terms(self._found, self.data._origin)
