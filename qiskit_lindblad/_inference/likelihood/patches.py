"""The sets of qubits whose joint outcomes enter the likelihood."""

from collections.abc import Iterable, Sequence
from itertools import combinations

from ..._pauli.labels import Z, connected_components
from ..parameters.model import Key
from ..parameters.terms import Kind, Term

MAX_REGISTER = 5

Patch = tuple[int, ...]


def choose_patches(width: int, terms: Sequence[Term], candidates: Iterable[Key] = ()) -> list[Patch]:
    """Each small group of interacting qubits whole, and elsewhere every pair that a term joins.

    Candidates add pairs but merge no groups, so that testing one stays cheap.
    """
    if width <= MAX_REGISTER:
        return [tuple(range(width))]
    driven = {
        qubit for term in terms if term.kind == Kind.HAMILTONIAN for qubit, code in term.left if code != Z
    }
    # Pairs lose little on an idle chip, so there the largest registers are not worth their cost.
    groups = [
        tuple(group)
        for group in connected_components(width, (term.support for term in terms))
        if len(group) <= MAX_REGISTER - driven.isdisjoint(group)
    ]
    covered = {pair for group in groups for pair in combinations(group, 2)}
    supports = [*(term.support for term in terms), *(key.support for key in candidates)]
    pairs = {pair for support in supports for pair in combinations(support, 2)} - covered
    paired = {qubit for pair in pairs for qubit in pair}
    return [group for group in groups if len(group) > 1 or group[0] not in paired] + sorted(pairs)
