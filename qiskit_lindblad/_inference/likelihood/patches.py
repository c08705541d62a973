"""The sets of qubits whose joint outcomes enter the likelihood."""

from collections.abc import Iterable, Sequence
from itertools import combinations

from ..._pauli.labels import connected_components
from ..parameters.model import Key, Model

MAX_REGISTER = 5

Patch = tuple[int, ...]


def choose_patches(model: Model, candidates: Iterable[Key] = (), *, coarse: bool = False) -> list[Patch]:
    """Each small group of interacting qubits whole, and elsewhere every pair that a term or a flaw joins.

    Flaws and candidates add pairs but merge no groups, so that testing one stays cheap.
    """
    width, terms, driven = model.width, model.terms, model.driven()
    if width <= MAX_REGISTER:
        return [tuple(range(width))]
    # Pairs lose little on an idle chip, so there the largest registers are not worth their cost.
    groups = [
        tuple(group)
        for group in connected_components(width, (term.support for term in terms))
        if len(group) <= MAX_REGISTER - driven.isdisjoint(group) * (1 + coarse)
    ]
    covered = {pair for group in groups for pair in combinations(group, 2)}
    supports = [key.support for key in model.keys] + [key.support for key in candidates]
    pairs = {pair for support in supports for pair in combinations(support, 2)} - covered
    paired = {qubit for pair in pairs for qubit in pair}
    return [group for group in groups if len(group) > 1 or group[0] not in paired] + sorted(pairs)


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
