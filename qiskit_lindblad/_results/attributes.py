"""What the result of any likelihood fit knows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from .._data.shots import ShotData
from .._model.lindbladian import Lindbladian
from .._noise.decay import DECAY_SHAPES, DecayShape
from .._noise.standard import PREPARATION, READOUT
from .._support.mapping import FrozenMap, QubitMap
from .derived import decay, spam
from .derived.flaws import fitted_flaws
from .derived.terms import Terms
from .error_bars import Estimate
from .finding import Finding
from .fit_record import Fit, spread
from .quality import Quality
from .table import Tabulated


@dataclass(frozen=True, eq=False, repr=False, init=False)
class FitAttributes(Tabulated):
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
        qubits = enumerate(self.data.qubits)
        return frozenset(q for i, q in qubits if not spam.is_split(self._fit, self._terms, i))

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
