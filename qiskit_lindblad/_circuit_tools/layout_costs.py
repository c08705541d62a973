"""A quick cost of a circuit on many layouts at once.

It sums the errors to first order, each phase by the stretches in which it adds up, at the timing of the given layout.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from .._data.device import Native
from .._noise.terms import Kind, Term, idle_terms
from .._prediction.noise import ZERO, DeviceNoise
from .._prediction.timeline import VIRTUAL
from .ideal import IdealCircuit, Segments


def layout_costs(noise: DeviceNoise, circuit: IdealCircuit, layouts: NDArray[np.intp]) -> NDArray[np.float64]:
    """For the physical qubits `[layout, position]`. It is infinite where an instruction was not learned."""
    costs = _of_instructions(noise, circuit, layouts)
    size = max(noise.qubits) + 1
    couplings = np.zeros((size, size))
    for term, number in noise.idle.items():
        if term.is_zz:
            couplings[term.support] = couplings[term.support[::-1]] = number.value
    end = circuit.timeline.end
    # Each qubit's h_Z, a_Z, a_X + a_Y, Im a_XY, variance of h_Z, and preparation error.
    table = np.zeros((6, size))
    for qubit in noise.qubits:
        field, dephasing, x, y, _, push = (noise.idle.get(term, ZERO).value for term in idle_terms(qubit))
        slow = noise.slow(qubit, end)
        variance = max(slow.gaussian.value + slow.telegraph.value, 0) / 4
        table[:, qubit] = field, dephasing, x + y, push, variance, noise.preparation[qubit].value

    for qubits, own in zip(layouts.T, circuit.segments, strict=True):
        field, dephasing, flips, push, variance, preparation = table[:, qubits]
        # An unused neighbour rests in |0⟩, and shifts the qubit.
        field = field + couplings.sum(axis=1)[qubits] - couplings[qubits[:, None], layouts].sum(axis=1)
        lengths = np.diff(own.edges)
        stretches = np.bincount(own.stretches, lengths * own.signs * np.sqrt(own.variances.clip(0)))
        costs += (field**2 + variance) * (stretches @ stretches) + dephasing * (own.variances @ lengths)
        costs += flips * end + 2 * push * (own.polarisations @ lengths) + preparation
    for a, b in combinations(range(layouts.shape[1]), 2):
        if (sizes := couplings[layouts[:, a], layouts[:, b]]).any():
            costs += sizes**2 * _shared_time(circuit.segments[a], circuit.segments[b])
    return costs


def _of_instructions(
    noise: DeviceNoise, circuit: IdealCircuit, layouts: NDArray[np.intp]
) -> NDArray[np.float64]:
    uses = Counter[tuple[str, tuple[int, ...]]]()
    reads = Counter[int]()
    for step in circuit.steps:
        reads[step.positions[0]] += bool(step.item.clbits)
        if step.item.name not in VIRTUAL and step.place not in circuit.timeline.finals:
            uses[step.item.name, step.positions] += 1
    errors = defaultdict[Native, float](lambda: np.inf)
    errors |= {
        native: sum(_cost(term, own.value) for term, own in terms.items())
        for native, terms in noise.errors.items()
    }

    costs = np.zeros(len(layouts))
    size = max(noise.qubits) + 1
    for (name, positions), count in uses.items():
        shape = (size,) * len(positions)
        found, places = np.unique(
            np.ravel_multi_index(tuple(layouts.T[list(positions)]), shape), return_inverse=True
        )
        qubits = np.transpose(np.unravel_index(found, shape)).tolist()
        costs += count * np.array([errors[Native.of(name, tuple(own))] for own in qubits])[places]
    misreads = np.zeros(size)
    misreads[list(noise.misreads)] = [(up.value + down.value) / 2 for up, down in noise.misreads.values()]
    return costs + misreads[layouts[:, list(reads)]] @ list(reads.values())


def _cost(term: Term, value: float) -> float:
    return {Kind.HAMILTONIAN: value**2, Kind.RATE: value}.get(term.kind, 0.0)


def _shared_time(first: Segments, second: Segments) -> float:
    """Σ τ² over the times τ in which a ZZ phase of the two adds up, weighted by how much they feel it."""
    edges = np.union1d(first.edges, second.edges)
    middles = (edges[:-1] + edges[1:]) / 2
    a = first.at(middles)
    b = second.at(middles)
    felt = np.sqrt(np.maximum(first.variances[a], second.variances[b]).clip(0))
    times = np.bincount(
        first.stretches[a] + second.stretches[b], np.diff(edges) * first.signs[a] * second.signs[b] * felt
    )
    return float(times @ times)
