"""A scan of terms of every weight on a patch of up to five qubits, by the adjoint method.

The residuals are evolved forwards and the prepared states backwards. Their product, integrated over time, is the
gradient of the likelihood by every matrix element of L†, from which each term's score is a short sum.
"""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import hadamard

from ...._forward.model import Model
from ...._inference.likelihood.patches import MAX_REGISTER, Patch
from ...._inference.rows import Rows
from ...._inference.threads import threaded
from ...._kernels import kernel
from ...._noise.terms import Kind, Term
from ...._pauli.labels import Pauli
from ...._pauli.packed import action, letter, pack, popcount
from ...._tuning import TUNING


def scan_register(model: Model, rows: Rows, patch: Patch, pull: NDArray[np.float64]) -> list[Term]:
    """The most promising h_P and a_PP, and a_PQ with one of the Paulis already among the rates."""
    if rows.even.all() or not rows.even.any():
        return _scan(model, rows, patch, pull)
    # Chosen settings show some terms far better than the rest, which would then never come first.
    short = rows.until(rows.even_window)
    others = _scan(model, short, patch, pull[: len(short)] * short.even[:, None])
    return others + _scan(model, rows, patch, pull)


def _scan(model: Model, rows: Rows, patch: Patch, pull: NDArray[np.float64]) -> list[Term]:
    size = len(patch)
    inside = [
        (term, model.values[i]) for i, term in enumerate(model.terms) if set(term.support) <= set(patch)
    ]
    generator = np.zeros((4**size, 4**size), np.float32)
    for term, value in inside:
        _add_term(generator, size, int(term.kind), _index(term.left, patch), _index(term.right, patch), value)
    lengths = _lengths(model, rows, patch)
    # An echo on a part of the register cancels most couplings, and is left to the exact test.
    echoed = rows.settings.echoed[:, patch]
    gradient = _gradient(generator, rows, patch, lengths, pull * ~echoed.any(axis=1, keepdims=True))
    if (all_echoed := echoed.all(axis=1, keepdims=True)).any():
        # To first order an echo leaves the part of the generator that commutes with X on every qubit.
        odd = np.bitwise_count(np.arange(4**size) >> size) % 2
        kept = odd[:, None] == odd
        gradient += kept * _gradient(generator * kept, rows, patch, lengths, pull * all_echoed)

    paulis = np.arange(1, 4**size)
    # A rate that is carried at zero has no off-diagonal entries to speak of.
    rates = (
        term for term, value in inside if term.kind == Kind.RATE and value * rows.window > rows.tolerance
    )
    found = [_index(term.left, patch) for term in rates]
    pairs = [(kind, p, q) for p in found for q in paulis if q != p for kind in (Kind.REAL, Kind.IMAG)]
    families = [[(kind, p, 0) for p in paulis] for kind in (Kind.HAMILTONIAN, Kind.RATE)]
    families += [[pair for pair in pairs if (pair[2] in found) == both] for both in (True, False)]
    proposals: list[Term] = []
    for family in filter(None, families):
        parts = np.array_split(np.array(family, dtype=np.int64), 1 + len(family) // 1024)
        scores = np.concatenate(
            [*(threaded if len(parts) > 1 else map)(partial(_scores, gradient, size), parts)]
        )
        ranked = _best(
            family,
            scores if family[0][0] == Kind.RATE else np.abs(scores),
            patch,
        )
        proposals += islice((term for term in ranked if term not in model.index), TUNING.per_kind)
    return proposals


def _best(family: list[tuple], scores: NDArray[np.float64], patch: Patch) -> Iterator[Term]:
    for i in np.argsort(-scores):
        if scores[i] > 0:
            kind, p, q = family[i]
            yield (
                Term.off_diagonal(kind, _pauli(p, patch), _pauli(q, patch))
                if q
                else Term(kind, _pauli(p, patch))
            )


def _index(pauli: Pauli, patch: Patch) -> int:
    """The string's x bits, then its z bits."""
    words = [pack(code, patch.index(qubit)) for qubit, code in pauli]
    return sum(x | z << len(patch) for x, z in words)


def _pauli(index: int, patch: Patch) -> Pauli:
    codes = (letter(index, index >> len(patch), slot) for slot in range(len(patch)))
    return tuple((qubit, code) for qubit, code in zip(patch, codes, strict=True) if code)


def _lengths(model: Model, rows: Rows, patch: Patch) -> NDArray[np.float64]:
    """The mean `[row, subset]` of the prepared letters, as slow noise and any echo leave it."""
    settings = rows.settings
    lengths = np.ones((len(rows), 1))
    flips = np.where(settings.echoed[:, patch] & (settings.axes[:, patch] > 1), -1, 1)
    for slot, qubit in enumerate(patch):
        along = model.channel(settings, qubit).state.value[np.arange(len(rows)), settings.axes[:, qubit] - 1]
        lengths = np.hstack([lengths, lengths * (along * flips[:, slot])[:, None]])
    return lengths


def _gradient(
    generator: NDArray[np.float32], rows: Rows, patch: Patch, lengths: NDArray, pull: NDArray
) -> NDArray:
    """The log-likelihood's derivative by every matrix element of L†, by the midpoint rule in time."""
    size = len(patch)
    qubits = list(patch)
    steps = int(
        np.clip(
            np.abs(generator).sum(axis=0).max() * rows.window, 1, TUNING.register_steps[size < MAX_REGISTER]
        )
    )
    half = _exponential(sparse.csr_array(generator.T * np.float32(rows.window / steps / 2)))
    whole = half @ half

    members = np.arange(2**size) >> np.arange(size)[:, None] & 1
    codes = np.array([_index(((patch[0], code),), patch) for code in range(4)])
    observed, prepared = (
        (codes[a[:, qubits]] << np.arange(size)) @ members for a in (rows.settings.bases, rows.settings.axes)
    )
    weights = pull @ hadamard(2**size)
    position = rows.times / rows.window * steps
    used = pull.any(axis=1)

    adjoint = np.zeros_like(generator)
    total = np.zeros_like(generator)
    for node in range(steps, 0, -1):
        near = np.flatnonzero((np.abs(position - node) < 1) & used)
        share = 1 - np.abs(position[near] - node)
        if node < steps:
            adjoint = whole @ adjoint
            total = total @ whole
        _add_outer(adjoint, prepared[near], lengths[near] * share[:, None], observed[near], weights[near])
        total += adjoint
    return half @ total @ half


def _exponential(exponent: sparse.csr_array) -> NDArray[np.float32]:
    """By a Taylor series of sparse products, to the 0.1% that a scan needs."""
    halvings = max(int(np.ceil(np.log2(abs(exponent).sum(axis=1).max() + 1e-30))), 0)
    total = identity = np.eye(exponent.shape[0], dtype=np.float32)
    for order in range(5, 0, -1):
        total = identity + exponent * np.float32(0.5**halvings / order) @ total
    # Numbers too small for single precision would slow every product down.
    total[np.abs(total) < 1e-9] = 0
    return np.linalg.matrix_power(total, 2**halvings)


@kernel
def _add_outer(
    matrix: NDArray, left_index: NDArray, left: NDArray, right_index: NDArray, right: NDArray
) -> None:
    for row in range(len(left)):
        for i in range(left.shape[1]):
            for j in range(right.shape[1]):
                matrix[left_index[row, i], right_index[row, j]] += left[row, i] * right[row, j]


@kernel
def _element(size: int, kind: int, p: int, q: int, source: int) -> tuple[int, int]:
    low = (1 << size) - 1
    factor, x, z = action(kind, p & low, p >> size, q & low, q >> size, source & low, source >> size)
    return factor, x | z << size


@kernel
def _add_term(generator: NDArray, size: int, kind: int, p: int, q: int, value: float) -> None:
    for source in range(len(generator)):
        factor, target = _element(size, kind, p, q, source)
        generator[target, source] += factor * value


@kernel
def _scores(gradient: NDArray, size: int, candidates: NDArray) -> NDArray:
    """Each candidate's score, over the spread that it would have at short times under random settings."""
    seen = np.empty(len(gradient))
    scores = np.empty(len(candidates))
    for i in range(len(seen)):
        seen[i] = 3.0 ** -popcount((i | i >> size) & ((1 << size) - 1))
    for c in range(len(candidates)):
        score = 0.0
        variance = 1e-300
        for source in range(len(seen)):
            factor, target = _element(size, candidates[c, 0], candidates[c, 1], candidates[c, 2], source)
            score += factor * gradient[target, source]
            variance += factor**2 * seen[source] * seen[target]
        scores[c] = score / np.sqrt(variance)
    return scores
