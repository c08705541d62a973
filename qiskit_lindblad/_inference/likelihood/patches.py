"""The sets of qubits whose joint outcomes enter the composite likelihood.

A term shows in the correlations of its own qubits. So a small group of interacting qubits is one patch, whose
likelihood loses nothing. A larger group is covered by the pairs that its terms join.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

from ..._forward.evolution import MAX_REGISTER
from ..._forward.model import Key, Model
from ..._noise.coupling_noise import COUPLING_NOISE
from ..._noise.crosstalk import CROSSTALK
from ..._noise.terms import Term
from ..._pauli.labels import connected_components
from ..._tuning import TUNING
from ..rows import Rows

Patch = tuple[int, ...]


def choose_patches(
    model: Model, rows: Rows, candidates: Iterable[Key] = (), *, final: bool = False
) -> list[Patch]:
    """Each small group of interacting qubits whole, and elsewhere every pair that a term or a nuisance parameter joins.

    Nuisance parameters and candidates add pairs but merge no groups, so that testing one stays cheap. Only a `final`
    fit takes all the pairs of qubits with many ZZ partners.
    """
    width = model.width
    terms = model.terms
    driven = model.driven()
    register = rows.evolution.widest_register
    coarse = rows.coarse and not final
    if width <= register and not rows.independent_groups:
        return [tuple(range(width))]
    if width <= MAX_REGISTER and not rows.independent_groups:
        return list(combinations(range(width), 2))
    # Pairs lose little on an idle chip, so there the largest registers are not worth their cost.
    idle_register = register - 2 if coarse else register - 1
    groups = [
        tuple(group)
        for group in connected_components(width, (term.support for term in terms))
        if len(group) <= (idle_register if driven.isdisjoint(group) else register)
    ]
    covered = {pair for group in groups for pair in combinations(group, 2)}
    ordinary = set[Key]()
    if rows.singly and not final:
        ordinary = {*rows.evolution.ordinary_couplings(model)}
        ordinary.update(key for key in model.nuisances if key.block in (CROSSTALK, COUPLING_NOISE))
    keys = [key for key in (*model.keys, *candidates) if len(key.support) > 1 and key not in ordinary]
    shifts = {k.support for k in keys if isinstance(k, Term) and k.is_zz}
    others = (
        k.support
        for k in keys
        if not (isinstance(k, Term) and k.only_z and k.support in shifts and not k.right)
    )
    pairs: set[Patch] = {pair for support in others for pair in combinations(support, 2)}
    pairs = pairs.union(shifts if final and len(shifts) <= TUNING.most_pairs else _thinned(shifts)) - covered
    paired = {qubit for pair in pairs for qubit in pair}
    grouped = {qubit for group in groups for qubit in group}
    groups += [(qubit,) for qubit in range(width) if qubit not in grouped]
    return [group for group in groups if len(group) > 1 or group[0] not in paired] + sorted(pairs)


def _thinned(pairs: set[Patch]) -> Iterator[Patch]:
    """All pairs, but between qubits with many partners only a few. Single qubits already show those couplings."""
    partners = Counter(qubit for pair in pairs for qubit in pair)
    used = Counter[int]()
    for pair in sorted(pairs, key=lambda pair: (pair[1] - pair[0], pair)):
        if any(partners[q] < TUNING.dense_partners or used[q] < TUNING.sampled_partners for q in pair):
            used.update(pair)
            yield pair


def home_patches(patches: Sequence[Patch]) -> dict[Patch, list[int]]:
    """Few of the patches that cover all their qubits, each with the qubits that it answers for."""
    homes: dict[Patch, list[int]] = {}
    left = {qubit for patch in patches for qubit in patch}
    for whole in (True, False):
        for patch in patches:
            if left.issuperset(patch) if whole else not left.isdisjoint(patch):
                homes[patch] = sorted(left.intersection(patch))
                left -= set(patch)
    return homes
