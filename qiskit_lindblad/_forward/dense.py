"""The response of an observable among many ZZ partners.

A light cone would need 2^d strings for d partners. `product.py` has a closed form instead. Here it is differentiated
by the terms, the delay and the prepared states, and the weak terms and faulty pulses are added to first order.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from .._kernels import kernel
from .._noise.terms import Kind, Term
from .._pauli.labels import Pauli
from .._tuning import TUNING
from .inputs import Inputs
from .overlap import States
from .product import (
    ALONG,
    LOWERED,
    RAISED,
    Couplings,
    Letters,
    Product,
    exact_parts,
    factor_slopes,
    weak_parts,
)
from .requests import Request, Response

# The step of a derivative by differences, in double precision.
_STEP = 1e-6
# A direction (x, y, z) as multiples of these operators.
_OPERATORS = {
    ALONG: np.array([0, 0, 1]),
    RAISED: np.array([0.5, -0.5j, 0]),
    LOWERED: np.array([0.5, 0.5j, 0]),
}
# The couplings that act through one qubit's own factor. Shifts come twice: beside a plain σ±, and an echoed one.
_LOCAL = ("relaxation", "push", "shifts")

# Some parameters, and the derivatives `[parameter, row]` by them.
Slopes = tuple[NDArray[np.int64], NDArray]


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
        self._model = model
        values = np.append(model.values, 0)
        # How far each qubit is from the closed form, in radians.
        self.departure = np.zeros(model.width)
        for column, term in enumerate(model.terms):
            # A qubit's own noise departs from it only by a_XX − a_YY, which is small and averages out.
            if len(term.support) > TUNING.dense_partners or not (exact_parts(term) or term.is_idle):
                size = (
                    np.inf
                    if len(term.support) > TUNING.dense_partners
                    else abs(values[column]) * inputs.horizon
                )
                np.maximum.at(self.departure, list(term.support), size)

    @cached_property
    def couplings(self) -> Couplings:
        return Couplings.of(self._model)

    def around(self, observable: Pauli) -> NDArray[np.int64] | None:
        """The observable's qubits and then their partners, if those are many and the closed form holds there."""
        own = [qubit for qubit, _ in observable]
        others = sorted(set().union(*(self.partners[qubit] for qubit in own)) - set(own))
        if (
            len(others) < TUNING.dense_partners
            or len(own) > 3
            or self.departure[own + others].max() > TUNING.negligible_change
        ):
            return None
        return np.array(own + others)


def respond_densely(
    inputs: Inputs,
    couplings: Couplings,
    qubits: NDArray[np.int64],
    requests: Sequence[Request],
    near: Sequence[int],
) -> list[Response]:
    """As `Evolution.respond`, for observables on the same qubits, with which `qubits` start."""
    rows = np.concatenate([own for _, own in requests])
    counts = [len(own) for _, own in requests]
    asking = np.repeat(np.arange(len(requests)), counts)
    couplings = couplings.among(qubits)
    weights = defaultdict[Letters, NDArray](lambda: np.zeros(len(requests), np.complex64))
    tilts = defaultdict[Letters, dict[int, NDArray]](dict)
    for i, (observable, _) in enumerate(requests):
        for operators, weight, own in _measured(inputs, observable):
            weights[operators][i] = weight
            for column, slope in own.items():
                tilts[operators].setdefault(column, np.zeros(len(requests), complex))[i] = slope

    means = np.zeros(len(rows))
    pieces = list[tuple[NDArray, NDArray, NDArray]]()
    row_cycles = inputs.settings.cycle_index[rows]
    cycles = np.unique(row_cycles).tolist()
    for (operators, weight), cycle, thorough in product(weights.items(), cycles, (True, False)):
        # What is there only through a tilted pulse is too small to need derivatives of its own.
        taking = (
            np.abs(weight) > 0.2
            if thorough
            else (np.abs(weight) <= 0.2) & (weight.astype(bool) | bool(tilts[operators]))
        )
        if not len(part := np.flatnonzero(taking[asking] & (row_cycles == cycle))):
            continue
        value, slopes = _Delays(inputs, couplings, qubits, rows[part], cycle, near).evolve(
            operators, thorough=thorough
        )
        means[part] += (weight[asking[part]] * value).real
        pieces += [(columns, part, (weight[asking[part]] * block).real) for columns, block in slopes]
        pieces += [
            (np.array([c]), part, (slope[asking[part]] * value).real[None])
            for c, slope in tilts[operators].items()
        ]

    columns = np.unique(np.concatenate([np.empty(0, np.int64), *(own for own, _, _ in pieces)]))
    jacobian = np.zeros((len(rows), len(columns)), np.float32)
    terms = len(inputs.sizes)
    for some, part, block in pieces:
        _add_block(jacobian, part, np.searchsorted(columns, some), np.ascontiguousarray(block, np.float32))
    means += inputs.drift_effect(jacobian, columns, rows)
    wanted = np.append(inputs.wanted, True)[np.minimum(columns, terms)]
    jacobian = jacobian if wanted.all() else jacobian.compress(wanted, axis=1)
    ends = np.cumsum(counts)[:-1]
    acting = _terms_on(inputs, qubits[: len(requests[0].observable)])
    return [
        Response(own, block, columns[wanted], acting, qubits, 10.0 * block.size)
        for own, block in zip(np.split(means, ends), np.split(jacobian, ends), strict=True)
    ]


def _terms_on(inputs: Inputs, qubits: NDArray[np.int64]) -> NDArray[np.int64]:
    columns = np.unique(np.concatenate([inputs.model.touching[qubit] for qubit in qubits]))
    return columns[columns < len(inputs.sizes)]


@kernel
def _states_of(states: States, qubits: NDArray, rows: NDArray) -> tuple:
    """The kinds `[slot, row]` and the Bloch vectors `[slot, row, axis]`."""
    kinds = np.empty((len(qubits), len(rows)), np.int64)
    bloch = np.empty((len(qubits), len(rows), 3), np.float32)
    for slot, qubit in enumerate(qubits):
        prepared = states.prepared[qubit]
        vectors = states.bloch[qubit]
        for i, row in enumerate(rows):
            kind = kinds[slot, i] = states.first[np.uint64(row)] + prepared[np.uint64(row)]
            for axis in range(3):
                bloch[slot, i, axis] = vectors[kind, axis]
            if states.own.coherence.size:
                coherence = complex(vectors[kind, 0], vectors[kind, 1]) * states.own.coherence[qubit, row]
                bloch[slot, i, 0] = coherence.real
                bloch[slot, i, 1] = coherence.imag
                bloch[slot, i, 2] *= states.own.polarisation[qubit, row]
    return kinds, bloch


@kernel
def _add_block(jacobian: NDArray, rows: NDArray, lanes: NDArray, block: NDArray) -> None:
    for i, row in enumerate(rows):
        for k, lane in enumerate(lanes):
            jacobian[row, lane] += block[k, i]


def _measured(inputs: Inputs, observable: Pauli) -> Iterator[tuple[Letters, complex, dict[int, complex]]]:
    """What is really measured, as the real part of a sum of operators, with each weight and its derivatives."""
    rotations = inputs.pulses.measurement
    for operators in product(_OPERATORS, repeat=len(observable)):
        # Of two conjugates, the one that begins with σ+ stands for both.
        if (first := next((operator for operator in operators if operator != ALONG), ALONG)) == LOWERED:
            continue
        parts = [
            _OPERATORS[o] @ rotations.matrices[q, :, code - 1]
            for o, (q, code) in zip(operators, observable, strict=True)
        ]
        twice = 2 if first == RAISED else 1
        tilts = {}
        for j, (qubit, code) in enumerate(observable if inputs.differentiate else ()):
            rest = twice * np.prod(parts[:j] + parts[j + 1 :])
            for k in range(rotations.starts[qubit], rotations.starts[qubit + 1] if abs(rest) > 0.1 else 0):
                tilts[int(rotations.columns[k])] = rest * (
                    _OPERATORS[operators[j]] @ rotations.slopes[k, :, code - 1]
                )
        if abs(weight := twice * np.prod(parts)) > inputs.tolerance or tilts:
            yield operators, complex(weight), tilts


class _Delays:
    """The rows of one cycle."""

    def __init__(
        self,
        inputs: Inputs,
        couplings: Couplings,
        qubits: NDArray,
        rows: NDArray,
        cycle: int,
        near: Sequence[int],
    ) -> None:
        self.inputs = inputs
        self.couplings = couplings
        self.qubits = qubits
        self.echoed = inputs.settings.cycles[cycle].has_echo
        self.flips = inputs.settings.echo_patterns[cycle, qubits]
        self.slot = {qubit: slot for slot, qubit in enumerate(qubits.tolist())}
        self.kicked = [qubit for qubit in near if qubit in inputs.kicked and qubit in qubits[self.flips]]
        times, self.delay = np.unique(inputs.times[rows], return_inverse=True)
        self.times = times[:, None]
        states = inputs.states
        self.rows = rows
        self.kinds, self.bloch = _states_of(states, qubits, rows)

    def evolve(self, operators: Letters, *, thorough: bool) -> tuple[NDArray, list[Slopes]]:
        """The mean of an operator on the first qubits, and its derivatives."""
        inputs = self.inputs
        start = Product.of(len(self.qubits), tuple(range(len(operators))), operators)
        end = self._through(start, self.couplings, self.times)
        value = end.mean(self.bloch, self.delay)
        slopes = list[Slopes]()
        if not thorough:
            return value, slopes
        if inputs.differentiate or inputs.drifts or inputs.states.slopes.size:
            slopes += self._exact_slopes(start, end, value)
        for factors, integral in self._weak_parts(start, len(operators)):
            columns = np.array([*factors])
            weights = np.array([*factors.values()], np.complex64)
            value = value + inputs.model.values[columns] @ weights * integral
            slopes.append((columns, weights[:, None] * integral))
        for qubit in self.kicked:
            rotations = inputs.pulses.echo
            kicks = self._kicks(start, qubit)
            own = slice(rotations.starts[qubit], rotations.starts[qubit + 1])
            value = value + kicks @ _axis(rotations.matrices[qubit])
            slopes.append(
                (rotations.columns[own], np.array([kicks @ _axis(slope) for slope in rotations.slopes[own]]))
            )
        return value, slopes

    def _through(self, start: Product, couplings: Couplings, times: NDArray) -> Product:
        if not self.echoed:
            return start.waited(couplings, times)
        return start.waited(couplings, times / 2).flipped(self.flips).waited(couplings, times / 2)

    def _exact_slopes(self, start: Product, end: Product, value: NDArray) -> Iterator[Slopes]:
        """The derivatives of the closed form, value = factor · Π⟨σ±⟩ · Π(α + βz)."""
        later = self._through(start, self.couplings, self.times + _STEP)
        coherences = end.coherences(self.bloch)
        factor = end.factor[self.delay, 0]
        tables = self._factor_tables(start, end, later)
        whole, by_table = factor_slopes(tables, self.bloch, self.delay, factor * coherences.prod(axis=0))
        *by_coupling, by_time, by_state = by_table

        yield from self._slopes_by_terms(start, value, np.array(by_coupling))
        if self.inputs.differentiate:
            growth = ((later.factor - end.factor) / _STEP)[self.delay, 0] * coherences.prod(axis=0) * whole
            halves = 2 if self.echoed else 1
            by_delay = by_time.sum(axis=0) + growth
            yield self.inputs.delays.shift_columns, halves * self.inputs.delays.shifts[:, None] * by_delay
        # Where a qubit holds σ±, its state enters by that coherence and not by z.
        for j, slot in enumerate(np.flatnonzero(start.signs)):
            by_state[slot] = factor * whole * np.delete(coherences, j, axis=0).prod(axis=0)
        yield self._slopes_by_states(end, by_state)

    def _factor_tables(self, start: Product, end: Product, later: Product) -> NDArray[np.complex64]:
        """Each qubit's α and β, and their derivatives by each of the `_LOCAL` couplings, by time and by z."""
        couplings = self.couplings
        # The shifts of the σ± that keep their sign, and of those that the echo reverses.
        signs = (start.signs[:, None] * (self.flips == is_flipped)[:, None] for is_flipped in (False, True))
        shifts = (couplings.shifts + _STEP * own / (np.abs(own).sum() or 1) for own in signs)
        nudged = (
            couplings._replace(relaxation=couplings.relaxation + _STEP),
            couplings._replace(push=couplings.push + _STEP),
            *(couplings._replace(shifts=own) for own in shifts),
        )
        moved = [*(self._through(start, other, self.times) for other in nudged), later]
        present = np.array([end.alpha, end.beta])
        slopes = [(np.array([other.alpha, other.beta]) - present) / _STEP for other in moved]
        by_z = np.array([end.beta, np.zeros_like(end.beta)])
        return np.array([present, *slopes, by_z], np.complex64)[:, :, :, 0]

    def _slopes_by_terms(self, start: Product, value: NDArray, by_coupling: NDArray) -> Iterator[Slopes]:
        """`by_coupling` is `[kind of _LOCAL coupling, slot, row]`."""
        signs = start.signs
        times = self.times[self.delay, 0]
        local = []
        for column, name, i, j, factor in self._exact_parts(signs):
            if name == "fields" and signs[i] and not self.flips[i]:
                yield np.array([column]), (2j * factor * signs[i] * times * value)[None]
            elif name == "dephasing" and signs[i] and signs[j]:
                # The matrix of dephasing rates is symmetric, so an entry off its diagonal counts twice.
                entries = 1 if i == j else 2
                # Their correlation cancels if only one of the two is echoed.
                exposed = times * (self.flips[i] == self.flips[j])
                yield np.array([column]), (-factor * entries * signs[i] * signs[j] * exposed * value)[None]
            elif name in _LOCAL and not (signs[i] and signs[j]) and (signs.any() or start.beta[0, 0, i]):
                # It acts through the factor of whichever qubit holds no σ±.
                slot = j if signs[i] else i
                kind = _LOCAL.index(name) + int(name == "shifts" and self.flips[i + j - slot])
                local.append((column, kind, slot, factor * (signs[i] + signs[j] or 1)))
        if local:
            columns, kinds, slots, factors = map(np.array, zip(*local, strict=True))
            yield columns, factors.astype(np.float32)[:, None] * by_coupling[kinds, slots]

    def _exact_parts(self, signs: NDArray) -> Iterator[tuple[int, str, int, int, float]]:
        """The couplings that the operator feels, as (parameter, kind, first slot, second slot, factor)."""
        for column in _terms_on(self.inputs, self.qubits).tolist():
            for name, qubits, factor in exact_parts(self.inputs.model.terms[column]):
                i = self.slot.get(qubits[0])
                j = self.slot.get(qubits[-1])
                if i is not None and j is not None and (signs[i] or signs[j] or len(qubits) == 1):
                    yield column, name, i, j, factor

    def _slopes_by_states(self, end: Product, by_state: NDArray) -> Slopes:
        """By the chain rule, from the derivative `[slot, row]` by each qubit's z or ⟨σ±⟩."""
        states = self.inputs.states
        is_coherence = end.signs != 0
        is_felt = states.along_z[self.qubits] | is_coherence[:, None]
        slots, sources = np.nonzero((states.columns[self.qubits] >= 0) & is_felt)
        qubits = self.qubits[slots]
        axes = np.column_stack([is_coherence, 1j * end.signs, ~is_coherence]).astype(np.complex64)
        by_kind = np.einsum("ska,sa->sk", states.slopes[qubits, sources], axes[slots])
        by_row = by_kind.ravel().take(self.kinds[slots] + by_kind.shape[1] * np.arange(len(slots))[:, None])
        if states.own.coherence.size:
            by_row *= self._own_factors(qubits, sources, end.signs[slots])
        return states.columns[qubits, sources], by_state[slots] * by_row

    def _own_factors(self, qubits: NDArray, sources: NDArray, signs: NDArray) -> NDArray:
        """What each row does to the derivative of z, or of x ± iy for these `signs`, by each source."""
        own = self.inputs.states.own
        places = np.ix_(qubits, self.rows)
        coherence = own.coherence[places].real + 1j * signs[:, None] * own.coherence[places].imag
        factors = np.where(signs[:, None] == 0, own.polarisation[places], coherence)
        return factors * np.where((own.weighted[qubits] == sources)[:, None], own.weights[places], 1)

    def _weak_parts(self, start: Product, measured: int) -> Iterator[tuple[dict[int, complex], NDArray]]:
        """Integrals over the moment of a kick, each with its factor in some terms.

        Only the terms on the observable's own qubits count. On a partner they would be weak twice over.
        """
        inputs = self.inputs
        model = self.inputs.model
        kicks = defaultdict[tuple, dict[int, complex]](dict)
        for column in _terms_on(inputs, self.qubits[:measured]).tolist():
            if self.slot.keys() >= {*model.supports[column]}:
                slots = tuple(self.slot[qubit] for qubit in model.supports[column])
                for stage in range(1 + self.echoed):
                    signs = start.flipped(self.flips).signs if stage else start.signs
                    own = tuple(int(signs[slot]) for slot in slots)
                    for before, after, factor in weak_parts(model.terms[column], own):
                        kicks[stage, slots, before, after][column] = factor

        fields = self.couplings.fields[:measured]
        shifts = self.couplings.shifts[:measured]
        radians = 4 * (np.abs(fields).sum() + np.linalg.norm(shifts, axis=1).sum()) * self.times.max()
        nodes, weights = _nodes(8 * (1 + int(radians / 16)))
        span = self.times / (1 + self.echoed)

        @cache
        def until(stage: int) -> Product:
            return (start.waited(self.couplings, span).flipped(self.flips) if stage else start).waited(
                self.couplings, span * nodes
            )

        for (stage, *kick), factors in kicks.items():
            size = abs(sum(model.values[column] * factor for column, factor in factors.items())) * span.max()
            if size < inputs.tolerance and not inputs.wanted[[*factors]].any():
                continue
            if (kicked := until(stage).replaced(*kick)).factor.any():
                end = kicked.waited(self.couplings, span * (1 - nodes))
                # What acts in the half next to the measurement has the other half still before it.
                end = end.flipped(self.flips).waited(self.couplings, span) if stage < self.echoed else end
                yield factors, end._replace(factor=end.factor * span * weights).mean(self.bloch, self.delay)

    def _kicks(self, start: Product, qubit: int) -> NDArray:
        """The derivatives `[row, axis]` by a small rotation of one qubit after the echo."""
        half = start.waited(self.couplings, self.times / 2)
        slot = self.slot[qubit]
        kicks = np.zeros((len(self.delay), 3), complex)
        for axis in range(3):
            term = Term(Kind.HAMILTONIAN, ((0, axis + 1),))
            parts = weak_parts(term, (int(start.signs[slot]),))
            about_z = [
                ((o,), (o,), 2j * start.signs[slot])
                for o in (RAISED, LOWERED)
                if axis == 2 and start.signs[slot] == 5 - 2 * o
            ]
            for before, after, factor in (*parts, *about_z):
                end = (
                    half.replaced((slot,), before, after)
                    .flipped(self.flips)
                    .waited(self.couplings, self.times / 2)
                )
                kicks[:, axis] += factor / 2 * end.mean(self.bloch, self.delay)
        kicks[:, :2] *= self.inputs.pulses.half_coherence[qubit, self.kinds[slot], None]
        return kicks


def _axis(matrix: NDArray) -> NDArray:
    """The small rotation whose transpose is `matrix`, as a vector."""
    return (matrix[[1, 2, 0], [2, 0, 1]] - matrix[[2, 0, 1], [1, 2, 0]]) / 2


@cache
def _nodes(count: int) -> tuple[NDArray, NDArray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
