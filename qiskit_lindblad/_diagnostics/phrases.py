"""Qubits and terms as the verdict names them: by physical number, and briefly on a large chip."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._data.settings import Settings
from .._inference.parameters.terms import Term
from .._support.words import counted, listed


class Remark(NamedTuple):
    """A sentence of the verdict. A warning fails it, and a note does not."""

    text: str
    # The positions that it is about; none if it is about the whole run.
    positions: tuple[int, ...] = ()
    warns: bool = True


def name_time(time: float, settings: Settings) -> str:
    """A delay in seconds, or a depth."""
    return counted(round(time), "layer") if settings.layered else f"{time * 1e6:.3g} µs"


def name_qubits(positions: Iterable[int], qubits: Sequence[int]) -> str:
    *rest, last = sorted({qubits[position] for position in positions})
    if not rest:
        return f"qubit {last}"
    return f"qubits {listed(rest)} and {last}" if len(rest) < 8 else f"qubits {listed([*rest, last], 8)}"


def name_terms(terms: Iterable[Term], qubits: Sequence[int]) -> list[str]:
    """Distinct names; the two parts of an off-diagonal entry share one."""
    return list(dict.fromkeys(term.named(qubits).removeprefix("Re ").removeprefix("Im ") for term in terms))
