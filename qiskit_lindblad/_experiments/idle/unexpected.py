"""The terms beyond detuning, relaxation, dephasing and ZZ on coupled pairs."""

import math
import statistics
from collections.abc import Iterator

from ..._data.origin import Origin
from ..._noise.terms import Kind, Term
from ..._pauli.labels import Z
from ..._results.derived.figures import zz_shifts
from ..._results.derived.terms import CLEAR, RESOLVED, Terms, hertz, local_noise, reading_order, z_weight
from ..._results.error_bars import significance
from ..._results.finding import Finding
from ..._support.words import pauli_name

# Without a coupling map, a ZZ shift below this share of the median stands out as a stray coupling.
_WEAK = 0.25


def unexpected_terms(terms: Terms, origin: Origin) -> dict[Term, Finding]:
    """Each finding under its term, in reading order."""
    found = dict(_hamiltonian(terms, origin.coupled_pairs())) | dict(_dissipator(terms))
    return {
        term: found[term]
        for term in sorted(found, key=reading_order)
        if significance(found[term].size) > RESOLVED
    }


def _hamiltonian(terms: Terms, coupled: set[tuple[int, int]] | None) -> Iterator[tuple[Term, Finding]]:
    shifts = [abs(shift.value) for shift in zz_shifts(terms).values()]
    weak = _WEAK * statistics.median(shifts) if len(shifts) > 2 else 0
    for term in terms.index:
        if term.kind != Kind.HAMILTONIAN or z_weight(term) == 1:
            continue
        size = terms.combine({term: hertz(term)})
        weight = len(term.left)
        if z_weight(term) == 2:
            if abs(size.value) >= weak if coupled is None else term.support in coupled:
                continue
            words = "ZZ shift far below the others" if coupled is None else "ZZ shift of uncoupled qubits"
        elif weight == 1:
            words = "transverse field"
        elif weight == 2:
            words = "conditional rotation" if Z in dict(term.left).values() else "transverse coupling"
        else:
            words = f"{weight}-qubit {'phase' if z_weight(term) else 'coupling'}"
        yield term, Finding(words, pauli_name(term.left), term.support, size, "Hz")


def _dissipator(terms: Terms) -> Iterator[tuple[Term, Finding]]:
    for term in terms.index:
        if term.kind == Kind.HAMILTONIAN or not _is_unusual(terms, term):
            continue
        kind = "dephasing" if all(code == Z for _, code in term.left + term.right) else "noise"
        if len(term.support) == 1:
            words = "noise with a preferred axis"
        else:
            words = f"correlated {kind}" if term.right else f"{len(term.left)}-qubit {kind}"
        yield term, Finding(words, term.named(), term.support, terms.estimate(term), "1/s")


def _is_unusual(terms: Terms, term: Term) -> bool:
    """Relaxation, excitation and dephasing are the one-qubit noise that is symmetric about Z."""
    if term.right:
        # Both parts of a_PQ are fitted when one is found, so the weaker must be clear in its own right.
        parts = (terms.estimate(term._replace(kind=kind)) for kind in (Kind.REAL, Kind.IMAG))
        if significance(terms.estimate(term)) < min(CLEAR, max(map(significance, parts))):
            return False
    if len(term.support) > 1:
        return True
    xx, yy, zz, xy = local_noise(term.support[0])
    if term in (zz, xy):
        return False
    if term in (xx, yy):
        other = yy if term == xx else xx
        excess = terms.combine({term: 1, other: -1})
        # A rate that was not found is known no better than its twin.
        return excess.value > CLEAR * excess.stderr * (1 if other in terms.index else math.sqrt(2))
    return True
