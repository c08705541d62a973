"""From a `Diagnosis` to its sentence. Qubits go by their physical numbers, and briefly on a large chip."""

import re
from collections.abc import Callable, Iterable, Sequence, Sized
from string import Formatter
from typing import Any

from .._data.steps import DELAY, LengthUnit
from .._noise.terms import Term
from .._support.words import counted, listed
from .diagnosis import Diagnosis

_OPTIONAL = re.compile(r"\[\[(\w+):(.*?)\]\]")
_MOST_QUBITS_NAMED = 8


class Wording(Formatter):
    """Words the diagnoses of one run, whose position i is the physical qubit `qubits[i]`."""

    def __init__(
        self, qubits: Sequence[int] = (), unit: LengthUnit = DELAY, *, takes_start: bool = True
    ) -> None:
        self._qubits = qubits
        self._context = {"length": unit.noun, "takes_start": takes_start}
        # What a sentence may write after the colon of a field, besides Python's own formats.
        self._formats: dict[str, Callable[[Any], str]] = {
            "length": unit.show,
            "lengths": lambda lengths: listed([unit.show(length) for length in lengths]),
            "qubits": self._name_qubits,
            "gates": lambda gates: listed([self._name_gate(gate) for gate in gates]),
            "term": lambda term: term.named(qubits),
            "terms": lambda terms: listed(self._name_terms(terms)),
            "other_terms": lambda terms: " or ".join(self._name_terms(terms)),
            "alternatives": " or ".join,
            "list": lambda items: listed([self.format_field(item, "") for item in items]),
            "short_list": lambda items: listed([self.format_field(item, "") for item in items], 6),
            "clauses": lambda items: "; ".join(self.format_field(item, "") for item in items),
            "combinations": lambda count: counted(count, "combination"),
        }

    def sentence(self, diagnosis: Diagnosis) -> str:
        facts = {**self._context, **diagnosis.facts}
        template = _OPTIONAL.sub(
            lambda part: part[2] if _is_given(facts[part[1]]) else "", diagnosis.topic.value
        )
        return self.format(template, **facts)

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, Diagnosis):
            return self.sentence(value)
        if format_spec in self._formats:
            return self._formats[format_spec](value)
        return format(value, format_spec)

    def _name_qubits(self, positions: Iterable[int]) -> str:
        *rest, last = sorted({self._qubits[position] for position in positions})
        if not rest:
            return f"qubit {last}"
        if len(rest) < _MOST_QUBITS_NAMED:
            return f"qubits {listed(rest)} and {last}"
        return f"qubits {listed([*rest, last], _MOST_QUBITS_NAMED)}"

    def _name_gate(self, positions: Iterable[int]) -> str:
        return f"({', '.join(str(self._qubits[position]) for position in positions)})"

    def _name_terms(self, terms: Iterable[Term]) -> list[str]:
        """Distinct names; the two parts of an off-diagonal entry share one."""
        names = (term.named(self._qubits).removeprefix("Re ").removeprefix("Im ") for term in terms)
        return list(dict.fromkeys(names))


def _is_given(fact: object) -> bool:
    """A number counts even if it is zero."""
    if isinstance(fact, Sized):
        return len(fact) > 0
    return fact is not None and fact is not False
