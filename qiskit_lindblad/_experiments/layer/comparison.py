"""What changed between the results of two layers."""

import math
from collections.abc import Iterator

from ..._noise.standard import PREPARATION, READOUT
from ..._noise.terms import Kind, Term
from ..._results.derived.comparison import Comparison, Figure, Reading, common_qubits, compare_figures
from ..._results.derived.terms import reading_order
from ..._results.error_bars import Estimate
from ..._support.words import listed
from .attributes import LayerAttributes
from .report import rows

# The rows of a data frame that are compared, with their names. Phases are among the coherent terms.
_QUANTITIES = {
    "infidelity": "infidelity of {}",
    "angle": "angle error of {}",
    "flips": "flips of {}",
    "rate_sum": "{}",
}


def compare_layers(before: LayerAttributes, after: LayerAttributes, false_alarm: float) -> Comparison:
    common = set(common_qubits(before.data.qubits, after.data.qubits))
    figures = [
        *_listed_figures(before, after),
        *_coherent_terms(before, after, common),
        *_spam_errors(before, after, common),
    ]
    return compare_figures(figures, false_alarm, list(_cautions(before, after, common)))


def _listed_figures(before: LayerAttributes, after: LayerAttributes) -> Iterator[Figure]:
    def figures(result: LayerAttributes) -> dict[tuple, Estimate[float]]:
        return {
            (_QUANTITIES[quantity].format(name), tuple(sorted(qubits)), unit): Estimate(value, error)
            for quantity, name, qubits, value, error, unit in rows(result)
            if quantity in _QUANTITIES
        }

    old = figures(before)
    for key, new in figures(after).items():
        if key in old:
            name, qubits, unit = key
            yield Figure(name, qubits, unit, [Reading(old[key]), Reading(new)])


def _coherent_terms(before: LayerAttributes, after: LayerAttributes, common: set[int]) -> Iterator[Figure]:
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
            yield Figure(term.named(), term.support, "rad", [reading(before, term), reading(after, term)])


def _spam_errors(before: LayerAttributes, after: LayerAttributes, common: set[int]) -> Iterator[Figure]:
    """A layer often determines only the sum of the preparation error and the readout error."""

    def reading(result: LayerAttributes, qubit: int) -> Reading:
        model = result._fit.model
        position = result.data.qubits.index(qubit)
        columns = [*model.columns(READOUT)[:, position], model.columns(PREPARATION)[position]]
        return Reading(result._terms.linear(columns, [0.5, 0.5, 1]))

    for qubit in sorted(common):
        yield Figure("SPAM error", (qubit,), "", [reading(before, qubit), reading(after, qubit)])


def _cautions(before: LayerAttributes, after: LayerAttributes, common: set[int]) -> Iterator[str]:
    if left_out := sorted({*before.data.qubits, *after.data.qubits} - common):
        yield f"Not compared, being on one side only: qubits {listed(left_out)}."
    old, new = ({(gate.name, gate.qubits) for gate in own.gates.values()} for own in (before, after))
    if old != new:
        yield "The layers have different gates. Only those that both have are compared, beside the coherent terms."
    for word, result in ("before", before), ("after", after):
        if not result.quality.ok:
            yield f"The run shown as '{word}' has warnings, so a change may come from its misfit."
