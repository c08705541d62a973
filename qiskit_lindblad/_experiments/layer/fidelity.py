"""The process fidelity F = tr exp(L) / d² of a layer's error, at any size of its terms.

It is exact within each gate, and within the groups of gates that large terms join. The terms between groups are small,
and each counts as if it acted alone. That is off at the fourth order in those terms.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.linalg import expm

from ..._noise import superoperators
from ..._noise.terms import Kind, Term

# Above this, in radians or as a rate, the fourth order would show in the fifth digit.
_LARGE = 0.05
# Their superoperator has 256 rows.
_MOST_QUBITS = 4
_LEAST_FIDELITY = 1e-12


def log_fidelity(
    values: Mapping[Term, float], blocks: Sequence[Iterable[int]]
) -> tuple[float, dict[Term, float]]:
    """ln F, and its slope by each term. The trace is cyclic, so that slope is tr(exp(L) ∂L) / tr exp(L)."""
    total = 0.0
    slopes = dict.fromkeys(values, 0.0)
    for terms in _groups(values, blocks):
        qubits = sorted({qubit for term in terms for qubit in term.support})
        if len(terms) == 1:
            own, slopes[terms[0]] = _alone(terms[0].kind, values[terms[0]])
            total += own
            continue
        places = {qubit: place for place, qubit in enumerate(qubits)}
        parts = [superoperators.generator(*term.relabelled(places), len(qubits)) for term in terms]
        generator = np.zeros(parts[0].shape, complex)
        for term, part in zip(terms, parts, strict=True):
            generator[part.row, part.col] += values[term] * part.data
        channel = expm(generator)
        trace = max(channel.trace().real, _LEAST_FIDELITY)
        total += float(np.log(trace / len(channel)))
        for term, part in zip(terms, parts, strict=True):
            slopes[term] = float((channel[part.col, part.row] @ part.data).real / trace)
    return total, slopes


def _groups(values: Mapping[Term, float], blocks: Sequence[Iterable[int]]) -> list[list[Term]]:
    group_of = {qubit: frozenset(block) for block in blocks for qubit in block}
    large = (term for term, value in values.items() if abs(value) > _LARGE)
    for term in sorted(large, key=lambda term: -abs(values[term])):
        joined = frozenset[int]().union(*(group_of[qubit] for qubit in term.support))
        if len(joined) <= _MOST_QUBITS:
            group_of |= dict.fromkeys(joined, joined)
    groups = defaultdict[object, list[Term]](list)
    for term in values:
        own = group_of[term.support[0]]
        groups[own if own.issuperset(term.support) else term].append(term)
    return list(groups.values())


def _alone(kind: Kind, value: float) -> tuple[float, float]:
    """ln F and its slope: F = cos² h for a rotation, and F = (1 + exp(−2a))/2 for a jump."""
    if kind == Kind.HAMILTONIAN:
        return float(np.log(max(np.cos(value) ** 2, _LEAST_FIDELITY))), float(-2 * np.tan(value))
    if kind == Kind.RATE:
        return float(np.logaddexp(0, -2 * value) - np.log(2)), float(np.tanh(value) - 1)
    return 0.0, 0.0
