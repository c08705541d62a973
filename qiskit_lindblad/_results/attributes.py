"""What a result knows."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import compress
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from .._data.shots import ShotData
from .._model.lindbladian import Lindbladian
from .._noise.coupling_noise import COUPLING_NOISE
from .._noise.decay import DECAY_SHAPES, DecayShape, curves_among
from .._noise.rate_drift import RATE_DRIFT
from .._noise.standard import OFFSET, PREPARATION, READOUT
from .._noise.terms import Term
from .._support.mapping import FrozenMap, PairMap, QubitMap
from .derived import decay, figures, spam
from .derived.flaws import fitted_flaws
from .derived.jumps import Jump, jump_operators
from .derived.terms import Terms
from .derived.unexpected import Finding, unexpected_terms
from .error_bars import Estimate
from .fit_record import Fit, spread


@dataclass(frozen=True)
class Quality:
    """The verdict on a fit.

    Attributes:
        ok: Whether there is no warning.
        warnings: Reasons to doubt the result, with the qubits and the likely cause.
        notes: Remarks on the run and the analysis that do not fail the verdict.
        chi2_per_dof: Near 1 when the model explains the shots.
        qubits: The physical qubits that misfit or were too poor to measure. The warnings and notes say how.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    ok: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    chi2_per_dof: float
    qubits: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False, repr=False, init=False)
class FitAttributes:
    """What the results of idle qubits and of layers share."""

    _fit: Fit
    data: ShotData
    # The departures from exponential decay that one figure can sum up.
    _summarised_shapes: ClassVar[tuple[DecayShape, ...]] = DECAY_SHAPES

    def __init__(self, fit: Fit, data: ShotData) -> None:
        object.__setattr__(self, "_fit", fit)
        object.__setattr__(self, "data", data)

    @cached_property
    def hamiltonian_terms(self) -> Mapping[str, Estimate[float]]:
        """The h_P found, in rad/s or in radians per layer."""
        values, errors = (part[0] for part in self._coefficients)
        return FrozenMap({label: Estimate(value, errors[label]) for label, value in values.items()})

    @cached_property
    def dissipator_terms(self) -> Mapping[tuple[str, str], Estimate]:
        """The a_PQ found, with P <= Q, in 1/s or per layer. Unconstrained, a rate can be slightly negative."""
        values, errors = (part[1] for part in self._coefficients)
        return FrozenMap({pair: Estimate(value, errors[pair]) for pair, value in values.items()})

    @property
    def lindbladian(self) -> Lindbladian:
        """The completely positive model nearest to the terms, ready to simulate."""
        return self._fit.lindbladian

    @property
    def measured_at(self) -> datetime | None:
        """When the first shots were taken, with a time zone; `None` if that is unknown."""
        return self.data.measured_at

    @property
    def quality(self) -> Quality:
        """The verdict."""
        fit = self._fit
        notes = tuple(dict.fromkeys([*self.data._origin.notes, *fit.notes]))
        affected = tuple(sorted(self.data.qubits[position] for position in fit.affected))
        return Quality(not fit.warnings, tuple(fit.warnings), notes, float(fit.chi2_per_dof), affected)

    @cached_property
    def flaws(self) -> tuple[Finding, ...]:
        """The pulse errors, readout crosstalk, drift and non-exponential decay found. Fitted, they bias no figure."""
        departures = decay.decay_findings(self._fit, self._terms, self._summarised_shapes)
        return (*fitted_flaws(self._fit, self._terms), *departures)

    @cached_property
    def spam_error(self) -> Mapping[int, Estimate[float]]:
        """Preparation and readout error together: the chance of reading the opposite of the state just prepared.

        It is what backends publish as readout error, and is usually known far better than either part.
        """
        return self._chances(spam.spam_error(self._fit, self._terms, i) for i in range(self.data.num_qubits))

    @cached_property
    def readout_error(self) -> Mapping[int, Estimate[float]]:
        """The mean of the two `readout_flips`. Where only `spam_error` is measured, a prior sets its error bar."""
        return self._per_qubit(self._fit.model.columns(READOUT))

    @cached_property
    def readout_flips(self) -> Mapping[int, tuple[Estimate[float], Estimate[float]]]:
        """The probabilities P(1|0) and P(0|1) of misreading a qubit."""
        up, down = map(self._per_qubit, self._fit.model.columns(READOUT))
        return QubitMap({qubit: (up[qubit], down[qubit]) for qubit in up})

    @cached_property
    def preparation_error(self) -> Mapping[int, Estimate[float]]:
        """The probability of preparing the opposite state. Where only `spam_error` is measured, it is a prior's."""
        return self._per_qubit(self._fit.model.columns(PREPARATION))

    @cached_property
    def _unsplit(self) -> frozenset[int]:
        """The qubits of which only the `spam_error` is measured, and not its two parts."""
        qubits = enumerate(self.data.qubits)
        return frozenset(q for i, q in qubits if not spam.is_split(self._fit, self._terms, i))

    def _reported(self, figure: str) -> Mapping[int, Estimate[float]]:
        """The attribute of this name, as reports, tables and pictures give it."""
        own = getattr(self, figure)
        if figure not in ("readout_error", "preparation_error"):
            return own
        return {qubit: self._spam_part(qubit, part) for qubit, part in own.items()}

    def _spam_part(self, qubit: int, part: Estimate[float]) -> Estimate[float]:
        """A part of the `spam_error`, which is undetermined where only the whole is measured."""
        return Estimate(part.value, math.inf) if qubit in self._unsplit else part

    @cached_property
    def _terms(self) -> Terms:
        return Terms(self._fit.model, self._fit.covariance, self.data.qubits, loose=self._fit.loose)

    @cached_property
    def _found(self) -> Terms:
        """The terms to list. Their errors stay finite, since jumps are turned into each other by them."""
        return Terms(self._fit.model, self._fit.covariance, self.data.qubits, self._fit.carried)

    @cached_property
    def _coefficients(self) -> list[tuple[dict, dict]]:
        """The values of the terms found, and their errors."""
        model = self._fit.model
        return [m.without(self._fit.carried).coefficients() for m in (model, model.with_values(self._errors))]

    @cached_property
    def _errors(self) -> NDArray[np.float64]:
        fit = self._fit
        return np.array([spread(fit.covariance, fit.loose, [i], [1]) for i in range(len(fit.covariance))])

    def _per_qubit(self, rows: NDArray[np.int64]) -> Mapping[int, Estimate[float]]:
        """The mean of the parameters `rows[..., position]`."""
        columns = np.atleast_2d(rows).T
        return self._chances(self._terms.linear(own, [1 / len(own)] * len(own)) for own in columns)

    def _chances(self, by_position: Iterable[Estimate[float]]) -> Mapping[int, Estimate[float]]:
        if self._fit.swept:
            by_position = (Estimate(min(max(own.value, 0.0), 1.0), own.stderr) for own in by_position)
        return QubitMap(zip(self.data.qubits, by_position, strict=True))


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ResultAttributes(FitAttributes):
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
