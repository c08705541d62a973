"""A scan for terms of any weight, from the flips that a heavy jump or Hamiltonian term causes together.

A string flips every pair of its qubits at once, so its letters form a clique among the pairs' scores.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...._forward.model import Model
from ...._noise.terms import Kind, Term
from ...._pauli.labels import Pauli
from ...._tuning import TUNING
from ...caps import Cap
from ..thresholds import threshold
from .fields import standing_out, to_pauli


def scan_cliques(model: Model, flips: NDArray[np.float64]) -> dict[Pauli, float]:
    """Strings whose letters all flip in pairs, by the standard scores `flips` or by the model's own rates."""
    evidence = flips.copy()
    for term in model.terms:
        if term.kind == Kind.RATE and len(term.left) > 1:
            block = np.ix_(*[[3 * qubit + code - 1 for qubit, code in term.left]] * 2)
            evidence[block] = np.maximum(evidence[block], 0) + TUNING.link + 1
    found: dict[Pauli, float] = {}
    for total, *nodes in sorted(standing_out(evidence, TUNING.link), reverse=True)[
        : TUNING.per_kind * model.width
    ]:
        pairs = 1
        while len(nodes) < TUNING.most_weight:
            support = evidence[nodes].sum(axis=0)
            # One strong link must not pass for a link to every member.
            support = np.minimum(support, 2 * (support - evidence[nodes].max(axis=0)))
            support.reshape(-1, 3)[np.array(nodes) // 3] = -np.inf
            best = int(np.argmax(support))
            if support[best] < max(TUNING.link * np.sqrt(len(nodes)), total / pairs * len(nodes) / 3):
                break
            total = total + support[best]
            pairs = pairs + len(nodes)
            nodes.append(best)
        if len(nodes) > 2:
            found[to_pauli(*nodes)] = total / np.sqrt(pairs)
    return found


def heavy_candidates(scores: dict[Pauli, float], width: int, caps: set[Cap]) -> list[Term]:
    """The best strings, each as a Hamiltonian term and as a jump, which flip their qubits alike."""
    ranked = sorted(scores, key=lambda pauli: -scores[pauli])
    most = max(TUNING.per_kind, width // 4)
    if any(scores[pauli] > threshold(Term(Kind.RATE, pauli), width) for pauli in ranked[most:]):
        caps.add(Cap.CANDIDATES)
    return [Term(kind, pauli) for pauli in ranked[:most] for kind in (Kind.HAMILTONIAN, Kind.RATE)]


def neighbours(term: Term) -> Iterator[Term]:
    """The other kind of term on the same string, and the strings one letter away: a near miss gives way to them."""
    yield Term(Kind.RATE if term.kind == Kind.HAMILTONIAN else Kind.HAMILTONIAN, term.left)
    for i, (qubit, letter) in enumerate(term.left):
        for code in {0, 1, 2, 3} - {letter}:
            yield Term(term.kind, term.left[:i] + (((qubit, code),) if code else ()) + term.left[i + 1 :])
