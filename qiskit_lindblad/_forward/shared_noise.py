"""Slow frequency noise that qubits share.

Each qubit's own part of the noise is already in its prepared state. What remains is the covariance χ_ij(t) of the
Gaussian phases of two qubits. It multiplies the part of an observable that raises or lowers qubit i by s_i = ±1 with

    f(s) = exp(−Σ χ_ij s_i s_j).

For one pair, that maps XX to cosh(χ) XX + sinh(χ) YY. In general the observable mixes with those in which an even
number of its X and Y are rotated by π/2. This is exact if the dynamics are symmetric about Z.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._data.scaled_settings import ScaledSettings
from .._noise.decay import SHARED_DECAYS, Curve, curves_among
from .._pauli.labels import Pauli, X, Y, Z
from .model import Model
from .overlap import OwnFactors, States
from .requests import Request, Response

# Beyond this covariance nothing is left of either qubit's coherence.
_LARGEST = 20.0
# A weight that is only rounding.
_NO_WEIGHT = 1e-12

Evolve = Callable[[Sequence[Request]], list[Response]]


class _Covariance(NamedTuple):
    """χ of one pair in each setting, and its derivatives `[setting, parameter]` by the parameters `columns`."""

    pair: tuple[int, ...]
    value: NDArray[np.float64]
    slopes: NDArray[np.float64]
    columns: list[int]

    @classmethod
    def of(cls, curve: Curve, model: Model, settings: ScaledSettings) -> _Covariance:
        block = SHARED_DECAYS[SHARED_DECAYS.index(curve.block)]
        time_scale, _, *columns = (model.index[key] for key in curve.keys)
        # Where only one of the two is echoed, their phases are uncorrelated.
        times = np.minimum(*(block.exposed_times(settings, qubit) for qubit in curve.support))
        functions = block.functions(times, model.values[time_scale])
        value = np.clip(functions @ model.values[columns], -_LARGEST, _LARGEST)
        return cls(curve.support, value, functions, columns)


class SharedNoise:
    """The covariances of one model in some settings.

    Where χ is large, f is large and the states' coherences are tiny, so that small errors of either would dominate.
    So each qubit's coherence is raised by the exponent Σ_j |χ_ij|/2, which f takes back. Both then stay below one.
    """

    def __init__(self, model: Model, settings: ScaledSettings) -> None:
        curves = [curve for curve in curves_among(model.nuisances) if curve.block in SHARED_DECAYS]
        self._covariances: dict[tuple[int, ...], list[_Covariance]] = {}
        self._exponents: dict[int, NDArray[np.float64]] = {}
        for covariance in (_Covariance.of(curve, model, settings) for curve in curves):
            self._covariances.setdefault(covariance.pair, []).append(covariance)
            if covariance.value.any():
                for qubit in covariance.pair:
                    self._exponents[qubit] = self._exponents.get(qubit, 0) + np.abs(covariance.value) / 2

    def raised(self, states: States) -> States:
        """The states to evolve for an observable that feels the noise."""
        if not self._exponents:
            return states
        own = states.own if states.own.coherence.size else OwnFactors.neutral(*states.prepared.shape)
        coherence = own.coherence.copy()
        for qubit, exponent in self._exponents.items():
            coherence[qubit] *= np.exp(exponent)
        return states._replace(own=own._replace(coherence=coherence))

    def felt_by(self, observable: Pauli) -> list[_Covariance]:
        """The covariances of the pairs on which the observable has two transverse letters."""
        if not self._covariances:
            return []
        transverse = [qubit for qubit, code in observable if code != Z]
        return [own for pair in combinations(transverse, 2) for own in self._covariances.get(pair, ())]

    def respond(self, requests: Sequence[Request], evolve: Evolve, means_of: Evolve | None) -> list[Response]:
        """The responses with the noise. The two functions give them without it, from the `raised` states.

        A rotated observable without weight, as at χ = 0, counts only in the derivatives by χ. `means_of` spares its
        Jacobian, and is None if no derivative is wanted.
        """
        mixtures = [self._mixture(request) for request in requests]
        weighted = _each_once([part for own in mixtures for part in own.parts(own.is_weighted)], evolve)
        bare = [part for own in mixtures for part in own.parts(own.is_sloped & ~own.is_weighted)]
        means = _each_once(bare, means_of) if means_of else None
        return [own.response(weighted, means) for own in mixtures]

    def _mixture(self, request: Request) -> _Mixture:
        observable, rows = request
        covariances = self.felt_by(observable)
        qubits = sorted({qubit for own in covariances for qubit in own.pair})
        signs = np.array([*product((1, -1), repeat=len(qubits))])
        # s_i s_j as `[pair, s]`, and f as `[row, s]`.
        products = np.array(
            [signs[:, [qubits.index(q) for q in own.pair]].prod(axis=1) for own in covariances]
        )
        raised = sum(self._exponents[q][rows] for q, code in observable if code != Z and q in self._exponents)
        exponents = np.column_stack([own.value[rows] for own in covariances]) @ products
        f = np.exp(-exponents - np.reshape(raised, (-1, 1)))

        # The weight of the observable with the qubits A rotated is (−1)^(|A|/2) times the mean of f Π_A s.
        subsets = [members for members in signs < 0 if members.sum() % 2 == 0]
        rotated = [_rotated(observable, np.compress(members, qubits).tolist()) for members in subsets]
        characters = np.array(
            [
                sign * (-1) ** (members.sum() // 2) * signs[:, members].prod(axis=1) / len(signs)
                for members, (sign, _) in zip(subsets, rotated, strict=True)
            ]
        )
        return _Mixture(rows, covariances, [other for _, other in rotated], products, f, characters)


class _Mixture:
    """One request as a sum of its `rotated` observables."""

    def __init__(
        self,
        rows: NDArray[np.int64],
        covariances: list[_Covariance],
        rotated: list[Pauli],
        products: NDArray,
        f: NDArray[np.float64],
        characters: NDArray[np.float64],
    ) -> None:
        self._rows = rows
        self._covariances = covariances
        self._rotated = rotated
        self._products = products
        self._f = f
        self._characters = characters
        self._weights = f @ characters.T
        self.is_weighted = np.asarray((abs(self._weights) > _NO_WEIGHT).any(axis=0))
        # The observable itself says which terms and qubits the response rests on.
        self.is_weighted[0] = True
        # The weights' derivatives by one χ are those of the observables with that pair rotated too.
        meets = abs((characters[self.is_weighted, None] * products) @ characters.T) > _NO_WEIGHT
        self.is_sloped = meets.any(axis=(0, 1))

    def parts(self, chosen: NDArray[np.bool_]) -> list[Request]:
        return [Request(self._rotated[i], self._rows) for i in np.flatnonzero(chosen)]

    def response(self, weighted: Iterator[Response], bare: Iterator[Response] | None) -> Response:
        """It takes its `parts` from the two iterators."""
        parts = {i: next(weighted) for i in np.flatnonzero(self.is_weighted)}
        means = np.zeros(self._weights.shape)
        for i in np.flatnonzero(self.is_weighted | self.is_sloped):
            means[:, i] = parts[i].means if i in parts else next(bare).means if bare else 0
        components = self._f * (means @ self._characters)

        blocks = [part.jacobian * self._weights[:, [i]].astype(np.float32) for i, part in parts.items()]
        for own, pattern in zip(self._covariances, self._products, strict=True):
            blocks.append(-(components @ pattern)[:, None] * own.slopes[self._rows])
        columns = [part.columns for part in parts.values()] + [own.columns for own in self._covariances]
        return Response(
            components.sum(axis=1),
            np.hstack(blocks, dtype=np.float32),
            np.concatenate(columns),
            np.unique(np.concatenate([part.terms for part in parts.values()])),
            np.unique(np.concatenate([part.qubits for part in parts.values()])),
            sum(part.work for part in parts.values()),
        )


def _each_once(requests: Sequence[Request], evolve: Evolve) -> Iterator[Response]:
    """The responses in order. One integration serves all the requests for an observable."""
    asked = defaultdict[Pauli, list[NDArray]](list)
    for observable, rows in requests:
        asked[observable].append(rows)
    joined = [Request(observable, np.unique(np.concatenate(own))) for observable, own in asked.items()]
    found = dict(zip(asked, zip(joined, evolve(joined), strict=True), strict=True))
    for observable, rows in requests:
        request, whole = found[observable]
        places = np.searchsorted(request.rows, rows)
        work = whole.work / len(asked[observable])
        yield whole._replace(means=whole.means[places], jacobian=whole.jacobian[places], work=work)


def _rotated(observable: Pauli, qubits: list[int]) -> tuple[int, Pauli]:
    """The sign and the string that X → Y and Y → −X on these qubits make of the observable."""
    sign = (-1) ** sum(code == Y for qubit, code in observable if qubit in qubits)
    return sign, tuple((qubit, X + Y - code if qubit in qubits else code) for qubit, code in observable)
