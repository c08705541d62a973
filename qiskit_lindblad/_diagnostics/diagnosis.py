"""What a check has found, as data. `wording.py` makes a sentence of it."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from .._tuning import TUNING
from .sentences import Topic


class Diagnosis(NamedTuple):
    topic: Topic
    # What its sentence needs. Qubits are positions, and lengths are seconds or depths.
    facts: Mapping[str, Any]
    # A warning fails the verdict, and a note does not.
    warns: bool = False
    # The positions that it finds fault with; none if it is about the whole run.
    affected: tuple[int, ...] = ()


def note(topic: Topic, **facts: Any) -> Diagnosis:
    return Diagnosis(topic, facts)


def warning(topic: Topic, affected: Iterable[int] = (), **facts: Any) -> Diagnosis:
    """The `affected` positions are also the fact `qubits`, unless that is given."""
    positions = tuple(sorted({int(position) for position in affected}))
    return Diagnosis(topic, {"qubits": positions} | facts, True, positions)


def warning_unless_few(topic: Topic, affected: Iterable[int], width: int, **facts: Any) -> Diagnosis:
    """Every large chip has a few qubits too poor to measure, and naming those is only a note."""
    found = warning(topic, affected, **facts)
    return found._replace(warns=len(found.affected) > TUNING.few_qubits * width)
