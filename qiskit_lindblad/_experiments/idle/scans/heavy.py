"""Proposals of any weight, from the flips that a heavy jump or Hamiltonian term causes together.

A string flips every pair of its qubits at once, so its letters form a clique among the pairs' scores. Where settings
are measured along their prepared axes, population recovery finds such strings directly.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...._data.shots import ShotData
from ...._forward.model import Model
from ...._inference.population import recover_rates
from ...._inference.search.scans.fields import standing_out, to_pauli
from ...._noise.standard import PREPARATION, READOUT
from ...._noise.terms import Kind, Term
from ...._pauli.labels import Pauli
from ...._tuning import TUNING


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


def scan_populations(data: ShotData, model: Model, window: float, qubits: list[int]) -> dict[Pauli, float]:
    """Strings of weight above two on `qubits`, by population recovery at the last delay within `window` seconds.

    Leaving the other qubits out sums over their errors, which would otherwise bury every single string.
    """
    settings = data._settings
    matched = (settings.axes[:, qubits] == settings.bases[:, qubits]).all(axis=1) & (
        settings.delays <= window
    )
    matched &= ~settings.echoes & settings.evenly_drawn()
    times, counts = np.unique(settings.delays[matched & (settings.delays > 0)], return_counts=True)
    if not (counts >= TUNING.least_samples).any():
        return {}
    chosen = np.flatnonzero(matched & (settings.delays == times[counts >= TUNING.least_samples][-1]))
    packed = np.packbits(
        np.concatenate([data.bits(s)[:, qubits] for s in chosen.tolist()]), axis=1, bitorder="little"
    )
    flips = model[READOUT].mean(axis=0) + model[PREPARATION]
    rates = recover_rates(
        settings.take(chosen).restrict(qubits),
        np.append(0, np.cumsum(data.shots[chosen])),
        packed,
        flip_probability=np.clip(flips[qubits], 0, 0.3),
        significance=TUNING.clear_score,
        max_candidates=64,
    )
    return {
        tuple((qubits[i], code) for i, code in pauli): rate / error
        for pauli, (rate, error) in rates.items()
        if len(pauli) > 2 and error > 0
    }


def neighbours(term: Term) -> Iterator[Term]:
    """The other kind of term on the same string, and the strings one letter away: a near miss gives way to them."""
    yield Term(Kind.RATE if term.kind == Kind.HAMILTONIAN else Kind.HAMILTONIAN, term.left)
    for i, (qubit, letter) in enumerate(term.left):
        for code in {0, 1, 2, 3} - {letter}:
            yield Term(term.kind, term.left[:i] + (((qubit, code),) if code else ()) + term.left[i + 1 :])
