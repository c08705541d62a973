"""Which terms to put to the exact score test."""

from itertools import combinations

import numpy as np

from ..._data.shots import ShotData
from ..._pauli.labels import connected_components
from ..likelihood.linearisation import Linearisation, linearise, threaded
from ..likelihood.patches import MAX_REGISTER
from ..observations import Observations
from ..parameters.model import Kind, Model, Term, idle_terms
from .field_scan import MARGIN, scan_pairs, scan_triples
from .heavy_scan import neighbours, scan_cliques, scan_populations
from .interaction_scan import scan_interaction_picture
from .mean_field import MeanField
from .noise_scan import covariance_scores, scan_noise
from .register_scan import scan_register
from .thresholds import threshold

# Many candidates on one qubit widen its light cone; the rest get their turn in the next round.
_PER_QUBIT = 8
# The full margin lets a few chance hits through, each of which costs time, so it is used once.
_EARLY_MARGIN = 0.8
_HEAVY = 4
_POPULATION_QUBITS = 24


def quick_proposals(local: Linearisation, rows: Observations) -> list[Term]:
    """Idle terms, everything within the small registers, and two-qubit couplings anywhere."""
    model = local.model
    proposals = [term for qubit in range(model.width) for term in idle_terms(qubit)]
    for found in threaded(lambda register: scan_register(model, rows, *register), local.pulls.items()):
        proposals += found
    if model.width > MAX_REGISTER:
        proposals += _strongest(model, scan_pairs(MeanField.of(model, rows)), _EARLY_MARGIN) + _relatives(
            model
        )
    return proposals


def deep_proposals(
    model: Model, rows: Observations, data: ShotData, unit: float, *, last: bool
) -> list[Term]:
    """What else a chip may hold: any one-qubit term, shared noise, three-qubit couplings and heavier terms."""
    field = MeanField.of(model, rows)
    covariances = covariance_scores(field)
    found = _scan_singles(model, rows) | scan_noise(covariances) | scan_triples(field)
    if last:
        for term, z in (*scan_pairs(field).items(), *scan_interaction_picture(field).items()):
            found[term] = max(z, found.get(term, 0))
    heavy = scan_cliques(model, covariances[1])
    # Population recovery looks where qubits flip together, or where the model already has them do so.
    excess = covariances[1].max(axis=1).reshape(-1, 3).max(axis=1)
    for term in model.terms:
        if term.kind == Kind.RATE and len(term.left) > 1:
            excess[list(term.support)] += 5
    suspects = sorted(int(qubit) for qubit in np.argsort(-excess)[:_POPULATION_QUBITS] if excess[qubit] > 4.5)
    if len(suspects) > 2:
        heavy |= scan_populations(data, model, rows.window * unit * (1 + 1e-9), suspects)
    strings = sorted(heavy, key=lambda pauli: -heavy[pauli])[: _HEAVY + model.width // 4]
    proposals = [Term(kind, pauli) for pauli in strings for kind in (Kind.HAMILTONIAN, Kind.RATE)]
    return [*_strongest(model, found, MARGIN if last else _EARLY_MARGIN), *proposals]


def _strongest(model: Model, scores: dict[Term, float], margin: float) -> list[Term]:
    load, chosen = np.zeros(model.width, dtype=int), []
    for term in sorted(scores.keys() - model.index.keys(), key=lambda term: (-scores[term], term)):
        if (
            scores[term] > threshold(term, model.width) - margin
            and load[list(term.support)].max() < _PER_QUBIT
        ):
            load[list(term.support)] += 1
            chosen.append(term)
    return chosen


def _scan_singles(model: Model, rows: Observations) -> dict[Term, float]:
    """Transverse fields and tilted noise, by their exact responses in each qubit's own outcomes."""
    terms = []
    for qubit in range(model.width):
        x, y, z = (((qubit, code),) for code in (1, 2, 3))
        terms += [Term(Kind.HAMILTONIAN, p) for p in (x, y)]
        terms += [Term(kind, p, z) for p in (x, y) for kind in (Kind.REAL, Kind.IMAG)]
    wider = model.with_terms([*model.terms, *terms])
    local = linearise(wider, rows, [(qubit,) for qubit in range(model.width)])
    scores = np.abs(local.score) / np.sqrt(local.information.diagonal() + 1e-30)
    return {term: scores[wider.index[term]] for term in terms}


def _relatives(model: Model) -> list[Term]:
    """Near misses of heavy terms, and off-diagonal entries of the multi-qubit rates, outside the registers."""
    groups = connected_components(model.width, (term.support for term in model.terms))
    wide = {qubit for group in groups if len(group) > MAX_REGISTER for qubit in group}
    terms = [term for term in model.terms if not term.right and term.left[0][0] in wide]
    relatives = [other for term in terms if len(term.left) > 3 for other in neighbours(term)]
    for p, q in combinations(sorted((t.left for t in terms if t.kind == Kind.RATE), key=len), 2):
        if len(q) > 1 and (len(p) > 1 or p[0][0] in dict(q)):
            relatives += [Term.off_diagonal(kind, p, q) for kind in (Kind.REAL, Kind.IMAG)]
    return relatives[:200]
