"""The scores of every coherent term of a layer on a few qubits.

Large errors rotate a term while it acts, and move its signal into pairs of qubits. Without noise the effect of any term
has a closed form in the eigenstates of a pattern's mean Hamiltonian. Noise is taken to fade it evenly.
"""

from functools import reduce
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import hadamard

from ..._forward.layers.repeated import RepeatedLayer
from ..._forward.model import Model
from ..._inference.likelihood.marginals import marginal
from ..._inference.prediction import Forward
from ..._inference.rows import Rows
from ..._inference.threads import threaded
from ..._noise.terms import Kind, Term
from ..._pauli.labels import MATRICES, Pauli
from ..._tuning import TUNING


def scan_layer_register(model: Model, rows: Rows, cycles: RepeatedLayer) -> dict[Term, float]:
    """The standard score of each Hamiltonian term."""
    width = model.width
    lanes = cycles.pattern_index(rows.settings)
    strings: list[Pauli] = [
        tuple((q, code) for q, code in enumerate(codes[::-1]) if code)
        for codes in product(range(4), repeat=width)
    ]
    terms = [Term(Kind.HAMILTONIAN, pauli) for pauli in strings]
    shares = cycles.toggling.steady_shares(round(rows.window * cycles.unit))
    averages, own = (_averaged(cycles, keys, terms, shares) for keys in (terms[1:], model.keys))
    paulis = reduce(np.kron, [MATRICES.astype(np.complex64)] * width)
    numbers, pulls = _pulls(model, rows)
    ideal_states = _ideal_states(rows, cycles, paulis)

    def of_pattern(lane: int) -> NDArray[np.float64]:
        part = np.flatnonzero((rows.times > 0) & (lanes == lane))
        energies, basis = np.linalg.eigh(np.tensordot(model.values @ own[lane], paulis, 1))
        basis = basis.astype(np.complex64)
        times = rows.times[part, None]
        start = ideal_states[part] @ basis.conj()
        # The residuals, as an observable, applied to the final state and carried back to the start.
        final = (start * np.exp(-1j * energies * times)) @ basis.T
        pushed = np.einsum(
            "ro,roa->ra", pulls[part], (paulis[numbers[part]] @ final[:, None, :, None])[..., 0]
        )
        back = (pushed @ basis.conj()) * np.exp(1j * energies * times)
        angles = (energies[:, None] - energies) * times[:, :, None] / 2
        summed = start[:, :, None] * back.conj()[:, None] * np.exp(-1j * angles) * np.sinc(angles / np.pi)
        rotated = (basis @ summed.astype(np.complex64) @ basis.conj().T).reshape(len(part), len(paulis))
        scores = averages[lane] @ (times * (rotated @ paulis.reshape(len(paulis), -1).conj().T).imag).T
        return np.array([scores.sum(axis=1), (scores**2).sum(axis=1)])

    total, squares = np.sum(list(threaded(of_pattern, range(len(cycles.patterns)))), axis=0)
    return dict(zip(terms[1:], (np.abs(total) / np.sqrt(squares + 1e-30)).tolist(), strict=True))


def _ideal_states(rows: Rows, cycles: RepeatedLayer, paulis: NDArray) -> NDArray[np.complex64]:
    """Each row's state vector after its ideal cycles, which is where the toggling frame starts.

    It is projected out of a generic vector by each block's density matrix, Σ ⟨P⟩ P.
    """
    generic = np.random.default_rng(0).normal(size=(2, paulis.shape[1]))
    states = np.tile(generic[0] + 1j * generic[1], (len(rows), 1))
    # A Pauli matrix has one element in each row.
    sources = np.abs(paulis).argmax(axis=2)
    elements = paulis.sum(axis=2)
    for block, action in enumerate(cycles.clifford.actions):
        projected = np.zeros_like(states)
        for index, means in enumerate(cycles.ideal_states(block, rows.settings).T):
            string = sum(code << 2 * position for position, code in action.string(index))
            projected += means[:, None] * elements[string] * states[:, sources[string]]
        states = projected
    return (states / np.linalg.norm(states, axis=1, keepdims=True)).astype(np.complex64)


def _averaged(
    cycles: RepeatedLayer, keys: list | tuple, terms: list[Term], shares: NDArray
) -> list[sparse.csr_array]:
    """For each pattern, the matrix `[key, term]` that takes parameters to its mean Hamiltonian."""
    place = {term: i for i, term in enumerate(terms)}
    found = [
        (i, place[t], shares @ slopes)
        for i, key in enumerate(keys)
        for t, slopes in cycles.toggling.averaged(key)
        if t in place
    ]
    left, right, weights = map(np.array, zip(*found, strict=True))
    return [
        sparse.csr_array((own, (left, right)), (len(keys), len(terms)))
        for own in weights.T[: len(cycles.patterns)]
    ]


def _pulls(model: Model, rows: Rows) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The strings `[row, observable]` measured on one or two qubits, and the likelihood's faded derivative by each."""
    width = model.width
    bases = rows.settings.bases.astype(np.int64)
    decay = model.speeds()[1]
    forward = Forward(
        model, rows.settings, TUNING.scan_coarseness * rows.tolerance, rows, differentiate=False
    )

    def of_pair(pair: tuple[int, int]) -> NDArray[np.float64]:
        part = marginal(forward, pair, rows.shots, rows.parities(pair))
        return (part.residual * part.whitening) @ hadamard(4)

    pairs = list(combinations(range(width), 2))
    singles = np.zeros((len(rows), width))
    joint = []
    for pair, own in zip(pairs, threaded(of_pair, pairs), strict=True):
        singles[:, pair] += own[:, 1:3] / (width - 1)
        joint.append(own[:, 3])
    members = np.vstack([np.eye(width, dtype=int), np.eye(width, dtype=int)[np.array(pairs)].sum(axis=1)])
    # A term's signal spends half its time on one more qubit.
    fading = np.exp(-np.outer(rows.times, members @ decay + decay.mean() / 2)) * (
        (bases == 0) @ members.T == 0
    )
    return (bases << 2 * np.arange(width)) @ members.T, np.column_stack([singles, *joint]) * fading
