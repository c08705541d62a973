"""What changed between the results of two layers."""

import math
from collections.abc import Iterator

from ..._noise.terms import Kind, Term
from ..._results.derived.comparison import (
    Comparison,
    Pairing,
    Reading,
    common_qubits,
    compare_figures,
    paired_figures,
    run_cautions,
)
from ..._results.derived.terms import reading_order
from ..._results.error_bars import Estimate
from .attributes import LayerAttributes


def compare_layers(before: LayerAttributes, after: LayerAttributes, false_alarm: float) -> Comparison:
    cautions = list(run_cautions(before, after))
    old, new = ({(gate.name, gate.qubits) for gate in own.gates.values()} for own in (before, after))
    if old != new:
        cautions.append(
            "The layers have different gates. Only those that both have are compared, beside the coherent terms."
        )
    return compare_figures(layer_pairings(before, after), false_alarm, cautions)


def layer_pairings(before: LayerAttributes, after: LayerAttributes) -> list[Pairing]:
    common = set(common_qubits(before.qubits, after.qubits))
    return [*paired_figures(before, after), *_coherent_terms(before, after, common)]


def _coherent_terms(before: LayerAttributes, after: LayerAttributes, common: set[int]) -> Iterator[Pairing]:
    def reading(result: LayerAttributes, term: Term) -> Reading:
        if term in result._terms.index:
            return Reading(result._terms.estimate(term))
        # A term that was not fitted can be as large as the detection limit.
        limit = result.typical_detection_limits.get(len(term.left), math.inf)
        return Reading(Estimate(0.0, 0.0), False, Estimate(limit, 0.0 if limit < math.inf else math.inf))

    found = {
        term for result in (before, after) for term in result._found.index if term.kind == Kind.HAMILTONIAN
    }
    for term in sorted(found, key=reading_order):
        if common.issuperset(term.support):
            yield Pairing(term.named(), term.support, "rad", [reading(before, term), reading(after, term)])
