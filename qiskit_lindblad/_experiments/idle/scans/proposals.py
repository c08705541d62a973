"""Which terms of idle qubits to put to the exact score test.

Within a register of up to five qubits, one gradient scores terms of every weight. On a wider device each family has a
scan of its own in `scans`. The quick ones run in every round, and the deep ones where they are worth their cost.
"""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...._data.shots import ShotData
from ...._forward.model import Model
from ...._inference.caps import Cap
from ...._inference.likelihood.patches import MAX_REGISTER, Patch
from ...._inference.rows import Rows
from ...._inference.search.scans.cliques import heavy_candidates, neighbours, scan_cliques
from ...._inference.search.scans.fields import scan_pairs
from ...._inference.search.scans.mean_field import MeanField
from ...._inference.search.scans.noise import covariance_scores, scan_misreads, scan_noise
from ...._inference.search.scans.singles import restless_qubits, scan_singles
from ...._inference.search.similar_terms import lookalikes
from ...._inference.search.space import SearchSpace, SetAside
from ...._inference.search.strongest import strongest
from ...._inference.search.thresholds import family_threshold, threshold
from ...._inference.threads import threaded, threaded_blas
from ...._inference.tls import Resonances
from ...._noise.terms import Kind, Term
from ...._pauli.labels import Pauli, connected_components
from ...._tuning import TUNING
from .heavy import scan_populations
from .interaction import scan_interaction_picture
from .register import scan_register
from .triples import scan_triples


@dataclass(frozen=True)
class IdleSearchSpace(SearchSpace):
    tls_suspects: frozenset[int] = frozenset()

    def set_aside(self, rows: Rows) -> SetAside:
        return SetAside(resonances=Resonances.find(rows, self.tls_suspects))

    def may_drift(self, model: Model, rows: Rows) -> set[int]:
        return restless_qubits(MeanField.of(model, rows))

    def obvious(self, model: Model, rows: Rows) -> list[Term]:
        """The ZZ shifts that pass in the scan alone, if there are so many that they must be a chip's couplings."""
        if model.width <= MAX_REGISTER:
            return []
        scores = scan_pairs(MeanField.of(model, rows))
        best = dict[tuple[int, ...], Term]()
        for term in sorted(scores, key=scores.__getitem__):
            best[term.support] = term
        shifts = [
            term
            for term in best.values()
            if term.kind == Kind.HAMILTONIAN
            and term.only_z
            and term not in model.index
            and scores[term] > threshold(term, model.width)
        ]
        # An exchange beside a shift has to be told from it by the exact test.
        plain = all(
            t.only_z
            for t, z in scores.items()
            if z > max(scores[best[t.support]] / 2, TUNING.certainty * threshold(t, model.width))
        )
        return sorted(shifts) if plain and len(shifts) > model.width / 4 else []

    def quick(
        self,
        model: Model,
        pulls: Mapping[Patch, np.ndarray],
        rows: Rows,
        caps: set[Cap],
        *,
        thorough: bool,
    ) -> list[Term]:
        """Everything within the small registers, and two-qubit couplings anywhere."""
        # One large register shares out its matrix products, and several are shared out themselves.
        single = [*map(len, pulls)] == [MAX_REGISTER]
        with threaded_blas() if single else nullcontext():
            scans = (map if single else threaded)(
                lambda register: scan_register(model, rows, *register), pulls.items()
            )
            proposals = [term for found in scans for term in found]
        if model.width > MAX_REGISTER:
            proposals += strongest(model, scan_pairs(MeanField.of(model, rows)), TUNING.early_margin, caps)
            proposals += _at_most(_relatives(model), TUNING.relatives, caps)
        return proposals

    def deep(
        self, model: Model, rows: Rows, data: ShotData, unit: float, caps: set[Cap], *, last: bool
    ) -> tuple[list[Term], list[Patch]]:
        """What else a chip may hold: any one-qubit term, shared noise, three-qubit couplings and heavier terms.

        Beside them come the pairs of qubits that may be misread together.
        """
        field = MeanField.of(model, rows)
        covariances = covariance_scores(field, caps)
        found = scan_singles(field) | scan_noise(covariances) | scan_triples(field, caps)
        if last:
            for term, z in (*scan_pairs(field).items(), *scan_interaction_picture(field).items()):
                found[term] = max(z, found.get(term, 0))
        strings = _heavy_strings(model, covariances[1], data, rows.window * unit * (1 + 1e-9))
        proposals = heavy_candidates(strings, model.width, caps)
        proposals += strongest(model, found, TUNING.margin if last else TUNING.early_margin, caps)
        return proposals, scan_misreads(field, covariances[2]) if last else []

    def rivals(self, terms: list[Term], rows: Rows) -> list[Term]:
        return [] if rows.even.all() else lookalikes(terms)


def _heavy_strings(model: Model, flips: np.ndarray, data: ShotData, window: float) -> dict[Pauli, float]:
    heavy = scan_cliques(model, flips)
    # Population recovery looks where qubits flip together, or where the model already has them do so.
    excess = flips.max(axis=1).reshape(-1, 3).max(axis=1)
    needed = family_threshold(Kind.RATE, 2, model.width)
    for term in model.terms:
        if term.kind == Kind.RATE and len(term.left) > 1:
            excess[list(term.support)] += needed
    # There is room for two of the heaviest strings.
    suspects = [
        int(qubit) for qubit in np.argsort(-excess)[: 2 * TUNING.most_weight] if excess[qubit] > needed
    ]
    if len(suspects) > 2:
        heavy |= scan_populations(data, model, window, sorted(suspects))
    return heavy


def _at_most(terms: list[Term], most: int, caps: set[Cap]) -> list[Term]:
    if len(terms) > most:
        caps.add(Cap.CANDIDATES)
    return terms[:most]


def _relatives(model: Model) -> list[Term]:
    """Near misses of heavy terms, and off-diagonal entries of the multi-qubit rates, outside the registers."""
    groups = connected_components(model.width, (term.support for term in model.terms))
    wide = {qubit for group in groups if len(group) > MAX_REGISTER for qubit in group}
    terms = [term for term in model.terms if not term.right and term.left[0][0] in wide]
    relatives = [
        other for term in terms if len(term.left) >= TUNING.heavy_weight for other in neighbours(term)
    ]
    for p, q in combinations(sorted((t.left for t in terms if t.kind == Kind.RATE), key=len), 2):
        if len(q) > 1 and (len(p) > 1 or p[0][0] in dict(q)):
            relatives += [Term.off_diagonal(kind, p, q) for kind in (Kind.REAL, Kind.IMAG)]
    return relatives
