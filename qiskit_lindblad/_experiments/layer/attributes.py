"""What the result of a layer knows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._forward.layers.rule import shared_evenly
from ..._forward.model import Model
from ..._noise.decay import LEAKAGE
from ..._noise.terms import Kind
from ..._pauli.labels import to_label
from ..._results.attributes import FitAttributes
from ..._results.derived import figures
from ..._results.error_bars import Estimate
from ..._results.finding import Finding
from ..._support.mapping import FrozenMap
from .figures import Figures, GateError
from .resets import excess_flips


@dataclass(frozen=True, eq=False, repr=False, init=False)
class LayerAttributes(FitAttributes):
    """The figures of a `LayerResult`, which its reports read."""

    # The qubits of a layer have no one envelope, so only the verdict names their other curves.
    _summarised_shapes = (LEAKAGE,)

    @cached_property
    def infidelity(self) -> Estimate[float]:
        """1 − process fidelity of the whole layer on all measured qubits, without slow noise."""
        return self._figures.infidelity(self._fit.model.terms)[0]

    @property
    def error_per_layered_gate(self) -> Estimate[float] | None:
        """4/5 · (1 − F^(1/n)), as IBM defines it, for the process fidelity F and n two-qubit gates; or `None`."""
        if not (count := sum(len(qubits) == 2 for qubits in self.gates)):
            return None
        fidelity = max(1 - self.infidelity.value, 1e-300)
        each = fidelity ** (1 / count)
        return Estimate(1 - each, each / count / fidelity * self.infidelity.stderr) * (4 / 5)

    @cached_property
    def corrected_infidelity(self) -> Estimate[float]:
        """What `infidelity` becomes with the `rz` gates of `corrected_layer`."""
        undone = {term for term, *_ in self._figures.corrections()}
        return self._figures.infidelity(term for term in self._fit.model.terms if term not in undone)[0]

    @cached_property
    def gates(self) -> Mapping[tuple[int, ...], GateError]:
        """The error of each gate and of each spectator, by its physical qubits in the gate's order."""
        gates = {gate.qubits: gate for gate in self._figures.gates()}
        unknown = Estimate(0.0, math.inf)
        for qubit, excess in self._excess_flips.items():
            preparation = self.preparation_error[qubit]
            flips = Estimate(excess.value + preparation.value, math.hypot(excess.stderr, preparation.stderr))
            gates[qubit,] = replace(
                gates[qubit,], infidelity=flips, coherent=unknown, incoherent=unknown, flips=flips
            )
        return FrozenMap(gates)

    @cached_property
    def unexpected(self) -> tuple[Finding, ...]:
        """The terms that reach beyond one gate, those of coupled qubits last; and unusual noise within one."""
        return tuple(self._figures.unexpected())

    @cached_property
    def rate_sums(self) -> Mapping[tuple[str, ...], Estimate[float]]:
        """What is measured of the rates a_PP: their sums over the labels that the layer turns into each other."""
        own = self._figures
        width = self.data.num_qubits
        members = defaultdict(list)
        for term in own.rates:
            members[own.clifford.relatives(term.left)].append(term)
        return FrozenMap(
            {
                tuple(to_label(pauli, width) for pauli in strings): own.combine(dict.fromkeys(terms, 1))
                for strings, terms in members.items()
            }
        )

    @cached_property
    def slow_noise(self) -> Mapping[int, Estimate[float]]:
        """For the qubits that have it, the rms in radians of a phase per layer that changes from shot to shot."""
        variances = figures.slow_variances(self._terms, self._fit)
        return FrozenMap(
            {qubit: figures.slow_frequency(own) * (2 * math.pi) for qubit, own in variances.items()}
        )

    @cached_property
    def typical_detection_limits(self) -> Mapping[int, float]:
        """By weight, the h_P in radians from which a typical coherent term would have been found."""
        return FrozenMap({int(weight): limit for weight, limit in self._fit.detection_limits.items()})

    @property
    def depth(self) -> int:
        """The most repetitions of the layer that were fitted."""
        return round(self._fit.window)

    @cached_property
    def _excess_flips(self) -> dict[int, Estimate[float]]:
        """By physical qubit, for those that are reset."""
        positions = sorted(self._figures.clifford.reset)
        return {self.data.qubits[position]: excess_flips(self.data, position) for position in positions}

    @cached_property
    def _figures(self) -> Figures:
        return Figures(self._fit, self.data)

    @cached_property
    def _coefficients(self) -> list[tuple[dict, dict]]:
        """A rate that the layer turns into others has its even share of their sum, and is undetermined."""
        model = self._fit.model
        own = self._figures
        shares = shared_evenly(model, own.found, own.clifford)
        values = {term: model.values[column] * share for term, (column, share) in shares.items()}
        errors = [
            np.inf if t.kind == Kind.RATE and share < 1 else self._errors[column]
            for t, (column, share) in shares.items()
        ]
        single = Model.from_terms(model.width, values)
        return [single.coefficients(), single.coefficients(np.array(errors))]
