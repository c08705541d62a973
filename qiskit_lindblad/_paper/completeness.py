"""A test of whether the candidates hold every term that can bias them.

A square design fits any derivatives, so a term that it lacks passes for one that it has. Such a term has the same
product D = P Q as a candidate, and moves other probes (D O, O) otherwise than the candidate would. Those probes are
measured too, and held against the solution. The paper has no such test.
"""

from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._pauli.labels import Pauli, X, Y, Z, from_label, multiply, support, to_label
from .design import Design, Probe

# Up to this width a candidate's qubit is tested together with every other. Beyond it, with those of its own terms.
_ALL_QUBITS = 6


def check_probes(design: Design) -> tuple[list[Probe], sparse.csr_array]:
    """Light probes outside the design, and the matrix that gives their derivatives from its parameters."""
    width = design.num_qubits
    sectors: dict[Pauli, list[int]] = {}
    paulis = [_paulis(key) for _, key in design.parameters]
    for column, (left, right) in enumerate(paulis):
        sectors.setdefault(multiply(left, right)[1], []).append(column)

    probes: list[Probe] = []
    entries = []
    known = set(design.probes)
    for difference, columns in sectors.items():
        patches = {support(*paulis[column]) for column in columns}
        own = {qubit for patch in patches for qubit in patch}
        patches = {tuple(range(width))} if width <= _ALL_QUBITS else patches
        for observable in _light_observables(patches, pairs=not difference):
            prepared = multiply(difference, observable)[1]
            probe = Probe(to_label(prepared, width), to_label(observable, width))
            # A term acts only on the observables that it touches.
            touched = set(support(observable))
            if probe in known or touched.isdisjoint(own):
                continue
            entries += [
                (len(probes), column, _response(design.parameters[column][0], *paulis[column], observable))
                for column in columns
                if not touched.isdisjoint(support(*paulis[column]))
            ]
            probes.append(probe)
    rows, places, values = np.array(entries).reshape(-1, 3).T
    shape = len(probes), len(design.parameters)
    return probes, sparse.csr_array((values, (rows.astype(int), places.astype(int))), shape)


def residual_matrix(design: Design, checks: sparse.csr_array, used: NDArray[np.int64]) -> sparse.csr_array:
    """From the derivatives of the design's probes and of the check probes `used`, to the residuals of the latter."""
    return sparse.hstack([-checks[used] @ design._inverse, sparse.eye_array(len(used))], format="csr")


def _paulis(key: str | tuple[str, str]) -> tuple[Pauli, Pauli]:
    return (from_label(key), ()) if isinstance(key, str) else (from_label(key[0]), from_label(key[1]))


def _light_observables(patches: set[tuple[int, ...]], *, pairs: bool) -> list[Pauli]:
    """The Paulis on one qubit of the patches, and with `pairs` those on two."""
    supports = {
        qubits for patch in patches for size in range(1, 2 + pairs) for qubits in combinations(patch, size)
    }
    return [
        tuple(zip(qubits, codes, strict=True))
        for qubits in sorted(supports)
        for codes in product((X, Y, Z), repeat=len(qubits))
    ]


def _response(part: str, p: Pauli, q: Pauli, observable: Pauli) -> float:
    """The coefficient of the one string in L†(O), for a unit of the parameter.

    L†(O) = i Σ h_P [P, O] + Σ a_PQ (Q O P − ½ {Q P, O}), with a_QP the conjugate of a_PQ.
    """
    if part == "h":
        return (1j * (_phase(p, observable) - _phase(observable, p))).real
    total = _phase(q, observable, p) - (_phase(q, p, observable) + _phase(observable, q, p)) / 2
    if p == q:
        return total.real
    return 2 * (total if part == "re" else 1j * total).real


def _phase(*factors: Pauli) -> complex:
    phase: complex = 1
    string: Pauli = ()
    for factor in factors:
        own, string = multiply(string, factor)
        phase *= own
    return phase
