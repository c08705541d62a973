"""The response of an observable among many ZZ partners, from the closed forms of `product`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ..._pauli.labels import Pauli
from ..parameters.terms import Kind, Term
from ..tuning import TUNING
from .evolution import Response
from .inputs import Inputs
from .product import ALONG, LOWERED, RAISED, Couplings, Letters, Product, exact_parts, weak_parts

# The step of a derivative by differences, in double precision.
_STEP = 1e-6
# A direction (x, y, z) as multiples of these operators.
_OPERATORS = {
    ALONG: np.array([0, 0, 1]),
    RAISED: np.array([0.5, -0.5j, 0]),
    LOWERED: np.array([0.5, 0.5j, 0]),
}
_HEAVIEST = 6


class DenseCouplings:
    """What the observables of one model share."""

    def __init__(self, inputs: Inputs) -> None:
        model = inputs.model
        self.partners: list[set[int]] = [set() for _ in range(model.width)]
        for term, qubits in zip(model.terms, model.supports, strict=False):
            for qubit in qubits if term.only_z else ():
                self.partners[qubit].update(qubits)
        self.possible = max(map(len, self.partners)) > TUNING.dense_partners / 2
        if not self.possible:
            return
        self.couplings, values = Couplings.of(model), np.append(model.values, 0)
        # How far each qubit is from the closed form, in radians.
        self.doubt = np.zeros(model.width)
        for column, term in enumerate(model.terms):
            # A qubit's own noise departs from it only by a_XX − a_YY, which is small and averages out.
            if len(term.support) > _HEAVIEST or not (exact_parts(term) or term.is_idle):
                size = np.inf if len(term.support) > _HEAVIEST else abs(values[column]) * inputs.horizon
                np.maximum.at(self.doubt, list(term.support), size)

    def around(self, observable: Pauli) -> NDArray[np.int64] | None:
        """The observable's qubits and then their partners, if those are many and the closed form holds there."""
        own = [qubit for qubit, _ in observable]
        others = sorted(set().union(*(self.partners[qubit] for qubit in own)) - set(own))
        if (
            len(others) < TUNING.dense_partners
            or len(own) > 3
            or self.doubt[own + others].max() > TUNING.weak_term
        ):
            return None
        return np.array(own + others)


def respond_densely(
    inputs: Inputs,
    couplings: Couplings,
    qubits: NDArray[np.int64],
    observable: Pauli,
    rows: NDArray[np.int64],
    near: Sequence[int],
) -> Response:
    """As `Evolution.respond`, where `qubits` start with those of the observable."""
    means, slopes = np.zeros(len(rows)), defaultdict[int, NDArray](lambda: np.zeros(len(rows), np.float32))
    couplings = couplings.among(qubits)
    for echoed in (False, True):
        if not len(part := np.flatnonzero(inputs.circuits.echoes[rows] == echoed)):
            continue
        delays = _Delays(inputs, couplings, qubits, rows[part], echoed, near)
        for operators, weight, tilts in _measured(inputs, observable):
            # What is there only through a tilted pulse is too small to need derivatives of its own.
            value, own = delays.evolve(operators, thorough=abs(weight) > 0.2)
            means[part] += (weight * value).real
            for column, slope in own.items():
                slopes[column][part] += (weight * slope).real
            for column, slope in tilts.items():
                slopes[column][part] += (slope * value).real
    terms = np.array([column for column in slopes if column < len(inputs.sizes)], np.int64)
    for column in terms.tolist():
        means += inputs.deviation(column, rows) * slopes[column]
    columns = [c for c in slopes if c >= len(inputs.sizes) or inputs.wanted[c]]
    jacobian = np.array([slopes[column] for column in columns], np.float32).reshape(-1, len(rows)).T.copy()
    acting = np.unique(np.concatenate([inputs.model.touching[qubit] for qubit, _ in observable]))
    return Response(
        means,
        jacobian,
        np.array(columns, np.int64),
        acting[acting < len(inputs.sizes)],
        qubits,
        10.0 * jacobian.size,
    )


def _measured(inputs: Inputs, observable: Pauli) -> Iterator[tuple[Letters, complex, dict[int, complex]]]:
    """What is really measured, as the real part of a sum of operators, with each weight and its derivatives."""
    turns = inputs.circuits.measurement
    for operators in product(_OPERATORS, repeat=len(observable)):
        # Of two conjugates, the one that begins with σ+ stands for both.
        if (first := next((operator for operator in operators if operator != ALONG), ALONG)) == LOWERED:
            continue
        parts = [
            _OPERATORS[o] @ turns.matrices[q, :, code - 1]
            for o, (q, code) in zip(operators, observable, strict=True)
        ]
        twice, tilts = 1 + (first == RAISED), {}
        for j, (qubit, code) in enumerate(observable if inputs.differentiate else ()):
            rest = twice * np.prod(parts[:j] + parts[j + 1 :])
            for k in range(turns.starts[qubit], turns.starts[qubit + 1] if abs(rest) > 0.1 else 0):
                tilts[int(turns.columns[k])] = rest * (
                    _OPERATORS[operators[j]] @ turns.slopes[k, :, code - 1]
                )
        if abs(weight := twice * np.prod(parts)) > inputs.tolerance or tilts:
            yield operators, complex(weight), tilts


class _Delays:
    """The rows with an echo, or those without."""

    def __init__(
        self,
        inputs: Inputs,
        couplings: Couplings,
        qubits: NDArray,
        rows: NDArray,
        echoed: bool,
        near: Sequence[int],
    ) -> None:
        self.inputs, self.couplings, self.qubits, self.echoed = inputs, couplings, qubits, echoed
        self.slot = {qubit: slot for slot, qubit in enumerate(qubits.tolist())}
        self.kicked = [qubit for qubit in near if echoed and qubit in inputs.kicked and qubit in self.slot]
        times, self.delay = np.unique(inputs.times[rows], return_inverse=True)
        self.times, states = times[:, None], inputs.circuits.states
        self.kinds = states.first[rows] + states.prepared[qubits][:, rows]
        self.bloch = states.bloch[qubits[:, None], self.kinds]

    def evolve(self, operators: Letters, *, thorough: bool) -> tuple[NDArray, dict[int, NDArray]]:
        """The mean of an operator on the first qubits, and its derivatives by the parameters."""
        start = Product.of(len(self.qubits), tuple(range(len(operators))), operators)
        end = self._through(start, self.couplings, self.times)
        value, slopes = end.mean(self.bloch, self.delay), defaultdict[int, NDArray](float)
        if not thorough:
            return value, slopes
        if self.inputs.differentiate or self.inputs.drifts or self.inputs.circuits.states.slopes.size:
            for column, slope in self._exact_slopes(start, end, value):
                slopes[column] = slopes[column] + slope
        for column, slope in self._weak_slopes(start, len(operators)):
            value, slopes[column] = value + self.inputs.model.values[column] * slope, slopes[column] + slope
        for qubit in self.kicked:
            turns = self.inputs.circuits.echo
            value = value + (kicks := self._kicks(start, qubit)) @ _axis(turns.matrices[qubit])
            for k in range(turns.starts[qubit], turns.starts[qubit + 1]):
                slopes[int(turns.columns[k])] = kicks @ _axis(turns.slopes[k])
        return value, slopes

    def _through(self, start: Product, couplings: Couplings, times: NDArray) -> Product:
        if not self.echoed:
            return start.waited(couplings, times)
        return start.waited(couplings, times / 2).flipped().waited(couplings, times / 2)

    def _exact_slopes(self, start: Product, end: Product, value: NDArray) -> Iterator[tuple[int, NDArray]]:
        inputs, couplings, signs, z = self.inputs, self.couplings, start.signs, self.bloch[:, :, 2]

        def factors(table: Product) -> NDArray:
            return table.alpha[:, 0].T[:, self.delay] + table.beta[:, 0].T[:, self.delay] * z

        def moved(**changes: NDArray) -> NDArray:
            """The derivative `[slot, row]` through each qubit's own factor."""
            other = self._through(start, couplings._replace(**changes), self.times)
            return (
                others
                * factors(other._replace(alpha=other.alpha - end.alpha, beta=other.beta - end.beta))
                / _STEP
            )

        coherences, whole = end.coherences(self.bloch), factors(end)
        bare = end.factor[self.delay, 0] * _all_but_one(whole)
        others, times = bare * coherences.prod(axis=0), self.times[self.delay, 0]
        by_name = {name: moved(**{name: getattr(couplings, name) + _STEP}) for name in ("relaxation", "push")}
        if signs.any():
            by_name["shifts"] = moved(shifts=couplings.shifts + _STEP * signs[:, None] / (signs @ signs))
        for column in np.unique(np.concatenate([inputs.model.touching[q] for q in self.slot])).tolist():
            if column >= len(inputs.sizes) or not self.slot.keys() >= {*inputs.model.supports[column]}:
                continue
            for name, qubits, factor in exact_parts(inputs.model.terms[column]):
                i, j = self.slot[qubits[0]], self.slot[qubits[-1]]
                if name == "fields" and signs[i] and not self.echoed:
                    yield column, 2j * factor * signs[i] * times * value
                elif name == "dephasing" and signs[i] and signs[j]:
                    yield column, -factor * (2 - (i == j)) * signs[i] * signs[j] * times * value
                elif name == "shifts" and bool(signs[i]) != bool(signs[j]):
                    yield column, factor * (signs[i] + signs[j]) * by_name[name][j if signs[i] else i]
                elif name in ("relaxation", "push") and (signs.any() or start.beta[0, 0, i]) and not signs[i]:
                    yield column, factor * by_name[name][i]

        later = self._through(start, couplings, self.times + _STEP)
        speed = (later.factor[self.delay, 0] * factors(later).prod(axis=0) - bare[0] * whole[0]) / _STEP
        for column, shift in zip(inputs.shift_columns.tolist(), inputs.circuits.shifts, strict=True):
            yield column, shift * speed * coherences.prod(axis=0)
        states, across = inputs.circuits.states, iter(_all_but_one(coherences) * bare[0] * whole[0])
        for slot, qubit in enumerate(self.qubits.tolist()):
            sign = end.signs[slot]
            gradient, axes = (
                (next(across), [1, 1j * sign, 0])
                if sign
                else (others[slot] * end.beta[self.delay, 0, slot], [0, 0, 1])
            )
            for source in np.flatnonzero((states.columns[qubit] >= 0) & (states.along_z[qubit] | bool(sign))):
                yield (
                    int(states.columns[qubit, source]),
                    gradient * (states.slopes[qubit, source] @ axes)[self.kinds[slot]],
                )

    def _weak_slopes(self, start: Product, measured: int) -> Iterator[tuple[int, NDArray]]:
        """Of the terms on the observable's own qubits. On a partner they would be weak twice over."""
        inputs, model, signs = self.inputs, self.inputs.model, start.signs
        speed = 4 * (
            np.abs(self.couplings.fields[:measured]).sum()
            + np.linalg.norm(self.couplings.shifts[:measured], axis=1).sum()
        )
        nodes, weights = _nodes(8 * (1 + int(speed * self.times.max() / 16)))
        span = self.times / (1 + self.echoed)
        # What acts in the half next to the measurement has the other half still before it.
        stages = [start.waited(self.couplings, span * nodes)]
        if self.echoed:
            stages.append(start.waited(self.couplings, span).flipped().waited(self.couplings, span * nodes))

        @cache
        def integral(stage: int, slots: Letters, before: Letters, after: Letters) -> NDArray:
            kicked = stages[stage].replaced(slots, before, after)
            if not kicked.factor.any():
                return np.zeros(len(self.delay))
            end = kicked.waited(self.couplings, span * (1 - nodes))
            end = end.flipped().waited(self.couplings, span) if stage < self.echoed else end
            return end._replace(factor=end.factor * span * weights).mean(self.bloch, self.delay)

        for column in np.unique(np.concatenate([model.touching[q] for q in self.qubits[:measured]])).tolist():
            if column >= len(inputs.sizes) or not (inputs.wanted[column] or model.values[column]):
                continue
            if not self.slot.keys() >= {*model.supports[column]}:
                continue
            slots = tuple(self.slot[qubit] for qubit in model.supports[column])
            for stage in range(len(stages)):
                own = tuple(((-1) ** stage * signs[list(slots)]).tolist())
                for before, after, factor in weak_parts(model.terms[column], own):
                    yield column, factor * integral(stage, slots, before, after)

    def _kicks(self, start: Product, qubit: int) -> NDArray:
        """The derivatives `[row, axis]` by a small turn of one qubit after the echo."""
        half, slot = start.waited(self.couplings, self.times / 2), self.slot[qubit]
        kicks = np.zeros((len(self.delay), 3), complex)
        for axis in range(3):
            term = Term(Kind.HAMILTONIAN, ((0, axis + 1),))
            parts = weak_parts(term, (int(start.signs[slot]),))
            turning = [
                ((o,), (o,), 2j * start.signs[slot])
                for o in (RAISED, LOWERED)
                if axis == 2 and start.signs[slot] == 5 - 2 * o
            ]
            for before, after, factor in (*parts, *turning):
                end = half.replaced((slot,), before, after).flipped().waited(self.couplings, self.times / 2)
                kicks[:, axis] += factor / 2 * end.mean(self.bloch, self.delay)
        kicks[:, :2] *= self.inputs.circuits.half_coherence[qubit, self.kinds[slot], None]
        return kicks


def _axis(matrix: NDArray) -> NDArray:
    """The small turn whose transpose is `matrix`, as a vector."""
    return (matrix[[1, 2, 0], [2, 0, 1]] - matrix[[2, 0, 1], [1, 2, 0]]) / 2


def _all_but_one(factors: NDArray) -> NDArray:
    """For each entry along the first axis, the product of the others."""
    result, after = np.ones_like(factors), np.ones(factors.shape[1], complex)
    for i in range(1, len(factors)):
        result[i] = result[i - 1] * factors[i - 1]
    for i in range(len(factors) - 1, 0, -1):
        after *= factors[i]
        result[i - 1] *= after
    return result


@cache
def _nodes(count: int) -> tuple[NDArray, NDArray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
